"""The searches that a model wants, for kriging and for the likelihood.

One metric needs only the nearest points. Through time, a target also needs its surroundings at a few other
times, which tell a lasting difference from a passing one. A secondary helps by how it differs between the
target and the data nearby, so it is read at both.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spartan.core.model.spectrum import Spectrum
from spartan.core.neighbours.searches import Neighbourhood, Pool, Search, Widening
from spartan.core.runtime.arrays import Floats, Index
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.ordering import SEARCH_BLOCK, Ordering

# A target takes so many neighbours; in one instant of a record, and through time, about so many.
NEAREST, IN_AN_INSTANT, THROUGH_TIME = 28, 36, 80
# A model's own count of neighbours grows by this factor, since some of them fade out.
TAPERED = 1.25
# To the search for a site's own record, all its times lie within this share of the spacing. To the search
# for one instant, the next is this many spacings away.
RECORD_LENGTH, INSTANTS_APART = 0.02, 8.0
# The times of these ranks in the nearest site's record are looked at: the first three in detail, and the last
# four if sites differ for long. Fewer neighbours than FEW, as in a fit, allow only the second set.
RANKS, FEW_RANKS, FEW = (0, 1, 2, 3, 4, 23, 11, 17, 7), (0, 4, 23), 48
# This share of a record reaches across clouds and between tracks.
SPARSE = 1 / 16
# Beside secondaries, a target takes this share of its usual data, and of a lone secondary so many points.
WITH_SECONDARIES, SECONDARY = 0.7, 22
# This share of a secondary's points lie beside the nearest data, and as many at the target. Some are both.
BESIDE = 0.6
# One that was not measured at the data's sites is known there only from several points. So kriging takes so
# many around the very nearest data, whose number is this share.
AROUND, CLOSEST = 3, 0.2


class Wanted(NamedTuple):
    """What a model's terms ask of the choice of neighbours."""

    metric: Floats
    """The map of the axes under which near points are the most alike."""
    others: tuple[Floats, ...] = ()
    """Maps of the covariance's rows, under each of which some of the nearest are wanted too."""
    strict: bool = False
    """Whether the model holds only locally."""
    spacing: float = 0.0
    tick: float = 0.0
    """The usual time between neighbours, or 0 if the points have no time."""
    repeated: bool = False
    """Whether sites are measured again and again, as stations and grids are and tracks are not."""
    memory: bool = False
    """Whether one instant says anything of another."""
    lasting: bool = False
    """Whether sites differ for long."""
    period: float = 0.0
    """That of a cycle which differs from place to place, or 0."""

    @property
    def size(self) -> int:
        """About how many neighbours a target takes."""
        return (THROUGH_TIME if self.memory else IN_AN_INSTANT) if self.tick else NEAREST


