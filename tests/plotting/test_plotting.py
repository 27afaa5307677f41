"""Pictures, from a hand-made fields.nc whose every value is known."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from launch import launch_python
from pymoist.cli.main import main
from pymoist.plotting import Fields, View, animation, choose_contours, draw_section
from pymoist.plotting.budgets import budgets
from pymoist.plotting.figures import overview_views

X, Y, Z = np.arange(500, 16e3, 1000), np.arange(500, 6e3, 1000), np.array([250.0, 1000, 2500, 5000])
TIMES = [0.0, 60.0, 120.0]
SERIES = "step,time,courant,dry_mass,water,energy,w_min,w_max\n0,0,0,8,0,4,0,0\n1,60,0.1,8,0,5,-1,2\n2,12"


def write_run(folder, case="mine", dim=3, names=("theta_e", "w", "smoke")):
    """theta_e is 320 K + z / 1000 K/m plus a warm spot; w is from -1 to 3 m/s at the end, and grows along y."""
    t, z, y, x = np.meshgrid(np.array(TIMES) / 120, Z, Y, X, indexing="ij")
    spot = (x == 4500) & (z == 1000)
    fields = {
        "theta_e": (320 + z / 1000 + 2 * t * spot, "K"),
        "theta_vd": (300 + 2 * t * spot * (case == "dry_bubble"), "K"),
        "w": (t * np.where(spot, 3 * y / 2500, -1.0), "m s-1"),
        "r_v": (0.01 + 0 * z, "kg kg-1"),
        "r_c": (1e-3 * spot, "kg kg-1"),
        "r_r": (2e-3 * spot, "kg kg-1"),
        "smoke": (1.0 * spot, "1"),
    }
    with h5py.File(folder / "fields.nc", "w") as file:
        file.attrs["case"] = np.bytes_(case)
        file.update({"time": TIMES, "x": X, "z": Z, **({"y": Y} if dim == 3 else {})})
        for name in names:
            values = fields[name][0] if dim == 3 else fields[name][0][:, :, 2]
            file[name] = values
            file[name].attrs["units"] = fields[name][1]
            if name != "smoke":
                file[f"{name}_reference"] = values[0].mean(axis=-1)
        file["surface_rain"] = (t * x)[:, 0] if dim == 3 else (t * x)[:, 0, 0]
    (folder / "series.csv").write_text(SERIES)
    return folder


@pytest.fixture
def fields(tmp_path):
    with Fields(write_run(tmp_path)) as opened:
        yield opened


@pytest.mark.parametrize(
    ("plane", "found", "axes", "peak"),
    [
        (None, ("y", 2500), "zx", 3),
        (("y", 1000), ("y", 500), "zx", 0.6),
        (("z", 1100), ("z", 1000), "yx", 6.6),
        (("x", 4400), ("x", 4500), "zy", 6.6),
    ],
)
def test_a_section_lies_at_the_nearest_point_or_the_lower_of_two(fields, plane, found, axes, peak):
    section = fields.section(View("w", plane=plane))
    assert (section.plane, "".join(section.axes), section.time) == (found, axes, 120)
    assert section.values.max() == pytest.approx(peak)


@pytest.mark.parametrize("plane", [None, ("z", 1000), ("x", 4500)])
@pytest.mark.parametrize(("name", "peak"), [("theta_e", 1), ("smoke", 1)])
def test_a_perturbation_is_the_departure_from_the_background(fields, plane, name, peak):
    values = fields.section(View(name, True, plane), fields.record(70)).values
    assert set(values.flat) == {0, peak}


def test_only_the_plane_is_read(fields, monkeypatch):
    sizes, read = [], h5py.Dataset.__getitem__

    def counted(dataset, index):
        sizes.append((values := read(dataset, index)).size)
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    fields.section(View("theta_e", True))
    assert sum(sizes) == Z.size * X.size + Z.size + Z.size * Y.size  # the plane, its background, the whole background


def test_diverging_colours_are_centred_on_zero(fields):
    contours = choose_contours([fields.section(View("w"))], interval=0.5)
    assert contours.levels.tolist() == np.arange(-1, 3.1, 0.5).tolist() and 0 not in contours.lines
    below, white, also_white, above = contours.colours[:4]
    assert white.tolist() == also_white.tolist() == [1, 1, 1, 1]
    assert below[2] > below[0] and above[0] > above[2]
    assert below.sum() == pytest.approx(above.sum(), abs=0.15)


def test_no_echo_is_blank(fields):
    section = fields.section(View("w"))
    echo = replace(section, view=View("reflectivity"), values=np.where(section.values > 1, 55.0, -30.0))
    contours = choose_contours([echo])
    assert (contours.levels[0], contours.levels[-1]) == (0, 55) and contours.colours[0].tolist() == [1, 1, 1, 1]


def test_the_papers_cases_have_its_contours(tmp_path):
    with Fields(write_run(tmp_path, "dry_bubble", 2, ("theta_vd", "w"))) as fields:
        theta, w = (choose_contours([fields.section(view)]) for view in overview_views(fields))
    assert (theta.interval, w.interval) == (0.25, 2)
    assert 300 in theta.levels and 300 not in theta.lines and 300.25 in theta.lines


def test_a_section_is_labelled_and_fills_the_domain(fields):
    axes = Figure().add_subplot()
    draw_section(axes, fields.section(View("w", True)))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x (km)", "z (km)")
    assert (axes.get_xlim(), axes.get_ylim()) == ((0, 16), (0, 6.5))
    assert axes.get_title("left") == "w perturbation at y = 2.5 km"
    assert axes.child_axes[0].get_ylabel() == "$w$′ (m s⁻¹)"


@pytest.mark.parametrize(
    ("names", "shown"),
    [
        (("theta_e", "theta_vd", "r_v", "w", "smoke"), ["theta_e", "w"]),
        (("theta_e", "theta_vd", "w"), ["theta_vd", "w"]),
        (("theta_vd", "w", "smoke"), ["smoke"]),
        ((), ["surface_rain"]),
    ],
)
def test_the_overview_shows_what_the_run_has(tmp_path, names, shown):
    with Fields(write_run(tmp_path, names=names)) as fields:
        assert [view.name for view in overview_views(fields)] == shown


def test_a_storms_overview_cuts_through_its_strongest_draught(tmp_path):
    with Fields(write_run(tmp_path, names=("theta_e", "w", "r_v", "r_c", "r_r"))) as fields:
        views = [(view.name, view.plane) for view in overview_views(fields)]
        at_rest = overview_views(fields, record=0)[0].plane
        chosen = {view.plane for view in overview_views(fields, ("x", 500))}
    sections = [(name, ("y", 5500)) for name in ("theta_e", "w", "r_c", "r_r")]
    assert views == [*sections, ("w", ("z", 1000)), ("surface_rain", None)]
    assert at_rest == ("y", 2500) and chosen == {("x", 500)}


def test_budgets_are_relative_changes_and_skip_an_unfinished_row(tmp_path):
    panels = budgets(write_run(tmp_path)).axes
    assert [axes.get_title() for axes in panels[:2]] == ["Dry mass", "Energy"]
    assert panels[1].lines[0].get_xydata().tolist() == [[0, 0], [60, 0.25]]


@pytest.mark.parametrize(
    ("dim", "options", "files"),
    [
        (2, "", ["overview.png", "budgets.png"]),
        (2, "--field surface_rain,theta_vd --time 0", ["surface_rain_theta_vd_t0.png"]),
        (2, "--field w --x 4.5km", ["w_x4500.png"]),
        (3, "--field theta_e --perturbation --z 1km --interval 0.5", ["theta_e_perturbation_z1000.png"]),
    ],
)
def test_the_command_writes_the_pictures_that_it_names(tmp_path, capsys, dim, options, files):
    write_run(tmp_path, "$\\odd{$", dim, ("theta_e", "theta_vd", "w"))
    assert main(["plot", str(tmp_path), *options.split()]) == 0
    assert capsys.readouterr().out.split() == [str(tmp_path / name) for name in files]
    for name in files:
        with Image.open(tmp_path / name) as image:
            assert len(image.getcolors(10**6)) > 50


@pytest.mark.parametrize(("most", "frames"), [(150, 3), (2, 2)])
def test_an_animation_has_a_frame_for_each_record_up_to_a_limit(tmp_path, monkeypatch, most, frames):
    monkeypatch.setattr(animation, "MOST_FRAMES", most)
    assert main(["plot", str(write_run(tmp_path)), "--field", "w", "--animate"]) == 0
    with Image.open(tmp_path / "w.gif") as image:
        assert image.n_frames == frames


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--field thetae", "did you mean 'theta_e'"),
        ("--time 1h", "ends at 120 s"),
        ("--z 7km", "outside the domain"),
        ("--y 100", "no section at one y"),
        ("--z high", "must be a length"),
        ("--field w --interval 0", "interval must be at least"),
        ("--field w --interval 1e-9", "interval must be at least"),
        ("--field w --out fields.nc", "must end in one of"),
        ("--animate --out film.mp4", "must end in .gif"),
        ("--budgets --field w", "does not go with --field"),
        ("--budgets --out absent/a.png", "cannot write absent/a.png"),
    ],
)
def test_a_bad_request_is_refused(tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(write_run(tmp_path, dim=2))
    assert main(["plot", ".", *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fields.nc", "series.csv"]


def test_a_folder_without_readable_output_is_refused(tmp_path, capsys):
    assert main(["plot", str(tmp_path)]) == 2
    (tmp_path / "fields.nc").write_text("not HDF5")
    assert main(["plot", str(tmp_path)]) == 2
    missing, damaged = capsys.readouterr().err.splitlines()
    assert "holds no fields.nc" in missing and "cannot read" in damaged


def test_plotting_starts_no_mpi_and_reads_a_file_that_a_writer_has_open(tmp_path):
    script = f"""
import sys
from pymoist.cli.main import main
status = main(["plot", {str(write_run(tmp_path))!r}, "--field", "w"])
print(status, [name for name in ("mpi4py.MPI", "petsc4py.PETSc") if name in sys.modules])
"""
    with h5py.File(tmp_path / "fields.nc", "r+"):
        assert launch_python(script).stdout.splitlines()[-1] == "0 []"
