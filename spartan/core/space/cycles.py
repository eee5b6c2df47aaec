"""Seasonal, daily and other cycles: finding them, and the part of them that all places share.

A cycle is Σ a_k cos(2π k t / period) + b_k sin(2π k t / period). Periods come from the periodogram, and the
amplitudes from least squares.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from spartan.core.runtime.arrays import Floats

# At most this many cycles, each with this many harmonics.
CYCLES, HARMONICS = 2, 3
# A peak near one of these periods is taken to be it: the day, the week and the calendars' years in days,
# and the year in months and the day in hours, for times that are plain numbers.
YEARS = (365.2425, 365.0, 360.0)
KNOWN = (1.0, 7.0, 12.0, 24.0, *YEARS)
# A known period must fit into the record this often, and any other the second figure.
KNOWN_TURNS, OTHER_TURNS = 1.9, 4.0
# A peak must stand this many times above this many frequencies on either side, for a known period and
# for any other, and hold this share of the variance.
KNOWN_HEIGHT, OTHER_HEIGHT, SIDES, SHARE = 8.0, 30.0, 4, 0.01
# The spectrum is summed over this many regions, whose phases may differ, on at most this many times,
# and is drawn this many times finer than the record resolves.
REGIONS, BINS, FINER = 8, 1 << 15, 4


class Cycle(NamedTuple):
    """A period, and the amplitudes of the cosine and the sine of each harmonic."""

    period: float
    amplitudes: tuple[float, ...]

    def at(self, times: Floats) -> Floats:
        """Return the cycle at these times."""
        distinct, places = np.unique(times, return_inverse=True)
        return (waves(distinct, self.period) @ self.amplitudes)[places]


def waves(times: Floats, period: float) -> Floats:
    """Return a row for each time, of the cosine and the sine of each harmonic."""
    phases = np.outer(2 * math.pi * (times / period % 1), np.arange(1, HARMONICS + 1))
    return np.stack([np.cos(phases), np.sin(phases)], axis=2).reshape(len(times), -1)


def find_periods(times: Floats, anomalies: Floats, tick: float) -> list[float]:
    """Return the periods that stand out of the spectrum, strongest first. Near points are in near rows."""
    span = float(np.ptp(times))
    bins = int(min(span / tick * FINER, BINS)) + 1
    region = np.arange(len(times)) * REGIONS // len(times)
    cell = region * (bins + 1) + np.rint((times - times.min()) / span * bins).astype(int)
    series = np.bincount(cell, anomalies, REGIONS * (bins + 1)).reshape(REGIONS, -1)
    size = fft.next_fast_len(FINER * bins)
    power = np.square(np.abs(fft.rfft(series, size))).sum(axis=0)
    # The share of the variance that a wave with this many turns in the record holds.
    power *= 2 * REGIONS / len(times) / (anomalies @ anomalies)
    turns = np.arange(len(power)) * bins / size
    power[turns > min(0.45 * span / tick, bins / 3)] = 0

    def height(at: float) -> float:
        # Red noise is highest towards no turns, so the higher side counts.
        sides = [at + sign * np.arange(1, SIDES + 1) for sign in (-1, 1)]
        floor = max(np.interp(side[side > 0.5], turns, power).mean() for side in sides)
        return float(np.interp(at, turns, power) / (floor + 1e-12))

    candidates = [(span / period, KNOWN_HEIGHT) for period in KNOWN if span / period >= KNOWN_TURNS]
    searched = np.where(turns >= OTHER_TURNS, power, 0)
    if 0 < (top := int(searched.argmax())) < len(power) - 1:
        before, at, after = np.sqrt(power[top - 1 : top + 2])
        peak = turns[top] + np.clip((before - after) / (2 * (before - 2 * at + after) or 1), -1, 1) * turns[1]
        candidates += [(peak, OTHER_HEIGHT)] * all(abs(peak - known) > 0.1 for known, _ in candidates)
    found: list[float] = []
    for count, needed in sorted(candidates, key=lambda item: -np.interp(item[0], turns, power)):
        harmonic = any(abs(count - j * other) < 1 for other in found for j in range(1, HARMONICS + 1))
        if not harmonic and np.interp(count, turns, power) > SHARE and height(count) > needed:
            found.append(count)
    return _by_least_squares([span / count for count in found[:CYCLES]], times, anomalies, tick)


def _by_least_squares(peaks: list[float], times: Floats, anomalies: Floats, tick: float) -> list[float]:
    """Keep each peak that explains part of what the stronger ones leave, and choose a year's calendar.

    In a record with gaps, a strong cycle has aliases in the spectrum, and its own peak is displaced.
    """
    periods, least = list[float](), SHARE * anomalies.var()
    for peak in peaks:
        trials = YEARS if np.isclose(peak, YEARS).any() else (peak,)
        left = {p: anomalies - fit_cycles(times, anomalies, [p], tick)[0].at(times) for p in trials}
        period = min(left, key=lambda p: left[p].var())
        if not periods or anomalies.var() - left[period].var() > least:
            periods.append(period)
            anomalies = left[period]
    return periods


def fit_cycles(times: Floats, anomalies: Floats, periods: list[float], tick: float) -> tuple[Cycle, ...]:
    """Return the least-squares cycles, without the harmonics that the times do not resolve."""
    if not periods:
        return ()
    distinct, places, counts = np.unique(times, return_inverse=True, return_counts=True)
    orders = np.repeat(np.arange(1, HARMONICS + 1), 2)
    basis = np.hstack([waves(distinct, period) * (period / orders > 2.2 * tick) for period in periods])
    basis -= np.average(basis, axis=0, weights=counts)
    gram = (basis.T * counts) @ basis
    # A wave that the record hardly sees stays small.
    gram += 1e-3 * len(times) * np.eye(len(gram))
    amplitudes = np.linalg.solve(gram, basis.T @ np.bincount(places, anomalies)).reshape(len(periods), -1)
    return tuple(Cycle(period, tuple(row)) for period, row in zip(periods, amplitudes.tolist(), strict=True))
