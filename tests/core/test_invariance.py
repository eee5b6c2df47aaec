"""What must not change a map: units, offsets, rotation, the order of rows, threads and array types."""

import numpy as np
import pytest
import synthetic
import xarray as xr
from numpy.testing import assert_allclose
from outcomes import MAPS, assert_same_map
from synthetic import GLOBE, PLANE

import spartan

TARGET = synthetic.scattered(40, seed=3)


@pytest.fixture(params=[("likelihood", 200), ("constraints", 200), ("likelihood", 1300)], ids=str)
def case(request):
    """Data that are kriged globally or locally, and the function that fits and maps them."""
    method, n = request.param
    return synthetic.waves(synthetic.scattered(n)), lambda data, target: spartan.krige(
        data, target, method=method
    )


def test_map_ignores_the_unit_and_origin_of_the_coordinates(case):
    data, krige = case
    moved = [s.assign_coords(x=1000 * s.x + 5e6, y=1000 * s.y + 5e6) for s in (data, TARGET)]
    assert_same_map(krige(*moved), krige(data, TARGET), 1e-4)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1, 1e6), (-1e12, 0)])
def test_map_follows_the_unit_and_origin_of_the_values(case, scale, offset):
    data, krige = case
    found = krige(scale * data + offset, TARGET)
    back = (found[list(MAPS)] / abs(scale)).assign(prediction=(found.prediction - offset) / scale)
    assert_same_map(back, krige(data, TARGET), 1e-4)


def test_map_ignores_the_order_of_rows(case):
    data, krige = case
    assert_same_map(
        krige(data[np.random.default_rng(0).permutation(data.size)], TARGET), krige(data, TARGET), 1e-6
    )


def test_rotation_moves_the_map_by_a_small_share_of_its_error(case):
    data, krige = case
    cos, sin = np.cos(0.7), np.sin(0.7)
    turned = [s.assign_coords(x=cos * s.x - sin * s.y, y=sin * s.x + cos * s.y) for s in (data, TARGET)]
    found, expected = krige(*turned), krige(data, TARGET)
    assert (abs(found.prediction.values - expected.prediction) < 0.3 * expected.standard_error).all()


@pytest.mark.parametrize("neighbours", ["auto", 10])
def test_grid_with_tied_neighbours_maps_the_same_in_any_orientation(neighbours):
    grid = synthetic.on_grid(synthetic.mesh(y=np.linspace(0, 1, 25), x=np.linspace(0, 1, 33)))
    target = synthetic.mesh(y=np.linspace(0, 1, 9), x=np.linspace(0, 1, 65))
    found = spartan.krige(grid[::-1].T, target, neighbours=neighbours)
    # The fit to a field with no noise is nearly singular, and lifts rounding errors to about 1e-6.
    assert_same_map(found, spartan.krige(grid, target, neighbours=neighbours), 3e-5)


def test_prediction_at_a_point_ignores_the_other_targets():
    data = synthetic.waves(synthetic.scattered(1300))
    crowd = xr.concat([TARGET, synthetic.scattered(500), spartan.points([0], x=[1e3], y=[0])], "point")
    found = spartan.krige(data, crowd, model=PLANE).isel(point=slice(40))
    assert_same_map(found, spartan.krige(data, TARGET, model=PLANE))


@pytest.mark.parametrize(
    "verb",
    [
        spartan.constraints,
        spartan.fit,
        lambda data, threads: spartan.fit(data, method="constraints", threads=threads),
        lambda data, threads: spartan.krige(data, synthetic.scattered(9000), model=PLANE, threads=threads),
        lambda data, threads: spartan.cross_validate(data, model=PLANE, threads=threads),
        lambda data, threads: spartan.simulate(PLANE, data, seed=1, realisations=3, threads=threads),
    ],
    ids=["constraints", "fit", "constraint fit", "krige", "cross_validate", "simulate"],
)
def test_every_bit_is_the_same_on_any_number_of_threads(verb):
    data = synthetic.waves(synthetic.scattered(12_000), noise=0.3)
    xr.testing.assert_identical(verb(data, threads=3), verb(data, threads=1))


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "store",
    [
        *(lambda a, kind=kind: a.astype(kind) for kind in ("i2", "u2", "i8", "f4", ">f8", ">i4", object)),
        read_only,
        lambda a: np.repeat(a[::-1], 2)[::-2],
    ],
)
def test_any_kind_of_array_gives_what_float64_does(base, store):
    plain = {
        "v": np.rint(100 * base.values + 1000),
        "x": np.rint(3e4 * base.x.values),
        "y": np.rint(3e4 * base.y.values),
    }

    def mapped(arrays):
        data = xr.DataArray(arrays["v"], {name: ("point", arrays[name]) for name in "xy"}, "point")
        return spartan.krige(data, data[:20])

    assert_same_map(mapped({name: store(array) for name, array in plain.items()}), mapped(plain), 0)


@pytest.mark.parametrize("trend", [None, "linear"])
@pytest.mark.parametrize("n", [150, 700])
def test_stations_across_the_date_line_map_as_they_do_at_greenwich(trend, n):
    data, target = synthetic.waves(synthetic.stations(n), 400), synthetic.stations(30)
    moved = data.assign_coords(lon=data.lon + 180), target.assign_coords(lon=target.lon % 360 - 180)
    assert_same_map(spartan.krige(*moved, trend=trend), spartan.krige(data, target, trend=trend), 1e-4)


@pytest.mark.parametrize("nugget", ["auto", 0])
@pytest.mark.parametrize("step", [20, 10])
def test_global_grid_with_poles_and_both_ends_of_longitude_has_no_seam(nugget, step):
    grid = synthetic.mesh(lat=np.arange(90, -91, -step), lon=np.arange(0, 361, step))
    data = synthetic.on_grid(grid, length=5000, noise=0)
    target = synthetic.mesh(lat=[-90, -89.99, -33, 4, 90], lon=[-180, -1e-7, 0, 77, 179.9999999, 360])
    found = spartan.krige(data, target, nugget=nugget)
    assert np.isfinite(found.standard_error).all()
    assert_allclose(found.prediction[:, [0, 1, 2]], found.prediction[:, [4, 2, 5]], atol=0.01)
    assert np.ptp(found.prediction.values[[0, -1]], axis=1).max() < 1e-9
    assert_allclose(found.prediction, synthetic.on_grid(target, length=5000, noise=0), atol=0.4)


def test_isotropic_kriging_is_the_same_when_the_globe_is_turned_over():
    data, target = synthetic.drawn(GLOBE, synthetic.stations(100)), synthetic.stations(9)
    turned = [s.assign_coords(lon=77 - s.lon, lat=-s.lat) for s in (data, target)]
    assert_same_map(spartan.krige(*turned, model=GLOBE), spartan.krige(data, target, model=GLOBE))
