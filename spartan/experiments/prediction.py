"""The cross-validation experiment: kriging with fitted Spartan models against the true exponential one."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import spartan
from spartan.core.runtime.arrays import Floats
from spartan.core.runtime.threads import Progress
from spartan.experiments import truth
from spartan.experiments.ensembles import covariances, described, ensemble

# The paper's design: the points and their square, then the field's mean, deviation and correlation length.
TRAINING, VALIDATION, SIDE = 100, 10, 100.0
MEAN, DEVIATION, LENGTH = 70.0, 10.0, 4.0
# The paper has one layout of the points. Its errors depend much on the layout, so five are averaged.
LAYOUTS = 5
FITS: dict[str, dict[str, Any]] = {
    "paper": {"method": "constraints", "nugget": 0, "anisotropy": None},
    "paper with nugget": {"method": "constraints", "anisotropy": None},
    "default": {},
}
# The mean of the training values uses no covariance, and so shows how much any model can gain here.
PREDICTORS = ("true model", *FITS, "sample mean")
# Six correlation lengths, by which the fitted curves have died out too.
SEPARATIONS = np.linspace(0, 6 * LENGTH, 49)
# The paper's Table 2, for the true model and for the Spartan one.
PRINTED_MRE = (
    (0.0401, 0.0038, -0.0040, 0.0615, 0.0533, -0.0126, 0.0192, 0.0630, 0.0390, 0.0075),
    (0.0496, 0.0043, -0.0147, 0.0615, 0.0535, -0.0102, 0.0096, 0.1177, 0.0500, 0.0075),
)
PRINTED_MARE = (
    (0.1306, 0.0961, 0.0944, 0.1569, 0.1456, 0.0796, 0.1052, 0.1064, 0.1389, 0.0886),
    (0.1319, 0.1099, 0.1344, 0.1569, 0.1502, 0.0848, 0.1220, 0.1566, 0.1552, 0.0956),
)
TASK = "Cross-validation experiment"


class Outcome(NamedTuple):
    """The outcome on one layout."""

    places: Floats
    errors: Floats
    """Relative errors, by predictor, sample and validation point."""
    curves: Floats
    """The covariances fitted to the first sample."""
    status: xr.Variable


def prediction_experiment(samples: int, rng: np.random.Generator, progress: Progress) -> xr.Dataset:
    """Fit each sample's training points, and predict its validation points."""
    trials = []
    for done in range(LAYOUTS):
        progress(TASK, done, LAYOUTS)
        trials.append(_trial(samples, rng))
    progress(TASK, LAYOUTS, LAYOUTS)
    places, errors = np.array([t.places for t in trials]), np.array([t.errors for t in trials])
    mare = np.abs(errors).mean(axis=2)
    overall, by_point = mare.mean(axis=(0, 2)), "layout predictor validation_point"
    variables = {
        "training_place": described("layout training_point axis", places[:, :TRAINING], "location"),
        "validation_place": described("layout validation_point axis", places[:, TRAINING:], "location"),
        "mre": described(by_point, errors.mean(axis=2), "mean relative error"),
        "mare": described(by_point, mare, "mean absolute relative error"),
        "mare_ratio": described("predictor", overall / overall[0], "mean MARE over the true model's"),
        "mre_printed": described("printed_row validation_point", PRINTED_MRE, "the paper's MRE"),
        "mare_printed": described("printed_row validation_point", PRINTED_MARE, "the paper's MARE"),
        "true_covariance": described(
            "separation", DEVIATION**2 * truth.exponential(SEPARATIONS / LENGTH), "true covariance"
        ),
        "first_covariance": described(
            "layout fit separation", [t.curves for t in trials], "covariance fitted to the first sample"
        ),
        "validation_status": xr.Variable.concat([t.status for t in trials], "layout"),
    }
    coords = {
        "layout": np.arange(1, LAYOUTS + 1),
        "predictor": list(PREDICTORS),
        "fit": list(FITS),
        "printed_row": ["true model", "Spartan"],
        "validation_point": np.arange(1, VALIDATION + 1),
        "axis": ["x", "y"],
        "separation": SEPARATIONS,
    }
    return xr.Dataset(variables, coords)


def _trial(samples: int, rng: np.random.Generator) -> Outcome:
    places = rng.uniform(0, SIDE, (TRAINING + VALIDATION, 2))
    values = MEAN + DEVIATION * truth.draw(truth.exponential, places / LENGTH, samples, rng)
    known, withheld = np.split(values, [TRAINING], axis=1)
    near, away = np.split(places, [TRAINING])
    data, target = ensemble(near, known), spartan.points(np.zeros(VALIDATION), x=away[:, 0], y=away[:, 1])
    fits = [spartan.fit(data, **keywords).compute() for keywords in FITS.values()]
    predictions = [
        known @ truth.kriging_weights(truth.exponential, near / LENGTH, away / LENGTH),
        *(spartan.krige(data, target, model=fit)["prediction"].values for fit in fits),
        np.broadcast_to(known.mean(axis=1, keepdims=True), withheld.shape),
    ]
    return Outcome(
        places,
        (np.array(predictions) - withheld) / withheld,
        np.vstack([covariances(fit.isel(sample=[0]), SEPARATIONS) for fit in fits]),
        xr.Variable.concat([fit["status"].variable for fit in fits], "fit"),
    )
