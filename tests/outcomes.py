"""Ways to check what a verb did."""

from contextlib import contextmanager

import dask
import numpy as np
import pytest
import synthetic

import spartan

MAPS = ("prediction", "standard_error", "field_standard_error")


def meaning(status):
    """The CF flag meaning of each status, as a word or nested lists of words."""
    words = dict(
        zip(status.attrs["flag_values"].tolist(), status.attrs["flag_meanings"].split(), strict=True)
    )
    return np.vectorize(words.get, otypes=[object])(status.values).tolist()


def assert_same_map(actual, expected, tolerance=1e-9):
    """Compare the values of two maps, NaN included, whatever their labels."""
    for name in MAPS:
        np.testing.assert_allclose(actual[name], expected[name], rtol=0, atol=tolerance, err_msg=name)


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values)))))


@contextmanager
def one_warning(match=None):
    """Require exactly one `SpartanWarning`."""
    with pytest.warns(spartan.SpartanWarning, match=match) as caught:
        yield
    assert len(caught) == 1, [str(warning.message) for warning in caught]


def no_computing():
    """Fail if dask computes anything."""

    def refuse(*_, **__):
        raise AssertionError("dask computed")

    return dask.config.set(scheduler=refuse)


_TARGET = synthetic.mesh(y=np.linspace(0, 1, 4), x=np.linspace(0, 1, 5))
VERBS = {
    "constraints": spartan.constraints,
    "fit": spartan.fit,
    "krige": lambda data, **keywords: spartan.krige(data, _TARGET, quantiles=[0.1, 0.9], **keywords),
    "cross_validate": spartan.cross_validate,
    "fill_gaps": spartan.fill_gaps,
    "simulate": lambda data, **keywords: spartan.simulate(
        None, _TARGET, given=data, realisations=2, seed=0, **keywords
    ).to_dataset(),
}
"""Each verb as a function from data on the unit square to a Dataset."""
