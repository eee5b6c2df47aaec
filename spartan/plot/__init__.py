"""Pictures of data, fits and results, on matplotlib. Each takes `ax=` and returns the axes it drew on."""

from spartan.plot.adapted import adaptation, error_scale, exceedance
from spartan.plot.areas import regions
from spartan.plot.diagnostics import validation
from spartan.plot.ensembles import parameters
from spartan.plot.fields import maps, prediction, standard_error
from spartan.plot.records import record
from spartan.plot.variograms import variogram

__all__ = [
    "adaptation",
    "error_scale",
    "exceedance",
    "maps",
    "parameters",
    "prediction",
    "record",
    "regions",
    "standard_error",
    "validation",
    "variogram",
]
