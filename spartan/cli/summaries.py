"""Results as lines for people, and as JSON for programs."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

import spartan
from spartan.core.model.parameters import ESTIMATES
from spartan.core.space.cycles import HARMONICS
from spartan.labelled.inputs.coordinates import listing
from spartan.labelled.inputs.given_model import GivenModel
from spartan.labelled.results.wording import adaptation_sentences
from spartan.labelled.verbs.cross_validate import SCORES

# What is read first, and what only a reader of the paper looks for.
_FIRST = ("range", "variance", "nugget")
_SPECTRAL = ("eta0", "eta1", "xi", "kc", "distance", "log_likelihood")
_CONSTRAINTS = ("S0", "S1", "S2", "step")
_OF_TIME = (
    "time_scale", "velocity_x", "velocity_y", "static_variance", "static_xi", "slow_variance", "slow_xi",
    "slow_time", "site_variance", "site_noise_variance", "cycle_variance",
)  # fmt: skip
# Across an ensemble, the summary gives the median and the range between these percentiles.
SPREAD = (10, 90)


def as_json(result: xr.Dataset) -> str:
    """Return one object, keyed by the variables and the labelled dimensions."""
    names = [*result.data_vars, *(dim for dim in result.dims if dim in result.coords)]
    return json.dumps({str(name): _plain(result[name].values) for name in names}, allow_nan=False)


def fit_lines(fit: xr.Dataset) -> list[str]:
    """Return the parameters with their standard errors and units."""
    given = GivenModel.of(fit)
    unused = {1: ESTIMATES[-3:], 2: ESTIMATES[-1:], 3: ()}[given.dim]
    names = [*_FIRST, *(name for name in ESTIMATES if name not in (*_FIRST, *_SPECTRAL, *unused))]
    if "range" not in fit:
        # Earlier releases did not save it.
        fit = fit.assign(range=_ranges(fit))
    if "time" in given.form.groups:
        names += [name for name in _OF_TIME if name in fit and fit[name].any()]
    extras = ("mean", "intercept", "slope_", "box_cox_")
    names += [str(name) for name in fit.data_vars if str(name).startswith(extras)]
    # A regional trend on the sphere is a plane, whose upward slope is zero by construction.
    names = [name for name in names if name != "slope_up" or fit[name].any()]
    absent = tuple(f"{layer}_" for layer in ("static", "slow") if f"{layer}_variance" not in names)
    names = [name for name in names if not name.startswith(absent)]
    subject = fit.attrs.get("value_name") or "the data"
    if given.transform:
        subject = f"{given.transform}({subject})"
    heading = f"Model of {subject}, fitted by {fit.attrs.get('method')}"
    if "n" in fit:
        heading += f" to {int(fit['n'].sum()):,} values"
    parts = _cycle_lines, _adaptation_lines, _slope_lines, _background_lines, _domain_lines, _secondary_lines
    further = (line for lines in parts for line in lines(fit))
    spectral = _table("The Spartan model's own parameters", fit, _SPECTRAL)
    return [*_table(heading, fit, names), *further, *spectral, *_status(fit)]


def _ranges(fit: xr.Dataset) -> xr.DataArray:
    def one(eta1: float, xi: float, kc: float) -> float:
        return spartan.Model(eta1=eta1, xi=xi, kc=kc, dim=dim).range if np.isfinite(eta1 + xi) else math.nan

    dim = GivenModel.of(fit).dim
    ranges = xr.apply_ufunc(one, fit["eta1"], fit["xi"], fit["kc"], vectorize=True)
    return ranges.assign_attrs(units=fit["xi"].attrs.get("units", "1"), long_name="practical range")


def _adaptation_lines(fit: xr.Dataset) -> list[str]:
    if sentences := adaptation_sentences(fit):
        return ["Adapted to the data:", *(f"  {sentence}" for sentence in sentences)]
    return ["Nothing was adapted: the values suit one stationary Gaussian model."] * ("piled" in fit)


def _cycle_lines(fit: xr.Dataset) -> list[str]:
    if "wave_period" not in fit:
        return []
    periods = fit["wave_period"].isel(wave=slice(None, None, HARMONICS))
    found = sorted({_number(period) for period in periods.values.ravel() if period > 0}, key=float)
    return [f"Cycles with the period {listing(found[:6])} {_unit(periods)}".rstrip() + "."] * bool(found)


def _domain_lines(fit: xr.Dataset) -> list[str]:
    if "barrier_cost" not in fit:
        return []
    # Where the values are warped, the latent model is the one that predicts.
    costs = np.ravel(fit.get("latent_barrier_cost", fit["barrier_cost"]).fillna(fit["barrier_cost"]))
    if not len(used := np.sort(costs[costs > 1])):
        return ["The domain is a mask, with no barrier."]
    share = f" in {len(used):,} of {len(costs):,} slices" * (len(costs) > 1)
    return [f"The domain is a barrier{share}: a step outside counts {used[len(used) // 2]:g} times as far."]


def _slope_lines(fit: xr.Dataset) -> list[str]:
    if "drift_position" not in fit:
        return []
    positions = np.ravel(
        fit["drift_position"].where(fit["latent_eta0"].isnull(), fit["latent_drift_position"])
    )
    drifts = GivenModel.of(fit).trend.drifts
    return [
        f"The slope along {drifts[int(position)]} varies over the map"
        + f" in {count:,} of {len(positions):,} slices" * (len(positions) > 1)
        + "."
        for position, count in zip(*np.unique(positions[positions >= 0], return_counts=True), strict=True)
    ]


def _background_lines(fit: xr.Dataset) -> list[str]:
    if "record_share" in fit and (used := fit["record_share"] > 0).any():
        gain = 1 - float(fit["record_error_ratio"].where(used).median())
        return [f"The record's other instants lower the error in its gaps by about {gain:.0%}."]
    if "background_slope" not in fit:
        return []
    slope, weight = (float(fit[f"background_{name}"].median()) for name in ("slope", "weight"))
    mean = f"its mean enters with a slope of {slope:.2f}" if abs(slope) >= 0.005 else "its mean is not used"
    spread = "it adds no covariance"
    if weight >= 0.005:
        length = fit["localisation_length"]
        reach = f"{_number(float(length.median()))} {_unit(length)}".rstrip()
        spread = f"its members give {weight:.0%} of the variance, localised at {reach}"
    return [f"Background{', in the median slice' * (fit['eta0'].size > 1)}: {mean}, and {spread}."]


def _secondary_lines(fit: xr.Dataset) -> list[str]:
    if "secondary_contribution" not in fit:
        return []
    lines = ["Secondary variables, where they are known as well as at the data:"]
    for at, name in enumerate(fit["secondary"].values):
        one = fit[["cross_correlation", "secondary_contribution"]].isel(secondary=at).fillna(0)
        shares = one["secondary_contribution"].values.ravel()
        used = shares[shares > 0]
        effect = (
            f"removes about {np.median(used):.0%} of the squared error"
            if len(used)
            else "adds nothing; not used"
        )
        effect += f" in {len(used):,} of {len(shares):,} slices" * (len(shares) > 1 and len(used) > 0)
        lines.append(f"  {name}: correlation {float(one['cross_correlation'].median()):.2f}, {effect}")
    return lines


def constraint_lines(constraints: xr.Dataset) -> list[str]:
    """Return the paper's three constraints and their step."""
    return _table("Sample constraints of the values as read", constraints, _CONSTRAINTS)


