"""Cross-validation, and its scores."""

import numpy as np
from scipy.special import ndtr, ndtri

from spartan.core.predict.kriging import Field, Latent, Predictor, describe
from spartan.core.predict.transforms import Transform, own_noise
from spartan.core.runtime.arrays import Floats
from spartan.core.space.ordering import label_points
from spartan.core.space.poles import merge_poles, pole_rows
from spartan.core.space.sample import Sample, require_points
from spartan.core.status import Hopeless, Status, Verdict

# Under a transform, the CRPS is integrated over this many normal scores.
SCORES = np.linspace(-6, 6, 241)


def cross_validate(
    sample: Sample, field: Field, folds: int | Floats | None, neighbours: str | int, threads: int
) -> tuple[dict[str, Floats], Verdict]:
    """Predict each datum without its fold. `folds` is None, a count, or labels (NaN: never held out)."""
    require_points(sample, 3, "Cross-validation")
    observed, places = sample.values, pole_rows(sample.sites)
    if places is not None:
        # A pole's row is one point, and is left out as one.
        sample, first = merge_poles(sample), np.unique(places, return_index=True)[1]
        folds = folds if folds is None or isinstance(folds, int) else folds[first]
    if folds is None:
        predictor = Predictor(sample, field, neighbours, sample.sites[:0], threads)
        latent, verdict = predictor.leave_one_out(), predictor.design.verdict
    else:
        labels = _deal(sample, folds) if isinstance(folds, int) else folds
        own = own_noise(sample, field.transform)
        noise = field.nugget if own is None else field.nugget + own
        latent = Latent(np.full(sample.values.shape, np.nan), np.full(len(sample), np.nan), noise)
        verdict = Verdict()
        for label in np.unique(labels[~np.isnan(labels)]):
            held, rest = np.flatnonzero(labels == label), np.flatnonzero(labels != label)
            if not len(rest):
                raise Hopeless(
                    "All points are in one fold, so none is left to predict from.", Status.TOO_FEW_POINTS
                )
            predictor = Predictor(sample[rest], field, neighbours, sample.sites[held], threads)
            latent.mean[:, held], latent.variance[held], _ = predictor.latent(sample.sites[held])
            verdict |= predictor.design.verdict
    if places is not None:
        noise = np.broadcast_to(latent.noise, len(sample))[places]
        latent = Latent(latent.mean[:, places], latent.variance[places], noise)
    return _score(observed, latent, field.transform), verdict


def _deal(sample: Sample, folds: int) -> Floats:
    """Deal the points into equal folds, in an order that is random but ignores the rows' order."""
    n = len(sample)
    if folds > n:
        raise Hopeless(f"Cannot make {folds} folds of {n} points.", Status.TOO_FEW_POINTS)
    labels = np.empty(n)
    labels[np.argsort(label_points(sample.sites.points(sample.sites.centre()), n)[:n])] = np.arange(n) % folds
    return labels


def _score(observed: Floats, latent: Latent, transform: Transform | None) -> dict[str, Floats]:
    result = describe(latent, transform)
    error = result["prediction"] - observed
    deviation = np.sqrt(latent.variance + latent.noise)
    miss = (transform.forward(observed) if transform else observed) - latent.mean
    slack = 1e-13 * np.abs(latent.mean)
    covered = np.where(np.isnan(miss), np.nan, np.abs(miss) <= ndtri(0.975) * deviation + slack)
    relative = error / np.where(np.abs(observed) < 1e-200, np.nan, observed)
    return {
        "prediction": result["prediction"],
        "standard_error": np.broadcast_to(result["standard_error"], error.shape),
        "error": error,
        "rmse": np.sqrt(_mean(error**2)),
        "mae": _mean(np.abs(error)),
        "crps": _mean(_crps(observed, latent.mean, deviation, transform)),
        "coverage95": _mean(covered),
        "mre": _mean(relative),
        "mare": _mean(np.abs(relative)),
    }


def _mean(values: Floats) -> Floats:
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    return np.nansum(values, axis=1) / np.where(counts, counts, np.nan)


def _crps(observed: Floats, mean: Floats, deviation: Floats, transform: Transform | None) -> Floats:
    if transform is None:
        z = np.clip((observed - mean) / np.maximum(deviation, 1e-150), -40, 40)
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return (observed - mean) * (2 * ndtr(z) - 1) + deviation * (2 * density - 1 / np.sqrt(np.pi))
    # The CRPS is twice the quantile loss, averaged over all levels.
    total, weights = np.zeros(observed.shape), np.exp(-(SCORES**2) / 2)
    for score, weight in zip(SCORES, weights / weights.sum(), strict=True):
        excess = transform.inverse(mean + score * deviation) - observed
        total += 2 * weight * excess * ((excess > 0) - ndtr(score))
    return total
