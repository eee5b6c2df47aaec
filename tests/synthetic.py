"""Seeded data for the tests, drawn without the library's own simulation."""

import numpy as np
import textbook
import xarray as xr

import spartan

PLANE = spartan.Model(eta0=12, eta1=2, xi=0.15, nugget=0.02)
GLOBE = spartan.Model(eta0=12, eta1=2, xi=400, nugget=0.02)


def scattered(n, dim=2, seed=0):
    """Zeros at random points of the unit cube."""
    columns = np.random.default_rng([seed, n]).random((dim, n))
    return spartan.points(np.zeros(n), **dict(zip("xyz", columns, strict=False)))


def stations(n, lon=(-15, 15), lat=(35, 60), seed=0):
    """Zeros at points spread evenly over a box of the sphere."""
    rng = np.random.default_rng([seed, n])
    north = np.degrees(np.arcsin(rng.uniform(*np.sin(np.radians(lat)), n)))
    return spartan.points(np.zeros(n), lon=rng.uniform(*lon, n), lat=north)


def drawn(model, sites, seed=0, members=None):
    """Measurements of a Gaussian field with mean 0 at these points, or an ensemble of them."""
    factor = np.linalg.cholesky(textbook.measured_covariance(model, sites) + 1e-11 * np.eye(sites.size))
    values = np.random.default_rng(seed).standard_normal((members or 1, sites.size)) @ factor.T
    if members is None:
        return sites.copy(data=values[0])
    return xr.DataArray(values, {**sites.coords, "member": 10 + np.arange(members)}, ("member", "point"))


def waves(sites, length=0.1, noise=0.1, seed=0):
    """A correlated field of variance about 1 that is cheap at any number of points."""
    rng, points = np.random.default_rng(seed), textbook.positions(sites)
    wavevectors = rng.standard_normal((points.shape[1], 100)) / length / np.sqrt(rng.chisquare(3, 100))
    field = np.cos(points @ wavevectors + rng.uniform(0, 2 * np.pi, 100)).sum(axis=1) / np.sqrt(50)
    return sites.copy(data=field + noise * rng.standard_normal(sites.size))


def mesh(**axes):
    """Zeros on a grid with these axes."""
    return xr.DataArray(np.zeros([len(axis) for axis in axes.values()]), axes, tuple(axes))


def flattened(grid):
    """A grid as points, in the order of its values."""
    columns = {
        name: grid[name].broadcast_like(grid).transpose(*grid.dims).values.ravel() for name in grid.coords
    }
    return spartan.points(grid.values.ravel(), **columns)


def on_grid(grid, **keywords):
    """`waves` on a grid."""
    return grid.copy(data=waves(flattened(grid), **keywords).values.reshape(grid.shape))
