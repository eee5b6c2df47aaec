"""Inputs of every kind, with the fits and maps that version 0.1.0 gave for them.

The fixture was written by running this file under that version. Never write it again.
"""

import json
from pathlib import Path

import numpy as np
import synthetic
import xarray as xr

import spartan

FIXTURE = Path(__file__).parent / "fixtures" / "released_maps.json"
NEIGHBOURS = ("all", "auto", 12)


def _plane(n, dim=2, **keywords):
    return synthetic.waves(synthetic.scattered(n, dim), 0.25, **keywords), synthetic.scattered(6, dim)


def _sphere(n, **box):
    return synthetic.waves(synthetic.stations(n, **box), 900), synthetic.stations(6, **box)


def _with_height(*arrays):
    return [a.assign_coords(height=np.sin(9 * a.x * a.y)) + np.sin(9 * a.x * a.y) for a in arrays]


def _skewed(data, target):
    return np.exp(data / 2), target


def _members(n):
    data = xr.concat([_plane(n, seed=seed)[0] for seed in range(3)], "member")
    data[1, :9] = np.nan
    return data, synthetic.scattered(6)


CASES = {
    "plane": (lambda: _plane(150), {}),
    "large plane": (lambda: _plane(1300), {}),
    "smooth": (lambda: _plane(400, noise=1e-3), {}),
    "line": (lambda: _plane(120, 1), {}),
    "volume": (lambda: _plane(200, 3), {}),
    "region": (lambda: _sphere(200), {"trend": "linear"}),
    "globe": (lambda: _sphere(700, lon=(-180, 180), lat=(-90, 90)), {}),
    "drift": (lambda: _with_height(*_plane(600)), {"trend": ["linear", "height"]}),
    "log": (lambda: _skewed(*_plane(150)), {"transform": "log"}),
    "box-cox": (lambda: _skewed(*_plane(150)), {"transform": "box-cox"}),
    "held": (lambda: _plane(150), {"nugget": 0.01, "fixed": {"eta1": 2}}),
    "ensemble": (lambda: _members(90), {}),
    "pooled": (lambda: _members(90), {"pool": "member"}),
    "constraints": (lambda: _plane(250), {"method": "constraints"}),
}
"""Each case's data and target, and the keywords of its fit."""


def results(data, target, fit):
    """Every verb's numbers for a given fit."""
    found = {}
    for count in NEIGHBOURS:
        result = spartan.krige(data, target, model=fit, neighbours=count, quantiles=0.9)
        found[f"krige {count}"] = [result[name].values.ravel() for name in list(result)[:4]]
    scores = spartan.cross_validate(data, model=fit, neighbours="all")
    found["scores"] = [scores[name].values for name in ("rmse", "mae", "crps", "coverage95")]
    found["free draws"] = spartan.simulate(fit, target, seed=1).values
    return {name: np.ravel(numbers) for name, numbers in found.items()}


if __name__ == "__main__":
    assert spartan.__version__ == "0.1.0"
    pins = {}
    for name, (inputs, keywords) in CASES.items():
        fit = spartan.fit(inputs()[0], **keywords)
        pins[name] = {"fit": fit.to_dict(), **results(*inputs(), fit)}
    FIXTURE.write_text(json.dumps(pins, default=np.ndarray.tolist) + "\n")
