"""Observed soundings: every format gives the air that was measured, and what is doubtful is refused with its cause."""

import gzip
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from balloons import GROUND, KNOT, PRESSURES, igra, levels, spc, table, truth, wyoming
from hypothesis import given, settings
from hypothesis import strategies as st

import pymoist as pm
from pymoist import thermodynamics as th
from pymoist.convective_indices import Environment
from pymoist.inputs.resolve import resolve
from pymoist.inputs.soundings.reader import parse
from pymoist.inputs.text import LARGEST_FILE

P, Z, T, DEW, DIRECTION, SPEED = levels().T
U, V = truth(P)[3:]
E = th.saturation_pressure(DEW + 273.15)
VAPOUR, HUMIDITY = th.vapour_mixing_ratio(E, 100 * P), E / th.saturation_pressure(T + 273.15)
FRAME = pd.DataFrame(levels().round(3), columns=["pressure", "height", "temperature", "dewpoint", "dir", "speed_m/s"])
GAPPED = FRAME.mask(np.eye(9, 6, dtype=bool) & (np.arange(9) > 0)[:, None])


def columns(titles, *values, **options):
    return table(titles, list(zip(*values, strict=True)), **options)


def changed(row, column, cell, **options):
    rows = levels().tolist()
    rows[row][column] = cell
    return table(rows=rows, **options)


def timed(*times):
    rows = [[time, *row] for warmer, time in enumerate(times) for row in levels(3.0 * warmer)]
    return table("time,p,z,T,Td,wdir,wspd (m/s)", rows)


def assert_is_the_ascent(sounding, warmer=0.0):
    air = Environment.of(sounding)
    z, celsius, dew, u, v = truth(air.p / 100, warmer)
    assert air.p[[0, -1]] == pytest.approx([96200, 15000], abs=2)
    np.testing.assert_allclose(air.z, z - GROUND, atol=3)
    np.testing.assert_allclose(air.T - 273.15, celsius, atol=0.07)
    np.testing.assert_allclose(air.dew_point - 273.15, dew, atol=1)
    np.testing.assert_allclose([air.u, air.v], [u, v], atol=0.35)


