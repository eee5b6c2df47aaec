"""The sample constraints: variance, generalised gradient and generalised curvature."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spartan.core.constraints.pair_sums import Budget, Cloud, kernel_averages
from spartan.core.constraints.smoothing import KERNELS
from spartan.core.constraints.steps import (
    NEAR_NEIGHBOURS,
    delaunay_distances,
    neighbour_distances,
    step_length,
    step_of,
)
from spartan.core.model.spectrum import as_number
from spartan.core.runtime.arrays import Floats, bounds, moments
from spartan.core.space.lattice import NODE_TOLERANCE, difference_sums, require_lattice
from spartan.core.space.ordering import Ordering
from spartan.core.space.sample import Sample, usable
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


@dataclass(frozen=True)
class Increments:
    """The estimates of φ1 and φ2, and the lengths and weights behind them."""

    step: float
    phi1: float
    phi2: float
    h1: float = math.nan
    h2: float = math.nan
    mu1: float = 1.0
    mu2: float = 1.0

    def verdict(self) -> Verdict:
        """Say whether the curvature constraint can be used."""
        if math.isnan(self.phi2):
            return Verdict(
                Status.UNDEFINED_CONSTRAINTS,
                "The curvature constraint is undefined, because too few different distances lie within its "
                'bandwidth. Use a longer step or, on a grid, step="lattice".',
            )
        if self.phi2 <= 0 < self.phi1:
            return Verdict(
                Status.NEGATIVE_CURVATURE,
                "The curvature constraint came out negative, as it can on a smooth field or a small sample. "
                "A fit by constraints goes without it; the likelihood fit does not need it.",
            )
        return FINE


def sample_constraints(
    sample: Sample, estimator: Estimator, threads: int
) -> tuple[dict[str, float], Verdict]:
    """Return the variables of `spartan.constraints` for one replicate."""
    usable([sample], FEWEST_POINTS, "Estimating the constraints")
    points = sample.sites.points(sample.sites.centre(threads), threads)
    mean, variance = (
        float(m[0]) for m in sample_moments(points, sample.values, estimator.decluster, threads)
    )
    if estimator.step == "lattice":
        found = lattice_increments([sample])
    else:
        tree = Tree(points, threads)
        cloud = Cloud(Ordering.of(tree, threads=threads), tree.sorted(sample.values, threads))
        found = kernel_increments([cloud], sample.sites.dim, estimator, threads)
    if "noise" in sample.sites.columns:
        # The values' own errors are white noise, which adds the same to every mean squared difference.
        own, dim = float(sample.sites.columns["noise"].mean()), sample.sites.dim
        curvature = 8 * dim * dim * found.mu1 - 4 * dim * (dim - 1) * found.mu2 - 2 * dim
        if own and (own >= variance or 2 * dim * own >= found.phi1):
            raise Hopeless(
                "The stated errors are as large as the differences between neighbours, so they leave no "
                "constraints of a field. Is error= a standard deviation, in the unit of the values?",
                Status.UNDEFINED_CONSTRAINTS,
            )
        variance -= own
        found = replace(found, phi1=found.phi1 - 2 * dim * own, phi2=found.phi2 - curvature * own)
    ratios = {"S1": found.phi1 / found.step**2, "S2": found.phi2 / found.step**2 / found.step**2}
    verdict = found.verdict() if variance else Verdict(Status.CONSTANT_FIELD, "The field is constant.")
    return vars(found) | ratios | {"S0": variance, "mean": mean, "n": len(sample)}, verdict


def sample_moments(points: Floats, values: Floats, decluster: bool, threads: int) -> tuple[Floats, Floats]:
    """Return each replicate's mean and S0. Declustering gives every occupied cell the same weight."""
    if not decluster:
        return moments(values, threads)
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
    mean = values[:, 0] + (values - values[:, :1]) @ weights
    return mean, (values - mean[:, None]) ** 2 @ weights


def lattice_increments(samples: list[Sample]) -> Increments:
    """Return φ1 and φ2 by the finite differences of Definition 1."""
    total, steps = np.zeros((samples[0].sites.dim + 1, 2)), list[float]()
    for sample in samples:
        lattice = require_lattice(sample.sites.coords, sample.sites.spherical, 'step="lattice"')
        total += sum(difference_sums(lattice.fill(values)) for values in sample.values)
        steps.extend(lattice.steps)
    if np.ptp(steps) > NODE_TOLERANCE * max(steps):
        raise InputError(
            f'step="lattice" needs the same spacing along every axis, not {min(steps):g} and {max(steps):g}. '
            'Use step="neighbours".'
        )
    if not total[:, 1].all():
        raise Hopeless("The grid has too many gaps for finite differences.", Status.UNDEFINED_CONSTRAINTS)
    means = total[:, 0] / total[:, 1]
    return Increments(float(np.mean(steps)), float(means[:-1].sum()), float(means[-1]))


def kernel_increments(
    clouds: list[Cloud], dim: int, estimator: Estimator, threads: int, rough: bool = False
) -> Increments:
    """Return φ1 = d f̄(h1) and φ2 = ½ [c2 μ1 f̄(h2) − c3 μ2 f̄(√2 h2) − c1 f̄(2 h2)]."""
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
        first = [replace(cloud, values=cloud.values[:1]) for cloud in clouds]
        h1, h2 = (_solve(first, estimator.kernel, order, step, budget, threads) for order in (2, 4))
    bandwidths = np.array([h1, h2, math.sqrt(2) * h2, 2 * h2])
    f, second, fourth = kernel_averages(clouds, estimator.kernel, bandwidths, budget, threads)
    if math.isnan(f[0]):
        raise Hopeless(
            f"No pair of points lies within the bandwidth {h1:g}. Use a longer step.",
            Status.UNDEFINED_CONSTRAINTS,
        )
    c1, c2, c3 = 2 * dim, 8 * dim**2, 4 * dim * (dim - 1)
    # Only ratios matter. Pairs that are as good as repeats give none.
    scale = 1.0 if second[1] > 1e-30 * second[3] and fourth[1] > 0 else math.nan
    second, fourth = second / (scale * second[1]), fourth / (scale * fourth[1])
    mu2 = 0.0
    if c3:
        spread = fourth[2] - second[2]
        numerator = c2 + 8 * c1 + c1 * second[3] - c1 * fourth[3]
        mu2 = numerator / (c3 * spread) if abs(spread) > 1e-9 else math.nan
    mu1 = (c3 * mu2 * second[2] + c1 * second[3]) / c2
    phi2 = (c2 * mu1 * f[1] - c3 * mu2 * f[2] - c1 * f[3]) / 2
    return Increments(*map(float, (step, dim * f[0], phi2, h1, h2, mu1, mu2)))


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
