"""Weather maps, of a globe whose every value is known and of a small region."""

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.quiver import Barbs
from PIL import Image
from weather_runs import HIGH, LAT, LON, LOW, RADIUS, SCALE, SPEED, run_region, write_globe

from pymoist.analysis.levels import at_pressures
from pymoist.cli.main import main
from pymoist.plotting import View, labels
from pymoist.plotting.climate import _starts_from_a_vortex
from pymoist.plotting.figures import overview_views
from pymoist.plotting.weather.draw import KNOT, draw_chart
from pymoist.plotting.weather.fields import Weather

MIDDLE = ("pressure", 5e4)


def drawn(folder, view):
    with Weather(folder) as fields:
        chart = fields.section(view)
    draw_chart(axes := Figure().add_subplot(), chart)
    return chart, axes


def barbs(axes):
    """Their places, and their winds in m/s, as complex numbers."""
    (found,) = (each for each in axes.collections if isinstance(each, Barbs))
    return found.x + 1j * found.y, KNOT * (found.u + 1j * found.v), found.flip


@pytest.mark.parametrize("pressure", [5e4, 85e3, 99e3])
def test_a_pressure_level_has_its_true_height_and_ends_at_the_ground(tmp_path, pressure):
    at_sea, ground = write_globe(tmp_path)
    height = SCALE * np.log(at_sea / pressure)
    height[height < ground] = np.nan
    with Weather(tmp_path) as fields:
        chart = fields.section(View("T", plane=("pressure", pressure)))
    assert np.isnan(height).any() == (pressure > 5e4)
    np.testing.assert_allclose(chart.lines.values, height / 10, atol=1e-6)
    clear = ~(height < ground + 250)  # below the lowest points, their values hold
    np.testing.assert_allclose(chart.values[clear], (290 - height / 200 - 273.15)[clear], atol=1e-6)


def test_made_variables(tmp_path):
    write_globe(tmp_path)
    with h5py.File(tmp_path / "fields.nc", "r+") as file:
        file["r_c"], file["r_i"] = (np.where(file["T"][...] < below, 1e-3, 0) for below in (260, 240))
    lon, lat = np.meshgrid(np.radians(LON), np.radians(LAT))
    axial = np.cos(lat) * np.cos(lon)
    with Weather(tmp_path) as fields:
        speed, spin = (fields.section(View(name, plane=MIDDLE)).values for name in ("wind_speed", "vorticity"))
        np.testing.assert_allclose(fields.section(View("cloud")).values, 2)
        rain = [fields.section(View("recent_rain"), record) for record in range(3)]
    np.testing.assert_allclose(speed, SPEED * np.sqrt(1 - axial**2))
    np.testing.assert_allclose(spin, 2e5 * SPEED / RADIUS * axial, atol=0.015)
    assert [each.values.max() for each in rain] == pytest.approx([0, 1, 3]) and rain[2].long_name.endswith("last 6 h")


@pytest.mark.parametrize("polar", [None, "north", "south"])
def test_barbs_point_the_way_that_the_air_moves_over_the_map(tmp_path, polar):
    write_globe(tmp_path)
    _, axes = drawn(tmp_path, View("T", plane=MIDDLE, polar=polar))
    places, winds, flipped = barbs(axes)
    if polar:  # Greenwich is down the page from the north pole, and up it from the south pole
        pole, scaled = (1 if polar == "north" else -1), places * 1e3 / (2 * RADIUS)
        at = np.array([-2 * pole * scaled.imag, 2 * scaled.real, pole * (1 - abs(scaled) ** 2)]) / (
            1 + abs(scaled) ** 2
        )
    else:
        lon, lat = np.radians(places.real), np.radians(places.imag)
        at = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    def on_page(x, y, z):
        return (y - 1j * pole * x) / (1 + pole * z) if polar else np.angle(x + 1j * y) + 1j * np.arcsin(z)

    velocity = np.array([0 * at[0], -at[2], at[1]])
    moved = on_page(*(at + 1e-7 * velocity)) - on_page(*at)
    away = (abs(moved) < 1) & (abs(at[0]) < 0.99)
    expected = SPEED * np.linalg.norm(velocity, axis=0) * np.exp(1j * np.angle(moved))
    assert away.sum() > 100 and abs(winds - expected)[away].max() < 0.1
    np.testing.assert_array_equal(flipped, at[2] < 0)


def test_highs_and_lows_on_a_map_centred_on_greenwich(tmp_path):
    write_globe(tmp_path)
    chart, axes = drawn(tmp_path, View("recent_rain"))
    marks = sorted((text.get_text(), *text.get_position()) for text in axes.texts if text.get_text() in ("H", "L"))
    assert marks == [("H", HIGH[0] - 360, HIGH[1]), ("L", LOW[0] - 360, LOW[1])] and axes.get_xlim() == (-180, 180)
    assert {"980", "1030"} <= {text.get_text() for text in axes.texts} and chart.lines.interval == 4


def test_an_area_may_cross_the_date_line_and_has_its_own_extremes(tmp_path):
    write_globe(tmp_path)
    chart, axes = drawn(tmp_path, View("sea_level_pressure", area=(170, -120, -60, 0)))
    assert axes.get_xlim() == (170, 240) and (chart.shown.min(), chart.shown.max()) == pytest.approx((1010, 1030))


