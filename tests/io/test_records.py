"""Long and wide tables of stations through time."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import spartan
from spartan import InputError, SpartanWarning, from_frame, read
from spartan.labelled.inputs.times import as_times

DAYS = pd.date_range("2021-02-25", periods=6)
HOURS = pd.date_range("2021-02-28 01:00", periods=48, freq="h")
PLACES = pd.DataFrame({"station": ["007", "B", "Cres (pier)"], "lon": [5.0, 6, 7], "lat": [50.0, 52, 51]})


def values(times):
    return 10.0 * np.arange(len(times))[:, None] + [1, 2, 3]


def long(times=DAYS):
    return pd.DataFrame({"date": times}).merge(PLACES, how="cross").assign(temp=values(times).ravel())


def assert_record(data, times=DAYS):
    assert_array_equal(data, values(times))
    assert_array_equal(data[data.dims[0]], times)
    assert_array_equal(data.lon, PLACES.lon)


@pytest.fixture
def csv(tmp_path):
    def save(frame, name="table.csv", index=False, **form):
        frame.to_csv(tmp_path / name, index=index, **form)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "form",
    ["%Y%m%d %H:%M", "%Y%m%dT%H%M", "%Y%m%d%H", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M:%S"],
)
def test_a_table_and_a_coordinate_read_the_same_dates(csv, form):
    text = HOURS.strftime(form)
    assert_record(read(csv(long(text)), time="date"), HOURS)
    days = (HOURS - pd.Timestamp(0)) / pd.Timedelta("1D")
    np.testing.assert_allclose(as_times(xr.DataArray(np.array(text, object)), "date"), days, rtol=1e-14)


def ending_the_hour():
    table = long(HOURS)
    begun = table.pop("date") - pd.Timedelta("1h")
    return table, begun.dt, begun.dt.hour + 1


SPLIT = {
    "a clock": lambda t, h: {"date": t.strftime("%d/%m/%Y"), "clock": h.map("{}:00".format)},
    "hours and minutes": lambda t, h: {"date": t.strftime("%Y%m%d"), "time": 100 * h},
    "four numbers": lambda t, h: {"year": t.year, "month": t.month, "day": t.day, "hour": h},
    "a buoy's": lambda t, h: {"YY": t.year, "MM": t.month, "DD": t.day, "hh": h, "mm": 0},
    "day of the year": lambda t, h: {"year": t.year, "doy": t.day_of_year, "hour": h},
}


@pytest.mark.parametrize("form", SPLIT)
def test_the_parts_of_a_time_are_joined_whichever_is_named(csv, form):
    table, *clock = ending_the_hour()
    parts = SPLIT[form](*clock)
    table = table.assign(**parts)
    for time in (tuple(parts), *list(parts)[:1], list(parts)[-1 - (form == "a buoy's")]):
        assert_record(read(csv(table), time=time), HOURS)
        assert_record(from_frame(table, time=time), HOURS)


def test_a_date_finds_its_own_clock_under_any_name(csv):
    table, local = long(HOURS), long(HOURS + pd.Timedelta("5h")).date.dt
    table = table.assign(date=table.date.dt.date, Zeit=table.date.dt.time)
    assert_record(read(csv(table), time="date"), HOURS)
    both = pd.DataFrame({"local date": local.date, "local time": local.time}).join(table)
    assert_record(read(csv(both), time="date"), HOURS)


def test_columns_that_make_no_time_are_refused(csv):
    with pytest.raises(InputError, match="2021-02-25 61"):
        read(csv(long().assign(h=61)), time=("date", "h"))


def test_a_daily_record_keeps_its_days_whatever_the_hours_of_reading(csv):
    assert_record(read(csv(long().assign(time=["07:00", "08:00", "18:00"] * 6)), time="date"))


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/Denver"])
def test_a_daily_date_keeps_its_day_in_any_zone(csv, zone):
    days = pd.date_range("2021-03-10", periods=21)
    table = long(days.tz_localize(zone))
    assert_record(from_frame(table, time="date"), days)
    assert_record(read(csv(table), time="date"), days)
    hours = HOURS.tz_localize("UTC").tz_convert(zone)
    assert_record(read(csv(long(hours)), time="date"), HOURS)


@pytest.mark.parametrize(
    "times",
    [
        xr.date_range("2001-02-27", periods=6, calendar="360_day", use_cftime=True),
        xr.date_range("2001-02-28", periods=9, freq="12h", calendar="all_leap", use_cftime=True),
        pd.to_timedelta([0, 6, 24], "h"),
    ],
)
def test_a_table_that_was_written_is_read_back(tmp_path, times):
    coords = {"date": times, "lon": ("point", PLACES.lon), "lat": ("point", PLACES.lat)}
    spartan.io.write(xr.DataArray(values(times), coords, ("date", "point"), "temp"), tmp_path / "out.csv")
    assert_record(read(tmp_path / "out.csv", time="date"), times)


def test_one_mistyped_date_is_not_another_calendar(csv):
    with pytest.raises(InputError, match="2021-02-30"):
        read(csv(long(["2021-02-25", "2021-02-26", "2021-02-30"])), time="date")


def test_downloads_that_overlap_count_once(csv, tmp_path):
    files = [
        csv(long()[:12], "a.csv", index=True),
        csv(long()[6:].reset_index(drop=True), "b.csv", index=True),
    ]
    for path in files, tmp_path / "?.csv", csv(pd.concat([long()[:12], long()[6:]])):
        assert_record(read(path, time="date"))
        assert_record(read(path))


def test_an_error_in_one_of_several_files_names_that_file(csv):
    first = csv(long(), "a.csv")
    with pytest.raises(InputError, match=r"line 3 of b\.csv"):
        read([first, csv(long()[:2].assign(temp=["1", "x"]), "b.csv")])
    with pytest.raises(InputError, match="another of the files lacks"):
        read([first, csv(long().rename(columns={"temp": "rain"}), "b.csv")])
    with pytest.raises(InputError, match="No file matches"):
        read(first.with_name("*.nc"))


def test_a_corrected_value_replaces_the_first_with_a_warning():
    table = pd.concat([long().assign(temp=lambda t: t.temp.mask(t.index == 4, -5)), long()[4:5]])
    with pytest.warns(SpartanWarning, match="station B.*2021-02-26.*last of each"):
        assert_record(from_frame(table, time="date"))


def test_a_column_that_tells_rows_apart_is_used_or_named():
    table = pd.concat(
        [long().assign(element="TMAX"), long().assign(element="TMIN", temp=lambda t: t.temp - 8)]
    )
    data = from_frame(table, time="date")
    assert_record(data.sel(element="TMAX"))
    assert_record(data.sel(element="TMIN") + 8)
    for part, keywords in (table, {"time": "date", "ensemble": ()}), (table[table.date == DAYS[0]], {}):
        with pytest.warns(SpartanWarning, match="differ in element"):
            assert from_frame(part, **keywords).size == len(part)


def test_two_names_at_one_position_are_two_stations():
    data = from_frame(long().assign(lon=5.0, lat=50.0).sample(frac=1, random_state=0), time="date")
    assert_array_equal(data.sortby("station"), values(DAYS))


def test_a_station_keeps_its_name_through_a_revised_position():
    table = long()
    early = (table.station == "B") & (table.date < DAYS[3])
    assert_record(from_frame(table.assign(lon=table.lon + 0.01 * early), time="date"))
    renamed = table.assign(lon=table.lon + 0.01 * early).rename(columns={"station": "Messstelle"})
    assert_record(from_frame(renamed, time="date"))
    with pytest.warns(SpartanWarning, match="move too far.*: B"):
        assert from_frame(table.assign(lon=table.lon + 30 * early), time="date").sizes["point"] == 4


def test_floats_that_drift_keep_their_positions():
    table = long().assign(lon=lambda t: t.lon + t.index / 50)
    assert_array_equal(from_frame(table, time="date").lon, table.lon)


@pytest.mark.parametrize("names", [list(PLACES.station), [10384, 10385, 7]])
@pytest.mark.parametrize("form", ["long", "down", "across"])
def test_a_list_gives_the_stations_their_positions(csv, tmp_path, names, form):
    wide = pd.DataFrame(values(DAYS), DAYS, names)
    table = {"down": wide, "across": wide.T, "long": wide.stack().rename_axis(["date", "id"]).to_frame("t")}[
        form
    ]
    listed = PLACES.assign(station=names, height=[1.5, 2, 3])[::-1]
    table.to_excel(tmp_path / "table.xlsx", merge_cells=False)
    for data in (
        read(csv(table, index=True), stations=csv(listed, "list.csv", sep=";", decimal=","), time="date"),
        read(tmp_path / "table.xlsx", stations=listed, time="date"),
        from_frame(table, stations=listed.set_index("station"), time="date"),
    ):
        assert_record(data)
        assert data.station.values.tolist() == list(map(str, names))
        assert_array_equal(data.height, [1.5, 2, 3])


def test_names_match_without_their_leading_zeros_and_strangers_are_named():
    table = long().drop(columns=["lon", "lat"]).replace({"007": "7", "B": "b"})
    assert_record(from_frame(table, stations=PLACES, time="date"))
    with pytest.warns(SpartanWarning, match="does not list 7"):
        assert from_frame(table, stations=PLACES[1:], time="date").sizes["point"] == 2
    with pytest.raises(InputError, match="names of the stations"):
        from_frame(table, stations=PLACES.assign(station=list("xyz")))


def test_the_file_of_one_station_is_known_by_its_name(csv):
    listed = PLACES.assign(station=["007", "B", "C"])
    files = [
        csv(rows[["date", "temp"]], f"rain_{name[0] if name[0] > '9' else 7}.csv")
        for name, rows in long().groupby("station")
    ]
    assert_record(read(files, stations=listed, time="date"))


def test_a_target_has_the_parts_of_its_time_or_the_whole(csv):
    table = long(HOURS)
    for frame in table, table.assign(date=table.date.dt.date, h=table.date.dt.hour):
        assert_array_equal(spartan.io.read_target(csv(frame), time=("date", "h")).date, table.date)


def test_a_wide_table_may_hold_its_own_positions(csv):
    across = pd.DataFrame(values(DAYS).T, columns=DAYS.strftime("%Y-%m-%d"))
    assert_record(read(csv(PLACES.assign(height=3).join(across)), time="date"))
    months = PLACES.assign(year=2021).join(pd.DataFrame(values("abc").T, columns=["Jan", "Feb", "Mar"]))
    assert_record(read(csv(months), time="year"), pd.date_range("2021", periods=3, freq="MS"))


def test_a_wide_table_may_begin_with_empty_days(csv):
    wide = pd.DataFrame(values(DAYS), DAYS, PLACES.station).mask(lambda t: t < 20)
    for mark in "", "NA":
        assert_array_equal(read(csv(wide, index=True, na_rep=mark), stations=PLACES, time="date"), wide)


@pytest.mark.parametrize(
    ("times", "step", "loose"),
    [
        (HOURS, "1h", pd.to_timedelta([-7, 0, 9], "min")),
        (DAYS, datetime.timedelta(1), pd.to_timedelta([7, 9, 12], "h")),
        (pd.date_range("2021", periods=6, freq="MS"), "1MS", pd.to_timedelta([0, 14, 27], "D")),
        (np.arange(2001, 2007), 1, np.zeros(3, int)),
    ],
)
def test_a_step_gathers_stamps_and_makes_gaps_of_absent_ones(tmp_path, times, step, loose):
    table = long(times).assign(date=lambda t: t.date + np.tile(loose, len(times))).drop([6, 7, 8])
    expected = np.where(np.arange(len(times))[:, None] == 2, np.nan, values(times))
    stored = table.pivot(index="date", columns="lon", values="temp")
    xr.DataArray(stored, name="temp").expand_dims(lat=[50.0]).to_netcdf(tmp_path / "a.nc")
    for data in from_frame(table, time="date", step=step), read(tmp_path / "a.nc", time="date", step=step)[0]:
        assert_array_equal(data, expected)
        assert_array_equal(data.date, times)


def test_a_step_that_is_longer_than_the_records_says_what_it_drops():
    with pytest.warns(SpartanWarning, match="share a step"):
        data = from_frame(long(HOURS[23:28]), step="2h")
    assert_array_equal(data, values(range(5))[::2])
    with pytest.raises(InputError, match="length of time"):
        from_frame(long(), step=3)


def test_a_trace_of_rain_is_zero(csv):
    path = csv(PLACES.assign(rain=["T", "1.5", "T"]))
    assert read(path).values.tolist() == [0, 1.5, 0]
    assert read(path, missing="T").count() == 1


def test_an_ocean_spreadsheet_names_each_station_once(tmp_path):
    heading = "Cruise\tStation\tType\tLongitude [degrees_east]\tLatitude\tDepth [m]:PRIMARYVAR:DOUBLE\tT"
    rows = [
        "//<Creator>x</Creator>",
        heading,
        "a\t1\tB\t5\t50\t0\t9",
        "\t\t\t\t\t100\t",
        "a\t2\tB\t6\t51\t0\t7",
    ]
    (tmp_path / "a.txt").write_text("\n".join([*rows, "\t\t\t\t\t100\t6\n"]))
    data = read(tmp_path / "a.txt", coords=("lon", "lat", "depth"))
    assert_array_equal([data, data.lon, data.depth], [[9, np.nan, 7, 6], [5, 5, 6, 6], [0, 100, 0, 100]])


def test_fill_gaps_names_the_steps_that_a_record_lacks():
    days = pd.date_range("2021-02-25", periods=12).delete([4, 5])
    noise = np.random.default_rng(0).normal(size=30)
    with pytest.warns(SpartanWarning) as caught:
        spartan.fill_gaps(from_frame(long(days).assign(temp=noise), time="date"), time="date")
    assert any("2 steps are absent from date, the first after 2021-02-28" in str(w.message) for w in caught)


def test_a_step_whose_time_is_missing_is_not_absent(recwarn):
    data = from_frame(long(pd.date_range("2021-02-25", periods=12)), time="date")
    spartan.fill_gaps(data.assign_coords(date=data.date.where(data.date != data.date[4])), time="date")
    assert not any("absent" in str(w.message) for w in recwarn)
    spartan.fill_gaps(data.drop_isel(date=4), time="date")
    assert any("One step is absent" in str(w.message) for w in recwarn)


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize(("times", "meant"), [(HOURS, "2021-02-28 15:00"), (DAYS, "2021-03-01")])
def test_a_target_at_local_midnight_is_a_day_only_beside_days(tmp_path, form, times, meant, recwarn):
    pytest.importorskip("pyarrow")
    sites = PLACES.assign(date=pd.Timestamp("2021-03-01", tz="Asia/Tokyo"))
    getattr(sites, f"to_{form}")(path := tmp_path / f"sites.{form}", index=False)
    target = spartan.io.read_target(path, time="date")
    result = spartan.krige(from_frame(long(times), time="date"), target, time="date")
    assert (result.date == np.datetime64(meant)).all()


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_a_written_table_keeps_its_calendar(tmp_path, calendar):
    days = xr.date_range("2000-01-28", periods=6, calendar=calendar, use_cftime=True)
    data = from_frame(long(), time="date").assign_coords(date=days)
    spartan.io.write(data.to_dataset(), tmp_path / "a.csv")
    assert_record(read(tmp_path / "a.csv", time="date"), days)


def test_loose_stamps_get_a_hint(csv):
    table = long(HOURS)
    table["date"] += pd.to_timedelta(table.index % 3, "s")
    assert "step=" in " ".join(spartan.io.read_with_report(csv(table), time="date").notes)


def test_other_names_for_the_hour_and_the_station():
    table = long(HOURS).assign(hora=lambda t: t.date.dt.hour, date=lambda t: t.date.dt.normalize())
    table = table.assign(
        STAID=table.pop("station").factorize()[0], lat=table.lat + 0.001 * (table.index == 0)
    )
    assert_record(from_frame(table, value="temp", time="date"), HOURS)


def test_a_short_name_whose_values_span_a_turn_is_asked_for_its_period():
    x, y, dd = np.random.default_rng(0).uniform(0, 360, (3, 40))
    with pytest.warns(SpartanWarning) as caught:
        spartan.fit(spartan.points(dd, x=x, y=y).rename("dd"))
    assert any("period=360" in str(w.message) for w in caught)


def test_a_wide_clockwise_box_is_named():
    shapely = pytest.importorskip("shapely")
    data = spartan.points([1.0, 2, 3], lon=PLACES.lon.values, lat=PLACES.lat.values)
    with pytest.warns(SpartanWarning) as caught:
        box = shapely.box(-160, -5, 160, 5, ccw=False)
        spartan.average(data, box, model=spartan.Model(eta0=1, eta1=2, xi=3000))
    assert any("taken as 40° wide" in str(w.message) for w in caught)
