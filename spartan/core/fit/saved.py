"""A fitted field as values by name, and back. `core/model/parameters.py` declares the names."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from spartan.core.fit.problem import Fit
from spartan.core.model.parameters import DECLARED, ESTIMATES, LATENT, PARAMETERS, Parameter
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.warp import Warp
from spartan.core.options import FitOptions
from spartan.core.predict.adaptation import Adaptation
from spartan.core.predict.field import Field
from spartan.core.space.trend import Trend
from spartan.core.status import Hopeless, Status, Verdict
from spartan.core.terms.term import ABSENT, TERMS
from spartan.core.terms.varying_slope import VaryingSlope
from spartan.errors import InputError

_STATUSES = {int(status): status for status in Status}
# The fields of an adaptation and of its warp that a fit holds as they are.
_PLAIN: dict[str, Any] = {"piled": bool, "scale_neighbours": int}
_PLAIN |= dict.fromkeys(("scale_factor", "tail_weight", "period", "period_start"), float)
_PLAIN |= dict.fromkeys(("scale_power", "gap_factor", "gap_power", "slice_power"), float)
_PLAIN |= dict.fromkeys(("slice_variance", "variance_inflation", "nugget_doubt"), float)
_WARP = ("power", "width", "low", "high")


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
            "adapt": options.adapts,
            "angles": options.period,
            "trend": options.trend.linear or options.trend.drifts,
        }
        kinds = [kind for kind in TERMS if kind.wanted_by(options)]
        axes = {dim: labels for kind in kinds for dim, labels in kind.axes(options).items()}
        present |= {kind.group: True for kind in kinds}
        groups = tuple(name for name, wanted in present.items() if wanted)
        return cls(len(coords), options.trend, options.transform, coords, spherical, groups, axes)

    @property
    def slopes(self) -> dict[str, str]:
        """The variable of each row of `Trend.columns`, and the axis or the drift that it is along."""
        axes = (
            ("east", "north", "up", *(self.coords or "xyz")[2 : self.dim])
            if self.spherical
            else self.coords or tuple("xyz"[: self.dim])
        )
        axes = axes if self.trend.linear else ()
        slopes: dict[str, str] = {}
        drifts = [
            drift + "_drift" * (drift in axes) if level is None else f"{drift}={level}"
            for drift, level in self.trend.terms
        ]
        for term in (*axes, *drifts):
            # NetCDF and Zarr allow no slash in a name.
            name = f"slope_{term}".replace("/", "_")
            name = name.replace("=", "_") if self.trend.factors else name
            while name in slopes:
                name += "_"
            slopes[name] = term
        return slopes

    @property
    def parameters(self) -> list[Parameter]:
        """The variables of such a fit."""
        levels = {f"{drift}={level}" for drift, level in self.trend.terms if level is not None}
        meanings = {
            False: "slope of the {}trend along {}",
            True: "{}mean at {}, less that at the first level",
        }
        present = [p for p in DECLARED.values() if not p.group or p.group in self.groups]
        present += [
            Parameter(prefix + name, meanings[term in levels].format(prefix.replace("_", " "), term))
            for prefix in ("", LATENT)
            for name, term in self.slopes.items()
        ]
        return [p for p in present if "adapt" in self.groups or not p.name.startswith(LATENT)]

    def with_trend(self, trend: Trend) -> "Form":
        """Return the form under another trend. A varying slope goes with the drifts that it was fitted to."""
        lost = VaryingSlope.group if trend.drifts != self.trend.drifts else None
        return replace(self, trend=trend, groups=tuple(group for group in self.groups if group != lost))

    def shape(self, parameter: Parameter) -> tuple[int, ...]:
        """Return the shape of one slice's value."""
        return tuple(len(self.axes[dim]) for dim in parameter.dims)


def model_values(model: Spectrum) -> dict[str, Any]:
    """Return a model's parameters by name."""
    named = {name: getattr(model, name) for name in PARAMETERS} | {"neighbours": model.neighbours or 0}
    return named | dict(zip(("centre_lon", "centre_lat"), model.centre or (), strict=False))


def fit_values(fit: Fit, form: Form) -> dict[str, Any]:
    """Return a fit's values by name. Those that its form does not hold are passed over."""
    named = _gaussian_values(fit, form) | _adaptation_values(fit.field.adaptation)
    if latent := fit.field.latent:
        behind = Fit(latent, fit.latent_mean, fit.n, fit.verdict)
        for name, value in _gaussian_values(behind, form).items():
            twin = name not in DECLARED or DECLARED[name].latent
            named[LATENT * twin + name] = value
    named |= {name: getattr(fit, name) for name in ("cross_correlation", "secondary_contribution")}
    return named | {"outlier_count": fit.outliers}


