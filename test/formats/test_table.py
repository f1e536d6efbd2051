import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from localization_nodes.errors import InputError
from localization_nodes.formats.table import TIME, Column, read_table

COLUMNS = [
    TIME,
    Column("latitude", ("lat",)),
    Column("speed", required=False, units={"m/s": 1, "km/h": 1 / 3.6}),
]
CLEAN = "time,latitude,speed\n1700000000.25,52.5,1\n1700000001.5,-3.25,2.5\n"
SAVED_AS = {
    "bom and crlf": ("\ufeff" + CLEAN.replace("\n", "\r\n")).encode(),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page and title": ("Fahrt über Köln, 2. Tag\n\n" + CLEAN).encode("cp1252"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",") + ";;\n",
    "blanks and comment": "# " + CLEAN.replace(",", "  "),
    "names and order": "Speed (km/h), LAT [°],note,Time Stamp\n"
    '9,-3.25,"a, b",1700000001.5\n\n3.6,52.5,c,1700000000.25\n',
    "row of units": "t,lat,speed\ns,deg,km/h\n1700000000.25,52.5,3.6\n1700000001.5,-3.25,9\n",
    "milliseconds": "time,lat,speed\n1700000000250,52.5,1\n1700000001500,-3.25,2.5\n",
    "nanoseconds": "t,lat,speed\n1700000000250000000,52.5,1\n1700000001500000000,-3.25,2.5\n",
    "dates": "time,lat,speed\n2023-11-14T22:13:20.25Z,52.5,1\n"
    "2023-11-15 03:43:21.5+05:30,\N{MINUS SIGN}3.25,2.5\n",
    "date and clock": "date;time;lat;speed\n14.11.2023;22:13:20,25;52,5;1\n"
    "14.11.2023;22:13:21,5;-3,25;2,5\n",
    "two files joined": CLEAN.replace("\n1700000001", "\ntime,latitude,speed\n1700000001"),
    "no header": CLEAN.partition("\n")[2].replace(",", " ").replace(".", ","),
}


def read(folder, content, **options):
    path = folder / "mes données.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, COLUMNS, **options)


@pytest.mark.parametrize("name", SAVED_AS)
def test_every_way_of_saving_gives_the_same_table(tmp_path, name):
    table = read(tmp_path, SAVED_AS[name], headerless=True)
    expected = [[1700000000.25, 52.5, 1], [1700000001.5, -3.25, 2.5]]
    np.testing.assert_allclose(table.stacked("time", "latitude", "speed"), expected, rtol=1e-15)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,speed\n1,2\n", "line 1: the header has no column latitude"),
        ("time,lat\n", "no rows"),
        ("", "no header"),
        ("time,lat\n1,2\n2,north\n", "line 3: latitude 'north' is not a number"),
        ("time,lat\n1,\n", "line 2: latitude has no value"),
        ("time,lat\n1,52,5\n", "line 2: has 3 fields"),
        ("time,lat\n01/02/2024 10:00,5\n", "line 2: .* day or month first"),
        ("time;lat\n1;2,5\n2;1.234\n", "line 3: .* decimal mark"),
        ("time,lat\n1,1e999\n", "too large"),
    ],
)
def test_refusals_name_the_file_line_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"données.csv.*{message}"):
        read(tmp_path, content)


def test_rows_are_limited(tmp_path):
    with pytest.raises(InputError, match="more than 1 rows"):
        read(tmp_path, CLEAN, max_rows=1)


@given(st.integers(0, len(CLEAN)), st.text('0123456789,;.:-+eT"\n\t /', max_size=30))
def test_damage_gives_a_table_or_a_message(tmp_path_factory, position, damage):
    try:
        table = read(tmp_path_factory.mktemp("table"), CLEAN[:position] + damage + CLEAN[position:])
    except InputError:
        return
    assert np.isfinite(table["latitude"]).all() and (np.diff(table["time"]) >= 0).all()


def test_a_line_break_in_a_quoted_cell_splits_no_row(tmp_path):
    table = read(tmp_path, 'time,note,lat\n1,"a\n2,b",52\n3,5" wheel,53\n4,6" wheel,54\n')
    assert table.stacked("time", "latitude").tolist() == [[1, 52], [3, 53], [4, 54]]


def test_a_separator_of_thousands_is_not_then_a_decimal_mark(tmp_path):
    assert read(tmp_path, "time;lat\n1;1,234,567\n2;80,000\n")["latitude"][1] == 80_000


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,lat\n1,(52.5)\n", "line 2: .* not a number"),
        ("inf,52,1\n2,52,1\n", "line 1: time 'inf'"),
        ("time;lat\n1;80,000\n2;1,234,567\n", "line 3: .* thousands"),
        ("sec,nsec,lat\n1700000000000,5,52\n", "line 2: .* two parts"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, headerless=True)
