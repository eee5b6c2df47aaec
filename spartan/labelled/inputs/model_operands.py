"""A model's way into a task: its variables as operands, and those as each slice's field."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.fit.saved import Form, field_of
from spartan.core.model.parameters import DECLARED, LATENT, Parameter
from spartan.core.predict.field import Field
from spartan.core.status import Verdict
from spartan.labelled.engine.plan import Operand, Part, Space


def own_spaces(form: Form) -> dict[str, Space]:
    """Return the space of each parameter that has dimensions of its own."""
    return {
        space_name(p): Space(dict(zip(p.dims, form.shape(p), strict=True))) for p in form.parameters if p.dims
    }


def space_name(parameter: Parameter) -> str:
    """Return the name of the space, and of the operand, of a parameter that has dimensions of its own."""
    return f"model {parameter.name}"


@dataclass(frozen=True)
class Decoder:
    """Turns a model's operands into fields, inside a task."""

    form: Form
    arrays: tuple[Parameter, ...]
    defaults: Mapping[str, Any]

    @classmethod
    def of(cls, form: Form, outliers: str = "keep", bounds_given: bool = False) -> "Decoder":
        """Return the decoder for fits of this form."""
        arrays = tuple(p for p in form.parameters if p.dims and p.used)
        defaults = {p.name: p.default for p in DECLARED.values() if p.used}
        return cls(form, arrays, {**defaults, "outliers": outliers, "bounds_given": bounds_given})

    def operands(self, variables: Mapping[str, xr.Variable]) -> dict[str, Operand]:
        """Return the numbers side by side, and each array in a space of its own."""
        names = tuple(p.name for p in self.form.parameters if p.used and not p.dims and p.name in variables)
        found = {"model": Operand([variables[name] for name in names], None, names)}
        for p in self.arrays:
            values = variables.get(p.name, xr.Variable((), p.default))
            found[space_name(p)] = Operand([values], space_name(p))
        return found

    def field(self, parts: Mapping[str, Part], member: int) -> tuple[Field, Verdict]:
        """Return a slice's field, with the status of its fit but no new warning."""
        numbers = parts["model"]
        named = {**self.defaults, **dict(zip(numbers.names, numbers[member][:, 0].tolist(), strict=True))}
        for p in self.arrays:
            named[p.name] = parts[space_name(p)][member].reshape(self.form.shape(p))
        return field_of(named, self.form)

    def labels(self, parts: Mapping[str, Part]) -> np.ndarray:
        """Return a label for each slice that is the same where all but the fitted trend is."""
        numbers = parts["model"]
        if self.form.transform and "columns" in parts:
            # On the transformed scale, a value's own error depends on the value.
            return np.arange(len(numbers.rows))
        if len(numbers.table) <= 1 and not self.arrays:
            return numbers.rows
        # Kriging estimates the trend anew.
        trend = {"mean", "intercept", *self.form.slopes}
        tables = [
            numbers.table[numbers.rows][
                :, [name.removeprefix(LATENT) not in trend for name in numbers.names], 0
            ]
        ]
        tables += [part.table[part.rows, 0] for part in (parts[space_name(p)] for p in self.arrays)]
        seen: dict[bytes, int] = {}
        return np.array([seen.setdefault(row.tobytes(), len(seen)) for row in np.hstack(tables)], np.intp)
