"""How far to trust a background's mean: the slope of the data on it.

The estimate is that of generalised least squares under the fitted covariance. Its prior is a mixture of three
normals: the guess is right, it is useless, or it may have any slope. So a few stations take a sound guess as
it is, a useless one does no harm, and many stations correct one that exaggerates.
"""

import math
from dataclasses import replace

import numpy as np

from spartan.core.fit.ascent import Optimum
from spartan.core.fit.problem import Problem
from spartan.core.fit.selection import CONDITIONALS
from spartan.core.terms.background import FirstGuess
from spartan.core.terms.term import Term

# The three parts of the prior.
CENTRES, WIDTHS, WEIGHTS = np.array([1.0, 0.0, 1.0]), np.array([0.05, 0.0, 1.0]), np.array([0.7, 0.15, 0.15])


def with_better_slope(problem: Problem, best: Optimum) -> tuple[Term, ...] | None:
    """Return the problem's terms with the slope that an optimum implies, unless that is within its error."""
    guess = next((term for term in problem.terms if isinstance(term, FirstGuess)), None)
    if guess is None:
        return None
    table = best.found.family.covariance(best.found.trial).tabulate(best.likelihood.extent, fitting=True)
    precision = pull = 0.0
    for part, count in zip(problem.parts, problem.shared_out(CONDITIONALS), strict=True):
        sample, mean = part.conditionals(count, problem.neighbours), guess.members(part.sample.sites).mean(0)
        drift = (mean - mean.mean())[part.tree.order] / problem.scale
        wider = replace(
            sample, columns=np.insert(sample.columns, sample.terms, drift, axis=1), terms=sample.terms + 1
        )
        sums = wider.total(wider.sums(table, problem.threads))
        own = 1 / (np.linalg.inv(sums.precision())[-1, -1] * best.found.variance)
        precision, pull = precision + own * len(part.values), pull + own * sums.trend()[-1].sum()
    estimate, variances = guess.slope + pull / precision, WIDTHS**2 + 1 / precision
    logs = np.log(WEIGHTS) - ((estimate - CENTRES) ** 2 / variances + np.log(variances)) / 2
    means = CENTRES + (estimate - CENTRES) * WIDTHS**2 / variances
    slope = float(np.average(means, weights=np.exp(logs - logs.max())))
    if abs(slope - guess.slope) * math.sqrt(precision) < 1:
        return None
    return tuple(replace(guess, slope=slope) if term is guess else term for term in problem.terms)
