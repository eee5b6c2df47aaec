"""Every variable of a fit, declared once. Its attributes, its default and its way through dask follow.

Those of the Spartan field are here, and each term declares its own.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Parameter:
    """A number, or an array of them, that a fit holds for each slice."""

    name: str
    meaning: str
    units: Mapping[str, int] = field(default_factory=dict)
    """Powers of "value" (as fitted), "data" (as given), "length", "time", or of a unit such as "degree"."""
    default: float | None = math.nan
    """Its value in a fit that lacks it. If None, such a fit is refused."""
    dtype: str = "float64"
    dims: tuple[str, ...] = ()
    """Dimensions of its own, which `Form.axes` labels. A matrix needs two different names."""
    group: str = ""
    """If any, only a fit whose `Form.groups` has this holds it."""
    estimate: bool = False
    """It has a standard error."""
    used: bool = True
    """The other verbs read it. Otherwise it only reports on the fit."""
    latent: bool = True
    """If it is `used`, the model of the Gaussian field behind warped values has one too, under LATENT."""


LATENT = "latent_"


# The arguments of `Spectrum`, which `fixed=` may hold.
_SPECTRUM = (
    Parameter("eta0", "scale coefficient", {"value": 2}, None, estimate=True),
    Parameter("eta1", "rigidity coefficient", {}, None, estimate=True),
    Parameter("xi", "characteristic length along the major axis", {"length": 1}, None, estimate=True),
    Parameter("kc", "wavenumber cutoff along the major axis", {"length": -1}, None, estimate=True),
    Parameter("nugget", "variance of the noise", {"value": 2}, None, estimate=True),
    Parameter("anisotropy_ratio", "major length over minor length", {}, None, estimate=True),
    Parameter(
        "anisotropy_angle", "major axis, anticlockwise from +x (east)", {"degree": 1}, None, estimate=True
    ),
    Parameter("vertical_ratio", "major length over vertical length", {}, None, estimate=True),
)
_VARIANCE = Parameter(
    "variance", "variance of the field, without the nugget", {"value": 2}, estimate=True, used=False
)
_OTHERS = (
    Parameter("mean", "mean", {"value": 1}, 0.0),
    Parameter("distance", "distance between the model's constraints and the sample's", used=False),
    Parameter("log_likelihood", "restricted log likelihood", used=False),
    Parameter("neighbours", "nearest points that kriging uses by default; 0 leaves it to choose", {}, 0.0),
    # Plain "degree", so that the centre is not taken for a coordinate.
    Parameter("centre_lon", "longitude of the tangent plane", {"degree": 1}, group="sphere"),
    Parameter("centre_lat", "latitude of the tangent plane", {"degree": 1}, group="sphere"),
    Parameter("box_cox_power", "power of the Box-Cox transform", {}, 0.0, group="box-cox"),
    Parameter(
        "box_cox_scale",
        "divisor of the values before the Box-Cox transform",
        {"data": 1},
        1.0,
        group="box-cox",
    ),
    Parameter("intercept", "trend where all its terms are zero", {"value": 1}, group="trend"),
    Parameter("lower_bound", "least value that is predicted; NaN for none", {"data": 1}, latent=False),
    Parameter("upper_bound", "greatest value that is predicted; NaN for none", {"data": 1}, latent=False),
    Parameter("outlier_count", "number of outliers found", used=False),
    Parameter("n", "number of valid values", {}, 0, "int64", used=False),
    Parameter("status", "status of the slice; 0 is success", {}, 0, "int8", latent=False),
)
_ADAPTATION = (
    Parameter("warp_power", "power of the warp; NaN for no warp", group="adapt"),
    Parameter("warp_width", "shift of the warp; negative for a skew to the left", {"data": 1}, group="adapt"),
    Parameter("warp_low", "value below which the warp is straight", {"data": 1}, group="adapt"),
    Parameter("warp_high", "value above which the warp is straight", {"data": 1}, group="adapt"),
    Parameter("piled", "1 if values on a bound are taken as censored", {}, 0.0, group="adapt"),
    Parameter(
        "scale_neighbours", "neighbours that set the local error scale; 0 for none", {}, 0.0, group="adapt"
    ),
    Parameter("scale_factor", "factor on the local error scale", {}, 1.0, group="adapt"),
    Parameter("scale_power", "power of the local error scale beside data", {}, 1.0, group="adapt"),
    Parameter("gap_factor", "further factor on the errors in wide gaps", {}, 1.0, group="adapt"),
    Parameter("gap_power", "power of the local error scale in wide gaps", group="adapt"),
    Parameter("slice_power", "power of a pooled slice's own error scale", {}, 0.0, group="adapt"),
    Parameter("slice_variance", "latent variance of a pooled slice's level", {"data": 2}, 0.0, group="adapt"),
    Parameter("variance_inflation", "factor on error variances, for the fit", {}, 1.0, group="adapt"),
    Parameter("nugget_doubt", "share of the nugget in the field's error", {}, 0.0, group="adapt"),
    Parameter("tail_weight", "weight of the errors' tails; 0 for normal ones", {}, 0.0, group="adapt"),
    Parameter("period", "period of the angles", {"data": 1}, 0.0, group="angles"),
    Parameter("period_start", "least angle that is predicted", {"data": 1}, 0.0, group="angles"),
)
PARAMETERS = tuple(p.name for p in _SPECTRUM)
_RANGE = Parameter(
    "range", "distance along the major axis at which the correlation falls to 0.05", {"length": 1}, used=False
)
_ALL = (_RANGE, *_SPECTRUM[:5], _VARIANCE, *_SPECTRUM[5:], *_OTHERS)
ESTIMATES = tuple(p.name for p in _ALL if p.estimate and not p.group)
_ERRORS = (
    replace(
        p,
        name=f"{p.name}_standard_error",
        meaning=f"standard error of the {p.meaning}",
        default=math.nan,
        estimate=False,
        used=False,
    )
    for p in _ALL
    if p.estimate
)
DECLARED: dict[str, Parameter] = {}


def declare(*parameters: Parameter) -> None:
    """Make variables known, with their twins for the Gaussian field behind warped values."""
    for p in parameters:
        DECLARED[p.name] = p
        if p.used and p.latent and p.group not in ("sphere", "box-cox"):
            DECLARED[LATENT + p.name] = replace(
                p,
                name=LATENT + p.name,
                meaning=f"{p.meaning}, for the Gaussian field behind the values",
                default=math.nan if p.default is None else p.default,
                group=p.group or "adapt",
                estimate=False,
            )


declare(*_ALL, *_ERRORS, *(replace(p, latent=False) for p in _ADAPTATION))
