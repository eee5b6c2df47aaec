"""What the values are: their CF names, classes, directions and bounded quantities."""

import numpy as np

import spartan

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
