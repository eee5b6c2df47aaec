"""Means over areas: their time beside that of a map, their memory, and how often their intervals hold."""

import numpy as np
import shapely
import xarray as xr
from scipy import fft

import spartan
from benchmarks.fields import NOISE, RANGE, split
from benchmarks.harness import isolated, measure, show, show_targets

POINTS, REGIONS, TARGETS = 20_000, 100, 100_000
SIDES = (1000, 2000)
# Intervals are judged on so many fields of so many nodes a side, each cut into 5 x 5 regions.
FIELDS, NODES, SAMPLED = 40, 500, 1500


def regions() -> np.ndarray:
    """Return polygons that tile the unit square, with a vertex every 0.001."""
    square, seeds = shapely.box(0, 0, 1, 1), np.random.default_rng(0).random((REGIONS, 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=square))
    return shapely.segmentize(shapely.intersection(cells, square), 0.001)


def _seconds() -> list[float]:
    data, target = split(POINTS, TARGETS)
    fit, axis, shapes = spartan.fit(data), (np.arange(316) + 0.5) / 316, regions()
    grid = xr.Dataset(coords={"y": axis, "x": axis})
    works = (
        lambda: spartan.krige(data, target, model=fit),
        lambda: spartan.average(data, shapes, model=fit),
        lambda: spartan.average(data, shapely.box(0, 0, 1, 1), model=fit),
        lambda: spartan.krige(data, grid, model=fit, block=True),
    )
    return [measure(work).seconds for work in works]


def _megabytes(side: int) -> float:
    data, axis = split(POINTS, 1)[0], (np.arange(side) + 0.5) / side
    fit, labels = spartan.fit(data), xr.DataArray(np.ones((side, side)), {"y": axis, "x": axis})
    return measure(lambda: spartan.average(data, labels, model=fit)).megabytes


def coverage(skewed: bool) -> float:
    """Return how often the 95% interval holds the true mean, with each field fitted from its own sample."""
    rng, axis, side = np.random.default_rng(1), np.arange(NODES) / NODES, NODES // 5
    waves = np.hypot(fft.fftfreq(NODES, 1 / NODES)[:, None], np.arange(NODES // 2 + 1))
    amplitude = (1 + (2 * np.pi * RANGE * waves) ** 2) ** -0.75
    labels = xr.DataArray(np.arange(25).reshape(5, 5).repeat(side, 0).repeat(side, 1), {"y": axis, "x": axis})
    held = []
    for _ in range(FIELDS):
        field = fft.irfft2(amplitude * fft.rfft2(rng.standard_normal((NODES, NODES))))
        values = field / field.std() + NOISE * rng.standard_normal(field.shape)
        values = np.exp(values) if skewed else values
        rows, columns = np.divmod(rng.choice(values.size, SAMPLED, replace=False), NODES)
        data = spartan.points(values[rows, columns], x=axis[columns], y=axis[rows])
        result = spartan.average(data, labels, outliers="keep")
        truth = values.reshape(5, side, 5, side).mean(axis=(1, 3)).ravel()
        held.append(abs(result.prediction - truth) < 1.96 * result.field_standard_error)
    return float(np.mean(held))


def run() -> None:
    """Print the times, the memory and the coverage."""
    seconds, megabytes = isolated(_seconds), [isolated(_megabytes, side) for side in SIDES]
    names = f"a map of {TARGETS:,} targets", f"{REGIONS} regions", "one region", "316 × 316 cells, block=True"
    show(f"From {POINTS:,} points", ("", "s"), zip(names, seconds, strict=True))
    show("One region of labels", ("cells", "MB"), zip([side**2 for side in SIDES], megabytes, strict=True))
    plain, skewed = coverage(False), coverage(True)
    show_targets([
        (f"time of {REGIONS} regions over that of a map", seconds[1] / seconds[0], "at most", 5),
        ("memory, with four times the cells", megabytes[1] / megabytes[0], "at most", 4.5),
        ("coverage of the 95% interval", plain, "at least", 0.93),
        ("coverage of the 95% interval", plain, "at most", 0.97),
        ("the same, for a lognormal field", skewed, "at least", 0.93),
        ("the same, for a lognormal field", skewed, "at most", 0.97),
    ])  # fmt: skip
