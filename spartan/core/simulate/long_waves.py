"""The waves of a field that are as long as its grid, summed directly so that the FFT needs only the rest.

Their part of the correlation is Σ w_k S(k) W(k) cos(k · h), with Gauss weights w and a smooth window W.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import Floats

# Waves fade out at this many radians across the grid. The window's high power keeps it flat at zero,
# which is what leaves a remainder of short range.
PHASE, WINDOW_POWER = 16.0, 6
# Gauss panels cover the window's even part, and then shrink by this factor towards zero.
EVEN_PANELS, SHRINK, MAX_SHRINKS, NODES = 4, 3.0, 8, 7


class LongWaves:
    """A sum over a product of Gauss rules. Its weights are positive, so it is a covariance however rough."""

    def __init__(self, model: Spectrum, axes: Floats, shape: tuple[int, ...]) -> None:
        """`axes` maps a lag in nodes to an isotropic one in units of ξ."""
        longest = np.linalg.norm(np.linalg.inv(axes), axis=1) * math.sqrt(max(model.eta1, 1))
        self.shape, self.numbers, self.power = shape, [], np.ones(())
        for axis, n in enumerate(shape):
            k, weights = _rule(PHASE / n, 1 / longest[axis])
            # A wave and its opposite are one, so the first axis needs only its positive half.
            k, weights = (np.r_[-k, k], np.tile(weights, 2)) if axis else (k, 2 * weights)
            self.numbers.append(k)
            self.power = np.multiply.outer(self.power, weights)
        grid = np.stack(np.meshgrid(*self.numbers, indexing="ij"), axis=-1)
        unit = replace(model, xi=1.0, kc=model.cutoff)
        density = unit.spectral_density(np.linalg.norm(grid @ np.linalg.inv(axes), axis=-1)) / unit.variance
        self.power *= density / abs(np.linalg.det(2 * np.pi * axes))

    def correlation(self, lags: Sequence[Floats]) -> Floats:
        """Return these waves' part of the correlation, on a grid of lags."""
        return self._sum(self.power, lags)

    def draw(self, generator: np.random.Generator) -> Floats:
        """Return their part of a field."""
        noise = generator.standard_normal((*self.power.shape, 2)).view(complex)[..., 0]
        return self._sum(np.sqrt(self.power) * noise, [np.arange(n, dtype=float) for n in self.shape])

    def _sum(self, amplitudes: np.ndarray, places: Sequence[Floats]) -> Floats:
        """Return the real part of the sum of amplitude × exp(i k·x), one axis at a time."""
        for k, x in zip(self.numbers[:0:-1], places[:0:-1], strict=True):
            amplitudes = np.moveaxis(amplitudes @ np.exp(1j * np.outer(k, x)), -1, 1)
        phases = np.outer(places[0], self.numbers[0])
        waves = np.hstack([np.cos(phases), -np.sin(phases)])
        return np.tensordot(waves, np.concatenate([amplitudes.real, amplitudes.imag]), 1)


def _rule(fade: float, finest: float) -> tuple[Floats, Floats]:
    """Return positive wavenumbers, and their weights times the window."""
    width = 1.7 * fade / EVEN_PANELS
    shrinks = int(np.clip(math.ceil(math.log(width / finest, SHRINK)), 0, MAX_SHRINKS))
    edges = width * np.r_[0, SHRINK ** np.arange(-shrinks, 0.0), 1 + np.arange(EVEN_PANELS)]
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    halves = np.diff(edges)[:, None] / 2
    k = (edges[:-1, None] + halves * (1 + nodes)).ravel()
    return k, (halves * weights).ravel() * np.exp(-((k / fade) ** WINDOW_POWER))
