"""A coregionalisation as a fit's variables, and back. Those of a secondary that it leaves out are NaN."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from spartan.core.model.parameters import SHARED
from spartan.core.model.spectrum import Spectrum
from spartan.core.predict.warp import Warp
from spartan.core.secondary.model import TERMS, Coregionalisation, Scaling

_SCALING = tuple(
    f"secondary_{name}"
    for name in ("mean", "deviation", "fence", "warp_power", "warp_width", "warp_low", "warp_high")
)


def axes_of(names: Sequence[str]) -> dict[str, Sequence[Any]]:
    """Return the labels of the dimensions that a fit with these secondaries has."""
    variables = list(range(len(names) + 1))
    return {
        "secondary": list(names),
        "coregional_term": TERMS,
        "coregional_row": variables,
        "coregional_column": variables,
    }


def joint_values(joint: Coregionalisation, given: int) -> dict[str, Any]:
    """Return the variables, for so many secondaries."""
    table, used = np.full((len(_SCALING), given), np.nan), [0]
    for position, warp, mean, deviation, fence in joint.scalings:
        numbers = (mean, deviation, fence, *(astuple(warp) if warp else ()))
        table[: len(numbers), position] = numbers
        used.append(position + 1)
    sills, nuggets = np.full((len(TERMS), given + 1, given + 1), np.nan), np.full(given + 1, np.nan)
    sills[np.ix_(range(len(TERMS)), used, used)], nuggets[used] = joint.sills, joint.nuggets
    named = {f"coregional_{name}": getattr(joint.shared, name) for name in SHARED}
    named |= {"coregional_sill": sills, "coregional_nugget": nuggets, "coregional_site_xi": joint.site_length}
    return named | dict(zip(_SCALING, table, strict=True))


def joint_of(named: Mapping[str, Any], dim: int) -> Coregionalisation | None:
    """Return the coregionalisation of a slice, if any secondary helped it."""
    scalings = tuple(
        Scaling(position, None if math.isnan(warp[0]) else Warp(*warp), mean, deviation, fence)
        for position, (mean, deviation, fence, *warp) in enumerate(
            np.column_stack([named[n] for n in _SCALING]).tolist()
        )
        if not math.isnan(mean)
    )
    if not scalings:
        return None
    used = [0, *(scaling.position + 1 for scaling in scalings)]
    shared = Spectrum(dim=dim, **{name: named[f"coregional_{name}"] for name in SHARED})
    sills = np.ascontiguousarray(named["coregional_sill"][:, *np.ix_(used, used)])
    nuggets = tuple(named["coregional_nugget"][used].tolist())
    return Coregionalisation(scalings, shared, named["coregional_site_xi"], sills, nuggets)
