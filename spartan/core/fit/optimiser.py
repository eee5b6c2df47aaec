"""Fisher scoring within bounds. It takes a handful of steps where a general optimiser takes dozens."""

import numpy as np
from scipy.linalg.lapack import dposv

from spartan.core.fit.likelihood import Evaluation, Likelihood, Space
from spartan.core.runtime.arrays import Floats

# A search that can make no headway still counts as converged if it promises less than this many tolerances.
STALLED = 50.0
MAX_STEPS = 60
MAX_RETREATS = 4
# The curvature learns from this many steps, if each was short: so many squared standard errors or less.
MEMORY, SHORT = 3, 100.0
# No step moves a log parameter further than this.
RADIUS = 1.5


def maximise(
    likelihood: Likelihood, found: Evaluation[Space], needed: float = -np.inf
) -> tuple[Evaluation[Space], bool]:
    """Climb from `found`, and say whether that converged. Give up once `needed` is out of reach."""
    family, curvature = found.family, found.information
    free = family.free
    radius, history = RADIUS, list[tuple[Floats, Floats]]()
    for _ in range(MAX_STEPS if free else 0):
        step = _step(found.gradient, curvature, *family.room(found.theta), radius, family.linear)
        promise = float(step @ (found.gradient - curvature @ step / 2))
        # Short of the top, the promise of one step can understate the climb several times over.
        if promise < family.tolerance or found.value + 4 * promise + 1 < needed:
            return found, True
        for retreat in range(MAX_RETREATS):
            theta = found.theta.copy()
            theta[free] += step
            new = likelihood.evaluate(family, theta)
            if new.value > found.value and np.isfinite(new.information).all():
                radius = min(RADIUS, 2 * radius) if not retreat else max(radius / 3, 0.1)
                break
            slope = float(step @ found.gradient)
            step = (
                step * max(slope / (2 * (slope + found.value - new.value)), 0.1)
                if np.isfinite(new.value)
                else step / 10
            )
        else:
            return found, promise < STALLED * family.tolerance + 1e-4 * found.freedom
        history = [*history[1 - MEMORY :], (step, found.gradient - new.gradient)]
        curvature = _corrected(new.information, history)
        found = new
    return found, not free


def _corrected(information: Floats, history: list[tuple[Floats, Floats]]) -> Floats:
    """Bend the expected curvature towards that seen along recent steps, by damped BFGS updates.

    The two differ where the model does not suit the data, and scoring alone then crawls or zigzags.
    """
    for step, change in history:
        expected = information @ step
        seen, foreseen = float(step @ change), float(step @ expected)
        if not 0 < foreseen < SHORT:
            continue
        if (bounded := min(max(seen, 0.25 * foreseen), 8 * foreseen)) != seen:
            change = expected + (change - expected) * (bounded - foreseen) / (seen - foreseen)
        information = (
            information + np.outer(change, change / bounded) - np.outer(expected, expected / foreseen)
        )
    return information


def _step(
    gradient: Floats, curvature: Floats, low: Floats, high: Floats, radius: float, linear: int
) -> Floats:
    """Return Newton's step inside the box, damped until it is within the radius."""
    logs = len(gradient) - linear
    damping = np.zeros(len(gradient))
    while True:
        step = _boxed(gradient, curvature + np.diag(damping), low, high)
        length = float(step[:logs] @ step[:logs]) ** 0.5
        if length <= radius or damping[0] > 1e12:
            return step
        damping[:logs] = 2.5 * damping[0] + 0.05


def _boxed(gradient: Floats, curvature: Floats, low: Floats, high: Floats) -> Floats:
    """Walk towards Newton's step, holding each parameter at the first bound that it meets."""
    step, matrix = np.zeros(len(gradient)), curvature + np.diag(1e-10 * np.abs(curvature.diagonal()) + 1e-10)
    moving = np.ones(len(gradient), bool)
    while True:
        _, rest, failed = dposv(matrix, (gradient - curvature @ step) * moving)
        if failed:
            rest = (gradient - curvature @ step) * moving / np.abs(matrix.diagonal())
        room = np.where(rest > 0, high - step, step - low).clip(0) / (np.abs(rest) + 1e-200)
        room[~moving] = 1
        first = room.argmin()
        if not room[first] < 1:
            return step + rest
        step += room[first] * rest
        moving[first] = False
        matrix[first] = matrix[:, first] = 0
        matrix[first, first] = 1
