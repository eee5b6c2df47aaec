"""The sample constraints of each member: the paper's equations 16 and 24 to 28.

    S0 = mean of (X_i − mean)²,   φ1 = d f̄(h1),   φ2 = ½ [c2 μ1 f̄(h2) − c3 μ2 f̄(√2 h2) − c1 f̄(2 h2)]

with c1 = 2d, c2 = 8d² and c3 = 4d(d − 1). The step a, the bandwidths, μ1 and μ2 depend on the sites alone.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spartan._native import pairs
from spartan.core.constraints.pair_sums import BATCH_VALUES, Budget, Cloud, kernel_averages
from spartan.core.constraints.smoothing import KERNELS
from spartan.core.constraints.steps import (
    NEAR_NEIGHBOURS,
    delaunay_distances,
    neighbour_distances,
    step_length,
    step_of,
)
from spartan.core.model.spectrum import as_number
from spartan.core.runtime.arrays import Floats, bounds, gather
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.geometry import Sites
from spartan.core.space.lattice import NODE_TOLERANCE, difference_sums, require_lattice
from spartan.core.space.ordering import Ordering
from spartan.core.space.sample import Sample
from spartan.core.space.tree import Tree
from spartan.core.status import FINE, Hopeless, Status, Verdict
from spartan.errors import InputError, require_choice

FEWEST_POINTS = 4
STEP_RULES = ("neighbours", "delaunay", "median", "rms", "lattice")
# Up to this many points nothing is thinned: every point sets the step, and every pair is summed.
EXACT_POINTS = 20_000
# Above it, this many points set the step, to about 0.3% on uniform data.
STEP_QUERIES = 8192
# Pairs are thinned only if they outnumber those of uniform points by this factor ...
CLUSTERED = 4
# ... and then to this many, or to the uniform number if that is more.
THINNED_PAIRS = 3e7
# A rough estimate, good enough to start a search from, takes this many points and pairs.
ROUGH_QUERIES, ROUGH_BUDGET = 400, Budget(3e5, 1e5)
# A declustering cell holds this many points if they are uniform, and is laid at this many offsets.
CELL_POINTS, CELL_OFFSETS = 4, 4

CURVATURE_VERDICTS = (
    FINE,
    Verdict(
        Status.NEGATIVE_CURVATURE,
        "The curvature constraint came out negative, as it can on a smooth field or a small sample. "
        "A fit by constraints goes without it; the likelihood fit does not need it.",
    ),
    Verdict(
        Status.UNDEFINED_CONSTRAINTS,
        "The curvature constraint is undefined, because too few different distances lie within its "
        'bandwidth. Use a longer step or, on a grid, step="lattice".',
    ),
)


@dataclass(frozen=True)
class Estimator:
    """The keywords of `spartan.constraints`."""

    kernel: str = "triangular"
    step: str | float = "neighbours"
    bandwidth: str = "asymptotic"
    decluster: bool = False

    def __post_init__(self) -> None:
        require_choice("kernel", self.kernel, tuple(KERNELS))
        require_choice("bandwidth", self.bandwidth, ("asymptotic", "solve"))
        if isinstance(self.step, str):
            require_choice("step", self.step, STEP_RULES)
        elif not 1e-60 < as_number(self.step, "step") < 1e60:
            raise InputError(
                f"step must be a positive length or one of {', '.join(STEP_RULES)}, not {self.step}."
            )


class Increments(NamedTuple):
    """One estimate of φ1 and φ2, at a step."""

    step: float
    phi1: float
    phi2: float


@dataclass(frozen=True)
class Constraints:
    """Each member's sample constraints, and the lengths and weights behind them."""

    step: float
    phi1: Floats
    phi2: Floats
    own: tuple[float, float, float]
    """What the values' own errors are expected to add to S0, φ1 and φ2."""
    h1: float = math.nan
    h2: float = math.nan
    mu1: float = 1.0
    mu2: float = 1.0
    S0: Floats = field(default_factory=lambda: np.zeros(0))
    mean: Floats = field(default_factory=lambda: np.zeros(0))

    def own_share(self) -> Floats:
        """Return the share of S0 or of φ1, whichever is larger, that the values' own errors account for."""
        return np.maximum(self.own[0] / (self.S0 + 1e-180), self.own[1] / (self.phi1 + 1e-180))

    def less_own_errors(self, most: float = 1.0) -> "Constraints":
        """Take the values' own errors out, scaled down where they account for more than the share `most`."""
        if not self.own[0]:
            return self
        S0, phi1, phi2 = np.outer(self.own, most / np.maximum(self.own_share(), most))
        return replace(self, S0=self.S0 - S0, phi1=self.phi1 - phi1, phi2=self.phi2 - phi2, own=(0, 0, 0))

    def curvature(self) -> NDArray[np.intp]:
        """Say whether each member's curvature can be used, as a position in CURVATURE_VERDICTS."""
        return 2 * np.isnan(self.phi2) + ((self.phi2 <= 0) & (self.phi1 > 0))


