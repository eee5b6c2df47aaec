"""Model selection: which terms, and whether a band limit, the data need.

There is one rule. With L the penalised log likelihood and k the number of free parameters, a model is scored
by L − k, as in Akaike's criterion. A simpler model replaces the present one if it scores as well, and a
richer one only if it scores clearly better.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spartan.core.fit.ascent import Optimum, climb, preferred, starting_vector, with_band_limit
from spartan.core.fit.family import LEVEL, NOISE
from spartan.core.fit.gain import clear_gain
from spartan.core.fit.likelihood import Evaluation
from spartan.core.fit.problem import Problem
from spartan.core.fit.sum_family import SumFamily
from spartan.core.predict.field import Field
from spartan.core.terms.term import offset_of

# The likelihood of a model with terms has this many conditionals, and its long first climb the second figure.
CONDITIONALS, ROUGH = 2400, 500
# A model is tried without a term whose log size has an error above this, and without any optional numbers
# that are within this many errors of zero.
VAGUE, CLEAR = 0.7, 3.0
# Fewer values than this are guided by their analogues, from whose optimum theirs may differ by about so much.
GUIDED_VALUES, GUIDE_WIDTH = 1000, 0.25


def select(problem: Problem, fixed: Mapping[str, float], least_eta1: float = -2.0) -> Optimum:
    """Return the best model. With a `least_eta1` of 2, it has no band limit but a fixed one."""
    whole = problem.sum_family(problem.family(fixed, least_eta1)) if problem.terms else None
    like = problem.options.like
    if whole and like and isinstance(like.family, SumFamily) and like.family.least_eta1 >= least_eta1:
        return _as_before(problem, whole, like)
    if whole and whole.present:
        best = _guided(problem, whole, _with_assumed_terms(problem, whole))
    else:
        best = _smoothed(problem, problem.climb(fixed, least_eta1))
    return _with_further_terms(problem, best, whole) if whole else best


def _with_assumed_terms(problem: Problem, family: SumFamily) -> Optimum:
    """Maximise with every term that the data could show, then without those that they do not need."""
    theta, few = family.start(starting_vector(family, problem.own, problem.start)), problem.shared_out(ROUGH)
    rough = climb(problem.likelihood(family, theta, few), family, theta, few, problem.assumed)
    # Smoothness along a track looks like a band limit, and says nothing of the gaps between tracks.
    rough = rough if problem.steps and not problem.steps.repeated else _smoothed(problem, rough)
    counts = problem.shared_out(CONDITIONALS)
    likelihood = rough.likelihood.with_conditionals(counts)
    best = _pruned(Optimum(likelihood, *likelihood.maximise(rough.found.family, rough.found.theta)))
    family = _family(best)
    forgetful = family.without(family.flagged("memory"))
    if forgetful.on.keys() == family.on.keys() or not (problem.steps and problem.steps.repeated):
        return best
    if forgetful.wanted(forgetful.decode(best.found.theta.tolist())).memory:
        return best
    if (simpler := preferred(best, forgetful, best.found.theta)) is best:
        return best
    # The instants share nothing, so each takes its neighbours from itself alone.
    alone = climb(likelihood, forgetful, simpler.found.theta, counts, likelihood.metric)
    return _pruned(_smoothed(problem, alone))


def _guided(problem: Problem, family: SumFamily, own: Optimum) -> Optimum:
    """Return the model near the optimum of the data's analogues, unless the data's `own` gains clearly.

    A few stations say little of a covariance, but each member of an ensemble says as much again.
    """
    if sum(problem.sizes) >= GUIDED_VALUES:
        return own
    largest = max((part.sample for part in problem.parts), key=len)
    if not (samples := [each for term in problem.terms for each in term.analogues(largest)]):
        return own
    samples = [replace(s, values=s.values + offset_of(problem.terms, s.sites)) for s in samples]
    known = Field(None, terms=problem.terms)
    other = Problem(samples, problem.options, problem.centre, None, problem.threads, known)
    if not other.scale:
        return own
    fixed = {name: value for name, value in family.fixed.items() if name not in ("eta0", "nugget")}
    # They have neither the data's noise nor their variance.
    theirs = replace(family, fixed=fixed, own=False, columns=other.columns)
    counts = other.shared_out(ROUGH)
    theta = theirs.start(starting_vector(theirs, 0.0, other.start))
    found = climb(other.likelihood(theirs, theta, counts), theirs, theta, counts, other.assumed).found
    variances = np.abs(np.linalg.pinv(found.information).diagonal()) + GUIDE_WIDTH**2
    guide = {at: (found.theta[at], v) for at, v in zip(theirs.free, variances, strict=True) if at != NOISE}
    family, theta = replace(family, guide=guide), found.theta.copy()
    theta[[LEVEL, NOISE]] = own.found.theta[LEVEL], max(theta[NOISE], own.found.theta[NOISE] / 10)
    best = Optimum(own.likelihood, *own.likelihood.maximise(family, family.within(theta)))
    # The guided parameters are as good as known, and cost nothing.
    saved = len(own.found.family.free) - len(family.free) + len(guide)
    return best if best.found.value + saved + clear_gain(sum(problem.sizes)) > own.found.value else own


def _smoothed(problem: Problem, base: Optimum) -> Optimum:
    """Return the best model with a band limit if the data support one, and otherwise `base`."""
    family = base.found.family
    if family.banded or family.least_eta1 >= 2 or (best := with_band_limit(base)) is base:
        return base
    if isinstance(family := best.found.family, SumFamily) and family.rigid:
        family = family.without(family.flagged("rigid"))
        best = preferred(base, family, best.found.theta, richer=True, patient=True)
    return best if best is base or problem.is_valid(problem.model(best)) else base


def _family(best: Optimum) -> SumFamily:
    assert isinstance(best.found.family, SumFamily)
    return best.found.family


def _pruned(best: Optimum) -> Optimum:
    """Drop, one after another, what is too small to measure or what another term can stand for."""
    found, fewer = best.found, (family := _family(best))
    errors, sizes = np.zeros(len(found.theta)), family.flagged("size")
    # Later terms are the more particular, and go first.
    for key in (*family.flagged("optional"), *sorted(sizes, key=lambda key: -key[0])):
        if key in fewer.on and len(numbers := found.theta[at := family.blocks[key].at]):
            kept = [family.free.index(position) for position in fewer.free]
            errors[fewer.free] = (
                np.abs(np.linalg.pinv(found.information[np.ix_(kept, kept)]).diagonal()) ** 0.5
            )
            if errors[at].max() > (VAGUE if key in sizes else math.hypot(*numbers) / CLEAR):
                fewer = fewer.without([key])
    return best if fewer is family else preferred(best, fewer, found.theta)


def _with_further_terms(problem: Problem, best: Optimum, whole: SumFamily) -> Optimum:
    """Try each kind of term that is not assumed, and keep its likeliest candidate if that gains clearly."""
    waiting = [number for number, term in enumerate(whole.terms) if not term.assumed]
    for kind in dict.fromkeys(type(whole.terms[number]) for number in waiting):
        old, theta, counts = best.found.family, best.found.theta, problem.shared_out(CONDITIONALS)
        family = old if isinstance(old, SumFamily) else replace(whole, banded=old.banded)
        theta = np.append(theta, family.start(theta)[len(theta) :])
        likelihood = best.likelihood.with_conditionals(counts)
        base = leader = Optimum(likelihood, likelihood.evaluate(old, best.found.theta, False), True)
        for number in (number for number in waiting if type(whole.terms[number]) is kind):
            richer = replace(
                family, off=family.off - {key for key in family.flagged("size") if key[0] == number}
            )
            if richer.rigid and not richer.may_be_rigid:
                continue
            richer = replace(richer, banded=richer.banded and not richer.rigid)
            own = problem.likelihood(richer, richer.within(theta), counts, best.likelihood)
            found = preferred(replace(base, likelihood=own), richer, theta, richer=True)
            if found.found.family is richer and (leader is base or found.found.value > leader.found.value):
                leader = found
        if leader is not base and problem.is_valid(problem.model(leader)):
            best = leader
    return best


def _as_before(problem: Problem, whole: SumFamily, like: Evaluation) -> Optimum:
    """The same data on another scale need the same terms, and start near their optimum."""
    earlier = like.family
    assert isinstance(earlier, SumFamily)
    off = frozenset(whole.blocks.keys() - earlier.on.keys())
    family = replace(whole, banded=earlier.banded, off=off, guide=earlier.guide)
    theta = family.start(like.theta)
    for key in family.on:
        theta[family.blocks[key].at] = like.theta[earlier.blocks[key].at]
    theta[LEVEL] = math.log(like.variance * like.trial.gamma)
    likelihood = problem.likelihood(family, family.within(theta), problem.shared_out(CONDITIONALS))
    return Optimum(likelihood, *likelihood.maximise(family, family.within(theta)))
