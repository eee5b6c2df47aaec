"""Gaussian fields on a regular grid, by embedding it in a torus and using the FFT.

On the torus the covariance's eigenvalues λ are its discrete Fourier transform, and a draw is the inverse
transform of √λ times white noise.
"""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from spartan.core.model.covariance import Covariance
from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import PASS_BLOCK, Floats, gather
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
        self.amplitude = np.maximum(spectrum, 0, out=np.ascontiguousarray(spectrum))
        self.amplitude /= 2 * math.prod(torus)
        np.sqrt(self.amplitude, out=self.amplitude)
        # The real transform counts every frequency twice, but for these planes.
        self.amplitude[..., [0] if torus[-1] % 2 else [0, -1]] *= math.sqrt(2)
        self.cells = lattice.nodes[0]
        for nodes, n in zip(lattice.nodes[1:], lattice.shape[1:], strict=True):
            self.cells = self.cells * n
            self.cells += nodes

    @classmethod
    def embed(cls, model: Spectrum, lattice: Lattice, threads: int) -> "Circulant | None":
        """Return the cheapest embedding that is accurate, or None if the range is too long for any."""
        axes = Metric.of(model, False).matrix(max(model.dim, 2))[:, : model.dim] * lattice.steps
        shape = lattice.shape
        tori = [_torus(shape, padding) for padding in PADDINGS]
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

    def _scale(self, waves: np.ndarray, threads: int) -> None:
        # An axis that holds only the positive frequencies is mirrored.
        index = [
            np.arange(n) if n == held else np.minimum(np.arange(n), n - np.arange(n))
            for n, held in zip(waves.shape, self.amplitude.shape, strict=True)
        ]

        def scale(rows: slice) -> None:
            amplitude = self.amplitude[index[0][rows]]
            waves[rows] *= amplitude.take(index[1], axis=1) if waves.ndim == 3 else amplitude

        map_blocks(scale, len(waves), max(1, PASS_BLOCK // waves[0].size), threads)

    def field(self, waves: np.ndarray, generator: np.random.Generator, threads: int) -> Floats:
        """Return the draw that white `waves` give, which it overwrites. Long waves come from `generator`."""
        shape = self.lattice.shape
        self._scale(waves, threads)
        for axis, n in enumerate(shape[:-1]):
            waves = fft.ifft(waves, axis=axis, norm="forward", overwrite_x=True, workers=threads)
            waves = waves[(slice(None),) * axis + (slice(n),)]
        lines, grid = waves.reshape(-1, waves.shape[-1]), np.empty(shape)

        def transform(rows: slice) -> None:
            whole = fft.irfft(lines[rows], self.torus[-1], norm="forward")
            grid.reshape(-1, shape[-1])[rows] = whole[:, : shape[-1]]

        map_blocks(transform, len(lines), max(1, PASS_BLOCK // self.torus[-1]), threads)
        if self.long:
            grid += self.long.draw(generator)
        return gather(grid.reshape(1, -1), self.cells, threads)[0]

    def draw(self, generators: list[np.random.Generator], threads: int) -> Floats:
        """Return a row for each generator."""
        if len(generators) == 1:
            return self.field(_noise(generators[0], self.torus), generators[0], threads)[None]
        out = np.empty((len(generators), len(self.cells)))

        def one(block: slice) -> None:
            generator = generators[block.start]
            out[block.start] = self.field(_noise(generator, self.torus), generator, 1)

        map_blocks(one, len(generators), 1, threads, "Drawing")
        return out


def _torus(shape: tuple[int, ...], padding: int) -> tuple[int, ...]:
    return tuple(1 if n == 1 else fft.next_fast_len(padding * n, real=True) for n in shape)


def _noise(generator: np.random.Generator, torus: tuple[int, ...]) -> np.ndarray:
    return generator.standard_normal((*torus[:-1], torus[-1] // 2 + 1, 2)).view(complex)[..., 0]


def draw_on_lattice(
    model: Spectrum, lattice: Lattice, generators: list[np.random.Generator], threads: int
) -> Floats | None:
    """Return a row for each generator, or None if the range is too long for any torus."""
    smallest = _torus(lattice.shape, PADDINGS[0])
    if len(generators) > 1 or threads == 1 or math.prod(smallest) <= PASS_BLOCK:
        circulant = Circulant.embed(model, lattice, threads)
        return circulant.draw(generators, threads) if circulant else None
    # One stream of numbers cannot be shared out. So it runs beside the embedding, for the likeliest torus.
    ahead = copy.deepcopy(generators[0])
    jobs: list[Callable[[], Any]] = [
        lambda: _noise(ahead, smallest),
        lambda: Circulant.embed(model, lattice, threads - 1),
    ]
    noise, circulant = map_blocks(lambda job: jobs[job.start](), 2, 1, 2)
    if not circulant or circulant.torus != smallest:
        return circulant.draw(generators, threads) if circulant else None
    generators[0].bit_generator.state = ahead.bit_generator.state
    return circulant.field(noise, generators[0], threads)[None]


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
    if spectrum.min() >= 0:
        return True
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
