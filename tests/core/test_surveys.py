"""Data along lines: what counts as a line, the fit across lines, and the neighbourhoods between them."""

import functools

import numpy as np
import pytest
import synthetic
import xarray as xr
from outcomes import assert_same_map, rms
from scipy.interpolate import griddata

import spartan
from spartan.core.neighbours.tracks import OtherLines, Tracks, along_lines
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree

TARGETS = np.random.default_rng(0).uniform(0.05, 0.95, (2, 400))


def flown(lines=16, ties=3, points=150, jitter=1e-4):
    """Positions on lines and on ties across them in the unit square, and the line of each."""
    along = np.linspace(0, 1, points)
    tracks = [(0 * along + x, along) for x in np.linspace(0, 1, lines)]
    tracks += [(along, 0 * along + y) for y in (np.arange(ties) + 0.43) / max(ties, 1)]
    at = np.hstack(tracks)
    return at + np.random.default_rng(1).normal(0, jitter, at.shape), np.arange(at.shape[1]) // points


def field(at, ratio=1.0):
    """A smooth field whose strike, if it has one, is 30° from the x axis."""
    rng, turned = np.random.default_rng(2), (at[0] + 1j * at[1]) * np.exp(-1j * np.radians(30))
    waves = rng.normal(size=(2, 400)) / np.sqrt(rng.chisquare(5, 400)) / 0.06
    phases = np.column_stack([turned.real / ratio**0.5, turned.imag * ratio**0.5]) @ waves
    return np.cos(phases + rng.uniform(0, 2 * np.pi, 400)).sum(axis=1) / np.sqrt(200)


def placed(at, values=None):
    return spartan.points(
        np.zeros(at.shape[1]) if values is None else values, **dict(zip("xyz", at, strict=False))
    )


@functools.cache
def survey(level, ratio=1.0, jitter=1e-4):
    (at, line), rng = flown(jitter=jitter), np.random.default_rng(3)
    data = placed(at, field(at, ratio) + rng.normal(0, level, 19)[line] + rng.normal(0, 0.003, len(line)))
    return data, spartan.fit(data)


def ordered(at):
    return Ordering.of(Tree(np.ascontiguousarray(at, float)))


@pytest.mark.parametrize(
    ("at", "expected"),
    [
        (flown()[0], True),
        (flown(ties=0, jitter=0)[0], True),
        (
            np.vstack(
                [np.random.default_rng(0).random((2, 20)).repeat(50, 1), np.tile(np.arange(50) / 99, 20)]
            ),
            True,
        ),
        (np.random.default_rng(0).random((2, 2000)), False),
        (np.random.default_rng(0).random((2, 300)).repeat(3, axis=1), False),
        (np.mgrid[:40, :40].reshape(2, -1) * [[1], [2]], False),
    ],
    ids=["flight lines", "exact lines", "boreholes", "scattered", "repeated stations", "grid"],
)
def test_lines_are_told_from_other_layouts(at, expected):
    assert along_lines(ordered(at)) == expected


def test_neighbours_of_other_lines_are_not_on_a_points_own_even_at_crossings():
    at, line = flown()
    ordering = ordered(at)
    line = line[ordering.tree.order]
    index = OtherLines(Tracks.of(ordering, 1), 20, 1).around(np.arange(len(line), dtype=np.int32))
    assert (index >= 0).sum(axis=1).min() >= 10
    assert ((line[index] == line[:, None]) & (index >= 0)).any(axis=1).mean() < 0.01


def test_level_errors_give_no_anisotropy_and_a_map_as_good_as_triangles_with_honest_errors():
    data, fit = survey(0.15)
    found, truth = spartan.krige(data, placed(TARGETS), model=fit), field(TARGETS)
    linear = griddata((data.x, data.y), data.values, tuple(TARGETS))
    assert fit.anisotropy_ratio < 1.5
    assert rms(found.prediction - truth) < 1.1 * rms(linear - truth)
    assert 0.6 < rms((found.prediction - truth) / found.standard_error) < 1.3


