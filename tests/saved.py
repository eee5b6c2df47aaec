"""Fits of the present format, with the maps that they give. `python tests/saved.py` writes them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import synthetic
import xarray as xr

import spartan

FIXTURES = Path(__file__).parent / "fixtures"
KINDS = ("", "_adapted", "_point_mass", "_local_scale", "_time", "_secondary")


def stations(n):
    sites = synthetic.stations(n)
    own = {"sea depth": 500 + 400 * np.sin(sites.lon.values), "sd": 0.5 + np.arange(n) % 3}
    sites = sites.assign_coords({name: ("point", column) for name, column in own.items()})
    return (50 + 9 * synthetic.waves(sites, 900) + sites["sea depth"] / 20).rename("rain")


def inputs(kind):
    """Return data, the keywords of their fit, and those that a map needs again."""
    data = stations(60)
    if kind == "_adapted":
        return np.exp(1.5 * synthetic.waves(stations(150), 900)).clip(0.5) - 0.5, {}, {}
    if kind == "_point_mass":
        return (synthetic.waves(stations(150), 2000, noise=0.2) - 0.2).clip(0), {}, {}
    if kind == "_local_scale":
        sites = stations(400)
        noise = np.random.default_rng(0).normal(size=sites.size) * (sites.lon > sites.lon.median())
        return synthetic.waves(sites, 900, noise=0.05) + 0.6 * noise, {}, {}
    if kind == "_time":
        days = [
            synthetic.waves(data[:12], 900, seed=day) + 3 * np.cos(day * np.pi / 3.5) for day in range(35)
        ]
        return (
            xr.concat(days, pd.date_range("2020", periods=35, name="time")) + data[:12] / 9,
            {"time": "time"},
            {},
        )
    if kind == "_secondary":
        other = {"secondary": (stations(200) * 2).rename("proxy")}
        return stations(200)[:40], other, other
    return data, {"trend": ["linear", "sea depth"], "transform": "box-cox", "error": "sd"}, {}


def mapped(fit, kind):
    data, _, again = inputs(kind)
    found = spartan.krige(data, stations(5), model=fit, neighbours="all", **again)
    return [found.prediction.values.tolist(), found.standard_error.values.tolist()]


if __name__ == "__main__":
    for kind in KINDS:
        data, keywords, _ = inputs(kind)
        fit = spartan.fit(data, **keywords)
        path = FIXTURES / f"fit_format_{fit.attrs['spartan_format']}{kind}.nc"
        spartan.io.write(fit.assign_attrs(recorded_map=json.dumps(mapped(fit, kind))), path)
