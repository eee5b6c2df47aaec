"""One site's record through time."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spartan.errors import InputError
from spartan.labelled.inputs.coordinates import listing
from spartan.labelled.inputs.times import DATES, as_times, clock_of
from spartan.plot.canvas import BLUE, Z95, literal, mark_dates, new_axes, subject_of, variable_of, with_unit

# Past this many values, their dots would merge into a band of their own.
MOST_DOTS = 400


def record(
    result: xr.Dataset,
    data: xr.DataArray | None = None,
    *,
    ax: Axes | None = None,
    time: Hashable | None = None,
) -> Axes:
    """Draw one site's record: its measurements, and its predictions with their band.

    The band joins the outermost quantiles if the result has two or more, and is otherwise the normal 95%
    interval, which can cross a bound.

    Parameters
    ----------
    result : Dataset
        From `fill_gaps` or `krige`, at one site, as from ``filled.isel(station=0)``.
    data : DataArray, optional
        That site's measurements. By default they are the values that `fill_gaps` left as they were.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    time : str, optional
        The coordinate of time, if it is not the index of the one dimension.
    """
    prediction = variable_of(result, "prediction", "spartan.fill_gaps or spartan.krige")
    for name, array in ("result", prediction), ("data", data):
        if array is not None and array.ndim != 1:
            raise InputError(
                f"A record is of one site, but the {name} has the dimensions ({listing(array.dims)}). "
                "Select one, as in .isel(station=0)."
            )
    time = prediction.dims[0] if time is None else time
    if time not in result.coords and time not in result.dims:
        raise InputError(f"The result has no coordinate {time}; it has: {listing(result.coords)}.")
    result = result.isel({prediction.dims[0]: np.argsort(_positions(result[time]))}).compute()
    at, mean, error = _positions(result[time]), result["prediction"], result["standard_error"]
    low, high, share = mean - Z95 * error, mean + Z95 * error, 0.95
    if result.sizes.get("quantile", 0) > 1:
        ends = result["quantiles"].sortby("quantile").isel(quantile=[0, -1])
        (low, high), share = ends.transpose("quantile", ...), float(np.ptp(ends["quantile"].values))
    ax = ax or new_axes(1, 1, (9.0, 3.6))[0]
    ax.fill_between(at, low, high, color=BLUE, alpha=0.25, linewidth=0, label=f"{share:.0%} interval")
    # Where the error is zero the value was measured, and the line takes in only those beside a gap.
    open_ = np.convolve(error > 0, np.ones(3), "full")[1:-1] > 0
    ax.plot(at, mean.where(open_), color=BLUE, linewidth=1.3, label="prediction")
    measured = (at, mean.where(error == 0).values) if data is None else (_positions(data[time]), data.values)
    order, dots = np.argsort(measured[0]), np.count_nonzero(~np.isnan(measured[1]))
    if dots:
        style = ".-" if dots <= MOST_DOTS else "-"
        ax.plot(measured[0][order], measured[1][order], style, color="0.15", linewidth=0.7, label="measured")
    if at.dtype.kind == "M":
        mark_dates(ax)
    ax.set_xlabel(literal(time))
    ax.set_ylabel(with_unit("value", mean.attrs.get("units")))
    ax.set_title(literal(subject_of(mean) or "Record"), loc="left", fontsize=11)
    ax.legend(loc="best", fontsize="small", ncols=3)
    return ax


def _positions(times: xr.DataArray) -> np.ndarray:
    """Return dates or numbers. Dates of other calendars become years."""
    clock = clock_of(times)
    if times.dtype.kind in "Miuf":
        return times.values
    days = as_times(times, str(times.name)).values
    if clock == DATES:
        return np.datetime64("1970", "s") + (86_400 * days).astype("timedelta64[s]")
    lengths = {"360_day": 360, "noleap": 365, "all_leap": 366}
    year = next((n for calendar, n in lengths.items() if calendar in clock), 365.25)
    return 1970 + days / year if clock.startswith("dates") else days
