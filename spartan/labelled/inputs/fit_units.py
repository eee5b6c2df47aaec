"""The units and the reference system of a fit: how it records them, and how it meets data in others."""

import json
import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.fit.saved import Form
from spartan.errors import InputError, warn
from spartan.labelled.inputs.cf_decoding import unpacked
from spartan.labelled.inputs.coordinates import role_of
from spartan.labelled.inputs.crs import holding_coordinates, systems_in
from spartan.labelled.inputs.frames import DEGREES, Frame
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.units import scale_between, unit_of

# These are values, which an offset moves. All else that has the values' unit is a difference of them.
_LEVELS = ("mean", "intercept", "lower_bound", "upper_bound", "warp_low", "warp_high", "period_start")
# The groups of parameters whose declared units say all about how they follow a change of unit.
_CONVERTIBLE = ("", "sphere", "trend", "box-cox", "adapt", "angles", "time", "background", "varying slope")


def with_units(fit: xr.Dataset, data: Located) -> xr.Dataset:
    """Record in a fit what the numbers of its coordinates and drifts meant."""
    frame = data.frame
    units = {name: frame.unit(axis) for axis, name in enumerate(data.layout.coords)}
    units |= {name: data.drift_unit(name) for name in data.trend.drifts}
    fit.attrs["coordinate_units"] = json.dumps({str(name): unit for name, unit in units.items()})
    if data.time:
        fit.attrs["time_clock"] = data.clock
    if frame.positive:
        fit.attrs["vertical_positive"] = frame.positive
    # The data may hold a system for other axes than those that were fitted.
    if others := holding_coordinates(fit):
        fit = fit.drop_vars(others)
    if frame.system:
        fit = fit.assign_coords({frame.system.name: frame.system.variable})
    return fit


def _recorded_units(fit: xr.Dataset) -> dict[str, str]:
    try:
        return {name: str(unit) for name, unit in json.loads(fit.attrs.get("coordinate_units", "{}")).items()}
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"The fit's attributes are damaged ({error!r}). Fit again.") from error


def value_unit(fit: xr.Dataset, name: Hashable) -> str:
    """Return the unit of one variable's values, out of the fit of a Dataset."""
    try:
        return str(json.loads(fit.attrs["value_units"])[str(name)])
    except (KeyError, TypeError, ValueError):
        return "1"


def fitted_frame(fit: xr.Dataset, form: Form) -> Frame:
    """Return the frame in which a fit was made. Format 1 states only the unit of its lengths."""
    recorded, names = _recorded_units(fit), form.coords or ()
    length = unit_of(fit.variables["xi"])
    # In format 1, any axis but x and y was taken in whatever unit it came.
    level = DEGREES if form.spherical else (length, length if role_of(names[:2][-1], {}) == "y" else "1")
    units = tuple(recorded.get(name, unit) for name, unit in zip(names, (*level, "1"), strict=False))
    kinds = ["geographic", *["rotated"] * bool(recorded)] if form.spherical else ["projected"]
    # None of a fit's variables names its grid mapping.
    system = next((one for one in systems_in(fit, ()) if one.kind in kinds and len(names) > 1), None)
    return Frame(bool(form.spherical), units, system, str(fit.attrs.get("vertical_positive", "")))


def in_units_of(fit: xr.Dataset, form: Form, located: Located) -> Located:
    """Return data or a target whose sites come in the terms of a fit, or unchanged if they cannot."""
    if form.coords is None or len(form.coords) != len(located.layout.coords):
        return located
    frame, recorded = fitted_frame(fit, form), _recorded_units(fit)
    own = located.own.like(frame, located.layout.coords == form.coords)
    if not own.reaches(frame):
        return located
    if not own.differs(frame):
        usual = own.regular.units if recorded else own.units
        units = [usual[axis] if frame.unit(axis) == "1" else frame.unit(axis) for axis in range(len(usual))]
        frame = replace(frame, units=tuple(units), system=frame.system or own.system)
    drifts = {name: recorded[name] for name in located.trend.drifts if recorded.get(name, "1") != "1"}
    return replace(located, own=own, frame=frame, drift_units=drifts)


def in_unit(
    variables: Mapping[str, xr.Variable],
    keywords: Mapping[str, Any],
    form: Form,
    fitted: str,
    data: xr.DataArray,
) -> tuple[dict[str, xr.Variable], dict[str, Any]] | None:
    """Return a fit's parameters and keywords for the same values in another unit, or None if they hold."""
    unit = unit_of(data)
    factor, offset = scale_between(fitted, unit, "The values of the fit and of the data")
    if {fitted, unit} in ({"1", "%"}, {"1", "percent"}):
        warn(
            f"The fit is of values in {fitted}, and the data are in {unit}. If 1 is a fraction, convert one."
        )
    if (factor, offset) == (1, 0):
        return None
    if (form.transform and offset) or any(p.used and p.group not in _CONVERTIBLE for p in form.parameters):
        raise InputError(
            f"The fit is of values in {fitted}, but the data are in {unit}, and it does not carry over. "
            "Convert the data, or fit again."
        )
    converted = dict(variables)
    for p in form.parameters:
        # A transformed field has no unit: Box and Cox's divisor takes the factor, and a logarithm shifts.
        power = p.units.get("data", 0) + (0 if form.transform else p.units.get("value", 0))
        shift = offset if power else math.log(factor) * (form.transform == "log")
        if p.name in variables and (power or p.name in _LEVELS):
            variable = variables[p.name]
            converted[p.name] = variable.copy(
                data=variable.data * factor**power + shift * (p.name in _LEVELS)
            )
    for name in ("latent_mean", "latent_intercept") if offset else ():
        if name in converted:
            # A warp counts from a value of its own, so only a field with none moves with the offset.
            converted[name] = converted[name] + offset * variables["warp_power"].isnull()
    carried = dict(keywords)
    for name in "error", "period":
        if isinstance(carried.get(name), int | float):
            carried[name] *= factor
    for name, extreme in ("lower_bound", np.fmin), ("upper_bound", np.fmax):
        if name in converted and data.chunks is None and data.size:
            # Values that lay on a bound must still do so, however their own conversion was rounded.
            end, bound = float(extreme.reduce(unpacked(data).values, axis=None)), converted[name]
            converted[name] = bound.where(~(abs(bound - end) <= 1e-6 * abs(end)), end)
    if isinstance(ends := carried.get("bounds"), list):
        carried["bounds"] = [None if end is None else end * factor + offset for end in ends]
    return converted, carried
