"""Simulated samples as lazy ensembles, and their results as labelled arrays."""

from typing import Any

import numpy as np
import xarray as xr

import spartan
from spartan.core.runtime.arrays import Floats

# Samples in a dask chunk: enough to hide the cost of a task, and few enough that 100 occupy ten workers.
CHUNK = 10


def ensemble(places: Floats, values: Floats) -> xr.DataArray:
    """Label values (sample, point) at places (point, 2), or at places (sample, point, 2) of their own."""
    dims = ("sample", "point")[3 - places.ndim :]
    coords = {"x": (dims, places[..., 0]), "y": (dims, places[..., 1])}
    return xr.DataArray(values, coords, ("sample", "point")).chunk(sample=CHUNK)


def covariances(fit: xr.Dataset, lags: Floats) -> Floats:
    """Return the covariance at `lags` along the major axis, with a row for each sample's fit."""
    models = (spartan.Model.from_fit(fit.isel(sample=i)) for i in range(fit.sizes["sample"]))
    return np.array([model.covariance(lags) for model in models])


def described(dims: str, values: Any, long_name: str) -> xr.Variable:
    """Return a variable over the dimensions named in `dims`. No quantity in the paper has a unit."""
    return xr.Variable(dims.split(), np.asarray(values), {"long_name": long_name, "units": "1"})
