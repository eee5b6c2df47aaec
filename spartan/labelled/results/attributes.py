"""The names, units and CF attributes of every result."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

import spartan
from spartan.core.status import Status
from spartan.labelled.engine.plan import name_taken
from spartan.labelled.inputs.numeric import is_lazy
from spartan.labelled.inputs.units import product

# Each variable's long name, and the powers of the values' unit and of length in its unit.
MEANINGS = {
    "S0": ("sample variance", 2, 0),
    "S1": ("generalised gradient constraint", 2, -2),
    "S2": ("generalised curvature constraint", 2, -4),
    "phi1": ("gradient constraint times the step squared", 2, 0),
    "phi2": ("curvature constraint times the step to the fourth", 2, 0),
    "step": ("distance step", 0, 1),
    "h1": ("bandwidth of the gradient constraint", 0, 1),
    "h2": ("bandwidth of the curvature constraint", 0, 1),
    "mu1": ("first weight of the curvature estimator", 0, 0),
    "mu2": ("second weight of the curvature estimator", 0, 0),
    "mean": ("mean", 1, 0),
    "n": ("number of valid values", 0, 0),
    "prediction": ("prediction", 1, 0),
    "standard_error": ("standard error of a new measurement", 1, 0),
    "field_standard_error": ("standard error of the field, without the nugget", 1, 0),
    "quantiles": ("quantiles of a new measurement", 1, 0),
    "exceedance": ("probability that a new measurement is above the threshold", 0, 0),
    "error_scale": ("local factor on the errors", 0, 0),
    "outlier": ("whether the value is a spatial outlier", 0, 0),
    "error": ("prediction minus observation", 1, 0),
    "rmse": ("root mean square error", 1, 0),
    "mae": ("mean absolute error", 1, 0),
    "crps": ("mean continuous ranked probability score", 1, 0),
    "coverage95": ("share of observations inside the 95% interval", 0, 0),
    "mre": ("mean relative error", 0, 0),
    "mare": ("mean absolute relative error", 0, 0),
}


def attributes_of(name: str, unit: str, length: str) -> dict[str, Any]:
    """Return the attributes of a result variable."""
    if name == "status":
        return {
            "long_name": "status of the slice; 0 is success",
            "units": "1",
            "flag_values": np.array(list(Status), np.int8),
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        }
    meaning, value_power, length_power = MEANINGS[name]
    units = product((unit, value_power), (length, length_power))
    return {"long_name": meaning, "units": units}


def assemble(
    variables: Mapping[str, xr.Variable], coords: Mapping[Hashable, xr.Variable], unit: str, length: str
) -> xr.Dataset:
    """Return a Dataset whose variables have their attributes, unless they brought their own."""
    for name, variable in variables.items():
        variable.attrs = variable.attrs or attributes_of(name, unit, length)
    if taken := [name for name in variables if any(name in v.dims for v in variables.values())]:
        raise name_taken(taken[0])
    chunks = {dim: sizes for v in variables.values() if is_lazy(v) for dim, sizes in v.chunksizes.items()}
    # A user's coordinate may not take a result's name.
    kept = {name: _carried(variable, chunks) for name, variable in coords.items() if name not in variables}
    return xr.Dataset(variables, kept, {"Conventions": "CF-1.11", "source": f"spartan {spartan.__version__}"})


def _carried(coordinate: xr.Variable, chunks: Mapping[Hashable, Any]) -> xr.Variable:
    """Return a copy that is chunked like the result, and does not refer to bounds that stay behind."""
    copy = coordinate.copy(deep=False)
    if chunks and copy.chunks is not None:
        copy = copy.chunk({dim: chunks[dim] for dim in copy.dims if dim in chunks})
    copy.attrs.pop("bounds", None)
    for key in "bounds", "chunks", "shards", "preferred_chunks":
        copy.encoding.pop(key, None)
    return copy
