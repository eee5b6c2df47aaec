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
from spartan.labelled.inputs.coordinates import bounds_of, find_layout, listing
from spartan.labelled.inputs.crs import system_of, systems_in
from spartan.labelled.inputs.given_model import GivenModel, fitted_variables, own_fit
from spartan.labelled.inputs.located import as_trend
from spartan.labelled.inputs.units import without_quantities
from spartan.labelled.results.placing import with_bounds

Verb = TypeVar("Verb", bound=Callable[..., xr.Dataset])


def over_variables(verb: Verb) -> Verb:
    """Let a verb on a DataArray take a Dataset too."""

    @functools.wraps(verb)
    def mapped(data: Any, *arguments: Any, **keywords: Any) -> xr.Dataset:
        if not isinstance(data, xr.Dataset):
            return verb(data, *arguments, **keywords)
        data, results = without_quantities(data), {}
        with Reporter.one_call():
            for name, variable in _fields(data, keywords).items():
                try:
                    results[name] = verb(variable, *arguments, **keywords)
                except Hopeless as error:
                    raise InputError(f"{name}: {error} Leave it out, as with .drop_vars({name!r}).") from None
        _require_distinct(results)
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
        return merged if "spartan_format" in merged.attrs else with_bounds(merged, data)

    return cast(Verb, mapped)


def _require_distinct(results: dict[str, xr.Dataset]) -> None:
    """Refuse variables whose results would take each other's names, or that of a coordinate."""
    owners = {key: f"the coordinate {key}" for result in results.values() for key in result.coords}
    for name, result in results.items():
        for key in result.data_vars:
            if (joined := f"{name}_{key}") in owners:
                raise InputError(
                    f"Both {owners[joined]} and the {key} of {name} would be called {joined}. "
                    f'Rename one, as with .rename({{"{name}": "{name}2"}}), or map them one at a time.'
                )
            owners[joined] = f"the {key} of {name}"


def _fields(data: xr.Dataset, keywords: dict[str, Any]) -> dict[str, xr.DataArray]:
    """Return the variables that lie in space, with drifts, folds and the grid mapping as coordinates."""
    coords, model = keywords.get("coords"), keywords.get("model")
    helping = [*as_trend(keywords.get("trend")).drifts, keywords.get("folds")]
    helping += [s.name for s in systems_in(data) if s.name in data.variables and not data[s.name].ndim]
    helping += [bounds_of(variable) for variable in data.variables.values()]
    if isinstance(model, xr.Dataset):
        given = GivenModel.of(own_fit(model, next(iter(fitted_variables(model)), None)))
        coords = given.coords_in(data) if coords is None else coords
        helping += [*given.trend.drifts, *column_names(given.keywords)]
    layout = find_layout(data, coords, keywords.get("dim"))
    helping += [*layout.coords, *column_names(keywords)]
    # A mask that is one of the Dataset's own variables is no field to map.
    helping += [
        n for n, v in data.variables.items() if v is getattr(keywords.get("domain"), "variable", None)
    ]
    data = data.set_coords([name for name in helping if isinstance(name, str) and name in data.data_vars])
    fields = {
        str(name): variable
        for name, variable in data.data_vars.items()
        if set(layout.sample_dims) <= set(variable.dims) and variable.dtype.kind in "biuf"
    }
    if not fields:
        raise InputError(f"No numeric variable of the Dataset spans {listing(layout.sample_dims)}.")
    # A variable leaves the Dataset's attributes behind, and a system may be held there.
    if system := system_of(data):
        mapping = {system.name: system.variable}
        fields = {name: v if system_of(v) else v.assign_coords(mapping) for name, v in fields.items()}
    return fields
