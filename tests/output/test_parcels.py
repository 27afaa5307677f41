"""Parcels: their paths against known ones, what they sample, their file, and restarts."""

from dataclasses import replace

import numpy as np
import pytest
from runs import hilly, planet, run, storm
from trajectories import OVER_CORNERS, RADIUS, TURN, fixed, paths, scattered, spinning_globe, turned, vectors

import pymoist as pm
from pymoist.cases import CASES
from pymoist.cli.main import main
from pymoist.plotting import Fields
from pymoist.plotting.trajectories import trajectories

LIFTED = np.degrees(np.arctan(np.sqrt(0.5)))  # the latitude of the cube's corners


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.long
def test_solid_rotation_in_a_slice_brings_them_back_at_long_steps(degree, tmp_path):
    radius, angle, n = np.linspace(0.05, 0.4, 30), np.linspace(0, 6, 30), 20 // (degree + 1)
    turn = replace(CASES["solid_body_rotation"](degree, (n, n)), dt=1 / 48, tracers={})  # up to a spacing in a step
    found = paths(turn, tmp_path, 0.5 + radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]))
    place = (found.x - 0.5 + 1j * (found.z - 0.5)).values
    assert 20 * np.abs(place[-1] - place[0]).max() < 0.1 and 20 * np.abs(place[2] + place[0]).max() < 0.05


