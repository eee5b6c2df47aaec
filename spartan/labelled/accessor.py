"""The ``.spartan`` accessor of DataArrays and Datasets."""

from typing import Any

import xarray as xr

import spartan


@xr.register_dataset_accessor("spartan")
@xr.register_dataarray_accessor("spartan")
class SpartanAccessor:
    """The verbs as methods. xarray caches accessors, so this one holds nothing but its object."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    def grid(self, **keywords: Any) -> xr.Dataset:
        """See `spartan.grid`."""
        return spartan.grid(self._data, **keywords)

    def constraints(self, **keywords: Any) -> xr.Dataset:
        """See `spartan.constraints`."""
        return spartan.constraints(self._data, **keywords)

    def fit(self, **keywords: Any) -> xr.Dataset:
        """See `spartan.fit`."""
        return spartan.fit(self._data, **keywords)

    def krige(self, target: xr.DataArray | xr.Dataset, **keywords: Any) -> xr.Dataset:
        """See `spartan.krige`."""
        return spartan.krige(self._data, target, **keywords)

    def cross_validate(self, **keywords: Any) -> xr.Dataset:
        """See `spartan.cross_validate`."""
        return spartan.cross_validate(self._data, **keywords)

    def fill_gaps(self, **keywords: Any) -> xr.Dataset:
        """See `spartan.fill_gaps`."""
        return spartan.fill_gaps(self._data, **keywords)

    def simulate(self, target: Any = None, *, model: Any = None, **keywords: Any) -> xr.DataArray:
        """See `spartan.simulate`.

        On a fit, draw from it. On data, draw given the data, at `target` or at the data's own locations.
        """
        if "spartan_format" in self._data.attrs:
            return spartan.simulate(self._data, target, **keywords)
        given: Any = self._data
        return spartan.simulate(model, given if target is None else target, given=given, **keywords)
