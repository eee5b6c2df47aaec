"""A sum of terms, drawn one term at a time, each at the points that it can tell apart."""

import numpy as np

from spartan.core.model.covariance import Covariance, Term
from spartan.core.runtime.arrays import Floats
from spartan.core.simulate.sequential import Sequential
from spartan.core.space.geometry import mapped


def draw_terms(
    covariance: Covariance, points: Floats, generators: list[np.random.Generator], threads: int
) -> Floats:
    """Return a row for each generator, without noise. `points` are the covariance's rows."""
    out, times = np.zeros((len(generators), points.shape[1])), points[covariance.axes - 1]
    variable = (
        points[covariance.axes].astype(int) if len(covariance.nuggets) > 1 else np.zeros(len(times), int)
    )
    for term in covariance.terms:
        alone, places = _alone(term, points[: covariance.axes])
        places, rows = np.unique(places, axis=1, return_inverse=True)
        white = not (term.shape or term.rate)
        sampler = None if white else Sequential(Covariance((alone,), len(places), (0.0,)), places, 0, threads)
        # Sills and a wave in time are both sums of squares, each of which weights a field of its own.
        sizes, patterns = np.linalg.eigh(term.sills)
        loadings = (patterns * np.sqrt(np.maximum(sizes, 0))).T[sizes > 1e-12 * sizes.max()][:, variable]
        if term.frequency:
            phases = 2 * np.pi * term.frequency * times
            loadings = np.vstack([loadings * np.cos(phases), loadings * np.sin(phases)])
        for loading in loadings:
            if sampler:
                out += loading * sampler.draw(generators, threads)[:, rows.ravel()]
            else:
                out += (
                    loading
                    * np.array([g.standard_normal(places.shape[1]) for g in generators])[:, rows.ravel()]
                )
    return out


def _alone(term: Term, points: Floats) -> tuple[Term, Floats]:
    """Return a term of variance 1, and points at which it is about isotropic, with time last."""
    places, times = mapped(term.metric, points, points[:, 0]), points[-1] - points[-1, 0]
    if term.shape is None:
        # Sites are numbered, and lie further apart than the record is long.
        sites = np.unique(places, axis=1, return_inverse=True)[1].ravel() if len(places) else 0 * times
        apart = 2 + 2 * term.rate * np.ptp(times)
        return Term(None, np.diag([1.0, 0.0]), rate=1.0), np.vstack([apart * sites, term.rate * times])
    if not term.rate:
        return Term(term.shape, np.eye(len(places))), places
    own = term.metric[-1, -1] if len(places) == len(points) else 0.0
    pace, metric = np.hypot(own, term.rate), np.eye(len(points))
    metric[-1, -1] = own / pace
    return Term(term.shape, metric, rate=term.rate / pace), np.vstack(
        [places[: len(points) - 1], pace * times]
    )
