"""A global grid's rows at the poles, where many cells are one place."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Sites
from spartan.core.space.sample import Sample

# A row turns with longitude if its squared steps are below this share of its variance. Noise gives 2.
TURNING = 0.25


def pole_rows(sites: Sites) -> np.ndarray | None:
    """Number the places, so that a grid's row at a pole is one of them. With no such row, return None."""
    if not sites.spherical or len(at := np.flatnonzero(np.abs(sites.coords[1]) >= 90)) < 2:
        return None
    # A pole has a row at each depth and time.
    apart = np.vstack(
        [np.sign(sites.coords[1, at]), sites.coords[2:, at], sites[at].columns.get("time", 0 * at)]
    )
    rows = np.unique(apart, axis=1, return_inverse=True)[1].ravel()
    places = np.cumsum(np.abs(sites.coords[1]) < 90) - 1
    places[at] = len(sites) - len(at) + rows
    return places if places.max() + 1 < len(sites) else None


def merge_poles(sample: Sample) -> Sample:
    """Replace a grid's row at a pole by its mean. Those are copies of a value, not repeated measurements."""
    sites = sample.sites
    if (places := pole_rows(sites)) is None:
        return sample
    _, first, counts = np.unique(places, return_index=True, return_counts=True)

    def mean(rows: Floats) -> Floats:
        # Steps from a row's first value, so that equal values stay exactly as they are.
        means = [row[first] + np.bincount(places, row - row[first][places]) / counts for row in rows]
        return np.reshape(means, (len(rows), len(first)))

    columns = {
        name: mean(np.atleast_2d(1.0 * c)).reshape(*c.shape[:-1], -1) for name, c in sites.columns.items()
    }
    merged = Sites(mean(sites.coords), True, mean(sites.drifts), columns, sites.domain)
    return replace(sample, sites=merged, values=mean(sample.values))


def follow_poles(
    sample: Sample,
    targets: Sites,
    levels: Floats | None,
    out: dict[str, Floats],
    thresholds: Floats | None = None,
    ends: tuple[float, float] = (-np.inf, np.inf),
) -> None:
    """Where a pole's row turns smoothly with longitude, predict the targets at that pole along the row.

    Such values are a vector's component, like the zonal wind, and no one value at the pole stands for them.
    """
    flat = targets.spherical and targets.dim == 2 and "time" not in targets.columns
    for sign in (-1, 1) if flat else ():
        at = np.flatnonzero(sign * targets.coords[1] >= 90)
        row = sample[np.flatnonzero(sign * sample.sites.coords[1] >= 90)] if len(at) else None
        if not row:
            continue
        lon, first = np.unique(row.sites.coords[0] % 360, return_index=True)
        for member, values in enumerate(row.values[:, first]):
            if not np.mean((values - np.roll(values, 1)) ** 2) < TURNING * values.var():
                continue
            # Each half of the row, predicted from the other, gives the error.
            halves = np.s_[::2], np.s_[1::2]
            misses = [
                np.interp(lon[a], lon[b], values[b], period=360) - values[a]
                for a, b in (halves, halves[::-1])
            ]
            error = np.sqrt(np.mean(np.concatenate(misses) ** 2))
            known = at[np.isfinite(out["prediction"][member, at])]
            mean = np.interp(targets.coords[0, known], lon, values, period=360)
            out["prediction"][member, known] = mean
            total, own = out["standard_error"][member], out["field_standard_error"][member]
            # A new measurement keeps the noise that it has under the model.
            total[known] = np.sqrt(error**2 + np.maximum(total[known] ** 2 - own[known] ** 2, 0))
            own[known] = error
            if levels is not None:
                out["quantiles"][member][:, known] = np.clip(
                    mean + ndtri(levels)[:, None] * total[known], *ends
                )
            if thresholds is not None:
                above = thresholds[:, None]
                chance = ndtr((mean - above) / np.maximum(total[known], 1e-150))
                out["exceedance"][member][:, known] = np.where(above < ends[0], 1, chance * (above < ends[1]))
