"""Draws of nested structures, one at a time, each at the points that it can tell apart.

With sills B = Σ b b' and vectors a, a structure is Σ b[v_i] a_i[k] Z(u_i, t_i), over independent fields Z
that have its correlation.
"""

import numpy as np

from spartan.core.model.covariance import Covariance, Structure
from spartan.core.runtime.arrays import Floats
from spartan.core.simulate.sequential import Sequential
from spartan.core.space.geometry import mapped

# Fields that share their weights are drawn together, up to about this many numbers.
TOGETHER = 1 << 24


def draw_structures(
    covariance: Covariance, points: Floats, generators: list[np.random.Generator], threads: int
) -> Floats:
    """Return a row for each generator, without noise. `points` are the covariance's rows."""
    out = np.zeros((len(generators), n := points.shape[1]))
    variable = points[covariance.axes].astype(int) if len(covariance.nuggets) > 1 else np.zeros(n, int)
    for structure in covariance.structures:
        alone, places = _alone(covariance, structure, points)
        places, rows = np.unique(places, axis=1, return_inverse=True)
        sampler = Sequential(alone, places, 0, threads) if structure.shape or structure.rate else None
        sizes, patterns = np.linalg.eigh(structure.sills)
        loadings = (patterns * np.sqrt(np.maximum(sizes, 0))).T[sizes > 1e-12 * sizes.max()][:, variable]
        if structure.vectors:
            loadings = (points[covariance.rows_of(structure.vectors), None] * loadings).reshape(-1, n)
        for start in range(0, len(loadings), size := max(TOGETHER // out.size, 1)):
            streams = generators * len(some := loadings[start : start + size])
            if sampler:
                fields = sampler.draw(streams, threads)
            else:
                fields = np.array([stream.standard_normal(places.shape[1]) for stream in streams])
            for loading, field in zip(some, np.split(fields, len(some)), strict=True):
                out += loading * field[:, rows.ravel()]
    return out


def _alone(covariance: Covariance, structure: Structure, points: Floats) -> tuple[Covariance, Floats]:
    """Return a structure's correlation, and points at which it is about isotropic."""
    rows, time, rate = covariance.coordinates(structure), covariance.axes - 1, structure.rate
    places, times = mapped(structure.metric, points[rows], points[rows, 0]), points[time] - points[time, 0]
    if structure.shape is None:
        # Sites are numbered, and lie further apart than the record is long.
        sites = np.unique(places, axis=1, return_inverse=True)[1].ravel() if len(places) else 0 * times
        alone = Structure(None, np.diag([1.0, 0.0]), rate=1.0)
        return Covariance((alone,), 2, (0.0,)), np.vstack(
            [(2 + 2 * rate * np.ptp(times)) * sites, rate * times]
        )
    own = structure.metric[time, time] if rate and time in rows else 0.0
    places, pace = np.delete(places, time, axis=0) if own else places, np.hypot(own, rate)
    # The tree takes four coordinates and then time. Any more are the structure's own.
    axes, rest = np.vstack([places[:4], *[pace * times] * bool(rate)]), places[4:]
    metric = np.eye(len(axes) + len(rest))
    metric[len(axes) - 1] *= own / pace if rate else 1
    alone, columns = Structure(structure.shape, metric, rate=rate and rate / pace), {}
    if len(rest):
        alone, columns = alone._replace(places="rest", span=np.ptp(rest, axis=1).max()), {"rest": len(rest)}
    return Covariance((alone,), len(axes), (0.0,), 0.0, columns), np.vstack([axes, rest])