def own_searches(wanted: Wanted, pool: Pool, k: int, variable: int = 0) -> list[Search]:
    """Return searches for about k points of one variable, the most useful first."""
    others = [Search(max(3 * k // (4 * len(wanted.others)), 1), variable, each) for each in wanted.others]
    if not wanted.tick or (wanted.strict and not wanted.memory):
        return [*others, Search(max(k // 4, 1) if others else k, variable)]
    far = Search(max(k // 12, 1), variable, share=SPARSE)
    if not wanted.memory:
        return [*others, Search(max(k - far.size, 1), variable), far]
    metric, times = wanted.metric, pool.table[len(wanted.metric) - 1, pool.main.positions[:-1]]
    place, instant, spacing = (
        metric.copy(),
        metric.copy(),
        wanted.spacing * np.sqrt(metric[0, 0] * metric[1, 1]),
    )
    place[:, -1] = instant[:, -1] = 0
    place[-1, -1] = RECORD_LENGTH * spacing / (np.ptp(times) or wanted.tick)
    instant[-1, -1] = INSTANTS_APART * spacing / wanted.tick
    if not wanted.repeated:
        lasting = [Search(max(k // 5, 1), variable, place)] * wanted.lasting
        return [*others, Search(max(k * (3 if lasting else 4) // 5, 1), variable), *lasting, far]
    record, now = Search(max(RANKS) + 1, variable, place), Search(max(k // 4, 2), variable, instant)
    then = [
        now._replace(when=(record, r)) for r in (FEW_RANKS if k < FEW else RANKS[: 5 + 4 * wanted.lasting])
    ]
    if wanted.period:
        then += [now._replace(later=turns * wanted.period) for turns in (-1, 1, -2, 2)[: max(k // 24, 1)]]
    widths = [k // (2 * len(then))] * len(then) if k < FEW else [k // 8] * 3 + [k // 20] * (len(then) - 3)
    # At each of those times, the points at the target and at the sites that surround it now.
    sites = {width: now._replace(size=max(width, 1)) for width in widths}
    here = [each._replace(size=1) for each in then]
    there = [each._replace(size=1, around=sites[width]) for each, width in zip(then, widths, strict=True)]
    return [*others, now, *here, Search(max(k // 4, 1), variable), *there, far]


def each_secondary(points: float, secondaries: int) -> int:
    """Return how many points each of several secondaries gives, where a lone one would give so many."""
    return round(points / max(secondaries, 1) ** 0.4)


def beside(variable: int, secondaries: Sequence[int], each: int) -> list[Search]:
    """Return searches for about `each` points of every secondary, beside a variable's and at the target."""
    near = Search(max(round(BESIDE * each), 1), variable)
    return [search for v in secondaries for search in (Search(1, v, around=near), Search(near.size, v))]


def automatic(wanted: Wanted, pools: Sequence[Pool], model: Spectrum) -> Neighbourhood:
    """Return the tapered neighbourhood of `neighbours="auto"`."""
    k = wanted.size if wanted.tick else round(TAPERED * (model.neighbours or 0)) or wanted.size
    searches = own_searches(wanted, pools[0], round(k * (WITH_SECONDARIES if pools[1:] else 1)))
    each = each_secondary(SECONDARY * (k / NEAREST) ** 0.5, len(pools) - 1)
    # Under a band limit near points do not screen far ones. If it holds only locally, far ones mislead.
    widening = (
        Widening(model.dim, most=2) if model.neighbours else Widening(model.dim, 2 * (model.kc < np.inf))
    )
    searches += beside(0, range(1, len(pools)), each)
    closest = Search(max(round(CLOSEST * each), 1))
    searches += [Search(AROUND, v, around=closest) for v in range(1, len(pools))]
    return Neighbourhood(pools, searches, widening=None if wanted.tick else widening)


def counted(wanted: Wanted, pools: Sequence[Pool], count: int) -> Neighbourhood:
    """Return so many neighbours of each variable: the nearest, unless the terms want other data."""
    searches = own_searches(wanted, pools[0], count) if wanted.tick or wanted.others else []
    return Neighbourhood(pools, searches, {v: min(count, pool.main.tree.n) for v, pool in enumerate(pools)})


class Searched(Ordering):
    """The order of one variable's points, whose earlier neighbours are those that a model wants.

    The secondaries come in their order, and the data last. Each one that comes before gives `each` points.
    """

    def __init__(self, wanted: Wanted, pools: Sequence[Pool], variable: int = 0, each: int = 0) -> None:
        self.wanted, self.pools, self.variable, self.each = wanted, pools, variable, each
        super().__init__(pools[variable].main.tree, pools[variable].main.ordering.labels)

    def relabelled(self, labels: Floats) -> Ordering:
        """Return the same points in another order."""
        pools, own = list(self.pools), self.pools[self.variable]
        pools[self.variable] = Pool(
            Ordering(self.tree, labels), own.main.metric, own.table, own.start, own.threads
        )
        return Searched(self.wanted, pools, self.variable, self.each)

    def earlier_neighbours(self, rows: Index, k: int, threads: int = 1) -> Index:
        """Return k earlier neighbours of each of `rows`, and then the other variables', in the table."""
        pools, variable = self.pools, self.variable
        pool, before = pools[variable], range(1, variable or len(pools))
        searches = [*own_searches(self.wanted, pool, k, variable), *beside(variable, before, self.each)]
        counts = {variable: k} | {v: min(self.each, pools[v].main.tree.n) for v in before}
        around = Neighbourhood(pools, searches, counts)

        def search(block: slice) -> Index:
            return around.counted(
                pool.table.take(pool.start + rows[block], axis=1), limit=self.labels[rows[block]]
            )

        return np.concatenate(map_blocks(search, len(rows), SEARCH_BLOCK, threads))


def searches(wanted: Wanted, ordering: Ordering, points: Floats, threads: int) -> Ordering:
    """Return what chooses the wanted neighbours: the ordering itself, if the nearest under its metric do."""
    if wanted.tick or wanted.others:
        return Searched(wanted, [Pool(ordering, wanted.metric, points, 0, threads)])
    return ordering
