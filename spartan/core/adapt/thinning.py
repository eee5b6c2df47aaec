"""The few thousand values on which a choice is made, however large the data."""

from dataclasses import replace

import numpy as np

from spartan.core.adapt.latent import gaussian_field
from spartan.core.predict.field import Field
from spartan.core.predict.kriging import Predictor
from spartan.core.runtime.arrays import PASS_BLOCK, Floats
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.sample import Sample

# A choice rests on about this many values ...
ENOUGH = 6000
# ... which in a large sample are patches of so many, so that each keeps its nearest neighbours.
PATCH = 24
# So many of each replicate's sharpest spikes are examined as outliers.
SPIKES = 200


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


def heights(values: Floats, threads: int = 1) -> Floats:
    """Return how far each value but the ends lies outside the two beside it, in an order that keeps near."""
    out = np.empty((len(values), max(values.shape[1] - 2, 0)))

    def fill(block: slice) -> None:
        before, own, after = (values[:, block.start + i : block.stop + i] for i in range(3))
        out[:, block] = np.abs(own - np.clip(own, np.minimum(before, after), np.maximum(before, after)))

    map_blocks(fill, out.shape[1], PASS_BLOCK, threads)
    return out


def spikes(values: Floats) -> np.ndarray:
    """Return the positions of the highest `heights`, and the ends."""
    tallest = np.argpartition(tall := heights(values), -min(SPIKES, tall.shape[1]))[:, -SPIKES:] + 1
    return np.append(tallest, [0, values.shape[1] - 1])
