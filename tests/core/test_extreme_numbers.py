"""Numbers at the ends of the floating-point range, and numbers of the wrong kind."""

import numpy as np
import pytest
from synthetic import PLANE

import spartan

pytestmark = pytest.mark.filterwarnings("ignore::spartan.SpartanWarning")


def test_observation_that_is_all_but_zero_does_not_overflow_the_relative_errors(base):
    base[0] = 1e-310
    assert np.isfinite(spartan.cross_validate(base, model=PLANE).mare)


def test_lags_of_wildly_different_sizes_do_not_overflow_the_constraints():
    y = 1e-30 * np.array([2.5, 4.3, 1.2, 9.2, 9.5])
    data = spartan.points([5, 0, 1, 2, 4], x=[1e59, 1e59, 1e6, 1e6, 1e6], y=y)
    found = spartan.constraints(data, step=1.0, bandwidth="solve")
    np.testing.assert_allclose(found.S0, np.var(data.values))
    assert np.isfinite(found.phi1)
    assert found.status != 0


@pytest.mark.parametrize("scale", [1e-50, 1e50])
def test_fit_follows_extreme_units(base, scale):
    found, plain = (
        spartan.fit((scale * base).assign_coords(x=base.x / scale, y=base.y / scale)),
        spartan.fit(base),
    )
    np.testing.assert_allclose(
        [found.xi * scale, found.variance / scale**2], [plain.xi, plain.variance], rtol=1e-4
    )


def test_value_too_large_to_square_twice_is_refused_with_its_row(base):
    base[4] = 1e300
    with pytest.raises(spartan.InputError, match="row 4"):
        spartan.fit(base)


def test_count_that_is_a_float_is_refused_by_name(base):
    with pytest.raises(spartan.InputError, match="vecchia_neighbours"):
        spartan.fit(base, vecchia_neighbours=5.5)


def test_centre_that_is_not_a_pair_is_refused_by_name():
    with pytest.raises(spartan.InputError, match="centre"):
        spartan.Model(centre=3)
