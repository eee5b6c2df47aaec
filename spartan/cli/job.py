"""The steps that the subcommands share: read the data, get a model, and decide what dask should run."""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

import spartan
from spartan import io
from spartan.cli.secondaries import own_columns, read_layers, read_secondaries
from spartan.cli.settings import Settings
from spartan.cli.terminal import Terminal
from spartan.core.space.trend import Trend
from spartan.errors import InputError
from spartan.io.writers.cf import grid_layout
from spartan.labelled.inputs.columns import COLUMNS
from spartan.labelled.inputs.coordinates import Labelled, Layout, listing
from spartan.labelled.inputs.drifts import with_drifts
from spartan.labelled.inputs.given_model import GivenModel
from spartan.labelled.inputs.located import Located, as_trend
from spartan.labelled.inputs.units import unit_of

# A result of more cells than this (64 MB a variable) goes to its file through dask, a chunk at a time.
STREAM_CELLS = 1 << 23
# An ensemble is cut into about this many tasks: enough to share among workers, few enough to schedule fast.
ENSEMBLE_TASKS = 64


@dataclass(frozen=True)
class Job:
    """Data that have been read, with the fit that --model named, if any."""

    settings: Settings
    terminal: Terminal
    data: xr.DataArray
    coords: tuple[str, ...]
    saved: xr.Dataset | None = None
    secondaries: Sequence[xr.DataArray] = ()
    layers: dict[str, Any] = field(default_factory=dict)
    """The keywords `domain` and `background`, if they were given."""

    @classmethod
    def read(cls, settings: Settings, terminal: Terminal, *labels: str) -> "Job":
        """Read FILE, and say what was taken. `labels` are further columns that cannot be the value."""
        saved = io.read_fit(settings.model) if settings.model else None
        time = columns_of(settings.for_reading(False), saved).get("time")
        settings = settings.for_reading(time is not None)
        labels += tuple(own_columns(settings))
        columns = {"drifts": drifts_of(settings, saved), "labels": labels, **columns_of(settings, saved)}
        columns |= settings.record_keywords(time)
        with terminal.stage("Reading"):
            reading = _reading(settings, saved, columns)
        terminal.note(*reading.notes)
        data = reading.data
        if settings.crs:
            data = io.attach_crs(data, settings.crs, coords=reading.coords)
        job = cls(
            settings,
            terminal,
            data,
            reading.coords,
            saved,
            read_secondaries(settings, terminal, reading.coords, time),
            read_layers(settings, terminal, reading.coords, time),
        )
        if settings.scheduler:
            return job.streamed()
        # Scattered points must be held whole in any case, and outside dask they get every thread.
        split = job.ensemble or len(job.located().layout.sample_dims) > 1
        return job if split and data.size > STREAM_CELLS else replace(job, data=data.compute())

    @property
    def layout(self) -> Layout:
        """How the data lie in space."""
        return self.located().layout

    def located(self, trend: Trend = Trend()) -> Located:
        """Return the data with their layout, which takes in time if the model does."""
        time = columns_of(self.settings, self.saved).get("time")
        return Located.data(self.data, self.coords, self.settings.dim, trend).in_time(time)

    @property
    def ensemble(self) -> dict[Hashable, int]:
        """The sizes of the ensemble dimensions."""
        return {dim: self.data.sizes[dim] for dim in self.layout.ensemble_dims}

    @property
    def slices(self) -> int:
        """The number of slices."""
        return math.prod(self.ensemble.values())

    def streamed(self) -> "Job":
        """Return this job with data that dask backs, so that the verbs are lazy."""
        if self.data.chunks is not None:
            return self
        chunks, room = {}, max(self.slices // ENSEMBLE_TASKS, 1)
        for dim, size in reversed(self.ensemble.items()):
            chunks[dim] = max(min(size, room), 1)
            room //= chunks[dim]
        return replace(self, data=self.data.chunk(chunks))

    def sampling(self, target: Any) -> "Job":
        """Return this job with the drifts that its data lack taken from a gridded target."""
        trend = trend_of(self.settings, self.saved)
        return replace(self, data=with_drifts(self.data, target, trend, self.coords, self.settings.dim))

    def streams(self, cells: int) -> bool:
        """Say whether a result of so many cells in each slice is left to dask."""
        return self.data.chunks is not None or cells * self.slices > STREAM_CELLS

    def keywords(self, lazy: bool = False) -> dict[str, Any]:
        """Return `coords`, `dim` and `threads` for a verb. Under dask, --threads counts the tasks instead."""
        lazy = lazy or self.data.chunks is not None
        threads = None if lazy else self.settings.threads
        return {"coords": self.coords, "dim": self.settings.dim, "threads": threads}

    def verb_keywords(self) -> dict[str, Any]:
        """Return the options for the verb that follows the fit, with those that describe the data."""
        given = self.settings.keywords
        columns = {name: given[name] for name in COLUMNS if name in given}
        return self.settings.verb_keywords | columns | self._secondary | self.layers

    @property
    def _secondary(self) -> dict[str, Any]:
        return {"secondary": list(self.secondaries)} if self.secondaries else {}

    def fit(self) -> xr.Dataset:
        """Return the saved fit, or else fit the data."""
        wishes = self.settings.fit_keywords | self._secondary | self.layers
        if self.saved is not None:
            require_no_fit_options(self.settings, self.saved)
            return self.saved
        with self.terminal.stage("Fitting"):
            fit = spartan.fit(self.data, **wishes, **self.keywords())
            fit = self.settings.checkpoint.computed(fit) if self.settings.checkpoint else fit.compute()
        if np.isnan(fit["eta0"]).all():
            found = fit["status"].attrs["flag_meanings"].split()
            causes = listing(found[code].replace("_", " ") for code in np.unique(fit["status"]))
            raise InputError(f"No slice along {listing(self.ensemble)} could be fitted: {causes}.")
        return fit

    def instant(self, array: Labelled) -> dict[Hashable, int]:
        """Return the position of the first time, for a picture, if time is a dimension of its own."""
        name = self.located().time
        own = name in array.coords and array[name].ndim == 1
        if not own or array[name].dims[0] in grid_layout(array, self.coords).sample_dims:
            return {}
        return {array[name].dims[0]: 0}

    def first_slice(self, fit: xr.Dataset) -> dict[Hashable, int]:
        """Return the position of the first slice that has a model, for a picture, and say so."""
        fitted = fit["eta0"].notnull()
        place = dict.fromkeys(self.ensemble, 0) | dict(
            zip(fitted.dims, map(int, np.unravel_index(fitted.values.argmax(), fitted.shape)), strict=True)
        )
        if self.slices > 1:
            labels = (f"{dim} {self.data[dim].values[at]}" for dim, at in place.items())
            self.terminal.note(f"The picture shows one slice of {self.slices:,}: {listing(labels)}.")
        return place


def trend_of(settings: Settings, saved: xr.Dataset | None) -> Trend:
    """Return the trend of the saved fit, or else that of the options."""
    return as_trend(settings.fit_keywords.get("trend")) if saved is None else GivenModel.of(saved).trend


def drifts_of(settings: Settings, saved: xr.Dataset | None) -> tuple[str, ...]:
    """Return the columns on which the trend depends."""
    return trend_of(settings, saved).drifts


def columns_of(settings: Settings, saved: xr.Dataset | None) -> dict[str, str]:
    """Return the readers' keywords for the columns that the options, or else a saved fit, name."""
    given = {**(GivenModel.of(saved).keywords if saved else {}), **settings.keywords}
    return {key: given[key] for key in ("time", "error", "censored") if isinstance(given.get(key), str)}


def require_no_fit_options(settings: Settings, saved: xr.Dataset) -> None:
    """Refuse options that a saved fit would silently override. Repeating its own is harmless."""
    given, wishes = GivenModel.of(saved), settings.fit_keywords
    for name in "secondary", "domain", "background":
        wishes.pop(name, None)
    if "trend" in wishes:
        wished = as_trend(wishes["trend"])
        known = set(dict(wished.factors)) <= set(dict(given.trend.factors))
        wishes["trend"] = replace(wished, factors=given.trend.factors) if known else wished
    own = {
        **given.keywords,
        "trend": given.trend,
        "transform": given.transform,
        "method": saved.attrs.get("method"),
    }
    if idle := [name for name, wish in wishes.items() if name not in COLUMNS and own.get(name, ...) != wish]:
        spelt = {"fixed": "--fix", "adapt": "--no-adapt"}
        flags = listing(spelt.get(name, f"--{name.replace('_', '-')}") for name in idle)
        raise InputError(f"A saved model cannot be changed by {flags}. Leave that out, or fit again.")


def counts_cells(grid: Labelled, coords: tuple[str, ...] | None) -> bool:
    """Say whether these coordinates only number the rows and columns."""
    return bool(coords) and all(
        name in grid.dims and np.array_equal(grid[name], np.arange(grid.sizes[name])) for name in coords or ()
    )


def _reading(settings: Settings, saved: xr.Dataset | None, columns: dict[str, Any]) -> io.Reading:
    """Read FILE. The columns that a saved fit was made from are the default, if the file has them."""

    def read(value: str | None, coords: tuple[str, ...] | None) -> io.Reading:
        return io.read_with_report(
            settings.files,
            value=settings.value or value,
            coords=settings.coords or coords,
            ensemble=settings.ensemble,
            missing=settings.missing,
            **columns,
            **settings.table_keywords,
        )

    if saved is None:
        return read(None, None)
    value, coords = saved.attrs.get("value_name") or None, GivenModel.of(saved).coords
    failures = []
    for attempt in ((value, coords), (value, None), (None, coords)):
        try:
            reading = read(*attempt)
            # A fit in true lengths does not mean the rows and columns that happen to be called x and y.
            if attempt[1] and unit_of(saved["xi"]) != "1" and counts_cells(reading.data, reading.coords):
                with suppress(InputError):
                    return read(attempt[0], None)
            return reading
        except InputError as error:
            failures.append(error)
    with suppress(InputError):
        return read(None, None)
    raise failures[0]