def test_errors_along_a_line_do_not_narrow_those_between_lines():
    data, fit = survey(0.15)
    found = spartan.krige(data, placed(TARGETS), model=fit)
    assert np.quantile(found.standard_error, 0.05) > 0.15 / 2


def test_a_few_clean_lines_are_not_taken_for_noise():
    at, model = flown(4, ties=0, points=100)[0], spartan.Model(eta0=12, eta1=2, xi=0.2, nugget=0.0025)
    fits = spartan.fit(synthetic.drawn(model, placed(at), members=8), adapt=False)
    assert (fits.nugget < 4 * model.nugget).all()


@pytest.mark.parametrize(
    "keywords", [{"method": "constraints"}, {"error": 0.003}, {"trend": "linear"}], ids=str
)
def test_other_fits_see_no_anisotropy_in_level_errors_either(keywords):
    assert spartan.fit(survey(0.15)[0], adapt=False, **keywords).anisotropy_ratio < 1.5


def test_true_strike_is_found_through_level_errors():
    fit = survey(0.15, 3.0)[1]
    assert 1.8 < fit.anisotropy_ratio < 4
    assert abs(fit.anisotropy_angle - 30) < 10


def test_errors_stay_honest_where_a_strike_hides_the_lines():
    at, line = flown(points=80)
    data = placed(at, field(at, 6.0) + np.random.default_rng(3).normal(0, 0.15, 19)[line])
    found = spartan.krige(data, placed(TARGETS))
    assert rms((found.prediction - field(TARGETS, 6.0)) / found.standard_error) < 1.3


def test_survey_without_level_errors_keeps_its_fine_detail():
    data, fit = survey(0.0)
    assert spartan.cross_validate(data, model=fit).rmse < 2 * 0.003


def test_neighbourhood_between_dense_lines_is_nearly_as_good_as_all_the_data():
    model = spartan.Model(eta0=12, eta1=2, xi=0.15, nugget=1e-4)
    data = synthetic.drawn(model, placed(flown(lines=12, ties=0)[0]))
    local, exact = (spartan.krige(data, placed(TARGETS), model=model, neighbours=n) for n in ("auto", "all"))
    assert rms(local.prediction - exact.prediction) < 0.15 * rms(exact.standard_error)
    assert rms(local.standard_error / exact.standard_error - 1) < 0.02


@pytest.mark.parametrize("jitter", [0, 1e-4])
def test_map_of_a_survey_ignores_row_order_threads_and_a_shift(jitter):
    data, fit = survey(0.15, jitter=jitter)
    moved = data[np.random.default_rng(0).permutation(data.size)]
    moved = moved.assign_coords(x=moved.x + 1000)
    names = ["eta0", "eta1", "xi", "nugget", "anisotropy_ratio", "anisotropy_angle"]
    # The fit and the map are held apart, since the last digits of a metric can change one point's label.
    xr.testing.assert_allclose(spartan.fit(moved, threads=3)[names], fit[names], rtol=1e-6)
    found = spartan.krige(moved, placed(TARGETS + np.array([[1000], [0]])), model=fit, threads=3)
    assert_same_map(found, spartan.krige(data, placed(TARGETS), model=fit, threads=1), 1e-8)


def test_boreholes_in_thin_layers_keep_their_vertical_range():
    rng = np.random.default_rng(0)
    at = np.vstack([rng.random((2, 30)).repeat(40, axis=1), np.tile(np.linspace(0, 0.1, 40), 30)])
    data = synthetic.waves(placed(at * [[1], [1], [20]]), 0.4, noise=0.05)
    fit = spartan.fit(placed(at, data.values + rng.normal(0, 0.1, 30).repeat(40)))
    assert 10 < fit.vertical_ratio < 45


@pytest.mark.parametrize("lines", [1, 2])
def test_one_or_two_transects_are_mapped_along_them(lines):
    at = flown(lines, ties=0, points=600)[0]
    found = spartan.krige(placed(at, field(at)), placed(between := (at[:, :500] + at[:, 1:501]) / 2))
    assert rms(found.prediction - field(between)) < 0.01
