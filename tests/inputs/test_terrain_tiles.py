"""Terrain under a region, GeoTIFF in its many forms, other ground outside a file, and the limit on slopes."""

import sys

import numpy as np
import pyproj
import pytest
import rasterio
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine

import pymoist as pm
from pymoist.inputs.resolve import resolve

pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul")  # which older releases of affine lack
CENTRE = (-105.0, 40.0)
AROUND = Affine(0.005, 0, -105.4, 0, -0.005, 40.4)  # 160 pixels each way
UTM = Affine(400, 0, 468e3, 0, -400, 4460e3)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def slope(lon, lat):
    return 2000 + 800 * (lon % 360 - 255) + 500 * (lat - 40)


def globe(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return 2000 + 1000 * np.cos(lat) * np.sin(lon) + 500 * np.sin(lat)


def write(name="dem.tif", crs="EPSG:4326", transform=AROUND, size=(160, 160), heights=slope, edit=None, **options):
    """A file of a function of lon and lat. `edit(file, values)` may change either."""
    x, y = transform * tuple(np.meshgrid(*(np.arange(count) + 0.5 for count in size)))
    places = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y) if crs else (x, y)
    values, options = heights(*places), {"dtype": "float64", "count": 1, **options}
    with rasterio.open(name, "w", "GTiff", *size, crs=crs, transform=transform, **options) as file:
        if edit:
            edit(file, values)
        file.write(values.astype(options["dtype"]), 1)
    return name


def region(terrain, side=20e3, cells=10, centre=CENTRE):
    return pm.Mesh.box(side, side, 20e3, (cells, cells, 2), centre=centre, terrain=terrain)


def error(mesh, exact=slope, margin=2):
    """The mean is mirrored at the sides, which flattens a slope there."""
    inner = (..., *[slice(margin, -margin or None)] * 2)
    return np.abs(mesh.ground - mesh.heights_of(exact))[inner].max()


def global_netcdf():
    lon, lat = np.arange(20.5, 381), np.arange(-89.5, 90)
    grid = xarray.DataArray(globe(lon, lat[:, None]), {"lat": lat, "lon": lon}, ["lat", "lon"], attrs={"units": "m"})
    grid.to_dataset(name="height").to_netcdf("globe.nc", engine="scipy")
    return "globe.nc"


@pytest.mark.parametrize("centre", [CENTRE, (20.0, -30.0), (180.0, 60.0), (0.0, 88.0)])
def test_a_global_grid_lies_at_its_place_on_the_map(centre):
    assert error(region(pm.read_terrain(global_netcdf()), 1000e3, 16, centre), globe) < 3


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:4326", AROUND),
        ("EPSG:4326", Affine(0.005, 0, 254.6, 0, 0.005, 39.6)),
        ("EPSG:32613", UTM),
        ("EPSG:32613", Affine(320, 240, 455.2e3, 240, -320, 4434.4e3)),
        ("EPSG:3857", Affine(500, 0, -11728e3, 0, -500, 4906e3)),
    ],
)
@pytest.mark.parametrize(("side", "margin"), [(2e3, 0), (40e3, 2)])
def test_any_projection_lies_at_its_place_on_the_map(crs, transform, side, margin):
    mesh = region(pm.read_terrain(write(crs=crs, transform=transform)), side)
    assert error(mesh, margin=margin) < 0.1


def test_heights_may_be_packed_in_feet_and_belong_to_points():
    def pack(file, values):
        file.scales, file.offsets, file.units = (0.1,), (6000.0,), ("US survey foot",)
        file.update_tags(AREA_OR_POINT="Point")
        values[...] = np.rint((values / 0.3048 - 6000) / 0.1)

    assert error(region(pm.read_terrain(write(edit=pack, dtype="int16")))) < 0.05


def test_a_vertical_datum_gives_the_unit_and_a_map_in_feet_needs_one():
    state_plane = {"transform": Affine(1e3, 0, 3060e3, 0, -1e3, 1320e3), "heights": lambda *at: slope(*at) / 0.3048}
    assert error(region(pm.read_terrain(write(crs="EPSG:2231+6360", **state_plane)))) < 0.1
    with pytest.raises(pm.InputError, match="gives its heights no unit; set units"):
        pm.read_terrain(write(crs="EPSG:2231", **state_plane))


