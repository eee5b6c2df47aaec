"""The model file. Never write the fixture of a released format again; tests/saved.py writes the latest."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import saved as present
import synthetic
import textbook
import xarray as xr
from numpy.testing import assert_allclose
from outcomes import meaning, one_warning
from scipy import stats

import spartan
from spartan.core.fit import saved as saved_form
from spartan.core.model.parameters import DECLARED, Parameter
from spartan.labelled.inputs import model_operands
from spartan.labelled.verbs import fit as fit_verb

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
    with pytest.raises(spartan.InputError, match=r"spartan_format 4.*Upgrade"):
        use(saved.assign_attrs(spartan_format=4))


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


@pytest.mark.parametrize("number, kind", [(n, kind) for n, kinds in present.KINDS.items() for kind in kinds])
def test_fit_of_each_later_format_gives_the_map_that_it_gave(number, kind):
    fit = spartan.io.read_fit(present.FIXTURES / f"fit_format_{number}{kind}.nc")
    assert fit.attrs["spartan_format"] == number
    assert_allclose(present.mapped(fit, kind), json.loads(fit.attrs["recorded_map"]), rtol=1e-6)


def test_reading_an_older_format_leaves_the_fit_as_it_was(saved):
    spartan.Model.from_fit(fit := saved.sel(year=2001))
    xr.testing.assert_identical(fit, xr.load_dataset(FIXTURE).sel(year=2001))


def test_variable_that_a_fit_lacks_takes_its_default(base, square):
    fit = spartan.fit(base, fixed={"kc": np.inf}, transform=None)
    bare = fit.drop_vars(["neighbours", "status", "n", "variance", "xi_standard_error", "mean"])
    xr.testing.assert_identical(
        spartan.krige(base, square, model=bare), spartan.krige(base, square, model=fit)
    )
    assert spartan.Model.from_fit(bare) == spartan.Model.from_fit(fit)


@pytest.mark.parametrize("older", [False, True])
def test_slopes_are_found_whatever_the_file_calls_them(base, tmp_path, older):
    drifts = {"sea depth": np.sin(9 * base.x), "sea_depth": np.cos(7 * base.y), "m/s": base.x * base.y}
    data = (base + 30 * drifts["sea depth"] - 20 * drifts["sea_depth"]).assign_coords(drifts)
    fit = spartan.fit(data, trend=list(drifts))
    written = fit.copy(deep=True)
    if older:
        written.attrs["spartan_format"] = 1
        for variable in written.variables.values():
            variable.attrs.pop("term", None)
    spartan.io.write(written, tmp_path / "fit.nc")
    found = spartan.simulate(spartan.io.read_fit(tmp_path / "fit.nc"), data, seed=1)
    assert_allclose(found, spartan.simulate(fit, data, seed=1))
    assert np.corrcoef(found[0], data)[0, 1] > 0.99
    with pytest.raises(spartan.InputError, match="lacks slope_sea depth"):
        spartan.simulate(fit.drop_vars("slope_sea depth"), data)


@pytest.mark.parametrize("lazy", [False, True])
def test_matrix_of_a_fit_reaches_each_slice_by_name(ensemble, square, monkeypatch, tmp_path, lazy):
    matrix = Parameter("mixing", "a matrix", {"value": 2}, dims=("row", "column"), group="mixed")
    axes, pattern, seen = {"row": ["a", "b"], "column": [1, 2, 3]}, np.arange(6.0).reshape(2, 3), []

    def form_of(*arguments, of=saved_form.Form.of):
        form = of(*arguments)
        return replace(form, groups=(*form.groups, "mixed"), axes={**form.axes, **axes})

    def fit_values(fit, form):
        return saved_form.fit_values(fit, form) | {"mixing": fit.field.model.xi * pattern}

    def field_of(named, form):
        seen.append(named["mixing"] / named["xi"])
        return saved_form.field_of(named, form)

    monkeypatch.setitem(DECLARED, "mixing", matrix)
    monkeypatch.setattr(saved_form.Form, "of", form_of)
    monkeypatch.setattr(fit_verb, "fit_values", fit_values)
    monkeypatch.setattr(model_operands, "field_of", field_of)
    data = ensemble.chunk(member=3) if lazy else ensemble
    spartan.fit(data).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert fit.mixing.dims == ("member", "row", "column")
    assert_allclose(fit.mixing.sel(row="b", column=1), 3 * fit.xi)
    for model in None, fit.transpose("column", "row", ...):
        assert spartan.krige(data, square, model=model).compute().prediction.dims == ("member", "y", "x")
    assert spartan.simulate(fit, square).dims == ("realisation", "member", "y", "x")
    assert_allclose(seen, [pattern] * 12)
