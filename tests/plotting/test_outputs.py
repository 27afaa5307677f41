"""Pictures of Outputs and of profiles.nc, whose sections must be those of the files."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import PathCollection
from matplotlib.colors import same_color
from runs import hilly, planet, run, storm

from pymoist import Output
from pymoist.cli.main import main
from pymoist.plotting import Fields, View, labels
from pymoist.plotting.draw import GROUND, MISSING
from pymoist.plotting.figures import output_views, picture
from pymoist.plotting.section import ZONAL_MEAN

NAMES = ["w", "u", "theta_d", "surface_pressure"]
LEVELS = [99000, 90000, 85000, 80000]


@pytest.fixture(scope="module")
def hills(tmp_path_factory):
    outputs = [
        Output("plan", NAMES, z=[150, 1000]),
        Output("section", NAMES, y=2500, mean=True),
        Output("levels", ["u", "altitude"], pressure=LEVELS),
        Output("masts", NAMES, x=[1000, 3000], y=1000),
        Output("ground", "surface_pressure"),
        Output("pressures", NAMES, pressure=LEVELS),
    ]
    return run(hilly(0, (5, 4, 6), outputs=outputs), tmp_path_factory.mktemp("hills"))


@pytest.mark.parametrize(
    "name, view, axes, expected",
    [
        ("plan", View("w"), "y x", lambda data: data.w[-1, 0]),
        ("plan", View("u", True, at=(("z", 1000),)), "y x", lambda data: (data.u - data.u_reference)[-1, 1]),
        ("plan", View("surface_pressure"), "y x", lambda data: data.surface_pressure[-1]),
        ("plan", View("w", plane=("y", 600), at=(("z", 1000),)), "x", lambda data: data.w[-1, 1, 0]),
        ("section", View("w"), "z x", lambda data: data.w[-1, :, 0]),
        ("section", View("surface_pressure", history=True), "time x", lambda data: data.surface_pressure[:, 0]),
        ("levels", View("altitude", at=(("pressure", 85000),)), "y x", lambda data: data.altitude[-1, 2]),
        ("levels", View("u", plane=("x", 700)), "pressure y", lambda data: data.u[-1, :, :, 0]),
        ("levels", View("u", plane=ZONAL_MEAN), "pressure y", lambda data: data.u[-1].mean("x")),
        ("masts", View("w", at=(("x", 3000),)), "z", lambda data: data.w[-1, :, 0, 1]),
        ("masts", View("w", history=True), "z time", lambda data: data.w[:, :, 0, 0].T),
        ("masts", View("surface_pressure"), "time", lambda data: data.surface_pressure[:, 0, 0]),
        ("ground", View("surface_pressure"), "y x", lambda data: data.surface_pressure[-1]),
        ("profiles", View("w_variance"), "z", lambda data: data.w_variance[-1]),
        ("profiles", View("u", True, history=True), "z time", lambda data: (data.u - data.u[0]).T),
        ("profiles", View("u", plane=("z", 800)), "time", lambda data: data.u[:, 1]),
    ],
)
def test_a_section_is_the_files(hills, name, view, axes, expected):
    with Fields(hills.folder, f"{name}.nc") as fields, hills.to_xarray(name) as data:
        section = fields.section(view)
        assert list(section.axes) == axes.split()
        np.testing.assert_allclose(section.values, expected(data), rtol=1e-14)


@pytest.mark.parametrize(
    "name, plane, expected",
    [
        ("plan", ("y", 600), lambda data: data.surface_altitude[0].clip(150)),
        ("plan", ZONAL_MEAN, lambda data: data.surface_altitude.min("x").clip(150)),
        ("pressures", ("y", 600), lambda data: data.surface_pressure[-1, 0].clip(max=99000) / 100),
        ("levels", ("y", 600), None),
    ],
)
def test_a_section_of_levels_shows_the_true_ground_or_none(hills, name, plane, expected):
    with Fields(hills.folder, f"{name}.nc") as fields, hills.to_xarray(name) as data:
        axes = picture(fields, [View("u", plane=plane)]).axes[0]
        grounds = [each for each in axes.collections if same_color(each.get_facecolor()[:1].tolist() or "k", GROUND)]
        assert len(grounds) == bool(expected) and (plane == ZONAL_MEAN or same_color(axes.get_facecolor(), MISSING))
        if expected:
            outline = grounds[0].get_paths()[0].vertices[:, 1]
            np.testing.assert_allclose(np.unique(outline), np.unique([*expected(data), axes.get_ylim()[0]]))


def test_values_that_contours_cannot_reach_are_dots(tmp_path):
    run(storm(end=0, outputs=[Output("a", "T", pressure=[99900, 90000])], cells=(3, 3, 4)), tmp_path)
    with Fields(tmp_path, "a.nc") as fields:
        axes = picture(fields, [View("T", plane=("y", 2500))]).axes[0]
    (dots,) = (each.get_offsets() for each in axes.collections if isinstance(each, PathCollection))
    assert len(dots) >= 3 and (dots[:, 1] == 900).all() and same_color(axes.get_facecolor(), MISSING)


@pytest.mark.parametrize(
    "since, words", [(19740, "329 to 360 min"), (19800, "5.5 to 6 h"), (19741, "19741 to 21600 s")]
)
def test_an_interval_is_in_a_unit_that_makes_it_short(hills, since, words):
    with Fields(hills.folder, "section.nc") as fields:
        section = replace(fields.section(View("w")), since=since, time=21600)
    assert labels.heading(section, 21600) == f"hilly, mean from {words}"


def test_the_extremes_keep_clear_of_the_axis_label(hills):
    with Fields(hills.folder, "ground.nc") as fields:
        figure = picture(fields, [View("surface_pressure")])
    figure.draw_without_rendering()
    axes = figure.axes[0]
    assert axes.texts[-1].get_window_extent().y1 <= axes.xaxis.label.get_window_extent().y0


def test_titles_tell_the_slice_and_the_interval(hills):
    with Fields(hills.folder, "levels.nc") as levels, Fields(hills.folder, "section.nc") as means:
        views = output_views(levels, View(""), ["u"])
        assert [view.at for view in views] == [(("pressure", level),) for level in LEVELS]
        assert picture(levels, views[2:3]).axes[0].get_title("left").endswith(" at 850 hPa")
        assert picture(levels, [View("u", plane=ZONAL_MEAN)]).axes[0].get_ylim() == (990, 800)
        assert picture(means, [View("w")]).texts[0].get_text() == "hilly, mean from 2 to 4 s"


@pytest.mark.parametrize(
    "words, pictures",
    [
        ("{}/ground.nc", ["ground_overview.png"]),
        ("{} masts --x 3km --z 900", ["masts_overview_x3000_z900.png"]),
        ("{} section.nc --field w --isentropes", ["section_w.png"]),
        ("{} plan --field w --z 150", ["plan_w_z150.png"]),
        ("{} profiles", ["profiles_overview.png", "profiles_overview_history.png"]),
    ],
)
def test_the_command_names_its_pictures_after_the_file(hills, capsys, words, pictures):
    assert main(["plot", *words.format(hills.folder).split()]) == 0
    assert capsys.readouterr().out.split() == [str(hills.folder / name) for name in pictures]


@pytest.mark.parametrize(
    "words, note",
    [
        ("levels --field u --y 1km", "has none of theta_d"),
        ("pressures --field u --pressure 900hPa", "need a vertical section"),
        ("section --field u", ""),
    ],
)
def test_isentropes_that_cannot_be_drawn_get_a_notice(hills, capsys, words, note):
    assert main(["plot", str(hills.folder), *words.split(), "--isentropes"]) == 0
    told = capsys.readouterr().err
    assert note in told and bool(told) == bool(note)


@pytest.mark.parametrize(
    "words, message",
    [
        ("nothing", "holds no nothing.nc; it has fields.nc, ground.nc"),
        ("fields --field divergence", "no field 'divergence'; it has"),
        ("fields --field divergence", "name it in the run's `variables`"),
        ("plan --field thetad", "(did you mean 'theta_d'?)"),
        ("levels --pressure 850", "no slice at pressure = 850; it has 99000, 90000"),
        ("plan --pressure 85000", "no section at one pressure"),
        ("plan --x 1km --y 1km", "a picture has one plane"),
        ("masts --zonal-mean", "slices of x, so it has no zonal mean"),
        ("ground --history", "cut it to a line"),
        ("masts --field surface_pressure --animate", "cannot be animated"),
    ],
)
def test_what_cannot_be_drawn(hills, capsys, words, message):
    assert main(["plot", str(hills.folder), *words.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "experiment, output, axes",
    [
        (planet(), Output("a", "T", lon=-10), "z lat"),
        (planet(), Output("a", "T", lat=10, pressure=LEVELS), "pressure lon"),
        (storm(), Output("a", "T", z=[500, 1000]), "x"),
        (storm(), Output("a", "rain_rate"), "x"),
    ],
)
def test_other_meshes(tmp_path, experiment, output, axes):
    run(replace(experiment, end=0, outputs=[output]), tmp_path)
    with Fields(tmp_path, "a.nc") as fields:
        views = output_views(fields, View(""))
        assert list(fields.section(views[0]).axes) == axes.split() and picture(fields, views).axes
