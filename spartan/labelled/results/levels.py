"""The variables of a map, with the quantiles and the thresholds that were asked for."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError
from spartan.labelled.engine.plan import Output, Space
from spartan.labelled.inputs.numeric import as_float

MAPS = ("prediction", "standard_error", "field_standard_error", "error_scale")


@dataclass(frozen=True)
class Levels:
    """The `quantiles` and `thresholds` keywords."""

    quantiles: Floats | None = None
    thresholds: Floats | None = None

    @classmethod
    def of(cls, quantiles: Any, thresholds: Any) -> "Levels":
        """Read the keywords."""
        levels = None if quantiles is None else np.atleast_1d(as_float(quantiles, "quantiles"))
        if levels is not None and (
            levels.ndim > 1 or not levels.size or not ((levels > 0) & (levels < 1)).all()
        ):
            raise InputError(
                f"quantiles must be levels strictly between 0 and 1, such as [0.05, 0.95], not {quantiles}."
            )
        values = None if thresholds is None else np.atleast_1d(as_float(thresholds, "thresholds"))
        if values is not None and (values.ndim > 1 or not values.size or not np.isfinite(values).all()):
            raise InputError(f"thresholds must be finite values, such as [10, 50], not {thresholds}.")
        return cls(levels, values)

    @property
    def _asked(self) -> dict[str, tuple[str, Floats]]:
        """Each further variable, with its own dimension and the labels along that."""
        both = ("quantiles", "quantile", self.quantiles), ("exceedance", "threshold", self.thresholds)
        return {name: (dim, labels) for name, dim, labels in both if labels is not None}

    def spaces(self) -> dict[str, Space]:
        """Return the dimensions that were asked for."""
        return {dim: Space({dim: len(labels)}) for dim, labels in self._asked.values()}

    def outputs(self, space: str) -> dict[str, Output]:
        """Return the results of kriging at the points of a space."""
        further = {name: Output((dim, space)) for name, (dim, _) in self._asked.items()}
        maps = dict.fromkeys(MAPS[:3], Output((space,))) | further
        return maps | {"error_scale": Output((space,)), "status": Output(dtype=np.int8)}

    def blank(self, slices: int, points: int) -> dict[str, Floats]:
        """Return those results, all missing."""
        shapes = dict.fromkeys(MAPS, ()) | {name: labels.shape for name, (_, labels) in self._asked.items()}
        return {name: np.full((slices, *shape, points), np.nan) for name, shape in shapes.items()}

    def coords(self, unit: str) -> dict[Hashable, xr.Variable]:
        """Return the labels of the dimensions, for values in this unit."""
        attrs = {
            "quantile": {"long_name": "level of the quantile", "units": "1"},
            "threshold": {"long_name": "threshold", "units": unit},
        }
        return {dim: xr.Variable(dim, labels, attrs[dim]) for dim, labels in self._asked.values()}