def sample_constraints(
    samples: list[Sample], estimator: Estimator, threads: int, orderings: list[Ordering] | None = None
) -> Constraints:
    """Return the constraints of every member, with their own errors still in them.

    Over several samples, the means of the results are the pooled constraints. `orderings` hold the sites as
    they are to be measured, if those have been sorted already.
    """
    if estimator.step == "lattice":
        found = _lattice_constraints(samples)
    else:
        clouds = []
        orderings = orderings or [ordering_of(sample.sites, threads) for sample in samples]
        for sample, ordering in zip(samples, orderings, strict=True):
            order, noise = ordering.tree.order, sample.sites.columns.get("noise")
            noise = None if noise is None else gather(noise[None], order, threads)[0]
            clouds.append(Cloud(ordering, sample.values, order, noise))
        found = _kernel_constraints(clouds, samples[0].sites.dim, estimator, threads)
    means, variances, own = [], [], 0.0
    counts = np.array([(len(sample.values), sample.values.size) for sample in samples]).sum(axis=0)
    for sample in samples:
        weights = _cell_weights(sample.sites, threads) if estimator.decluster else None
        mean, S0 = sample_moments(sample.values, weights, threads)
        means.append(mean)
        variances.append(S0 * (len(sample) * counts[0] / counts[1]))
        if (noise := sample.sites.columns.get("noise")) is not None:
            own += float(np.average(noise, weights=weights)) * (sample.values.size / counts[1])
    return replace(found, S0=np.concatenate(variances), mean=np.concatenate(means), own=(own, *found.own[1:]))


def ordering_of(sites: Sites, threads: int) -> Ordering:
    """Sort the sites into a tree."""
    return Ordering.of(Tree(sites.points(sites.centre(threads), threads), threads), threads=threads)


