"""The same table gives the same result however it was saved."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from spartan import InputError, SpartanWarning
from spartan.io import formats, read, read_with_report

PLAIN = "x,y,rain\n1.5,2,1200.5\n-3,4.25,7\n5,6,\n7,8,0.125\n"
NAMED = "site,x,y,rain\nZürich Nord,1.5,2,1200.5\nBern,-3,4.25,7\nSt Gallen,5,6,\nChur,7,8,0.125\n"
FORMS = {
    "plain": PLAIN,
    "windows line ends": PLAIN.replace("\n", "\r\n"),
    "old mac line ends": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": PLAIN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": "x y rain\n1,5 2 1200,5\n-3 4,25 7\n5 6 NA\n7 8 0,125\n",
    "quoted decimal commas": 'x,y,rain\n"1,5",2,"1200,5"\n-3,"4,25",7\n5,6,\n7,8,"0,125"\n',
    "padding tabs": "x\t\ty\train\n1.5\t\t2\t1200.5\n-3.000000\t4.25\t7\n5\t\t6\tNA\n7\t\t8\t0.125\n",
    "aligned": (
        "Survey of 2020\n"
        "site name      x     y  rain (mm)\n"
        "---------------------------------\n"
        "Zurich Nord  1.5     2     1200.5\n"
        "Bern          -3  4.25          7\n"
        "St Gallen      5     6\n"
        "Chur           7     8      0.125\n"
    ),
    "title": "Rainfall, summer 2020\nStations:,4\n\n" + PLAIN,
    "comments": '# made by "us\n# x, y and rain\n' + PLAIN.replace("5,6,", "# 9,9,9\n5,6,"),
    "commented header": "# Survey\n# x y rain\n1.5 2 1200.5\n-3 4.25 7\n5 6 nan\n7 8 0.125\n",
    "units row": PLAIN.replace("rain\n", "rain\nm,m,mm\n"),
    "sep line": "sep=:\n" + PLAIN.replace(",", ":"),
    "capitals and spaces": PLAIN.replace("x,y,rain", " X , Y ,RAIN "),
    "blank rows": PLAIN.replace("\n", "\n\n,,\n"),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "NA": PLAIN.replace("6,", "6,NA"),
    "n/a": PLAIN.replace("6,", "6, n/a"),
    "thousands": PLAIN.replace("1200.5", '"1,200.5"'),
    "thousands by spaces": PLAIN.replace("1200.5", "1\u00a0200.5"),
    "thousands by points": PLAIN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "typeset minus": PLAIN.replace("-", "−"),
    "fortran exponent": PLAIN.replace("1200.5", "1.2005D+03"),
    "station names": NAMED,
    "line break in a name": NAMED.replace("St Gallen", '"St\nGallen"'),
    "footer": PLAIN + "\nSource: the weather service\n",
    "total row": NAMED + "Total,10.5,20.25,1207.625\n",
    "joined files": PLAIN.replace("5,6,", "x,y,rain\n5,6,"),
    "pandas index": ",x,y,rain\n0,1.5,2,1200.5\n1,-3,4.25,7\n2,5,6,\n3,7,8,0.125\n",
    "R row names": '"x" "y" "rain"\n"1" 1.5 2 1200.5\n"2" -3 4.25 7\n"3" 5 6 NA\n"4" 7 8 0.125\n',
    "gslib": "Survey\n3\nXlocation\nYlocation\nrain\n1.5 2 1200.5\n-3 4.25 7\n5 6 NaN\n7 8 0.125\n",
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_numbers(saved, form):
    reading = read_with_report(saved(FORMS[form]))
    assert reading.data.dims == ("point",)
    assert_array_equal(reading.data, [1200.5, 7, np.nan, 0.125])
    assert_array_equal([reading.data[name] for name in reading.coords], [[1.5, -3, 5, 7], [2, 4.25, 6, 8]])


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_names_survive_every_usual_encoding(saved, encoding):
    assert read(saved(NAMED.encode(encoding))).site.values.tolist() == [
        "Zürich Nord",
        "Bern",
        "St Gallen",
        "Chur",
    ]


def test_one_stray_byte_leaves_the_other_names_whole(saved):
    text = NAMED.replace("Chur", "Genève").encode().replace(b"Bern", b"Bern\xff")
    assert read(saved(text)).site[0] == "Zürich Nord"


def test_a_first_row_of_gaps_is_not_a_row_of_units(saved):
    assert read(saved("site,x,y,v\nBern,NA,NA,NA\nChur,1,2,3\n")).attrs == {}
    assert read(saved("site,x,y,v\nBern,1,1,1\nChur,1,2,3\n")).size == 2


def test_a_named_encoding_is_followed(saved):
    assert read(saved("site,x,y,v\nŁódź,1,2,3\n".encode("cp1250")), encoding="cp1250").site.item() == "Łódź"


@pytest.mark.parametrize(
    "header", ["x (km),y (km),Zinc [mg/kg]", "x,y,Zinc\nkm,km,mg/kg", "x,y,Zinc\n(km),(km),(mg/kg)"]
)
def test_units_become_attributes(saved, header):
    data = read(saved(f"{header}\n1,2,3\n4,5,6\n"))
    assert (data.name, data.attrs["units"], data.x.attrs["units"]) == ("Zinc", "mg/kg", "km")


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ('x,y,v\n1,2,"1,234"\n', 1234, 1.234),
        ("x;y;v\n1;2;1.234\n", 1.234, 1234),
        ("x\ty\tv\n1\t2\t1.234\n3\t4\t640\n", 1.234, 1234),
    ],
)
def test_a_mark_that_could_be_decimal_or_thousands_needs_the_option(saved, text, point, comma):
    with pytest.raises(InputError, match=r"line 2.*decimal="):
        read(saved(text))
    assert read(saved(text), decimal=".")[0] == point
    assert read(saved(text), decimal=",")[0] == comma


def test_other_columns_settle_a_doubtful_mark(saved):
    assert read(saved("x;y;v\n1,5;2;1.234\n")).item() == 1234
    assert read(saved("x;y;v\n1,5;2;1,234\n")).item() == 1.234
    assert read(saved("x,y,v\n1,2,1.234\n")).item() == 1.234


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,v\n1,2,3\n\n4,5,>0.5\n6,7,8\n", r"v holds text.*'>0.5' on line 4"),
        ("x,y,v\n1,2,3\n4,5,1_000\n6,7,8\n", r"v holds text.*line 3"),
        ("x,y,v\n1,2,3\n4,5,-inf\n", r"v is infinite on line 3"),
        ("lon,lat,v\n1,2,3\n4,95,6\n", r"lat is 95 on line 3"),
        ("x;y;v\n1;2;3,5\n1;3;4,5\n4;5;6.5\n", r"'6.5' on line 4"),
        ("x,y,v\n1,2,3\n4,5,6,5\n7,8,9\n", r"Line 3 .* 4 cells"),
        ("x,y,v\n1,2,3,5\n4,5,6,5\n7,8,9,5\n", r"Line 2 .* 4 cells"),
        ("x,y,v\n1,2,3\n4,5,6\n7,8", r"Line 4 .*cut short"),
        ('x,y,v,site\n1,2,3,"a\n4,5,6,b\n7,8,9,c\n', r"Line 2 .*quote"),
        ("x y v\n1 2 3\n44.5 6\n7 8 9\n", r"Line 3 .*line up"),
        ("T\n3\nx\ny\nv\n1 2 3\n4 5\n", r"Line 7 .*GSLIB"),
        ("x,y,v\n", "no rows"),
        ("\n\n", "no rows"),
        ("", "empty"),
        (bytes(range(256)), "binary"),
        (b"\x1f\x8b\x08", "cut short"),
        ("x,y,v\n1,2,3\n".encode("utf-16")[:-1], "cut short"),
        ("1,2,3\n4,5,6\n", "no header.*coords="),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))


def test_a_missing_file_and_a_directory_are_input_errors(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="directory"):
        read(tmp_path)


def test_an_oversized_table_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(formats.LARGEST_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="limit for a table is 500 MB"):
        read(tmp_path / "huge.csv")


def test_a_code_far_from_the_rest_warns_once_until_it_is_declared(saved):
    path = saved("x,y,v\n1,2,3\n4,5,-9999\n6,7,8\n8,9,-9999.0\n")
    with pytest.warns(SpartanWarning, match="missing=-9999") as caught:
        read(path)
    assert len(caught) == 1
    assert_array_equal(read(path, missing=-9999), [3, np.nan, 8, np.nan])


def test_nines_among_their_like_are_measurements(saved):
    assert read(saved("x,y,v\n1,2,300\n4,5,999\n6,7,800\n")).max() == 999


def test_text_can_be_declared_missing(saved):
    assert_array_equal(read(saved("x,y,v\n1,2,3\n4,5,BDL\n"), missing=["bdl"]), [3, np.nan])


def test_a_long_table_is_read_to_its_last_row(saved):
    rows = "".join(f"{row};{row},5;{2 * row}\n" for row in range(3000))
    data = read(saved("x;y;v\n" + rows))
    assert_array_equal(data, 2 * np.arange(3000))
    assert_array_equal(data.y, np.arange(3000) + 0.5)


def test_faults_deep_in_a_long_table_are_found_on_their_line(saved):
    top = "x,y,v\n" + "1,2,3\n" * 1500
    assert read(saved(top + top + ",,\n" + top)).size == 4500
    with pytest.raises(InputError, match="'oops' on line 1502"):
        read(saved(top + "1,2,oops\n" + "1,2,3\n" * 1500))
    with pytest.raises(InputError, match=r"Line 2001 .* 4 cells"):
        read(saved(top + "1,2,3\n" * 499 + "1,2,3,4\n" * 1500))


def test_damaged_tables_give_data_or_an_input_error(saved, recwarn):
    rng, sizes = np.random.default_rng(0), []
    for text in FORMS.values():
        for _ in range(8):
            letters = list(text[: rng.integers(len(text) // 2, len(text) + 1)])
            letters[rng.integers(len(letters))] = rng.choice(list(',;"\n\t #(-x.'))
            try:
                sizes.append(read(saved("".join(letters))).size)
            except InputError:
                continue
    assert min(sizes) > 0
    assert len(sizes) > 2 * len(FORMS), "a reader that refuses everything must not pass"
