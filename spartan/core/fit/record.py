"""A fitted field as values by name, and back. `core/model/parameters.py` declares the names."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from spartan.core.fit.options import FitOptions
from spartan.core.fit.problem import Fit
from spartan.core.model.parameters import DECLARED, ESTIMATES, PARAMETERS, Parameter
from spartan.core.model.spectrum import Spectrum
from spartan.core.predict.kriging import Field
from spartan.core.predict.transforms import Transform
from spartan.core.space.trend import Trend
from spartan.core.status import Hopeless, Status, Verdict

_STATUSES = {int(status): status for status in Status}


@dataclass(frozen=True)
class Form:
    """What the fits of all the slices have in common, and so which variables they hold."""

    dim: int
    trend: Trend = Trend()
    transform: str | None = None
    coords: tuple[str, ...] | None = None
    spherical: bool | None = None
    groups: tuple[str, ...] = ()
    """The optional groups of parameters that are present."""
    axes: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """The labels along each of the parameters' own dimensions."""

    @classmethod
    def of(cls, options: FitOptions, coords: tuple[str, ...], spherical: bool) -> "Form":
        """Return the form of the fit that these options ask for."""
        present = {
            "sphere": spherical,
            "box-cox": options.transform == "box-cox",
            "trend": options.trend.linear or options.trend.drifts,
        }
        axes: dict[str, Sequence[Any]] = {}
        groups = tuple(name for name, wanted in present.items() if wanted)
        return cls(len(coords), options.trend, options.transform, coords, spherical, groups, axes)

    @property
    def slopes(self) -> dict[str, str]:
        """The variable of each row of `Trend.columns`, and the axis or the drift that it is along."""
        axes = ("east", "north", "up") if self.spherical else self.coords or tuple("xyz"[: self.dim])
        axes = axes if self.trend.linear else ()
        slopes: dict[str, str] = {}
        for term in (*axes, *(drift + "_drift" * (drift in axes) for drift in self.trend.drifts)):
            # NetCDF and Zarr allow no slash in a name.
            name = f"slope_{term}".replace("/", "_")
            while name in slopes:
                name += "_"
            slopes[name] = term
        return slopes

    @property
    def parameters(self) -> list[Parameter]:
        """The variables of such a fit."""
        return [p for p in DECLARED.values() if not p.group or p.group in self.groups] + [
            Parameter(name, f"slope of the trend along {term}") for name, term in self.slopes.items()
        ]

    def shape(self, parameter: Parameter) -> tuple[int, ...]:
        """Return the shape of one slice's value."""
        return tuple(len(self.axes[dim]) for dim in parameter.dims)


def model_values(model: Spectrum) -> dict[str, Any]:
    """Return a model's parameters by name."""
    named = {name: getattr(model, name) for name in PARAMETERS} | {"neighbours": model.neighbours or 0}
    return named | dict(zip(("centre_lon", "centre_lat"), model.centre or (), strict=False))


def fit_values(fit: Fit, form: Form) -> dict[str, Any]:
    """Return a fit's values by name. Those that its form does not hold are passed over."""
    known, model = fit.field, fit.field.model or Spectrum()
    named = {name: getattr(model, name) for name in ESTIMATES} | model_values(model)
    if known.model is None:
        named |= {"eta0": 0.0, "variance": 0.0}
    named |= {"mean": fit.mean, "distance": fit.distance, "log_likelihood": fit.log_likelihood, "n": fit.n}
    named |= {f"{name}_standard_error": error for name, error in fit.errors.items()}
    named |= dict(zip(("centre_lon", "centre_lat"), known.centre or (), strict=False))
    transform = known.transform or Transform()
    named |= {"box_cox_power": transform.power, "box_cox_scale": transform.scale}
    named |= dict(zip(("intercept", *form.slopes), known.coefficients, strict=True))
    return named


def field_of(named: Mapping[str, Any], form: Form) -> tuple[Field, Verdict]:
    """Return the field of a slice, with the status of its fit but no new warning.

    `named` has every parameter that is `used`: as the fit holds it, or else at its default.
    """
    status = _STATUSES.get(named["status"], Status.SUCCESS)
    if math.isnan(named["eta0"]):
        raise Hopeless("The fit holds no model for this slice.", status or Status.NO_MODEL)
    lon, lat = named["centre_lon"], named["centre_lat"]
    centre, model = None if math.isnan(lon + lat) else (lon, lat), None
    # A constant field has η0 = 0.
    if named["eta0"] or named["nugget"]:
        own = {name: named[name] for name in PARAMETERS}
        model = Spectrum(dim=form.dim, centre=centre, neighbours=named["neighbours"] or None, **own)
    transform = Transform(named["box_cox_power"], named["box_cox_scale"]) if form.transform else None
    slopes = [named.get(name, math.nan) for name in form.slopes]
    coefficients = (named["intercept" if slopes else "mean"], *slopes)
    return Field(model, form.trend, transform, centre, coefficients), Verdict(status)
