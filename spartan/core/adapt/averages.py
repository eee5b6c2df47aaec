"""Means over areas on the data's own scale, and how many nodes each area needs.

The mean over an area is Σ w_k E[y(x_k)] over its nodes. Its error is that of block kriging with each weight
times the slope of the back-transform there, plus an approximation of the curved rest.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spartan.core.adapt.forecast import Forecaster, forecasters
from spartan.core.predict.field import Field, Latent
from spartan.core.runtime.arrays import Floats, bounds
from spartan.core.runtime.threads import map_blocks
from spartan.core.solve.local import LocalKriging
from spartan.core.solve.patches import Patches
from spartan.core.space.areas import SMALL_STEP, Areas, Cells, Nodes, Numbers
from spartan.core.space.domain import Within
from spartan.core.space.geometry import Sites
from spartan.core.space.sample import Sample
from spartan.core.space.tree import Tree
from spartan.core.status import Status, Verdict
from spartan.errors import InputError

# An area needs this many nodes for each datum that is the nearest to a part of it, the first apart.
PER_DATUM = 3
# It gets more, up to this many, while what varies between nodes could be this share of the error's variance.
ROUGH_NODES, ROUGH_SHARE = 256, 0.03
# Small areas are handled together, up to about this many nodes.
BATCH = 1024
# An area takes about 2 GB with this many nodes.
MOST_NODES = 1 << 23


def average(
    sample: Sample,
    field: Field,
    targets: Sites,
    areas: Areas,
    numbers: Numbers,
    out: dict[str, Floats],
    neighbours: str | int,
    threads: int,
    layers: Callable[[Sites], Sites] = lambda sites: sites,
) -> tuple[Verdict, np.ndarray]:
    """Write the mean over each target's area to `out` (replicates x targets), and say where any outliers are.

    A target lies in the area of its number, and gives it its drifts and its time. Unknown ones stay NaN.
    `layers` gives the nodes the columns that vary within an area, such as a background.
    """
    verdict, strays = Verdict(), np.zeros(sample.values.shape, bool)
    known = np.flatnonzero(targets.known())
    for members, forecaster in forecasters(sample, field, neighbours, targets, threads):
        strays[members] = forecaster.outliers
        averager = Averager(forecaster, areas, layers)
        if len(known):
            mean, variance, scale = averager.average(targets[known], numbers[known])
            # A mean is not a measurement, and so has no noise of its own.
            errors = dict.fromkeys(("standard_error", "field_standard_error"), np.sqrt(variance))
            for name, values in ({"prediction": mean, "error_scale": scale} | errors).items():
                out[name][members][:, known] = values
        verdict |= averager.verdict
    return verdict, strays


class Averager:
    """Averages the replicates of a forecaster over areas."""

    def __init__(
        self, forecaster: Forecaster, areas: Areas, layers: Callable[[Sites], Sites] = lambda sites: sites
    ) -> None:
        self.layers = layers
        self.forecaster, self.predictor, self.areas = forecaster, forecaster.predictor, areas
        predictor, engine, field = self.predictor, self.predictor.engine, forecaster.field
        self.verdict, self.tree = predictor.design.verdict, predictor.tree
        # The cells of a grid are too many for a system each.
        self.whole = not isinstance(areas, Cells)
        curved = field.transform or field.adaptation.warp or field.adaptation.bounded
        self.straight = not (curved or forecaster.scale or field.adaptation.variance_inflation != 1)
        self.metric = predictor.metric @ np.linalg.inv(predictor.frame)
        self.unit = predictor.field.model.variance if predictor.field.model else 0.0
        if isinstance(engine, LocalKriging):
            engine.use_all_for_trend(predictor.threads)
        if engine:
            count = len(engine.drift if isinstance(engine, LocalKriging) else engine.whitener)
            points = engine.points[: len(self.metric), :count]
            self.box = bounds(points, predictor.threads)
            if count > self.tree.n:
                # The points of other variables count as data too.
                self.tree = Tree(self._near(points), predictor.threads)

    def average(self, targets: Sites, numbers: Numbers) -> tuple[Floats, Floats, Floats]:
        """Return the means, the variances of their errors and the error scales (replicates x targets)."""
        out = np.full((3, len(self.predictor.sample.values), len(targets)), np.nan)
        if targets.domain:
            self.areas = Within(self.areas, targets.domain)
        order = Tree(self._near(self.predictor.rows(targets))).order.astype(np.intp)
        waiting = defaultdict(list, {self.areas.fewest: [np.arange(len(order))]})
        while waiting:
            count = min(waiting)
            ranks = np.sort(np.concatenate(waiting.pop(count)))

            def run(block: slice, count: int = count, chosen: Numbers = order[ranks]) -> Numbers:
                rows = chosen[block]
                out[..., rows], needed = self._attempt(targets[rows], numbers[rows], count)
                return needed

            size = max(BATCH // count, 1)
            needed = np.concatenate(map_blocks(run, len(ranks), size, self.predictor.threads, "Averaging"))
            for more in np.unique(needed[needed > count]):
                waiting[int(more)].append(ranks[needed == more])
        return out[0], out[1], out[2]

    def _near(self, rows: Floats) -> Floats:
        return self.metric @ rows[: len(self.metric)]

    def _attempt(self, targets: Sites, numbers: Numbers, count: int) -> tuple[Floats, Numbers]:
        """Return the results with `count` nodes, and the count that each area needs."""
        out = np.full((3, len(self.predictor.sample.values), len(targets)), np.nan)
        needed, nodes = np.full(len(targets), count), self.areas.nodes(numbers, count)
        sites = self.layers(_sites(targets, nodes))
        design = self.predictor.design
        unseen = design.unseen(sites)
        if unseen.any() and self.verdict.status != Status.UNSEEN_LEVEL:
            self.verdict |= Verdict(
                Status.UNSEEN_LEVEL, "An area with a level that has no valid data gets NaN."
            )
        placed = np.logical_and.reduceat(
            sites.known() & np.isfinite(nodes.weights) & ~unseen, nodes.edges[:-1]
        )
        if placed.all():
            needed = self._for_data(sites, nodes, count)
        if not len(ready := np.flatnonzero(placed & (needed <= count))):
            return out, needed
        if len(ready) < len(targets):
            out[..., ready], needed[ready] = self._attempt(targets[ready], numbers[ready], count)
            return out, needed
        out[:], roughness = self._results(targets, sites, nodes, count >= ROUGH_NODES)
        if count < ROUGH_NODES:
            # For a field as rough as a random walk, that share falls as the power 3/2 of the count.
            more = _rounded(count * np.maximum(roughness / ROUGH_SHARE, 1) ** (2 / 3))
            needed = np.minimum(more, ROUGH_NODES)
        return out, needed

    def _for_data(self, sites: Sites, nodes: Nodes, count: int) -> Numbers:
        """Return the nodes that each area needs, to follow the predictions from one datum to the next."""
        tree = self.tree
        nearest = tree.nearest(self._near(self.predictor.rows(sites)), 1)[:, 0]
        data = np.bincount(np.unique(nodes.owners * tree.n + nearest) // tree.n)
        least = PER_DATUM * (data - 1)
        if least.max() > MOST_NODES:
            raise InputError(
                f"An area is past the limit of {MOST_NODES // PER_DATUM:,} data. Split it, or coarsen them."
            )
        # More nodes will find more data, and many more if nearly each has found one of its own.
        ahead = np.where(data > 0.8 * np.diff(nodes.edges), 2.5, 1.1)
        return np.where(least > count, _rounded(ahead * least), count)

    def _results(self, targets: Sites, sites: Sites, nodes: Nodes, final: bool) -> tuple[Floats, Floats]:
        """Return the results, and the share of each variance that the nodes' spacing leaves in doubt."""
        predictor, replicates = self.predictor, len(self.predictor.sample.values)
        drift, rows = predictor.design.matrix(sites), predictor.rows(sites)
        mean = predictor.coefficients.T @ drift.T + predictor.field.offset(sites)
        variance, blocks = np.zeros(len(sites)), None

        def total(values: Floats | float) -> Floats:
            return np.add.reduceat(nodes.weights * values, nodes.edges[:-1], axis=-1)

        if predictor.engine:
            sides = self._sides(targets, nodes)
            blocks = Patches(
                predictor.engine, self.box, self.metric, rows, drift, nodes.edges, sides, self.whole
            )
        if blocks and self.straight:
            found, doubt = blocks.sums(nodes.weights, final)
            mean = total(mean) + found.mean.T
            return np.array(np.broadcast_arrays(mean, self.unit * found.variance, 1.0)), doubt
        if blocks:
            residual, variance = blocks.points()
            mean, variance = mean + residual.T, self.unit * variance
        points = self.forecaster.at(sites, Latent(mean, variance, predictor.field.nugget))
        centre, _, own, slope, scale = np.broadcast_arrays(*points.moments(), points.slope(), points.scale)
        out, doubt = np.array([total(centre), 0 * total(centre), total(scale)]), np.zeros(len(targets))
        for member in range(replicates if blocks else 0):
            assert blocks
            factors = slope[member] * scale[member]
            found, unsure = blocks.sums(nodes.weights * factors, final)
            # What predicting the area as a whole adds comes from data that have the local scale already.
            gain = found.mean[:, member] - total(factors * residual[:, member])
            out[0, member] += gain / np.maximum(out[2, member], 1e-150)
            linear, alone = self.unit * found.variance, factors * np.sqrt(variance)
            # The rest of each node's error is curved. Those parts correlate as the square of the linear ones,
            # whose mean lies between the mean correlation and its square.
            alike = np.minimum(linear / np.maximum(total(alone) ** 2, 1e-300), 1)
            rest = total(np.sqrt(np.maximum(own[member] - alone**2, 0)))
            out[1, member], doubt = linear + rest**2 * alike * (1 + alike) / 2, np.maximum(doubt, unsure)
        adaptation = points.adaptation
        out[0] = out[0].clip(max(adaptation.lower, 0 if points.transform else -np.inf), adaptation.upper)
        return out, doubt

    def _sides(self, targets: Sites, nodes: Nodes) -> Floats:
        """Return the sides of each area's patch, as the covariance reads them: rows x areas x sides."""
        axes, areas, corners = nodes.patch.shape
        sites = replace(targets[np.repeat(np.arange(areas), corners)], coords=nodes.patch.reshape(axes, -1))
        rows = self.predictor.rows(sites).reshape(-1, areas, corners)
        return (rows[..., 1:] - rows[..., :1]) / SMALL_STEP


def _sites(targets: Sites, nodes: Nodes) -> Sites:
    sites = replace(targets[nodes.owners], coords=nodes.coords)
    return sites if nodes.drifts is None else replace(sites, drifts=nodes.drifts)


def _rounded(counts: Floats) -> Numbers:
    """Round up to an even square, so that small areas of nearly one size can be handled together."""
    return np.minimum(4 * np.ceil(np.sqrt(np.fmax(counts, 1)) / 2) ** 2, MOST_NODES).astype(np.intp)
