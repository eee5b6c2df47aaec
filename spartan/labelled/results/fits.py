"""Label a fit, with all that is needed to save it and use it again."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.fit.saved import Form
from spartan.core.model.parameters import LATENT
from spartan.labelled.inputs.fit_units import with_units
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.saved_fits import ARRAY, CARRIED, FORMAT
from spartan.labelled.inputs.times import unit_on
from spartan.labelled.inputs.units import product, unit_of
from spartan.labelled.results.attributes import assemble


def fit_dataset(
    variables: dict[str, xr.Variable], data: Located, form: Form, keywords: Mapping[str, Any], dims: Any
) -> xr.Dataset:
    """Label a fit, with all that is needed to use it again."""
    assert isinstance(data.source, xr.DataArray)
    source, trend = data.source, form.trend
    bases = {"data": unit_of(source), "length": data.length_unit}
    bases["value"] = "1" if form.transform else bases["data"]
    bases["time"] = unit_on(data.clock) if data.time else "1"
    # On the sphere, the vertical axis keeps its own unit.
    vertical = [data.frame.unit(2)] if form.spherical and form.dim == 3 else []
    for p in form.parameters:
        if p.name != "status":
            units = product(*((bases.get(base, base), power) for base, power in p.units.items()))
            if vertical and p.name.endswith(("vertical_ratio", "vertical_ratio_standard_error")):
                units = product((bases["length"], 1), (vertical[0], -1))
            variables[p.name].attrs = {"long_name": p.meaning, "units": units}
    across = [bases["length"]] * (len(form.slopes) - len(trend.terms))
    across[3:] = vertical * trend.linear
    across += ["1" if level else unit_of(source[name]) for name, level in trend.terms]
    for (name, term), per in zip(form.slopes.items(), across, strict=True):
        # A writer may have to change the variable's name, so `term` says what it is.
        for each in {name, LATENT + name} & set(variables):
            variables[each].attrs |= {"units": product((bases["value"], 1), (per, -1)), "term": term}
    labels = {dim: xr.Variable(dim, _labels(along)) for dim, along in form.axes.items()}
    result = assemble(variables, data.coords_within(dims) | labels, bases["value"], bases["length"])
    result.attrs |= {
        "spartan_format": FORMAT,
        "method": keywords["method"],
        "geometry": "sphere" if form.spherical else "plane",
        "spatial_coordinates": json.dumps([str(name) for name in data.layout.coords]),
        "trend": json.dumps(["linear"] * trend.linear + list(trend.drifts)),
        "transform": form.transform or "none",
        "value_name": "" if source.name is None else str(source.name),
        "value_units": bases["data"],
    }
    if trend.factors:
        result.attrs["factor_levels"] = json.dumps(dict(trend.factors))
    for name in CARRIED:
        if keywords[name] is not None:
            result.attrs[name] = json.dumps(keywords[name], default=_recorded)
    return with_units(result, data)


def _labels(along: Any) -> np.ndarray:
    # Zarr has no standard for text of a fixed width.
    labels = np.asarray(along)
    return labels.astype(object) if labels.dtype.kind == "U" else labels


def _recorded(value: Any) -> Any:
    plain = isinstance(value, np.ndarray | np.generic) or getattr(value, "ndim", None) == 0
    return np.asarray(value).tolist() if plain else ARRAY
