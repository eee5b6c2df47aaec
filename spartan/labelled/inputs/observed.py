"""A verb's data and keywords, checked once, and ready to be the operands of any task."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import xarray as xr

from spartan.core.options import FitOptions, as_bounds
from spartan.declaring import declared, with_defaults, within
from spartan.errors import InputError, warn
from spartan.keywords import FitKeywords, LayoutKeywords
from spartan.labelled.engine.plan import Operand
from spartan.labelled.engine.slices import Reporter
from spartan.labelled.inputs.background import background_operands
from spartan.labelled.inputs.columns import by_name, column_operands
from spartan.labelled.inputs.coordinates import Labelled, as_names, listing
from spartan.labelled.inputs.domain import domain_operands
from spartan.labelled.inputs.drifts import with_drifts
from spartan.labelled.inputs.factors import hint_at_factors
from spartan.labelled.inputs.fit_units import in_units_of
from spartan.labelled.inputs.given_model import GivenModel, own_fit
from spartan.labelled.inputs.likely_mistakes import check_data
from spartan.labelled.inputs.located import Located, as_trend
from spartan.labelled.inputs.measured import (
    as_period,
    censored_by_default,
    stated_bounds,
    stated_period,
    within_bounds,
)
from spartan.labelled.inputs.outliers import Outliers
from spartan.labelled.inputs.saved_fits import ARRAY
from spartan.labelled.inputs.secondary import as_fitted, named_secondaries, secondary_operands
from spartan.labelled.inputs.units import unit_of


@dataclass(frozen=True)
class Observed:
    """Checked data, with either the model that was given for them or the options by which to fit one."""

    located: Located
    operands: Mapping[str, Operand]
    """The "values", the "sites" and any "columns", in the space "sample"; and any secondaries."""
    keywords: FitKeywords
    """Each keyword of `fit`: as given, or as a given fit carries it, or at its default."""
    model: GivenModel | FitOptions
    reporter: Reporter

    @property
    def data(self) -> xr.DataArray:
        """The data with their labels."""
        assert isinstance(self.located.source, xr.DataArray)
        return self.located.source

    @property
    def outliers(self) -> Outliers:
        """What words the warning about outliers."""
        return Outliers.of(self.located, self.keywords["outliers"])

    @property
    def pooled(self) -> dict[Hashable, int]:
        """The sizes of the dimensions whose slices share a model."""
        ensemble, pool = self.located.ensemble, as_names(self.keywords["pool"])
        if unknown := [name for name in pool if name not in ensemble]:
            raise InputError(
                f"Cannot pool over {listing(unknown)}; the ensemble dimensions are: {listing(ensemble)}."
            )
        pooled = {name: size for name, size in ensemble.items() if name in pool}
        if 0 in pooled.values():
            raise InputError(f"There are no valid values: {listing(pooled)} holds no slices to pool.")
        return pooled


def _require_instants(data: Located) -> None:
    for times in data.times:
        if (
            times.chunks is None
            and times.size
            and not np.fmax.reduce(times.data, None) > np.fmin.reduce(times.data, None)
        ):
            raise InputError(
                f"{data.time} holds a single instant, or none, which says nothing of time. Leave out time=."
            )


def observe(data: Labelled, model: Any, keywords: Mapping[str, Any], target: Any = None) -> Observed:
    """Check data, with their model if there is one, and those of a verb's keywords that `fit` takes.

    Drifts that the data lack are sampled from a gridded `target`.
    """
    asked = within(FitKeywords, keywords)
    coords, dim = asked.get("coords"), asked.get("dim")
    found: GivenModel | FitOptions
    if model is None:
        trend = as_trend(asked.get("trend"))
        data = with_drifts(data, target, trend, coords, dim)
        located = Located.data(data, coords, dim, trend).in_time(asked.get("time"))
        _require_instants(located)
        if asked.get("method") == "constraints":
            located.require_level('method="constraints"')
        assert isinstance(located.source, xr.DataArray)
        wish = asked.get("period", "auto")
        period = as_period(wish, stated_period(located.source) if isinstance(wish, str) else None)
        others = named_secondaries(asked.get("secondary"), located)
        units = {name: unit_of(array) for name, array in others.items()}
        found = FitOptions.of(
            {
                **with_defaults(FitKeywords, asked),
                "period": period,
                "secondary": tuple(others),
                "stated_bounds": stated_bounds(located.source),
            },
            located.trend,
            located.geometry.dim,
        )
        for names, reason in found.idle(asked, located.geometry.dim):
            warn(f"{listing(names)} {'have' if names[1:] else 'has'} no effect on the model {reason}.")
    else:
        shared = declared(LayoutKeywords)
        if late := [k for k in asked if not (k in shared or declared(FitKeywords)[k].with_model)]:
            raise InputError(
                f"{listing(sorted(late))} would only apply to a fit, but a model was given. Leave one out."
            )
        found = GivenModel.of(
            own_fit(model, getattr(data, "name", None)), asked.get("trend"), asked.get("transform")
        )
        if found.trend.drifts:
            named = found.coords_in(data) if coords is None else coords
            data = with_drifts(data, target, found.trend, named, dim)
        located = in_units_of(found.fit, found.form, found.locate(data, coords, dim))
        located = found.in_time(located, asked.get("time"))
        # Kriging estimates the trend anew, so the levels are those of these data.
        found = replace(found, form=replace(found.form, trend=located.trend))
        found.require_match(located)
        found = found.in_unit_of(cast(xr.DataArray, located.source))
        units = found.keywords.get("secondary") or {}
        if list(units) != list(found.form.axes.get("secondary", ())):
            raise InputError("The fit has lost some of its secondaries. Pass it whole, or fit again.")
        others = as_fitted(named_secondaries(asked.pop("secondary", None), located), units)
        found, period = found.told(asked)
        if (
            not found.fit
            and "period" not in asked
            and (turn := stated_period(cast(xr.DataArray, located.source)))
        ):
            warn(
                f"The data are directions, but a Model takes them along a line. Give period={turn:g}, or "
                "period=None."
            )
        asked |= {name: value for name, value in found.keywords.items() if asked.get(name) is None}
    assert isinstance(data, xr.DataArray)
    if model is None or asked.get("trend") is not None:
        hint_at_factors(located.trend, located.source)
    whole = with_defaults(FitKeywords, by_name(data, asked | {"period": period, "secondary": units or None}))
    columns, bounds = censored_by_default(data, whole), as_bounds(whole["bounds"])
    operands = located.operands() | column_operands(located, columns)
    if isinstance(bounds, tuple):
        operands["values"] = Operand([within_bounds(operands["values"].variables[0], bounds)], "sample")
    transform = found.transform
    clashes = {"bounds": isinstance(bounds, tuple), "censored": columns["censored"] is not None}
    clashes |= {"transform": bool(transform), "thresholds": keywords.get("thresholds") is not None}
    if period and (names := [name for name, clash in clashes.items() if clash]):
        raise InputError(
            f"Angles have no order, so {listing(names)} cannot apply to values of period {period:g}. "
            "If they are not angles, pass period=None."
        )
    check_data(located)
    if whole["domain"] is not None:
        # First, so that other layers are read where the domain has put the data.
        operands, whole["domain"] = domain_operands(located, whole["domain"]) | operands, ARRAY
    operands |= secondary_operands(located, others, units, coords)
    operands |= background_operands(whole, located, found.fit if isinstance(found, GivenModel) else None)
    return Observed(located, operands, whole, found, Reporter.of_call(not located.ensemble))
