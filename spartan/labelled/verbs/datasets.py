"""A verb on a Dataset maps over its variables. Each result variable is named `variable_result`."""

import functools
import json
from collections.abc import Callable
from typing import Any, TypeVar, cast

import xarray as xr

from spartan.core.status import Hopeless
from spartan.errors import InputError
from spartan.labelled.engine.slices import Reporter
from spartan.labelled.inputs.columns import column_names
from spartan.labelled.inputs.coordinates import as_names, find_layout, listing
from spartan.labelled.inputs.supplied import Supplied, fitted_variables, own_fit
from spartan.labelled.results.attributes import grid_mapping

Verb = TypeVar("Verb", bound=Callable[..., xr.Dataset])


def over_variables(verb: Verb) -> Verb:
    """Let a verb on a DataArray take a Dataset too."""

    @functools.wraps(verb)
    def mapped(data: Any, *arguments: Any, **keywords: Any) -> xr.Dataset:
        if not isinstance(data, xr.Dataset):
            return verb(data, *arguments, **keywords)
        results = {}
        with Reporter.one_call():
            for name, variable in _fields(data, keywords).items():
                try:
                    results[name] = verb(variable, *arguments, **keywords)
                except Hopeless as error:
                    raise InputError(f"{name}: {error} Leave it out, as with .drop_vars({name!r}).") from None
        renamed = [
            result.rename({key: f"{name}_{key}" for key in result.data_vars})
            for name, result in results.items()
        ]
        merged = xr.merge(renamed, compat="override", join="exact", combine_attrs="override")
        if "spartan_format" in merged.attrs:
            del merged.attrs["value_name"]
            merged.attrs["value_units"] = json.dumps(
                {name: r.attrs["value_units"] for name, r in results.items()}
            )
        return merged

    return cast(Verb, mapped)


def _fields(data: xr.Dataset, keywords: dict[str, Any]) -> dict[str, xr.DataArray]:
    """Return the variables that lie in space, with drifts, folds and the grid mapping as coordinates."""
    coords, model = keywords.get("coords"), keywords.get("model")
    helping = [*as_names(keywords.get("trend")), keywords.get("folds"), (grid_mapping(data) or [None])[0]]
    helping += [data[name].attrs.get("bounds") for name in data.coords]
    if isinstance(model, xr.Dataset):
        given = Supplied.of(own_fit(model, next(iter(fitted_variables(model)), None)))
        coords = given.coords_in(data) if coords is None else coords
        helping += [*given.trend.drifts, *column_names(given.keywords)]
    layout = find_layout(data, coords, keywords.get("dim"))
    helping += [*layout.coords, *column_names(keywords)]
    data = data.set_coords([name for name in helping if isinstance(name, str) and name in data.data_vars])
    fields = {
        str(name): variable
        for name, variable in data.data_vars.items()
        if set(layout.sample_dims) <= set(variable.dims) and variable.dtype.kind in "biuf"
    }
    if not fields:
        raise InputError(f"No numeric variable of the Dataset spans {listing(layout.sample_dims)}.")
    return fields
