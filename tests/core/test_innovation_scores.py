"""The compiled scores of a fit's innovations, against NumPy and SciPy."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy.stats import moment

from spartan._native import likelihood as compiled


def test_standardised_errors_are_what_the_trend_leaves_over_their_deviations():
    rng = np.random.default_rng(0)
    innovations, columns, trend = rng.random((30, 6)), rng.random((40, 5)), rng.random((2, 3))
    rows = rng.permutation(40)[:30].astype(np.int32)
    found = compiled.standardised(innovations, columns, rows, order := rows.argsort(), trend, 4.0)
    innovations, columns = innovations[order], columns[rows[order]]
    misses, deviations = innovations[:, 3:] - innovations[:, 1:3] @ trend, 2 * innovations[:, :1] ** 0.5
    expected = np.broadcast_arrays(misses / deviations, deviations, columns[:, 2:] - misses, columns[:, [1]])
    assert_allclose(found, [each.T.ravel() for each in expected])


def test_scores_follow_their_formulas():
    table = np.random.default_rng(0).standard_normal((4, 500))
    table[0] *= 3 * np.exp(table[3] / 3)
    z, deviations, level = table[0] / np.sqrt(np.mean(table[0] ** 2)), table[1], table[2] - table[2].mean()
    warp = 2 * level @ (z**2 - 1) + deviations @ (z**3 - 3 * z)
    warp /= np.sqrt(8 * level @ level + 6 * deviations @ deviations)
    runs = sliding_window_view(abs(z) - abs(z).mean(), 12)[1:].sum(axis=1)
    patchy = (np.mean(runs**2) / (12 * abs(z).var()) - 1 + 12 / 500) / np.sqrt(4 * 12 / (3 * 500))
    others = (moment(z, 4, center=0) - 3) / np.sqrt(24 / 500), patchy, abs(z).max()
    assert_allclose(compiled.departures(table[:3], 12), [abs(warp), *others])
    growth = table[3] @ (z**2 - 1) / np.sqrt(2 * table[3] @ table[3])
    assert_allclose(compiled.departures(table, 12), [growth, *others])
    assert compiled.departures(0 * table, 12) is None
