"""A fit of the present format, with the map that it gives. `python tests/saved.py` writes it."""

import json
from pathlib import Path

import numpy as np
import synthetic

import spartan

FIXTURES = Path(__file__).parent / "fixtures"


def stations(n):
    sites = synthetic.stations(n)
    own = {"sea depth": 500 + 400 * np.sin(sites.lon.values), "sd": 0.5 + np.arange(n) % 3}
    sites = sites.assign_coords({name: ("point", column) for name, column in own.items()})
    return (50 + 9 * synthetic.waves(sites, 900) + sites["sea depth"] / 20).rename("rain")


def mapped(fit):
    found = spartan.krige(stations(60), stations(5), model=fit, neighbours="all")
    return [found.prediction.values.tolist(), found.standard_error.values.tolist()]


if __name__ == "__main__":
    fit = spartan.fit(stations(60), trend=["linear", "sea depth"], transform="box-cox", error="sd")
    path = FIXTURES / f"fit_format_{fit.attrs['spartan_format']}.nc"
    spartan.io.write(fit.assign_attrs(recorded_map=json.dumps(mapped(fit))), path)
