"""Kriging of one sample's replicates as a Gaussian field: the choice of method, and coincident points."""

import copy
import functools

import numpy as np

from spartan.core.model.covariance import Covariance
from spartan.core.model.spectrum import MAX_NEIGHBOURS, Spectrum
from spartan.core.predict.field import Field, Latent
from spartan.core.predict.transforms import own_noise
from spartan.core.runtime.arrays import Floats, bounds, gather
from spartan.core.runtime.memory import remembered
from spartan.core.runtime.threads import map_blocks
from spartan.core.solve.dense import MAX_GLOBAL_POINTS, DenseKriging, holds_on_sphere, indefinite
from spartan.core.solve.local import LocalKriging
from spartan.core.solve.observations import AllVariables, Observations, Variable
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.geometry import Centre, Sites, mapped
from spartan.core.space.histories import searches
from spartan.core.space.ordering import Ordering
from spartan.core.space.sample import Sample, require_points
from spartan.core.space.sources import Sources, Wanted
from spartan.core.space.surroundings import NEAREST, Neighbourhood, Surroundings
from spartan.core.space.tracks import Tracks, TrackSurroundings, along_lines
from spartan.core.space.tree import Tree
from spartan.core.space.trend import Design
from spartan.core.terms.term import columns_of, wanted_for
from spartan.errors import InputError

# Up to this many points, "auto" uses them all: that costs about as much as a neighbourhood does.
# Near points screen the far ones poorly under a smooth model, with a band limit or η1 < 0, and through
# time. There it is the second figure.
GLOBAL_POINTS, SMOOTH_GLOBAL_POINTS = 224, 500
# With secondaries it is so many for each variable, and at most so many in all.
GLOBAL_EACH, GLOBAL_TOGETHER = 400, 1600
# Up to this many points, a further tree costs next to nothing.
SMALL_SLICE = 1000
# A block of targets holds about this many weights, and is not split below so many targets.
BLOCK_WEIGHTS, FEWEST_TARGETS = 1 << 16, 256
# Targets are prepared, and sorted to be near each other, this many at a time. On large data a batch is as
# long as the data, so that successive targets still share their neighbours in the cache.
TARGET_BATCH = 1 << 20
# A target this close to a datum, as a share of the data's diameter, is at it; so many repeats are averaged.
COINCIDENT, MAX_REPEATS = 1e-11, 32


@remembered
def _as_given(sites: Sites, centre: Centre | None, threads: int) -> Ordering:
    return Ordering.of(Tree(sites.points(centre, threads), threads), threads=threads)


def _is_dense(model: Spectrum, terms: bool, sizes: list[int], neighbours: str | int) -> bool:
    """Say whether one system takes all the points of variables of these sizes. Refuse too large a one."""
    n = sum(sizes)
    if neighbours == "auto":
        few = SMOOTH_GLOBAL_POINTS if terms or model.kc < np.inf or model.eta1 < 0 else GLOBAL_POINTS
        return n <= (
            model.neighbours or (min(GLOBAL_EACH * len(sizes), GLOBAL_TOGETHER) if sizes[1:] else few)
        )
    used = sum(min(size, neighbours) for size in sizes) if isinstance(neighbours, int) else n
    if used > (MAX_GLOBAL_POINTS if used == n else MAX_NEIGHBOURS):
        raise InputError(
            f"neighbours={neighbours!r} takes {used:,} of {n:,} points, which is past the limit of "
            f'{MAX_NEIGHBOURS} neighbours, or {MAX_GLOBAL_POINTS:,} points for "all". Use neighbours="auto".'
        )
    return used == n


