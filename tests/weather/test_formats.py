"""One weather, in each form in which the centres deliver it, reads as the same weather."""

import gc
import os
import pickle
import sys
import tempfile
import zipfile
from datetime import datetime
from itertools import product

import analysis_files as files
import numpy as np
import pytest
import xarray
from analysis_files import G, standard_height, standard_temperature

import pymoist as pm
from pymoist.thermodynamics import saturation_pressure, saturation_pressure_over_ice, vapour_mixing_ratio

LEVELS = (1000, 850, 700, 500, 300, 200, 100, 50)
LON, LAT = np.arange(0.0, 360, 30), np.linspace(90, -90, 7)
X, Y = np.array([0.0, 330, -60, 180, 90]), np.array([60.0, -30, 0, 30, -60])  # points of that grid
P = 100.0 * np.array(LEVELS)[:, None]


def pattern(lon, lat):
    return np.cos(np.radians(lat)) * np.sin(np.radians(lon + 20)) + np.sin(np.radians(lat)) / 2


AIR = {
    "z": lambda lon, lat, p, hours: G * (standard_height(p) + 50 * pattern(lon, lat) + hours),
    "t": lambda lon, lat, p, hours: standard_temperature(p) + 5 * pattern(lon, lat) + hours / 6,
    "u": lambda lon, lat, p, hours: 10 * pattern(lon, lat) + p / 1e4 + hours,
    "v": lambda lon, lat, p, hours: 7 * pattern(lon + 90, lat) - p / 1e4,
    "q": lambda lon, lat, p, hours: 4e-3 * (p / 1e5) ** 3 * (2 + pattern(lon, lat)),
}
GROUND = {
    "orog": lambda lon, lat, hours: 500 * (2 + pattern(lon, lat)),
    "skt": lambda lon, lat, hours: 280 + 10 * pattern(lon, lat) + hours,
}


def weather(air=(), **settings):
    return files.dataset(AIR | dict(air), **{"times": (0, 6), "lon": LON, "lat": LAT, "levels": LEVELS} | settings)


def surface(**settings):
    """ERA5's single levels, where z is the ground's."""
    data = weather(dict.fromkeys(AIR), ground=GROUND, **settings).drop_vars("pressure_level")
    return data.assign(z=(G * data.orog).assign_attrs(units="m**2 s**-2")).drop_vars("orog")


def check(source, ground=True):
    source = pm.read_analysis(source)
    assert source.dates == [datetime(2020, 3, 1), datetime(2020, 3, 1, 6)]
    assert source._global and source._geographic and source._hydrostatic and source._centre is None
    places, expected = source._at(X, Y, 0.0), {name: field(X, Y, P, 6) for name, field in AIR.items()}
    np.testing.assert_array_equal(places.air("p", 1), P + 0 * X)
    np.testing.assert_allclose(places.air("altitude", 1), expected["z"] / G, atol=0.2)  # shorts have steps of 0.3 m
    for name in "Tuv":
        np.testing.assert_allclose(places.air(name, 1), expected[name.lower()], atol=1e-3)
    np.testing.assert_allclose(places.air("r_v", 1), expected["q"] / (1 - expected["q"]), atol=2e-7)
    if ground:
        np.testing.assert_allclose(source.terrain(X, Y), GROUND["orog"](X, Y, 0), atol=0.02)
        np.testing.assert_allclose(places.ground("skin_temperature", 1), GROUND["skt"](X, Y, 6), atol=1e-3)
    return source


def labelled(data, **units):
    return data.assign({name: data[name].assign_attrs(units=each) for name, each in units.items()})


@pytest.mark.parametrize("write", [files.old_cds, files.new_cds])
def test_era5_in_netcdf(tmp_path, write):
    paths = write(weather(), tmp_path / "levels.nc"), write(surface(), tmp_path / "surface.nc")
    check(pickle.loads(pickle.dumps(check(paths))))
    for decode in (True, False):
        with xarray.open_dataset(paths[0], decode_cf=decode) as data:
            check(data, ground=False)


