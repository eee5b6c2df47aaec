"""Inside a task: a row of a fit's numbers as the field that it describes."""

import math
from dataclasses import dataclass

import numpy as np

from spartan.core.fit.options import PARAMETERS
from spartan.core.model.spectrum import Spectrum
from spartan.core.predict.kriging import Field
from spartan.core.predict.transforms import Transform
from spartan.core.runtime.arrays import Floats
from spartan.core.space.trend import Trend
from spartan.core.status import Hopeless, Status, Verdict
from spartan.labelled.engine.plan import Part

# What kriging and simulation read, before the trend's coefficients, and the value of each if it is absent.
COLUMNS = dict.fromkeys(PARAMETERS, math.nan) | {
    "neighbours": 0.0,
    "centre_lon": math.nan,
    "centre_lat": math.nan,
    "box_cox_power": 0.0,
    "box_cox_scale": 1.0,
    "status": 0.0,
}


@dataclass(frozen=True)
class Decoder:
    """Turns rows of a model's operand into fields, inside a task."""

    dim: int
    trend: Trend
    transformed: bool

    def field(self, row: Floats) -> tuple[Field, Verdict]:
        """Return a slice's field, with the status of its fit but no new warning."""
        *parameters, neighbours, lon, lat, power, scale, code = row[: len(COLUMNS), 0].tolist()
        status = Status(int(code)) if code in list(Status) else Status.SUCCESS
        if math.isnan(parameters[0]):
            raise Hopeless("The fit holds no model for this slice.", status or Status.NO_MODEL)
        centre = None if math.isnan(lon + lat) else (lon, lat)
        model = None
        if parameters[0] or parameters[4]:
            named = dict(zip(PARAMETERS, parameters, strict=True))
            model = Spectrum(dim=self.dim, centre=centre, neighbours=neighbours or None, **named)
        transform = Transform(power, scale) if self.transformed else None
        return Field(model, self.trend, transform, centre, tuple(row[len(COLUMNS) :, 0])), Verdict(status)

    @staticmethod
    def labels(part: Part) -> np.ndarray:
        """Return a label for each slice that is the same where the covariance and transform are."""
        if len(part.table) <= 1:
            return part.rows
        rows = np.ascontiguousarray(part.table[:, : len(COLUMNS), 0]).view(np.int64)
        return np.unique(rows, axis=0, return_inverse=True)[1].ravel()[part.rows]
