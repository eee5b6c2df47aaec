"""Example data that comes with the package."""

from importlib.resources import as_file, files

import xarray as xr

from spartan.io import read

__all__ = ["colorado_spring", "rainfall"]


def rainfall() -> xr.DataArray:
    """Return June to August precipitation, 1950–2010, at 1,720 North American stations.

    The data are from NOAA's Global Historical Climatology Network v2, as summarised in the R package
    ``fields``.

    Returns
    -------
    xarray.DataArray
        ``precipitation(point)`` in mm, with ``longitude``, ``latitude`` and ``elevation`` in m.
    """
    with as_file(files(__name__) / "rainfall.csv") as path:
        data = read(path, value="precipitation")
    data["elevation"].attrs["units"] = "m"
    return data.assign_attrs(
        units="mm",
        long_name="June to August precipitation, 1950–2010",
        source="NOAA's Global Historical Climatology Network v2, as summarised in the R package fields",
    )


def colorado_spring() -> xr.DataArray:
    """Return the spring mean of daily maximum temperature at 376 stations in 103 years, with many gaps.

    The data are US monthly station records, as collected in the R package ``fields``.

    Returns
    -------
    xarray.DataArray
        ``tmax(year, station)`` in degC, with ``lon``, ``lat`` and ``elevation`` in m.
    """
    with as_file(files(__name__) / "colorado_spring.nc") as path:
        return read(path).assign_attrs(
            source="US monthly station records, as collected in the R package fields"
        )