def test_the_zip_of_the_cds_is_unpacked_elsewhere_and_cleared_away(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(scratch := tmp_path / "scratch"))
    scratch.mkdir()
    with zipfile.ZipFile(tmp_path / "download.nc", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(files.new_cds(weather(), tmp_path / "a"), "data_stream-oper_stepType-instant.nc")
        archive.write(files.old_cds(surface(), tmp_path / "a"), "data_0.nc")
    source = check(tmp_path / "download.nc")
    assert sorted(os.listdir(tmp_path)) == ["a", "download.nc", "scratch"] and os.listdir(scratch)
    del source
    gc.collect()
    assert not os.listdir(scratch)


def test_era5_with_its_preliminary_release(tmp_path):
    data = weather()
    parts = [data.where(data.valid_time == time) for time in data.valid_time.values]
    both = xarray.concat(parts, "expver").assign_coords(expver=[1, 5]).transpose("valid_time", ...)
    check(files.old_cds(both, tmp_path / "a.nc"), ground=False)


def test_long_names_with_any_order_of_axes_and_no_units():
    names = {"z": "geopotential", "t": "temperature", "u": "u_component_of_wind", "v": "v_component_of_wind"}
    data = weather(lon=LON - 180, lat=LAT[::-1], levels=LEVELS[::-1], times=(6, 0))
    for variable in data.variables.values():
        variable.attrs = {}
    data = data.rename(**names, q="specific_humidity")
    data = data.rename(pressure_level="level", valid_time="time")
    check(data.transpose("longitude", "level", "time", "latitude"), ground=False)


def test_cf_standard_names_in_other_units():
    data = weather(lon=np.arange(0.0, 361, 30))
    data = labelled(data.assign(z=data.z / G / 10, t=data.t - 273.15, q=1e3 * data.q), z="dam", t="degC", q="g/kg")
    standard = "geopotential_height", "air_temperature", "eastward_wind", "northward_wind", "specific_humidity"
    for name, each in zip(AIR, standard, strict=True):
        data[name].attrs["standard_name"] = each
    data["pressure_level"] = "pressure_level", P.ravel(), {"units": "Pa"}
    check(data.rename({name: f"var{k}" for k, name in enumerate(data.variables)}), ground=False)


def test_the_soil_does_not_take_the_place_of_the_skin():
    soil = (surface().skt + 5).assign_attrs(standard_name="surface_temperature", units="K")
    check([weather(), soil.to_dataset(name="stl1"), surface()])


def test_a_forecast_as_cfgrib_opens_it():
    data = weather().rename(valid_time="step", pressure_level="isobaricInhPa")
    start = np.datetime64("2020-02-28", "ns")
    data = data.assign_coords(step=data.step.values - start, valid_time=("step", data.step.values), time=start)
    check(data, ground=False)
    check(data.drop_vars("valid_time").expand_dims("time"), ground=False)


def test_ncep_reanalysis_with_a_variable_in_each_file_and_julian_hours(tmp_path):
    data = weather().rename(valid_time="time", pressure_level="level", latitude="lat", longitude="lon")
    hours = 24.0 * (datetime(2020, 3, 1) - datetime(1, 1, 1)).days + 48 + np.array([0, 6])
    data = labelled(data.assign(z=data.z / G), z="m", t="degK", u="m/s")
    data["time"] = "time", hours, {"units": "hours since 1-1-1 00:00:0.0"}
    for ours, theirs in zip(AIR, ("hgt", "air", "uwnd", "vwnd", "shum"), strict=True):
        data[ours].rename(theirs).to_netcdf(tmp_path / f"{theirs}.2020.nc", engine="scipy")
    surface()[["skt"]].to_netcdf(tmp_path / "skt.sfc.gauss.nc", engine="scipy")
    ground = weather(ground=GROUND, lon=np.arange(0, 360, 15), times=[-1e5]).orog  # on a grid of its own
    ground.rename("hgt").to_netcdf(tmp_path / "hgt.sfc.nc", engine="scipy")
    (tmp_path / "README").write_text("downloaded in March")
    check(tmp_path)


def test_a_subset_from_thredds(tmp_path):
    data = weather(ground=GROUND).rename(valid_time="time1", pressure_level="isobaric3")
    data["isobaric3"] = "isobaric3", P.ravel(), {"units": "Pa"}
    data["time1"] = "time1", [5.0, 11.0], {"units": "Hour since 2020-02-29T20:00:00+01:00"}
    names = "Geopotential_height", "Temperature", "u-component_of_wind", "v-component_of_wind", "Specific_humidity"
    data = labelled(data.assign(z=data.z / G), z="gpm").rename(orog="Geopotential_height_surface")
    data = data.rename({ours: f"{theirs}_isobaric" for ours, theirs in zip(AIR, names, strict=True)})
    heights = xarray.DataArray([0.0, 9.0], {"height_above_ground1": [2.0, 80.0]})
    data["Temperature_height_above_ground"] = (data.skt + heights).assign_attrs(units="K")
    data.drop_vars("skt").to_netcdf(tmp_path / "gfs.nc", engine="h5netcdf")
    check(tmp_path / "gfs.nc")


def test_merra_is_continued_under_the_ground(tmp_path):
    """In the standard atmosphere the extrapolation is exact."""
    data = files.dataset({"u": AIR["u"], "q": AIR["q"]}, lon=LON, lat=LAT, levels=LEVELS)
    data = labelled(data.assign(z=data.z / G), z="m").where((data.pressure_level < 800) | (data.latitude < 45))
    data = data.rename(z="H", t="T", u="U", v="V", q="QV", pressure_level="lev", valid_time="time")
    data["PHIS"] = ("time", "latitude", "longitude"), np.full((1, 7, 12), 100 * G), {"units": "m+2 s-2"}
    data.to_netcdf(tmp_path / "merra.nc4", engine="h5netcdf", encoding=dict.fromkeys(data, {"_FillValue": 1e15}))
    places = pm.read_analysis(tmp_path / "merra.nc4")._at([0.0, 10.0], [60.0, 50.0], 0.0)
    np.testing.assert_allclose(places.air("T", 0), standard_temperature(P) + [0, 0], rtol=1e-12)
    np.testing.assert_allclose(places.air("altitude", 0), standard_height(P) + [0, 0], rtol=1e-10)
    np.testing.assert_allclose(places.air("u", 0)[:3, 0], AIR["u"](0, 60, 7e4, 0))
    np.testing.assert_allclose(places.ground("surface_altitude", 0), 100)


@pytest.mark.parametrize("edition", [1, 2])
def test_ecmwf_in_grib(tmp_path, edition):
    files.grib(weather(lon=LON - 180), tmp_path / "levels.grib", edition=edition)
    files.grib(surface(lat=LAT[::-1]), tmp_path / "surface.grib", edition=edition)
    check(str(tmp_path / "*.grib"))
    assert len(os.listdir(tmp_path)) == 2


def gfs(**settings):
    data = weather(ground=GROUND, **settings)
    return data.assign(z=data.z / G).rename(z="gh")


def test_gfs_with_paired_winds_means_and_an_index_beside_it(tmp_path):
    for record, lead in enumerate((120, 126)):
        data = gfs().isel(valid_time=[record])
        means = files.grib_messages(data[["skt"]] + 9, centre="kwbc", lead=lead, keys={"stepType": "avg"})
        path = files.grib(data, tmp_path / f"gfs.f{lead}", paired=True, centre="kwbc", lead=lead)
        path.write_bytes(b"HTPA85 KWBC\r\n" + next(means)[1] + bytes(5000) + path.read_bytes())
        (tmp_path / f"gfs.f{lead}.idx").write_text("1:0:d=2020022500:HGT:50 mb")
    check(tmp_path / "gfs.f*")


def test_the_shorter_forecast_of_a_date_is_taken(tmp_path):
    files.grib(gfs(air={"u": 3.0}, times=[6]), tmp_path / "a", centre="kwbc", lead=12)
    files.grib(gfs(), tmp_path / "b", centre="kwbc")
    assert "some dates twice" in check(tmp_path)._notices[0]


def test_levels_of_less_than_a_hectopascal_and_levels_without_wind(tmp_path):
    data = gfs(levels=(*LEVELS, 15, 1, 0.4), times=[0])
    files.grib(data.drop_sel(pressure_level=15), tmp_path / "a", centre="kwbc")
    files.grib(data[["gh", "t"]].sel(pressure_level=[15]), tmp_path / "b", centre="kwbc")
    with pytest.raises(pm.InputError, match="no level between 50 and 1 hPa"):
        pm.read_analysis(tmp_path)
    files.grib(gfs(levels=[20], times=[0]), tmp_path / "c", centre="kwbc")
    source = pm.read_analysis(tmp_path)
    assert list(source._at([0], [0], 0).air("p", 0)[-4:, 0]) == [5000, 2000, 100, 40]
    assert "wind (v) at 15 hPa" in source._notices[0]


def test_a_gaussian_grid_in_grib(tmp_path):
    lat, lon = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(8)[0]))[::-1], np.arange(16) * 22.5
    grid = {"gridType": "regular_gg", "N": 4, "Ni": 16, "Nj": 8, "longitudeOfLastGridPointInDegrees": 337.5}
    grid |= {"latitudeOfFirstGridPointInDegrees": lat[0], "latitudeOfLastGridPointInDegrees": lat[-1]}
    source = pm.read_analysis(files.grib(weather(lon=lon, lat=lat, times=[0]), tmp_path / "a", edition=1, grid=grid))
    assert source._global
    np.testing.assert_allclose(source._at(lon[:8], lat, 0).air("T", 0), AIR["t"](lon[:8], lat, P, 0), atol=1e-4)


