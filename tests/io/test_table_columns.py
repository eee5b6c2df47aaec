"""Which column is what, and long tables as ensembles."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from spartan import InputError
from spartan.io import read, read_target, read_with_report
from spartan.labelled.inputs.coordinates import find_layout


@pytest.fixture
def saved(tmp_path):
    def save(*lines, name="table.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return save


def test_several_numeric_columns_need_a_choice(saved):
    path = saved("x,y,Elevation,rain", "1,2,3,4")
    with pytest.raises(InputError, match=r"2 numeric columns .*\(Elevation, rain\).*value="):
        read(path)
    assert read(path, value="RAIN").item() == 4
    data = read(path, drifts="elevation")
    assert (data.name, data.elevation.item()) == ("rain", 3)


def test_a_column_of_detection_limits_still_counts_as_a_candidate(saved):
    with pytest.raises(InputError, match="value="):
        read(saved("x,y,depth,lead", "1,2,3,<0.5", "2,3,4,<0.5", "3,4,5,0.7"))


def test_a_column_called_value_wins_and_the_others_are_coordinates(saved):
    data = read(saved("x,y,Value,test,fold,code", "1,2,3,0,a,007", "4,5,6,1,b,012"))
    assert data.name == "Value"
    assert [data[name].values.tolist() for name in ("test", "fold", "code")] == [
        [0, 1],
        ["a", "b"],
        ["007", "012"],
    ]


def test_a_repeated_heading_is_not_chosen_silently(saved):
    with pytest.raises(InputError, match="value="):
        read(saved("x,y,value,value", "1,2,3,4"))
    with pytest.raises(InputError, match="ambiguous"):
        read(saved("x,y,x,value", "1,2,3,4"))


@pytest.mark.parametrize(
    ("header", "keywords", "expected"),
    [
        ("Latitude (°N),Longitude (°E),rain", {}, ("Longitude", "Latitude")),
        ("Latitude,Longitude,rain", {"coords": ("lon", "lat")}, ("lon", "lat")),
        ("id,Easting,Northing,rain", {}, ("Easting", "Northing")),
        ("x,y,z", {}, ("x", "y")),
        ("x,y,z,rain", {}, ("x", "y", "z")),
        ("x,y,z,rain", {"coords": ("x", "y"), "value": "rain"}, ("x", "y")),
        ("x,y,lon,lat,value", {"coords": ("x", "y")}, ("x", "y")),
        ("x,y,lon,lat,value", {"coords": ("lat", "lon")}, ("lon", "lat")),
        ("b,a,rain", {"coords": ("a", "b")}, ("a", "b")),
        ("distance,rain", {"coords": "distance"}, ("distance",)),
    ],
)
def test_the_verbs_find_the_coordinates_that_were_chosen(saved, header, keywords, expected):
    row = ",".join(map(str, range(1, header.count(",") + 2)))
    reading = read_with_report(saved(header, row), **keywords)
    assert reading.coords == find_layout(reading.data).coords == expected


def test_two_pairs_of_coordinates_need_a_choice(saved):
    with pytest.raises(InputError, match="coords="):
        read(saved("x,y,lon,lat,value", "1,2,3,4,5"))


def test_a_table_without_a_header_has_numbered_columns(saved):
    assert read(saved("1,2,3", "4,5,6"), coords=("column2", "column3")).values.tolist() == [1, 4]
    assert read(saved("1 2 3", "4 5 6", name="cloud.xyz")).values.tolist() == [3, 6]


def test_degrees_west_become_degrees_east(saved):
    assert read(saved("lon (°W),lat,v", "105,40,1")).lon.item() == -105


def test_the_report_counts_the_rows_left_out(saved):
    reading = read_with_report(saved("x,y,v", "1,2,3", ",5,6", "7,8,NA", "9,10,"))
    assert_array_equal(reading.data.x, [1, 7, 9])
    assert reading.notes == [
        "Took v at x, y from 4 rows.",
        "Left out 1 row with a missing coordinate (first on line 3 of table.csv).",
        "Left out 2 rows with no value of v (first on line 4 of table.csv).",
    ]


@pytest.mark.parametrize("style", ["2024-0{}-15", "15.0{}.2024", "15/0{}/2024", "0{}/15/2024"])
def test_a_long_table_with_dates_becomes_an_ensemble(saved, style):
    first, second = style.format(1), style.format(2)
    data = read(saved("site,date,x,y,v", f"a,{second},1,2,30", f"a,{first},1,2,10", f"b,{first},3,4,20"))
    assert (data.dims, data.site.dims, data.x.dims) == (("date", "point"), ("point",), ("point",))
    assert_array_equal(data, [[10, 20], [30, np.nan]])
    assert_array_equal(data.date, np.array(["2024-01-15", "2024-02-15"], dtype="datetime64[D]"))


def test_dates_that_could_be_either_way_round_are_not_guessed(saved):
    path = saved("time,x,y,v", "01/02/2024,1,2,3", "01/03/2024,1,2,4")
    assert read(path).time.values.tolist() == ["01/02/2024", "01/03/2024"]
    with pytest.raises(InputError, match="year first"):
        read(path, coords="time", value="v")


def test_a_survey_over_several_days_stays_one_field(saved):
    path = saved("date,x,y,v", "2024-01-01,1,2,3", "2024-01-02,4,5,6")
    assert read(path).shape == (2,)
    assert read(path, ensemble="date").shape == (2, 2)


def test_repeated_measurements_within_a_member_are_all_kept(saved):
    path = saved("member,x,y,v", "1,0,0,1", "1,0,0,2", "2,0,0,3")
    assert_array_equal(read(path), [[1, 2], [3, np.nan]])
    assert read(path, ensemble=()).shape == (3,)


def test_the_report_points_out_repeated_locations(saved):
    path = saved("level,x,y,value", "500,0,0,1", "850,0,0,2")
    assert "1 point lay at the location of another" in read_with_report(path).notes[-1]
    assert read(path, ensemble="level").level.values.tolist() == [500, 850]


def test_a_target_keeps_every_row_and_takes_the_names_of_the_data(saved):
    path = saved("Longitude,Latitude,Height,prediction", "1,2,3,0", ",5,6,0", "7,8,,0")
    target = read_target(path, coords=("lon", "lat"), drifts=["height"])
    assert set(target.variables) == {"lon", "lat", "height"}
    assert_array_equal([target.lon, target.height], [[1, np.nan, 7], [3, 6, np.nan]])


def test_a_target_may_have_one_column(saved):
    assert read_target(saved("x", "1,5", "2", "3,25")).x.values.tolist() == [1.5, 2, 3.25]