@pytest.mark.parametrize("degree", [0, pytest.param(1, marks=pytest.mark.long)])
def test_solid_rotation_over_the_cube_s_corners_and_poles_is_of_second_order(degree, tmp_path):
    errors = []
    for points in (8, 16):
        globe = spinning_globe(points // (degree + 1), 2 * points, degree)
        start = np.vstack([[(45, LIFTED, 0), (0, 90, 1e3), (-45, 0, 500)], scattered(globe.mesh, 200)])
        found = paths(globe, tmp_path / str(points), start, ["u", "v"], TURN / 4)
        here = vectors(found.lon, found.lat)
        exact = np.array([turned(vectors(*start.T[:2]), OVER_CORNERS, np.pi / 2 * i) for i in range(5)])
        errors.append(np.linalg.norm(here - exact, axis=-1).max())
    assert errors[-1] < 0.1 * np.pi / 32 and orders(errors) > 1.8
    np.testing.assert_allclose(found.z, np.tile(start[:, 2], (5, 1)), atol=1e-6)
    speed = 2 * np.pi * RADIUS / TURN
    wind = speed * np.cross(OVER_CORNERS, here)[..., None, :] * pm.mesh.cube.compass(found.lon, found.lat)
    np.testing.assert_allclose(np.stack([found.u, found.v], axis=-1), wind.sum(axis=-1), atol=0.005 * speed)


def test_an_eddy_between_walls_and_stretched_layers_keeps_them_on_their_streamlines(tmp_path):
    def stream(x, z):
        return np.sin(np.pi * x) * np.sin(np.pi * z)

    errors = []
    start = np.vstack([[(0, 0.3), (1, 0.3), (0.3, 0), (0.3, 1), (1, 1)], np.random.default_rng(0).random((200, 2))])
    for n in (12, 24):
        mesh = pm.Mesh.slice(1.0, 1.0, (n, n), walls=True, levels=np.expm1(np.linspace(0, 1, n + 1)) / np.expm1(1))
        found = paths(fixed(mesh, 0, 1 / n, 1.0, perturbations=[pm.StreamFunction(stream)]), tmp_path / str(n), start)
        assert found.x.min() >= 0 <= found.z.min() and found.x.max() <= 1 >= found.z.max()
        errors.append(float(abs(stream(found.x, found.z).diff("time")).mean()))
    assert errors[-1] < 1e-3 and orders(errors) > 1.8


def test_a_wind_towards_walls_and_the_ground_brings_them_ever_nearer_but_not_there(tmp_path):
    """Along each axis tan(pi s / 2) grows or decays exponentially."""
    winds = {"u": lambda x: np.sin(np.pi * x), "v": lambda y: -np.sin(np.pi * y), "w": lambda z: -np.sin(np.pi * z)}
    mesh = pm.Mesh.box(1.0, 1.0, 1.0, (5, 4, 6), walls="xy", levels=pm.stretched(1.0, 6, 3.0))
    start = 0.1 + 0.8 * scattered(mesh, 50)
    found = paths(fixed(mesh, 1, 0.25, 2.0, perturbations=[pm.WindPerturbation(**winds)]), tmp_path, start)
    growth = np.log(
        np.tan(np.pi / 2 * np.column_stack([found[axis][-1] for axis in "xyz"])) / np.tan(np.pi / 2 * start)
    )
    np.testing.assert_allclose(growth, np.tile([2 * np.pi, -2 * np.pi, -2 * np.pi], (50, 1)), rtol=0.06)


def test_an_inertial_oscillation_is_of_second_order_in_time_from_a_release_within_a_step(tmp_path):
    """The air turns as one, and the mesh moves and is periodic. The wind is the model's own, at the steps' ends."""
    mesh, errors = pm.Mesh.box(4e4, 4e4, 1e3, (2, 2, 2), motion=(2.0, 0.0)), []
    for dt in (200.0, 100.0):
        air, rotation = pm.DryAir(theta=300.0, u=10.0), pm.Coriolis(1e-3)
        turning = pm.Experiment(mesh=mesh, dt=dt, end=2400, atmosphere=air, coriolis=rotation, variables=["u"])
        found = paths(turning, tmp_path / str(dt), [(3.9e4, 1e3, 300)] * 2, release=[0, 330.0])
        start = np.array([0, 330.0])
        way = 1e4j * (np.exp(-2.4j) - np.exp(-1e-3j * start)) - 2 * (2400 - start)
        errors.append(np.hypot(found.x[-1] - (3.9e4 + way.real) % 4e4, found.y[-1] - (1e3 + way.imag) % 4e4).max())
    assert errors[-1] < 50 and orders(errors) > 1.9 and found.x.mesh_motion == 2


@pytest.mark.parametrize("degree, cells", [(0, (32, 12)), (1, (16, 6))])
def test_they_follow_the_streamlines_over_a_hill(degree, cells, tmp_path):
    """Streamlines of this wind rise with the ground at the floor, but are not the levels."""

    def ground(x):
        corners = np.linspace(0, 8e3, cells[0] + 1)
        return np.interp(x, corners, 400 * np.sin(np.pi * corners / 8e3) ** 2)

    def stream(x, z):
        above = (z - ground(x)) / (3e3 - ground(x))
        return 3e4 * (above + 0.1 * np.sin(np.pi * above) * np.sin(np.pi * x / 4e3))

    mesh = pm.Mesh.slice(8e3, 3e3, cells, terrain=ground, flattening=2)
    start = np.column_stack([np.zeros(7), np.linspace(0, 3e3, 7)])
    flow = fixed(mesh, degree, 40.0, 800.0, perturbations=[pm.StreamFunction(stream)])
    found = paths(flow, tmp_path, start, ["surface_altitude"], 40)
    assert abs(stream(found.x, found.z) - stream(*start.T)).max() < 100  # 10 m
    np.testing.assert_allclose(found.z[:, 0], found.surface_altitude[:, 0], atol=1e-6)
    assert found.z[:, 0].max() > 390 and found.z.standard_name == "altitude"


def test_they_keep_their_theta_in_a_dry_thermal_to_second_order(tmp_path):
    block, errors = {"x": {"from": "8km", "to": "12km", "count": 30}, "z": {"from": 100, "to": 4e3, "count": 30}}, []
    for n in (40, 80):
        thermal = replace(CASES["dry_bubble"](0, (2 * n, n)), dt="auto", end=400, scheme=pm.Scheme.fast())
        found = paths(replace(thermal, variables=["w"]), tmp_path / str(n), block, ["theta_d"])
        errors.append(float(np.sqrt(((found.theta_d[-1] - found.theta_d[0]) ** 2).mean())))
    assert (found.z[-1] - found.z[0]).max() > 2000 and np.ptp(found.theta_d[0].values) > 1.9
    assert errors[-1] < 0.02 and orders(errors) > 1.8


def test_solid_rotation_in_a_box_brings_them_back(tmp_path):
    rate, radius, angle = 2 * np.pi / 6400, np.linspace(500, 10e3, 50), np.linspace(0, 6, 50)
    turning = pm.WindPerturbation(u=lambda y: -rate * (y - 12e3), v=lambda x: rate * (x - 12e3))
    flow = fixed(pm.Mesh.box(24e3, 24e3, 1e3, (24, 24, 1)), 0, 100.0, 6400.0, perturbations=[turning])
    start = np.column_stack([12e3 + radius * np.cos(angle), 12e3 + radius * np.sin(angle), 0 * angle])
    found = paths(flow, tmp_path, start, every=3200)
    place = (found.x - 12e3 + 1j * (found.y - 12e3)).values
    assert np.abs(place[2] - place[0]).max() < 100 and np.abs(place[1] + place[0]).max() < 50


@pytest.mark.parametrize("degree", [pytest.param(0, marks=pytest.mark.long), 1])
def test_samples_are_those_of_fields_nc_and_keep_to_their_range(degree, tmp_path):
    names = ["w", "r_c", "dye", "vorticity", "precipitable_water", "twice", "p"]
    own = [pm.Diagnostic("twice", lambda r_v: 2 * r_v)]
    experiment = storm(degree, (5, 4, 3), end=2.0, diagnostics=own, variables=names)
    inside = np.random.default_rng(0).uniform((1e3, 1e3, 600), (6e3, 4e3, 2400), (20, 3))
    found = paths(experiment, tmp_path, np.vstack([inside, [(3e3, 2e3, 0), (3e3, 2e3, 3e3)]]), names)
    with pm.Result(tmp_path, {}).to_xarray() as fields:
        last = found.isel(time=-1, parcel=slice(20))
        expected = fields.isel(time=-1).interp({axis: last[axis].variable for axis in "xyz"})
        for name in names:
            np.testing.assert_allclose(last[name], expected[name], atol=1e-12 * float(abs(fields[name]).max()))
            assert found[name].units == fields[name].units
        assert fields.r_c.min() <= found.r_c.min() and found.r_c.max() <= fields.r_c.max()
    assert found.p[0, -2] == pytest.approx(1e5, rel=5e-3)
    assert found.featureType == "trajectory" and found.parcel.cf_role == "trajectory_id"
    assert found.w.dims == ("time", "parcel") and {"x", "y", "z"} <= set(found.w.coords)


def test_those_that_leave_by_an_open_side_are_missing_from_then_on(tmp_path):
    mesh = pm.Mesh.box(4e3, 4e3, 1e3, (4, 4, 2), open="x")
    flow = pm.Experiment(mesh=mesh, dt=20, end=100, atmosphere=pm.DryAir(theta=300.0, u=10.0, v=-20.0))
    found = paths(flow, tmp_path, [(0, 500, 100), (3500, 500, 100)], ["u"], 20, precision="single")
    time = found.time.values
    np.testing.assert_allclose(
        found.x, np.column_stack([10 * time, np.where(time < 50, 3500 + 10 * time, np.nan)]), 1e-6
    )
    np.testing.assert_allclose(found.y[:, 0], (500 - 20 * time) % 4e3, 1e-6)
    assert all((found[name].isnull() == found.x.isnull()).all() for name in "yzu") and found.u.dtype == np.float32
    with Fields(tmp_path, "parcels.nc") as parcels:
        (above,), (side,) = (axes.collections for axes in trajectories(parcels).axes[:2])
        assert len(side.get_segments()) == 5 + 2 and len(above.get_segments()) == 5  # both pass y = 0
        np.testing.assert_allclose(side.get_array(), 10, 1e-6)
        assert [len(axes.lines) for axes in trajectories(parcels, history=True).axes] == [2, 2]


@pytest.mark.parametrize("dt", [2.0, pytest.param("auto", marks=pytest.mark.long)])
def test_the_file_begins_at_the_release_and_a_restart_changes_no_byte(dt, tmp_path):
    start = scattered(storm().mesh, 3)
    experiment = storm(dt=dt, end=16.0, outputs=[pm.Parcels(start, ["w"], 4, release=[6, "6s", 9])])
    found = paths(experiment, tmp_path / "whole")
    assert found.time.values.tolist() == [6, 8, 12, 16] and found.x[:, 2].isnull().values.tolist() == [1, 1, 0, 0]
    np.testing.assert_allclose(found.x[0, :2], start[:2, 0], rtol=1e-14)
    for end in (4.0, 10.0, 16.0):
        paths(replace(experiment, end=end), tmp_path / "parts", restart=True)
    assert (tmp_path / "parts/parcels.nc").read_bytes() == (tmp_path / "whole/parcels.nc").read_bytes()
    with pytest.raises(pm.InputError, match=r"cannot restart: Output.parcels.positions is .3 rows"):
        paths(experiment, tmp_path / "parts", start + 1, ["w"], 4, release=[6, 6, 9], restart=True)


def test_parcels_that_go_on_from_a_checkpoint_are_not_said_to_be_released_again(tmp_path, capsys):
    outputs = [pm.Parcels(scattered(storm().mesh, 3), release=2)]
    paths(storm(end=4.0, outputs=outputs), tmp_path / "parent")
    paths(storm(end=6.0, outputs=outputs, start=tmp_path / "parent"), tmp_path / "branch")
    paths(storm(end=6.0, outputs=outputs), tmp_path / "parent", restart=True)
    assert "released then" not in capsys.readouterr().err


def test_a_branch_goes_on_with_its_parent_s_and_others_set_out_as_it_begins(tmp_path, capsys):
    start = scattered(hilly().mesh, 5)
    whole = paths(hilly(end=8.0), tmp_path / "whole", start, ["w"])
    paths(hilly(), tmp_path / "parent", start)
    outputs = [pm.Parcels(start, ["w"]), pm.Parcels(start, release=2, name="new")]
    branch = paths(hilly(end=8.0, start=tmp_path / "parent", outputs=outputs), tmp_path / "branch")
    assert branch.equals(whole.sel(time=slice(4, 8)))
    assert "'new': parcels due before 4 s are released then" in capsys.readouterr().err
    model = pm.Model(hilly(end=8.0, outputs=outputs[1:]))
    model.advance(4)
    with (
        run(model, tmp_path / "live").to_xarray("new") as live,
        pm.Result(tmp_path / "branch", {}).to_xarray("new") as new,
    ):
        assert live.equals(new)
        np.testing.assert_allclose(np.column_stack([new.x[0], new.z[0]]), start, rtol=1e-13)


def test_a_case_file_gives_rows_or_a_block_and_its_run_repeats(tmp_path):
    (tmp_path / "a.toml").write_text(
        'case = "dry_bubble"\ncells = [8, 4]\nend = 2\n[[outputs]]\npositions = [[1e3, 500], [2e3, 600]]\n'
        'release = [0, "1s"]\n[[outputs]]\nname = "block"\nvariables = ["w"]\n'
        'positions = { x = { from = "1km", to = "3km", count = 3 }, z = [100, "2km"] }\n'
    )
    run_it = ["run", "--out", str(tmp_path / "a"), "--no-picture"]
    assert main([*run_it, str(tmp_path / "a.toml")]) == 0
    assert main([*run_it, str(tmp_path / "a/case.toml"), "--restart", "--end", "4"]) == 0
    with pm.Result(tmp_path / "a", {}).to_xarray("block") as found:
        np.testing.assert_allclose([found.x[0], found.z[0]], [[1e3, 2e3, 3e3] * 2, [100] * 3 + [2e3] * 3])
        assert found.time[-1] == 4


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: storm(outputs=[pm.Parcels([(1, 2), (8e3, 2)])]), "parcel 1 .* x = 8000 m, outside .* 0 to 7000 m"),
        (lambda: storm(outputs=[pm.Parcels([(1, -2)])]), "z = -2 m, outside"),
        (lambda: hilly(outputs=[pm.Parcels([(3e3, 100)])]), "under the ground, which is 190.09"),
        (lambda: planet(outputs=[pm.Parcels([(0, 91, 500)])]), "lat = 91 degrees"),
        (lambda: storm(outputs=[pm.Parcels([(1, 2, 3)])]), r"must be \(x, z\) on this mesh, not rows of 3"),
        (lambda: planet(outputs=[pm.Parcels({"x": 1, "y": 1, "z": 500})]), r"\(lon, lat, z\) on this mesh, not x, y"),
        (lambda: storm(outputs=[pm.Parcels([(1, 2)])] * 2), "two outputs are named 'parcels'"),
        (lambda: pm.Parcels([(1, 2), (np.nan, 2)]), "parcel 1 .* finite"),
        (lambda: pm.Parcels(np.zeros((3, 50))), r"rows of 2 or 3 numbers.* shape \(3, 50\)"),
        (lambda: pm.Parcels([(1, 2), (1,)]), "rows of 2 or 3"),
        (lambda: pm.Parcels([]), "rows of 2 or 3"),
        (lambda: pm.Parcels({"x": 1}), "need x, .y. and z"),
        (lambda: pm.Parcels({"x": {"from": 0, "to": 1}, "z": 1}), "from, to and a count"),
        (lambda: pm.Parcels(dict.fromkeys("xyz", range(1000))), "1,000,000,000 parcels, but the limit"),
        (lambda: pm.Parcels([(1, 2)], release=[1, 2]), "one for each of its 1 parcels"),
        (lambda: pm.Parcels([(1, 2)], release=np.array([-1.0])), "zero or a positive"),
    ],
)
def test_bad_parcels_get_one_line(make, cause):
    with pytest.raises(pm.InputError, match=cause) as caught:
        make()
    assert "\n" not in str(caught.value)


def test_what_they_cannot_sample_is_refused_before_anything_is_written(tmp_path):
    experiment = planet(diagnostics=[pm.Diagnostic("own", lambda w: w)])
    for name, cause in (
        ("own", "cannot sample the diagnostic 'own'"),
        ("thta_d", "'parcels': .* no variable 'thta_d'"),
    ):
        with pytest.raises(pm.InputError, match=cause):
            paths(experiment, tmp_path / "run", [(0, 0, 500)], [name])
    assert not (tmp_path / "run").exists()
