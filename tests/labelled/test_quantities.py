"""What the values are: their CF names, classes, directions and bounded quantities."""

import numpy as np
import pandas as pd
import pytest

import spartan
from spartan import InputError, SpartanWarning

MODEL = spartan.Model(eta0=1, eta1=2, xi=0.3)


def sample(values=None, name="value", **attrs):
    x, y = np.random.default_rng(0).random((2, 60))
    values = np.sin(4 * x) + y if values is None else values(x, y)
    return spartan.points(values, x=x, y=y, name=name).assign_attrs(attrs)


def test_results_keep_the_standard_name_and_the_cell_methods():
    data = sample(standard_name="air_temperature", cell_methods="time: maximum", units="K")
    result = spartan.krige(data, data[:3], model=MODEL, thresholds=[0])
    draws = spartan.simulate(MODEL, data[:3], given=data)
    for kept in result.prediction, draws:
        assert (kept.standard_name, kept.cell_methods) == ("air_temperature", "time: maximum")
    assert result.standard_error.standard_name == "air_temperature standard_error"
    assert "standard_name" not in {*result.exceedance.attrs, *result.error_scale.attrs}
    assert draws.realisation.units == "1"


def test_a_standard_name_gets_no_second_modifier():
    data = sample(standard_name="air_temperature standard_error")
    assert "standard_name" not in spartan.krige(data, data[:3], model=MODEL).standard_error.attrs


def codes(x, y):
    return np.where(x < 0.5, 10, np.where(y < 0.5, 50, 80))


@pytest.mark.parametrize("marks", [{"flag_values": [10, 50, 80]}, {"name": "land_cover"}])
def test_the_codes_of_classes_are_named_by_every_verb(marks):
    data = sample(codes, **marks)
    with pytest.warns(SpartanWarning, match="codes of classes"):
        spartan.cross_validate(data, model=MODEL)
    with pytest.warns(SpartanWarning, match="codes of classes"):
        spartan.constraints(data)
    spartan.cross_validate(data == 10, model=MODEL)


def test_a_quantity_with_a_few_flags_is_not_a_class():
    spartan.cross_validate(sample(lambda x, y: np.rint(100 * x), flag_values=[254, 255]), model=MODEL)


@pytest.mark.parametrize("soil", [["clay", "sand", "clay"], pd.Categorical([1, 2, 1])])
def test_text_and_categories_are_refused_as_classes(soil):
    frame = pd.DataFrame({"x": [0, 1, 2], "y": [0, 1, 0], "soil": soil})
    for call in (
        lambda: spartan.from_frame(frame),
        lambda: spartan.points(frame.soil, x=frame.x),
        lambda: spartan.fit(frame.set_index("x").to_xarray().soil),
    ):
        with pytest.raises(InputError, match="classes have no mean"):
            call()


def test_many_codes_as_text_are_a_factor():
    cover = np.arange(60) % 15
    data = spartan.points(cover**2 % 7, x=np.arange(60) / 60, y=np.zeros(60), cover=cover.astype(str))
    found = spartan.krige(data[:45], data[45:], model=MODEL, trend=["cover"])
    np.testing.assert_allclose(found.prediction, data[45:], atol=1e-6)


def northerly(x, y):
    return (40 * x - 20 + 3 * np.sin(40 * y)) % 360


@pytest.mark.parametrize("marks", [{"name": "Wind Dir 10m"}, {"name": "dd", "units": "deg"}])
def test_a_direction_is_known_by_its_plain_name(marks):
    assert spartan.fit(sample(northerly, **marks)).period == 360
    with pytest.warns(SpartanWarning, match="period=360"):
        spartan.cross_validate(sample(northerly, **marks), model=MODEL)


def test_a_direction_in_an_unknown_unit_asks_for_its_period():
    data = sample(name="wind_direction")
    with pytest.warns(SpartanWarning, match="period=360"):
        spartan.fit(data)
    spartan.fit(data, period=None)
    assert "period" not in spartan.fit(data.rename("wind_direction_std").assign_attrs(units="deg"))


@pytest.mark.parametrize(("name", "whole"), [("RH", 100), ("relative_humidity", 1)])
def test_relative_humidity_stays_within_its_whole(name, whole):
    data = sample(lambda x, y: whole * (0.7 + 0.28 * x + 0.01 * np.sin(9 * y)), name)
    beyond = spartan.points([0], x=[1.5], y=[0.5])
    assert 0.9 * whole < spartan.krige(data, beyond, trend="linear", quantiles=[0.99]).quantiles <= whole
