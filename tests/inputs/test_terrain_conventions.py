"""Terrain files follow the conventions of maps and of netCDF: longitude is cyclic, and missing values are missing."""

import numpy as np
import pytest
import xarray

import pymoist as pm

LAT, STEP = np.arange(46, 40, -0.25), 0.25
CROP, GLOBE = np.arange(-4, 4, STEP), np.arange(0, 360, STEP)
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}


def signed(lon):
    return (lon + 180) % 360 - 180


def plane(lon, lat, meridian=0):
    """Linear about a meridian, so that averaging changes nothing away from a domain's sides."""
    return 1000 + 100 * signed(lon - meridian).clip(-9, 9) + 30 * (lat - 43)


def as_netcdf(path, lon, lat, heights):
    axes = {"lon": ("lon", lon, EAST), "lat": ("lat", lat, NORTH)}
    xarray.Dataset({"orog": (("lat", "lon"), heights, {"units": "m"})}, axes).to_netcdf(path, engine="scipy")
    return {}


def as_columns(path, lon, lat, heights):
    table = np.column_stack([each.ravel() for each in (*np.meshgrid(lon, lat)[::-1], heights)])
    np.savetxt(path, table, "%.9g", ",", header="latitude,longitude,elevation", comments="")
    return {}


def as_matrix(path, lon, lat, heights):
    np.savetxt(path, np.block([[np.nan, lon], [lat[:, None], heights]]), "%.9g", ",")
    return {"coordinate_units": "degrees"}


def as_esri(path, lon, lat, heights):
    header = f"ncols {len(lon)}\nnrows {len(lat)}\nxllcenter {lon[0]}\nyllcenter {lat[-1]}\ncellsize {STEP}"
    np.savetxt(path, heights, "%.9g", header=header, comments="")
    return {"coordinate_units": "degrees"}


@pytest.fixture
def box(tmp_path):
    def box(lon, meridian=0, write=as_netcdf, lat=LAT, **options):
        options |= write(tmp_path / "map", lon, lat, plane(lon, lat[:, None], meridian))
        terrain = pm.read_terrain(tmp_path / "map", **options)
        return pm.Mesh.box(400e3, 400e3, 2e4, (25, 25, 2), "xy", terrain=terrain).ground

    return box


def expected(west, south=41):
    arc = np.linspace(0, 400e3, 26) / (pm.constants.EARTH_RADIUS * np.pi / 180)
    return plane(west + arc / np.cos(np.radians(south + arc[-1] / 2)), south + arc[:, None])


@pytest.mark.parametrize(
    "lon, meridian, write",
    [
        *((CROP % 360, 0, write) for write in (as_netcdf, as_columns, as_matrix)),
        *((signed(CROP + 180), 180, write) for write in (as_netcdf, as_columns)),
        (np.sort(CROP % 360)[::-1], 0, as_netcdf),
        (np.append(CROP % 360, 360), 0, as_columns),
        (np.append(signed(CROP + 180), 180), 180, as_netcdf),
        (CROP + 360, 0, as_esri),
        (GLOBE, 0, as_esri),
        (GLOBE + 0.125, 0, as_netcdf),
        (GLOBE[::-1] - 180, 180, as_netcdf),
        (np.append(GLOBE, 360), 0, as_netcdf),
        (np.append(GLOBE, 0), 0, as_netcdf),
        (np.append(GLOBE, 360) + 20, 20, as_netcdf),
        (GLOBE[(GLOBE < 100) | (GLOBE > 120)], 0, as_netcdf),
    ],
    ids=lambda value: "",
)
def test_a_box_lies_across_any_seam(box, lon, meridian, write):
    for west in (meridian - 3, meridian + 357):
        np.testing.assert_allclose(box(lon, meridian, write, origin=(west, 41)), expected(-3), atol=1e-6)


def test_a_crop_across_a_seam_has_its_corner_in_the_west(box):
    np.testing.assert_allclose(box(signed(CROP + 180), 180)[1:, 1:], expected(-4.125, 40.125)[1:, 1:], atol=1e-6)


@pytest.mark.parametrize(
    "lon, lat, west, message",
    [
        (CROP % 360, LAT, 100, "covers lon = -4 to 3.75 degrees, but the domain needs 100 to"),
        (CROP % 360, LAT, -5, "the domain needs -5 to"),
        (GLOBE[:-4], LAT, -3, "covers lon = 0 to 358.75"),
        (np.delete(GLOBE, range(40, 44)), LAT, 8, "covers lon = 11 to 369.75"),
        (np.delete(CROP, range(12, 20)) % 360, LAT, -3, "no height at lon = -1, "),
        (CROP, np.delete(LAT, [10, 11]), -3, "no height at lon = -3, lat = 43.25"),
    ],
    ids=lambda value: "",
)
def test_a_hole_is_never_bridged(box, lon, lat, west, message):
    with pytest.raises(pm.InputError, match=message):
        box(lon, lat=lat, origin=(west, 41))