def score_lines(scores: xr.Dataset, folds: str | int | None) -> list[str]:
    """Return the scores of a cross-validation."""
    kind = "leave one out" if folds is None else f"{folds} folds" if isinstance(folds, int) else f"by {folds}"
    return [*_table(f"Cross-validation, {kind}", scores, SCORES), *_status(scores)]


def score_line(scores: xr.Dataset) -> str:
    """Return one slice's leave-one-out scores in a sentence."""
    errors = (f"{name.upper()} {_number(float(scores[name]))} {_unit(scores[name])}" for name in SCORES[:3])
    return (
        f"Cross-validation, leave one out: {listing(errors)}; "
        f"{float(scores['coverage95']):.1%} inside the 95% interval."
    )


def extent(sizes: Any) -> str:
    """Return the sizes of some dimensions, as in "200 y × 143 x"."""
    return " × ".join(f"{size:,} {dim}" for dim, size in sizes.items()) or "one point"


def _table(heading: str, result: xr.Dataset, names: Sequence[str]) -> list[str]:
    sizes = result[next(name for name in names if name in result)].sizes
    if math.prod(sizes.values()) > 1:
        heading += f"; median ({SPREAD[0]}% to {SPREAD[1]}%) over {extent(sizes)}"
    rows = [
        (name, _estimate(result, name), _unit(result[name]), str(result[name].attrs.get("long_name", "")))
        for name in names
        if name in result and result[name].notnull().any()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(cell.ljust(n) for cell, n in zip(row, widths, strict=True)) for row in rows)
    return [f"{heading}:", *(f"  {line}".rstrip() for line in lines)]


def _estimate(result: xr.Dataset, name: str) -> str:
    values = result[name].values.ravel()
    if len(values) > 1:
        # "nearest" never subtracts, so an infinite cutoff stays infinite.
        low, middle, high = np.nanpercentile(values, [SPREAD[0], 50, SPREAD[1]], method="nearest")
        return _number(middle) + (f" ({_number(low)} to {_number(high)})" if low < high else "")
    error = result.get(f"{name}_standard_error")
    known = error is not None and 0 < error.item() < math.inf
    return _number(values[0]) + (f" ± {_number(error.item(), 2)}" if known and error is not None else "")


def _number(value: float, digits: int = 4) -> str:
    # Rounding first keeps 12,340 from becoming 1.234e+04.
    return f"{float(f'{value:.{digits}g}'):.7g}"


def _unit(variable: xr.DataArray) -> str:
    unit = str(variable.attrs.get("units", "1"))
    return "" if unit == "1" else unit


def _status(result: xr.Dataset) -> list[str]:
    if "status" not in result:
        return []
    meanings = dict(enumerate(result["status"].attrs.get("flag_meanings", "").split()))
    codes, counts = np.unique(result["status"], return_counts=True)
    words = [meanings.get(code, str(code)).replace("_", " ") for code in codes.tolist()]
    if counts.sum() > 1:
        words = [f"{count:,} {word}" for count, word in zip(counts, words, strict=True)]
    return [f"Status: {listing(words)}."]


def _plain(values: np.ndarray) -> Any:
    if values.dtype.kind == "f":
        return np.where(np.isfinite(values), values, np.array(None)).tolist()
    return (values if values.dtype.kind in "biu" else values.astype(str)).tolist()
