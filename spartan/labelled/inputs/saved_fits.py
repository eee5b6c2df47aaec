"""Open a fit Dataset, which is also the model file, in its present format or an older one."""

import json
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.fit.saved import Form
from spartan.core.model.parameters import DECLARED, LATENT
from spartan.core.space.trend import Trend
from spartan.declaring import declared
from spartan.errors import InputError
from spartan.keywords import FitKeywords
from spartan.labelled.inputs.coordinates import listing
from spartan.labelled.inputs.located import as_trend

FORMAT = 3
CARRIED = [name for name, keyword in declared(FitKeywords).items() if keyword.carried]
ARRAY = {"given": "as an array"}
"""What a fit records for a keyword whose value it cannot hold."""


def open_fit(fit: xr.Dataset) -> tuple[Form, dict[str, xr.Variable], dict[str, Any]]:
    """Return the form of a fit in any known format, its variables by declared name, and its keywords."""
    stated = str(fit.attrs["spartan_format"]).removesuffix(".0")
    if stated not in map(str, range(1, FORMAT + 1)):
        raise InputError(
            f"The fit has spartan_format {stated}, but this version reads only formats 1 to {FORMAT}. "
            "Upgrade spartan-fields."
        )
    for older in range(int(stated), FORMAT):
        fit = _MIGRATIONS[older](fit)
    held, labels = fit.variables, set(fit.coords)
    variables = {name: held[name] for name in DECLARED if name in held and name not in labels}
    groups = tuple(sorted({DECLARED[name].group for name in variables} - {""}))
    present = [p for p in DECLARED.values() if not p.group or p.group in groups]
    if missing := [p.name for p in present if p.default is None and p.name not in variables]:
        raise InputError(
            f"The fit lacks {listing(missing)}. Pass it whole, as spartan.fit gave it for one variable."
        )
    axes: dict[str, Any] = {
        dim: np.atleast_1d(fit[dim]).tolist() if dim in held or dim in fit.dims else []
        for p in present
        for dim in p.dims
    }
    coords, trend, transform, spherical, keywords = _attributes(fit)
    form = Form(len(coords), trend, transform, coords, spherical, groups, axes)
    for prefix in ("", LATENT) if form.slopes else ():
        terms = {
            v.attrs.get("term"): v for name, v in held.items() if str(name).startswith(f"{prefix}slope_")
        }
        found = {
            prefix + name: terms.get(term, held.get(prefix + name)) for name, term in form.slopes.items()
        }
        variables |= {name: variable for name, variable in found.items() if variable is not None}
    return form, variables, keywords


def _attributes(fit: xr.Dataset) -> tuple[tuple[str, ...], Trend, str | None, bool, dict[str, Any]]:
    try:
        coords, trend = (
            tuple(map(str, json.loads(fit.attrs[key]))) for key in ("spatial_coordinates", "trend")
        )
        transform = {"none": None, "log": "log", "box-cox": "box-cox"}[fit.attrs["transform"]]
        spherical = {"sphere": True, "plane": False}[fit.attrs["geometry"]]
        keywords = {name: json.loads(fit.attrs[name]) for name in CARRIED if name in fit.attrs}
        levels = dict(json.loads(fit.attrs.get("factor_levels", "{}")))
        factors = tuple((name, tuple(map(str, levels[name]))) for name in trend if name in levels)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The fit's attributes are damaged ({error!r}). Fit again.") from error
    return coords, replace(as_trend(trend), factors=factors), transform, spherical, keywords


def _from_format_1(fit: xr.Dataset) -> xr.Dataset:
    """Give each slope its `term`: format 1 knew it by its name alone, in which a file has _ for a space."""
    fit = fit.copy()
    # No keyword was carried, so an attribute of such a name is the user's own.
    fit.attrs = {key: value for key, value in fit.attrs.items() if key not in CARRIED}
    coords, trend, transform, spherical, _ = _attributes(fit)
    slopes = Form(len(coords), trend, transform, coords, spherical).slopes
    for name, term in sorted(slopes.items()):
        stored = name if name in fit else re.sub(r"[\s\\\x00-\x1f]", "_", name)
        while stored != name and stored in fit and (stored in slopes or "term" in fit[stored].attrs):
            stored += "_"
        if stored in fit:
            fit.variables[stored].attrs["term"] = term
    return fit


def _from_format_2(fit: xr.Dataset) -> xr.Dataset:
    """Change nothing: each variable that format 3 adds has a default with the old meaning."""
    return fit


_MIGRATIONS: dict[int, Callable[[xr.Dataset], xr.Dataset]] = {1: _from_format_1, 2: _from_format_2}