def test_a_message_of_edition_1_beyond_the_limit_of_its_length(tmp_path):
    data = files.dataset(dict.fromkeys(AIR), lon=np.arange(3600) / 10, lat=90 - np.arange(1801) / 10, levels=[])
    heights = G * 4.0 * np.arange(1801)[None, :, None] + np.zeros(3600)
    data = data.drop_vars("pressure_level").assign(z=(("valid_time", "latitude", "longitude"), heights))
    path = files.grib(data, tmp_path / "ground", edition=1)
    assert path.stat().st_size > 2**24
    assert pm.read_analysis([weather(), path]).terrain(10.0, 50.0) == pytest.approx(1600, abs=0.01)


MAPS = {
    "lambert": (
        {"gridType": "lambert", "LoVInDegrees": 265, "Latin1InDegrees": 30, "Latin2InDegrees": 50, "LaDInDegrees": 30},
        (230.0, 20.0),
        {"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": [30.0, 50.0]}
        | {"longitude_of_central_meridian": 265.0, "latitude_of_projection_origin": 40.0},
    ),
    "polar": (
        {"gridType": "polar_stereographic", "orientationOfTheGridInDegrees": 255, "LaDInDegrees": 60},
        (210.0, 55.0),
        {"grid_mapping_name": "polar_stereographic", "standard_parallel": 60.0}
        | {"straight_vertical_longitude_from_pole": 255.0, "latitude_of_projection_origin": 90.0},
    ),
    "southern": (
        {"gridType": "lambert", "LoVInDegrees": 10, "Latin1InDegrees": -35, "Latin2InDegrees": -35}
        | {"LaDInDegrees": -35, "projectionCentreFlag": 128},
        (340.0, -50.0),
        {"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": -35.0}
        | {"longitude_of_central_meridian": 10.0, "latitude_of_projection_origin": -35.0},
    ),
}