class Predictor:
    """Predicts a sample's replicates, which share the neighbour search and the weights."""

    def __init__(
        self,
        sample: Sample,
        known: Field,
        neighbours: str | int,
        reach: Sites,
        threads: int,
        others: list[Sample] | None = None,
    ) -> None:
        """`reach` are the sites that will be asked for. `others` replace the sample's scaled secondaries."""
        require_points(sample, 1, "Kriging", spread=False)
        self.sample, self.field, self.threads = sample, known, threads
        model, sites = known.model, sample.sites
        self.centre = known.centre or sites.centre(threads)
        self.design = Design(known.trend, sites, self.centre)
        self.design.verdict |= self.design.judge(reach)
        values = known.transform.forward(sample.values) if known.transform else sample.values
        self.own = own_noise(sample, known.transform)
        values = values - known.offset(sites) if known.terms else values
        self.coefficients, residuals = self.design.detrend(sites, values, threads)
        self.engine: DenseKriging | LocalKriging | None = None
        points, columns = sites.axes(self.centre, threads), columns_of(known.terms, sites, self.centre)
        box, axes = bounds(points, threads), len(points)
        self.origin, self.covariance = box.mean(axis=0), Covariance((), axes, (0.0,))
        self.wanted = Wanted(np.eye(axes))
        if model:
            own = 0.0 if self.own is None else 1 / model.variance
            self.covariance = known.covariance(sites.spherical, columns)._replace(own=own)
            self.wanted = wanted_for(model, known.terms, self.covariance)
        # A lone structure reads the points as the tree does. Several each map them by their own metric.
        self.metric = self.wanted.metric
        self.frame = np.eye(axes) if known.terms else self.metric
        rows = mapped(self.frame, points, self.origin, threads)
        self.tree = tree = Tree(self._near(rows), threads)
        self.tolerance = COINCIDENT * tree.diameter + 4e-16 * (np.abs(self.metric) @ np.abs(box).T).max()
        if model is None:
            return
        if sites.spherical and not holds_on_sphere(model, points[: sites.dim + 1]):
            raise indefinite()
        if not known.terms:
            self.covariance = Covariance.of(model, axes)._replace(own=self.covariance.own)
        variables = [Variable(rows, columns, self.own, residuals)]
        for other in known.secondaries(sample) if others is None else others:
            found = columns_of(known.terms, other.sites, self.centre), other.sites.axes(self.centre, threads)
            scaled = Sample(other.sites, other.values * model.variance**0.5)
            variables.append(Variable.secondary(scaled, *found, self.origin))
        self.engine = self._engine(model, variables, neighbours, reach, box)

    def _engine(
        self, model: Spectrum, variables: list[Variable], neighbours: str | int, reach: Sites, box: Floats
    ) -> DenseKriging | LocalKriging:
        """Return an engine that begins with the data: as given if dense, and else in the tree's order."""
        tree, threads, drift = self.tree, self.threads, self.design.matrix(self.sample.sites)
        sizes = [n for each in variables if (n := each.axes.shape[1])]
        count = neighbours if isinstance(neighbours, int) else None
        dense = _is_dense(model, bool(self.field.terms), sizes, neighbours)
        local = "trend" if count else "constant" if model.neighbours else None
        if len(variables) == 1:
            table, (axes, columns, noise, values) = (
                self.covariance.tabulate(self._extent(reach, box)),
                variables[0],
            )
            rows = self.covariance.rows(axes, columns, noise)
            if dense:
                return DenseKriging(table, rows, drift, values.T)
            rows = tree.sorted(rows, threads) if self.field.terms or noise is not None else tree.points
            drift = drift.take(tree.order, axis=0) if drift.shape[1] > 1 else drift
            around, ordering = self._neighbourhood(model, rows, count, drift.shape[1])
            return LocalKriging(
                table, around, ordering, rows, drift, values.T.take(tree.order, axis=0), local, threads
            )
        stack = Observations(self.covariance, self.wanted, variables, tree, threads)
        n, self.design.spare = len(stack), len(sizes) - 1
        table = self.covariance.tabulate(
            self._extent(reach, bounds(stack.points[: len(self.origin), :n]) + self.origin)
        )
        self.coefficients = np.pad(self.coefficients, ((0, self.design.spare), (0, 0)))
        drift, values = stack.drift(drift), stack.values[:, :n].T
        if dense:
            order = np.append(self._positions, np.arange(tree.n, n))
            return DenseKriging(table, stack.points.take(order, axis=1), drift[order], values[order])

        def trend(columns: Floats, terms: int, wanted: int) -> Conditionals:
            each = wanted // len(sizes)
            return stack.conditionals(columns, terms, data=max(each, wanted // 2), others=each)

        around = AllVariables(stack, count, model)
        return LocalKriging(table, around, trend, stack.points, drift, values.copy(), local, threads)

    def with_neighbours(self, neighbourhood: Neighbourhood) -> "Predictor":
        """Return a copy of a local predictor that takes other neighbours."""
        assert isinstance(self.engine, LocalKriging)
        other = copy.copy(self)
        other.engine = engine = copy.copy(self.engine)
        engine.neighbourhood = neighbourhood
        return other

    def rough(self) -> "Predictor":
        """Return this, or a cheaper one whose errors are good enough to compare with each other."""
        if not (isinstance(self.engine, LocalKriging) and isinstance(self.engine.neighbourhood, Sources)):
            return self
        fewer = self.engine.neighbourhood.fewer()
        return self if fewer is self.engine.neighbourhood else self.with_neighbours(fewer)

    def narrowed(self, count: int) -> "Predictor":
        """Return the `rough` predictor or, where one metric says what is near, one with so few neighbours."""
        if isinstance(self.engine, LocalKriging) and isinstance(self.engine.neighbourhood, Surroundings):
            assert self.field.model
            return self.with_neighbours(Surroundings(self.tree, count, self.field.model, None, self.threads))
        return self.rough()

    def as_given(self) -> Ordering:
        """Order the data's locations without the model's anisotropy."""
        return _as_given(self.sample.sites, self.centre, self.threads)

    def _neighbourhood(
        self, model: Spectrum, rows: Floats, count: int | None, terms: int
    ) -> tuple[Neighbourhood, Ordering | None]:
        """Return what finds neighbours and, unless a local constant is the whole trend, the points' order."""
        tree, threads = self.tree, self.threads
        if count and terms == 1 and not self.field.terms:
            return Surroundings(tree, count, model, None, threads), None
        ordering = Ordering.of(tree, threads=threads)
        if isinstance(sources := searches(self.wanted, ordering, rows, threads), Sources):
            sources.count = count or sources.count
            return sources, None if count and terms == 1 else sources
        # Lines must show as given too, since a strong anisotropy makes lines of any grid.
        # Small slices ask that first, because they share the answer.
        lined = not count and model.dim > 1 and (tree.n > SMALL_SLICE or along_lines(self.as_given()))
        lined = lined and along_lines(ordering) and along_lines(self.as_given())
        if lined and (tracks := Tracks.among(ordering, threads)):
            return TrackSurroundings(tracks, threads), ordering
        nearest = count or model.neighbours or NEAREST
        return Surroundings(tree, nearest, model, None if count else ordering, threads), ordering

    def _extent(self, targets: Sites, box: Floats) -> Floats:
        """Bound the lag along each axis between a target and a datum, or between two data."""
        low, high = box
        for start in range(0, len(targets), TARGET_BATCH):
            points = targets[start : start + TARGET_BATCH].axes(self.centre, self.threads)
            low, high = (
                np.fmin(low, np.fmin.reduce(points, axis=1)),
                np.fmax(high, np.fmax.reduce(points, axis=1)),
            )
        return np.abs(self.frame) @ (high - low)

    def rows(self, targets: Sites) -> Floats:
        """Return targets as the covariance reads them."""
        rows = mapped(self.frame, targets.axes(self.centre, self.threads), self.origin, self.threads)
        # A target is of the data's variable, and has no noise of its own.
        return self.covariance.rows(rows, columns_of(self.field.terms, targets, self.centre))

    def _near(self, rows: Floats) -> Floats:
        """Return the covariance's rows as the tree holds them."""
        if not self.field.terms:
            return rows[: len(self.metric)]
        return mapped(self.metric, rows, np.zeros(len(rows)), self.threads)

    def isotropic(self, targets: Sites) -> Floats:
        """Return targets as the tree holds the data."""
        return self._near(
            mapped(self.frame, targets.axes(self.centre, self.threads), self.origin, self.threads)
        )

    def _block_size(self) -> int:
        if isinstance(self.engine, LocalKriging):
            count = self.engine.neighbourhood.count
            return max(8, BLOCK_WEIGHTS // max(count, count**2 // 64))
        return max(256, BLOCK_WEIGHTS // self.tree.n)

    def latent(self, targets: Sites) -> Latent:
        """Predict the Gaussian field at targets with nothing missing."""
        mean, variance = np.empty((len(self.sample.values), len(targets))), np.zeros(len(targets))
        points, drift = self.rows(targets), self.design.matrix(targets)
        order = np.arange(len(targets))
        if isinstance(self.engine, LocalKriging) and len(targets):
            order = Tree(self._near(points), self.threads).order.astype(np.intp)
            points = gather(points, order, self.threads)

        def run(block: slice) -> None:
            rows = order[block]
            columns = drift.take(rows, axis=0)
            centre = columns @ self.coefficients
            if self.engine and self.field.model:
                residual, share = self.engine.predict(np.ascontiguousarray(points[:, block]), columns)
                centre += residual
                variance[rows] = share * scale
            mean[:, rows] = centre.T

        scale = self.field.model.variance if self.field.model else 0.0
        size = self._block_size()
        if self.threads > 1 and isinstance(self.engine, LocalKriging) and drift.shape[1] == 1:
            # Here no rounding depends on the blocks, so even a short job can be cut in two.
            size = min(size, max(-(-len(targets) // 2), FEWEST_TARGETS))
        map_blocks(run, len(targets), size, self.threads, "Kriging")
        mean += self.field.offset(targets)
        if self.design.absent:
            unseen = self.design.unseen(targets)
            mean[:, unseen] = variance[unseen] = np.nan
        return Latent(mean, variance, self.field.nugget)

    def leave_one_out(self, rows: np.ndarray | None = None) -> Latent:
        """Predict the Gaussian field at each datum, or at each of these rows, from the others."""
        engine, model, transform = self.engine, self.field.model, self.field.transform
        rows = np.arange(self.tree.n) if rows is None else rows
        if engine is None or model is None:
            return self.latent(self.sample.sites[rows])
        noise = self.field.nugget if self.own is None else self.field.nugget + self.own[rows]
        if isinstance(engine, DenseKriging):
            (errors, total), values = engine.leave_one_out(), self.sample.values[:, rows]
            values = transform.forward(values) if transform else values
            return Latent(values - errors[rows].T, np.maximum(total[rows] * model.variance - noise, 0), noise)
        mean, variance = np.empty((len(self.sample.values), len(rows))), np.empty(len(rows))
        positions = self._positions[rows]
        order = np.argsort(positions)

        def run(block: slice) -> None:
            skip = positions[order[block]]
            drift = engine.drift[skip]
            residual, variance[order[block]] = engine.predict(engine.points.take(skip, axis=1), drift, skip)
            mean[:, order[block]] = (residual + drift @ self.coefficients).T

        map_blocks(run, len(rows), self._block_size(), self.threads, "Cross-validating")
        return Latent(mean + self.field.offset(self.sample.sites[rows]), variance * model.variance, noise)

    def coincident(self, targets: Sites, latent: Latent, data: Floats) -> tuple[np.ndarray, Floats]:
        """Return the targets that lie at a datum, and the mean of `data` there (replicates x targets)."""
        # A datum leaves at most its own noise, so only targets as well known as that need a search.
        scale = self.field.model.variance if self.field.model else 0.0
        own = 0 if self.own is None else self.own.max()
        close = np.flatnonzero(latent.variance <= 1.001 * (latent.noise + own) + 1e-5 * scale)
        points = self.isotropic(targets[close])
        hit = np.linalg.norm(self.tree.at(self.tree.nearest(points, 1)[:, 0]) - points, axis=0)
        near = hit <= self.tolerance + 2 * np.linalg.norm(self.tree.nudge)
        close, points = close[near], points[:, near]
        index = self.tree.nearest(points, min(MAX_REPEATS, self.tree.n))
        same = (np.linalg.norm(self.tree.at(index) - points[:, :, None], axis=0) <= self.tolerance) & (
            index >= 0
        )
        found, (target, rank) = same.any(axis=1), np.nonzero(same)
        sums = np.zeros((len(close), len(data)))
        np.add.at(sums, target, data.T[self.tree.order[index[target, rank]]])
        return close[found], (sums[found] / same.sum(axis=1)[found, None]).T

    def around(self, rows: np.ndarray, count: int) -> np.ndarray:
        """Return the rows of the nearest other data to each of these rows."""
        at, tree = self._positions[rows], self.tree
        return tree.order[tree.nearest(tree.at(at), min(count, tree.n - 1), at)]

    @functools.cached_property
    def _positions(self) -> np.ndarray:
        positions = np.empty(self.tree.n, np.int32)
        positions[self.tree.order] = np.arange(self.tree.n)
        return positions
