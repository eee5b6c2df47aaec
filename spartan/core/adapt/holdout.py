"""Values held out in patches of several sizes, and predicted by a whole candidate model from the rest.

A map's targets lie beside data and in gaps, whereas leaving out one value tests only the first. So each fold
hides single values and patches of 6, 36, ... neighbours, and its errors cover all those distances.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from spartan.core.adapt import scale
from spartan.core.adapt.latent import apart, gaussian_field, sides, to_latent
from spartan.core.adapt.residuals import Residuals, copied
from spartan.core.adapt.warps import commonest
from spartan.core.predict.adaptation import Adaptation, log_density, stretch, unstretch
from spartan.core.predict.distribution import Distribution
from spartan.core.predict.field import Field
from spartan.core.predict.kriging import Predictor
from spartan.core.runtime.arrays import Floats
from spartan.core.space.ordering import label_points
from spartan.core.space.sample import Sample

# Values are dealt into so many folds, of which as many are tried as give about the second count of errors.
FOLDS, JUDGES = 4, 3000
# The sizes of patches. One is used if the sample would hold so many.
PATCHES, FEWEST_PATCHES = (1296, 216, 36, 6), 20
# So many points give a patch its shape, which is at most so many times as long as it is wide.
SHAPING, THINNEST = 7, 20
# A hidden stretch of a line is so many times as long as the lines are apart.
STRETCHES = 5
# So many sweeps settle the censored values of a fold well enough to compare two models.
SWEEPS = 3
# No error counts as more than this normal score, so that a wild value decides nothing.
WILDEST = 6.0
# These few normal scores give the CRPS closely enough to compare two.
CRPS_SCORES = np.linspace(-3, 3, 13)


@dataclass(frozen=True)
class Fold:
    """The rows of a sample that are kept, and those of the hidden ones that are judged."""

    sample: Sample
    kept: np.ndarray
    judged: np.ndarray


def folds_of(samples: list[Sample], field: Field, line_step: int, threads: int) -> list[Fold]:
    """Return the folds on which every candidate is judged. `field` says which points are near.

    If the values of a survey line share an error, `line_step` is the number of them between two lines. Only
    long stretches are then hidden, and only their middles judged, which their own line cannot predict.
    """
    total, found = sum(sample.values.size for sample in samples), []
    count = min(math.ceil(JUDGES * FOLDS / total / (1 if line_step else 2)), FOLDS)
    for sample in samples:
        sites, n = sample.sites, len(sample)
        near = Predictor(sample, gaussian_field(field.joined(None)), 1, sites[:0], threads)
        order = np.argsort(label_points(sites.axes(sites.centre(threads), threads), n)[:n], kind="stable")
        sizes = [size for size in PATCHES if size * FEWEST_PATCHES <= n]
        sizes = [min(STRETCHES * line_step, PATCHES[0], 2 + n // FEWEST_PATCHES)] if line_step else sizes
        (hidden, judged), used = np.zeros((2, count, n), bool), 0
        for size in sizes:
            centres = order[used : (used := used + n // (size * (len(sizes) + (not line_step))))]
            tried = np.flatnonzero(np.arange(len(centres)) % FOLDS < count)
            rows, numbers = _patches(near, centres[tried], size), tried[:, None] % FOLDS
            hidden[numbers, rows] = judged[numbers, rows[:, : size // 2 if line_step else size]] = True
        if not line_step:
            # The patches of the folds that are not tried were not made, and must not all be dealt singly.
            single = order[hidden.sum(axis=0)[order] == 0]
            for number in range(count):
                rows = single[number :: FOLDS + (FOLDS - count) * len(sizes)]
                hidden[number, rows] = judged[number, rows] = True
        for gone, wanted in zip(hidden, judged, strict=True):
            rows = order[wanted[order]]
            rows = rows[:: 1 + len(rows) * count * total // (2 * n * JUDGES)]
            found.append(Fold(sample, np.flatnonzero(~gone), rows[~copied(near, rows)]))
    return [fold for fold in found if len(fold.judged) and len(fold.kept) > scale.FEWEST_ERRORS]


def _patches(near: Predictor, centres: np.ndarray, size: int) -> np.ndarray:
    """Return the rows of a patch about each centre, which has the shape of the centre's nearest few points.

    On a survey it is therefore a stretch of one line, which must be predicted from the other lines.
    """
    rows = np.column_stack([centres, near.around(centres, min(6 * size, 2 * PATCHES[0]))])
    points = near.isotropic(near.sample.sites[rows.ravel()]).reshape(-1, *rows.shape)
    lags = (points - points[:, :, :1]).transpose(1, 0, 2)
    scatter = lags[:, :, :SHAPING] @ lags[:, :, :SHAPING].transpose(0, 2, 1)
    scatter += (np.trace(scatter, axis1=1, axis2=2)[:, None, None] / THINNEST**2 + 1e-200) * np.eye(
        len(points)
    )
    squares = np.einsum("cik,cik->ck", lags, np.linalg.inv(scatter) @ lags)
    return np.take_along_axis(rows, np.argsort(squares, kind="stable")[:, :size], axis=1)


class HeldOut:
    """A candidate's predictions of the hidden values, all in one row, before any error scale or tails."""

    def __init__(self, folds: list[Fold], field: Field, scaled: bool, threads: int) -> None:
        """The surroundings that an error scale needs are found only if `scaled`."""
        table = np.hstack([part for fold in folds for part in _predicted(fold, field, scaled, threads)])
        # A value that alone has its level of a factor has no prediction, under any candidate.
        table = table[:, ~np.isnan(table[3])]
        self.observed, self.sides, self.misses, self.mean, self.variance, self.noise, self.own = table[:7]
        self.ends, self.around = table[7:9], scale.Surroundings(*table[9:])
        self.deviation = np.sqrt(self.variance + self.noise + self.own) + 1e-150
        # A value that many share has no density, unless it is a bound.
        self.has_density = (self.sides != 0) | (self.observed != commonest(self.observed[self.sides == 0]))
        self.adaptation, warp = field.adaptation, field.adaptation.warp
        self.slopes = warp.log_slopes(self.observed) if warp else 0.0

    def __len__(self) -> int:
        return len(self.observed)

    def scale(self, adaptation: Adaptation) -> Floats:
        """Return the factor on each error."""
        return self.around.scale(adaptation) if adaptation.scale_neighbours else np.ones(len(self))

    def log_scores(self, factors: Floats, tail_weight: float) -> Floats:
        """Return each value's log density on the data's scale, or if it is censored its log probability."""
        deviation = self.deviation * factors
        wildest = stretch(np.array(WILDEST), tail_weight)
        errors = np.clip(self.misses / deviation, -wildest, wildest)
        scores = log_density(errors, tail_weight) + self.slopes - np.log(deviation * math.sqrt(2 * math.pi))
        if len(limits := np.flatnonzero(self.sides)):
            scores[limits] = log_ndtr(-self.sides[limits] * unstretch(errors[limits], tail_weight))
        return scores

    def squares(self, means: Floats) -> Floats:
        """Return the squared errors of these means. One that lies beyond a limit may well be right."""
        misses = Distribution(means, means, 0.0, self.adaptation).difference(means, self.observed)
        return np.where(self.sides * misses > 0, 0, misses) ** 2

    def losses(self, adaptation: Adaptation) -> tuple[Floats, Floats]:
        """Return the squared errors of the means, and the CRPS."""
        factors = self.scale(adaptation) ** 2
        found = Distribution(self.mean[None], self.variance * factors, self.noise * factors, adaptation)
        found = found.restrained(*self.ends)
        means, crps = found.moments()[0][0], found.crps(self.observed[None], CRPS_SCORES)[0]
        return self.squares(means), np.where(self.sides * (means - self.observed) > 0, 0, crps)