FORMS = {
    "SPC": spc(),
    "SPC from a spreadsheet": spc().replace(",", ";").replace(".", ",").replace("%\n", "%;;;;;\n"),
    "SPC in one column": "".join(f'"{line}"\n' for line in spc().splitlines()),
    "Wyoming's page": f"<HTML>\n{wyoming()}</HTML>",
    "Wyoming's page in m/s": wyoming(knots=False),
    "Wyoming's text": re.sub("<.*?>", "", wyoming()),
    "Wyoming's text, pasted": re.sub("<.*?>| +$", "", wyoming(), flags=re.M).split("-\n", 1)[1].lstrip(),
    "Wyoming's CSV": columns(
        "time,pressure_hPa,geopotential height_m,temperature_C,dew point temperature_C,ice point temperature_C,"
        "wind direction_degree,wind speed_m/s",
        *([f"2011-04-27 11:{n // 2:02}:00" for n in range(9)], P, Z, T, DEW, DEW + 1, DIRECTION, SPEED),
    ),
    "IGRA": igra(),
    "IGRA with an empty launch": igra() + igra(hour=18).splitlines()[0],
    "IGRA without its alignment": re.sub(" +", "\t", igra()),
    **{f"separator {mark!r}": table(separator=mark) for mark in ("\t", ";", ", ", " ", " | ")},
    "decimal comma": table(separator=";").replace(".", ","),
    "pandas CSV": GAPPED.to_csv(),
    "pandas text": GAPPED.to_string(),
    "pandas text with blanks": GAPPED.to_string(na_rep="", index=False),
    "pandas page": GAPPED.to_html(),
    "a page without end tags": re.sub("</t[dhr]>", "", GAPPED.to_html()),
    "pandas, quoted": GAPPED.to_csv(quoting=1, decimal=",", index=False),
    "R": GAPPED.to_csv(sep=" ", index_label=False, na_rep="NA", quoting=2),
    "NumPy": "# " + table(separator=" "),
    "backwards and from the top": FRAME.iloc[::-1, ::-1].to_csv(),
    "titles of several words": columns(
        "Pressure (mb),Air temperature (°C),Dew point (°C),Wind direction,Wind speed (km/h)",
        *(P, T, DEW, DIRECTION, 3.6 * SPEED),
        separator="   ",
    ),
    "American": columns(
        "Pres [inHg],Altitude (ft MSL),tmpf,dwpf,drct,speed_mph",
        *(P / 33.8639, Z / 0.3048, 1.8 * T + 32, 1.8 * DEW + 32, DIRECTION, SPEED / 0.44704),
    ),
    "SI, unsaid": columns("p,T,q,u (m s⁻¹),v (m s-1)", 100 * P, T + 273.15, VAPOUR / (1 + VAPOUR), U, V),
    "relative humidity": columns(
        "p_kPa,z_km,T,RH,u_wind_kt,v_wind_kt", P / 10, Z / 1e3, T, 100 * HUMIDITY, U / KNOT, V / KNOT
    ),
    "mixing ratio": columns("t,level,Temp,mixr,DRCT,SKNT", 0 * P, P, T, 1e3 * VAPOUR, DIRECTION, SPEED / KNOT),
    "a row of units": table(
        "pressure,height,temperature,dewpoint,direction,speed",
        [["hectopascal", "meter", "degree_Celsius", "degC", "degree", "knot"], *(levels() / [1, 1, 1, 1, 1, KNOT])],
    ),
    "units in the cells": columns("p,T,Td,u,v", P, T, DEW, *([f"{x} meter / second" for x in w] for w in (U, V))),
    "one pressure": columns("p,z,T,Td,u_ms,v_ms", [P[0], *[""] * 8], Z, T, DEW, U, V),
    "remarks": "Nowhere, 27 April\n\n" + table().replace("\n500,", "\n# checked\n,,,,,\n500,") + "Mean,1,2,3,4,5\n",
    "values under the station": table(
        "p,z,T,Td,dir,speed_ms,elevation", [[*row, GROUND] for row in [[1000, 85, 30, 20, 10, 50], *levels()]]
    ),
    "a level twice": table(rows=levels()[[0, 1, 2, 2, *range(3, 9)]]),
    "one wrong height": table(rows=levels(0, np.geomspace(962, 150, 20)) + 900 * np.outer(np.eye(20)[7], np.eye(6)[1])),
    **{f"missing as {mark}": changed(3, 2, mark) for mark in ("", "M", "#N/A", "-999", "999.9", "*****", "<NA>")},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_ascent(form):
    assert_is_the_ascent(parse(FORMS[form], "mine").sounding)


REFUSED = {
    "no unit of speed": (table().replace("_m/s", ""), "line 1: 'speed' has no unit, and may be in knots or in m/s"),
    "no wind": (table().replace("direction", "bearing"), "line 1: no title names a wind.*'bearing'"),
    "no temperature": (table().replace("temperature", "Temperatur"), "no title names a temperature.*'Temperatur'"),
    "two temperatures": (table().replace("dewpoint", "temp"), "both 'temperature' and 'temp'"),
    "no titles": (table().partition("\n")[2], "needs titles"),
    "no levels": (table(rows=[]), "no levels"),
    "one level": (table(rows=levels()[:1]), "two levels"),
    "no humidity": (table(rows=levels() * [1, 1, 1, np.nan, 1, 1]), "no level has a dew point"),
    "no winds": (table(rows=levels() * [1, 1, 1, 1, np.nan, 1]), "no level has a wind"),
    "feet": (table(rows=levels() / [1, 0.3048, 1, 1, 1, 1]), "line 3: the height is .*another unit"),
    "km": (columns("z,T,Td,u_ms,v_ms", Z / 1e3, T, DEW, U, V), "unit of the temperature or the height"),
    "Fahrenheit": (changed(0, 2, 79), "line 2: the temperature is 79 °C"),
    "swapped": (table(rows=levels()[:, [0, 1, 3, 2, 4, 5]]), "line 2: .*swapped"),
    "a lost sign": (changed(6, 2, 30), "line 9: air at -49.39 °C cannot lie over the 30 °C of line 8"),
    "a lost digit": (changed(2, 0, 85), "line 5: the pressure of 700 hPa is out of order with the 85 hPa of line 4"),
    "two launches unmarked": (table(rows=[*levels(), *levels(3)]), "line 11: .*another launch"),
    "a typo": (changed(2, 2, "2O.1"), "line 4, under 'temperature': '2O.1' is not a number"),
    "a typo on a page": (
        "<!--\n--><![odd]><html\n>\n" + FRAME.to_html().replace("\n", "").replace("<tr", "\n<tr").replace("850", "8S0"),
        "line 8, under 'pressure': '8S0.0' is not a number",
    ),
    "thousands": (changed(2, 1, "1,500", separator=";"), "line 4: '1,500' is ambiguous"),
    "spaced thousands": (changed(2, 1, "1 500"), "line 4, .*thousands separators"),
    "a trailing minus": (changed(4, 2, "5.4-"), "line 6, .*minus sign in front"),
    "a split number": (changed(2, 1, "1,500"), "line 4: there are 7 values for 6 titles"),
    "a split number on top": (changed(0, 0, "1,000"), "line 2: there are 7 values for 6 titles"),
    "a gap without its place": (changed(2, 3, "", separator=" "), "line 4: there are 5 values for 6 titles"),
    "two units": (wyoming().replace("knot", " m/s"), "line 5: 'SKNT' is in 'm/s', not in knots"),
    "no ground": (table(rows=levels()[6:]), "300 hPa, too high for the ground"),
    "a cut line": (igra()[:-9], "line 15: .*not the 9 numbers"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_what_is_doubtful_is_refused_with_its_cause(fault):
    text, message = REFUSED[fault]
    with pytest.raises(pm.InputError, match=f"^mine.*{message}"):
        parse(text, "mine")


SEVERAL = {
    "IGRA": igra(0, 0) + igra(3, 12),
    "SPC": spc(0, "110427/0000") + spc(3, "110427/1200"),
    "Wyoming": wyoming(0, 0) + wyoming(3, 12),
    "table": timed("2011-04-27 00:00:00", "2011-04-27 12:00:00"),
}


@pytest.mark.parametrize("form", SEVERAL)
def test_several_launches_are_named_and_one_is_chosen(form):
    with pytest.raises(pm.InputError, match=r"2 launches: 1 \(.*2011-04-27 00:00.*2 \(.*2011-04-27 12:00.*launch=1"):
        parse(SEVERAL[form], "mine")
    assert_is_the_ascent(parse(SEVERAL[form], "mine", 1).sounding)
    for choice in (2, "2", "2011-04-27 12", "2011-04-27T12Z", 2011042712):
        assert_is_the_ascent(parse(SEVERAL[form], "mine", choice).sounding, warmer=3)
    for choice, message in {3: "no launch 3", 0: "no launch 0", "2011-04-27": "2 launches that match"}.items():
        with pytest.raises(pm.InputError, match=message):
            parse(SEVERAL[form], "mine", choice)


def test_a_launch_is_chosen_by_a_setting_and_in_a_case_file(tmp_path):
    (tmp_path / "air").write_text(SEVERAL["IGRA"])
    (tmp_path / "a.toml").write_text(
        'cells = [4, 4]\ndt = 1\nend = 1\n[mesh]\nsize = [1e4, 2e4]\n[atmosphere]\nkind = "sounding"\nfile = "air"\n'
        'launch = "2011-04-27 12"\nextend = true'
    )
    named = resolve("sounding", assignments=[f"file={tmp_path / 'air'}", "launch=2"])
    assert named.settings["launch"] == 2
    assert named.mesh.levels[-1] == pytest.approx(truth(150, 3)[0] - GROUND, abs=3), "the lid is at the file's top"
    for experiment in (named, resolve(tmp_path / "a.toml")):
        assert experiment.atmosphere.theta(np.zeros(1)) == pytest.approx(302.15 / 0.962 ** (2 / 7))


def test_a_stations_whole_record_is_read_from_its_archive(tmp_path):
    padding = igra(hour=0) + igra().splitlines(keepends=True)[-1] * (LARGEST_FILE // 50)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.txt", padding + igra(3))
    (tmp_path / "a.gz").write_bytes(gzip.compress(SEVERAL["IGRA"].encode()))
    for name in ("a.zip", "a.gz"):
        assert_is_the_ascent(pm.read_sounding(tmp_path / name, launch=2), warmer=3)
    (tmp_path / "cut.gz").write_bytes(gzip.compress(padding.encode())[:-99])
    with pytest.raises(pm.InputError, match="download incomplete"):
        pm.read_sounding(tmp_path / "cut.gz", launch=1)


def test_an_input_sounding_may_keep_its_origin_as_a_comment(tmp_path):
    (tmp_path / "air").write_text(igra().splitlines()[0] + "\n# z T qv u v\n1000 300 10\n900 301 8 1 2\n")
    assert pm.read_sounding(tmp_path / "air").theta_d.tolist() == [300, 301]
    with pytest.raises(pm.InputError, match="no launches"):
        pm.read_sounding(tmp_path / "air", launch=2)


def test_heights_alone_stand_on_the_standard_atmosphere():
    reading = parse(columns("z,T,Td,u_ms,v_ms", Z, T, DEW, U, V), "mine")
    air = Environment.of(reading.sounding)
    assert air.p[0] == pytest.approx(96381, abs=3) and "standard atmosphere" in " ".join(reading.notes)
    np.testing.assert_allclose(np.interp(Z - GROUND, air.z, air.T), T + 273.15, atol=0.005)


def test_air_is_never_supersaturated_and_dries_above_the_last_dew_point():
    dew, warm = np.where(P > 450, T + 0.3, np.nan), np.where(P < 250, T + 35, T)
    reading = parse(columns("p,T,Td,u_ms,v_ms", P, warm, dew, U, V), "mine")
    air = Environment.of(reading.sounding)
    humidity = th.relative_humidity(air.T, air.p, air.r_v)
    assert humidity.max() < 1.001 and humidity[air.p > 300e2].min() > 0.999
    assert np.all(np.diff(air.r_v) <= 0) and humidity[air.p < 200e2].min() < 0.3
    assert "supersaturated levels are held to saturation: 5" in reading.notes


def test_a_low_sounding_is_extended_only_on_request(tmp_path):
    (tmp_path / "air").write_text(spc())
    with pytest.raises(pm.InputError, match="line 16: the sounding ends at") as refusal:
        pm.read_sounding(tmp_path / "air", lid=20e3)
    low = pm.read_sounding(tmp_path / "air", lid=float(re.search(r"height=(\S+)", str(refusal.value))[1]))
    tall = pm.read_sounding(tmp_path / "air", lid=20e3, extend=True)
    assert tall.theta_d[: len(low.z)].tolist() == low.theta_d.tolist()
    air = Environment.of(tall)
    np.testing.assert_allclose(air.T[air.z > low.z[-1]], T[-1] + 273.15, atol=0.05)
    assert set(air.u[air.z > low.z[-1]]) == {low.u[-1]}


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.long
def test_the_first_state_has_the_files_values_at_its_pressures(degree, tmp_path):
    (tmp_path / "air").write_text(table(rows=levels() * [1, 1.02, 1, 1, 1, 1]))  # whatever its heights say
    settings = [f"file={tmp_path / 'air'}", "height=12.5e3"]
    pm.run(resolve("sounding", degree, (2, 2, 250), end=0, assignments=settings), tmp_path / "out")
    with xr.open_dataset(tmp_path / "out/fields.nc") as fields:
        column = fields.isel(time=0, x=0, y=0).load()
    for name, wanted in {"T": T + 273.15, "u": U, "v": V}.items():
        found = np.interp(-np.log(100 * np.array(PRESSURES)), -np.log(column.p), column[name])
        np.testing.assert_allclose(found[1:-1], wanted[1:-1], atol=0.02)


@st.composite
def damaged(draw):
    text = draw(st.sampled_from([*FORMS.values(), *SEVERAL.values()]))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        patch = draw(st.text(max_size=2) | st.text('0123456789.,;-+e \t\n"#%', max_size=5))
        text = text[:start] + patch + text[start + draw(st.integers(0, 9) | st.integers(0, 400)) :]
    return text


@pytest.mark.filterwarnings("error")
@settings(max_examples=300, deadline=None)
@given(damaged())
def test_a_damaged_file_gives_physical_air_or_one_line(text):
    try:
        sounding = parse(text, "mine", 1).sounding
    except pm.InputError as error:
        assert str(error).startswith("mine") and "\n" not in str(error)
    else:
        assert np.isfinite([sounding.z, sounding.theta_d, sounding.r_v, sounding.u, sounding.v]).all()
        assert sounding.z[0] == 0 and np.all(np.diff(sounding.z) > 0)
        assert sounding.theta_d.min() >= 140 and sounding.r_v.min() >= 0