def test_the_sphere_takes_any_convention_but_no_hole(tmp_path):
    def ground(lon, lat=np.arange(-90, 91, 5.0)):  # noqa: B008
        heights = 500 + 400 * np.cos(np.radians(lat[:, None])) * np.sin(np.radians(lon - 20))
        as_netcdf(tmp_path / "map", lon, lat, heights)
        return pm.Mesh.sphere(6.4e6, 1e4, (6, 2), terrain=pm.read_terrain(tmp_path / "map")).ground

    lon = np.arange(0, 360, 5.0)
    for other in (signed(lon), lon[::-1], np.append(lon, 0), np.append(lon, 359.999) + 20):
        np.testing.assert_allclose(ground(other), ground(lon), atol=1e-6)
    with pytest.raises(pm.InputError, match="covers lon = 60 to 400 .* needs the whole globe"):
        ground(np.delete(lon, [9, 10, 11]))
    with pytest.raises(pm.InputError, match="no height at lon = 0, lat = -40"):
        ground(lon, np.delete(np.arange(-90, 91, 5.0), [10, 11, 12]))


@pytest.mark.parametrize(
    "names, east, north",
    [
        (("a", "b"), EAST, NORTH),
        (("y", "x"), {"units": "degree_E"}, {"units": "degreesN"}),
        (("a", "b"), {"standard_name": "longitude"}, {"standard_name": "latitude"}),
        (("y", "x"), {"axis": "X", "units": "degrees"}, {"axis": "Y", "units": "degrees"}),
        (("lon", "lat"), {"axis": "X"}, {"axis": "Y"}),
        (("g0_lon_1", "g0_lat_0"), {}, {}),
    ],
)
def test_axes_are_found_by_their_attributes_and_then_by_name(box, names, east, north):
    def write(path, lon, lat, heights):
        axes = {names[0]: (names[0], lon, east), names[1]: (names[1], lat, north)}
        xarray.Dataset({"orog": (names, heights.T, {"units": "m"})}, axes).to_netcdf(path, engine="scipy")
        return {}

    np.testing.assert_allclose(box(CROP, write=write, origin=(-3, 41)), expected(-3), atol=1e-6)


def ridge(path):
    return pm.Mesh.slice(3e3, 2e4, (3, 2), True, terrain=pm.read_terrain(path, fill=7)).ground.tolist()


PACKED = {"scale_factor": np.float32(0.5), "add_offset": np.float32(100)}


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(
    "kind, stored, attributes",
    [
        ("f4", [0, 9000, 200, -1], {"valid_range": np.float32([0, 200])}),
        ("f8", [0, 9000, 200, -1], {"valid_min": 0.0, "valid_max": 8000.0}),
        ("i2", [0, -32767, 200, -5], {"missing_value": np.int16(-5)}),
        ("i4", [0, -2147483647, 200, 201], {"valid_max": np.int32(200)}),
        ("f4", [0, 9.96921e36, 200, -99.9], {"missing_value": np.float64(-99.9)}),
        ("f4", [0, -1, 200, -2], {"missing_value": np.float32([-1, -2])}),
        ("f4", [0, -1, 200, -2], {"_FillValue": np.float32(-1), "missing_value": np.float32(-2)}),
        ("i2", [-200, -32767, 200, 201], PACKED | {"valid_range": np.int16([-32768, 200])}),
        ("i2", [-200, -204, 200, 204], PACKED | {"valid_range": np.float32([0, 200])}),
        ("i1", [0, -1, -56, -2], {"_Unsigned": "true", "valid_range": np.int8([0, -56])}),
    ],
    ids=lambda value: "",
)
def test_netcdf_s_missing_values_are_missing(tmp_path, engine, kind, stored, attributes):
    data = xarray.Dataset(
        {"orog": ("x", np.array(stored, kind), {"units": "m", **attributes})},
        {"x": ("x", np.arange(4) * 1e3, {"units": "m"})},
    )
    encoding = {} if "_FillValue" in attributes else {"orog": {"_FillValue": None}}
    data.to_netcdf(tmp_path / "map", engine=engine, encoding=encoding)
    assert ridge(tmp_path / "map") == [0, 7, 200, 7]


@pytest.mark.parametrize(
    "mark, written",
    [
        ("-3.402823466e+38", "-3.402823e+38"),
        ("-3.4e38", "-3.4028234663852886e+38"),
        ("-1.79769313486232e+308", "-1.797693e+308"),
        ("-9999.9", "-9999.900390625"),
        ("-2147483648", "-2.14748e+09"),
        ("200.01", "200.01"),
    ],
)
def test_a_rounded_nodata_matches(tmp_path, mark, written):
    header = f"ncols 4\nnrows 1\nxllcenter 0\nyllcenter 0\ncellsize 1000\nNODATA_value {mark}\n"
    (tmp_path / "map").write_text(f"{header}0 {written} 200 5\n")
    assert ridge(tmp_path / "map") == [0, 7, 200, 5]


@pytest.mark.parametrize("cell", ["about 0", "O", "inf"])
def test_a_slip_in_the_first_row_does_not_make_it_a_title(tmp_path, cell):
    (tmp_path / "map").write_text(f"x (km),height (m)\n{cell},100\n1,200\n2,300\n")
    with pytest.raises(pm.InputError, match="line 2"):
        pm.read_terrain(tmp_path / "map")