def _adaptation_values(adaptation: Adaptation) -> dict[str, Any]:
    named = {name: getattr(adaptation, name) for name in _PLAIN}
    ends = {"lower_bound": adaptation.lower, "upper_bound": adaptation.upper}
    named |= {name: end for name, end in ends.items() if math.isfinite(end)}
    return named | {f"warp_{name}": getattr(adaptation.warp, name) for name in _WARP if adaptation.warp}


def _adaptation_of(named: Mapping[str, Any]) -> Adaptation:
    lower, upper = named["lower_bound"], named["upper_bound"]
    plain = {name: kind(named[name]) for name, kind in _PLAIN.items()}
    return Adaptation(
        None if math.isnan(named["warp_power"]) else Warp(*(named[f"warp_{name}"] for name in _WARP)),
        -math.inf if math.isnan(lower) else lower,
        math.inf if math.isnan(upper) else upper,
        bounds_given=named.get("bounds_given", False),
        outliers=named.get("outliers", "keep"),
        **plain,
    )


def _gaussian_values(fit: Fit, form: Form) -> dict[str, Any]:
    known, model = fit.field, fit.field.model or Spectrum()
    named = {name: getattr(model, name) for name in ESTIMATES} | model_values(model)
    if known.model is None:
        named |= {"eta0": 0.0, "variance": 0.0}
    else:
        named["range"] = model.range
    named |= {"mean": fit.mean, "distance": fit.distance, "log_likelihood": fit.log_likelihood, "n": fit.n}
    named |= {f"{name}_standard_error": error for name, error in fit.errors.items()}
    named |= dict(zip(("centre_lon", "centre_lat"), known.centre or (), strict=False))
    transform = known.transform or Warp()
    named |= {"box_cox_power": transform.power, "box_cox_scale": transform.width}
    named |= dict(zip(("intercept", *form.slopes), known.coefficients, strict=True))
    named |= ABSENT if known.model else {}
    for term in known.terms:
        named |= term.values(model, known.terms)
    # An array may be longer than this form has room for.
    return named | {
        p.name: named[p.name][tuple(map(slice, form.shape(p)))]
        for p in (DECLARED.values() if form.axes else ())
        if p.dims and p.name in named
    }


def field_of(named: Mapping[str, Any], form: Form) -> tuple[Field, Verdict]:
    """Return the field of a slice, with the status of its fit but no new warning.

    `named` has every parameter that is `used`: as the fit holds it, or else at its default.
    """
    status = _STATUSES.get(named["status"], Status.SUCCESS)
    if math.isnan(named["eta0"]):
        raise Hopeless("The fit holds no model for this slice.", status or Status.NO_MODEL)
    adaptation, latent = _adaptation_of(named), None
    if warped := bool(adaptation.warp or adaptation.piled):
        if math.isnan(named[LATENT + "eta0"]):
            raise InputError(f"The fit lacks {LATENT}eta0 and the like, which its warp needs. Pass it whole.")
        behind = {
            name.removeprefix(LATENT): value for name, value in named.items() if name.startswith(LATENT)
        }
        latent = _gaussian_of({**named, **behind}, form, True, adaptation.warp)
    return replace(_gaussian_of(named, form, not warped), adaptation=adaptation, latent=latent), Verdict(
        status
    )


def _gaussian_of(named: Mapping[str, Any], form: Form, final: bool, warp: Warp | None = None) -> Field:
    """Return a Gaussian model. A term that has no latent twin belongs only to the `final` one."""
    lon, lat = named["centre_lon"], named["centre_lat"]
    centre, model = None if math.isnan(lon + lat) else (lon, lat), None
    # A constant field has η0 = 0.
    if named["eta0"] or named["nugget"]:
        own = {name: named[name] for name in PARAMETERS}
        model = Spectrum(dim=form.dim, centre=centre, neighbours=named["neighbours"] or None, **own)
    transform = Warp(named["box_cox_power"], named["box_cox_scale"]) if form.transform else None
    slopes = [named.get(name, math.nan) for name in form.slopes]
    coefficients = (named["intercept" if slopes else "mean"], *slopes)
    kinds = [k for k in TERMS if k.group in form.groups and (final or all(p.latent for p in k.reports))]
    terms = (kind.of(named, model, form.trend) for kind in kinds if model)
    scaled = tuple(term.on_scale(transform or warp) for term in terms if term)
    return Field(model, form.trend, transform, centre, coefficients, scaled)
