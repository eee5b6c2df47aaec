"""The fit Dataset, which is also the model file: its variables and attributes."""

import json
import math
from typing import Any

import xarray as xr

from spartan.core.fit.options import ESTIMATES, FitOptions
from spartan.core.fit.problem import Fit
from spartan.core.model.spectrum import Spectrum
from spartan.core.predict.transforms import Transform
from spartan.core.space.trend import Trend
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.units import product, unit_of
from spartan.labelled.results.attributes import assemble, attributes_of

FORMAT = 1


def slope_names(trend: Trend, coords: tuple[str, ...], spherical: bool) -> list[str]:
    """Return the variable of each row of `Trend.columns`."""
    axes = (("east", "north", "up") if spherical else coords) if trend.linear else ()
    # NetCDF and Zarr allow no slash in a name.
    return [
        f"slope_{name}".replace("/", "_")
        for name in (*axes, *(d + "_drift" * (d in axes) for d in trend.drifts))
    ]


def fit_variables(options: FitOptions, data: Located) -> list[str]:
    """Return the names of a fit's floating-point variables."""
    names = [
        *ESTIMATES,
        "mean",
        "distance",
        "log_likelihood",
        "neighbours",
        *(f"{name}_standard_error" for name in ESTIMATES),
    ]
    if data.layout.spherical:
        names += ["centre_lon", "centre_lat"]
    if options.transform == "box-cox":
        names += ["box_cox_power", "box_cox_scale"]
    slopes = slope_names(options.trend, data.layout.coords, data.layout.spherical)
    return names + ["intercept"] * bool(slopes) + slopes


def fit_row(fit: Fit, names: list[str]) -> list[float]:
    """Return a fit's numbers in the order of `fit_variables`. A constant field has η0 = 0."""
    model, transform = fit.field.model, fit.field.transform or Transform()
    known = {name: getattr(model or Spectrum(), name) for name in ESTIMATES}
    if model is None:
        known |= {"eta0": 0.0, "variance": 0.0}
    known |= {"mean": fit.mean, "distance": fit.distance, "log_likelihood": fit.log_likelihood}
    known["neighbours"] = (model and model.neighbours) or 0
    known |= {f"{name}_standard_error": error for name, error in fit.errors.items()}
    known |= dict(zip(("centre_lon", "centre_lat"), fit.field.centre or (), strict=False))
    known |= {"box_cox_power": transform.power, "box_cox_scale": transform.scale}
    if "intercept" in names:
        known |= dict(zip(names[names.index("intercept") :], fit.field.coefficients, strict=True))
    return [known.get(name, math.nan) for name in names]


def fit_dataset(
    variables: dict[str, xr.Variable], data: Located, options: FitOptions, dims: Any
) -> xr.Dataset:
    """Label a fit, with all that is needed to use it again."""
    assert isinstance(data.source, xr.DataArray)
    source, layout, trend = data.source, data.layout, options.trend
    unit = "1" if options.transform else unit_of(source)
    slopes = slope_names(trend, layout.coords, layout.spherical)
    across = [data.length_unit] * (len(slopes) - len(trend.drifts)) + [
        unit_of(source[name]) for name in trend.drifts
    ]
    for name, per in zip(slopes, across, strict=True):
        variables[name].attrs = {
            "long_name": f"slope of the trend along {name[6:]}",
            "units": product((unit, 1), (per, -1)),
        }
    if "box_cox_scale" in variables:
        variables["box_cox_scale"].attrs = attributes_of("box_cox_scale", unit_of(source), "1")
    result = assemble(variables, data.coords_within(dims), unit, data.length_unit)
    return result.assign_attrs(
        spartan_format=FORMAT,
        method=options.method,
        geometry="sphere" if layout.spherical else "plane",
        spatial_coordinates=json.dumps([str(name) for name in layout.coords]),
        trend=json.dumps(["linear"] * trend.linear + list(trend.drifts)),
        transform=options.transform or "none",
        value_name="" if source.name is None else str(source.name),
        value_units=unit_of(source),
    )
