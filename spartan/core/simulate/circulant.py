"""Gaussian fields on a regular grid, by embedding it in a torus and using the FFT."""

import math

import numpy as np
from scipy import fft

from spartan.core.model.covariance import Covariance
from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import PASS_BLOCK, Floats
from spartan.core.runtime.threads import map_blocks
from spartan.core.simulate.long_waves import LongWaves
from spartan.core.space.geometry import Metric
from spartan.core.space.lattice import Lattice

# The torus is tried at these multiples of the grid's sides, while it has no more cells than the limit.
# Twice the side is the least at which no lag wraps around.
PADDINGS = (2, 3, 5, 8, 16)
MAX_CELLS = 1 << 24
# Or the long waves are taken out of the smallest, if no side has more nodes than this. They cost about as
# much as a torus with the second figure along each side.
LONG_WAVES_SIDE, LONG_WAVES_COST = 50_000, 100
# Negative eigenvalues are dropped if that changes no covariance by more than this share of the variance ...
COVARIANCE_ERROR = 1e-3
# ... and the variogram at one step by no more than this share of itself.
VARIOGRAM_ERROR = 1e-2


class Circulant:
    """Draws of variance 1 at the points of a lattice."""

    def __init__(
        self, lattice: Lattice, torus: tuple[int, ...], spectrum: Floats, long: LongWaves | None = None
    ) -> None:
        self.lattice, self.torus, self.long = lattice, torus, long
        self.amplitude = np.maximum(spectrum, 0)
        self.amplitude /= 2 * math.prod(torus)
        np.sqrt(self.amplitude, out=self.amplitude)
        # The real transform counts every frequency twice, but for these planes.
        self.amplitude[..., [0] if torus[-1] % 2 else [0, -1]] *= math.sqrt(2)
        self.amplitude = _unfolded(self.amplitude, torus)
        self.cells = lattice.nodes[0]
        for nodes, n in zip(lattice.nodes[1:], lattice.shape[1:], strict=True):
            self.cells = self.cells * n + nodes

    @classmethod
    def embed(cls, model: Spectrum, lattice: Lattice, threads: int) -> "Circulant | None":
        """Return the cheapest embedding that is accurate, or None if the range is too long for any."""
        axes = Metric.of(model, False).matrix(max(model.dim, 2))[:, : model.dim] * lattice.steps
        shape = lattice.shape
        tori = [tuple(1 if n == 1 else fft.next_fast_len(p * n, real=True) for n in shape) for p in PADDINGS]
        cells = {torus: math.prod(torus) for torus in tori}
        ways = [(cells[t], t, False) for t in tori if t == tori[0] or cells[t] <= MAX_CELLS]
        if min(shape) > 1 and max(shape) <= LONG_WAVES_SIDE:
            ways.append((cells[tori[0]] + LONG_WAVES_COST**model.dim, tori[0], True))
        for _, torus, apart in sorted(ways):
            # A correlation that is even along each axis is known from one corner of the torus.
            folded = np.count_nonzero(axes) <= np.count_nonzero(axes.diagonal()) and not np.any(
                np.mod(torus, 2)
            )
            lags = [np.arange(n // 2 + 1.0) if folded else fft.fftfreq(n, 1 / n) for n in torus]
            correlation = rest = _on_torus(model, axes, shape, torus, lags, threads)
            if long := LongWaves(model, axes[: model.dim], shape) if apart else None:
                rest = correlation - long.correlation(lags)
            spectrum = fft.dctn(rest, 1, workers=threads) if folded else fft.rfftn(rest, workers=threads).real
            if _is_accurate(spectrum, correlation, torus):
                return cls(lattice, torus, spectrum, long)
        return None

    def draw(self, generators: list[np.random.Generator], threads: int) -> Floats:
        """Return a row for each generator."""
        out = np.empty((len(generators), len(self.cells)))
        workers = threads if len(generators) == 1 else 1

        def one(block: slice) -> None:
            generator, shape = generators[block.start], self.lattice.shape
            waves = np.empty(self.amplitude.shape, complex)
            # A few rows at a time are still in the cache when they are scaled.
            for start in range(0, len(waves), rows := max(1, PASS_BLOCK // waves[0].size)):
                generator.standard_normal(out=waves[start : start + rows].view(float))
                waves[start : start + rows] *= self.amplitude[start : start + rows]
            for axis, n in enumerate(shape[:-1]):
                waves = fft.ifft(waves, axis=axis, norm="forward", overwrite_x=True, workers=workers)
                waves = waves[(slice(None),) * axis + (slice(n),)]
            grid = fft.irfft(waves, self.torus[-1], norm="forward", workers=workers)[..., : shape[-1]]
            if self.long:
                grid = grid + self.long.draw(generator)
            grid.take(self.cells, out=out[block.start], mode="clip")

        map_blocks(one, len(generators), 1, threads, "Drawing")
        return out


def _unfolded(spectrum: Floats, torus: tuple[int, ...]) -> Floats:
    """Mirror the axes but the last, if they hold only the positive frequencies."""
    for axis, size in enumerate(torus[:-1]):
        if spectrum.shape[axis] < size:
            spectrum = spectrum.take(np.minimum(np.arange(size), size - np.arange(size)), axis)
    return spectrum


def _on_torus(
    model: Spectrum,
    axes: Floats,
    shape: tuple[int, ...],
    torus: tuple[int, ...],
    lags: list[Floats],
    threads: int,
) -> Floats:
    """Return the correlation at these lags of the torus, tapered beyond those that the grid holds."""
    table = Covariance.of(model, len(axes)).tabulate(np.abs(axes) @ torus)
    sizes = [len(lag) for lag in lags]
    tapers = [
        np.cos(np.pi / 2 * np.maximum(np.abs(lag) - n, 0) / max(size / 2 - n, 1)) ** 2
        for lag, n, size in zip(lags, shape, torus, strict=True)
    ]
    # A lag is a point on the first axis less a point on the others, so the table gives whole rows at once.
    first = np.outer(axes[:, 0], lags[0])
    others = -axes[:, 1:] @ np.reshape(
        np.meshgrid(*lags[1:], indexing="ij"), (len(torus) - 1, math.prod(sizes[1:]))
    )
    out = np.empty((sizes[0], others.shape[1]))

    def fill(rows: slice) -> None:
        out[rows] = table.between(first[:, rows], others)

    map_blocks(fill, sizes[0], max(1, PASS_BLOCK // others.shape[1]), threads)
    out = out.reshape(sizes)
    for axis, taper in enumerate(tapers):
        if torus[axis] > 2.5 * shape[axis]:
            out *= taper.reshape((-1,) + (1,) * (len(torus) - 1 - axis))
    return out


def _is_accurate(spectrum: Floats, correlation: Floats, torus: tuple[int, ...]) -> bool:
    lost = np.minimum(spectrum, 0)
    for axis, size in enumerate(torus[:-1]):
        if lost.shape[axis] < size:
            # Each of these frequencies stands for its opposite too.
            lost[(slice(None),) * axis + (slice(1, -1),)] *= 2
    for axis, size in enumerate(torus):
        power = -2 * lost.sum(axis=tuple(a for a in range(lost.ndim) if a != axis)) / math.prod(torus)
        at_one_step = power @ (1 - np.cos(2 * np.pi * np.arange(len(power)) / size))
        gamma = 1 - correlation[tuple(int(a == axis and size > 1) for a in range(lost.ndim))]
        if power.sum() > COVARIANCE_ERROR or at_one_step > VARIOGRAM_ERROR * gamma + 1e-12:
            return False
    return True
