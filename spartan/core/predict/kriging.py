"""Kriging of one sample's replicates as a Gaussian field: the choice of method, and coincident points."""

import copy
import functools

import numpy as np

from spartan.core.model.covariance import Covariance
from spartan.core.model.spectrum import MAX_NEIGHBOURS, Spectrum
from spartan.core.neighbours import plans
from spartan.core.neighbours.merging import Merged
from spartan.core.predict.field import Field, Latent
from spartan.core.predict.transforms import own_noise
from spartan.core.runtime.arrays import Floats, bounds, gather
from spartan.core.runtime.threads import map_blocks
from spartan.core.solve.dense import MAX_GLOBAL_POINTS, DenseKriging, holds_on_sphere, indefinite
from spartan.core.solve.local import Chooser, LocalKriging
from spartan.core.solve.observations import Observations, Variable
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.geometry import Sites, mapped
from spartan.core.space.ordering import Ordering
from spartan.core.space.sample import Sample, require_points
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
# Through time, this many neighbours show the size of a datum's error.
ROUGH_NEIGHBOURS = 24
# A block of targets holds about this many weights, and is not split below so many targets.
BLOCK_WEIGHTS, FEWEST_TARGETS = 1 << 16, 256
# Targets are prepared, and sorted to be near each other, this many at a time. On large data a batch is as
# long as the data, so that successive targets still share their neighbours in the cache.
TARGET_BATCH = 1 << 20
# A target this close to a datum, as a share of the data's diameter, is at it.
COINCIDENT = 1e-11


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
        self.metric = np.eye(axes)
        self.merged: Merged | None = None
        if model:
            own = 0.0 if self.own is None else 1 / model.variance
            self.covariance = known.covariance(sites.spherical, columns)._replace(own=own)
            self.metric = wanted_for(model, known.terms, self.covariance).metric
        # A lone structure reads the points as the tree does. Several each map them by their own metric.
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
        labels = sites.columns.get("label")
        variables = [Variable(rows, columns, self.own, residuals, labels, points, labels is not None)]
        for other in known.secondaries(sample) if others is None else others:
            found = columns_of(known.terms, other.sites, self.centre), other.sites.axes(self.centre, threads)
            scaled = Sample(other.sites, other.values * model.variance**0.5)
            variables.append(Variable.secondary(scaled, *found, self.origin))
        self.table = self._observations(variables, tree)
        self.engine = self._engine(model, neighbours, reach)

    def _observations(self, variables: list[Variable], tree: Tree | None) -> Observations:
        model, terms = self.field.model, self.field.terms
        assert model
        wanted = wanted_for(model, terms, self.covariance)
        return Observations(self.covariance, wanted, variables, tree, self.threads)

    def _engine(self, model: Spectrum, neighbours: str | int, reach: Sites) -> DenseKriging | LocalKriging:
        """Return an engine for the observations, of which "auto" may merge some."""
        table, threads, terms, within = self.table, self.threads, bool(self.field.terms), None
        extent = self._extent(reach, bounds(table.points[: len(self.origin), : len(table)], threads))
        drift, filled = table.drift(self.design.matrix(self.sample.sites)), self.covariance.tabulate(extent)
        self.design.spare = len(table.trees) - 1
        self.coefficients = (
            np.pad(self.coefficients, ((0, self.design.spare), (0, 0)))
            if self.design.spare
            else self.coefficients
        )
        dense = _is_dense(model, terms, [tree.n for tree in table.trees], neighbours)
        if neighbours == "auto" and not dense:
            quiet = self.covariance._replace(nuggets=(0.0,) * len(self.covariance.nuggets), own=0.0)
            self.merged = Merged.of(
                table.pools, quiet.tabulate(extent), filled.covariance.noise(table.points)[: len(table)]
            )
        if merged := self.merged:
            self._given = table, drift
            if drift.shape[1] > len(table.trees):
                within = merged.contrasts(np.hstack([drift, table.values[:, : len(table)].T]))
            self.covariance = self.covariance._replace(own=1.0)
            self.table = table = self._observations(table.means(merged), None)
            drift, filled = merged.means(drift)[np.argsort(table.positions)], self.covariance.tabulate(extent)
            dense = _is_dense(model, terms, [tree.n for tree in table.trees], neighbours)
        values = table.values[:, : len(table)].T.copy()
        if dense:
            return DenseKriging(filled, table.points[:, : len(table)], drift, values, within)

        def conditionals(columns: Floats, terms: int, wanted: int) -> Conditionals:
            each = wanted // len(table.trees)
            return table.conditionals(columns, terms, data=max(each, wanted // 2), others=each)

        trend: Ordering | Chooser | None = conditionals
        if len(table.trees) == 1:
            trend = plans.searches(table.wanted, table.pools[0].main.ordering, table.points, threads)
        local: str | None
        if isinstance(neighbours, int):
            around, local = plans.counted(table.wanted, table.pools, neighbours), "trend"
            trend = trend if drift.shape[1] > 1 else None
        else:
            around, local = (
                plans.automatic(table.wanted, table.pools, model),
                "constant" if model.neighbours else None,
            )
        return LocalKriging(filled, around, trend, table.points, drift, values, local, threads, within)

    def rough(self, count: int | None = None) -> "Predictor":
        """Return a cheaper predictor, whose errors are good enough to compare with each other.

        It takes `count` neighbours, or by default as many as before unless the model has a memory in time.
        """
        if not isinstance(self.engine, LocalKriging) or len(self.table.trees) > 1:
            return self
        count = ROUGH_NEIGHBOURS if self.table.wanted.tick else count
        if not count or count >= self.engine.neighbourhood.count:
            return self
        other = copy.copy(self)
        other.engine = engine = copy.copy(self.engine)
        engine.neighbourhood = plans.counted(self.table.wanted, self.table.pools, count)
        return other

    def _extent(self, targets: Sites, box: Floats) -> Floats:
        """Bound the lag along each of the covariance's axes, between targets and the points in its `box`."""
        low, high = box
        for start in range(0, len(targets), TARGET_BATCH):
            points = targets[start : start + TARGET_BATCH].axes(self.centre, self.threads)
            ends = np.array([np.fmin.reduce(points, axis=1), np.fmax.reduce(points, axis=1)]) - self.origin
            middle, half = self.frame @ ends.mean(axis=0), np.abs(self.frame) @ (ends[1] - ends[0]) / 2
            low, high = np.fmin(low, middle - half), np.fmax(high, middle + half)
        return np.asarray(high - low)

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
        values = transform.forward(self.sample.values[:, rows]) if transform else self.sample.values[:, rows]
        if self.merged:
            table, drift = self._given
            at, left = table.positions[rows], table.values[:, : len(table)].T - drift @ engine.coefficients
            places, back = np.unique(self.table.positions[self.merged.groups[at]], return_inverse=True)
            errors, variance = self.merged.leave_one_out(
                at, left, *(x[back] for x in self._left_out(engine, places))
            )
        else:
            errors, variance = self._left_out(engine, self.table.positions[rows])
        return Latent(values - errors.T, variance * model.variance, noise)

    def _left_out(self, engine: DenseKriging | LocalKriging, places: np.ndarray) -> tuple[Floats, Floats]:
        """Return the engine's points less their predictions from the rest, and the field's variance."""
        if isinstance(engine, DenseKriging):
            errors, total = engine.leave_one_out()
            return errors[places], np.maximum(total - engine.table.covariance.noise(engine.points), 0)[places]
        errors = engine.residuals[places] + engine.drift[places] @ engine.coefficients
        variance, order = np.empty(len(places)), np.argsort(places)

        def run(block: slice) -> None:
            rows = order[block]
            skip = places[rows]
            mean, variance[rows] = engine.predict(engine.points.take(skip, axis=1), engine.drift[skip], skip)
            errors[rows] -= mean

        map_blocks(run, len(places), self._block_size(), self.threads, "Cross-validating")
        return errors, variance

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
        sums, counts = np.zeros((len(data), len(close))), np.zeros(len(close))
        rest, k = np.arange(len(close)), 2
        while len(rest):
            index = self.tree.tapered(points[:, rest], k)[0]
            lags = np.linalg.norm(self.tree.at(index) - points[:, rest, None], axis=0)
            same = (lags <= self.tolerance) & (index >= 0)
            sums[:, rest] = np.where(same, data[:, self.tree.order[index]], 0).sum(axis=2)
            counts[rest], rest, k = same.sum(axis=1), rest[same[:, -1]], 4 * k
        return close[counts > 0], sums[:, counts > 0] / counts[counts > 0]

    def around(self, rows: np.ndarray, count: int) -> np.ndarray:
        """Return the rows of the nearest other data to each of these rows."""
        at, tree = self._positions[rows], self.tree
        return tree.order[tree.nearest(tree.at(at), min(count, tree.n - 1), at)]

    @functools.cached_property
    def _positions(self) -> np.ndarray:
        positions = np.empty(self.tree.n, np.int32)
        positions[self.tree.order] = np.arange(self.tree.n)
        return positions
