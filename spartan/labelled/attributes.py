"""The names, units and CF attributes of every result."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

import spartan
from spartan.core.status import Status
from spartan.labelled.coordinates import Labelled
from spartan.labelled.units import product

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
    "eta0": ("scale coefficient", 2, 0),
    "eta1": ("rigidity coefficient", 0, 0),
    "xi": ("characteristic length along the major axis", 0, 1),
    "kc": ("wavenumber cutoff along the major axis", 0, -1),
    "nugget": ("variance of the noise", 2, 0),
    "variance": ("variance of the field, without the nugget", 2, 0),
    "anisotropy_ratio": ("major length over minor length", 0, 0),
    "anisotropy_angle": ("major axis, anticlockwise from +x (east)", 0, 0),
    "vertical_ratio": ("major length over vertical length", 0, 0),
    "distance": ("distance between the model's constraints and the sample's", 0, 0),
    "log_likelihood": ("restricted log likelihood", 0, 0),
    "neighbours": ("nearest points that kriging uses by default; 0 leaves it to choose", 0, 0),
    "centre_lon": ("longitude of the tangent plane", 0, 0),
    "centre_lat": ("latitude of the tangent plane", 0, 0),
    "box_cox_power": ("power of the Box-Cox transform", 0, 0),
    "box_cox_scale": ("divisor of the values before the Box-Cox transform", 1, 0),
    "intercept": ("trend where all its terms are zero", 1, 0),
    "prediction": ("prediction", 1, 0),
    "standard_error": ("standard error of a new measurement", 1, 0),
    "field_standard_error": ("standard error of the field, without the nugget", 1, 0),
    "quantiles": ("quantiles of a new measurement", 1, 0),
    "error": ("prediction minus observation", 1, 0),
    "rmse": ("root mean square error", 1, 0),
    "mae": ("mean absolute error", 1, 0),
    "crps": ("mean continuous ranked probability score", 1, 0),
    "coverage95": ("share of observations inside the 95% interval", 0, 0),
    "mre": ("mean relative error", 0, 0),
    "mare": ("mean absolute relative error", 0, 0),
}
# Plain "degree", so that the centre is not taken for a coordinate.
_ANGLES = ("anisotropy_angle", "centre_lon", "centre_lat")


def attributes_of(name: str, unit: str, length: str) -> dict[str, Any]:
    """Return the attributes of a result variable."""
    if name == "status":
        return {
            "long_name": "status of the slice; 0 is success",
            "units": "1",
            "flag_values": np.array(list(Status), np.int8),
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        }
    if name not in MEANINGS:
        plain = attributes_of(name.removesuffix("_standard_error"), unit, length)
        return plain | {"long_name": f"standard error of the {plain['long_name']}"}
    meaning, value_power, length_power = MEANINGS[name]
    units = "degree" if name in _ANGLES else product((unit, value_power), (length, length_power))
    return {"long_name": meaning, "units": units}


def assemble(
    variables: Mapping[str, xr.Variable], coords: Mapping[Hashable, xr.Variable], unit: str, length: str
) -> xr.Dataset:
    """Return a Dataset whose variables have their attributes, unless they brought their own."""
    for name, variable in variables.items():
        variable.attrs = variable.attrs or attributes_of(name, unit, length)
    # A user's coordinate may not take a result's name, and bounds that stay behind may not be referred to.
    kept = {name: _without_bounds(variable) for name, variable in coords.items() if name not in variables}
    return xr.Dataset(variables, kept, {"Conventions": "CF-1.11", "source": f"spartan {spartan.__version__}"})


def _without_bounds(variable: xr.Variable) -> xr.Variable:
    copy = variable.copy(deep=False)
    copy.attrs.pop("bounds", None)
    copy.encoding.pop("bounds", None)
    return copy


def grid_mapping(*sources: Labelled) -> tuple[str, xr.Variable | None] | None:
    """Return the name and the variable of the first grid mapping among these objects."""
    names = []
    for source in sources:
        holders = [source, *source.data_vars.values()] if isinstance(source, xr.Dataset) else [source]
        names += [
            str(where["grid_mapping"])
            for h in holders
            for where in (h.attrs, h.encoding)
            if "grid_mapping" in where
        ]
    for name in names:
        for source in sources:
            if name in (source.variables if isinstance(source, xr.Dataset) else source.coords):
                return name, source[name].variable
    return (names[0], None) if names else None


def map_result(
    result: xr.Dataset, spatial: Any, subject: xr.DataArray | None, *sources: Labelled
) -> xr.Dataset:
    """Name the subject in, and carry the grid mapping to, the `spatial` variables of a result."""
    mapping = grid_mapping(*sources)
    label = None if subject is None else subject.attrs.get("long_name", subject.name)
    for name in spatial:
        attrs = result.variables[name].attrs
        if label is not None:
            attrs["long_name"] = f"{label}: {attrs['long_name']}"
        if mapping:
            attrs["grid_mapping"] = mapping[0]
    return result.assign_coords({mapping[0]: mapping[1]}) if mapping and mapping[1] is not None else result
