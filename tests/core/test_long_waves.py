"""Grids whose model has a range beyond their sides."""

import numpy as np
import pytest
import synthetic

import spartan
from spartan.core.simulate.circulant import Circulant
from spartan.core.space.lattice import Lattice

ROUGH = spartan.Model(eta1=40, xi=30, anisotropy_ratio=2, anisotropy_angle=30)


@pytest.mark.parametrize(
    ("model", "shape", "count"),
    [
        (spartan.Model(xi=200), (30, 22), 1500),
        (ROUGH, (30, 22), 1500),
        (spartan.Model(xi=300, dim=3), (9, 8, 7), 120),
    ],
)
def test_increments_across_the_grid_follow_the_variogram(model, shape, count):
    nodes = tuple(np.indices(shape).reshape(len(shape), -1))
    assert Circulant.embed(model, Lattice(np.ones(len(shape)), shape, nodes), 1).long
    target = synthetic.mesh(**{name: np.arange(float(n)) for name, n in zip("xyz", shape, strict=False)})
    draws = spartan.simulate(model, target, realisations=count, seed=0)
    draws = draws.transpose("realisation", *"xyz"[: len(shape)]).values
    # The mean square of so many normal numbers has this relative deviation.
    tolerance, origin = 4.5 * np.sqrt(2 / count), np.array([0, shape[1] - 1, 0][: len(shape)])
    assert abs(np.mean(draws[:, *origin] ** 2) / model.variance - 1) < tolerance
    turn = np.radians(model.anisotropy_angle)
    for node in np.array(nodes).T[::37]:
        dx, dy, *dz = node - origin
        along, across = dx * np.cos(turn) + dy * np.sin(turn), dy * np.cos(turn) - dx * np.sin(turn)
        if lag := np.linalg.norm([along, model.anisotropy_ratio * across, *dz]):
            found = np.mean((draws[:, *node] - draws[:, *origin]) ** 2) / 2
            assert abs(found / model.variogram(lag) - 1) < tolerance
