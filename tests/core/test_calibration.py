"""A quick slice of the calibration benchmark."""

import runpy
from pathlib import Path

import pytest

SUITE = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "calibration.py"))


@pytest.mark.parametrize(
    ("design", "field"),
    [
        ("repeats", "noisy"),
        ("clusters", "noisy"),
        ("lines", "Whittle"),
        ("gaps", "rough"),
        ("cheap sensors", "Whittle"),
    ],
)
def test_default_maps_are_honest_continuous_and_near_the_best(design, field):
    scores = SUITE["calibrate"](design, field, seeds=2, n=600)
    assert scores.error < 1.15
    assert scores.coverage > 0.85
    assert scores.local < 1.04
    assert scores.step < 0.25
