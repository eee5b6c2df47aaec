"""Lasting differences between stations, which pooled slices do not model.

With a_st what the trend of slice t leaves at station s, their share of the variance is the mean of a_st a_su
over all pairs of slices t ≠ u, over the mean of a_st².
"""

import numpy as np

from spartan.core.adapt.small_samples import places
from spartan.core.predict.field import Field
from spartan.core.space.sample import Sample
from spartan.core.space.trend import Design
from spartan.core.status import FINE, Status, Verdict

# They matter from this share of the variance, once a slice has less than the second share of the stations.
LASTING, PRESENT = 0.5, 0.7
# So many patterns of gaps are enough to tell.
PATTERNS = 40


def lasting_differences(samples: list[Sample], field: Field) -> Verdict:
    """Warn if stations that keep their differences come and go, since each slice is mapped by itself."""
    if len(samples) < 2 or "time" in samples[0].sites.columns or field.adaptation.period:
        return FINE
    samples = samples[:: 1 + len(samples) // PATTERNS]
    stations = np.unique(np.concatenate([places(sample.sites) for sample in samples]), return_inverse=True)[1]
    if min(map(len, samples)) >= PRESENT * (stations.max() + 1):
        return FINE
    parts = [Design(field.trend, s.sites, field.centre).detrend(s.sites, s.values)[1] for s in samples]
    sums, squares, counts = (
        np.bincount(stations, np.concatenate([(part**power).sum(axis=0) for part in parts]))
        for power in (1, 2, 0)
    )
    # Most stations must be seen again, and not only once more by chance.
    pairs = counts @ (counts - 1)
    if pairs < 2 * counts.sum() or not squares.any():
        return FINE
    share = (sums @ sums - squares.sum()) / pairs / (squares.sum() / counts.sum())
    if share < LASTING:
        return FINE
    return Verdict(
        Status.SUCCESS,
        f"Lasting differences between stations make up {min(share, 1):.0%} of the variance, and some slices "
        "lack many stations. pool= maps each slice from its own stations alone, so maps and means shift as "
        "stations come and go. Use time= for a record, or map anomalies from each station's mean.",
    )
