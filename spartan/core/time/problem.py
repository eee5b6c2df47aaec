"""The fit of a record: its usual steps and its cycles, and which terms it needs."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from spartan.core.constraints.estimators import Increments
from spartan.core.fit.ascent import BAND_GAIN, Optimum, climb, starting_vector, with_band_limit
from spartan.core.fit.family import Family
from spartan.core.fit.likelihood import Likelihood
from spartan.core.fit.optimiser import maximise
from spartan.core.fit.problem import Problem
from spartan.core.fit.replicates import Replicates
from spartan.core.runtime.arrays import Floats, moments
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.geometry import GLOBAL_CENTRE, Metric
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree
from spartan.core.status import Hopeless, Status
from spartan.core.time.cycles import find_periods, fit_cycles
from spartan.core.time.family import DECAY, EAST, NORTH, SIZES, TimeFamily

# A record's likelihood has this many conditionals, with this many neighbours each.
# The long first climb is made on fewer.
CONDITIONALS, NEIGHBOURS, ROUGH = 3000, 36, 600
# Sites are measured repeatedly if they have at least this many values on average.
REPEATS = 1.5
# The usual spacing is the distance to this neighbour, among this many points.
SPACING_RANK, SPACING_POINTS = 3, 1000
# A part is dropped if the error of its log size is above this, or a velocity below this many errors,
# unless the likelihood then falls by more than this for each parameter.
VAGUE, CLEAR_SPEED, LOSS = 0.7, 3.0, 1.0


class TimeProblem(Problem):
    """Samples whose points have a time. Cycles that all places share are taken out first."""

    def arrange(self) -> None:
        """Find the usual steps and the cycles, and sort the samples as if one tick were one step."""
        largest = max(self.parts, key=lambda part: len(part.sample))
        times, space = (
            largest.points[-1],
            Metric(ww=self.vertical_unit).apply(largest.points[:-1], largest.points[:-1, 0]),
        )
        if not np.ptp(times):
            raise Hopeless(
                "The valid values are at a single instant, which says nothing of time. Leave out time=.",
                Status.TOO_FEW_POINTS,
            )
        order = np.lexsort([times, *space])
        moved = np.diff(space[:, order], axis=1, prepend=np.inf).any(axis=0)
        waits = np.diff(times[order])[~moved[1:]]
        self.repeated = bool(np.count_nonzero(waits) >= (REPEATS - 1) * moved.sum())
        places, anomalies = Tree(space[:, order[moved]], self.threads), largest.residuals.mean(axis=0)[order]
        self.radius, site = math.sqrt(moments(space)[1].sum()), moved.cumsum() - 1
        if self.repeated:
            step, self.tick = _spacing(places), float(np.median(waits[waits > 0]))
            anomalies -= (np.bincount(site, anomalies) / np.bincount(site))[site]
            finest = self.tick
        else:
            if places.n > SPACING_RANK:
                # What lasts at a place is known only from the places around it.
                around = places.order[
                    places.nearest(
                        places.points[:, : places.n], SPACING_RANK, np.arange(places.n, dtype=np.int32)
                    )
                ]
                anomalies -= anomalies[moved][around].mean(axis=1)[np.argsort(places.order)[site]]
            pace = self.radius / times.std()
            step = _spacing(Tree(np.vstack([space, pace * (times - times[0])]), self.threads))
            self.tick, finest = step / pace, float(np.median(np.diff(np.unique(times))))
        nearby = np.argsort(np.argsort(places.order)[site], kind="stable")
        times, anomalies = times[order[nearby]], anomalies[nearby]
        periods = find_periods(times, anomalies, finest) if anomalies.any() else []
        self.cycles = fit_cycles(times, anomalies, periods, finest)
        self.assumed = np.diag(
            [*Metric(ww=self.vertical_unit).matrix(len(space)).diagonal(), step / self.tick]
        )
        for part in self.parts:
            part.residuals -= sum(cycle.at(part.points[-1]) for cycle in self.cycles)
            part.arrange(self.scale, self.assumed)
        shares = np.array([len(part.sample) for part in self.parts]) / sum(
            len(part.sample) for part in self.parts
        )
        self.counts, self.rough = (
            np.ceil(count * shares + 20).astype(int).tolist() for count in (CONDITIONALS, ROUGH)
        )
        self.neighbours = self.options.vecchia_neighbours or NEIGHBOURS
        self.start = Increments(step, self.dim * _roughness(largest), math.nan)

    def climb(self, fixed: Mapping[str, float], least_eta1: float = -2.0) -> Optimum:
        """Maximise with every part that the record can show, then without those that it does not need."""
        rigid = fixed.get("eta1", 2) >= 2 and fixed.get("kc", math.inf) == math.inf
        spatial = replace(self.family(fixed, 2.0 if rigid else least_eta1), extent=self.radius)
        layer = replace(spatial, fixed={**self.held_anisotropy(), "nugget": 0.0}, own=False, least_eta1=2.0)
        shown = {
            "static": True, "slow": True, "site": self.repeated, "site noise": self.repeated,
            "cycle": bool(self.cycles), "velocity": self.centre != GLOBAL_CENTRE, "change": rigid,
        }  # fmt: skip
        family = TimeFamily(
            **{f.name: getattr(spatial, f.name) for f in fields(Family)},
            tick=self.tick, repeated=self.repeated, cycles=self.cycles, layer=layer,
            parts=frozenset(part for part, wanted in shown.items() if wanted),
        )  # fmt: skip
        theta = family.start(starting_vector(spatial, self.own, self.start))
        rough = climb(self._likelihood(family, theta, self.rough), family, theta, self.rough, self.assumed)
        rough = _smoothed(rough) if least_eta1 < 2 else rough
        family, theta = rough.found.family, rough.found.theta
        likelihood = self._likelihood(family, theta, self.counts, rough.likelihood)
        return _pruned(Optimum(likelihood, *maximise(likelihood, likelihood.evaluate(family, theta))))

    def smoothed(self, base: Optimum) -> Optimum:
        """Return the optimum of `climb`, which has already tried a band limit."""
        return base

    def _likelihood(
        self, family: Family, theta: Floats, counts: list[int], like: Likelihood | None = None
    ) -> Likelihood:
        """Return a likelihood of so many conditionals, on the trees of another if that is given."""
        trial, samples = family.decode(theta.tolist()), []
        for i, (part, count) in enumerate(zip(self.parts, counts, strict=True)):
            if like:
                ordering, rows, columns = (old := like.samples[i]).ordering, old.points, old.columns
            else:
                ordering = family.ordering(trial, part.ordering, part.rows, self.assumed, self.threads)
                rows, columns = part.rows, part.columns
            terms = part.design.terms
            samples.append(
                Conditionals.choose(ordering, rows, columns, terms, count, self.neighbours, self.threads)
            )
        return Likelihood(samples, np.max([part.extent for part in self.parts], axis=0), self.threads)


def _spacing(tree: Tree) -> float:
    rows = Ordering.of(tree).first(SPACING_POINTS)
    index = tree.nearest(tree.at(rows), min(SPACING_RANK, tree.n - 1), rows)
    distances = np.linalg.norm(tree.at(index) - tree.at(rows)[:, :, None], axis=0)
    return float(np.median(np.where(index < 0, 0, distances).max(axis=1))) or tree.diameter / 10


def _roughness(part: Replicates) -> float:
    """Return the mean squared difference between near neighbours."""
    rows, tree = part.ordering.first(SPACING_POINTS), part.tree
    index = tree.nearest(tree.at(rows), SPACING_RANK, rows)
    return float(np.square(part.values[0, index] - part.values[0, rows, None])[index >= 0].mean())


def _smoothed(base: Optimum) -> Optimum:
    """Return the best band-limited model if the record supports one. Time then leaves the Spartan lag."""
    if (banded := with_band_limit(base)) is base:
        return base
    likelihood, family, theta = base.likelihood, banded.found.family, banded.found.theta.copy()
    assert isinstance(family, TimeFamily)
    trial = banded.found.trial
    theta[DECAY] = math.log(trial.joint.time_scale(family.model(trial, 1.0)) / family.tick)
    family, needed = replace(family.without({"change"}), least_eta1=-2.0), base.found.value + BAND_GAIN
    found, converged = maximise(likelihood, likelihood.evaluate(family, np.clip(theta, *family.bounds())))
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
    if fewer.parts == family.parts:
        return best
    needed = found.value - LOSS * (len(family.free) - len(fewer.free))
    new, converged = maximise(best.likelihood, best.likelihood.evaluate(fewer, found.theta), needed)
    return Optimum(best.likelihood, new, converged) if new.value > needed else best
