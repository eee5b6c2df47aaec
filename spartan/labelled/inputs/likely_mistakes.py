"""Warnings for input that is valid, but probably not what was meant. None of them computes a lazy array."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from spartan.core.runtime.arrays import Floats
from spartan.errors import warn
from spartan.labelled.inputs.coordinates import axes_system, listing
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.numeric import is_lazy
from spartan.labelled.inputs.units import metres_in

# A first look at this many points clears nearly all input, whatever its size.
GLANCE = 2048
# A target is far if the gap to it is this many times the extent of the data.
FAR = 2
# A target this many times as wide as the data is nearer to an error of 1,000 than to any map of them.
WIDER = 200
# A height matters if this share of the rows differ from another in nothing else.
STACKED = 0.05
# A section may be this many times as long as it is deep: a fitted anisotropy reaches about 400.
FLATTEST = 300
NAMED_ROWS = 10
_HEIGHT = re.compile(
    r"(z|zcoord|lev|level|plev|pres|pressure|alt|altitude|elev|elevation|height|depth)(?![a-z])|.*_(depth|height)$"
)


def check_data(data: Located) -> None:
    """Warn of rows that were never located, and of a height that was left out."""
    if len(data.layout.coords) < 2:
        return
    check_axes(data)
    x, y = data.places[:2]
    if data.ensemble:
        _check_slices(data)
    if len(data.layout.coords) == 2 and _HEIGHT.match(str(data.layout.coords[1]).lower()):
        _check_section(data, x, y)
    if x.dims != y.dims or not x.size or is_lazy(x) or is_lazy(y):
        return
    as_given = replace(data, frame=data.own.regular) if data.own.differs(data.frame) else data
    if len({axis.dims for axis in as_given.places[:2]}) == 1:
        _check_origin(as_given, *as_given.places[:2])
    if len(data.layout.coords) == 2:
        _check_heights(data, x, y)


def check_axes(located: Located) -> None:
    """Warn of planar axes whose lengths are used in different units."""
    frame, names = located.frame, located.layout.coords
    if frame.spherical or len(set(frame.units)) == 1:
        return
    units = [frame.unit(axis) for axis in range(len(names))]
    for name, unit in zip(names[1:], units[1:], strict=True):
        sizes = [metres_in(one) for one in (units[0], unit)] if "1" not in (units[0], unit) else [None]
        if all(sizes) and sizes[0] != sizes[-1]:
            warn(
                f"{names[0]} is in {units[0]} but {name} is in {unit}, and their numbers are used as they "
                f"are: the model's ratios compare {units[0]} with {unit}. A fitted anisotropy allows for "
                f"that. Otherwise convert {name}."
            )


def _check_slices(data: Located) -> None:
    """Warn of an ensemble whose slices are not fields of their own."""
    if data.ensemble.get("expver", 1) > 1:
        warn(
            "expver parts one record into its final and its preliminary values, but each part was taken as "
            "a field of its own. Join them with spartan.read, or with .sel(expver=1).fillna(.sel(expver=5))."
        )
    for name, height in data.held.variables.items() if len(data.layout.coords) == 2 else ():
        levels = [dim for dim in height.dims if dim in data.ensemble and data.ensemble[dim] > 1]
        across = [dim for dim in height.dims if dim in data.layout.sample_dims]
        if not (levels and across and _is_height(name, height)) or name in data.trend.drifts:
            continue
        if not is_lazy(height):
            # A height rises or falls along the levels, as the air pressure of a station does not along time.
            steps = [np.diff(height.values, axis=height.get_axis_num(dim)) for dim in levels]
            levels = [
                dim for dim, step in zip(levels, steps, strict=True) if (step > 0).any() != (step < 0).any()
            ]
            if not levels or not (height.max(across) > height.min(across)).any():
                continue
        names = ", ".join(f'"{axis}"' for axis in (*data.layout.coords, name))
        warn(
            f"{name} differs from place to place within each slice along {listing(levels)}, so values from "
            f"unlike heights or depths are mapped as one level. Add it with coords=({names}), or interpolate "
            "to common levels."
        )


def _is_height(name: Hashable, variable: xr.Variable) -> bool:
    vertical = "positive" in variable.attrs or variable.attrs.get("axis") == "Z"
    return variable.dtype.kind in "iuf" and (vertical or bool(_HEIGHT.match(str(name).lower())))


def check_steps(data: Located) -> None:
    """Warn of steps that are absent from an even record, since only the gaps that it holds are filled."""
    if not data.times or (times := data.times[0]).ndim != 1 or is_lazy(times):
        return
    if any(times.dims[0] in place.dims for place in data.places):
        return
    instants, rows = np.unique(times.values, return_index=True)
    spans = np.diff(instants[~np.isnan(instants)])
    steps = spans / np.quantile(spans, 0.5, method="lower") if spans.size else spans
    # A step whose time is missing is there all the same.
    absent = np.rint(steps[steps > 1.5] - 1).sum() - np.isnan(times.values).sum()
    # Months differ in length by a tenth.
    if absent > 0 and (np.abs(steps - 1) < 0.12).mean() >= 0.5:
        last = data.source[data.time].to_index()[rows[(steps > 1.5).argmax()]]
        count = f"About {absent:,.0f} steps are" if absent > 1 else "One step is"
        warn(
            f"{count} absent from {data.time}, the first after {last}. Absent steps are not filled: to make "
            "gaps of them, read the record with step=, or reindex it."
        )


def _check_section(data: Located, x: xr.Variable, z: xr.Variable) -> None:
    if is_lazy(x) or is_lazy(z) or not x.size:
        return
    length, height = (np.fmax.reduce(v.data, None) - np.fmin.reduce(v.data, None) for v in (x, z))
    if length > FLATTEST * height > 0:
        along, up = data.layout.coords
        warn(
            f"The section is {length / height:,.0f} times as long in {along} as it is deep in {up}, which is "
            f"more than a fitted anisotropy can follow. Give {along} in a larger unit, such as km for m."
        )


def _check_origin(data: Located, x: xr.Variable, y: xr.Variable) -> None:
    zero = (x.data == 0) & (y.data == 0)
    if not zero.any():
        return
    source = data.source
    if isinstance(source, xr.DataArray) and source.chunks is None:
        valued = source.variable.notnull().any([dim for dim in source.dims if dim not in x.dims])
        zero = zero & valued.transpose(*x.dims).values
    others = np.array([x.data[~zero], y.data[~zero]])
    others = others[:, ~np.isnan(others.sum(axis=0))]
    count, spherical = int(zero.sum()), data.frame.spherical
    if not count or others.shape[1] < 4:
        return
    if spherical:
        others[0] = (others[0] + 180) % 360 - 180
    low, high = others.min(axis=1), others.max(axis=1)
    gap, extent = _gap(low, high, np.zeros(2), np.zeros(2)), np.hypot(*(high - low))
    # Few points leave wide gaps of their own. In the plane, the origin is often a corner of the survey.
    apart = extent > 0 and gap > extent * max(0.2 if spherical else FAR, 3 / np.sqrt(others.shape[1]))
    if not apart and spherical and count > 2:
        apart = count > 2 * np.unique(others[0] + 1j * others[1], return_counts=True)[1].max()
    if apart:
        rows = [row[0] if len(row) == 1 else tuple(row) for row in np.argwhere(zero)[:NAMED_ROWS].tolist()]
        more = f" and {count - NAMED_ROWS:,} more" * (count > NAMED_ROWS)
        warn(
            f"{'Rows' if count > 1 else 'Row'} {listing(rows)}{more} (counted from 0) of the data "
            f"{'lie' if count > 1 else 'lies'} at exactly {'0° 0°' if spherical else '(0, 0)'}, unlike the "
            "rest. If that stands for an unknown place, set those coordinates to NaN or drop the rows."
        )


def _check_heights(data: Located, x: xr.Variable, y: xr.Variable) -> None:
    for name, height in data.held.variables.items():
        used = name in (*data.layout.coords, *data.trend.drifts)
        if used or not _is_height(name, height) or height.dims != x.dims or height.chunks is not None:
            continue
        if _stacked_share(x.data.ravel(), y.data.ravel(), height.values.ravel()) >= STACKED:
            cause = (
                f"Some points differ only in {name}, which is not one of the spatial coordinates, so they "
                "were taken for repeats at one place."
            )
        elif height.encoding.get("read_as_axis"):
            cause = f"{name} was read as a spatial coordinate, but is left out here."
        else:
            continue
        names = ", ".join(f'"{axis}"' for axis in (*data.layout.coords, name))
        warn(
            f'{cause} Add it with coords=({names}), use it as a drift with trend=["{name}"], or select one '
            "level."
        )
        return


def _stacked_share(x: Floats, y: Floats, z: NDArray) -> float:
    """Return the share of points that have another straight above or below them, from a sample if many."""
    if x.size > GLANCE:
        rows = np.flatnonzero(np.isin(x, x[:: x.size // 16]))
        x, y, z = x[rows], y[rows], z[rows]
    order = np.lexsort((z, y, x))
    x, y, z = x[order], y[order], z[order]
    return 2 * np.count_nonzero((x[1:] == x[:-1]) & (y[1:] == y[:-1]) & (z[1:] > z[:-1])) / x.size


def check_target(data: Located, target: Located, secondary: str | None = None) -> None:
    """Warn of a target, or a named secondary, that swapped axes or another unit put far from the data."""
    _check_lost_system(data, target, f"the secondary {secondary}" if secondary else "the target")
    columns = [*data.places[:2], *target.places[:2]]
    if any(is_lazy(column) or not column.size for column in columns):
        return
    arrays = [column.data.reshape(-1) for column in columns]
    glance = [array[:: array.size // GLANCE + 1] for array in arrays]
    if _overlap(glance):
        return
    if _remoteness(glance, data.frame.spherical) and (finding := _remoteness(arrays, data.frame.spherical)):
        if secondary and "mostly" in finding:
            return
        half = len(arrays) // 2
        spans = [f"{np.fmin.reduce(array):.7g} to {np.fmax.reduce(array):.7g}" for array in arrays]
        ours, theirs = (
            ", ".join(f"{name} {span}" for name, span in zip(data.layout.coords, side, strict=False))
            for side in (spans[:half], spans[half:])
        )
        warn(
            f"The {f'secondary {secondary}' if secondary else 'target'} {finding}: "
            f"in the data's terms it spans {theirs}, and the data span {ours}. "
            "Are its axes swapped, or is it in another unit or reference system?"
        )


def _check_lost_system(data: Located, target: Located, label: str) -> None:
    """Warn if one side has a system, and the other names a grid mapping that stayed behind in its Dataset."""
    for lost, other, name in ((data, target, "the data"), (target, data, label)):
        named = [] if lost.own.spherical else list(lost.held.mappings)
        if not named or named[0] in lost.held.names or lost.held.systems:
            continue
        system = axes_system(other.held, other.layout.coords)
        pairs = zip(lost.places[:2], other.places[:2], strict=True)
        if system and not all(not is_lazy(a) and not is_lazy(b) and a.equals(b) for a, b in pairs):
            warn(
                f"The grid mapping {named[0]} of {name} is named but absent, so the coordinates were taken "
                f'to be in {system}. To keep it, open the file with decode_coords="all" or spartan.read.'
            )


def _overlap(arrays: list[Floats]) -> bool:
    """Say quickly whether the target and the data share a range, of a like size, along every axis."""
    ends = [(float(np.fmin.reduce(array)), float(np.fmax.reduce(array))) for array in arrays]
    return all(
        low <= far and near <= high and far - near <= WIDER * (high - low)
        for (low, high), (near, far) in zip(ends, ends[len(ends) // 2 :], strict=False)
    )


def _remoteness(arrays: list[Floats], spherical: bool) -> str:
    """Compare the boxes round the data and the target, which are the first and second half of the arrays."""
    half = len(arrays) // 2
    if spherical:
        middle = np.fmax.reduce(arrays[0])
        if middle - np.fmin.reduce(arrays[0]) < 180:
            middle = (middle + np.fmin.reduce(arrays[0])) / 2
        turned = [(lon - middle + 180) % 360 - 180 + middle for lon in arrays[::2]]
        arrays = [turned[0], arrays[1], turned[1], arrays[3]]
    low, high = (np.array([end.reduce(array) for array in arrays]) for end in (np.fmin, np.fmax))
    ours, theirs = (low[:half], high[:half]), (low[half:], high[half:])
    # Degrees of longitude are shortest nearest the pole, which errs towards silence.
    shrink = (np.cos(np.radians(np.abs([low[1::2], high[1::2]]).max())), 1) if spherical else 1
    gap, extent = _gap(*ours, *theirs, shrink), np.linalg.norm(ours[1] - ours[0])
    if not extent > 0:
        return ""
    if gap > FAR * extent:
        return "lies far from all the data"
    sides = theirs[1] - theirs[0]
    if gap > 0 and half == 2 and sides.all():
        # Swapped axes put a target beside a wide network, and not far from it.
        shared = np.minimum(ours[1], theirs[1][::-1]) - np.maximum(ours[0], theirs[0][::-1])
        if (shared > np.maximum(sides[::-1], ours[1] - ours[0]) / 2).all():
            return "lies outside the data, but would cover them with its axes swapped"
    if not spherical and np.linalg.norm(sides) > WIDER * extent and arrays[half].size > 4:
        typical = np.array([np.nanmedian(array) for array in arrays[half:]])
        if _gap(*ours, typical, typical) > FAR * extent:
            return "lies mostly far from all the data"
    return ""


def _gap(low: Floats, high: Floats, other_low: Floats, other_high: Floats, scale: object = 1) -> float:
    """Return the distance between two boxes."""
    return float(
        np.linalg.norm(np.maximum(np.maximum(low - other_high, other_low - high), 0) * np.array(scale))
    )
