"""Spartan spatial random fields for xarray.

Names load on first use, so that the command's help does not wait for NumPy and xarray.
"""

import importlib
from typing import TYPE_CHECKING, Any

import wrapt

from spartan.errors import InputError, SpartanWarning

if TYPE_CHECKING:
    from spartan import datasets as datasets
    from spartan import plot as plot
    from spartan.interop.regressor import SpartanRegressor as SpartanRegressor
    from spartan.io import from_frame, read
    from spartan.labelled.verbs.average import average
    from spartan.labelled.verbs.constraints import constraints
    from spartan.labelled.verbs.cross_validate import cross_validate
    from spartan.labelled.verbs.fill_gaps import fill_gaps
    from spartan.labelled.verbs.fit import fit
    from spartan.labelled.verbs.grid import grid
    from spartan.labelled.verbs.krige import krige
    from spartan.labelled.verbs.points import points
    from spartan.labelled.verbs.simulate import simulate
    from spartan.model import Model

__version__ = "0.3.0"
__all__ = [
    "InputError",
    "Model",
    "SpartanWarning",
    "average",
    "constraints",
    "cross_validate",
    "fill_gaps",
    "fit",
    "from_frame",
    "grid",
    "krige",
    "points",
    "read",
    "simulate",
]

_HOMES = {
    "Model": "model",
    "SpartanRegressor": "interop.regressor",
    "average": "labelled.verbs.average",
    "constraints": "labelled.verbs.constraints",
    "cross_validate": "labelled.verbs.cross_validate",
    "fill_gaps": "labelled.verbs.fill_gaps",
    "fit": "labelled.verbs.fit",
    "from_frame": "io",
    "grid": "labelled.verbs.grid",
    "krige": "labelled.verbs.krige",
    "points": "labelled.verbs.points",
    "read": "io",
    "simulate": "labelled.verbs.simulate",
}
_MODULES = ("datasets", "experiments", "io", "plot")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"spartan.{_HOMES[name]}"), name)
    if name in _MODULES:
        return importlib.import_module(f"spartan.{name}")
    raise AttributeError(f"module 'spartan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_MODULES, "__version__"})


# The accessor appears as soon as xarray is loaded, whichever of the two is imported first.
wrapt.register_post_import_hook(lambda _: importlib.import_module("spartan.labelled.accessor"), "xarray")
