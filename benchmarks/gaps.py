"""Gap filling: wide gaps in a satellite image, scattered ones on the globe, and grids and stations."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import griddata

import spartan
from benchmarks import peers
from benchmarks.harness import LEVELS, isolated, peak_megabytes, quantile_scores, scores, show, show_targets
from benchmarks.holdout import geometric_mean

REMOVED = 0.3
# A fit of so many cells rests on a thinned sample. Leaving out a few cells gives another thinning.
THINNINGS, LEFT_OUT = 6, 5


def _satellite(path: Path, ours: bool) -> tuple[float, ...]:
    image = xr.load_dataset(path)
    seen = image.observed.notnull().values
    withheld = image.truth.notnull().values & ~seen
    start = time.perf_counter()
    if ours:
        filled = spartan.fill_gaps(image.observed, trend="linear")
        prediction = filled.prediction.values[withheld], filled.standard_error.values[withheld]
    else:
        where = np.stack(np.meshgrid(image.lon, image.lat), axis=-1).astype(float)
        values = image.observed.values[seen].astype(float)
        prediction = peers.gpboost(where[seen], values, linear=True)(where[withheld])
    return time.perf_counter() - start, peak_megabytes(), *scores(image.truth.values[withheld], *prediction)


def _thinned(path: Path) -> list[float]:
    """Return the satellite's RMSE for each of several thinnings."""
    image, errors = xr.load_dataset(path), []
    withheld = image.truth.where(image.observed.isnull())
    for seed in range(THINNINGS):
        observed = image.observed.copy()
        seen = np.flatnonzero(observed.notnull())
        observed.values.flat[np.random.default_rng(seed).choice(seen, LEFT_OUT)] = np.nan
        filled = spartan.fill_gaps(observed, trend="linear").prediction
        errors.append(float(np.sqrt(np.square(filled - withheld).mean())))
    return errors


def _globe(path: Path) -> list[tuple[str, float, float, float]]:
    """Return each region's RMSE here and by `griddata`, and our standard error, where both fill."""
    wind = xr.load_dataset(path).u
    gappy = wind.where(np.random.default_rng(0).random(wind.shape) >= REMOVED)
    result = spartan.fill_gaps(gappy)
    ours, stated = (result.prediction - wind).values, result.standard_error.values
    lon, lat = np.meshgrid(wind.longitude, wind.latitude)
    theirs = np.full(wind.shape, np.nan)
    for index in np.ndindex(wind.shape[:-2]):
        layer = gappy.values[index]
        seen = ~np.isnan(layer)
        filled = griddata((lon[seen], lat[seen]), layer[seen], (lon[~seen], lat[~seen]))
        theirs[index][~seen] = filled - wind.values[index][~seen]
    regions = {
        "everywhere": np.ones(lon.shape, bool),
        "within 3° of the date line": np.abs(lon % 360 - 180) <= 3,
        "within 3° of a pole, off its row": (np.abs(lat) >= 87) & (np.abs(lat) < 90),
        "on a pole's own row": np.abs(lat) == 90,
    }

    def size(errors: np.ndarray, region: np.ndarray) -> float:
        return float(np.sqrt(np.mean(errors[region & ~np.isnan(theirs)] ** 2)))

    return [(name, size(ours, at), size(theirs, at), size(stated, at)) for name, at in regions.items()]


def run(folder: Path) -> None:
    """Print both cases."""
    ours, theirs = (isolated(_satellite, folder / "satellite.nc", flag) for flag in (True, False))
    header = "", "s", "process MB", "RMSE", "CRPS", "95% coverage"
    show("Satellite temperatures, with a linear trend", header, [("spartan", *ours), ("GPBoost", *theirs)])
    errors = [ours[2], *_thinned(folder / "satellite.nc")]
    spread = [(len(errors), min(errors), float(np.median(errors)), max(errors))]
    show("Satellite RMSE over thinnings of the fit", ("thinnings", "least", "median", "greatest"), spread)
    globe = _globe(folder / "global_wind.nc")
    show(
        f"Global wind with {REMOVED:.0%} removed: RMSE",
        ("", "spartan", "griddata", "our standard error"),
        globe,
    )
    show_targets([
        ("satellite RMSE", ours[2], "at most", 1.53),
        ("satellite MB", ours[1], "at most", 2000),
        ("satellite time over GPBoost's", ours[0] / theirs[0], "at most", 1),
        ("global RMSE over griddata's", globe[0][1] / globe[0][2], "at most", 1),
    ])  # fmt: skip


def _scored(folder: Path, trend: str | None) -> pd.DataFrame:
    """Print each set's scores over the best peer's and over those of `adapt=False`, and its coverage."""
    rows = {}
    for case, peer in pd.read_csv(folder / "reference.csv", index_col="case").iterrows():
        grid = xr.load_dataset(folder / f"{case}.nc")
        hidden = grid.truth.notnull()
        ours, plain = (
            spartan.fill_gaps(
                grid.observed, where=hidden, quantiles=LEVELS, adapt=adapt, outliers="keep", trend=trend
            )
            for adapt in (True, False)
        )
        rmse, unadapted = (float(np.sqrt(np.square(r.prediction - grid.truth).mean())) for r in (ours, plain))
        quantiles = ours.quantiles.transpose(..., *hidden.dims).values[:, hidden.values]
        crps, covered = quantile_scores(grid.truth.values[hidden.values], quantiles)
        rows[case] = {
            "RMSE": rmse / peer.peer_rmse,
            "CRPS": crps.mean() / peer.peer_crps,
            "RMSE over adapt=False": rmse / unadapted,
            "92.5% coverage": covered.mean(),
        }
    table = pd.DataFrame(rows).T
    total = ("geometric mean", *table.apply(geometric_mean))
    show(f"{folder.name.title()}, over the best peer", ("set", *table), [*table.itertuples(), total])
    return table


def run_stations(folder: Path) -> None:
    """Print the scores of stations whose height is a drift."""
    show_targets(
        [("the worst RMSE", _scored(folder / "stations", "elevation")["RMSE"].max(), "at most", 1.03)]
    )


def run_grids(folder: Path) -> None:
    """Print the scores of gappy grids."""
    table = _scored(folder / "grids", None)
    show_targets([
        ("RMSE score", geometric_mean(table["RMSE"]), "at most", 1.03),
        ("lowest coverage", table["92.5% coverage"].min(), "at least", 0.88),
        ("worst RMSE over adapt=False", table["RMSE over adapt=False"].max(), "at most", 1.05),
    ])  # fmt: skip