@pytest.mark.parametrize(
    ("kind", "form"), [*product(MAPS, ["grib", "cf"]), ("lambert", "grib with eastward winds"), ("lambert", "cfgrib")]
)
def test_winds_are_turned_from_a_map(tmp_path, kind, form):
    """PROJ places the points, and the direction of the grid's axes comes from their neighbours."""
    pyproj = pytest.importorskip("pyproj")
    keys, corner, mapping = MAPS[kind]
    mapping = mapping | {"earth_radius": 6371229.0, "false_easting": 0.0, "false_northing": 0.0}
    projection = pyproj.Proj(pyproj.CRS.from_cf(mapping))
    x, y = (start + 5e5 * np.arange(count) for start, count in zip(projection(*corner), (12, 10), strict=True))
    lon, lat = projection(*np.meshgrid(x, y), inverse=True)
    along = np.subtract(projection(lon + 1e-6, lat), projection(lon - 1e-6, lat))
    east = (along[0] + 1j * along[1]) / np.hypot(*along) if form != "grib with eastward winds" else 1.0
    wind = (10 + 5j) * east + 0 * lon
    air = {"u": wind.real, "v": wind.imag, "t": lambda _, __, p, hours: AIR["t"](lon, lat, p, 0)}
    data = files.dataset(air, lon=x, lat=y, levels=LEVELS[:3])
    if form.startswith("grib"):
        grid = keys | {"shapeOfTheEarth": 6, "Nx": 12, "Ny": 10, "DxInMetres": 5e5, "DyInMetres": 5e5}
        grid |= {"longitudeOfFirstGridPointInDegrees": corner[0], "latitudeOfFirstGridPointInDegrees": corner[1]}
        grid |= {"jScansPositively": 1, "resolutionAndComponentFlags": 8 * (form == "grib")}
        data = files.grib(data, tmp_path / "a", centre="kwbc", grid=grid)
    else:
        data = data.rename(longitude="x", latitude="y").drop_vars(["x", "y"])
    if form == "cf":
        data = data.assign_coords(x=("x", x / 1e3, {"units": "km"}), y=("y", y / 1e3, {"units": "km"}))
        data["map"], data.u.attrs["standard_name"] = ((), 0, mapping), "x_wind"
    elif form == "cfgrib":
        data = data.assign_coords(longitude=(("y", "x"), lon), latitude=(("y", "x"), lat))
        for variable in data.values():
            variable.attrs |= {f"GRIB_{key}": value for key, value in (keys | {"uvRelativeToGrid": 1}).items()}
    source = pm.read_analysis(data)
    places = source._at(lon.ravel(), lat.ravel(), 0.0)
    np.testing.assert_allclose(places.air("T", 0), AIR["t"](lon.ravel(), lat.ravel(), P[:3], 0), atol=1e-4)
    np.testing.assert_allclose(places.air("u", 0) + 1j * places.air("v", 0), 10 + 5j, atol=1e-4)
    np.testing.assert_allclose(source._centre, projection(x.mean(), y.mean(), inverse=True), atol=1e-5)
    with pytest.raises(pm.InputError, match=r"outside the data: .* covers a part of .*, without \(100, 0\)"):
        source._at([100.0], [0.0], 0.0)


