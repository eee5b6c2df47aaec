"""The fit of a record: where it starts, and which terms it needs."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from spartan.core.constraints.estimators import Increments
from spartan.core.fit.ascent import BAND_GAIN, Optimum, climb, starting_vector, with_band_limit
from spartan.core.fit.family import LEVEL, Family
from spartan.core.fit.likelihood import Likelihood
from spartan.core.fit.optimiser import maximise
from spartan.core.fit.problem import Problem
from spartan.core.runtime.arrays import Floats
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.geometry import GLOBAL_CENTRE, mapped
from spartan.core.time.family import DECAY, EAST, NORTH, SIZES, TimeFamily
from spartan.core.time.steps import RANK, steps_of

# A record's likelihood has this many conditionals. The long first climb is made on the second figure.
CONDITIONALS, ROUGH = 2400, 500
# Each has this many neighbours among sites that repeat, and the second figure among tracks.
NEIGHBOURS, TRACK_NEIGHBOURS = 32, 22
# A part is dropped if the error of its log size is above this, or a velocity below this many errors,
# unless the likelihood then falls by more than this for each parameter.
VAGUE, CLEAR_SPEED, LOSS = 0.7, 3.0, 1.0
# A record whose time scale is below this many ticks is tried with no memory at all.
SHORT = 1.0
# A field that loses this share of its correlation in one step is little more than noise.
NOISE_LIKE = 0.8


class TimeProblem(Problem):
    """Samples whose points have a time. Cycles that all places share are taken out first."""

    def arrange(self) -> None:
        """Find the steps and the cycles, and sort the samples as if one tick were one spacing."""
        largest, metric = max(self.parts, key=lambda part: len(part.sample)), self.unit_metric
        space, times = mapped(metric, largest.points, largest.points[:, 0]), largest.points[-1]
        self.steps = steps = steps_of(space, times, largest.residuals.mean(axis=0), self.threads)
        self.assumed = np.diag([*metric.diagonal(), steps.spacing / steps.tick])
        if like := self.options.like:
            self.assumed = like.family.nearness(like.trial)
        for part in self.parts:
            part.residuals -= sum(cycle.at(part.points[-1]) for cycle in steps.cycles)
            part.arrange(self.scale, self.assumed)
        sizes = np.array([len(part.sample) for part in self.parts])
        self.counts, self.rough = (
            (count * sizes // sizes.sum() + 20).tolist() for count in (CONDITIONALS, ROUGH)
        )
        self.neighbours = self.options.vecchia_neighbours or (
            NEIGHBOURS if steps.repeated else TRACK_NEIGHBOURS
        )
        rows, tree, values = largest.ordering.first(ROUGH), largest.tree, largest.values[0]
        index = tree.nearest(tree.at(rows), RANK, rows)
        roughness = float(np.square(values[index] - values[rows, None])[index >= 0].mean())
        self.start = Increments(steps.spacing, self.dim * roughness, math.nan)

    def climb(self, fixed: Mapping[str, float], least_eta1: float = -2.0) -> Optimum:
        """Maximise with every part that the record can show, then without those that it does not need."""
        whole = self._whole_family(fixed, least_eta1)
        family: Family = whole
        earlier = None
        if (like := self.options.like) and like.family.least_eta1 >= least_eta1:
            # The same record on another scale needs the same parts, and starts near its optimum.
            parts = like.family.parts - {"cycle"} | (like.family.parts & whole.parts)
            family = replace(like.family, fixed=fixed, own=whole.own, cycles=whole.cycles, parts=parts)
            theta = like.theta.copy()
            theta[LEVEL] = math.log(like.variance * like.trial.gamma)
            theta = np.clip(theta, *family.bounds())
        else:
            theta = whole.start(
                starting_vector(self.family(family.fixed, family.least_eta1), self.own, self.start)
            )
            rough = climb(
                self._likelihood(family, theta, self.rough), family, theta, self.rough, self.assumed
            )
            trial = rough.found.trial
            if trial.gamma > NOISE_LIKE and trial.joint.slow.share > 1 and "xi" not in fixed:
                # The fit's own parameters should describe the field, and not what is left beside it.
                theta, assumed = whole.swapped(rough.found.theta), family.nearness(trial)
                rough = climb(rough.likelihood, family, theta, self.rough, assumed)
            # Smoothness along a track looks like a band limit, and says nothing of the gaps between tracks.
            rough = _smoothed(rough) if least_eta1 < 2 and self.steps.repeated else rough
            family, theta, earlier = rough.found.family, rough.found.theta, rough.likelihood
        likelihood = self._likelihood(family, theta, self.counts, earlier)
        best = Optimum(likelihood, *maximise(likelihood, family, theta))
        return self._forgetful(_pruned(best), least_eta1) if earlier else best

    def _forgetful(self, best: Optimum, least_eta1: float) -> Optimum:
        """If the instants share nothing, return the best model of one, with neighbours from that alone."""
        found, family = best.found, best.found.family
        assert isinstance(family, TimeFamily)
        memory = found.trial.joint.time_scale(family.model(found.trial, 1.0)) / family.tick
        if memory > SHORT or not family.repeated or family.parts & {"static", "site", "cycle"}:
            return best
        fewer = family.without({"memory", "change", "velocity", "site noise"})
        if not (simpler := _if_no_worse(best, fewer)):
            return best
        fewer, theta = replace(fewer, least_eta1=least_eta1), simpler.found.theta
        self.assumed = fewer.nearness(simpler.found.trial)
        for part in self.parts:
            part.arrange(self.scale, self.assumed)
        base = climb(self._likelihood(fewer, theta, self.counts), fewer, theta, self.counts, self.assumed)
        return _pruned(base if fewer.banded or least_eta1 >= 2 else with_band_limit(base))

    def smoothed(self, base: Optimum) -> Optimum:
        """Return the optimum of `climb`, which has already tried a band limit."""
        return base

    def _whole_family(self, fixed: Mapping[str, float], least_eta1: float) -> TimeFamily:
        rigid, steps = fixed.get("eta1", 2) >= 2 and fixed.get("kc", math.inf) == math.inf, self.steps
        spatial = replace(self.family(fixed, 2.0 if rigid else least_eta1), extent=steps.radius)
        layer = replace(spatial, fixed={**self.held_anisotropy(), "nugget": 0.0}, own=False, least_eta1=2.0)
        shown = {
            "memory": True, "static": True, "slow": True,
            "site": steps.repeated, "site noise": steps.repeated,
            "cycle": bool(steps.cycles), "velocity": self.centre != GLOBAL_CENTRE, "change": rigid,
        }  # fmt: skip
        return TimeFamily(
            **{f.name: getattr(spatial, f.name) for f in fields(Family)},
            tick=steps.tick, repeated=steps.repeated, cycles=steps.cycles, layer=layer,
            parts=frozenset(part for part, wanted in shown.items() if wanted),
        )  # fmt: skip

    def _likelihood(
        self, family: Family, theta: Floats, counts: list[int], earlier: Likelihood | None = None
    ) -> Likelihood:
        """Return a likelihood of so many conditionals, on the trees of an earlier one if that is given."""
        trial, samples, threads = family.decode(theta.tolist()), [], self.threads
        for i, (part, count) in enumerate(zip(self.parts, counts, strict=True)):
            if earlier:
                ordering, rows, columns = (old := earlier.samples[i]).ordering, old.points, old.columns
            else:
                ordering = family.ordering(trial, part.ordering, part.rows, self.assumed, threads)
                rows, columns = part.rows, part.columns
            terms = part.design.terms
            samples.append(
                Conditionals.choose(ordering, rows, columns, terms, count, self.neighbours, threads)
            )
        return Likelihood(samples, np.max([part.extent for part in self.parts], axis=0), threads)


def _smoothed(base: Optimum) -> Optimum:
    """Return the best band-limited model if the record supports one. Time then leaves the Spartan lag."""
    if (banded := with_band_limit(base)) is base:
        return base
    likelihood, family, theta = base.likelihood, banded.found.family, banded.found.theta.copy()
    assert isinstance(family, TimeFamily)
    trial = banded.found.trial
    theta[DECAY] = math.log(trial.joint.time_scale(family.model(trial, 1.0)) / family.tick)
    family, needed = replace(family.without({"change"}), least_eta1=-2.0), base.found.value + BAND_GAIN
    found, converged = maximise(likelihood, family, np.clip(theta, *family.bounds()))
    return Optimum(likelihood, found, converged) if found.value > needed else base


def _pruned(best: Optimum) -> Optimum:
    """Drop, one after another, the parts that are too small to measure or that another can stand for."""
    found, family = best.found, best.found.family
    assert isinstance(family, TimeFamily)
    fewer, errors = family, np.zeros(len(found.theta))
    for part in ("velocity", *SIZES):
        kept = [family.free.index(position) for position in fewer.free]
        errors[fewer.free] = np.abs(np.linalg.pinv(found.information[np.ix_(kept, kept)]).diagonal()) ** 0.5
        if part in SIZES:
            vague = errors[SIZES[part]] > VAGUE
        else:
            vague = np.hypot(*found.theta[[EAST, NORTH]]) < CLEAR_SPEED * errors[[EAST, NORTH]].max()
        fewer = fewer.without({part}) if vague else fewer
    return (fewer.parts != family.parts and _if_no_worse(best, fewer)) or best


def _if_no_worse(best: Optimum, fewer: TimeFamily) -> Optimum | None:
    """Return the optimum of a smaller family, unless it loses more than its fewer parameters excuse."""
    needed = best.found.value - LOSS * (len(best.found.family.free) - len(fewer.free))
    found, converged = maximise(best.likelihood, fewer, best.found.theta, needed)
    return Optimum(best.likelihood, found, converged) if found.value > needed else None
