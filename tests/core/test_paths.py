"""Paths round what lies outside a domain, against lengths from plane and spherical geometry."""

import numpy as np
import pytest

from spartan.core.space.domain import Domain
from spartan.core.space.geometry import Sites
from spartan.core.space.paths import Window, detours
from spartan.labelled.inputs.cells import Axes
from spartan.labelled.inputs.frames import Frame


def domain_of(cells, box=((0, 1), (0, 1)), spherical=False):
    edges = tuple(np.linspace(*ends, size + 1) for ends, size in zip(box, cells.shape, strict=True))
    frame, centres = Frame(spherical, ("1", "1")), tuple((e[1:] + e[:-1]) / 2 for e in edges)
    return Domain(Axes(("x", "y"), cells.shape, centres, edges, frame, frame), cells, spherical)


def length(domain, start, end, cost=200, window=None):
    coords = np.transpose([start, end]).astype(float)
    points = Sites(coords, domain.spherical, coords[:0]).points(None)
    return np.linalg.norm(np.diff(np.vstack([points, detours(domain, window or Window(), cost, coords)])))


def test_open_water_adds_nothing():
    assert not detours(domain_of(np.ones((30, 30), bool)), Window(), 40, np.eye(2) / 2).any()


@pytest.mark.parametrize("cost", [4, 12])
def test_a_step_outside_counts_cost_times(cost):
    cells = np.ones((50, 50), bool)
    cells[23:27] = False
    assert length(domain_of(cells), (0.4, 0.5), (0.6, 0.5), cost) == pytest.approx(
        0.12 + 0.08 * cost, rel=0.2
    )


def test_a_wall_and_a_strait_of_one_cell_outlast_the_blocks():
    cells = np.ones((600, 600), bool)
    cells[304] = False
    closed = domain_of(cells.copy())
    cells[304, 183] = True
    opened = domain_of(cells)
    assert length(closed, (0.4, 0.3), (0.6, 0.3)) > 1
    assert length(opened, (0.4, 0.3), (0.6, 0.3)) == pytest.approx(0.2, rel=0.3)
    assert length(opened, (0.48, 0.8), (0.53, 0.8)) == pytest.approx(1, rel=0.2)


def test_the_coordinates_have_no_steps_between_blocks():
    cells = np.ones((600, 600), bool)
    cells[290:310, :400] = False
    line = np.array([np.linspace(0, 1, 2001), np.full(2001, 0.8)])
    steps = np.linalg.norm(np.diff(detours(domain_of(cells), Window(), 40, line)), axis=0)
    assert 0 < steps.max() < 5 / 2000


@pytest.mark.parametrize("west", [0, -180, 20])
def test_paths_wrap_round_the_globe(west):
    """A channel round the equator has one dam, wherever the grid has its edge."""
    cells = np.zeros((180, 30), bool)
    cells[:, 12:18] = True
    cells[(100 - west) // 2] = False
    domain, degree = domain_of(cells, ((west, west + 360), (-30, 30)), True), 111.2
    assert length(domain, (west - 2, 0), (west + 2, 0)) < 2 * 4 * degree
    assert length(domain, (99, 0), (103, 0)) > 100 * degree


def test_a_window_keeps_a_small_spit_in_a_large_domain():
    cells = np.ones((720, 360), bool)
    cells[719, 174:186] = False
    domain, ends = domain_of(cells, ((0, 360), (-90, 90)), True), [(-0.75, 0), (0.25, 0)]
    sites = Sites(np.array([[356.0, 4], [-4, 4]]), True, np.zeros((0, 2)))
    assert length(domain, *ends, window=Window.around(sites)) == pytest.approx(6.5 * 111.2, rel=0.25)
    assert length(domain, *ends) != pytest.approx(6.5 * 111.2, rel=0.25)
