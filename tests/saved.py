"""Fits of the present format, with the maps that they give. `python tests/saved.py` writes them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import synthetic
import xarray as xr

import spartan

FIXTURES = Path(__file__).parent / "fixtures"
KINDS = {2: ("", "_adapted", "_point_mass", "_local_scale", "_time", "_secondary")}
KINDS[3] = (*KINDS[2], "_time_secondary", "_background", "_own_background", "_barrier", "_slope")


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
    if kind == "_time_secondary":
        record = inputs("_time")[0][:14]
        other = {"secondary": (2 * record + np.sin(np.arange(14.0) ** 2)[:, None] / 9).rename("proxy")}
        return record[:, :7], other | {"time": "time"}, other
    if kind == "_background":
        grid = synthetic.mesh(lat=np.linspace(34, 61, 28), lon=np.linspace(-16, 16, 33))
        fields = [synthetic.waves(synthetic.flattened(grid), 900, 0, seed).values for seed in range(8)]
        members = xr.concat([grid.copy(data=field.reshape(grid.shape)) for field in fields], "member")
        found = (members[0] - members[1] + members[2]).interp(lon=data.lon, lat=data.lat)
        return found + synthetic.waves(data, 900, seed=9) / 4, *[{"background": members}] * 2
    if kind == "_own_background":
        swings = np.sin(np.outer(np.arange(60) ** 2, 1 + np.arange(30) % 3))
        days = [synthetic.waves(data[:30], 900, seed=day) / 3 + swings[day] for day in range(60)]
        record = xr.concat(days, pd.date_range("2020", periods=60, name="time"))
        return record.where(np.add.outer(np.arange(60), np.arange(30)) % 7 > 0), {"time": "time"}, {}
    if kind == "_barrier":
        sea = {"domain": shapely.box(-16, 34, 16, 61) - shapely.box(-0.4, 30, 0.4, 55)}
        data = stations(150)
        return (data + 40 * np.arctan2(data.lon, data.lat - 55))[abs(data.lon) > 0.5], sea, sea
    if kind == "_slope":
        data = stations(250)
        data = data.assign_coords({"sea depth": ("point", 900 * np.sin(np.arange(250.0) ** 2) ** 2)})
        return data + data["sea depth"] * synthetic.waves(data, 1500, 0, 1) / 20, {"trend": "sea depth"}, {}
    return data, {"trend": ["linear", "sea depth"], "transform": "box-cox", "error": "sd"}, {}


def mapped(fit, kind):
    data, _, again = inputs(kind)
    target = data[7:8, :1] if kind == "_own_background" else stations(5)
    found = spartan.krige(data, target, model=fit, neighbours="all", **again)
    return [found.prediction.values.tolist(), found.standard_error.values.tolist()]


if __name__ == "__main__":
    for kind in KINDS[max(KINDS)]:
        data, keywords, _ = inputs(kind)
        fit = spartan.fit(data, **keywords)
        path = FIXTURES / f"fit_format_{fit.attrs['spartan_format']}{kind}.nc"
        spartan.io.write(fit.assign_attrs(recorded_map=json.dumps(mapped(fit, kind))), path)
