"""Every keyword of the verbs, declared once.

A verb's defaults, signature and help, its accessor method and its subcommand's options all follow from here.
The help lists a group's keywords from last to first, so that a verb's own come before those that it shares.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from spartan.declaring import (
    Keyword,
    Option,
    assignment,
    count_from,
    interval,
    list_of,
    number_or_word,
    one_of,
)

if TYPE_CHECKING:
    import xarray as xr

    from spartan.model import Model

Names = str | Sequence[str] | None
Chunks = int | str | Mapping[Hashable, int] | None


# fmt: off
class LayoutKeywords(TypedDict, total=False):
    """What every verb takes."""

    threads: Annotated[int | None, Keyword(
        None, "int", "By default every core that the process may use, and one in each task of a lazy result.",
    )]
    dim: Annotated[Names, Keyword(
        None, "str or sequence of str",
        "The sample dimensions, if the locations also change along an ensemble dimension.",
    )]
    coords: Annotated[Names, Keyword(
        None, "sequence of str", "The spatial coordinates, if their attributes and names do not show them. "
        "A third beside longitude and latitude is a vertical axis, in a unit of its own.",
    )]


class ConstraintKeywords(LayoutKeywords, total=False):
    """The keywords of `constraints`."""

    decluster: Annotated[bool, Keyword(
        False, "bool", "Weight the mean and the variance of the constraints by cell declustering.",
        Option("Weight the constraints' mean and variance by cell declustering."), method="constraints",
    )]
    bandwidth: Annotated[str, Keyword(
        "asymptotic", '{"asymptotic", "solve"}',
        "Take the constraints' bandwidths from the kernel's moments, or solve for them on the sample.",
        Option("The constraints' bandwidths.", "asymptotic|solve", one_of("asymptotic", "solve")),
        method="constraints",
    )]
    step: Annotated[str | float, Keyword(
        "neighbours", '{"neighbours", "delaunay", "median", "rms", "lattice"} or float',
        "The constraints' step a: the paper's power mean over near neighbours or over Delaunay edges, the "
        "neighbours' median or root mean square, a grid's spacing with finite differences, or a length.",
        Option("A record's step in time, such as 1h: absent steps become gaps. Or the constraints' step: "
               "neighbours, delaunay, median, rms, lattice or a length.", "STEP", number_or_word(float)),
        method="constraints",
    )]
    kernel: Annotated[str, Keyword(
        "triangular", '{"triangular", "quadratic", "gaussian", "tricube"}',
        "The weight of a pair in the constraints, by its distance.",
        Option("The constraints' kernel: triangular, quadratic, gaussian or tricube.", "NAME"),
        method="constraints",
    )]
    outliers: Annotated[str, Keyword(
        "warn", '{"warn", "drop", "keep"}',
        "What to do with a spatial outlier, far from its neighbours: name its row in a warning, also leave "
        "it out, or accept it in silence. A fit remembers this.",
        Option("What to do with a spatial outlier.", "warn|drop|keep",
               one_of("warn", "drop", "keep")),
        carried=True, with_model=True,
    )]
    period: Annotated[str | float | None, Keyword(
        "auto", '"auto", float or None',
        'The values are angles of this period, such as 360. "auto" takes a whole turn for a CF direction.',
        Option("The values are angles of this period.", "auto|none|NUMBER",
               number_or_word(float, "auto", "none"), "auto, none or a number"),
        carried=True, with_model=True,
    )]
    censored: Annotated["str | bool | xr.DataArray | None", Keyword(
        None, "str or DataArray of bool",
        "Where this is true, the real value is at most the one given, as below a detection limit. By default "
        "it is the coordinate `censored`, if there is one; False passes that over.",
        Option("A column or variable that is true where the value is only an upper limit.", "NAME"),
        carried=True, with_model=True,
    )]
    bounds: Annotated[str | Sequence[float | None] | None, Keyword(
        "auto", '"auto", (low, high) or None',
        'Predictions, quantiles and draws stay within these; None leaves an end open. "auto" is a part of '
        "`adapt`: it takes a bound that the values show, by piling on 0, 1 or 100, or that their attributes "
        "state.",
        Option("Keep predictions within these. An empty end is open.", "LOW,HIGH|auto|none", interval,
               "auto, none, or two ends such as 0,100 or 0,"),
        carried=True, with_model=True,
    )]
    adapt: Annotated[bool, Keyword(
        True, "bool",
        "Where cross-validation shows a clear gain, predict with a warp of the values, an error scale that "
        "varies over the map, and heavier tails. A `transform`, a fixed `eta0` and "
        '``method="constraints"`` take none of these.',
        Option("Predict with one stationary Gaussian model: no warp, local error scale or heavier tails."),
    )]
    domain: Annotated[Any, Keyword(
        None, "DataArray of bool, or polygons",
        "Where the field exists: a grid that is true inside, or polygons as `average` takes them. Results "
        "outside are NaN, and influence goes round what lies outside if the data favour that. A datum just "
        "outside is moved in, and one far outside is left out. With a fit as `model`, pass it again.",
        Option("Where the field exists: a file of polygons, or a grid's variable that is 1 inside.",
               "FILE[:NAME]"),
        carried=True, with_model=True,
    )]
    error: Annotated["str | float | xr.DataArray | None", Keyword(
        None, "str, float or DataArray",
        "Each value's own standard deviation: a coordinate's name, an array, or one number. `nugget` and the "
        "constraints then hold only the further noise. A value whose error is missing is left out. A fit "
        "remembers a name or a number; an array must be passed again.",
        Option("Each value's own standard deviation: a column or variable, or one number.", "NAME|NUMBER",
               number_or_word(float)),
        carried=True, with_model=True,
    )]


class FitKeywords(ConstraintKeywords, total=False):
    """The keywords of `fit`, which the verbs that fit first take too."""

    beta: Annotated[float, Keyword(
        1, "float", "The root taken of each ratio in the paper's distance Φ between constraints.",
        Option("The root taken of each ratio in the constraints' distance.", "NUMBER", float, "a number"),
        method="constraints",
    )]
    vecchia_neighbours: Annotated[int | None, Keyword(
        None, "int",
        "The neighbours on which the likelihood conditions each point. With all the others, it is exact.",
        Option("The neighbours of each point in the likelihood.", "N", count_from(1), "a count"),
    )]
    pool: Annotated[Names, Keyword(
        None, "str or sequence of str",
        "Ensemble dimensions whose slices share one model. Each keeps a mean and a trend of its own.",
        Option("Dimensions whose slices share one model.", "NAMES", list_of(str)),
    )]
    fixed: Annotated[Mapping[str, float] | None, Keyword(
        None, "mapping", 'Parameters to hold, such as ``{"eta1": 2, "kc": np.inf}``.',
        Option("Hold a parameter. May be repeated.", "NAME=NUMBER", assignment, "of the form eta1=2",
               ("--fix",), gather=dict),
    )]
    background: Annotated["xr.DataArray | xr.Dataset | None", Keyword(
        None, "DataArray or Dataset",
        "What the field was expected to be: a first guess, or an ensemble whose members lie along any "
        "dimension that the data lack. How far to trust its mean and its covariance is fitted. With a fit as "
        "`model`, pass it again.",
        Option("A first guess or an ensemble: a file, and its column or variable.", "FILE[:NAME]"),
        carried=True, with_model=True,
    )]
    secondary: Annotated["xr.DataArray | Sequence[xr.DataArray] | xr.Dataset | None", Keyword(
        None, "DataArray, list of DataArray or Dataset",
        "Up to eight other variables, at locations and in units of their own, which inform the data by "
        "co-kriging. One that does not help is left out. With a fit as `model`, pass the same ones again.",
        Option("A variable to co-krige with: a file, and its column or variable. May be repeated.",
               "FILE[:NAME]", gather=tuple),
        carried=True, with_model=True,
    )]
    transform: Annotated[str | None, Keyword(
        None, '{"log", "box-cox"}',
        'Fit the field behind positive, skewed values. A fit carries it; a `Model` may be given "log".',
        Option("For positive, skewed values.", "log|box-cox|none", one_of("log", "box-cox", "none")),
        with_model=True,
    )]
    trend: Annotated[Names, Keyword(
        None, '"linear" or list of str',
        'Coordinates on which the mean depends linearly, such as ``["linear", "elevation"]``. One that is '
        'text, boolean or categorical, or is written ``"factor(soil)"``, has a mean for each level. One that '
        "the data lack is sampled from a gridded target. A fit carries its trend, which this replaces.",
        Option("What the mean depends on: linear, columns such as elevation or factor(soil), or both.",
               "NAMES", lambda text: None if text.strip() == "none" else list_of(str)(text)),
        with_model=True,
    )]
    time: Annotated[str | None, Keyword(
        None, "str",
        "A coordinate of dates or numbers that joins the model as time, so that other instants inform each "
        "one. A target is predicted at its own times or, if it has none, at the data's.",
        Option("The column or dimension of time, through which values inform each other; or several "
               "columns, such as date,clock.", "NAMES"),
        carried=True, with_model=True,
    )]
    anisotropy: Annotated[str | None, Keyword(
        "auto", '"auto" or None',
        "Estimate the ratio, the angle and in three dimensions the vertical ratio, or assume isotropy.",
        Option("Estimate it or not.", "auto|none", one_of("auto", "none")),
    )]
    nugget: Annotated[str | float, Keyword(
        "auto", '"auto" or float', "Estimate the variance of the noise, or hold it.",
        Option("The variance of the noise.", "auto|VARIANCE", number_or_word(float, "auto"),
               "auto or a variance"),
    )]
    method: Annotated[str, Keyword(
        "likelihood", '{"likelihood", "constraints"}',
        "Fit by a penalised restricted likelihood, or by the paper's match of constraints, which alone uses "
        "`kernel`, `step`, `bandwidth`, `decluster` and `beta`.",
        Option("How to fit; constraints is the paper's way.", "likelihood|constraints",
               one_of("likelihood", "constraints")),
    )]


class PredictKeywords(FitKeywords, total=False):
    """What the verbs that krige take."""

    neighbours: Annotated[str | int, Keyword(
        "auto", '"auto", "all" or int',
        'A count is textbook kriging from that many nearest points. "auto" uses all of a small data set, and '
        "otherwise neighbours at several scales with the trend of all the data.",
        Option("The data used for each prediction.", "auto|all|N", number_or_word(int, "auto", "all"),
               "auto, all or a count", ("--neighbors",)),
    )]
    model: Annotated["xr.Dataset | Model | None", Keyword(
        None, "Dataset or Model",
        "A fit or a `Model`. With none, the data are fitted first, by `method` and the keywords after it.",
    )]


class MapKeywords(PredictKeywords, total=False):
    """What `krige` and `fill_gaps` take."""

    thresholds: Annotated[Sequence[float] | float | None, Keyword(
        None, "sequence of float",
        "Values for a variable `exceedance`: the probability that a new measurement is above each.",
        Option("Add the probability that a new measurement is above each of these.", "V,V",
               lambda text: list_of(float)(text) or None, "a list of values such as 10,50"),
    )]
    quantiles: Annotated[Sequence[float] | float | None, Keyword(
        None, "sequence of float", "Levels between 0 and 1, for a variable `quantiles` of a new measurement.",
        Option("Add these quantiles of a new measurement.", "P,P", lambda text: list_of(float)(text) or None,
               "a list of levels such as 0.05,0.95"),
    )]


class KrigeKeywords(MapKeywords, total=False):
    """The keywords of `krige`."""

    chunks: Annotated[Chunks, Keyword(
        None, 'int, "auto" or mapping',
        "Split the target, and by name the ensemble too, into dask chunks. This makes the result lazy.",
    )]
    block: Annotated[bool, Keyword(
        False, "bool",
        "Predict the mean over each cell of a gridded target. Both standard errors are then that mean's.",
        Option("Predict the mean over each cell of the grid."),
    )]
    exact: Annotated[bool, Keyword(
        False, "bool", "Return the datum at a data location. Otherwise the nugget is noise, and is smoothed.",
        Option("Return the datum at a data location, noise included."),
    )]


class FillKeywords(MapKeywords, total=False):
    """The keywords of `fill_gaps`."""

    where: Annotated["xr.DataArray | None", Keyword(
        None, "DataArray of bool", "The cells that may be filled, such as sea but not land. Others stay NaN.",
    )]


class ValidateKeywords(PredictKeywords, total=False):
    """The keywords of `cross_validate`."""

    folds: Annotated[int | str | None, Keyword(
        None, "int or str",
        "None leaves one point out at a time. A count deals the points into so many random folds, the same "
        "on every run. A name is a coordinate that labels the folds; unlabelled points are never left out.",
        Option("A count, or a column that labels the folds.  [default: leave one out]", "N|NAME",
               number_or_word(int)),
    )]


class SimulateKeywords(FitKeywords, total=False):
    """The keywords of `simulate`."""

    chunks: Annotated[Chunks, Keyword(
        None, 'int, "auto" or mapping', "Draws in a dask chunk, which makes the result lazy.",
    )]
    independent: Annotated[bool, Keyword(
        False, "bool",
        "Give each slice of an ensemble random numbers of its own, by its position. Otherwise each is drawn "
        "as if alone, and so from the same ones.",
        Option("Draw each slice of an ensemble from random numbers of its own."),
    )]
    noise: Annotated[bool, Keyword(
        False, "bool", "Add the nugget, to draw measurements and not the field.",
        Option("Add the nugget, to draw measurements and not the field."),
    )]
    given: Annotated["xr.DataArray | None", Keyword(
        None, "DataArray",
        "Data to condition on. The draws then have kriging's mean and field standard error.",
    )]
    seed: Annotated[int | None, Keyword(
        None, "int", "Draw k depends on the seed and k alone. The result's attributes keep the seed used.",
        Option("[default: a new one, which is printed]", "S", count_from(0), "a whole number of at least 0"),
    )]
    realisations: Annotated[int, Keyword(
        1, "int", "The number of draws.",
        Option("The number of draws.", "N", count_from(1), "a count of at least 1", ("-n", "--realizations")),
    )]
# fmt: on
