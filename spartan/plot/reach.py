"""How far from the data a map is worth showing."""

import math

import numpy as np
from scipy.spatial import cKDTree

from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Sites

# "Far from the data" is past both of these: so many of the wider gaps between neighbouring data, which
# leaves no holes among random points, and this share of their extent, which bridges clusters and transects.
FAR_SPACINGS, FAR_SHARE = 3.0, 0.04
# The data whose neighbours are measured for that.
SPACING_SAMPLE = 5000


def remoteness(nodes: Floats, data: Floats, spherical: bool, reach: float | str) -> tuple[Floats, float]:
    """Return each node's distance from the data, infinite past the reach, and the reach.

    `nodes` and `data` have a row for each coordinate. A reach of "auto" is judged from the data.
    """

    def points(coords: Floats) -> Floats:
        return Sites(coords, spherical, coords[:0]).points(None).T

    known = np.unique(points(data), axis=0)
    tree = cKDTree(known, balanced_tree=False)
    length = _usual_reach(tree) if isinstance(reach, str) else reach
    return tree.query(points(np.nan_to_num(nodes)), distance_upper_bound=length)[0], length


def _usual_reach(tree: cKDTree) -> float:
    if tree.n < 2:
        return math.inf
    spacings = tree.query(tree.data[:: math.ceil(tree.n / SPACING_SAMPLE)], 2)[0][:, 1]
    reach = max(
        FAR_SPACINGS * np.percentile(spacings, 90), FAR_SHARE * np.linalg.norm(tree.maxes - tree.mins)
    )
    # Rounded, since the picture states it.
    return float(f"{reach:.2g}")
