"""Check the outputs before the work, and write them after it."""

import shutil
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from spartan import io
from spartan.cli.settings import Settings
from spartan.cli.terminal import Terminal
from spartan.errors import InputError
from spartan.io.writers.geotiff import Raster
from spartan.io.writers.writing import write_draft
from spartan.labelled.inputs.coordinates import Labelled
from spartan.labelled.inputs.crs import systems_in

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
# Sharp on a screen, and a few hundred kB for a map.
PICTURE_DPI = 130
# Only these hold every number in 8 bytes; the size of a compressed file cannot be foretold.
_UNCOMPRESSED = (".nc", ".nc4")


def check_outputs(settings: Settings) -> None:
    """Refuse an output that has no known format, cannot be written or is an input."""
    inputs = settings.inputs
    if settings.output is not None:
        io.check_output(settings.output, inputs, crs=settings.crs)
    if settings.plot is not None:
        if _suffix(settings.plot) not in PICTURES:
            raise InputError(
                f"Cannot tell which picture to draw from the name {settings.plot}. "
                "End it in .png, .pdf, .svg or .jpg."
            )
        io.check_destination(settings.plot, inputs)


def check_capacity(
    settings: Settings, target: Labelled | None, coords: tuple[str, ...] | None, layers: int, numbers: int
) -> None:
    """Refuse an output that cannot hold `layers` fields on a target, or a disk too full for its `numbers`."""
    if settings.output is None:
        return
    suffix = _suffix(settings.output)
    if suffix in (".tif", ".tiff"):
        if target is None:
            raise InputError("GeoTIFF holds a grid, unlike this result. End the name in .nc, .zarr or .csv.")
        Raster.of(target, coords, layers)
    free = shutil.disk_usage(io.check_destination(settings.output).parent).free
    if suffix in _UNCOMPRESSED and 8 * numbers > free:
        raise InputError(
            f"{settings.output} would take {8e-9 * numbers:,.1f} GB, but its disk has {1e-9 * free:,.1f} GB "
            "free. Ask for less, or write to another disk."
        )


def save(result: Labelled, settings: Settings, terminal: Terminal, coords: tuple[str, ...] | None) -> None:
    """Write the result, if a file was named. A lazy one is computed now."""
    if settings.output is None:
        return
    for source in filter(None, (settings.at, settings.file)):
        result = io.with_bounds(result, io.read_bounds(source))
    # The option describes the data, and a target in another system keeps its own.
    crs = None if systems_in(result) else settings.crs
    with terminal.stage("Computing and writing" if result.chunks else "Writing"):
        if settings.checkpoint:
            with settings.checkpoint.store() as store:
                write_draft(result, store, crs, coords, settings.line)
        else:
            io.write(
                result, settings.output, crs=crs, inputs=settings.inputs, coords=coords, history=settings.line
            )
    terminal.note(f"Wrote {settings.output}.")


def save_picture(draw: Callable[[], Any], settings: Settings, terminal: Terminal) -> None:
    """Save the figure of the axes that `draw` returns, if a picture was asked for."""
    if settings.plot is None:
        return
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    with terminal.stage("Drawing the picture"), warnings.catch_warnings():
        # There would be one for each letter of a name in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = np.ravel(draw())[0].figure
        try:
            with io.replacing(settings.plot, settings.inputs) as draft:
                figure.savefig(draft, dpi=PICTURE_DPI, bbox_inches="tight")
        finally:
            pyplot.close(figure)
    terminal.note(f"Wrote {settings.plot}.")


def make_directory(path: str | None) -> Path:
    """Create a directory of results, if it does not exist."""
    folder = Path(path or ".").expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the directory {path}: {error.strerror}. Choose another.") from error
    return folder


def _suffix(path: str) -> str:
    return Path(path).suffix.lower()
