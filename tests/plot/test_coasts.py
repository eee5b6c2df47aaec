"""Coasts and land are where an atlas has them, on plain axes and on Cartopy's."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.path import Path
from numpy.testing import assert_allclose

import spartan
from spartan import plot

CAPE_AGULHAS, CAPE_MENDOCINO = (20.0, -34.83), (-124.41, 40.44)


def box(west, east, south, north):
    coords = {"lat": np.linspace(south, north, 5), "lon": np.linspace(west, east, 6)}
    return xr.DataArray(np.arange(30.0).reshape(5, 6), coords)


def shore_of(ax):
    (patch,) = ax.patches
    return patch.get_path()


@pytest.mark.parametrize(
    ("field", "cape", "degrees"),
    [
        (box(18, 22, -36, -33), CAPE_AGULHAS, 0.03),
        (box(220, 260, 30, 50), np.add(CAPE_MENDOCINO, (360, 0)), 0.2),
        (box(0, 360, -90, 90), CAPE_AGULHAS, 1),
    ],
)
def test_the_coast_passes_a_known_cape_and_leaves_the_view_alone(field, cape, degrees):
    ax, bare = plot.prediction(field), plot.prediction(field, coastlines=False)
    assert np.hypot(*(shore_of(ax).vertices - cape).T).min() < degrees
    assert not bare.patches and ax.axis() == bare.axis()


def test_no_shore_runs_along_the_date_line_or_to_the_pole():
    shore = shore_of(plot.prediction(box(0, 360, -90, 90)))
    steps = np.diff(shore.vertices, axis=0)[shore.codes[1:] == Path.LINETO]
    assert shore.vertices[:, 1].min() > -87 and np.abs(steps[:, 0]).max() < 30


def test_a_plane_and_a_rotated_grid_get_no_coasts():
    plane = box(18, 22, -36, -33).rename(lon="x", lat="y")
    rotated = plane.copy()
    rotated.x.attrs["standard_name"], rotated.y.attrs["standard_name"] = "grid_longitude", "grid_latitude"
    assert not plot.prediction(plane).patches and not plot.prediction(rotated).patches


def test_cartopy_puts_cells_stations_and_coasts_in_its_projection():
    crs = pytest.importorskip("cartopy.crs")
    ax = pyplot.axes(projection=crs.Mercator())
    plot.prediction(box(18, 22, -36, -33), spartan.points([1.0], lon=[20], lat=[-34]), ax=ax, reach=None)
    ax.figure.canvas.draw()
    # Mercator's x is the equatorial radius times the longitude.
    assert_allclose(ax.get_xlim(), 6378137 * np.radians([17.6, 22.4]), rtol=1e-6)
    dot = (ax.collections[1].get_offset_transform() - ax.transData).transform(ax.collections[1].get_offsets())
    assert_allclose(dot[0, 0], 6378137 * np.radians(20))
    assert ax.patches
    with pytest.raises(spartan.InputError, match="reference system"):
        plot.prediction(box(0, 1, 0, 1).rename(lon="x", lat="y"), ax=ax)


def test_land_is_known_in_any_range_of_longitude_and_in_a_projection():
    # Denver twice, the Gulf of Mexico, Lake Superior, the two poles, and no place.
    lon, lat = [-105, 255, -90, -87.5, 0, 0, np.nan], [39.7, 39.7, 26, 47.7, -90, 90, -80]
    places = xr.Dataset(coords={"lon": ("point", lon), "lat": ("point", lat)})
    assert spartan.datasets.land(places).values.tolist() == [True, True, False, True, True, False, False]
    # The North Sea, and Amersfoort.
    dutch = spartan.points([0, 0], x=[20_000, 155_000], y=[500_000, 463_000])
    assert spartan.datasets.land(spartan.io.attach_crs(dutch, "EPSG:28992")).values.tolist() == [False, True]
    with pytest.raises(spartan.InputError, match="longitude"):
        spartan.datasets.land(dutch)
