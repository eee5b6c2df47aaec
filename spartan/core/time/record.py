"""The terms of time as values by name, and back. `core/model/parameters.py` declares the names."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from spartan.core.model.spectrum import Spectrum
from spartan.core.time.cycles import CYCLES, HARMONICS, Cycle
from spartan.core.time.dynamics import Dynamics, Layer
from spartan.errors import InputError

WAVES = range(1, CYCLES * HARMONICS + 1)
"""The labels of the harmonics of the first cycle, and then of the second."""
_PLAIN = {"spacing": "spacing", "tick": "time_step", "repeated": "repeated_sites"}
_PLAIN |= {name: name for name in ("decay_time", "change_time", "site_noise_time")}
_SHARES = ("site", "site_noise", "cycle")


def time_values(dynamics: Dynamics, model: Spectrum) -> dict[str, Any]:
    """Return the terms by name, with variances in the model's unit."""
    named = {name: getattr(dynamics, field) for field, name in _PLAIN.items()}
    named |= dict(zip(("velocity_x", "velocity_y"), dynamics.velocity, strict=True))
    named |= {f"{part}_variance": getattr(dynamics, f"{part}_share") * model.variance for part in _SHARES}
    for part, layer in ("static", dynamics.static), ("slow", dynamics.slow):
        named |= {f"{part}_{field}": value for field, value in layer._asdict().items()}
        named[f"{part}_variance"] = layer.share * model.variance
    periods, amplitudes = np.full((CYCLES, HARMONICS), math.nan), np.zeros((CYCLES, 2 * HARMONICS))
    for i, cycle in enumerate(dynamics.cycles):
        periods[i], amplitudes[i] = cycle.period / np.arange(1, HARMONICS + 1), cycle.amplitudes
    named |= {"wave_period": periods.ravel(), "time_scale": dynamics.time_scale(model)}
    return named | {"wave_cosine": amplitudes.ravel()[::2], "wave_sine": amplitudes.ravel()[1::2]}


def dynamics_of(named: Mapping[str, Any], model: Spectrum) -> Dynamics:
    """Return the terms that go with a model."""

    def layer(part: str) -> Layer:
        shape = (named.get(f"{part}_{field}", math.inf) for field in Layer._fields[1:])
        return Layer(named[f"{part}_variance"] / model.variance, *shape)

    if not all(named[name] > 0 for name in ("spacing", "time_step", "decay_time", "change_time")):
        raise InputError("The fit's terms of time are damaged. Pass it whole, or fit again.")
    amplitudes = np.column_stack([named["wave_cosine"], named["wave_sine"]]).reshape(CYCLES, -1).tolist()
    pairs = zip(named["wave_period"][::HARMONICS].tolist(), amplitudes, strict=True)
    return Dynamics(
        **{field: named[name] for field, name in _PLAIN.items()},
        **{f"{part}_share": named[f"{part}_variance"] / model.variance for part in _SHARES},
        velocity=(named["velocity_x"], named["velocity_y"]),
        static=layer("static"),
        slow=layer("slow"),
        cycles=tuple(Cycle(period, tuple(own)) for period, own in pairs if period > 0),
    )
