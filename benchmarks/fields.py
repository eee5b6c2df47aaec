"""Synthetic data that owe nothing to the package: a rough field on a fine grid, with noise."""

import numpy as np
import xarray as xr
from scipy import fft, ndimage

import spartan

# The field is exponential with this range on the unit square or cube, and variance about 1.
RANGE, NOISE = 0.1, 0.2
NODES = {2: 2048, 3: 160}
CLUSTERS, CLUSTERED_SHARE, CLUSTER_WIDTH = 50, 0.8, 0.002


def locations(n: int, layout: str, rng: np.random.Generator) -> np.ndarray:
    """Return a row for each axis. The layout is "plane", "clusters", "3-D" or "sphere"."""
    where = rng.random((3 if layout == "3-D" else 2, n))
    if layout == "clusters":
        crowd = int(CLUSTERED_SHARE * n)
        centres = rng.uniform(0.05, 0.95, (2, CLUSTERS))[:, rng.integers(CLUSTERS, size=crowd)]
        where[:, :crowd] = centres + rng.normal(0, CLUSTER_WIDTH, centres.shape)
        where = where.take(rng.permutation(n), axis=1)
    return where


def values_at(where: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a periodic field by filtering white noise, and read it at these places."""
    dim = len(where)
    nodes = NODES[dim]
    axes = np.meshgrid(*[fft.fftfreq(nodes, 1 / nodes)] * (dim - 1), np.arange(nodes // 2 + 1), indexing="ij")
    amplitude = (1 + sum((2 * np.pi * RANGE * k) ** 2 for k in axes)) ** (-(dim + 1) / 4)
    field = fft.irfftn(amplitude * fft.rfftn(rng.standard_normal((nodes,) * dim)))
    at = ndimage.map_coordinates(field / field.std(), where * nodes, order=1, mode="grid-wrap")
    return at + NOISE * rng.standard_normal(len(at))


def labelled(where: np.ndarray, values: np.ndarray, layout: str = "plane") -> xr.DataArray:
    """Return point data. On the sphere, the unit square covers 40° by 30°."""
    if layout == "sphere":
        return spartan.points(values, lon=40 * where[0], lat=30 + 30 * where[1])
    return spartan.points(values, **dict(zip("xyz", where, strict=False)))


def split(n: int, held: int, layout: str = "plane") -> tuple[xr.DataArray, xr.DataArray]:
    """Return n points of one field, and `held` others."""
    rng = np.random.default_rng(n)
    where = locations(n + held, layout, rng)
    values = values_at(where, rng)
    first, second = (labelled(where[:, s].copy(), values[s].copy(), layout) for s in (np.s_[:n], np.s_[n:]))
    return first, second


def positions(data: xr.DataArray) -> np.ndarray:
    """Return planar coordinates as the peers take them: a row for each point."""
    return np.column_stack([data[axis] for axis in "xyz" if axis in data.coords])
