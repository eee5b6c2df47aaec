"""What a newcomer reads first: the summary of a fit, and the help."""

import re

import numpy as np
import pytest
import xarray as xr


@pytest.mark.parametrize("saved_range", [True, False])
def test_a_summary_opens_with_the_range_the_variance_and_the_nugget(run, samples, saved_range):
    text = run("fit samples.csv --fix eta1=2 --fix xi=100 --fix kc=inf -o model.nc").stdout
    if not saved_range:
        xr.load_dataset("model.nc").drop_vars("range").to_netcdf("model.nc")
        text = run("map samples.csv --model model.nc --shape 3 -o map.nc").stdout
    rows = [line.split() for line in text.splitlines()[1:4]]
    assert [row[0] for row in rows] == ["range", "variance", "nugget"]
    # This model is a Matérn of smoothness 1, and r K1(r) is 0.05 at r = 3.9985.
    np.testing.assert_allclose(float(rows[0][1]), 399.85, rtol=1e-3)


def test_help_lists_each_option_once_under_a_short_heading(run):
    text = run("map --help").stdout
    sections = dict(re.findall(r"^(\w.*):\n((?:  .*\n)+)", text, re.MULTILINE))
    options = {
        title: re.findall(r"^  (?:-\w, )?(--[\w-]+)", body, re.MULTILINE) for title, body in sections.items()
    }
    assert "--resume" in options["Running"] and "--beta" in options["With --method constraints"]
    every = [option for found in options.values() for option in found]
    assert len(every) == len(set(every)) > 45 and max(map(len, options.values())) < 16
