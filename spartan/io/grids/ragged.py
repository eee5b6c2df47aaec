"""The ragged arrays of CF, where a count or an index ties each observation to its station or profile."""

import numpy as np
import xarray as xr

from spartan.errors import InputError
from spartan.io.names import plain
from spartan.io.request import Request
from spartan.io.tables.columns import Roles
from spartan.io.tables.ensemble import unstack
from spartan.labelled.inputs.units import calendar_of


def flattened(dataset: xr.Dataset, value: str | None, source: str) -> tuple[xr.Dataset, bool]:
    """Give each observation what is known of its station, as coordinates. Say whether the file was ragged."""
    ragged = False
    # A series of profiles has both kinds: profiles point to stations, and count their levels.
    for key in ("instance_dimension", "sample_dimension"):
        for name in [name for name, v in dataset.variables.items() if key in v.attrs and v.ndim == 1]:
            link = dataset.variables[name]
            own, other, numbers = link.dims[0], link.attrs[key], link.values
            instance, sample = (other, own) if key == "instance_dimension" else (own, other)
            if other not in dataset.dims or (value and instance in dataset[value].dims):
                continue
            written = numbers >= 0
            if key == "instance_dimension":
                rows, owners = np.flatnonzero(written), numbers[written].astype(np.intp)
                fits = (owners < dataset.sizes[instance]).all()
            else:
                counts = np.where(written, numbers, 0).astype(np.intp)
                fits = counts.sum() <= dataset.sizes[sample]
                owners = np.repeat(np.arange(counts.size), counts if fits else 0)
                rows = np.arange(owners.size)
            if not fits:
                raise InputError(
                    f"The ragged array in {source} is damaged: {name} points past the end of {other}."
                )
            dataset = dataset.drop_vars([name])
            known = [n for n, v in dataset.variables.items() if instance in v.dims]
            spread = {n: dataset.variables[n].to_base_variable().compute() for n in known}
            spread = {n: v.isel({instance: xr.Variable(sample, owners)}) for n, v in spread.items()}
            dataset = dataset.isel({sample: rows}) if rows.size < dataset.sizes[sample] else dataset
            dataset, ragged = dataset.drop_vars(known).assign_coords(spread), True
    return dataset, ragged


def as_rows(data: xr.DataArray) -> xr.DataArray:
    """Return one row for each cell, with every label as a column."""
    data = data.compute()
    columns = {name: v.to_base_variable() for name, v in data.coords.variables.items() if name != "point"}
    for name, v in columns.items():
        columns[name] = xr.Variable("point", v.set_dims(data.sizes).values.ravel(), v.attrs) if v.ndim else v
    return xr.DataArray(data.values.ravel(), columns, "point", data.name, data.attrs)


def as_series(
    data: xr.DataArray, coords: tuple[str, ...], request: Request, notes: list[str]
) -> xr.DataArray:
    """Arrange rows of observations by time and place, by the rules for a long table."""
    data = data.isel(point=np.all([data[name].notnull() for name in coords], axis=0))
    times = [str(n) for n, v in data.coords.items() if v.ndim and (calendar_of(v) or plain(n) == "time")]
    labels = request.ensemble if request.ensemble is not None else () if request.time else times
    roles = Roles(coords, str(data.name), {}, tuple(n for n in labels if n not in coords), request.time)
    return unstack(data, roles, request, notes)
