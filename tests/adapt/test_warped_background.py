"""The choice of a warp beside a background."""

import numpy as np
import xarray as xr
from outcomes import rms

import spartan


def test_lognormal_values_with_a_background_gain_much_of_what_their_logarithms_do():
    ratios = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x, y = rng.uniform(0, 10, (2, 400))
        waves = np.cos(rng.normal(size=(12, 2)) @ [x, y] + rng.uniform(0, 7, (12, 1)))
        fields = np.exp(0.6 * waves[:6].sum(axis=0) + rng.normal(0, 0.4, (21, 6)) @ waves[6:])
        truth, *members = (spartan.points(field, x=x, y=y) for field in fields)
        data = truth[:150] * rng.lognormal(0, 0.1, 150)
        keywords = {"background": xr.concat(members, "member"), "outliers": "keep"}
        found, best = (
            rms(spartan.krige(data, truth[150:], transform=name, **keywords).prediction - truth[150:])
            for name in (None, "log")
        )
        ratios.append(found / best)
    assert np.median(ratios) < 2.5, ratios
