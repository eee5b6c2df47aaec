"""A verb on a Dataset maps over its variables. Each result variable is named `variable_result`."""

import functools
import json
from collections.abc import Callable
from typing import Any, TypeVar, cast

import xarray as xr

from spartan.errors import InputError
from spartan.labelled.attributes import grid_mapping
from spartan.labelled.coordinates import as_names, find_layout, listing
from spartan.labelled.fits import Given, is_result_name
from spartan.labelled.slices import Reporter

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
                own = {"model": _own_fit(keywords["model"], name)} if "model" in keywords else {}
                results[name] = verb(variable, *arguments, **(keywords | own))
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
    """Return the variables that lie in space, with drifts, folds and the grid mapping as their coordinates."""
    layout = find_layout(data, keywords.get("coords"), keywords.get("dim"))
    helping = [
        *layout.coords,
        *as_names(keywords.get("trend")),
        keywords.get("folds"),
        (grid_mapping(data) or [None])[0],
    ]
    helping += [data[name].attrs.get("bounds") for name in data.coords]
    if isinstance(model := keywords.get("model"), xr.Dataset):
        first = next((str(name)[:-5] for name in model if str(name).endswith("_eta0")), "")
        helping += Given.of(_own_fit(model, first)).trend.drifts
    data = data.set_coords([name for name in helping if name in data.data_vars])
    fields = {
        str(name): variable
        for name, variable in data.data_vars.items()
        if set(layout.sample_dims) <= set(variable.dims) and variable.dtype.kind in "biuf"
    }
    if not fields:
        raise InputError(f"No numeric variable of the Dataset spans {listing(layout.sample_dims)}.")
    return fields


def _own_fit(model: Any, name: str) -> Any:
    """Return one variable's part of the fit of a Dataset. Any other model serves every variable."""
    if not isinstance(model, xr.Dataset) or "eta0" in model or "spartan_format" not in model.attrs:
        return model
    if f"{name}_eta0" not in model:
        fitted = [str(key)[:-5] for key in model if str(key).endswith("_eta0")]
        raise InputError(f"The fit has no model for {name}; it has: {listing(fitted)}.")
    plain = {key: str(key)[len(name) + 1 :] for key in model if str(key).startswith(f"{name}_")}
    plain = {key: short for key, short in plain.items() if is_result_name(short)}
    return model[list(plain)].rename(plain)