def sample_moments(values: Floats, weights: Floats | None, threads: int) -> Floats:
    """Return a row of each member's mean, and one of its S0."""
    values, out = np.ascontiguousarray(values), np.empty((2, len(values)))
    size = max(BATCH_VALUES // values.shape[1], 1)
    map_blocks(lambda b: pairs.moments(values[b], weights, out[0, b], out[1, b]), len(values), size, threads)
    return out


def _cell_weights(sites: Sites, threads: int) -> Floats:
    """Return the weights of cell declustering, which gives every occupied cell the same."""
    points = sites.points(sites.centre(threads), threads)
    low, high = bounds(points, threads)
    sides = np.sort(high - low)[::-1]
    cells = points.shape[1] / CELL_POINTS
    # Sides shorter than a cell do not count as dimensions.
    size = (
        max((np.prod(sides[:d] / sides[0]) / cells) ** (1 / d) for d in range(1, len(sides) + 1)) * sides[0]
    )
    weights = np.zeros(points.shape[1])
    for offset in (np.arange(CELL_OFFSETS) + 0.3183) / CELL_OFFSETS:
        index = ((points - low[:, None]) / size + offset).astype(np.intp)
        keys = np.ravel_multi_index(tuple(index), tuple(index.max(axis=1) + 1))
        counts = np.bincount(keys)
        weights += 1 / (counts[keys] * np.count_nonzero(counts) * CELL_OFFSETS)
    return weights


def _lattice_constraints(samples: list[Sample]) -> Constraints:
    """Return φ1 and φ2 by the finite differences of Definition 1."""
    members, steps, dim = [], list[float](), samples[0].sites.dim
    for sample in samples:
        lattice = require_lattice(sample.sites.coords, sample.sites.spherical, 'step="lattice"')
        members += [difference_sums(lattice.fill(values)) for values in sample.values]
        steps.extend(lattice.steps)
    if np.ptp(steps) > NODE_TOLERANCE * max(steps):
        raise InputError(
            f'step="lattice" needs the same spacing along every axis, not {min(steps):g} and {max(steps):g}. '
            'Use step="neighbours".'
        )
    sums, counts = np.transpose(members)
    if not counts.any(axis=1).all():
        raise Hopeless("The grid has too many gaps for finite differences.", Status.UNDEFINED_CONSTRAINTS)
    *gradients, curvature = sums / counts.mean(axis=1, keepdims=True)
    # Every node but those at an edge has the same part in the stencils, so the mean of the errors serves.
    noises = [np.mean(sample.sites.columns.get("noise", 0.0)) for sample in samples]
    noise = float(
        np.average(noises, weights=np.divide(sizes := [s.values.size for s in samples], sum(sizes)))
    )
    own = 0.0, *_from_averages([2 * noise] * 4, dim, 1, 1)
    return Constraints(float(np.mean(steps)), np.asarray(sum(gradients)), curvature, own)


def _from_averages(f: Floats | list[float], dim: int, mu1: float, mu2: float) -> tuple[Any, Any]:
    """Return φ1 and φ2 from f̄ at h1, h2, √2 h2 and 2 h2."""
    c1, c2, c3 = 2 * dim, 8 * dim**2, 4 * dim * (dim - 1)
    return dim * f[0], c2 * mu1 / 2 * f[1] - c3 * mu2 / 2 * f[2] - c1 / 2 * f[3]


def kernel_increments(
    clouds: list[Cloud], dim: int, estimator: Estimator, threads: int, rough: bool = False
) -> Increments:
    """Return φ1 and φ2 of all the members together."""
    found = _kernel_constraints(clouds, dim, estimator, threads, rough)
    return Increments(found.step, *(float(phi.sum()) / len(phi) for phi in (found.phi1, found.phi2)))


def _kernel_constraints(
    clouds: list[Cloud], dim: int, estimator: Estimator, threads: int, rough: bool = False
) -> Constraints:
    """Return φ1 and φ2 by kernel averages."""
    kernel, n = KERNELS[estimator.kernel], max(cloud.ordering.tree.n for cloud in clouds)
    step = _step(
        clouds,
        dim,
        estimator.step,
        ROUGH_QUERIES if rough else n if n <= EXACT_POINTS else STEP_QUERIES,
        threads,
    )
    uniform = (
        n * (NEAR_NEIGHBOURS[dim] + 1) / 4 * (2 * kernel.support / kernel.bandwidth_scale(4, dim)) ** dim
    )
    budget = Budget(max(EXACT_POINTS**2 / 2, CLUSTERED * uniform), max(THINNED_PAIRS, uniform))
    budget = ROUGH_BUDGET if rough else budget
    h1, h2 = (step / kernel.bandwidth_scale(order, dim) for order in (2, 4))
    if estimator.bandwidth == "solve":
        first = [Cloud(cloud.ordering, cloud.values[:1]) for cloud in clouds]
        h1, h2 = (_solve(first, estimator.kernel, order, step, budget, threads) for order in (2, 4))
    bandwidths = np.array([h1, h2, math.sqrt(2) * h2, 2 * h2])
    f, second, fourth, noise = kernel_averages(clouds, estimator.kernel, bandwidths, budget, threads)
    if math.isnan(second[0]):
        raise Hopeless(
            f"No pair of points lies within the bandwidth {h1:g}. Use a longer step.",
            Status.UNDEFINED_CONSTRAINTS,
        )
    c1, c2, c3 = 2 * dim, 8 * dim**2, 4 * dim * (dim - 1)
    # Only ratios matter. Pairs that are as good as repeats give none.
    distinct = second[1] > 1e-30 * second[3] and fourth[1] > 0
    second, fourth = ([each / row[1] if distinct else math.nan for each in row] for row in (second, fourth))
    mu2 = 0.0
    if c3:
        spread = fourth[2] - second[2]
        numerator = c2 + 8 * c1 + c1 * second[3] - c1 * fourth[3]
        mu2 = numerator / (c3 * spread) if abs(spread) > 1e-9 else math.nan
    mu1 = (c3 * mu2 * second[2] + c1 * second[3]) / c2
    own = 0.0, *_from_averages(noise, dim, mu1, mu2)
    return Constraints(step, *_from_averages(f, dim, mu1, mu2), own, h1, h2, mu1, mu2)


def _step(clouds: list[Cloud], dim: int, rule: str | float, queries: int, threads: int) -> float:
    if not isinstance(rule, str):
        return float(rule)
    if len(clouds) == 1 and rule != "delaunay":
        return step_of(clouds[0].ordering, dim, rule, queries, threads)
    distances = [
        delaunay_distances(cloud.ordering.tree, dim)
        if rule == "delaunay"
        else neighbour_distances(cloud.ordering, dim, queries, threads)
        for cloud in clouds
    ]
    return step_length(rule, np.concatenate(distances), dim)


def _solve(clouds: list[Cloud], kernel: str, order: int, step: float, budget: Budget, threads: int) -> float:
    """Return the bandwidth at which ⟨s^p⟩ = a^p."""
    from scipy.optimize import brentq

    def excess(ratio: float) -> float:
        averages = kernel_averages(clouds, kernel, np.full(4, ratio * step), budget, threads)
        return float(np.nan_to_num(averages[order // 2][0])) ** (1 / order) / step - 1

    # Pairs within the kernel's support are shorter than it, so the root lies above the first bound.
    low, high = 0.9 / KERNELS[kernel].support, 2 / KERNELS[kernel].support
    while excess(high) < 0:
        low, high = high, 1.5 * high
        if low * step > 10 * max(cloud.ordering.tree.diameter for cloud in clouds):
            raise Hopeless(
                f"No bandwidth gives the step {step:g}, which is too long for these points. "
                'Use bandwidth="asymptotic".',
                Status.UNDEFINED_CONSTRAINTS,
            )
    return step * brentq(excess, low, high, rtol=1e-11)
