"""Pictures over terrain and on the sphere, from a hand-made fields.nc whose every value is known."""

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from pymoist.cli.main import main
from pymoist.plotting import Fields, View, draw_section
from pymoist.plotting.figures import overview_views
from pymoist.plotting.section import ZONAL_MEAN

Z = np.arange(250, 5e3, 500)
BOX = {"y": np.arange(500, 6e3, 1e3), "x": np.arange(500, 12e3, 1e3)}
GLOBE = {"lat": np.arange(-75, 90, 30.0), "lon": np.arange(0, 360, 30.0)}


def write_run(folder, axes, top=1200.0):
    """A peak in row 4 and column 3. At the end, u is height / 100 + row + cos(phase), and theta_vd is 2 K too warm."""
    row, column = np.indices((6, 12))
    ground = top * np.exp(-((row - 4.0) ** 2 + (column - 3) ** 2) / 4)
    z = Z[:, None, None] + (1 - Z[:, None, None] / 5e3) * ground
    t = np.arange(2.0)[:, None, None, None]
    with h5py.File(folder / "fields.nc", "w") as file:
        file.update({"time": [0.0, 60.0], "z": Z, **axes})
        file.update({"altitude": z, "surface_altitude": ground} if top else {})
        file.update({"theta_vd": 300 + z / 250 + 2 * t, "theta_vd_reference": 300 + z / 250, "T": 280 + t - z / 150})
        file.update({"u": t * (z / 100 + row + np.cos(np.pi * column / 6)), "w": t * np.sin(z / 1e3 + column)})
        file.update({"surface_rain": t[:, 0] * column, "surface_pressure": 1e5 - 10 * ground + 50 * t[:, 0] * row})
    return ground


def test_a_section_goes_through_the_summit_and_is_drawn_at_true_heights(tmp_path):
    write_run(tmp_path, BOX)
    with Fields(tmp_path) as fields:
        section = fields.section(View("u", top=3e3, between=(2e3, 9e3)))
        assert [view.name for view in overview_views(fields)] == ["w", "u", "surface_rain"]
        for plane in (None, ("x", 3e3), ("level", 1), ("z", 2e3)):
            np.testing.assert_allclose(fields.section(View("theta_vd", True, plane)).values, 2)
    assert section.plane == ("y", 4500) and section.shown.max() < 35 < section.values.max()
    axes = Figure().add_subplot()
    draw_section(axes, section)
    assert (axes.get_xlim(), axes.get_ylim()) == ((2, 9), (0, 3))
    assert axes.collections[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(1.2)
    x, z = next(path.vertices for path in axes.collections[-2].get_paths()[::-1] if len(path.vertices)).T
    assert np.ptp(10 * z + np.cos(np.pi * (x - 0.5) / 6)) < 0.05, "a line of constant u"


@pytest.mark.parametrize("axes", [BOX, GLOBE])
def test_plan_views_and_zonal_means_keep_to_true_heights(tmp_path, axes):
    ground = write_run(tmp_path, axes)
    row, column = np.indices(ground.shape)
    with Fields(tmp_path) as fields:
        plan, low, mean = (fields.section(View("u", plane=p)).values for p in (("z", 1600), ("z", 700), ZONAL_MEAN))
    np.testing.assert_allclose(plan, 16 + row + np.cos(np.pi * column / 6))
    np.testing.assert_array_equal(np.isnan(low), ground > 700)
    np.testing.assert_allclose(mean[3:-1], Z[3:-1, None] / 100 + np.arange(6))


def test_longitudes_go_round(tmp_path):
    write_run(tmp_path, GLOBE, top=0)
    with Fields(tmp_path) as fields:
        assert [fields.section(View("u", plane=("lon", lon))).plane[1] for lon in (-60, 355)] == [300, 0]
        rain = fields.section(View("surface_rain", between=(-60, 30)))
        assert set(rain.shown) == {10, 11, 0, 1} and fields.section(View("T")).plane == ("z", 250)


@pytest.mark.parametrize(
    "axes, options, name",
    [
        (BOX, "--field w,surface_rain --y 2km --isentropes", "w_surface_rain_y2000.png"),
        (BOX, "--z 700", "overview_z700.png"),
        (GLOBE, "--animate --between 0 180", "overview.gif"),
        (GLOBE, "--field u,surface_pressure --lat -45 --between -90 90", "u_surface_pressure_latm45.png"),
        (GLOBE, "--field u,surface_rain --zonal-mean", "u_surface_rain_zonal_mean.png"),
    ],
)
def test_the_command_draws(tmp_path, axes, options, name):
    write_run(tmp_path, axes)
    assert main(["plot", str(tmp_path), *options.split()]) == 0
    with Image.open(tmp_path / name) as image:
        assert len(image.convert("RGB").getcolors(2**24)) > 20


@pytest.mark.parametrize(
    "axes, options, message",
    [
        (BOX, "--lat 10", "no section at one lat"),
        (GLOBE, "--x 5km", "dimensions (z, lat, lon)"),
        (GLOBE, "--lat 91", "lat = 91° lies outside"),
        (GLOBE, "--level 0", "from 1, the lowest, to 10"),
        (BOX, "--between 5km 2km", "no part of x"),
        (BOX, "--top 10", "below all output points"),
    ],
)
def test_refusal(tmp_path, capsys, axes, options, message):
    write_run(tmp_path, axes)
    assert main(["plot", str(tmp_path), *options.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("cloud, second", [(0.0, "u"), (1e-4, "r_c")])
def test_the_overview_of_a_mountain_draws_cloud_only_if_there_is_some(tmp_path, cloud, second):
    write_run(tmp_path, BOX)
    with h5py.File(tmp_path / "fields.nc", "a") as file:
        file["r_c"] = np.full(file["w"].shape, cloud)
    with Fields(tmp_path) as fields:
        assert overview_views(fields)[1].name == second
