"""The model that a verb is given: read from a fit or a `Model`, and checked against the data."""

import json
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from spartan.core.fit.options import PARAMETERS
from spartan.core.model.spectrum import Spectrum
from spartan.core.space.trend import Trend
from spartan.errors import InputError, require_choice
from spartan.labelled.engine.plan import Operand
from spartan.labelled.inputs.coordinates import Labelled, Names, find_layout, listing, usable_names
from spartan.labelled.inputs.located import Located, as_trend, require_same_labels
from spartan.labelled.inputs.units import same_length, unit_of
from spartan.labelled.results.attributes import MEANINGS
from spartan.labelled.results.decoder import COLUMNS, Decoder
from spartan.labelled.results.fits import FORMAT, slope_names


@dataclass(frozen=True)
class Supplied:
    """A model as a verb received it: a fit Dataset, or a `Model` with the keywords that go with it."""

    fit: xr.Dataset
    dim: int
    trend: Trend
    transform: str | None
    coords: tuple[str, ...] | None = None
    spherical: bool | None = None

    @classmethod
    def of(cls, model: Any, trend: Names = None, transform: str | None = None) -> "Supplied":
        """Read a model. A `trend` replaces a fit's own."""
        if isinstance(model, Spectrum):
            require_choice("With a Model, which holds no Box-Cox power, transform", transform, (None, "log"))
            known = {name: getattr(model, name) for name in PARAMETERS}
            known["neighbours"] = model.neighbours or 0
            known |= dict(zip(("centre_lon", "centre_lat"), model.centre or (), strict=False))
            return cls(xr.Dataset(known), model.dim, as_trend(trend), transform)
        given = cls._read(model)
        if transform not in (None, given.transform):
            raise InputError(
                f"The fit has transform={given.transform!r}, not {transform!r}. Fit again to change it."
            )
        return given if trend is None else replace(given, trend=as_trend(trend))

    @classmethod
    def _read(cls, fit: Any) -> "Supplied":
        if not isinstance(fit, xr.Dataset) or "spartan_format" not in fit.attrs:
            kind = (
                "a Dataset with no spartan_format attribute"
                if isinstance(fit, xr.Dataset)
                else type(fit).__name__
            )
            raise InputError(f"model must be a spartan.Model or the result of spartan.fit, not {kind}.")
        if str(fit.attrs["spartan_format"]) not in (f"{FORMAT}", f"{FORMAT}.0"):
            raise InputError(
                f"The fit has spartan_format {fit.attrs['spartan_format']}, but this version reads only "
                f"format {FORMAT}. Upgrade spartan-fields."
            )
        if several := fitted_variables(fit):
            raise InputError(
                f"The fit has a model for each of {listing(several)}. Fit the one variable that you mean."
            )
        if missing := [name for name in PARAMETERS if name not in fit]:
            raise InputError(
                f"The fit lacks {listing(missing)}. Pass it whole, as spartan.fit gave it for one variable."
            )
        try:
            coords, trend = (
                tuple(map(str, json.loads(fit.attrs[key]))) for key in ("spatial_coordinates", "trend")
            )
            transform = {"none": None, "log": "log", "box-cox": "box-cox"}[fit.attrs["transform"]]
            spherical = {"sphere": True, "plane": False}[fit.attrs["geometry"]]
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"The fit's attributes are damaged ({error!r}). Fit again.") from error
        return cls(fit, len(coords), as_trend(trend), transform, coords, spherical)

    @property
    def ensemble(self) -> dict[Hashable, int]:
        """The sizes of the fit's own ensemble dimensions."""
        return {dim: size for name in PARAMETERS for dim, size in self.fit[name].sizes.items()}

    @property
    def length_unit(self) -> str:
        """The unit of the fit's lengths."""
        return unit_of(self.fit["xi"])

    @property
    def decoder(self) -> Decoder:
        """What a task needs to read the operand."""
        return Decoder(self.dim, self.trend, self.transform is not None)

    def operand(self) -> Operand:
        """Return the parameters, then the intercept and slopes."""
        slopes = slope_names(self.trend, self.coords or ("",) * self.dim, bool(self.spherical))
        wanted = [*COLUMNS.items(), *((name, 0.0) for name in ["intercept" if slopes else "mean", *slopes])]
        known = self.fit.variables
        found = [known[name] if name in known else xr.Variable((), absent) for name, absent in wanted]
        return Operand([v if v.dtype == float else v.astype(float) for v in found])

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
        """Refuse data or a target of another dimension, geometry or unit of length."""
        layout, place = other.layout, {True: " on the sphere", False: " in the plane", None: ""}
        if self.dim != len(layout.coords) or self.spherical not in (None, layout.spherical):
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
        if not same_length(self.length_unit, other.length_unit):
            raise InputError(
                f"The model's lengths are in {self.length_unit}, but {other.what} is in {other.length_unit}."
            )

    def require_match(self, data: Located) -> None:
        """Refuse data that this model does not describe."""
        self.require_geometry(data)
        fitted, unit = str(self.fit.attrs.get("value_units", "1")), str(data.source.attrs.get("units", "1"))
        if not same_length(fitted, unit):
            raise InputError(f"The fit is of values in {fitted}, but the data are in {unit}. Fit again.")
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
    return [str(name).removesuffix("_eta0") for name in model if str(name).endswith("_eta0")]


def own_fit(model: Any, name: Hashable) -> Any:
    """Return one variable's part of the fit of a Dataset. Any other model serves every variable."""
    if not (fitted := fitted_variables(model)):
        return model
    if str(name) not in fitted:
        raise InputError(f"The fit has no model for {name}; it has: {listing(fitted)}.")
    plain = {key: key.removeprefix(f"{name}_") for key in model if key.startswith(f"{name}_")}
    plain = {key: short for key, short in plain.items() if _is_result_name(short)}
    return model[list(plain)].rename(plain)


def _is_result_name(name: Hashable) -> bool:
    """Say whether a fit could hold a variable of this name."""
    return str(name).removesuffix("_standard_error") in {*MEANINGS, "status"} or str(name).startswith(
        "slope_"
    )
