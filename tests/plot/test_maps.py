"""Maps show the right values in the right places."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.collections import PathCollection, QuadMesh
from numpy.testing import assert_allclose

import spartan
from spartan import plot


def result_of(field):
    field = field.assign_attrs(units="mm", long_name="rain: prediction")
    return xr.Dataset({"prediction": field, "standard_error": xr.ones_like(field)})


def grid(**axes):
    coords = {name: np.asarray(nodes) for name, nodes in axes.items()}
    shape = [len(nodes) for nodes in coords.values()]
    return xr.DataArray(1.0 + np.arange(np.prod(shape)).reshape(shape), coords)


def test_a_transposed_descending_grid_is_drawn_x_across_and_to_scale():
    field = grid(x=[0.0, 1, 2], y=[5.0, 4])
    field.x.attrs["units"] = "km"
    own = pyplot.subplots(1, 2)[1]
    left, right = plot.maps(result_of(field), ax=own)
    assert [left, right] == list(own) and len(pyplot.get_fignums()) == 1
    assert left.collections[0].get_array().tolist() == [[2, 4, 6], [1, 3, 5]]
    assert (left.get_aspect(), left.get_xlabel()) == (1, "x (km)")
    assert right.collections[0].colorbar.ax.get_ylabel() == "standard error (mm)"
    assert left.collections[0].cmap.name != right.collections[0].cmap.name


def test_a_degree_of_longitude_is_half_as_long_at_sixty_north():
    assert_allclose(plot.prediction(grid(lat=[58.0, 60, 62], lon=[0.0, 4, 8])).get_aspect(), 2)


@pytest.mark.parametrize("kind", ["grid", "curvilinear", "points"])
def test_a_map_across_the_date_line_is_in_one_piece_with_its_stations(kind):
    field = grid(lat=[0.0, 5, 10], lon=[-175.0, -170, 170, 175, 180])
    lat, lon = np.meshgrid([0.0, 5, 10], [170.0, 175, 180, -175, -170], indexing="ij")
    if kind == "curvilinear":
        field = xr.DataArray(
            field.values, {"lon": (("j", "i"), lon + lat / 9), "lat": (("j", "i"), lat)}, ("j", "i")
        )
    if kind == "points":
        field = spartan.points(field.values.ravel(), lon=lon.ravel(), lat=lat.ravel())
    ax = plot.prediction(field, spartan.points([1.0, 2], lon=[172, -172], lat=[4, 6]), reach=None)
    (west, east), dots = ax.get_xlim(), ax.collections[1].get_offsets()[:, 0]
    assert isinstance(ax.collections[0], PathCollection if kind == "points" else QuadMesh)
    assert east - west < 30 and west < dots[0] < dots[1] < east
    assert [ax.xaxis.get_major_formatter()(x) for x in dots] == ["172°E", "172°W"]


def test_cells_beyond_the_reach_of_any_valid_datum_are_blank_in_the_picture_only():
    result = result_of(grid(y=np.arange(10.0), x=np.arange(10.0)))
    data = spartan.points([1.0, np.nan], x=[0, 9], y=[0, 9])
    for ax in plot.maps(result, data, reach=4.5):
        assert (ax.collections[0].get_array().mask == (np.hypot(*np.mgrid[:10, :10]) > 4.5)).all()
    assert result.prediction.notnull().all()


def test_the_usual_reach_leaves_no_holes_among_random_points_and_blanks_far_away():
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 300))
    field = grid(y=np.linspace(0, 1, 21), x=np.linspace(0, 2, 41))
    blank = plot.prediction(field, spartan.points(x, x=x, y=y)).collections[0].get_array().mask
    assert not blank[:, :21].any() and blank[:, 28:].all()


def test_a_signed_field_diverges_from_zero_unless_told_otherwise():
    field = grid(y=[0.0, 1, 2], x=[0.0, 1, 2]) - 4
    low, high = plot.prediction(field).collections[0].get_clim()
    assert low == -high
    mesh = plot.prediction(field, cmap="magma", vmin=1, vmax=2).collections[0]
    assert (mesh.cmap.name, mesh.get_clim()) == ("magma", (1, 2))


def test_a_series_is_a_curve_in_order_with_a_band():
    times = np.array(["2020-03-01", "2020-01-01", "2020-02-01"], "datetime64[ns]")
    ax = plot.prediction(result_of(grid(time=times)), coords="time")
    assert ax.lines[0].get_ydata().tolist() == [2, 3, 1]
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], [1 - 1.96, 3 + 1.96], atol=1e-3)


def test_a_volume_shows_its_middle_level_and_a_section_its_own_axes():
    field = grid(z=[10.0, 20, 30], y=[0.0, 1], x=[0.0, 1])
    ax = plot.prediction(field)
    assert ax.collections[0].get_array().tolist() == [[5, 6], [7, 8]] and "z = 20" in ax.get_title("left")
    assert plot.prediction(field.isel(y=0)).get_ylabel() == "z"


def test_a_huge_grid_is_thinned():
    field = grid(y=np.arange(3.0), x=np.arange(50_000.0)).chunk()
    assert plot.prediction(field).collections[0].get_array().size <= 3000


@pytest.mark.parametrize("value", [np.nan, 0.0, 5.0])
@pytest.mark.parametrize("rows", [1, 2])
def test_empty_constant_and_one_row_fields_can_be_drawn(value, rows):
    field = xr.full_like(grid(y=np.arange(rows), x=[0.0, 1]), value)
    axes = plot.maps(xr.Dataset({"prediction": field, "standard_error": 0 * field}))[0]
    axes.figure.canvas.draw()
    assert axes.has_data()


def test_dollar_signs_are_not_mathematics():
    field = grid(y=[0.0, 1], x=[0.0, 1]).rename("$\\bad^$").assign_attrs(units="$_$")
    field.x.attrs["units"] = "$^$"
    axes = plot.prediction(field)
    axes.figure.canvas.draw()
    assert "^" in axes.get_xlabel()


def test_an_ensemble_must_be_sliced_first():
    result = result_of(grid(member=[0, 1], y=[0.0, 1], x=[0.0, 1]))
    with pytest.raises(spartan.InputError, match=r"isel\(member=0\)"):
        plot.maps(result)
    plot.maps(result.isel(member=[0]))