def test_a_plain_box_and_a_slice_take_the_files_own_coordinates():
    def plane(file, values):
        values[...] = 0.01 * 400 * (np.arange(160) + 0.5) + 0.02 * 400 * (np.arange(160)[::-1, None] + 0.5)

    for crs in ("EPSG:32613", None):
        name = write(crs=crs, transform=UTM, edit=plane)
        box = pm.Mesh.box(20e3, 10e3, 9e3, (10, 10, 2), "xy", terrain=pm.read_terrain(name))
        assert error(box, lambda x, y: 0.01 * x + 0.02 * y, margin=3) < 0.01
    line = pm.Mesh.slice(2e3, 9e3, (10, 2), True, terrain=pm.read_terrain(name, origin=(470e3, 4400e3)))
    assert_allclose(line.ground, 0.01 * (2e3 + line.edges(0)) + 80)


def test_a_global_file_serves_a_sphere_and_a_region_across_its_seam():
    ground = pm.read_terrain(write(transform=Affine(1, 0, -180, 0, -1, 90), size=(360, 180), heights=globe))
    sphere = pm.Mesh.sphere(pm.EARTH.radius, 20e3, (12, 2), terrain=ground)
    assert error(sphere, pm.read_terrain(global_netcdf()), margin=0) < 2
    assert error(region(ground, 400e3, centre=(-179.5, 10.0)), globe, margin=0) < 0.1


def test_fine_ripples_are_averaged_away_and_only_a_window_is_read(monkeypatch):
    from pymoist.inputs.terrain.tiles.geotiff import GeoTiff

    shapes, read = [], GeoTiff.read
    monkeypatch.setattr(GeoTiff, "read", lambda *given: shapes.append((found := read(*given)).shape) or found)
    for pixels in (3.1, 8.9, 11.7):  # 11.7 is about a quarter of a cell
        heights = lambda lon, lat: 1000 + 100 * np.sin(2 * np.pi * lon / 5e-4 / pixels)  # noqa: B023, E731
        name = write(transform=Affine(5e-4, 0, -105.2, 0, -5e-3, 40.4), size=(800, 160), heights=heights)
        assert error(region(pm.read_terrain(name)), 1000.0) < 1.5
    assert np.max(shapes) < 50


@pytest.mark.parametrize("shared", [0, 1])
@pytest.mark.parametrize("side", [2e3, 30e3])
def test_tiles_join_without_a_seam(shared, side):
    for column, row in np.ndindex(2, 2):
        write(
            f"tile{column}{row}.tif",
            transform=AROUND * Affine.translation(80 * column, 80 * row),
            size=[80 + shared] * 2,
        )
    assert error(region(pm.read_terrain("tile*.tif"), side)) < (1e-6 if side < 3e3 else 0.3)
    with pytest.raises(pm.InputError, match=r"tile00.tif \(with 2 more\) covers .* it lacks x = "):
        region(pm.read_terrain(three := ["tile00.tif", "tile01.tif", "tile10.tif"]), side)
    assert region(pm.read_terrain(three, fill=1990), side).ground[0, -1] == pytest.approx(1990)


def hole(file, values):
    values[60:100, 60:100] = -9999


def test_gaps_are_refused_filled_or_left_to_other_ground():
    name = write(edit=hole, nodata=-9999)
    with pytest.raises(pm.InputError, match="has no height near x = .* set fill"):
        region(pm.read_terrain(name), 50e3, 20)
    for options in ({"fill": 1500}, {"outside": 1500}):
        ground = region(pm.read_terrain(name, **options), 50e3, 20).ground
        assert ground[10, 10] == pytest.approx(1500) and ground[2, 2] == pytest.approx(1722, abs=2)
    with pytest.raises(pm.InputError, match="heights that reach -9999 m"):
        region(pm.read_terrain(write(edit=hole)))


def test_a_small_file_is_blended_into_the_ground_outside():
    mesh = region(
        pm.read_terrain(write(heights=lambda lon, lat: 1000 + 0 * lon), outside=lambda lat: 10 * lat), 160e3, 40
    )
    share = (mesh.ground - (outside := 10 * mesh.vertices()[0]["lat"])) / (1000 - outside)
    assert_allclose(share[20, 9:18], [0, 0, 0, 0.146, 0.5, 0.854, 1, 1, 1], atol=1e-3)
    assert not share[:9].any() and np.abs(np.diff(share)).max() < 0.36


def peak(x, y):
    return 300 + 1e-2 * y + 1200 * np.exp(-((np.hypot(x - 3e3, y - 3e3) / 700) ** 2))


