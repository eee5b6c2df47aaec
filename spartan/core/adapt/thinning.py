"""The few thousand values on which a choice is made, however large the data."""

from dataclasses import replace

import numpy as np

from spartan.core.adapt.latent import gaussian_field
from spartan.core.predict.field import Field
from spartan.core.predict.kriging import Predictor
from spartan.core.space.sample import Sample

# A choice rests on about this many values ...
ENOUGH = 6000
# ... which in a large sample are patches of so many, so that each keeps its nearest neighbours.
PATCH = 24


def some_slices(samples: list[Sample]) -> list[Sample]:
    """Return evenly spaced replicates of pooled samples, enough for a choice."""
    step = max(sum(sample.values.size for sample in samples) // ENOUGH, 1)
    kept, seen = [], 0
    for sample in samples:
        if len(values := sample.values[-seen % step :: step]):
            kept.append(replace(sample, values=values))
        seen += len(sample.values)
    return kept


def patches(predictor: Predictor) -> np.ndarray:
    """Return the rows of ENOUGH values of a large sample."""
    centres = predictor.tree.order[:: predictor.tree.n * PATCH // ENOUGH]
    return np.union1d(centres, predictor.around(centres, PATCH - 1))


def few(samples: list[Sample], field: Field, threads: int) -> list[Sample]:
    """Return some slices, and of large ones some patches."""
    kept = []
    for sample in some_slices(samples):
        if len(sample) > 2 * ENOUGH:
            predictor = Predictor(sample, gaussian_field(field), PATCH, sample.sites[:0], threads)
            sample = sample[patches(predictor)]
        kept.append(sample)
    return kept
