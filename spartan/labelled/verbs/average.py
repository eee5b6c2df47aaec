"""The verb `average`."""

from typing import Any, Unpack

import xarray as xr

from spartan.declaring import with_defaults
from spartan.keywords import KrigeKeywords, PredictKeywords
from spartan.labelled.inputs.coordinates import Labelled
from spartan.labelled.inputs.crs import systems_in
from spartan.labelled.inputs.observed import observe
from spartan.labelled.inputs.regions import REGION, regions_of
from spartan.labelled.inputs.targets import target_of
from spartan.labelled.results.attributes import name_taken
from spartan.labelled.verbs.calls import verb
from spartan.labelled.verbs.datasets import over_variables
from spartan.labelled.verbs.krige import kriged

MEANINGS = {"prediction": "mean over the region", "field_standard_error": "standard error of the mean"}


@verb(PredictKeywords)
@over_variables
def average(data: Labelled, regions: Any, **keywords: Unpack[PredictKeywords]) -> xr.Dataset:
    """Predict the mean of the field over each region, with its standard error.

    Means are weighted by area, and are of the values on their own scale. The error allows for the covariance
    of the errors within a region.

    Parameters
    ----------
    data : DataArray or Dataset
        Values with spatial coordinates. Every other dimension is an ensemble.
    regions : GeoDataFrame, GeoSeries, list or dict of Shapely polygons, or DataArray
        Polygons, in their own reference system if they state one and else in the data's coordinates; or a
        grid of labels, with NaN for none. A drift is a column of the GeoDataFrame, which holds each region's
        mean, or a coordinate of the grid. An empty or invalid polygon gets NaN and a warning.

    Returns
    -------
    Dataset
        `prediction` and `field_standard_error` along `region`, which holds the labels; and `status`.

    Raises
    ------
    InputError
        If the regions cannot be placed among the data or lack a drift, or the values are angles.
        Also if the spatial coordinates cannot be found, a value or a keyword is bad, or the data allow no
        answer. In an ensemble, a slice that allows none gets NaN and a `status`.

    See Also
    --------
    krige : With ``block=True``, the mean over each cell of a grid.
    plot.regions : A map of the result.

    Examples
    --------
    >>> import shapely
    >>> rain = spartan.datasets.rainfall()
    >>> states = {"Colorado": shapely.box(-109, 37, -102, 41), "Wyoming": shapely.box(-111, 41, -104, 45)}
    >>> spartan.average(rain, states).prediction.sel(region="Colorado").units
    'mm'
    """
    asked = with_defaults(KrigeKeywords, keywords)
    # A label that a selection left on the data says nothing of these regions.
    if isinstance(data, xr.DataArray) and REGION in data.coords and not data[REGION].ndim:
        data = data.drop_vars(REGION)
    observed = observe(data, asked["model"], keywords, regions)
    located = observed.located
    if REGION in located.ensemble:
        raise name_taken(REGION)
    found = regions_of(regions, located, asked["coords"])
    where = target_of(located, found.target, asked["coords"])
    numbers = xr.Variable(REGION, range(found.target.sizes[REGION]))
    result = kriged(observed, where, asked, (found.areas, numbers))[[*MEANINGS, "status"]]
    # The target's points only stand in for the regions.
    helping = [*located.layout.coords, *located.trend.drifts, *(one.name for one in systems_in(result))]
    result = result.drop_vars([name for name in helping if name in result.coords and name not in result.dims])
    for name, meaning in MEANINGS.items():
        attrs = result.variables[name].attrs
        attrs.pop("grid_mapping", None)
        attrs["long_name"] = "".join(attrs["long_name"].rpartition(": ")[:2]) + meaning
    return result.assign_coords({REGION: found.target.variables[REGION]})
