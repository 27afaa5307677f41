"""The sounding reader: any way of saving a file gives one result, and what is doubtful is refused by line and cause."""

import codecs
import gzip

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pymoist.errors import InputError
from pymoist.inputs.soundings.reader import parse, read_sounding
from pymoist.inputs.text import LARGEST_FILE, decode

ROWS = [
    ["1002.5", "299.5", "13.0"],
    ["200.0", "300.0", "12.0", "-4.0", "1.0"],
    ["600.0", "301.5", "10.5", "-2.0", "3.0"],
    ["2500.0", "308.0", "4.25", "5.0", "0.0"],
    ["16000.0", "405.0", "0.0", "12.5", "-6.5"],
]


def parse_sounding(text, source):
    return parse(text, source).sounding


def written(rows=ROWS, separator="  ", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


def respelt(spell):
    return [[spell(cell) for cell in row] for row in ROWS]


def changed(row, column, cell):
    rows = [list(cells) for cells in ROWS]
    rows[row][column] = cell
    return written(rows)


def scaled(column, factor, shift=0, first=0):
    rows = [list(cells) for cells in ROWS]
    for row in rows[first:]:
        row[column] = repr(float(row[column]) * factor + shift)
    return written(rows)


def assert_is_the_clean_result(sounding):
    assert sounding.surface_pressure == 100250
    assert sounding.z.tolist() == [0, 200, 600, 2500, 16000]
    assert sounding.theta_d.tolist() == [299.5, 300, 301.5, 308, 405]
    assert sounding.r_v.tolist() == [0.013, 0.012, 0.0105, 0.00425, 0]
    assert sounding.u.tolist() == [-5, -4, -2, 5, 12.5]
    assert sounding.v.tolist() == [0, 1, 3, 0, -6.5]


CLEAN = written()
TITLED = "Île Plate, 3 May 12 UTC, 21°S\nz (m)  theta (K)  qv (g/kg)  u  v\n" + CLEAN
SAVED = {
    "clean": CLEAN.encode(),
    **{name: TITLED.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "utf-16-be with a mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "mark before a number": CLEAN.encode("utf-8-sig"),
    "latin-1": TITLED.encode("latin-1"),
    "windows ellipsis": ("# and so on… 1 2 3\n" + CLEAN).encode("cp1252"),
    "crlf": written(end="\r\n").encode(),
    "cr": written(end="\r").encode(),
    "no last line end": CLEAN.rstrip().encode(),
    "dos end of file": CLEAN.encode() + b"\x1a",
    **{f"separator {mark!r}": written(separator=mark).encode() for mark in ("\t", ",", ", ", " , ", ";", "; ", "\xa0")},
    "trailing commas": written(separator=",", end=",,\n").encode(),
    "quoted": written(respelt('"{}"'.format), ",").encode(),
    **{
        f"decimal comma with {mark!r}": written(respelt(lambda cell: cell.replace(".", ",")), mark).encode()
        for mark in ";\t "
    },
    "quoted decimal comma": written(respelt(lambda cell: '"' + cell.replace(".", ",") + '"'), ",").encode(),
    "single quotes": written(respelt("'{}'".format), ",").encode(),
    "marked as text": written(respelt("'{}".format), ";").encode(),
    "fortran": written(respelt(lambda cell: f"{float(cell):.7E}".replace("E", "D"))).encode(),
    "typographic minus": CLEAN.replace("-", "\u2212").encode(),
    "blank rows": written(end="\n\n ;;;\n,,,,\n").encode(),
    "comments": ("! made up\n" + written(end=" # checked, 2 times\n% more\n")).encode(),
    "headings": f"1998\np theta qv\n{written(ROWS[:1])}z theta qv u v\n-----\n{written(ROWS[1:])}".encode(),
    **{
        title: f"{title}\n{CLEAN}".encode()
        for title in (
            "Ft. Worth, 650 ft above the sea",
            "# launched in Ft Collins (Ft Collins, CO)",
            "# station elevation (ft): 650",
            "# winds converted from knots to m/s; heights were in feet",
            "# theta, qv, u and v against height",
            "# for a grid of 2 km, with a jet of 90 knots",
            "z (m)  theta (K)  r_v (g/kg), from the dew point  u (x direction)  v",
        )
    },
    "a level at the ground": written([ROWS[0], ["0", "299.5", "13", "-5", "0"], *ROWS[1:]]).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(form, tmp_path):
    (tmp_path / "sounding").write_bytes(SAVED[form])
    assert_is_the_clean_result(read_sounding(tmp_path / "sounding", lid=16000))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_few_odd_characters_in_a_short_file_stay_themselves(encoding):
    for word in ("°C", "µ", "ÅÄÖ", "“x”", "…", "m²", "Météo", "Москва", "北京"):
        for text in (f"# {word}\ndt=1\n", f'name = "{word}"', f"{word}\n0,0\n1000,5\n"):
            data = text.encode(encoding, "replace")
            assert decode(data, "mine") == data.decode(encoding)


REFUSED = {
    "heights fall": (changed(3, 0, "250"), "line 4: the height falls from 600 m to 250 m"),
    "upside down": (written([ROWS[0], *ROWS[:0:-1]]), "line 3: .*upside down"),
    "height twice": (changed(2, 0, "200"), "line 3: .*repeats that of line 2"),
    "below ground": (changed(1, 0, "-20"), "line 2: .*above the ground"),
    "km": (scaled(0, 1e-3, first=1), "line 5: .*in km"),
    **{
        title: (f"\n{title}\n{CLEAN}", f"line 2: .*{message}")
        for title, message in {
            "z (ft)  theta (K)  qv (g/kg)  u (m/s)  v (m/s)": "'ft', but heights must be in m",
            "# Heights in feet above the ground": "'feet'",
            "height_km,theta,qv,u,v": "'km'",
            "ft  K  g/kg  m/s  m/s": "'ft'",
            "height ft theta K": "'ft'",
            "m;K;g/kg;kt;kt": "'kt', but winds must be in m/s",
            "z theta qv u[Knots] v[Knots]": "'knots'",
            "! z theta qv u (km/h) v (km/h)": "'km/h', but winds",
            "# winds converted from m/s to mph": "'mph'",
            "p (mmHg) theta qv": "must be in hPa",
            "z theta RH(%) u v": "relative humidity",
            "height theta dewpoint u v": "dew point",
            "z theta qv dir speed": "direction",
            "z theta qv v u": "another order",
            "v,u,qv,theta,z": "another order",
        }.items()
    },
    "too long": ("# note\n" * 50_000 + CLEAN, "has 50,005 lines"),
    "Pa": (changed(0, 0, "100250"), "line 1: .*is it in Pa"),
    "kPa": (changed(0, 0, "100.25"), "line 1: .*is it in kPa"),
    "Celsius": (scaled(1, 1, -273.15), "line 1: .*is it in °C"),
    "Celsius aloft": (changed(3, 1, "35"), "line 4: .*is it in °C"),
    "temperature": (changed(4, 1, "205"), "line 5: .*a temperature"),
    "kg/kg": (scaled(2, 1e-3), "line 1: .*in kg/kg"),
    "humidity": (changed(2, 2, "85"), "line 3: .*relative humidity"),
    "negative vapour": (changed(3, 2, "-1"), "line 4: the vapour is negative"),
    "direction": (changed(2, 3, "270"), "line 3: .*direction"),
    "NaN": (changed(2, 1, "NaN"), "line 3: 'NaN' marks a missing value"),
    "overflow": (changed(2, 1, "1e999"), "line 3: the potential temperature is inf"),
    "missing": (changed(2, 4, "-999"), "line 3: -999 marks a missing value"),
    "spreadsheet error": (changed(2, 4, "#N/A"), "line 3: .*missing value"),
    "empty cell": (written(separator=",").replace("301.5", ""), "line 3: a value is missing"),
    "typo in the first level": (changed(1, 1, "3OO.0"), "line 2: '3OO.0' is not a number"),
    "typo in the surface line": (changed(0, 1, "x299.5"), "line 1: 'x299.5' is not a number"),
    "thousands": (changed(3, 0, "2,500"), "line 4: '2,500' is ambiguous"),
    "short row": (changed(2, 4, ""), "line 3: a level needs 5 numbers .* has 4"),
    "no surface line": (written(ROWS[1:]), "line 1: .*surface line missing"),
    "no levels": (written(ROWS[:1]), "line 1: no levels"),
    "two surfaces": (changed(1, 0, "0").replace("300.0", "302.0"), "line 2: .*differs from line 1"),
    "words among levels": (CLEAN + "end of data\n", "line 6: 'end' is not a number"),
    "empty": ("", "no rows of numbers"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_doubtful_file_is_refused_with_its_line_and_cause(fault):
    text, message = REFUSED[fault]
    with pytest.raises(InputError, match=f"^mine.*{message}"):
        parse_sounding(text, "mine")


def test_a_sounding_must_reach_the_lid(tmp_path):
    (tmp_path / "low").write_text(TITLED, encoding="utf-8")
    with pytest.raises(
        InputError, match="low, line 7: the sounding ends at 16000 m, below the lid at 18000 m; set height="
    ):
        read_sounding(tmp_path / "low", lid=18e3)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\n" * (LARGEST_FILE + 1), "larger than the limit of 4 MiB"),
        (gzip.compress(CLEAN.encode()), "compressed"),
        (b"PK\x03\x04 and the rest", "spreadsheet"),
        (bytes(range(256)), "binary"),
        (CLEAN.encode("utf-16")[:-1], "line 1: .*cut short"),
    ],
    ids=["large", "gzip", "spreadsheet", "binary", "cut short"],
)
def test_what_is_no_small_text_file_is_refused(data, message, tmp_path):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_sounding(tmp_path / "file")


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_sounding(tmp_path / "absent")
    with pytest.raises(InputError, match="is a directory"):
        read_sounding(tmp_path)


@st.composite
def tables(draw):
    heights = sorted(draw(st.sets(st.integers(1, 40), min_size=1, max_size=6)))
    winds, vapour = st.floats(-2, 2), st.floats(0.1, 20)
    levels = [[500.0 * z, 290.0 + 4 * z + draw(winds), draw(vapour), draw(winds), draw(winds)] for z in heights]
    return [[draw(st.floats(500, 1100)), 290.0, draw(vapour)], *levels]


@given(
    tables(),
    st.sampled_from([" ", "\t", ",", ", ", ";"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n", " ! note\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"]),
    st.sampled_from("eEdD"),
    st.sampled_from(["", "Météo 7\n"]),
)
def test_any_sound_table_in_any_form_is_read_exactly(table, separator, end, encoding, exponent, title):
    text = title + written([[f"{x:.17e}".replace("e", exponent) for x in row] for row in table], separator, end)
    sounding = parse_sounding(decode(text.encode(encoding), "mine"), "mine")
    found = np.column_stack([sounding.z, sounding.theta_d, sounding.r_v, sounding.u, sounding.v])
    np.testing.assert_array_equal(found[1:], np.array(table[1:]) / [1, 1, 1000, 1, 1])
    assert sounding.surface_pressure == 100 * table[0][0]


@st.composite
def damaged(draw):
    data = draw(st.sampled_from(list(SAVED.values())))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        patch = draw(st.binary(max_size=3) | st.text('0123456789.,;-+eD \t\n"#', max_size=5).map(str.encode))
        data = data[:start] + patch + data[start + draw(st.integers(0, 6)) :]
    return data


@pytest.mark.filterwarnings("error")
@settings(max_examples=500)
@given(damaged() | st.binary() | st.text().map(str.encode))
@example(b"1000 300 10\n1e-320 300 10 0 0\n2e-320 300 10 9 0\n9000 330 0 0 0")
@pytest.mark.long
def test_any_bytes_give_a_physical_sounding_or_one_line(data):
    try:
        sounding = parse_sounding(decode(data, "mine"), "mine")
    except InputError as error:
        assert str(error).startswith("mine") and len(str(error).splitlines()) == 1 and len(str(error)) < 300
    else:
        assert np.isfinite([sounding.z, sounding.theta_d, sounding.r_v, sounding.u, sounding.v]).all()
        assert sounding.z[0] == 0 and np.all(np.diff(sounding.z) > 0)
        assert sounding.theta_d.min() >= 150 and sounding.r_v.min() >= 0


@pytest.mark.parametrize("form", ["'{}';", "'{}", '"{}"'])
@pytest.mark.parametrize("separator", [";", " "])
def test_a_row_that_a_spreadsheet_took_for_text_is_read(form, separator, tmp_path):
    rows = [["1000,5", "300", "10"], ["0", "300", "10", "0", "0"], ["5000,5", "320", "1", "2,5", "0"]]
    path = tmp_path / "input_sounding"
    path.write_text("\n".join(form.format(separator.join(row)) for row in rows) + "\n")
    sounding = read_sounding(path)
    assert (sounding.surface_pressure, sounding.z[-1], sounding.u[-1]) == (100050, 5000.5, 2.5)
