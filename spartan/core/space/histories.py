"""Neighbours in space and time."""

import copy

import numpy as np

from spartan.core.runtime.arrays import Floats, Index
from spartan.core.space.ordering import Ordering
from spartan.core.space.sources import Sources, Wanted

# A target at a site takes this many neighbours, and one among tracks the second figure.
# A strict band limit, which holds only locally, takes the second too. One instant alone takes the third.
NEIGHBOURS, TRACK_NEIGHBOURS, INSTANT_NEIGHBOURS = 96, 64, 36
# This many show the size of a datum's error.
ROUGH_NEIGHBOURS = 24
# To the search for a site's own record, all its times lie within this share of the spacing. To the search
# for one instant, the next is this many spacings away.
RECORD_LENGTH, INSTANTS_APART = 0.02, 8.0
# So many of a site's nearest times are looked at, and those of these ranks show what lasts there.
RECORD, FAR_RANKS = 24, (23, 11, 17, 7)
# Another time says little without several sites around it, so with fewer neighbours than this, as in a fit,
# only the times of these ranks are taken.
FEW, FEW_RANKS = 48, (0, 4, 23)
# Samples of the data that are this much sparser reach across clouds and between tracks.
SPARSER = (8, 64)


class Histories(Sources):
    """The nearest points in space and time, and what tells a lasting difference from a passing one.

    For that a target needs its site's other times, and at those times the sites that surround it now.
    """

    def __init__(self, wanted: Wanted, ordering: Ordering, points: Floats, threads: int) -> None:
        super().__init__(wanted, ordering, points, threads)
        count, metric = (
            NEIGHBOURS if wanted.repeated and not wanted.strict else TRACK_NEIGHBOURS,
            wanted.metric,
        )
        self.count, self.time = count if wanted.memory else INSTANT_NEIGHBOURS, len(metric) - 1
        if not wanted.memory:
            return
        still, spacing = metric.copy(), wanted.spacing * np.sqrt(metric[0, 0] * metric[1, 1])
        still[:, -1] = 0
        still[-1, -1] = RECORD_LENGTH * spacing / (np.ptp(points[self.time, : self.tree.n]) or wanted.tick)
        self.place = self.source(still.copy())
        if wanted.repeated:
            still[-1, -1] = INSTANTS_APART * spacing / wanted.tick
            self.instant = self.source(still)

    def fewer(self) -> "Histories":
        """Return the cheapest neighbourhood that still shows how large the errors are from place to place."""
        fewer = copy.copy(self)
        fewer.count = min(self.count, ROUGH_NEIGHBOURS)
        return fewer

    def candidates(self, queries: Floats, k: int, limit: Floats | None) -> Index:
        """Return enough positions to choose k, the most useful first."""
        queries, wanted = queries[: self.time + 1], self.wanted
        near = self.main.nearest(queries, k + 1, limit)
        if wanted.strict and not wanted.memory:
            return near
        whole = np.ones(queries.shape[1]) if limit is None else limit
        far = [self.main.nearest(queries, max(k // 12, 1), whole / sparser) for sparser in SPARSER]
        if not wanted.memory:
            return np.hstack([near[:, : k - 2 * far[0].shape[1]], *far, near])
        if not wanted.repeated:
            lasting = [self.place.nearest(queries, max(k // 5, 1), limit)] * wanted.lasting
            return np.hstack([near[:, : k // 2], *lasting, *far, near[:, k // 2 :]])
        now = self.instant.nearest(queries, max(k // 4, 2), limit)
        anchors = self._anchors(queries, k, limit)
        count = anchors.shape[1]
        widths = [k // (2 * count)] * count if k < FEW else [k // 8] * 2 + [k // 20] * (count - 2)
        followers = self._followers(now, anchors, widths, limit)
        return np.hstack([now, anchors, near[:, : k // 4], *followers, *far, near[:, k // 4 :]])

    def _anchors(self, queries: Floats, k: int, limit: Floats | None) -> Index:
        """Return the nearest site's values before and after, a period away, and at a few far times."""
        record = self.place.nearest(queries, RECORD, limit)
        if k < FEW:
            anchors = [record[:, rank] for rank in FEW_RANKS]
        else:
            lags = np.where(record < 0, 0, self.points[self.time, record] - queries[-1][:, None])
            padded, each = (
                np.column_stack([record, np.full(len(record), -1, np.int32)]),
                np.arange(len(record)),
            )
            sides = (lags < 0).cumsum(axis=1), (lags > 0).cumsum(axis=1)
            anchors = [padded[each, (side < rank).sum(axis=1)] for rank in (1, 2) for side in sides]
            anchors += [record[:, rank] for rank in FAR_RANKS[: self.wanted.lasting * k // RECORD]]
        for turns in (-1, 1, -2, 2)[: max(k // RECORD, 1)] if self.wanted.period else ():
            moved = np.vstack([queries[:-1], queries[-1] + turns * self.wanted.period])
            anchors.append(self.place.nearest(moved, 1, limit)[:, 0])
        return np.column_stack(anchors)

    def _followers(self, now: Index, anchors: Index, widths: list[int], limit: Floats | None) -> list[Index]:
        """Return, at the time of each anchor, so many of the sites that are nearest `now`."""
        followers = []
        for anchor, width in zip(anchors.T, widths, strict=True):
            sites = now[:, :width]
            probes = self.points[: self.time + 1].take(sites, axis=1)
            probes[-1] = self.points[self.time, anchor][:, None]
            bound = None if limit is None else np.repeat(limit, sites.shape[1])
            found = self.instant.nearest(probes.reshape(len(probes), -1), 1, bound).reshape(sites.shape)
            followers.append(np.where((sites < 0) | (anchor[:, None] < 0), np.int32(-1), found))
        return followers


def searches(wanted: Wanted, ordering: Ordering, points: Floats, threads: int) -> Ordering:
    """Return what chooses the wanted neighbours: the ordering itself, if the nearest under its metric do."""
    if wanted.tick:
        return Histories(wanted, ordering, points, threads)
    return Sources(wanted, ordering, points, threads) if wanted.others else ordering
