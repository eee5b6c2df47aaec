"""--secondary FILE[:NAME]."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import spartan


@pytest.fixture
def table(samples):
    """soil.csv: zinc in half the rows, and two other columns in all."""
    rng = np.random.default_rng(1)
    rough = rng.normal(0, 10, len(samples))
    table = samples.assign(zinc=samples.zinc + rough, lead=rough / 2, idle=7.0)
    table.assign(zinc=table.zinc.where(table.index < 60)).to_csv("soil.csv", index=False)
    table[["x", "y", "lead"]].to_csv("lead.csv", index=False)
    table[["x", "y"]][60:].to_csv("sites.csv", index=False)
    return table


def test_the_summary_says_what_each_contributes(run, table):
    output = run("fit soil.csv --secondary soil.csv:lead --secondary soil.csv:idle").output
    assert "Model of zinc" in output
    assert "lead: correlation 0." in output
    assert "idle: correlation 0.00, adds nothing" in output


def test_a_saved_fit_maps_as_python_does(run, table):
    run("fit soil.csv --value zinc --secondary lead.csv -o fit.nc")
    run("map soil.csv --model fit.nc --secondary lead.csv --at sites.csv -o map.csv")
    zinc, lead = (spartan.points(table[name].values, x=table.x, y=table.y) for name in ("zinc", "lead"))
    expected = spartan.krige(zinc[:60], zinc[60:], secondary=lead).prediction
    assert_allclose(pd.read_csv("map.csv").prediction, expected, rtol=1e-4)
    assert "secondary lead" in run("validate soil.csv --model fit.nc", code=2).output
    assert (
        "cannot apply" in run("simulate fit.nc --secondary lead.csv --at sites.csv -o no.nc", code=2).output
    )
    run("simulate soil.csv --value zinc --secondary lead.csv --at sites.csv --seed 1 -o draws.nc")
    assert float((xr.load_dataset("draws.nc").zinc - table.zinc.values[60:]).std()) < 7


def test_a_secondary_is_never_overwritten(run, table):
    assert "lead.csv" in run("validate soil.csv --value zinc --secondary lead.csv -o lead.csv", code=2).output
    assert list(pd.read_csv("lead.csv")) == ["x", "y", "lead"]
