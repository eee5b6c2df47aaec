"""The files of WRF and its preprocessor, which keep places and times in ways of their own."""

import re

import pandas as pd
import xarray as xr

_PLACE = re.compile(r"[XC](?:LONG|LAT)(?:_[MUVC])?")


def tidied(dataset: xr.Dataset, value: str | None) -> xr.Dataset:
    """Keep the longitude and latitude of the grid that `value` is on, or of the mass points; label Time."""
    places = [str(name) for name in dataset.variables if _PLACE.fullmatch(str(name))]
    if not places or not {"south_north", "west_east"} <= set(dataset.dims):
        return dataset
    grid = set(dataset[value].dims if value else ("south_north", "west_east"))
    own = [name for name in places if name[0] == "X" and set(dataset[name].dims[-2:]) <= grid]
    if len(own) != 2 or value in places:
        return dataset
    dataset = dataset.drop_vars(set(places) - set(own)).set_coords(own).copy()
    for name in own:
        dataset.variables[name].attrs["units"] = "degrees_east" if "LONG" in name else "degrees_north"
    if "Times" in dataset and dataset["Times"].dims == ("Time",) and "Time" not in dataset.coords:
        times = pd.to_datetime(
            dataset["Times"].values.astype(str), format="%Y-%m-%d_%H:%M:%S", errors="coerce"
        )
        dataset = dataset if times.hasnans else dataset.assign_coords(Time=times.to_numpy())
    return dataset
