"""What version 0.1.0 gave is still given."""

import json

import numpy as np
import pytest
import released
import xarray as xr
from numpy.testing import assert_allclose

import spartan

PINS = json.loads(released.FIXTURE.read_text())


@pytest.mark.parametrize("case", released.CASES)
def test_fit_of_format_1_gives_its_old_maps_scores_and_draws(case):
    data, target = released.CASES[case][0]()
    for name, found in released.results(data, target, xr.Dataset.from_dict(PINS[case]["fit"])).items():
        # Automatic neighbourhoods are free to improve.
        share = 0.1 if name == "krige auto" else 1e-6
        assert_allclose(found, PINS[case][name], rtol=0, atol=share * float(data.std()), err_msg=name)


@pytest.mark.parametrize("case", released.CASES)
def test_new_fit_without_adaptation_maps_as_the_old_one_did(case):
    inputs, keywords = released.CASES[case]
    data, target = inputs()
    fit, old = spartan.fit(data, adapt=False, **keywords), xr.Dataset.from_dict(PINS[case]["fit"])
    found = released.results(data, target, fit)["krige all"]
    assert_allclose(found, PINS[case]["krige all"], rtol=0, atol=0.02 * float(data.std()))
    for name in old:
        assert fit[name].attrs["units"] == old[name].attrs["units"]
    assert np.array_equal(fit.n, old.n)
