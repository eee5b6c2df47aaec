"""The text that sets the results beside the paper's."""

import textwrap

import pandas as pd
import xarray as xr

from spartan.experiments import covariance, prediction, tables

# The width of a paragraph, and the decimals of the paper's tables.
WIDTH, DECIMALS = 100, 4


def report(numbers: xr.Dataset) -> str:
    """Return the whole report."""
    heading = (
        "Elogne and Hristopulos, On the Inference of Spatial Continuity using Spartan Random Field Models\n"
        f"{numbers.sizes['sample']} samples an experiment, seed {numbers.attrs['seed']}"
    )
    sections = (section(numbers) for section in (_kernels, _covariance, _prediction, _convergence))
    return "\n\n".join([heading, *sections]) + "\n"


def _kernels(numbers: xr.Dataset) -> str:
    return _section(
        "Table 1: kernel moments and asymptotic biases, d = 2",
        tables.kernel_table(numbers),
        "There are two discrepancies. The figures printed for the triangular kernel, K = 1 - s, are those of "
        "its square, (1 - s)^2, in the last row. The tricube's psi2 is printed without its minus sign: "
        "psi2 has the sign of B14, which is negative.",
    )


def _covariance(numbers: xr.Dataset) -> str:
    return _section(
        f"Covariance experiment: the paper's fit to {covariance.POINTS} points, by lag",
        tables.covariance_table(numbers),
        tables.fit_table(numbers),
        "The gap is between the median fitted correlation and the true one. A fit is solved if its distance "
        f"Phi is below {tables.SOLVED:g}, and flagged if its status is not 0. No sample is left out.",
    )


def _prediction(numbers: xr.Dataset) -> str:
    true, fitted = numbers["mare_printed"].mean("validation_point").values
    flagged = (numbers["validation_status"] != 0).mean(("layout", "sample")).to_series()
    shares = ", ".join(f"{name} {share:.0%}" for name, share in flagged.items())
    return _section(
        "Table 2: relative errors at the validation points of the first layout",
        tables.error_table(numbers),
        "The printed rows are for the paper's own layout, which cannot be recovered, so only their means "
        "bear comparison. MARE over the true model's:",
        tables.ratio_table(numbers),
        f"The paper's own ratio is {fitted / true:.3f}. Without a nugget the band-limited model is too "
        "smooth for close pairs of points, and its errors depend much on the layout. With a correlation "
        f"length of {prediction.LENGTH:g} the points are only weakly correlated, so the sample mean comes "
        f"near the true model, and many fits are flagged ({shares}). All are counted.",
    )


def _convergence(numbers: xr.Dataset) -> str:
    first, last = numbers["step"].values[[0, -1]]
    return _section(
        "The theorems: relative bias of the sample constraints, triangular kernel",
        tables.bias_table(numbers),
        f"The step falls from {first:.2f} to {last:.2f} correlation lengths. The standard error is that of "
        "the largest size, and the limits other than 0 are psi1 and psi2 of Table 1. Variance of the "
        "estimators, and of their relative errors:",
        tables.variance_table(numbers).map("{:.2e}".format),
        "The theorems bound the absolute variance. On a smooth field phi2 itself vanishes as the fourth "
        "power of the step, so its relative error need not fall.",
    )


def _section(title: str, *parts: str | pd.DataFrame) -> str:
    blocks = [
        textwrap.fill(part, WIDTH)
        if isinstance(part, str)
        else part.to_string(float_format=f"{{:.{DECIMALS}f}}".format, index_names=False)
        for part in parts
    ]
    return "\n\n".join([f"{title}\n{'-' * len(title)}", *blocks])
