"""The keyword `secondary`: other variables, at locations of their own, as further operands."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.model.parameters import DECLARED
from spartan.core.space.trend import Trend
from spartan.errors import InputError, warn
from spartan.labelled.engine.plan import Operand
from spartan.labelled.inputs.coordinates import Names, find_layout, listing, usable_names
from spartan.labelled.inputs.crs import systems_in
from spartan.labelled.inputs.given_model import own_fit
from spartan.labelled.inputs.likely_mistakes import check_target
from spartan.labelled.inputs.located import Located, require_same_labels
from spartan.labelled.inputs.numeric import checked_variable
from spartan.labelled.inputs.targets import target_of
from spartan.labelled.inputs.units import rescaled, scale_between, unit_of, without_quantities

MOST = 8


def named_secondaries(wish: Any, data: Located) -> dict[str, xr.DataArray]:
    """Read the keyword. Each variable gets a name that no other has."""
    found: dict[str, xr.DataArray] = {}
    for item in () if wish is None else wish if isinstance(wish, list | tuple) else [wish]:
        if not isinstance(item, xr.DataArray | xr.Dataset):
            raise InputError(
                f"secondary must be a DataArray, a list of them or a Dataset, not {type(item).__name__}. "
                "Make one with spartan.points(...) or spartan.read(...)."
            )
        item = without_quantities(item)
        for array in _variables(item, data) if isinstance(item, xr.Dataset) else [item]:
            name = f"secondary_{len(found) + 1}" if array.name is None else str(array.name)
            while name in found:
                name += f"_{len(found) + 1}"
            found[name] = array
    if len(found) > MOST:
        raise InputError(f"secondary has {len(found)} variables, past the limit of {MOST}: {listing(found)}.")
    return found


def _variables(dataset: xr.Dataset, data: Located) -> list[xr.DataArray]:
    """Return the numeric variables that lie in space."""
    alike = set(data.layout.coords) <= set(usable_names(dataset))
    layout = find_layout(dataset, data.layout.coords if alike else None, what="the secondary Dataset")
    mappings = [system.name for system in systems_in(dataset)]
    bounds = [array.attrs.get("bounds") for array in dataset.coords.values()]
    dataset = dataset.set_coords([n for n in (*layout.coords, *mappings, *bounds) if n in dataset.data_vars])
    spanning = (array for array in dataset.values() if set(layout.sample_dims) <= set(array.dims))
    if not (found := [array for array in spanning if array.dtype.kind in "biuf"]):
        raise InputError(f"No numeric variable of the secondary Dataset spans {listing(layout.sample_dims)}.")
    return found


def as_fitted(given: dict[str, xr.DataArray], fitted: Mapping[str, str] | None) -> dict[str, xr.DataArray]:
    """Return the secondaries in the order of a fit that had these names and units."""
    if given and not fitted:
        raise InputError(
            "The model was not fitted with secondary=, so it does not say how the variables are related. "
            "Fit with secondary=, or leave the model out."
        )
    if set(given) != set(fitted or ()):
        raise InputError(
            f"The fit was made with the secondary {listing(fitted or ())}, which it does not hold"
            f"{f', but {listing(given)} was given' if given else ''}. Pass the same secondary= again."
        )
    return {name: given[name] for name in fitted or ()}


def secondary_operands(
    data: Located, given: Mapping[str, xr.DataArray], units: Mapping[str, str], coords: Names
) -> dict[str, Operand]:
    """Return each secondary's coordinates in the data's frame, any times, and its values in these units."""
    operands = {}
    for name, array in given.items():
        label = f"the secondary {name}"
        try:
            # One that has no times is constant in time.
            time = data.time if data.time in array.coords else None
            located = target_of(replace(data, trend=Trend(), time=time), array, coords)
        except InputError as error:
            reworded = str(error).replace("The target", f"The secondary {name}").replace("the target", label)
            raise InputError(reworded) from None
        check_target(data, located, name)
        shared = [dim for dim in array.dims if dim in data.ensemble]
        require_same_labels(array, data.source, shared, (label, "the data"))
        spare = [dim for dim in array.dims if dim not in (*located.layout.sample_dims, *shared)]
        if extra := [dim for dim in spare if array.sizes[dim] != 1]:
            raise InputError(
                f"The secondary {name} varies along {listing(extra)}, which the data do not. Select one "
                f"slice, or pass each as a variable with .to_dataset({extra[0]!r})."
            )
        scale = scale_between(unit_of(array), units[name], f"The values of {label}")
        values = rescaled(checked_variable(array.squeeze(spare), label), scale)
        if _is_data(array, data):
            warn(f"The secondary {name} is the data themselves, and was left out.")
            values = xr.Variable((), np.nan)
        space = f"secondary {name}"
        operands[space] = Operand([*located.places, *located.times, values], space, extent=located.space())
    return operands


def _is_data(array: xr.DataArray, data: Located) -> bool:
    """Say whether a secondary would give away each value that cross-validation leaves out."""
    source = data.source
    assert isinstance(source, xr.DataArray)
    if array.chunks is not None or source.chunks is not None:
        return getattr(array.data, "name", 0) == getattr(source.data, "name", 1)
    return array.variable.equals(source.variable)


def without_secondaries(model: Any, name: Hashable) -> Any:
    """Return the part of a model that describes the variable of this name by itself."""
    if not isinstance(model := own_fit(model, name), xr.Dataset) or "secondary" not in model.attrs:
        return model
    model = model.drop_vars([p.name for p in DECLARED.values() if p.group == "secondary"], errors="ignore")
    model.attrs = {key: value for key, value in model.attrs.items() if key != "secondary"}
    return model