@pytest.mark.parametrize(
    ("centre", "units", "liquid"),
    [
        ("ecmf", "%", lambda T: np.clip((T - 250.15) / 23, 0, 1) ** 2),
        ("kwbc", "", lambda T: np.clip((T - 253.15) / 20, 0, 1)),
        ("", "1", lambda T: 1.0),
    ],
)
def test_relative_humidity_refers_to_each_centres_saturation(centre, units, liquid):
    data = labelled(weather({"q": None, "r": 0.6 if units == "1" else 60.0}), r=units).assign_attrs(GRIB_centre=centre)
    T = AIR["t"](X, Y, P, 0)
    e = 0.6 * (liquid(T) * saturation_pressure(T) + (1 - liquid(T)) * saturation_pressure_over_ice(T))
    vapour = pm.read_analysis(data)._at(X, Y, 0).air("r_v", 0)
    np.testing.assert_allclose(vapour[:-1], vapour_mixing_ratio(e, P)[:-1], rtol=1e-12)
    assert vapour[-1].max() <= 6e-6  # in the stratosphere


@pytest.mark.parametrize("merged", [False, True])
def test_humidity_that_stops_at_300_hpa_falls_to_the_stratospheres(merged):
    data = weather({"q": 1e-5})
    parts = [data.drop_vars("q"), data[["q"]].sel(pressure_level=slice(None, 300))]
    source = pm.read_analysis(xarray.merge(parts, join="outer") if merged else parts)
    vapour = source._at(X, Y, 0).air("r_v", 0)
    np.testing.assert_allclose(
        vapour[4:], 1e-5 * 0.3 ** (np.log(3e4 / P[4:]) / np.log(3)).clip(0, 1) + 0 * X, rtol=1e-4
    )
    assert merged or "stops at 300 hPa" in source._notices[0]


def test_cloud_is_never_negative_and_is_zero_where_it_is_not_given():
    cloud = weather({"clwc": lambda lon, lat, p, hours: 1e-4 * pattern(lon, lat)})[["clwc"]]
    source = pm.read_analysis([weather(), cloud.sel(pressure_level=[850, 700])])
    expected = np.maximum(1e-4 * pattern(X, Y), 0) * np.isin(P, [85000, 70000])
    np.testing.assert_allclose(source._at(X, Y, 0).air("r_c", 0), expected, atol=1e-18)
    assert pm.read_analysis(source, dry=True)._air == {"altitude", "p", "T", "u", "v"}


def test_the_identity_goes_by_the_first_record_alone(tmp_path):
    first = pm.read_analysis(files.new_cds(weather(times=[0]), tmp_path / "a.nc"))._identity
    assert pm.read_analysis(files.new_cds(weather(times=[0, 6, 12]), tmp_path / "b.nc"))._identity == first
    for other in (weather({"u": 1.0}), weather(start="2021-03-01"), weather(lat=LAT[1:])):
        assert pm.read_analysis(files.new_cds(other, tmp_path / "c.nc"))._identity != first


def test_grib_without_eccodes_names_the_command(tmp_path, monkeypatch):
    path = files.grib(weather(times=[0]), tmp_path / "a")
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with pytest.raises(pm.InputError, match="needs ecCodes; install it with: .* pip install 'eccodes'"):
        pm.read_analysis(path)
