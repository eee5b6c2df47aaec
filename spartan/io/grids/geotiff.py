"""Open GeoTIFF and other rasters through GDAL, with one variable for each band."""

import warnings
from pathlib import Path

import xarray as xr

from spartan.errors import import_extra
from spartan.io.formats import raster_driver
from spartan.io.grids.gridded import LARGEST_LOAD_BYTES
from spartan.labelled.inputs.cf_decoding import LIMITS
from spartan.labelled.inputs.crs import System
from spartan.labelled.results.credit import credit_in

FROM_THE_TOP = "row, counted from the top"


def open_raster(path: Path) -> xr.Dataset:
    """Open the bands as variables, named by their descriptions or as band_1, band_2 and so on."""
    purpose = "Reading GeoTIFF and other rasters"
    rioxarray, rasterio = (import_extra(name, "geo", purpose) for name in ("rioxarray", "rasterio"))
    form = {"driver": raster_driver(path) or "GTiff"}
    if form["driver"] in ("AAIGrid", "GRASSASCIIGrid"):
        # GDAL would round the text to single precision.
        form["DATATYPE"] = "Float64"
    with warnings.catch_warnings():
        # Without a reference the coordinates count pixels, which will do for filling gaps.
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path.absolute(), **form) as file:
            names, units, crs = file.descriptions, file.units, file.crs
            scales, offsets = file.scales, file.offsets
            types, placed = file.dtypes, not file.transform.is_identity
            tags = [file.tags() | file.tags(band) for band in file.indexes]
            alphas = [at for at, kind in enumerate(file.colorinterp) if at and kind.name == "alpha"]
        raster = rioxarray.open_rasterio(path.absolute(), masked=True, cache=False, **form)
    if not all(names) or len(set(names)) < len(names) or set(names) & set(raster.coords):
        names = [f"band_{number}" for number in range(1, len(names) + 1)]
    dataset = xr.Dataset(attrs=credit_in(*tags))
    for index, name in enumerate(names):
        if index in alphas:
            continue
        band = raster.isel(band=index, drop=True)
        if alphas:
            # GDAL masks by an alpha band only if that holds integers, yet gdalwarp writes one for floats too.
            band = band.chunk("auto") if raster.nbytes > LARGEST_LOAD_BYTES else band
            band = band.where(raster.isel(band=alphas[0], drop=True).variable > 0)
        # The values are masked but still packed, which is for the decoder.
        band.encoding = {"rasterio_dtype": types[index]}
        band.attrs = {
            key: tags[index][key] for key in (*LIMITS, "units", "standard_name") if key in tags[index]
        }
        band.attrs |= {"grid_mapping": "spatial_ref"} if crs else {}
        band.attrs |= {"units": units[index]} if units[index] else {}
        if (scales[index], offsets[index]) != (1, 0):
            band.attrs |= {"scale_factor": scales[index], "add_offset": offsets[index]}
        dataset[name] = band
    dataset = dataset if crs else dataset.drop_vars("spatial_ref")
    # A rotated raster has its positions in two-dimensional coordinates.
    x, y = ("xc", "yc") if "xc" in dataset.coords else ("x", "y")
    if crs and crs.is_geographic and System.of("", {"crs_wkt": crs.to_wkt()}).kind == "rotated":
        dataset[x].attrs = {"standard_name": "grid_longitude", "units": "degrees"}
        dataset[y].attrs = {"standard_name": "grid_latitude", "units": "degrees"}
    elif crs and crs.is_geographic and crs.units_factor[0] != "degree":
        dataset[x].attrs, dataset[y].attrs = ({"axis": axis, "units": crs.units_factor[0]} for axis in "XY")
    elif crs and crs.is_geographic:
        dataset[x].attrs, dataset[y].attrs = {"units": "degrees_east"}, {"units": "degrees_north"}
    else:
        length = {"units": {"metre": "m"}.get(crs.linear_units, crs.linear_units)} if crs else {}
        dataset[x].attrs, dataset[y].attrs = {"axis": "X", **length}, {"axis": "Y", **length}
    if not placed:
        dataset[y].attrs["long_name"] = FROM_THE_TOP
    dataset.set_close(raster.close)
    return dataset
