"""The units and the reference system of a fit: how it records them, and how it meets data in others."""

import json
import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from spartan.core.fit.record import Form
from spartan.errors import InputError
from spartan.labelled.inputs.crs import system_of, systems_in
from spartan.labelled.inputs.frames import DEGREES, Frame
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.units import scale_between, unit_of

# These are values, which an offset moves. All else that has the values' unit is a difference of them.
_LEVELS = ("mean", "intercept", "lower_bound", "upper_bound", "warp_low", "warp_high", "period_start")
# The groups of parameters whose declared units say all about how they follow a change of unit.
_CONVERTIBLE = ("", "sphere", "trend", "box-cox", "adapt", "angles", "time")


def with_terms(fit: xr.Dataset, data: Located) -> xr.Dataset:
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
    if others := [system.name for system in systems_in(fit) if system.name in fit.coords]:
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
    level = DEGREES if form.spherical else (unit_of(fit.variables["xi"]),) * 2
    units = tuple(recorded.get(name, unit) for name, unit in zip(names, (*level, "1"), strict=False))
    kinds = ["geographic", *["rotated"] * bool(recorded)] if form.spherical else ["projected"]
    system = system_of(fit, kinds=kinds) if len(names) > 1 else None
    return Frame(bool(form.spherical), units, system, str(fit.attrs.get("vertical_positive", "")))


def in_terms_of(fit: xr.Dataset, form: Form, located: Located) -> Located:
    """Return data or a target whose sites come in the terms of a fit, or unchanged if they cannot."""
    if form.coords is None or len(form.coords) != len(located.layout.coords):
        return located
    frame, recorded = fitted_frame(fit, form), _recorded_units(fit)
    own = located.own.like(frame, located.layout.coords == form.coords)
    if not own.reaches(frame):
        return located
    if not own.differs(frame):
        # In format 1, a vertical axis was taken in whatever unit it came.
        usual = own.regular.units if recorded else own.regular.units[:2] + own.units[2:]
        units = [usual[axis] if frame.unit(axis) == "1" else frame.unit(axis) for axis in range(len(usual))]
        frame = replace(frame, units=tuple(units), system=frame.system or own.system)
    drifts = {name: recorded[name] for name in located.trend.drifts if recorded.get(name, "1") != "1"}
    return replace(located, own=own, frame=frame, drift_units=drifts)


def in_unit(
    variables: Mapping[str, xr.Variable], keywords: Mapping[str, Any], form: Form, fitted: str, unit: str
) -> tuple[dict[str, xr.Variable], dict[str, Any]] | None:
    """Return a fit's parameters and keywords for the same values in another unit, or None if they hold."""
    factor, offset = scale_between(fitted, unit, "The values of the fit and of the data")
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
    carried = dict(keywords)
    for name in "error", "period":
        if isinstance(carried.get(name), int | float):
            carried[name] *= factor
    if isinstance(ends := carried.get("bounds"), list):
        carried["bounds"] = [None if end is None else end * factor + offset for end in ends]
    return converted, carried
