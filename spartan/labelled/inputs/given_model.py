"""The model that a verb is given: read from a fit or a `Model`, and checked against the data."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.fit.saved import Form, field_of, model_values
from spartan.core.model.parameters import DECLARED, LATENT
from spartan.core.model.spectrum import Spectrum
from spartan.core.options import OUTLIERS, as_bounds
from spartan.core.predict.field import Field
from spartan.core.space.trend import Trend
from spartan.errors import InputError, require_choice
from spartan.labelled.engine.plan import Operand, Space
from spartan.labelled.inputs.coordinates import Labelled, Names, find_layout, listing, usable_names
from spartan.labelled.inputs.fit_units import in_unit, value_unit
from spartan.labelled.inputs.located import Located, as_trend, require_same_labels
from spartan.labelled.inputs.measured import as_period
from spartan.labelled.inputs.model_operands import Decoder, own_spaces
from spartan.labelled.inputs.saved_fits import open_fit
from spartan.labelled.inputs.times import DATES, require_same_clock

_NO_FIT = xr.Dataset()


@dataclass(frozen=True)
class GivenModel:
    """A model as a verb has it: from a fit Dataset, from a `Model`, or fitted within the same call."""

    form: Form
    variables: Mapping[str, xr.Variable]
    keywords: Mapping[str, Any] = field(default_factory=dict)
    """The keywords that the fit carries."""
    fit: xr.Dataset = field(default_factory=lambda: _NO_FIT)
    """The Dataset that was given, for its labels and attributes. Empty if there was none."""
    outliers: str = "keep"
    """What a prediction does about outliers. Those of which a fit has warned need no second look."""

    @classmethod
    def of(cls, model: Any, trend: Names = None, transform: str | None = None) -> "GivenModel":
        """Read a model. A `trend` replaces a fit's own."""
        if isinstance(model, Spectrum):
            require_choice("With a Model, which holds no Box-Cox power, transform", transform, (None, "log"))
            known = {
                name: xr.Variable((), np.array(v, float), fastpath=True)
                for name, v in model_values(model).items()
            }
            return cls(Form(model.dim, as_trend(trend), transform, groups=("sphere",)), known)
        if not isinstance(model, xr.Dataset) or "spartan_format" not in model.attrs:
            kind = (
                "a Dataset with no spartan_format attribute"
                if isinstance(model, xr.Dataset)
                else type(model).__name__
            )
            raise InputError(f"model must be a spartan.Model or the result of spartan.fit, not {kind}.")
        if several := fitted_variables(model):
            raise InputError(
                f"The fit has a model for each of {listing(several)}. Fit the one variable that you mean."
            )
        form, variables, keywords = open_fit(model)
        if transform not in (None, form.transform):
            raise InputError(
                f"The fit has transform={form.transform!r}, not {transform!r}. Fit again to change it."
            )
        return cls(form if trend is None else form.with_trend(as_trend(trend)), variables, keywords, model)

    def told(self, asked: Mapping[str, Any]) -> tuple["GivenModel", float | None]:
        """Return this with the `bounds`, `period` and `outliers` given beside it, and the period that holds.

        A fit that recorded its own bounds and period was made for those, and takes no others.
        """
        policy = asked.get("outliers", "drop" if self.keywords.get("outliers") == "drop" else "keep")
        require_choice("outliers", policy, OUTLIERS)
        own = self.keywords.get("period")
        bounds, period = as_bounds(asked.get("bounds", "auto")), as_period(asked.get("period", "auto"), own)
        if "lower_bound" in self.variables:
            carried = as_bounds(self.keywords.get("bounds"))
            for name, changed in ("bounds", bounds not in ("auto", carried)), ("period", period != own):
                if changed:
                    raise InputError(
                        f"The fit was not made with {name}={asked[name]!r}. Fit again to change it."
                    )
            return replace(self, outliers=policy), own
        added = {}
        if isinstance(bounds, tuple):
            added = dict(zip(("lower_bound", "upper_bound"), bounds, strict=True))
        if period:
            added["period"] = period
        variables = {**self.variables, **{name: xr.Variable((), value) for name, value in added.items()}}
        form = replace(self.form, groups=(*self.form.groups, *["angles"] * bool(period)))
        keywords = {**self.keywords, "bounds": bounds}
        return replace(self, form=form, variables=variables, keywords=keywords, outliers=policy), period

    @property
    def dim(self) -> int:
        """The dimension of space."""
        return self.form.dim

    @property
    def trend(self) -> Trend:
        """What the mean depends on."""
        return self.form.trend

    @property
    def transform(self) -> str | None:
        """The name of the transform."""
        return self.form.transform

    @property
    def coords(self) -> tuple[str, ...] | None:
        """The spatial coordinates that were fitted. A `Model` has none."""
        return self.form.coords

    @property
    def spherical(self) -> bool | None:
        """Whether the fit was on the sphere. A `Model` does not say."""
        return self.form.spherical

    @property
    def ensemble(self) -> dict[Hashable, int]:
        """The sizes of the fit's own ensemble dimensions."""
        spans = (pair for v in self.variables.values() for pair in zip(v.dims, v.shape, strict=True))
        return {dim: size for dim, size in spans if dim not in self.form.axes}

    @property
    def decoder(self) -> Decoder:
        """What a task needs to read the operands."""
        return Decoder.of(self.form, self.outliers, isinstance(as_bounds(self.keywords.get("bounds")), tuple))

    def operands(self) -> dict[str, Operand]:
        """Return the model as operands of a task."""
        return self.decoder.operands(self.variables)

    def spaces(self) -> dict[str, Space]:
        """Return the spaces in which those lie."""
        return own_spaces(self.form)

    def only_field(self) -> Field:
        """Return the field of a model that has one slice."""
        wanted = {p.name: p for p in self.form.parameters if p.used and p.name in self.variables}
        named: dict[str, Any] = dict(self.decoder.defaults)
        # Together, so that a lazy fit runs once.
        for name, array in xr.Dataset({name: self.variables[name] for name in wanted}).compute().items():
            p = wanted[str(name)]
            values = array.transpose(..., *p.dims, missing_dims="ignore").values.astype(float)
            named[p.name] = values.reshape(self.form.shape(p)) if p.dims else values.item()
        return field_of(named, self.form)[0]

    def require_trend(self) -> None:
        """Refuse a fit that has lost a coefficient of its trend."""
        slopes = self.form.slopes
        if slopes and (missing := [name for name in ("intercept", *slopes) if name not in self.variables]):
            raise InputError(f"The fit lacks {listing(missing)}, which its trend needs. Pass it whole.")

    def locate(self, data: Labelled, coords: Names, dim: Names) -> Located:
        """Find the layout of data for this model. Unless `coords` are named, the fit's own are preferred."""
        if coords is None and self.coords:
            with suppress(InputError):
                if (found := Located.data(data, None, dim, self.trend)).layout.coords == self.coords:
                    return found
            coords = self.coords_in(data)
        return Located.data(data, coords, dim, self.trend)

    def in_time(self, located: Located, name: str | None) -> Located:
        """Return data or a target with the time that this model needs, which `name` may say where to find."""
        if "time" not in self.form.groups:
            if name is not None:
                raise InputError("The model has no terms of time, so time= cannot apply. Fit with time=.")
            return located
        located = located.in_time(name or self.keywords.get("time", "time"))
        require_same_clock(located.clock, self.fit.attrs.get("time_clock", DATES), (located.what, "the fit"))
        return located

    def coords_in(self, data: Any) -> Names:
        """Return the fit's own coordinates if the data have them, and plainly have no further ones."""
        if (
            not self.coords
            or not isinstance(data, Labelled)
            or not set(self.coords) <= set(usable_names(data))
        ):
            return None
        try:
            found = set(find_layout(data).coords)
        except InputError:
            return self.coords
        bare = any(name in data.dims and name not in data.coords for name in self.coords)
        return None if bare or found > set(self.coords) else self.coords

    def require_geometry(self, other: Located) -> None:
        """Refuse data or a target of another dimension or geometry."""
        layout, place = other.layout, {True: " on the sphere", False: " in the plane", None: ""}
        if self.dim != len(layout.coords) or self.spherical not in (None, other.frame.spherical):
            raise InputError(
                f"The model has dim={self.dim}{place[self.spherical]}"
                f"{f' ({listing(self.coords)})' if self.coords else ''}, but {other.what} has "
                f"{len(layout.coords)} spatial coordinates{place[layout.spherical]} "
                f"({listing(layout.coords)})."
            )
        if self.coords != layout.coords and set(self.coords or ()) == set(layout.coords):
            raise InputError(
                f"The model's axes are ({listing(self.coords)}), but those of {other.what} are "
                f"({listing(layout.coords)}). Name them in the same order, or leave coords out."
            )

    def in_unit_of(self, data: xr.DataArray) -> "GivenModel":
        """Return this as a model of values in the unit of these data."""
        fitted = str(self.fit.attrs.get("value_units", "1"))
        converted = in_unit(self.variables, self.keywords, self.form, fitted, data)
        return replace(self, variables=converted[0], keywords=converted[1]) if converted else self

    def require_match(self, data: Located) -> None:
        """Refuse data that this model does not describe."""
        self.require_geometry(data)
        if set(self.ensemble) - set(data.ensemble):
            raise InputError(
                f"The model has the ensemble dimensions ({listing(self.ensemble)}), but the data have "
                f"({listing(data.ensemble)}). Select the model's slice with .sel or .isel."
            )
        require_same_labels(self.fit, data.source, self.ensemble, ("the model", "the data"))


def fitted_variables(model: Any) -> list[str]:
    """Return the variables for which the fit of a Dataset has a model. Any other model has none."""
    if not isinstance(model, xr.Dataset) or "eta0" in model or "spartan_format" not in model.attrs:
        return []
    names = [str(name).removesuffix("_eta0") for name in model if str(name).endswith("_eta0")]
    return [name for name in names if f"{name}_status" in model or not f"{name}_".endswith(f"_{LATENT}")]


def own_fit(model: Any, name: Hashable) -> Any:
    """Return one variable's part of the fit of a Dataset. Any other model serves every variable."""
    if not (fitted := fitted_variables(model)):
        return model
    if str(name) not in fitted:
        raise InputError(f"The fit has no model for {name}; it has: {listing(fitted)}.")
    plain = {key: key.removeprefix(f"{name}_") for key in model if key.startswith(f"{name}_")}
    plain = {key: short for key, short in plain.items() if _is_result_name(short)}
    return model[list(plain)].rename(plain).assign_attrs(value_units=value_unit(model, name))


def _is_result_name(name: Hashable) -> bool:
    """Say whether a fit could hold a variable of this name."""
    return name in DECLARED or str(name).removeprefix(LATENT).startswith("slope_")
