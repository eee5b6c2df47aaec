"""The ``.spartan`` accessor of DataArrays and Datasets."""

import inspect
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, Unpack, cast

import xarray as xr

import spartan
from spartan.errors import InputError
from spartan.keywords import (
    ConstraintKeywords,
    FillKeywords,
    FitKeywords,
    KrigeKeywords,
    PredictKeywords,
    SimulateKeywords,
    ValidateKeywords,
)

if TYPE_CHECKING:
    from spartan.model import Model

Method = TypeVar("Method", bound=Callable[..., Any])


class _Verb:
    """A method that takes its keywords and its help from the verb of its name, when it is first used.

    This module loads with xarray, and the verbs bring SciPy and the kernels, so they must wait.
    """

    def __init__(self, method: Callable[..., Any]) -> None:
        self.method = method

    def __get__(self, instance: Any, owner: type) -> Any:
        from spartan.labelled.verbs.calls import warning_at_caller

        verb, own = getattr(spartan, self.method.__name__), inspect.signature(self.method)
        kept = {name: p for name, p in own.parameters.items() if p.kind is not p.VAR_KEYWORD}
        theirs = inspect.signature(verb).parameters.items()
        added = [p for name, p in theirs if p.kind is p.KEYWORD_ONLY and name not in kept]
        method: Any = warning_at_caller(self.method)
        method.__signature__ = own.replace(parameters=[*kept.values(), *added])
        # The first parameter is the accessor's own object.
        text = re.sub(r"(?m)^data : .*\n(    .*\n)+", "", inspect.getdoc(verb) or "", count=1)
        summary, _, rest = text.partition("\n\n")
        method.__doc__ = "\n\n".join(filter(None, [summary, self.method.__doc__, rest]))
        setattr(owner, self.method.__name__, method)
        return method.__get__(instance, owner)


def _verb(method: Method) -> Method:
    return cast(Method, _Verb(method))


@xr.register_dataset_accessor("spartan")
@xr.register_dataarray_accessor("spartan")
class SpartanAccessor:
    """The verbs as methods. xarray caches accessors, so this one holds nothing but its object."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    @_verb
    def grid(self, **keywords: Any) -> xr.Dataset:
        return spartan.grid(self._data, **keywords)

    @_verb
    def constraints(self, **keywords: Unpack[ConstraintKeywords]) -> xr.Dataset:
        return spartan.constraints(self._data, **keywords)

    @_verb
    def fit(self, **keywords: Unpack[FitKeywords]) -> xr.Dataset:
        return spartan.fit(self._data, **keywords)

    @_verb
    def krige(self, target: xr.DataArray | xr.Dataset, **keywords: Unpack[KrigeKeywords]) -> xr.Dataset:
        return spartan.krige(self._data, target, **keywords)

    @_verb
    def average(self, regions: Any, **keywords: Unpack[PredictKeywords]) -> xr.Dataset:
        return spartan.average(self._data, regions, **keywords)

    @_verb
    def cross_validate(self, **keywords: Unpack[ValidateKeywords]) -> xr.Dataset:
        return spartan.cross_validate(self._data, **keywords)

    @_verb
    def fill_gaps(self, **keywords: Unpack[FillKeywords]) -> xr.Dataset:
        return spartan.fill_gaps(self._data, **keywords)

    @_verb
    def simulate(
        self,
        target: xr.DataArray | xr.Dataset | None = None,
        *,
        model: "xr.Dataset | Model | None" = None,
        **keywords: Unpack[SimulateKeywords],
    ) -> xr.DataArray:
        """On a fit, draw from it. On data, draw given the data, at `target` or at their own locations."""
        own: Any = self._data
        fitted = "spartan_format" in own.attrs
        if (model if fitted else keywords.get("given")) is not None:
            taken = "model" if fitted else "given"
            raise InputError(
                f"The accessor's own object is {taken}=. Leave that out, or use spartan.simulate."
            )
        if fitted:
            return spartan.simulate(own, cast(Any, target), **keywords)
        keywords["given"] = own
        return spartan.simulate(model, own if target is None else target, **keywords)