def _predicted(fold: Fold, field: Field, scaled: bool, threads: int) -> Iterator[Floats]:
    """Yield the rows of `HeldOut` for each set of replicates that share their weights."""
    adaptation = replace(field.adaptation, scale_neighbours=scale.NEIGHBOURS, gap_power=0.0)
    for members in apart(fold.sample, field):
        whole = replace(fold.sample, values=fold.sample.values[members])
        rest, hidden = whole[fold.kept], whole[fold.judged]
        residuals = Residuals(rest, field, "auto", hidden.sites, threads, SWEEPS)
        latent = residuals.predictor.latent(hidden.sites)
        found, none = residuals.distribution(latent), np.zeros(1)
        around = scale.Surroundings(none, none, none, none)
        if scaled and len(residuals.rows) >= scale.FEWEST_ERRORS:
            around = scale.ErrorScale(residuals, adaptation).at(hidden.sites, latent)
        truth = to_latent(hidden, field).sample
        misses = found.difference((hidden if adaptation.period else truth).values, found.mean)
        side = sides(hidden, replace(adaptation, piled=True))
        own = truth.sites.columns.get("noise", 0.0)
        columns = hidden.values, side, misses, found.mean, found.variance, found.noise, own
        yield np.reshape(np.broadcast_arrays(*columns, *residuals.ends(hidden.sites), *around), (13, -1))
