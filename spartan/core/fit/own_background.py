"""A long record as its own background.

One stationary covariance does not know that two valleys behave alike and a coast does not. The record's other
instants do. Their gaps are filled, first by each site's and each instant's level, and then twice by
kriging each instant with the others as its background, as in the EM algorithm. An instant is never among its
own members. With m₁ that kriging and m₀ the one through time, the prediction in a gap is

    m = m₀ + share × (m₁ − m₀).

The share is that of least squares on values that are hidden in the shape of the record's own gaps.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from spartan.core.fit import fitting
from spartan.core.model.spectrum import Spectrum
from spartan.core.options import FitOptions
from spartan.core.predict.field import Field
from spartan.core.predict.kriging import Predictor
from spartan.core.runtime.arrays import Floats
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.geometry import Sites
from spartan.core.space.sample import Sample
from spartan.core.space.tree import Tree
from spartan.core.status import Hopeless
from spartan.core.terms.background import COLUMN, Ensemble, FirstGuess
from spartan.core.terms.own_background import OwnBackground

# A record needs so many instants. A site needs the second figure of values, and an instant as many.
FEWEST_INSTANTS, FEWEST_VALUES = 20, 8
# The members are at most so many instants, and no more than hold so many cells unless that is too few.
MOST_MEMBERS, MEMBER_CELLS = 256, 1 << 18
# They are dealt into so many folds, a number that no usual cycle divides, and keep so many of their EOFs.
FOLDS, RANK = 11, 40
# The model of an instant is fitted to so many of them, and the share to so many hidden values.
FITTED_INSTANTS, JUDGES = 12, 4000
# Values are hidden in so many stretches, which cover this share of the record.
STRETCHES, HIDDEN_SHARE = 4, 1 / 4
# The other instants are used if they lower the hidden values' squared error by this share, and by so many of
# its standard errors.
LEAST_GAIN, CLEAR = 0.02, 2.0


@dataclass(frozen=True)
class Record:
    """Values as a table of instants x sites, with NaN in its gaps."""

    table: Floats
    times: Floats
    sites: Sites
    threads: int

    @classmethod
    def of(cls, sample: Sample, replicate: int, threads: int) -> "Record | None":
        """Return a replicate at the sites that have enough values, unless that leaves too little."""
        sites = sample.sites
        times, instants = np.unique(sites.columns["time"], return_inverse=True)
        _, first, places, counts = np.unique(
            _keys(sites.coords), return_index=True, return_inverse=True, return_counts=True
        )
        kept = counts >= FEWEST_VALUES
        # A table that is mostly gaps is not a record of sites, and could be far larger than the data.
        if len(times) < FEWEST_INSTANTS or not FEWEST_VALUES <= kept.sum() <= 10 * len(sites) / len(times):
            return None
        table, rows = np.full((len(times), kept.sum()), np.nan), kept[places]
        table[instants[rows], (np.cumsum(kept) - 1)[places[rows]]] = sample.values[replicate, rows]
        coords = sites.coords[:, first[kept]]
        return cls(table, times, Sites(coords, sites.spherical, coords[:0]), threads)

    def cells(self, targets: Sites) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the targets that are cells of the table, with their instants and their sites."""
        instants, now = _find(self.times, targets.columns["time"])
        places, here = _find(_keys(self.sites.coords), _keys(targets.coords))
        rows = np.flatnonzero(now & here & self.usable[instants])
        return rows, instants[rows], places[rows]

    @cached_property
    def usable(self) -> np.ndarray:
        """Whether each instant has enough values to be kriged by itself."""
        return np.asarray(np.isfinite(self.table).sum(axis=1) >= FEWEST_VALUES)

    @cached_property
    def members(self) -> np.ndarray:
        """The instants that serve as members, which are spread over the record."""
        count = min(max(MEMBER_CELLS // len(self.sites), 2 * FEWEST_INSTANTS), MOST_MEMBERS)
        return _spread(np.flatnonzero(self.usable), count)

    def levelled(self) -> Floats:
        """Return the members, with the level of the site plus that of the instant in each gap."""
        table = self.table[self.members]
        known, values, levels = np.isfinite(table), np.nan_to_num(table), np.zeros((len(table), 1))
        whole = _mean(self.table - _mean(self.table, 1), 0)
        for _ in range(4):
            levels = _mean(table - whole, 1)
            whole = np.where(known.any(axis=0), _mean(table - levels, 0), whole)
        return np.where(known, values, whole + levels)

    def backgrounds(self, filled: Floats) -> list[Sites]:
        """Return for each fold the sites, with members that have the other folds' mean and leading EOFs."""
        found = []
        for fold in range(FOLDS):
            others = filled[self.members % FOLDS != fold]
            others = others if len(others) > 1 else filled
            anomalies = others - (mean := others.mean(axis=0))
            rank = min(RANK, len(others) - 1)
            patterns = np.linalg.eigh(anomalies @ anomalies.T)[1][:, -rank:].T @ anomalies
            members = mean + helmert(rank + 1).T @ patterns * math.sqrt(rank / (len(others) - 1))
            found.append(replace(self.sites, columns={COLUMN: members}))
        return found

    def instant(self, number: int, backgrounds: list[Sites]) -> Sample:
        """Return the values of one instant, with its background."""
        known = np.flatnonzero(np.isfinite(self.table[number]))
        return Sample(backgrounds[number % FOLDS][known], self.table[number, known][None])

    def kriged(
        self, own: OwnBackground, backgrounds: list[Sites], instants: np.ndarray, places: np.ndarray
    ) -> Floats:
        """Predict cells, each from the other values of its instant."""
        out, order = np.empty(len(instants)), np.argsort(instants, kind="stable")
        numbers, starts = np.unique(instants[order], return_index=True)
        field, parts = _field(own, backgrounds[0]), np.split(order, starts[1:])

        def run(block: slice) -> None:
            number, rows = numbers[block.start], parts[block.start]
            known = np.isfinite(self.table[number])
            gaps, held = rows[~known[places[rows]]], rows[known[places[rows]]]
            targets = backgrounds[number % FOLDS][places[gaps]]
            predictor = Predictor(self.instant(number, backgrounds), field, "auto", targets, 1)
            if len(gaps):
                out[gaps] = predictor.latent(targets).mean[0]
            if len(held):
                out[held] = predictor.leave_one_out((np.cumsum(known) - 1)[places[held]]).mean[0]

        map_blocks(run, len(numbers), 1, self.threads)
        return out

    def refilled(self, own: OwnBackground, backgrounds: list[Sites]) -> list[Sites]:
        """Return the backgrounds after one round of kriging the members' gaps."""
        filled = self.table[self.members]
        rows, places = np.nonzero(np.isnan(filled))
        filled[rows, places] = self.kriged(own, backgrounds, self.members[rows], places)
        return self.backgrounds(filled)


def _keys(coords: Floats) -> np.ndarray:
    """Return for each place one item that sorts, and is equal only to that of the same place."""
    rows = np.ascontiguousarray(coords.T + 0.0)
    return rows.view(np.complex128 if len(coords) == 2 else f"V{8 * len(coords)}").ravel()


def _find(known: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    at = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    return at, known[at] == wanted


def _mean(table: Floats, axis: int) -> Floats:
    """Return the mean of what is not NaN, or 0."""
    counts = np.isfinite(table).sum(axis, keepdims=True)
    return np.asarray(np.nansum(table, axis, keepdims=True) / np.maximum(counts, 1))


def _spread(items: np.ndarray, count: int) -> np.ndarray:
    """Return at most so many of the items, at steps that follow no cycle."""
    return items[np.sort(np.argsort(np.arange(len(items)) * (math.sqrt(5) - 1) / 2 % 1)[:count])]


def _field(own: OwnBackground, sites: Sites) -> Field:
    """Return the model of one instant. Its variance has no bearing on a mean."""
    shape = {
        name: getattr(own, name) for name in ("xi", "anisotropy_ratio", "anisotropy_angle", "vertical_ratio")
    }
    model = Spectrum(dim=sites.dim, eta1=2.0, **shape)
    centre, spread = sites.centre(), math.sqrt(sites.columns[COLUMN].var(axis=0, ddof=1).mean()) or 1.0
    ensemble = Ensemble(variance=own.weight / (1 - own.weight), length=own.localisation_length, spread=spread)
    model = replace(model, nugget=own.noise * model.variance, centre=centre)
    return Field(model, centre=centre, terms=(FirstGuess(), ensemble))


def learn(sample: Sample, field: Field, options: FitOptions, threads: int) -> OwnBackground | None:
    """Return what the first replicate's other instants add to a Gaussian field, if they gain clearly."""
    sample = replace(sample, values=sample.values[:1])
    whole = Record.of(sample, 0, threads)
    if whole is None or len(whole.members) < FEWEST_INSTANTS or not _varies_by_place(whole):
        return None
    hidden, (rows, instants, places) = _hidden(whole), whole.cells(sample.sites)
    record, out = replace(whole, table=np.where(hidden, np.nan, whole.table)), hidden[instants, places]
    judged = _spread(np.flatnonzero(out & record.usable[instants]), JUDGES)
    if len(np.unique(instants[judged])) < STRETCHES:
        return None
    radius = math.sqrt(record.sites.points(record.sites.centre()).var(axis=1).sum())
    first = OwnBackground(0, 1, 0.9, radius, radius, 0.01, 1, 0, 1)
    backgrounds = record.refilled(first, record.backgrounds(record.levelled()))
    if (own := _instant_model(record, backgrounds, options)) is None:
        return None
    others = record.kriged(own, record.refilled(own, backgrounds), instants[judged], places[judged])
    rest, targets = sample[np.delete(np.arange(len(sample)), rows[out])], sample.sites[rows[judged]]
    plain = Predictor(rest, field, "auto", targets, threads).latent(targets).mean[0]
    errors, change = np.nan_to_num([sample.values[0, rows[judged]] - plain, others - plain])
    share = float(np.clip(errors @ change / (change @ change + 1e-300), 0, 1))
    # The errors of one instant go together, so each instant is one piece of evidence.
    gains = np.bincount(instants[judged], errors**2 - (errors - share * change) ** 2)
    gains, total = gains[np.unique(instants[judged])], errors @ errors
    if not gains.sum() > max(LEAST_GAIN * total, CLEAR * gains.std() * math.sqrt(len(gains))):
        return None
    return replace(own, share=share, error_ratio=math.sqrt(1 - gains.sum() / total))


def _varies_by_place(record: Record) -> bool:
    """Say whether both halves of the record agree on which neighbours differ more than their lag explains.

    This spares a stationary record the cost of the trial.
    """
    points = record.sites.points(record.sites.centre())
    tree = Tree(points)
    at = _spread(np.arange(tree.n, dtype=np.int32), JUDGES // 4)
    first, second = np.repeat(tree.order[at], 4), tree.order[tree.nearest(tree.at(at), 4, at)].ravel()
    first, second = np.unique(np.sort([first, second], axis=0), axis=1)
    table = record.table[_spread(np.arange(len(record.table)), 4 * MOST_MEMBERS)]
    halves = np.array_split(table[:, first] - table[:, second], 2)
    variances = np.vstack([_mean((half - _mean(half, 0)) ** 2, 0) for half in halves])
    lags = (points[:, first] - points[:, second])[:, known := (variances > 0).all(axis=0)]
    if known.sum() < 2 * FEWEST_VALUES:
        return False
    squares = np.square(lags).sum(axis=0) + 1e-300
    logs = np.log(squares) - np.log(squares).mean()
    stationary = np.vstack([1 + 0 * logs, logs, logs**2, lags[0] * lags / squares]).T
    left = np.log(variances[:, known].T)
    left -= stationary @ np.linalg.lstsq(stationary, left)[0]
    products = left[:, 0] * left[:, 1]
    return bool(products.mean() > CLEAR * products.std() / math.sqrt(len(products)))


def _hidden(record: Record) -> np.ndarray:
    """Return the values to hide: in a few stretches, those under the gaps of half a record away."""
    gaps, steps = np.isnan(record.table), len(record.table)
    phases = (np.arange(steps) + 0.5) * STRETCHES / steps % 1
    within = ~gaps & (np.abs(phases - 0.5) < HIDDEN_SHARE / 2)[:, None]
    hidden = within & np.roll(gaps, steps // 2, axis=0)
    if hidden.sum() < JUDGES / 20:
        # A record with next to no gaps is judged on single values.
        hidden.flat[_spread(np.flatnonzero(within), int(within.sum()) // 10)] = True
    return np.asarray(hidden)


def _instant_model(record: Record, backgrounds: list[Sites], options: FitOptions) -> OwnBackground | None:
    """Fit the model of one instant, unless its background adds nothing."""
    samples = [record.instant(number, backgrounds) for number in _spread(record.members, FITTED_INSTANTS)]
    plain = FitOptions(anisotropy=options.anisotropy, fixed={"eta1": 2, "kc": math.inf}, background=True)
    try:
        field = fitting.fit(samples, plain, record.threads).field
    except Hopeless:
        return None
    ensemble = next((term for term in field.terms if isinstance(term, Ensemble)), None)
    if (model := field.model) is None or ensemble is None:
        return None
    weight, noise = ensemble.variance / (1 + ensemble.variance), model.nugget / model.variance
    shape = model.anisotropy_ratio, model.anisotropy_angle, model.vertical_ratio
    return OwnBackground(0, 1, weight, ensemble.length, model.xi, noise, *shape)


class OtherInstants:
    """Moves predictions through time towards those from the other instants, in the gaps of a record."""

    def __init__(self, sample: Sample, own: OwnBackground, threads: int) -> None:
        self.own, self.backgrounds = own, dict[int, list[Sites]]()
        self.records = [Record.of(sample, replicate, threads) for replicate in range(len(sample.values))]

    def moved(self, targets: Sites, mean: Floats, left_out: bool) -> tuple[Floats, Floats]:
        """Return the means and the factors of their errors. Data move only if they are `left_out`."""
        mean, factors, own = mean.copy(), np.ones(len(targets)), self.own
        for replicate, record in enumerate(self.records):
            if record is None or len(record.members) < FEWEST_INSTANTS:
                continue
            rows, instants, places = record.cells(targets)
            if not (wanted := left_out | np.isnan(record.table[instants, places])).any():
                continue
            if replicate not in self.backgrounds:
                levelled = record.backgrounds(record.levelled())
                self.backgrounds[replicate] = record.refilled(own, record.refilled(own, levelled))
            others = record.kriged(own, self.backgrounds[replicate], instants[wanted], places[wanted])
            mean[replicate, rows[wanted]] += own.share * (others - mean[replicate, rows[wanted]])
            factors[rows[wanted]] = own.error_ratio
        return mean, factors
