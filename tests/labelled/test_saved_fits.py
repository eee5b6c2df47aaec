"""The model file. The fixture was written in format 1: never write it again, and add one for a new format."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import synthetic
import textbook
import xarray as xr
from numpy.testing import assert_allclose
from outcomes import meaning, one_warning
from scipy import stats

import spartan

FIXTURE = Path(__file__).parent.parent / "fixtures" / "fit_format_1.nc"
# A Box-Cox fit with trend=["linear", "elevation"] on the sphere, for 2001 and for 2002, which had no data.
MODEL = spartan.Model(
    eta0=0.347622406370508,
    eta1=-0.042946224247936815,
    xi=349.0631135143112,
    nugget=0.0014082986687316587,
    anisotropy_ratio=1.1910851409577796,
    anisotropy_angle=127.80797756978022,
    centre=(-0.8245920047781029, 46.737430982054136),
)
POWER, SCALE = 0.48109085490520376, 71.80790168901932


@pytest.fixture
def saved():
    return xr.load_dataset(FIXTURE)


def with_elevation(sites):
    return sites.assign_coords(elevation=("point", 500 + 400 * np.sin(sites.lon.values)))


def test_fit_of_format_1_opens_whole(saved):
    assert meaning(saved.status) == ["success", "no_valid_values"]
    assert spartan.Model.from_fit(saved.sel(year=2001)) == MODEL
    today = spartan.fit(
        synthetic.waves(with_elevation(synthetic.stations(60)), 900) + 9,
        trend=["linear", "elevation"],
        transform="box-cox",
    )
    assert set(saved) <= set(today)
    assert set(saved.attrs) <= set(today.attrs)
    assert today.status.flag_meanings.startswith(saved.status.flag_meanings)


def test_fit_of_format_1_kriges_with_its_trend_and_transform(saved):
    sites, target = (with_elevation(synthetic.stations(n)) for n in (60, 5))
    data = 50 + 9 * synthetic.waves(sites, 900) + sites.elevation / 20
    with one_warning("no model"):
        found = spartan.krige(data.expand_dims(year=[2001, 2002]), target, model=saved, quantiles=0.5)
    gaussian = data.copy(data=stats.boxcox(data / SCALE, POWER))
    expected = spartan.krige(gaussian, target, model=MODEL, trend=["linear", "elevation"]).prediction
    assert_allclose(found.quantiles[0, 0], SCALE * (1 + POWER * expected) ** (1 / POWER))
    assert found.prediction[1].isnull().all()


def test_fit_of_format_1_draws_around_its_trend_in_its_unit(saved):
    fit = saved.sel(year=2001).assign(eta0=1e-30, nugget=0.0)
    centre = spartan.points([0], lon=[MODEL.centre[0]], lat=[MODEL.centre[1]], elevation=[700])
    draw, z = spartan.simulate(fit, centre, seed=0), float(fit.intercept + 700 * fit.slope_elevation)
    assert (draw.name, draw.units) == ("rain", "mm")
    assert_allclose(draw, SCALE * (1 + POWER * z) ** (1 / POWER))


@pytest.mark.parametrize(
    "use",
    [
        spartan.Model.from_fit,
        lambda fit: spartan.simulate(fit, synthetic.stations(3)),
        lambda fit: spartan.cross_validate(synthetic.stations(9), model=fit),
    ],
)
def test_unknown_higher_format_is_refused_by_name(saved, use):
    with pytest.raises(spartan.InputError, match=r"spartan_format 3.*Upgrade"):
        use(saved.assign_attrs(spartan_format=3))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda fit: fit.drop_vars("xi"), "lacks xi"),
        (lambda fit: fit.drop_attrs(), "spartan_format"),
        (lambda fit: fit.assign_attrs(trend="["), "damaged"),
        (lambda fit: fit.assign(xi=-fit.xi), "xi"),
    ],
)
def test_damaged_fit_is_refused_with_the_cause(saved, damage, cause):
    with pytest.raises(spartan.InputError, match=cause):
        spartan.Model.from_fit(damage(saved.sel(year=2001)))


def test_fit_whose_parameter_was_edited_kriges_with_the_new_value(base):
    fit, target = spartan.fit(base), synthetic.scattered(5)
    expected = textbook.krige(replace(spartan.Model.from_fit(fit), nugget=0.5), base, target)[0]
    assert_allclose(spartan.krige(base, target, model=fit.assign(nugget=0.5)).prediction, expected, atol=1e-6)


def test_fit_of_values_in_another_unit_of_length_is_refused(base):
    with pytest.raises(spartan.InputError, match=r"in mm.* in m\."):
        spartan.krige(base.assign_attrs(units="m"), base, model=spartan.fit(base.assign_attrs(units="mm")))
