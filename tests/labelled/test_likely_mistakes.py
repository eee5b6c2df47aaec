"""Likely mistakes get a warning that names them. Any other warning fails a test."""

import numpy as np
import pytest
import synthetic
from outcomes import one_warning
from synthetic import GLOBE, PLANE

import spartan


def network(corner, size, names=("lon", "lat"), count=60):
    unit = np.random.default_rng(0).uniform(0, 1, (2, count))
    at = np.array(corner)[:, None] + np.reshape(size, (-1, 1)) * unit
    return spartan.points(np.sin(3 * unit).sum(axis=0), **dict(zip(names, at, strict=True)))


def zeroed(data, rows):
    return data.assign_coords(
        {k: v.where(~np.isin(np.arange(v.size), rows), 0) for k, v in data.coords.items()}
    )


@pytest.mark.parametrize(
    "data",
    [
        network((5, 47), 6),
        network((-10, 36), 35),
        network((-180, -70), (360, 140)),
        network((5e5, 4e6), 1e4, "xy"),
    ],
)
def test_rows_at_the_origin_are_named(data):
    with one_warning("Rows 3, 17, 40 "):
        spartan.cross_validate(zeroed(data, [3, 17, 40]), model=GLOBE, outliers="keep")
    spartan.cross_validate(zeroed(data, [3]).where(np.arange(60) != 3), model=GLOBE)


@pytest.mark.parametrize(
    "data", [network((-9, -9), 18), network((-180, -70), (360, 140)), network((1, 1), 9, "xy")]
)
def test_origin_may_be_a_real_place(data):
    assert spartan.cross_validate(zeroed(data, [3]), model=GLOBE, outliers="keep").status == 0


@pytest.mark.parametrize(
    ("data", "target", "message"),
    [
        (network((5, 47), 6), network((47, 5), 6), "far"),
        (network((-10, 36), 35), network((36, -10), 35), "axes swapped"),
        (network((-120, 35), 6), network((114, 35), 6), "far"),
        (network((5e5, 4e6), 1e4, "xy"), network((5e2, 4e3), 10, "xy"), "far"),
        (network((0, 0), 10, "xy"), network((-999, -999), 1e4, "xy"), "mostly far"),
    ],
)
def test_target_far_from_the_data_is_named(data, target, message):
    with one_warning(f"target.*{message}"):
        spartan.krige(data, target, model=GLOBE)
    with one_warning(f"target.*{message}"):
        spartan.simulate(GLOBE, target, given=data)


@pytest.mark.parametrize(
    ("data", "target"),
    [
        (network((-10, 47), 6), network((350, 47), 6)),
        (network((175, 0), 4), network((-180, 0), 4)),
        (network((0, 88), 1.9), network((180, 88), 1.9)),
        (network((5, 47), 6), network((-180, -90), (360, 180))),
        (network((0, 0), 1, "xy"), network((1.5, 0), 1, "xy")),
    ],
)
def test_target_beside_or_around_the_data_is_not(data, target):
    assert spartan.krige(data, target, model=GLOBE).status == 0


@pytest.mark.parametrize("count", [12, 1000])
def test_height_that_alone_tells_points_apart_is_named(count):
    sites = network((0, 0), 1, "xy", count)
    data = sites[np.tile(np.arange(count), 3)].assign_coords(depth=("point", np.repeat([0, 5.5, 9], count)))
    target = synthetic.scattered(2).assign_coords(depth=("point", [1, 2]))
    with one_warning("only in depth"):
        spartan.krige(data, target, model=PLANE)
    spartan.krige(data, target, model=PLANE, trend="depth")
    spartan.krige(data.assign_coords(depth=data.x), target, model=PLANE)
