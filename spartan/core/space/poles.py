"""A global grid's rows at the poles, where many cells are one place."""

import numpy as np
from scipy.special import ndtri

from spartan.core.runtime.arrays import Floats, moments
from spartan.core.space.geometry import Sites
from spartan.core.space.sample import Sample

# A row turns with longitude if its squared steps are below this share of its variance. Noise gives 2.
TURNING = 0.25


def merge_poles(sample: Sample) -> Sample:
    """Replace a grid's row at a pole by its mean. Those are copies of a value, not repeated measurements."""
    sites = sample.sites
    for latitude in (-90, 90) if sites.spherical else ():
        if np.count_nonzero(pole := np.sign(latitude) * sites.coords[1] >= 90) > 1:
            parts = [
                np.column_stack([a[:, ~pole], moments(a[:, pole])[0]]) for a in (sites.coords, sample.values)
            ]
            drifts = np.column_stack([sites.drifts[:, ~pole], sites.drifts[:, pole].mean(axis=1)])
            sites = Sites(np.ascontiguousarray(parts[0]), True, drifts)
            sample = Sample(sites, np.ascontiguousarray(parts[1]))
    return sample


def follow_poles(sample: Sample, targets: Sites, levels: Floats | None, out: dict[str, Floats]) -> None:
    """Where a pole's row turns smoothly with longitude, predict the targets at that pole along the row.

    Such values are a vector's component, like the zonal wind, and no one value at the pole stands for them.
    """
    for sign in (-1, 1) if targets.spherical else ():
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
            out["standard_error"][member, known] = out["field_standard_error"][member, known] = error
            if levels is not None:
                out["quantiles"][member][:, known] = mean + ndtri(levels)[:, None] * error
