"""The verb `simulate`."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import xarray as xr

from spartan.core.adapt.draws import simulate as simulate_field
from spartan.core.space.poles import merge_poles
from spartan.core.status import Verdict
from spartan.declaring import declared, with_defaults, within
from spartan.errors import InputError
from spartan.keywords import FitKeywords, LayoutKeywords, SimulateKeywords
from spartan.labelled.engine.broadcast import TASK_NUMBERS, map_slices
from spartan.labelled.engine.layers import with_layers
from spartan.labelled.engine.limits import require_memory
from spartan.labelled.engine.plan import Operand, Output, Part, Plan
from spartan.labelled.engine.slices import Geometry, Members, Reporter
from spartan.labelled.inputs.background import background_operands
from spartan.labelled.inputs.coordinates import Labelled, find_layout, listing
from spartan.labelled.inputs.domain import domain_operands
from spartan.labelled.inputs.fit_units import fitted_frame, in_units_of
from spartan.labelled.inputs.given_model import GivenModel
from spartan.labelled.inputs.likely_mistakes import check_axes, check_target
from spartan.labelled.inputs.located import Located, require_same_labels
from spartan.labelled.inputs.model_operands import Decoder
from spartan.labelled.inputs.numeric import as_chunks, as_count
from spartan.labelled.inputs.observed import observe
from spartan.labelled.inputs.outliers import Outliers
from spartan.labelled.inputs.targets import as_target, target_in, target_of
from spartan.labelled.inputs.units import unit_of
from spartan.labelled.results.attributes import assemble, name_taken
from spartan.labelled.results.placing import map_result
from spartan.labelled.verbs.calls import verb
from spartan.labelled.verbs.fit import model_of

if TYPE_CHECKING:
    from spartan.model import Model

DRAW = "realisation"
# One draw on a grid works on about this many numbers for each target.
WORKSPACE = 16
MAX_REALISATIONS = 100_000_000


@verb(SimulateKeywords)
def simulate(
    model: "xr.Dataset | Model | None", target: Labelled, **keywords: Unpack[SimulateKeywords]
) -> xr.DataArray:
    """Draw Gaussian fields from a model.

    Parameters
    ----------
    model : Dataset or Model
        A fit, whose trend and transform the draws have too, or a `Model`, whose mean is 0. With `given`,
        None fits those data first.
    target : DataArray or Dataset
        Where to draw: points, a grid or a curvilinear grid.

    Returns
    -------
    DataArray
        With the dimension `realisation`, then any ensemble dimensions, then the target's.

    Raises
    ------
    InputError
        If the target does not match the model or the given data, a keyword of `fit` comes with no data to
        fit, or the draws would not fit in memory.

    See Also
    --------
    krige : The mean and the standard error of conditional draws.
    Model : A model from its parameters.

    Examples
    --------
    >>> line = spartan.points([0, 0, 0], x=[0, 1, 2])
    >>> spartan.simulate(spartan.Model(dim=1), line, realisations=5, seed=1).shape
    (5, 3)
    """
    asked = with_defaults(SimulateKeywords, keywords)
    count, given, noise = (
        as_count(asked["realisations"], "realisations"),
        asked["given"],
        bool(asked["noise"]),
    )
    seed = (
        int(np.random.SeedSequence().generate_state(1, np.uint64)[0] >> 1)
        if asked["seed"] is None
        else as_count(asked["seed"], "seed", 0)
    )
    if given is None:
        known, where = _unconditional(model, target, within(FitKeywords, keywords))
        ensemble = {**known.ensemble, **where.ensemble}
        labels = {name: v for name, v in known.fit.coords.variables.items() if set(v.dims) <= set(ensemble)}
        reporter, spaces = Reporter.of_call(not ensemble), {}
        domain = known.keywords.get("domain") if asked["domain"] is None else asked["domain"]
        operands = domain_operands(where, domain, known.fit) | background_operands(keywords, where, known.fit)
        outliers = Outliers()
        name, unit = known.fit.attrs.get("value_name") or None, str(known.fit.attrs.get("value_units", "1"))
    elif isinstance(given, xr.DataArray):
        observed = observe(given, model, keywords, target)
        data, reporter, operands = observed.located, observed.reporter, dict(observed.operands)
        where, ensemble = target_of(data, target, asked["coords"]), data.ensemble
        check_target(data, where)
        known, labels, spaces = model_of(observed), data.coords_within(ensemble), {"sample": data.space()}
        name, unit = given.name, unit_of(given)
        outliers = observed.outliers
    else:
        raise InputError(f"given must be a DataArray, not {type(given).__name__}. Select one variable.")
    if DRAW in {*ensemble, *where.layout.sample_dims}:
        raise name_taken(DRAW)
    points = math.prod(where.space().sizes.values())
    require_memory(WORKSPACE * points, lazy=True)
    draws, rest = _draw_numbers(count, {**ensemble, **where.space().sizes}, asked["chunks"], where)
    operands |= known.operands() | {"targets": where.sites("target"), "draws": Operand([draws])}
    if asked["independent"]:
        positions = np.arange(math.prod(ensemble.values())).reshape(tuple(ensemble.values()))
        operands["streams"] = Operand([xr.Variable(tuple(ensemble), positions)])
    plan = Plan(
        {DRAW: count, **ensemble},
        spaces | known.spaces() | {"target": where.space()},
        operands,
        {"draws": Output(("target",))},
    )
    variables = map_slices(
        _Simulate(where.geometry, known.decoder, seed, noise, reporter, outliers), plan, asked["threads"]
    )
    meaning = f"{'conditional ' * (given is not None)}draw of {'a measurement' if noise else 'the field'}"
    variables["draws"].attrs = {"long_name": meaning, "units": unit, "seed": str(seed)}
    numbers = xr.Variable(
        DRAW,
        np.arange(count),
        {"long_name": "number of the draw", "standard_name": "realization", "units": "1"},
    )
    result = assemble(
        variables, where.result_coords(labels, ensemble) | {DRAW: numbers}, unit, where.length_unit
    )
    result = map_result(result, ["draws"], given, where)
    out = result["draws"].rename(name if name is not None and name not in result.coords else "field")
    return out.chunk(rest) if rest else out


def _unconditional(model: Any, target: Labelled, keywords: dict[str, Any]) -> tuple[GivenModel, Located]:
    allowed = {"transform", "bounds", "period", "time", "background", "domain", *declared(LayoutKeywords)}
    if idle := [name for name in keywords if name not in allowed]:
        raise InputError(
            f"{listing(idle)} would only apply to data, but none are given. Pass a fit, or given=."
        )
    known, coords, dim = (
        GivenModel.of(model, None, keywords.get("transform")).told(keywords)[0],
        keywords.get("coords"),
        keywords.get("dim"),
    )
    known.require_trend()
    if coords is None and known.coords:
        frame = fitted_frame(known.fit, known.form)
        where = target_in(frame, target, known.coords, known.trend, True, known.ensemble).along(dim)
    else:
        layout = find_layout(target, coords, what="the target")
        where = as_target(target, layout, known.trend, known.ensemble).along(dim)
    where = known.in_time(in_units_of(known.fit, known.form, where), keywords.get("time"))
    known.require_geometry(where)
    check_axes(where)
    require_same_labels(
        known.fit, where.source, set(known.ensemble) & set(where.ensemble), ("the model", "the target")
    )
    return known, where


def _draw_numbers(
    count: int, sizes: Mapping[Hashable, int], chunks: Any, where: Located
) -> tuple[xr.Variable, dict[Hashable, Any]]:
    """Return the draws' numbers, chunked if that was asked for, and the chunks along other dimensions."""
    size = math.prod(sizes.values())
    if chunks is None and where.own_chunks():
        chunks = "auto"
    if chunks is None:
        require_memory(count * size)
    if count > MAX_REALISATIONS:
        raise InputError(
            f"{count:,} realisations is past the limit of {MAX_REALISATIONS:,}, even with chunks=."
        )
    numbers = xr.Variable(DRAW, np.arange(count))
    if chunks is None:
        return numbers, {}
    rest = as_chunks(chunks, [DRAW], [DRAW, *sizes])
    if (together := rest.pop(DRAW)) == "auto":
        together = max(1, TASK_NUMBERS // max(size, 1))
    return numbers.chunk({DRAW: together}), rest


def _own_seed(seed: int, position: int) -> int:
    """Return the seed of one slice, which no other slice of this or any other seed has."""
    words = np.random.SeedSequence(seed, spawn_key=(position, 0)).generate_state(4)
    return int.from_bytes(words.astype("<u4").tobytes(), "little")


@dataclass(frozen=True)
class _Simulate:
    geometry: Geometry
    decoder: Decoder
    seed: int
    noise: bool
    reporter: Reporter
    outliers: Outliers

    def __call__(self, parts: dict[str, Part], threads: int) -> dict[str, np.ndarray]:
        draws = parts["draws"].table[parts["draws"].rows, 0, 0]
        # The draw is the slowest axis, so each column holds all the draws of one slice.
        slices = list(np.arange(len(draws)).reshape(len(parts["draws"].table), -1).T)
        out = np.full((len(draws), parts["targets"].table.shape[2]), np.nan)

        def work(members: Members, threads: int) -> Verdict:
            field, verdict = self.decoder.field(parts, members[0])
            targets, data = self.geometry.sites(parts["targets"], members[0]), None
            targets = with_layers(targets, parts, members[0], "targets")
            if "values" in parts:
                group = next(self.geometry.groups(parts, members=members[:1]))
                data = merge_poles(group.sample)
            known = np.flatnonzero(targets.known())
            whole = len(known) == len(targets)
            out[members if whole else np.ix_(members, known)], strays = simulate_field(
                field,
                targets if whole else targets[known],
                draws[members],
                _own_seed(self.seed, int(parts["streams"][members[0]].item()))
                if "streams" in parts
                else self.seed,
                data,
                self.noise,
                threads,
            )
            return verdict if data is None else verdict | self.outliers.in_group(group, strays)

        self.reporter.run(work, slices, slices, threads, "Drawing slices")
        return {"draws": out}
