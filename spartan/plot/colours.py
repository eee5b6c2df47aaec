"""The colour map and its limits."""

from typing import Any

import numpy as np

from spartan.core.runtime.arrays import Floats

# The colours span these percentiles, so that a few extreme cells do not flatten all the rest.
COLOUR_RANGE = (0.5, 99.5)
# A field with at least this share of its range on each side of zero gets colours that diverge from zero.
SIGNED_SHARE = 0.2
# Errors that vary by less than this share are coloured from zero, so that they look as even as they are.
EVEN_SHARE = 0.1


def colours(
    values: Floats, typical: Floats, errors: bool, style: dict[str, Any]
) -> tuple[dict[str, Any], str]:
    """Return the keywords that colour `values` to suit the `typical` ones, and the colour bar's `extend`."""
    chosen: dict[str, Any] = {"cmap": "YlOrRd" if errors else "viridis"}
    shown, typical = values[np.isfinite(values)], typical[np.isfinite(typical)]
    if not shown.size or "norm" in style:
        return chosen | style, "neither"
    if errors:
        # Observed cells have errors of zero, and must not crowd out a few filled ones.
        typical = typical[typical > 0]
    low, high = np.percentile(typical if typical.size else shown, COLOUR_RANGE)
    if errors and (not shown.min() or high - low <= EVEN_SHARE * high):
        low, high = 0.0, high or 1.0
    if not errors and min(-low, high) > SIGNED_SHARE * (high - low):
        chosen["cmap"], high = "RdBu_r", max(-low, high)
        low = -high
    chosen |= {"vmin": low, "vmax": high} | {key: item for key, item in style.items() if item is not None}
    below, above = bool(shown.min() < chosen["vmin"]), bool(shown.max() > chosen["vmax"])
    return chosen, ("neither", "min", "max", "both")[below + 2 * above]
