"""The option --secondary FILE[:NAME]."""

from contextlib import suppress
from pathlib import Path

import xarray as xr

from spartan import io
from spartan.cli.settings import Settings
from spartan.cli.terminal import Terminal
from spartan.errors import InputError


def own_columns(settings: Settings) -> list[str]:
    """Return the secondaries that lie in the data's own file, and so cannot be its value."""
    return [name for file, name in settings.secondaries if name and _same(file, settings.file)]


def read_secondaries(settings: Settings, terminal: Terminal, coords: tuple[str, ...]) -> list[xr.DataArray]:
    """Read each secondary, by the data's coordinates if its file has those."""
    found = []
    for file, name in settings.secondaries:
        with terminal.stage("Reading"):
            reading = _reading(settings, file, name, coords)
        terminal.note(*(f"Secondary: {note}" for note in reading.notes))
        found.append(reading.data)
    return found


def _reading(settings: Settings, file: str, name: str | None, coords: tuple[str, ...]) -> io.Reading:
    wishes = {"value": name, "missing": settings.missing}
    if _same(file, settings.file):
        return io.read_with_report(
            file, coords=coords, ensemble=settings.ensemble, **wishes, **settings.table_keywords
        )
    with suppress(InputError):
        if settings.coords or settings.ensemble:
            return io.read_with_report(file, coords=settings.coords, ensemble=settings.ensemble, **wishes)
    with suppress(InputError):
        if settings.coords and settings.ensemble:
            return io.read_with_report(file, coords=settings.coords, **wishes)
    return io.read_with_report(file, **wishes)


def _same(first: str, second: str) -> bool:
    return Path(first).resolve() == Path(second).resolve()
