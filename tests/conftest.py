"""Data that many tests share. Each test gets a copy of its own."""

import functools

import numpy as np
import pytest
import synthetic


@functools.cache
def _field(n, members=None):
    return synthetic.drawn(synthetic.PLANE, synthetic.scattered(n), members=members)


@pytest.fixture
def base():
    """200 random points on the unit square with a correlated field of variance about 1."""
    return _field(200).copy()


@pytest.fixture
def ensemble():
    """Four members of that field at 120 shared points."""
    return _field(120, 4).copy()


@pytest.fixture
def square():
    """A small grid inside the unit square."""
    return synthetic.mesh(y=np.linspace(0.05, 0.95, 7), x=np.linspace(0.05, 0.95, 9))
