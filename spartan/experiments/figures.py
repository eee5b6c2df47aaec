"""The figures of the experiments. They use no pyplot, and so need no display."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# From Okabe and Ito's palette, which survives colour blindness.
BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"
SYMBOLS = {"phi1": r"$\varphi_1$ (gradient)", "phi2": r"$\varphi_2$ (curvature)"}
CASE_TITLES = {
    "smooth": "Smooth field, against the step $a$",
    "rough": "Rough field, against the step $a$",
    "rough at h B1": "Rough field, against $h B_1$",
}


def covariance_figure(numbers: xr.Dataset, field: str) -> Figure:
    """Draw the fit to the first sample of a field, and box plots of the fits to all."""
    own, lags = numbers.sel(field=field), numbers["lag"].values
    figure = Figure(figsize=(9, 6), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True, sharey="row")
    for column, name in enumerate(("covariance", "correlation")):
        single, boxes = axes[:, column]
        fitted = own[f"fitted_{name}"].values
        single.plot(lags, fitted[0], "o--", color=BLUE, markersize=4, label="Spartan fit")
        single.set_title(f"({'ab'[column]}) {name.capitalize()}, first sample")
        boxes.boxplot(
            fitted,
            positions=lags,
            widths=lags[1] / 2,
            manage_ticks=False,
            boxprops={"color": BLUE},
            whiskerprops={"color": BLUE},
            capprops={"color": BLUE},
            medianprops={"color": ORANGE, "linewidth": 2},
            flierprops={"marker": "+", "markersize": 4, "markeredgecolor": BLUE},
        )
        boxes.set(title=f"({'cd'[column]}) {name.capitalize()}, {len(fitted)} samples", xlabel="lag")
        for ax in single, boxes:
            ax.plot(lags, own["true_correlation"], color="black", label="true model")
    axes[0, 0].legend()
    figure.suptitle(f"{field.capitalize()} field")
    return figure


def prediction_figure(numbers: xr.Dataset) -> Figure:
    """Draw the first layout of the cross-validation, and the covariances fitted to its first sample."""
    own = numbers.isel(layout=0)
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    places, curves = figure.subplots(1, 2)
    places.plot(*own["training_place"].values.T, "o", color=BLUE, fillstyle="none", label="training")
    places.plot(*own["validation_place"].values.T, "*", color=ORANGE, markersize=11, label="validation")
    for number, place in zip(own["validation_point"].values, own["validation_place"].values, strict=True):
        places.annotate(f"$s_{{{number}}}$", place, xytext=(5, 5), textcoords="offset points")
    places.set(title="(a) Locations", xlabel="x", ylabel="y", aspect="equal")
    places.legend(loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0.1, frameon=False)
    curves.plot(own["separation"], own["true_covariance"], color="black", label="true model")
    for fit, label, colour in ("paper", "paper's fit", BLUE), ("default", "default fit, major axis", GREEN):
        curves.plot(own["separation"], own["first_covariance"].sel(fit=fit), "--", color=colour, label=label)
    curves.set(title="(b) Covariance, first sample", xlabel="lag")
    curves.legend()
    return figure


def convergence_figure(numbers: xr.Dataset) -> Figure:
    """Draw the estimators' bias in the three cases of the theorems, and their variance."""
    figure = Figure(figsize=(9, 6.4), layout="constrained")
    *biases, variance = figure.subplots(2, 2, sharex=True).ravel()
    for letter, ax, (case, title) in zip("abc", biases, CASE_TITLES.items(), strict=True):
        _draw_bias(ax, numbers.sel(case=case))
        ax.set(title=f"({letter}) {title}", ylabel="relative bias ± 2 standard errors")
    biases[0].legend()
    for case, style in ("smooth", "o-"), ("rough", "s:"):
        for (name, symbol), colour in zip(SYMBOLS.items(), (BLUE, ORANGE), strict=True):
            line = numbers["estimator_variance"].sel(case=case, constraint=name)
            variance.loglog(line["n"], line, style, color=colour, label=f"{symbol}, {case}")
    variance.set(title="(d) Variance of the estimators")
    variance.legend(fontsize="small")
    for ax in biases[-1], variance:
        ax.set_xticks(numbers["n"].values, [f"{n:,}" for n in numbers["n"].values])
        ax.set_xticks([], minor=True)
        ax.set_xlabel("points")
    return figure


def _draw_bias(ax: Axes, case: xr.Dataset) -> None:
    for (name, symbol), colour in zip(SYMBOLS.items(), (BLUE, ORANGE), strict=True):
        own = case.sel(constraint=name)
        errors = 2 * own["bias_standard_error"]
        ax.errorbar(own["n"], own["bias"], errors, fmt="o-", color=colour, capsize=3, label=symbol)
        if limit := float(own["bias_limit"]):
            ax.axhline(limit, color=colour, linestyle="--", linewidth=1)
    ax.axhline(0, color="black", linestyle="-" if np.any(case["bias_limit"]) else "--", linewidth=0.8)