def test_only_steep_ground_is_smoothed():
    mesh = pm.Mesh.box(12e3, 6e3, 9e3, (60, 24, 2), "xy", terrain=peak)
    gentle = mesh.limit_slopes(mesh.ground, 30)
    along_x, along_y = np.diff(gentle, axis=1) / 200, np.diff(gentle, axis=0) / 250
    assert mesh.steepest() > 1.3 and 28 < np.degrees(np.arctan(np.hypot(along_x[1:], along_y[:, 1:]).max())) <= 30
    assert_array_equal(gentle[:, 28:], mesh.ground[:, 28:])
    assert gentle.mean() == pytest.approx(mesh.ground.mean()) and gentle.max() > 950
    assert_array_equal(mesh.limit_slopes(mesh.ground, 60), mesh.ground)


def test_smoothed_ground_stays_whole_across_seams():
    ridge = pm.Mesh.slice(8e3, 9e3, (40, 2), terrain=lambda x: peak(np.minimum(x, 8e3 - x) + 2700, 3e3))
    gentle = ridge.limit_slopes(ridge.ground, 20)
    assert gentle[0] == gentle[-1] < ridge.ground[0] and np.abs(np.diff(gentle)).max() <= 200 * np.tan(np.radians(20))
    ball = pm.Mesh.sphere(5e3, 9e3, (8, 2), terrain=lambda lon, lat: 900.0 * (np.hypot(lon - 45, lat - 35) < 20))
    gentle, points = ball.limit_slopes(ball.ground, 15).ravel(), ball.vertices()[1].reshape(-1, 3)
    assert len(np.unique(np.column_stack([points, gentle]), axis=0)) == len(np.unique(points, axis=0))
    assert np.abs(np.diff(gentle.reshape(6, 9, 9))).max() < 300


def test_a_case_file_has_the_centre_tiles_and_a_table_for_outside(tmp_path):
    write(
        "small.tif", transform=AROUND * Affine.translation(50, 50), size=(60, 60), heights=lambda *at: slope(*at) + 900
    )
    write("wide.tif")
    (tmp_path / "case.toml").write_text(
        'cells = [20, 20, 2]\ndt = 5\nend = 5\natmosphere = {kind = "dry", theta = 300}\n'
        "[mesh]\nsize = [50e3, 50e3, 20e3]\ncentre = [-105, 40]\n"
        '[mesh.terrain]\nfile = ["small.tif"]\nsteepest = 5\n[mesh.terrain.outside]\nfile = "wide.tif"\n'
    )
    found = resolve("case.toml", assignments=["mesh.terrain.outside.smooth=100"])
    ground = pm.read_terrain("small.tif", outside=pm.read_terrain("wide.tif", smooth=100), steepest=5)
    assert found.mesh == region(ground, 50e3, 20) and 0.07 < found.mesh.steepest() < np.tan(np.radians(5))
    recorded = found.settings["mesh"]["terrain"]
    assert recorded["file"] == [str(tmp_path / "small.tif")] and recorded["outside"]["smooth"] == 100


def cut_short(length):
    with open(name := write(), "r+b") as file:
        file.truncate(length)
    return name


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pm.read_terrain(cut_short(20)), "may be cut short"),
        (lambda: region(pm.read_terrain(cut_short(90_000))), "may be cut short"),
        (lambda: region(pm.read_terrain(cut_short(90_000)), 50e3), "may be cut short"),
        (lambda: region(pm.read_terrain(write(crs=None, transform=UTM))), "does not state its projection"),
        (lambda: region(pm.read_terrain(write(), origin=(-105, 40))), "takes no origin"),
        (lambda: region(pm.read_terrain(write()), 100e3), "covers lon = -105.4 to -104.6 .* or set outside"),
        (lambda: region(pm.read_terrain(write(), outside=0), centre=(10, 45)), "needs lon = 9.8.* move the centre"),
        (lambda: pm.read_terrain(write(count=3)), "has 3 bands; set variable"),
        (lambda: pm.read_terrain(write(), coordinate_units="m"), "is in degrees, not m"),
        (lambda: pm.read_terrain(write(), outside="etopo.nc"), "give it read_terrain"),
        (lambda: pm.read_terrain(write(), steepest=0.5), "an angle from 1 to 60"),
        (lambda: pm.read_terrain([write(), __file__]), "must all be GeoTIFF"),
        (lambda: pm.read_terrain("srtm/*.tif"), "no file matches"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(pm.InputError, match=message):
        make()


def test_a_missing_library_is_named(monkeypatch):
    name = write()
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(pm.InputError, match="pip install 'rasterio' 'pyproj'"):
        pm.read_terrain(name)
