"""The options that take FILE[:NAME]: --secondary, --domain and --background."""

import functools
from itertools import product
from pathlib import Path
from typing import Any

import xarray as xr

from spartan import io
from spartan.cli.settings import Settings
from spartan.cli.terminal import Terminal
from spartan.errors import InputError


def own_columns(settings: Settings) -> list[str]:
    """Return the further variables that lie in the data's own file, and so cannot be its value."""
    named = (*settings.secondaries, *settings.layers.values())
    return [name for file, name in named if name and _same(file, settings.file)]


def read_layers(
    settings: Settings, terminal: Terminal, coords: tuple[str, ...] | None = None, time: str | None = None
) -> dict[str, Any]:
    """Return those of the keywords `domain` and `background` that were given."""
    found = {}
    for key, (file, name) in settings.layers.items():
        with terminal.stage("Reading"):
            if key == "domain":
                found[key] = io.read_regions(file, value=name, missing=settings.missing)
                continue
            reading = _reading(settings, file, name, coords, time)
        terminal.note(*(f"Background: {note}" for note in reading.notes))
        found[key] = reading.data
    return found


def read_secondaries(
    settings: Settings, terminal: Terminal, coords: tuple[str, ...], time: str | None
) -> list[xr.DataArray]:
    """Read each secondary, by the data's coordinates if its file has those."""
    found = []
    for file, name in settings.secondaries:
        with terminal.stage("Reading"):
            reading = _reading(settings, file, name, coords, time)
        terminal.note(*(f"Secondary: {note}" for note in reading.notes))
        found.append(reading.data)
    return found


def _reading(
    settings: Settings, file: str, name: str | None, coords: tuple[str, ...] | None, time: str | None
) -> io.Reading:
    read = functools.partial(io.read_with_report, file, value=name, missing=settings.missing)
    record = settings.record_keywords(time)
    if _same(file, settings.file):
        return read(coords=coords, ensemble=settings.ensemble, **record, **settings.table_keywords)
    # Another file takes as many of the data's options as fit it. With no time, it is constant in time.
    layouts = dict.fromkeys([(settings.coords, settings.ensemble), (settings.coords, None), (None, None)])
    times = dict.fromkeys([record["time"], time and (time,), None])
    failures = []
    for own, stations, (axes, ensemble) in product(times, dict.fromkeys([None, settings.stations]), layouts):
        try:
            return read(coords=axes, ensemble=ensemble, time=own, stations=stations)
        except InputError as error:
            failures += [] if stations else [error]
    raise failures[-1]


def _same(first: str, second: str) -> bool:
    return Path(first).resolve() == Path(second).resolve()
