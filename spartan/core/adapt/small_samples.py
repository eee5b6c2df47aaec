"""Standard errors that allow for the parameters having been estimated from few values.

Kriging takes them as known. With m values at different places, less one for each term of the trend, every
variance is multiplied by 1 + 5.5 w / (m − 3), where w = 1 − m / 100. Few values also hardly tell noise from
a short range, so the share 0.6 w of the nugget counts towards the error of the field. Both figures were set
on simulated Matérn fields, so that 95% intervals hold the field and a new measurement that often.
"""

from dataclasses import replace

import numpy as np

from spartan.core.options import FitOptions
from spartan.core.predict.adaptation import Adaptation
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Sites
from spartan.core.space.sample import Sample

PARAMETERS, NUGGET_DOUBT, LARGE = 5.5, 0.6, 100


def places(sites: Sites) -> Floats:
    """Return a number for each site, which is the same only for sites at one place."""
    return sum((row * 0.7548776662**i for i, row in enumerate(sites.coords[1:], 1)), sites.coords[0])


def allowing_for_fit(
    adaptation: Adaptation, samples: list[Sample], terms: int, options: FitOptions
) -> Adaptation:
    """Add the allowance for a fit to these samples, whose trend has so many terms."""
    values = distinct = 0
    for sample in samples:
        sites = sample.sites[:: 1 + len(sample) // (20 * LARGE)]
        count = len(sites) if "time" in sites.columns else len(np.unique(places(sites)))
        values += len(sample.values) * (len(sample) - terms)
        distinct += len(sample.values) * (count - terms)
        if distinct >= LARGE:
            return adaptation
    inflation = 1 + PARAMETERS * (1 - distinct / LARGE) / max(distinct - 3, 3)
    doubt = 0.0 if "nugget" in options.fixed else NUGGET_DOUBT * max(1 - values / LARGE, 0)
    return replace(adaptation, variance_inflation=inflation, nugget_doubt=doubt)
