"""What follows from a keyword's declaration, and what surrounds every verb."""

import doctest
import inspect
import re

import numpy as np
import pytest
import shapely
import synthetic
import xarray as xr
from outcomes import VERBS, one_warning
from synthetic import PLANE

import spartan
from spartan.cli import main

VERBS = VERBS | {
    "average": lambda data, **keywords: spartan.average(data, shapely.box(0.1, 0.1, 0.6, 0.6), **keywords)
}
every_name = pytest.mark.parametrize("name", VERBS)


@every_name
def test_help_of_a_verb_and_of_its_method_stands_alone(base, name):
    verb, method = getattr(spartan, name), getattr(base.spartan, name)
    for function in verb, method:
        text, parameters = inspect.getdoc(function), inspect.signature(function).parameters
        assert set(re.findall(r"^(\w+) : .*\n    \S", text, re.MULTILINE)) == set(parameters)
        assert {"coords", "threads", "kernel", "error"} <= set(parameters)
        assert all(part in text for part in ("Raises\n", "See Also\n", "Spatial Continuity", ">>> "))
        assert "As for" not in text


@every_name
def test_example_in_the_help_runs(name):
    example = doctest.DocTestParser().get_doctest(
        getattr(spartan, name).__doc__, {"spartan": spartan}, name, "", 0
    )
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried > 1
    assert not failed


@every_name
def test_misspelled_keyword_is_a_type_error(base, name):
    with pytest.raises(TypeError, match="nuget"):
        VERBS[name](base, nuget=0)


def test_every_keyword_of_fit_is_an_option_of_each_subcommand_that_fits():
    wanted = {f"--{name.replace('_', '-')}" for name in inspect.signature(spartan.fit).parameters}
    for name in "fit", "map", "validate", "fill", "simulate":
        flags = {flag for option in main.commands[name].params for flag in option.opts}
        flags |= {flag.replace("--no-", "--") for flag in flags}
    assert wanted - flags <= {"--data", "--dim"}


@pytest.mark.parametrize(
    ("idle", "others"),
    [
        ({"kernel": "gaussian", "decluster": True}, {}),
        ({"step": 0.1, "bandwidth": "solve", "beta": 2}, {}),
        ({"vecchia_neighbours": 5}, {"method": "constraints", "anisotropy": None}),
        ({"kernel": "gaussian"}, {"method": "constraints", "step": "lattice"}),
    ],
)
def test_keyword_with_no_effect_is_named(idle, others):
    grid = synthetic.on_grid(synthetic.mesh(y=np.linspace(0, 1, 14), x=np.linspace(0, 1, 14)), length=0.3)
    with pytest.warns(spartan.SpartanWarning, match="no effect") as caught:
        found = spartan.fit(grid, **idle, **others)
    assert all(name in str(caught[0].message) for name in idle)
    assert spartan.Model.from_fit(found) == spartan.Model.from_fit(spartan.fit(grid, **others))


@pytest.mark.parametrize("how", ["function", "method", "dataset"])
def test_warning_points_at_the_line_of_the_call(base, square, how):
    flat = xr.Dataset({"a": 0 * base, "b": 0 * base}) if how == "dataset" else 0 * base
    with pytest.warns(spartan.SpartanWarning, match="constant") as caught:
        flat.spartan.krige(square) if how == "method" else spartan.krige(flat, square)
    assert [warning.filename for warning in caught] == [__file__]


@every_name
def test_lazy_tasks_are_named_by_their_inputs(ensemble, name):
    def names(data, **keywords):
        return {array.data.name for array in VERBS[name](data.chunk(member=2), **keywords).values()}

    first, edited = names(ensemble), ensemble.copy()
    edited[3, 5] += 1
    assert first == names(ensemble.copy(deep=True))
    others = [names(edited), names(ensemble.assign_coords(x=ensemble.x**2))]
    others += [names(ensemble, error=0.1), names(ensemble, error=0.2)]
    assert len(first.union(*others)) == 5 * len(first)


def test_lazy_maps_of_different_models_or_options_share_no_name(base, square):
    wishes = [
        {},
        {"exact": True},
        {"neighbours": 9},
        {"trend": "linear"},
        {"quantiles": 0.1},
        {"quantiles": 0.2},
    ]
    wishes = [{"model": PLANE, **wish} for wish in wishes] + [{"model": spartan.Model(xi=0.1)}]
    assert len({spartan.krige(base, square, chunks=4, **wish).prediction.data.name for wish in wishes}) == 7


def test_same_lazy_call_warns_each_time_that_it_is_made(base):
    for _ in range(2):
        with one_warning("constant"):
            spartan.fit((0 * base).chunk()).compute()


@pytest.mark.filterwarnings("ignore:The target lies far")
def test_independent_slices_share_no_random_numbers_however_they_are_chunked(base):
    twins, far = base[:20].expand_dims(member=3), spartan.points([0], x=[9], y=[9])
    keywords = {"given": twins, "realisations": 400, "seed": 2}
    usual, apart = (spartan.simulate(PLANE, far, independent=each, **keywords) for each in (False, True))
    assert (usual[:, 0] == usual[:, 2]).all()
    np.testing.assert_allclose(np.corrcoef(apart[..., 0].T), np.eye(3), atol=0.17)
    np.testing.assert_allclose(apart.std("realisation"), usual.std("realisation"), rtol=0.17)
    keywords["given"] = twins.chunk(member=2)
    xr.testing.assert_identical(
        spartan.simulate(PLANE, far, independent=True, chunks=150, **keywords).compute(), apart
    )
