"""The covariance experiment: the paper's fit to samples of three classical fields."""

import numpy as np
import xarray as xr

import spartan
from spartan.core.runtime.threads import Progress
from spartan.experiments import truth
from spartan.experiments.ensembles import covariances, described, ensemble

# The paper's design: each field's correlation and length, the points of a sample, and the square's side.
FIELDS = {
    "spherical": (truth.spherical, 1.0),
    "exponential": (truth.exponential, 0.5),
    "gaussian": (truth.gaussian, 1.0),
}
POINTS, SIDE = 200, 5.0
LAGS = np.linspace(0, 1.2, 10)
PARAMETERS = {
    "eta0": "scale coefficient",
    "eta1": "rigidity",
    "xi": "characteristic length",
    "kc": "wavenumber cutoff",
    "distance": "distance between the constraints of sample and model",
}
TASK = "Covariance experiment"


def covariance_experiment(samples: int, rng: np.random.Generator, progress: Progress) -> xr.Dataset:
    """Fit `samples` samples of each field, every one at locations of its own."""
    fits = []
    for done, (correlation, length) in enumerate(FIELDS.values()):
        progress(TASK, done, len(FIELDS))
        places = rng.uniform(0, SIDE, (samples, POINTS, 2))
        values = np.vstack([truth.draw(correlation, own / length, 1, rng) for own in places])
        data = ensemble(places, values)
        fits.append(spartan.fit(data, dim="point", method="constraints", nugget=0, anisotropy=None).compute())
    progress(TASK, len(FIELDS), len(FIELDS))
    fitted = np.array([covariances(fit, LAGS) for fit in fits])
    variances = np.array([fit["variance"] for fit in fits])
    true = [correlation(LAGS / length) for correlation, length in FIELDS.values()]
    variables = {
        "true_correlation": described("field lag", true, "true correlation, and covariance"),
        "fitted_covariance": described("field sample lag", fitted, "covariance of the paper's fit"),
        "fitted_correlation": described(
            "field sample lag", fitted / variances[..., None], "correlation of the paper's fit"
        ),
        "fit_status": xr.Variable(("field", "sample"), [f["status"] for f in fits], fits[0]["status"].attrs),
    }
    for name, meaning in PARAMETERS.items():
        variables[name] = described("field sample", [fit[name] for fit in fits], meaning)
    found = xr.Dataset(variables, {"field": list(FIELDS), "lag": LAGS})
    gap = abs(found["fitted_correlation"].median("sample") - found["true_correlation"]).max("lag")
    return found.assign(median_gap=described("field", gap, "largest error of the median fitted correlation"))
