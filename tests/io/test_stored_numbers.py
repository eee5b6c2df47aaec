"""Stored numbers mean the same whichever reader opened them, and however much of the decoding it did."""

import netCDF4
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose

import spartan
from spartan import SpartanWarning
from spartan.labelled.inputs.cf_decoding import unpacked

NAN = np.nan
MODEL = spartan.Model(xi=2, nugget=0.1)
TENTHS = {"scale_factor": np.float32(0.1), "add_offset": np.float32(273.15)}
CODINGS = {
    "range": ("f8", [0, 50, -7, 61], {"valid_range": [0.0, 50.0]}, [0, 50, NAN, NAN]),
    "minimum": ("i2", [0, 50, -7, 61], {"valid_min": np.int16(0)}, [0, 50, NAN, 61]),
    "single precision": ("f4", [0.1, 0, 0.2, 0], {"valid_max": 0.1}, [0.1, 0, NAN, 0]),
    "mark in double precision": ("f4", [1, -99.9, 2, 3], {"missing_value": -99.9}, [1, NAN, 2, 3]),
    "unwritten float": ("f4", [1, 9.969209968386869e36, 2, 3], {}, [1, NAN, 2, 3]),
    "unwritten short": ("i2", [0, -32767, 10, 20], TENTHS, [273.15, NAN, 274.15, 275.15]),
    "any byte is data": ("i1", [0, -127, 10, 20], {}, [0, -127, 10, 20]),
    "packed range": (
        "i2",
        [-30, -31, 450, 451],
        TENTHS | {"valid_range": np.int16([-30, 450])},
        [270.15, NAN, 318.15, NAN],
    ),
    "range of values": (
        "i2",
        [-30, -40, 260, 451],
        TENTHS | {"valid_range": np.float32([270, 300])},
        [270.15, NAN, 299.15, NAN],
    ),
    "negative scale": (
        "i2",
        [0, 4, 5, -1],
        {"scale_factor": -1.0, "valid_min": np.int16(0)},
        [0, -4, -5, NAN],
    ),
    "unsigned": (
        "i2",
        [2, -6, -5, -32767],
        {"_Unsigned": "true", "scale_factor": 0.5, "valid_range": np.int16([0, -6])},
        [1, 32765, NAN, 16384.5],
    ),
    "unsigned by its range": ("i1", [1, -56, -1, 0], {"valid_range": np.int16([0, 250])}, [1, 200, NAN, 0]),
}
READERS = {
    "read": spartan.read,
    "xarray": xr.load_dataarray,
    "raw": lambda path: xr.load_dataarray(path, mask_and_scale=False),
    "lazy": lambda path: xr.load_dataarray(path).chunk(x=1),
    "lazy and raw": lambda path: xr.load_dataarray(path, mask_and_scale=False).chunk(x=1),
}


def store(path, dtype, numbers, attrs):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("x", len(numbers))
        file.createVariable("x", "f8", "x")[:] = np.arange(len(numbers))
        variable = file.createVariable("v", dtype, "x")
        variable[:] = np.array(numbers, dtype)
        variable.setncatts(attrs)
    return path


@pytest.mark.parametrize("coding", CODINGS)
def test_every_reader_gives_the_values_that_were_meant(tmp_path, coding):
    *stored, expected = CODINGS[coding]
    path = store(tmp_path / "a.nc", *stored)
    for name, reader in READERS.items():
        data = reader(path)
        found = unpacked(data)
        assert (found.chunks is None) == (data.chunks is None)
        assert_allclose(found, expected, rtol=1e-6, err_msg=name)


def test_the_valid_range_is_left_in_the_unit_of_the_values(tmp_path):
    data = spartan.read(store(tmp_path / "a.nc", *CODINGS["packed range"][:3]))
    assert_allclose(data.attrs["valid_range"], [270.15, 318.15], rtol=1e-6)
    spartan.io.write(data, tmp_path / "b.nc")
    with netCDF4.Dataset(tmp_path / "b.nc") as file:
        assert_allclose(file["v"][:].filled(NAN), [270.15, NAN, 318.15, NAN], rtol=1e-6)


def test_a_declared_code_may_be_the_stored_number_or_the_value(tmp_path):
    path = store(tmp_path / "a.nc", "i2", [100, -9999, 300], {"scale_factor": 0.01, "add_offset": 5.0})
    for code in (-9999, -94.99):
        assert_allclose(spartan.read(path, missing=code), [6, NAN, 8])


def test_a_range_that_arithmetic_left_behind_removes_no_data(tmp_path):
    kelvin = np.linspace(270, 300, 40)
    data = xr.load_dataarray(store(tmp_path / "a.nc", "f8", kelvin, {"valid_range": [0.0, 350.0]}))
    with pytest.warns(SpartanWarning, match="20 of 40 values of v .* were kept"):
        anomaly = unpacked((data - 285).assign_attrs(data.attrs))
    assert_allclose(anomaly, kelvin - 285)
    assert "valid_range" not in anomaly.attrs
    packed = xr.load_dataarray(store(tmp_path / "b.nc", "i2", [1, 2], TENTHS | {"valid_max": np.int16(9)}))
    assert_allclose(unpacked((packed + 0).assign_attrs(packed.attrs)), [273.25, 273.35], rtol=1e-6)


def test_a_few_values_outside_a_range_given_by_hand_are_left_out_with_a_warning():
    with pytest.warns(SpartanWarning, match="1 of 3 values .* left out"):
        assert_allclose(unpacked(xr.DataArray([1.0, -9, 2], attrs={"valid_min": 0})), [1, NAN, 2])


@pytest.mark.parametrize(
    "opened",
    [
        lambda path: rioxarray.open_rasterio(path),
        lambda path: rioxarray.open_rasterio(path, masked=True),
        lambda path: rioxarray.open_rasterio(path, masked=True, chunks=2),
        lambda path: rioxarray.open_rasterio(path, mask_and_scale=True),
        lambda path: (raw := rioxarray.open_rasterio(path)).where(raw != -1),
        lambda path: ((raw := rioxarray.open_rasterio(path, masked=True)) / 4 + 10).assign_attrs(raw.attrs),
    ],
    ids=["raw", "masked", "lazy", "scaled", "masked by hand", "scaled by hand"],
)
def test_a_raster_is_unpacked_exactly_once(tmp_path, opened):
    shape = {"width": 3, "height": 2, "count": 1, "dtype": "int16", "nodata": -1}
    with rasterio.open(
        tmp_path / "a.tif", "w", transform=rasterio.Affine(1, 0, 5, 0, -1, 5), **shape
    ) as file:
        file.write(np.int16([[[3, 4, -1], [8, 10, 13]]]))
        file.scales, file.offsets = [0.25], [10]
    filled = spartan.fill_gaps(opened(tmp_path / "a.tif"), model=MODEL).prediction.values.ravel()
    assert_allclose(np.delete(filled, 2), [10.75, 11, 12, 12.5, 13.25])
    assert 10 < filled[2] < 14
