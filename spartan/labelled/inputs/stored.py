"""Decode stored numbers."""

import xarray as xr

_MASKING, _PACKING = ("_FillValue", "missing_value"), ("scale_factor", "add_offset", "_Unsigned")


def unpacked(data: xr.DataArray) -> xr.Variable:
    """Apply the CF masking and packing that a reader has left in the attributes, as rioxarray does."""
    # Arithmetic keeps attributes, so floats may have been unpacked already.
    keys = _MASKING + _PACKING * (data.dtype.kind in "iu")
    coding = {key: data.attrs[key] for key in keys if key in data.attrs}
    attrs = {key: value for key, value in data.attrs.items() if key not in _MASKING + _PACKING}
    if not coding or data.dtype.kind not in "iuf":
        return xr.Variable(data.dims, data.data, attrs)
    decoded = xr.decode_cf(xr.Dataset({"packed values": (data.dims, data.data, coding)}))
    return xr.Variable(data.dims, decoded["packed values"].data, attrs)
