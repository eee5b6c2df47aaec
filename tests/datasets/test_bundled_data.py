from spartan import datasets
from spartan.labelled.inputs.coordinates import find_layout


def test_rainfall_has_its_stations_units_and_credit():
    rain = datasets.rainfall()
    assert (rain.name, rain.shape, rain.attrs["units"]) == ("precipitation", (1720,), "mm")
    assert (rain[0], rain.longitude[0], rain.latitude[0], rain.elevation[1]) == (98.5, -123.7, 48.7, 0)
    assert find_layout(rain).coords == ("longitude", "latitude")
    assert "NOAA" in rain.attrs["source"]


def test_colorado_spring_is_an_ensemble_of_years_with_gaps():
    tmax = datasets.colorado_spring()
    assert tmax.sizes == {"year": 103, "station": 376}
    assert find_layout(tmax).ensemble_dims == ("year",)
    assert tmax.isnull().any()
    assert "fields" in tmax.attrs["source"]
