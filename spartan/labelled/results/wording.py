"""What a fit adapted, in plain words."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from spartan.core.predict.adaptation import stretch

# Tails are told by the error that this normal score stands for: one in a hundred is larger.
RARE_SCORE = 2.576
CURVES = {0.0: "logarithm", 0.5: "square root"}


def adaptation_sentences(fit: xr.Dataset) -> list[str]:
    """Return a sentence for each way in which predictions depart from one stationary Gaussian model's."""
    unit = str(fit.attrs.get("value_units", "1"))
    unit, slices, sentences = "" if unit == "1" else f" {unit}", fit["eta0"].size, []

    def column(name: str) -> np.ndarray:
        return np.ravel(fit[name].values).astype(float) if name in fit else np.full(slices, np.nan)

    def say(values: np.ndarray, where: np.ndarray, sentence: Callable[[float], str]) -> None:
        if count := np.count_nonzero(where):
            share = f" (in {count:,} of {slices:,} slices)" if slices > 1 else ""
            sentences.append(f"{sentence(float(np.sort(values[where])[count // 2]))}{share}.")

    period, width, power = column("period"), column("warp_width"), column("warp_power")
    say(period, period > 0, lambda p: f"The values are angles, of period {p:g}{unit}")
    for side, skewed in ("high", width > 0), ("low", width < 0):
        say(
            power,
            skewed,
            lambda p, side=side: (  # type: ignore[misc]
                f"The values are skewed to the {side} side, and are mapped through a shifted "
                f"{CURVES.get(p, 'power')}"
            ),
        )
    lower, upper, piled = column("lower_bound"), column("upper_bound"), column("piled")
    say(lower, np.isfinite(lower), lambda bound: f"Predictions stay at or above {bound:g}{unit}")
    say(upper, np.isfinite(upper), lambda bound: f"Predictions stay at or below {bound:g}{unit}")
    say(piled, piled > 0, lambda _: "A bound has a point mass: a measurement has a chance of lying on it")
    count, tails, strays = column("scale_neighbours"), column("tail_weight"), column("outlier_count")
    say(count, count > 0, lambda k: f"Standard errors are scaled locally, from the {k:.0f} nearest data")
    own, wider = column("slice_power"), column("variance_inflation")
    say(own, own > 0, lambda _: "The pooled slices differ in spread, so each has an error scale of its own")
    say(
        np.sqrt(wider) - 1,
        wider > 1.01,
        lambda more: f"Standard errors are {more:.0%} wider, since the parameters rest on few data",
    )
    say(
        tails,
        tails > 0,
        lambda weight: (
            f"Errors have heavy tails: 1 in 100 is over {stretch(np.array(RARE_SCORE), weight):.1f} standard "
            f"errors, not {RARE_SCORE:.1f}"
        ),
    )
    fate = "left out" if fit.attrs.get("outliers") == '"drop"' else "kept"
    total = int(np.nansum(strays))
    say(
        strays,
        strays > 0,
        lambda _: f"{total:,} outlier{'s were' if total > 1 else ' was'} found, and {fate}",
    )
    return sentences
