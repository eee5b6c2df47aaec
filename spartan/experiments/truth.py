"""The true fields of the experiments, and kriging with them: plain NumPy, independent of the library."""

from collections.abc import Callable

import numpy as np

from spartan.core.runtime.arrays import Floats

Correlation = Callable[[Floats], Floats]
"""A function of the lag over the correlation length."""

# The Gaussian model's matrices are singular to rounding; this much on the diagonal lets them factorise.
JITTER = 1e-10


def spherical(lag: Floats) -> Floats:
    """Return 1 − 3r/2 + r³/2 up to r = 1, and 0 beyond."""
    return np.where(lag < 1, 1 - 1.5 * lag + 0.5 * lag**3, 0.0)


def exponential(lag: Floats) -> Floats:
    """Return exp(−r)."""
    return np.exp(-lag)


def gaussian(lag: Floats) -> Floats:
    """Return exp(−r²)."""
    return np.exp(-(lag**2))


def distances(first: Floats, second: Floats) -> Floats:
    """Return the distance from each row of `first` to each row of `second`."""
    return np.linalg.norm(first[:, None] - second, axis=-1)


def draw(correlation: Correlation, places: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return `count` rows of a standard Gaussian field at `places`, by Cholesky's method."""
    matrix = correlation(distances(places, places)) + JITTER * np.eye(len(places))
    return rng.standard_normal((count, len(places))) @ np.linalg.cholesky(matrix).T


def kriging_weights(correlation: Correlation, places: Floats, targets: Floats) -> Floats:
    """Return the weights of ordinary kriging, with a row for each place and a column for each target."""
    ones = np.ones((len(places), 1))
    system = np.block([[correlation(distances(places, places)), ones], [ones.T, np.zeros((1, 1))]])
    sides = np.vstack([correlation(distances(places, targets)), np.ones(len(targets))])
    return np.linalg.solve(system, sides)[:-1]


def periodic_filter(correlation: Correlation, side: float, nodes: int) -> Floats:
    """Return what multiplies the `rfft2` of white noise to give the field on a periodic square lattice."""
    axis = np.arange(nodes) * side / nodes
    # Adding the periodic images keeps the spectrum positive, where cutting off the tail would not.
    images = (axis, axis - side)
    wrapped = np.sum([correlation(np.hypot(x[:, None], y)) for x in images for y in images], axis=0)
    return np.sqrt(np.maximum(np.fft.rfft2(wrapped).real, 0))


def increments(correlation: Correlation, step: Floats) -> tuple[Floats, Floats]:
    """Return φ1 = 4 γ(a) and φ2 = 32 γ(a) − 8 γ(√2 a) − 4 γ(2a), the stochastic constraints in the plane."""
    near, diagonal, far = (1 - correlation(factor * step) for factor in (1, np.sqrt(2), 2))
    return 4 * near, 32 * near - 8 * diagonal - 4 * far
