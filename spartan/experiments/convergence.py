"""The theorems, numerically: the bias and variance of the sample constraints as the points grow denser."""

import numpy as np
import xarray as xr

import spartan
from spartan.core.constraints.smoothing import KERNELS
from spartan.core.runtime.arrays import Floats
from spartan.core.runtime.threads import Progress
from spartan.experiments import truth
from spartan.experiments.ensembles import described, ensemble

FIELDS = {"smooth": truth.gaussian, "rough": truth.exponential}
# The kernel of the paper's experiments.
KERNEL = "triangular"
SIZES = np.array([100, 400, 1600, 6400, 25_600])
# The theorems need an area that grows as n^δ with 0 < δ < 1. A small δ shrinks the step quickly.
DELTA = 0.25
# The largest square, in correlation lengths. Points are drawn from a lattice on it, whose spacing is an
# eighth of the shortest step, since Cholesky's method cannot reach these sizes.
SIDE, NODES = 8.0, 1024
# Samples in memory at once, at 1.1 MB each.
BATCH = 50
# Each comparison: the field, and whether the true constraints are taken at h·B1 in place of the step a.
CASES = {"smooth": ("smooth", False), "rough": ("rough", False), "rough at h B1": ("rough", True)}
TASK = "Convergence of the estimators"


def convergence_experiment(samples: int, rng: np.random.Generator, progress: Progress) -> xr.Dataset:
    """Estimate φ1 and φ2 on samples of growing size, and compare them with the true constraints."""
    filters = [truth.periodic_filter(correlation, SIDE, NODES) for correlation in FIELDS.values()]
    batches = []
    for done in range(0, samples, BATCH):
        progress(TASK, done, samples)
        batches.append(_estimates(filters, min(BATCH, samples - done), rng))
    progress(TASK, samples, samples)
    found = xr.concat(batches, "sample").transpose(..., "size", "sample")
    estimates = np.array([[found[name].sel(field=f) for name in ("phi1", "phi2")] for f, _ in CASES.values()])
    errors = estimates / [_expected(found, *case) for case in CASES.values()] - 1
    psi = [KERNELS[KERNEL].bias(order, 2) for order in (2, 4)]
    limits = [psi if field == "rough" and not shifted else [0.0, 0.0] for field, shifted in CASES.values()]
    dims, spread = "case constraint n", errors.var(axis=-1, ddof=1)
    variables = {
        "step": described("n", found["step"].mean(("field", "sample")), "step over the correlation length"),
        "bias": described(dims, errors.mean(axis=-1), "mean relative error of the estimator"),
        "bias_standard_error": described(dims, np.sqrt(spread / samples), "standard error of the bias"),
        "bias_limit": described("case constraint", limits, "limit of the bias in the theorems"),
        "estimator_variance": described(dims, estimates.var(axis=-1, ddof=1), "variance of the estimator"),
        "relative_variance": described(dims, spread, "variance of the relative error"),
    }
    return xr.Dataset(variables, {"case": list(CASES), "constraint": ["phi1", "phi2"], "n": SIZES})


def _expected(found: xr.Dataset, field: str, shifted: bool) -> list[Floats]:
    """Return the true φ1 and φ2 at each sample's own step."""
    own, mean_lag = found.sel(field=field), KERNELS[KERNEL].moment_ratio(1, 2)
    steps = [(own[h] * mean_lag if shifted else own["step"]).values for h in ("h1", "h2")]
    return [truth.increments(FIELDS[field], step)[i] for i, step in enumerate(steps)]


def _estimates(filters: list[Floats], count: int, rng: np.random.Generator) -> xr.Dataset:
    """Return the constraints of `count` samples of each field and size. All sizes share a sample's draw."""
    widths = np.round(NODES * (SIZES / SIZES[-1]) ** (DELTA / 2)).astype(int)
    places = [np.empty((count, n, 2)) for n in SIZES]
    values = [np.empty((len(filters), count, n)) for n in SIZES]
    for sample in range(count):
        noise = np.fft.rfft2(rng.standard_normal((NODES, NODES)))
        lattices = [np.fft.irfft2(noise * own) for own in filters]
        for size, (n, width) in enumerate(zip(SIZES, widths, strict=True)):
            nodes = np.divmod(rng.choice(width**2, n, replace=False), width)
            places[size][sample] = np.column_stack(nodes) * SIDE / NODES
            values[size][:, sample] = [lattice[nodes] for lattice in lattices]
    table = [
        [spartan.constraints(ensemble(where, own), dim="point", kernel=KERNEL).compute() for own in fields]
        for where, fields in zip(places, values, strict=True)
    ]
    return xr.concat([xr.concat(row, "field") for row in table], "size").assign_coords(field=list(FIELDS))
