"""Cross-validation, and its scores.

A value is predicted from the other folds alone: neither it nor its stated error enters its own prediction.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from spartan.core.adapt import outliers
from spartan.core.adapt.forecast import Forecaster, forecasters
from spartan.core.predict.distribution import Distribution
from spartan.core.predict.field import Field
from spartan.core.runtime.arrays import Floats
from spartan.core.space.ordering import label_points
from spartan.core.space.poles import merge_poles, pole_rows
from spartan.core.space.sample import Sample, require_points
from spartan.core.status import Hopeless, Status, Verdict


def cross_validate(
    sample: Sample, field: Field, folds: int | Floats | None, neighbours: str | int, threads: int
) -> tuple[dict[str, np.ndarray], Verdict]:
    """Predict each datum without its fold. `folds` is None, a count, or labels (NaN: never held out)."""
    require_points(sample, 3, "Cross-validation")
    # A detection limit is not the value there, so it has no error.
    observed = np.where(sample.sites.columns.get("censored", 0) > 0, np.nan, sample.values)
    if (places := pole_rows(sample.sites)) is None:
        places = np.arange(len(sample))
    else:
        # A pole's row is one point, and is left out as one.
        sample, first = merge_poles(sample), np.unique(places, return_index=True)[1]
        folds = folds if folds is None or isinstance(folds, int) else folds[first]
    labels = _deal(sample, folds) if isinstance(folds, int) else folds
    results, verdict = [], Verdict()
    for members, whole in forecasters(sample, field, neighbours, sample.sites, threads):
        part = replace(sample, values=sample.values[members])
        moments, own = _held_out(part, whole, labels, neighbours, threads)
        mean, variance, noise, scale = moments[:, :, places]
        found = Distribution(mean, variance, noise, whole.field.adaptation, field.transform, scale)
        stated = np.broadcast_to(sample.sites.columns.get("noise", 0.0), len(sample))[places]
        silent = field.adaptation.outliers == "keep"
        strays = outliers.find(part, field, threads, whole.residuals) if silent else whole.outliers
        results.append(
            _score(observed[members], found, stated, whole.kept[places]) | {"outlier": strays[:, places]}
        )
        verdict |= own
    return {name: np.concatenate([result[name] for result in results]) for name in results[0]}, verdict


def _held_out(
    sample: Sample, whole: Forecaster, labels: Floats | None, neighbours: str | int, threads: int
) -> tuple[Floats, Verdict]:
    """Return the Gaussian field's mean, variance, noise and scale at each datum, without its fold."""
    moments, verdict = np.full((4, *sample.values.shape), np.nan), Verdict()

    def store(rows: np.ndarray, found: Distribution) -> None:
        for array, part in zip(moments, (found.mean, found.variance, found.noise, found.scale), strict=True):
            array[:, rows] = part

    if labels is None:
        store(np.flatnonzero(whole.kept), whole.left_out())
        if not whole.kept.all():
            store(dropped := np.flatnonzero(~whole.kept), whole.at(sample.sites[dropped]))
        return moments, whole.predictor.design.verdict
    field = replace(whole.field, adaptation=replace(whole.field.adaptation, outliers="keep"))
    for label in np.unique(labels[~np.isnan(labels)]):
        held, rest = np.flatnonzero(labels == label), np.flatnonzero((labels != label) & whole.kept)
        if not len(rest):
            raise Hopeless(
                "All points are in one fold, so none is left to predict from.", Status.TOO_FEW_POINTS
            )
        forecaster = Forecaster(sample[rest], field, neighbours, sample.sites[held], threads)
        store(held, forecaster.at(sample.sites[held]))
        verdict |= forecaster.predictor.design.verdict
    return moments, verdict


def _deal(sample: Sample, folds: int) -> Floats:
    """Deal the points into equal folds, in an order that is random but ignores the rows' order."""
    n = len(sample)
    if folds > n:
        raise Hopeless(f"Cannot make {folds} folds of {n} points.", Status.TOO_FEW_POINTS)
    labels = np.empty(n)
    labels[np.argsort(label_points(sample.sites.points(sample.sites.centre()), n)[:n])] = np.arange(n) % folds
    return labels


def _score(observed: Floats, found: Distribution, stated: Floats, kept: np.ndarray) -> dict[str, Floats]:
    """Score the predictions. A value's `stated` error variance widens its interval, but moves no mean."""
    prediction, variance, _ = found.moments()
    variance, found = variance + stated * np.square(found.scale), found.with_errors(stated)
    errors = found.difference(prediction, observed)
    observed, error = np.where(kept, observed, np.nan), np.where(kept, errors, np.nan)
    # For angles, the observation is taken the shorter way round from the mean.
    near = prediction - error if found.adaptation.period else observed
    turns = found.mean - prediction if found.adaptation.period else 0.0
    low, high = (found.value(np.array(score)) - turns for score in ndtri([0.025, 0.975]))
    slack = 1e-13 * np.abs(near)
    covered = np.where(np.isnan(error), np.nan, (low - slack <= near) & (near <= high + slack))
    relative = error / np.where(np.abs(observed) < 1e-200, np.nan, observed)
    return {
        "prediction": prediction,
        "standard_error": np.sqrt(variance),
        "error": errors,
        "rmse": np.sqrt(_mean(error**2)),
        "mae": _mean(np.abs(error)),
        "crps": _mean(found.crps(observed)),
        "coverage95": _mean(covered),
        "mre": _mean(relative),
        "mare": _mean(np.abs(relative)),
    }


def _mean(values: Floats) -> Floats:
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    return np.nansum(values, axis=1) / np.where(counts, counts, np.nan)