def test_the_coast_is_the_land_masks_or_else_the_terrains(tmp_path):
    _, ground = write_globe(tmp_path)
    with Weather(tmp_path) as fields:
        land = fields.section(View("T")).land > 0.5
    assert land[ground > 400].all() and not land[ground < 40].any()
    with h5py.File(tmp_path / "fields.nc", "r+") as file:
        file["land"] = [1.0 * ~land] * 3
    with Weather(tmp_path) as fields:
        np.testing.assert_array_equal(fields.section(View("T")).land, ~land)


@pytest.mark.parametrize(
    "changes, names",
    [
        ({}, "recent_rain vorticity T wind_speed"),
        ({"without": ["surface_rain", "u"]}, "sea_level_pressure T T T"),
        ({"without": ["p"]}, "recent_rain T"),
        ({"date": None}, "surface_pressure T surface_rain u"),
    ],
)
def test_the_overview_goes_by_what_the_file_holds(tmp_path, changes, names):
    write_globe(tmp_path, **changes)
    with Weather(tmp_path) as fields:
        assert [view.name for view in overview_views(fields)] == names.split()


def test_a_cyclone_is_known_by_its_lone_low(tmp_path):
    at_sea, _ = write_globe(tmp_path)
    for pressure, expected in ((at_sea, False), (np.minimum(at_sea, 101000), True), (0 * at_sea + 1e5, False)):
        with h5py.File(tmp_path / "fields.nc", "r+") as file:
            file.pop("surface_altitude", None)
            file["surface_pressure"][0] = pressure
        with Weather(tmp_path) as fields:
            assert _starts_from_a_vortex(fields) == expected


def test_dates(tmp_path):
    write_globe(tmp_path)
    with Weather(tmp_path) as fields:
        for text in ("6h", "2011-01-15T18", "2011-01-15 18:00 UTC", "2011-01-15t18:00z", "2011-01-15T20:00+02:00"):
            assert fields.seconds(text, "--time") == 21600
        heading = labels.heading(fields.section(View("T")), 43200)
    assert heading == "made, 2011-01-16 00:00 UTC (+12 h from 2011-01-15 12:00)"


@pytest.mark.parametrize(
    "options, name",
    [
        (
            "--pressure 850hPa --polar north --area -60 40 30 80 --wind arrows",
            "overview_pressure85000_north_m60_40_30_80.png",
        ),
        ("--field recent_rain --area -40 0 40 60 --animate", "recent_rain_m40_0_40_60.gif"),
    ],
)
def test_the_command_draws(tmp_path, options, name):
    write_globe(tmp_path)
    assert main(["plot", str(tmp_path), *options.split()]) == 0
    with Image.open(tmp_path / name) as image:
        assert len(image.convert("RGB").getcolors(2**24)) > 20 and getattr(image, "n_frames", 1) == 1 + 2 * (
            "gif" in name
        )


@pytest.mark.parametrize(
    "options, without, message",
    [
        ("--pressure 500hPa", ["p"], "a pressure level needs p, which"),
        ("--field T --wind barbs", ["v"], "a map of the wind needs v, which"),
        ("--field recent_rain", ["surface_rain"], "recent_rain needs surface_rain, which"),
        ("--pressure 500", [], "above all output points; for hectopascals, write 500hPa"),
        ("--pressure 1100hPa", [], "under the ground everywhere"),
        ("--field altitude", [], "needs --pressure"),
        ("--field vorticity --lat 10", [], "plan views only"),
        ("--field T --lat 10 --polar north", [], "--polar is for maps"),
        ("--area 0 40 70 30", [], "WEST EAST SOUTH NORTH"),
        ("--area 1 2 3 4", [], "too small"),
        ("--time 2011-01-17", [], "runs from 2011-01-15 12:00 to 2011-01-16 00:00 UTC"),
        ("--time 2011-13-01", [], "must be a date such as"),
    ],
)
def test_refusal(tmp_path, capsys, options, without, message):
    write_globe(tmp_path, without)
    assert main(["plot", str(tmp_path), *options.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_region(tmp_path, capsys):
    result = run_region(tmp_path)
    told = capsys.readouterr().out
    assert "2011-01-15 23:59 to 2011-01-16 00:00:20 UTC" in told and "100%  2011-01-16 00:00:20 UTC  Courant" in told
    with result.to_xarray() as whole:
        last = whole.isel(time=-1).load()
    with h5py.File(tmp_path / "fields.nc", "r+") as file:
        file.attrs["relaxation_width"] = 30e3

    chart, axes = drawn(tmp_path, View("u", plane=("pressure", 96e3)))
    expected = at_pressures(last, 96e3)
    np.testing.assert_allclose(chart.values, expected.u)
    np.testing.assert_allclose(10 * chart.lines.values, expected.altitude)
    assert np.isnan(chart.values).any() and axes.patches[0].get_bbox().extents == pytest.approx([30, 30, 170, 130])
    ticks = dict(zip((text.get_text() for text in axes.get_xticklabels()), axes.get_xticks(), strict=True))
    for words, lon in (("179.5°E", -180.5), ("179°W", -179)):
        assert 1e3 * ticks[words] == pytest.approx(np.interp(lon, last.lon[0], last.x), abs=20)
    with Weather(tmp_path, "levels.nc") as levels:
        np.testing.assert_allclose(levels.section(View("u", at=(("pressure", 96e3),))).lines.values, chart.lines.values)
    with Weather(tmp_path) as fields:
        views = overview_views(fields)
    assert [view.name for view in views] == ["surface_altitude", "w", "T", "w"] and views[3].plane == ("y", 70e3)
    assert main(["plot", str(tmp_path), "--area", "0", "10", "40", "50"]) == 2
    assert "outside the domain, whose centre is at 179.5°W, 60°N" in capsys.readouterr().err
