"""Making data from columns, and targets from data."""

import numpy as np
import pandas as pd
import pytest
import synthetic
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spartan


def test_points_take_pandas_columns_with_their_name_and_missing_cells():
    table = pd.DataFrame({"zinc": pd.array([1, None, 3], "Int64"), "e": ["1.5", "2", None]}, index=[7, 3, 5])
    data = spartan.points(table.zinc, x=table.e, y=[0, 1, 2])
    assert (data.name, data.dims) == ("zinc", ("point",))
    assert_array_equal([data, data.x], [[1, np.nan, 3], [1.5, 2, np.nan]])


@pytest.mark.parametrize("form", [lambda t: t, lambda t: t.tz_localize("UTC"), lambda t: t.date, pd.Series])
def test_points_take_dates_as_days(form):
    data = spartan.points([1, 2, 3], x=form(pd.to_datetime(["1970-01-03", "1970-01-13", None])))
    assert_array_equal(data.x, [2, 12, np.nan])
    assert data.x.units.startswith("days")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": [1, 2]}, r"\(2,\).*\(3,\)"),
        ({"y": [1, 2, 3]}, "Give x"),
        ({"x": [1, 2, 3], "lat": [1, 2, 3]}, "Give x"),
        ({"x": [1, 2, 3j]}, "complex"),
    ],
)
def test_points_refuse_columns_that_do_not_fit(columns, message):
    with pytest.raises(spartan.InputError, match=message):
        spartan.points([1, 2, 3], **columns)


@pytest.mark.parametrize(
    ("name", "bad"),
    [("rain", np.inf), ("rain", "trace"), ("lon", -np.inf), ("lon", "5 W"), ("lat", 95), ("height", np.inf)],
)
def test_bad_cell_is_refused_with_its_variable_and_row(name, bad):
    columns = {key: np.linspace(1, 2, 20).astype(object) for key in ("rain", "lon", "lat", "height")}
    columns[name][[6, 9]] = bad
    values = columns.pop("rain")
    with pytest.raises(spartan.InputError, match=rf"{name} .* row 6"):
        spartan.points(values, name="rain", **columns)
    data = xr.DataArray(values, {key: ("point", column) for key, column in columns.items()}, "point", "rain")
    with pytest.raises(spartan.InputError, match=rf"{name} .* row 6"):
        spartan.fit(data, trend="height")


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_default_grid_covers_the_data_with_nearly_square_cells(dim):
    data = synthetic.scattered(50, dim).pipe(lambda d: d.assign_coords(x=2 * d.x.assign_attrs(units="m")))
    grid = spartan.grid(data)
    assert list(grid.sizes) == list("xyz"[:dim][::-1])
    for name in grid.sizes:
        assert_array_equal(grid[name][[0, -1]], [data[name].min(), data[name].max()])
        assert_allclose(np.diff(grid[name]), np.diff(grid.x).mean(), rtol=0.05)


def test_shape_and_spacing_are_in_the_order_of_the_result():
    data = spartan.points([1, 2, 3], x=[0, 1, np.nan], y=[10, 12.1, 11])
    assert dict(spartan.grid(data, shape=(3, 5)).sizes) == {"y": 3, "x": 5}
    grid = spartan.grid(data, spacing=(1, 0.1))
    assert_allclose(grid.y, [10, 11, 12, 13])
    assert_allclose(grid.x, np.arange(11) / 10)


@pytest.mark.parametrize(("lon", "ends"), [([170, -175, 178], [170, 185]), ([350, 5, 359], [-10, 5])])
def test_grid_goes_the_short_way_round_and_stops_at_the_pole(lon, ends):
    grid = spartan.grid(spartan.points([1, 2, 3], lon=lon, lat=[78, 80, 89]), spacing=5)
    assert_array_equal(grid.lon[[0, -1]], ends)
    assert_array_equal(grid.lat, [75, 80, 85, 90])
    assert grid.lon.units == "degrees_east"


@pytest.mark.parametrize(
    "keywords",
    [
        *({"spacing": spacing} for spacing in (1e-7, 1e-300, 0, np.nan, (1, 2, 3))),
        *({"shape": shape} for shape in (0, 2.5, (10**6, 10**6))),
        {"shape": 5, "spacing": 1},
    ],
)
def test_impossible_or_huge_grid_is_refused(base, keywords):
    with pytest.raises(spartan.InputError, match=r"spacing|shape"):
        spartan.grid(base, **keywords)


def test_points_keep_a_column_of_words_as_labels(base):
    data = spartan.points(base, x=base.x, y=base.y, region=pd.Series(["north", "south"] * 100))
    assert spartan.cross_validate(data, folds="region").region[1] == "south"
