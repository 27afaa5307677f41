"""Outputs of slices and levels: their values, their description, and what is refused."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from released import assert_told, notices
from runs import contents, hilly, planet, read, run, storm
from slicing import assert_holds, sliced

import pymoist as pm
from pymoist import Output

BOX, AIR = (5, 4, 4), ["w", "u", "theta_d"]
PERIODS = {"x": 7e3, "y": 5e3, "lon": 360.0}


def check(experiment, folder, periods=PERIODS):
    result = run(experiment, folder)
    for output in experiment.outputs:
        with result.to_xarray() as fields, result.to_xarray(output.name) as found:
            assert_holds(found, sliced(fields, output, periods))
            for axis, positions in output._slices.items():
                assert found[axis].values.tolist() == list(positions)
    return result


@pytest.mark.parametrize("degree", [0, 1])
def test_slices_of_a_box_are_those_of_its_fields(tmp_path, degree):
    outputs = [
        Output("all", ["w", "dye", "surface_rain"]),
        Output("plan", [*AIR, "surface_rain"], z=["2km", 900, 0]),
        Output("section", [*AIR, "rain_rate"], y=2500),
        Output("towers", AIR, x=[0, 700, 3333, 7000], y=[4900, 100]),
        Output("point", [*AIR, "surface_rain"], x=1000, y=1000, z=1000),
        Output("levels", ["T", "altitude"], pressure=[85000, 75000], x=np.array([3e3])),
        Output("ground", ["surface_rain"]),
    ]
    result = check(storm(degree, BOX, end=8.0, outputs=outputs), tmp_path)
    with result.to_xarray("plan") as plan, result.to_xarray("ground") as ground:
        assert plan.w.dims == ("time", "z", "y", "x") and plan.surface_rain.dims == ("time", "y", "x")
        assert "z" not in ground.dims and "T" not in plan
        background = pm.at_heights(result.to_xarray().theta_d_reference, plan.z)
        np.testing.assert_array_equal(plan.theta_d_reference, background)


@pytest.mark.parametrize("degree, cells", [(0, BOX), (1, (5, 4))])
def test_levels_over_terrain_are_true_and_end_at_the_ground(tmp_path, degree, cells):
    outputs = [
        Output("plan", [*AIR, "surface_pressure"], z=[100, 1500]),
        Output("levels", [*AIR, "altitude"], pressure=[99000, 80000]),
        Output("mast", AIR, x=[3000, 6900], z=[100, 1000]),
        Output("column", AIR, x=3000),
    ]
    result = check(hilly(degree, cells, outputs=outputs), tmp_path)
    with result.to_xarray("plan") as plan, result.to_xarray("column") as column, result.to_xarray("levels") as levels:
        assert (np.isnan(plan.w[-1, 0]) == (plan.surface_altitude > 100)).all() and np.isnan(plan.w).any()
        assert np.isnan(levels.u[:, 0]).any() and np.isnan(plan.w.encoding["_FillValue"])
        np.testing.assert_allclose(column.altitude, result.to_xarray().altitude.interp(x=[3000]), rtol=1e-13)


def test_slices_of_the_sphere(tmp_path):
    outputs = [
        Output("meridians", ["u", "v", "dye"], lon=[-10, 45, 359]),
        Output("parallel", ["u", "surface_pressure"], lat=[35, 90], z=1000),
        Output("levels", ["T", "altitude"], pressure=85000),
    ]
    check(planet(end=10.0, outputs=outputs), tmp_path)


def test_beside_a_wall_the_outermost_points_hold(tmp_path):
    walled = storm(
        mesh=pm.Mesh.slice(7e3, 3e3, (7, 6), walls=True), atmosphere=pm.SaturatedAir(theta_e=320, total_water=0.02)
    )
    check(replace(walled, end=8.0, outputs=[Output("ends", AIR, x=[0, 6900])]), tmp_path, {})


def test_an_output_has_its_own_schedule_precision_and_variables(tmp_path):
    soil = pm.FieldSpec("soil", "surface", 280.0, units="K")
    experiment = storm(
        end=10.0,
        variables=["w"],
        physics=[pm.Process("warm", lambda soil: {"soil": 0.5 + 0 * soil}, fields=[soil])],
        diagnostics=[pm.Diagnostic("twice", lambda dye: 2 * dye)],
        outputs=[Output("own", ["soil", "twice", "dye"], every="4s", precision="single", z=1000)],
    )
    result = run(experiment, tmp_path)
    with result.to_xarray("own") as own, result.to_xarray("profiles") as profiles:
        assert own.time.values.tolist() == [0, 4, 8, 10] and profiles.time.values.tolist() == [0, 8, 10]
        assert own.twice.dtype == own.twice.encoding["_FillValue"].dtype == np.float32
        assert own.soil.values[:, 0].tolist() == [280, 282, 284, 285] and (own.twice == 2 * own.dye).all()
    with pytest.raises(pm.InputError, match="has no output 'owm' .did you mean 'own'"):
        result.to_xarray("owm")


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: [Output("Fields", "w")], "fields.nc is one of the run's own"),
        (lambda: [Output("last_good", "w")], "last_good.nc is one of the run's own"),
        (lambda: [Output("../a", "w")], "name must be"),
        (lambda: [Output("a.nc", "w")], "write 'a', not 'a.nc'"),
        (lambda: [Output("a", "w"), Output("A", "u")], "two outputs are named 'a' and 'A'"),
        (lambda: Output("a", "w"), "must be a list"),
        (lambda: ["a"], "outputs takes Output"),
        (lambda: [Output("a", [])], "at least one name"),
        (lambda: [Output("a", "theta")], "output 'a': this case has no variable 'theta'"),
        (lambda: [Output("a", "w", every=0)], "every of output 'a' must be a positive"),
        (lambda: [Output("a", "w", mean="no")], "must be true or false"),
        (lambda: [Output("a", "w", precision="half")], "double or single"),
        (lambda: [Output("a", "w", z=[])], "at least one value"),
        (lambda: [Output("a", "w", z=[5, 5])], "lists 5 twice"),
        (lambda: [Output("a", "w", z=np.nan)], "finite number"),
        (lambda: [Output("a", "w", z=5, pressure=9e4)], "either z or pressure"),
        (lambda: [Output("a", "w", y=5)], "picks y, but this mesh has x, z"),
        (lambda: [Output("a", "w", lon=5)], "picks lon"),
        (lambda: [Output("a", "w", x="8km")], "x = 8000 m .* spans 0 to 7000 m"),
        (lambda: [Output("a", "w", z=-1)], "outside the domain"),
        (lambda: [Output("a", "w", z=2900)], "above the highest output points, at 2750 m"),
        (lambda: [Output("a", "w", pressure=850)], "in Pa, not hPa"),
        (lambda: [Output("a", "w", pressure=[99000, 1e4])], r"above the highest output points, at about 7\d+ Pa$"),
        (lambda: [Output("a", "w", pressure=2e5)], r"below the lowest output points, at about 97\d+ Pa$"),
        (lambda: [Output("a", "w", pressure="850 km")], "must be a pressure such as"),
        (lambda: [Output("a", "surface_rain", z=10)], "on the ground, so it takes no z"),
        (lambda: [Output("a", "pressure", pressure=9e4)], "needs the name 'pressure'"),
    ],
)
def test_what_is_refused(tmp_path, make, message):
    with pytest.raises(pm.InputError, match=message):
        run(storm(outputs=make(), tracers={"pressure": 0.0}), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_positions_keep_an_order_that_cf_allows():
    assert Output("a", z=[3, 2, 1]).z == (3, 2, 1) and Output("a", z=[3, 1, 2]).z == (1, 2, 3)


def test_a_pressure_that_may_be_in_hpa_gets_a_notice(tmp_path, capsys):
    air = pm.DryAir(theta=lambda z: 250 * np.exp(z / 25.6e3))
    deep = pm.Experiment(mesh=pm.Mesh.slice(1e5, 45e3, (2, 15)), dt=1, end=0, atmosphere=air)
    run(replace(deep, outputs=[Output("a", "T", pressure=[850, 500])]), tmp_path)
    assert "output 'a': pressures are in Pa, not hPa" in capsys.readouterr().err


def test_pressures_take_a_unit():
    assert Output("a", pressure=["1013.2 hPa", "850hPa", "5e4Pa", "300"]).pressure == (101320, 85000, 5e4, 300)


def test_positions_short_of_the_output_points_get_a_notice(tmp_path, capsys):
    outputs = [
        Output("km", "p", z=[1, 2]),
        Output("low", "p", z=[10, 1000]),
        Output("mast", "p", x=5),
        Output("under", "T", pressure=[1e5, 99000, 9e4]),
        Output("fine", "p", x=[0, 3000], z=250),
    ]
    run(storm(end=0, outputs=outputs), tmp_path)
    km, low, mast, under = notices(capsys.readouterr().err)
    assert "z = 1, 2 m lies below the lowest output points, at 250 m" in km and km.endswith('write "2km"')
    assert "z = 10 m" in low and low.endswith("p, T and rho_d too, has the lowest point's value")
    assert "x = 5 m" in mast and mast.endswith('write "5km"')
    assert "pressure = 100000, 99000 Pa lies below the lowest output points" in under
    assert np.isnan(read(tmp_path, "under.nc")["T"][0]).all(axis=1).tolist() == [True, True, False]


def test_over_terrain_a_pressure_level_may_reach_down_to_the_ground(tmp_path, capsys):
    run(hilly(end=0, outputs=[Output("a", "T", pressure=[101000, 99500])]), tmp_path)
    assert_told(notices(capsys.readouterr().err), ["pressure = 101000 Pa lies below the lowest ground"])
    assert np.isnan(read(tmp_path, "a.nc")["T"][0]).all(axis=1).tolist() == [True, False]


PLAN = Output("plan", "w", z=1000, every=4)


@pytest.fixture(scope="module")
def once(tmp_path_factory):
    return run(storm(end=6.0, outputs=[PLAN]), tmp_path_factory.mktemp("once")).folder


@pytest.fixture
def folder(once, tmp_path):
    return shutil.copytree(once, tmp_path / "run")


def test_overwriting_removes_earlier_outputs_but_no_copy_of_them(folder):
    shutil.copy(folder / "plan.nc", folder / "kept.nc")
    shutil.copy(folder / "fields.nc", folder / "copy.nc")
    (folder / "empty.nc").touch()
    shutil.copy(folder / "plan.nc", folder / "plan.nc.partial")
    run(storm(end=0.0, outputs=[Output("new", "w")]), folder, overwrite=True)
    assert {path.name for path in folder.glob("*.nc*")} == {
        f"{n}.nc" for n in ("fields", "profiles", "new", "kept", "copy", "empty")
    }


def test_an_output_that_was_cut_short_is_still_the_runs(folder):
    os.truncate(folder / "plan.nc", 10_000)
    with pytest.raises(pm.InputError, match="plan.nc is damaged"):
        run(storm(outputs=[PLAN]), folder, restart=True)
    run(storm(end=0.0), folder, overwrite=True)
    assert not (folder / "plan.nc").exists()


@pytest.mark.parametrize("option", ["overwrite", "restart"])
@pytest.mark.parametrize("source", ["fields.nc", "plan.nc", "case.toml"])
def test_a_users_file_with_an_outputs_name_stays(folder, option, source):
    shutil.copy(folder / source, folder / "mine.nc")
    before = contents(folder)
    with pytest.raises(pm.InputError, match="mine.nc was not written by pymoist"):
        run(storm(outputs=[PLAN, Output("mine", "w")]), folder, **{option: True})
    assert contents(folder) == before


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"every": 2}, "Output.plan.every is 4.0 in .*, but 2.0 now"),
        ({"z": 1200}, "Output.plan.z is"),
        ({"x": 1200}, "Output.plan.x is not set"),
        ({"mean": True}, "Output.plan.mean is false"),
        ({"variables": ["w", "u"]}, "Output.plan.variables is"),
        ({"name": "other"}, "has the output 'plan', but this one has not"),
    ],
)
def test_a_restart_refuses_a_changed_output(folder, changes, message):
    before = contents(folder)
    with pytest.raises(pm.InputError, match=message):
        run(storm(outputs=[replace(PLAN, **changes)]), folder, restart=True)
    assert contents(folder) == before


def test_a_restart_may_add_outputs(folder, capsys):
    outputs = [Output("mean", "w", every=8, mean=True), PLAN, Output("late", "u", every=12)]
    run(storm(end=8.0, outputs=outputs), folder, restart=True)
    assert_told(notices(capsys.readouterr().err), ["'mean' is new, and begins at 6 s", "'late' is new", "old end, 6 s"])
    run(storm(end=16.0, outputs=outputs), folder, restart=True)
    assert_told(notices(capsys.readouterr().err), ["old end, 8 s, is off the schedule of late.nc"])
    assert read(folder, "mean.nc")["time_bounds"].tolist() == [[6, 8], [8, 16]]
    assert read(folder, "late.nc")["time"].tolist() == [12, 16]


def test_a_restart_tells_of_an_output_that_was_moved_away(folder, capsys):
    (folder / "plan.nc").unlink()
    run(storm(end=8.0, outputs=[PLAN]), folder, restart=True)
    assert_told(notices(capsys.readouterr().err), ["plan.nc lacks 2 of the records", "old end"])


def test_outputs_follow_a_moved_folder_and_spare_a_file_that_is_moved_in(tmp_path):
    def during(action):
        return storm(end=8.0, outputs=[PLAN], callbacks=[pm.Callback(lambda now: now.step == 1 and action(), 2)])

    result = run(during(lambda: (tmp_path / "a").rename(tmp_path / "b")), tmp_path / "a")
    assert read(tmp_path / "b", "plan.nc")["time"].tolist() == [0, 4, 8] and result.folder == tmp_path / "b"
    before = (tmp_path / "b/plan.nc").read_bytes()
    with pytest.raises(pm.RunError, match="plan.nc was replaced"):
        run(during(lambda: (tmp_path / "b/plan.nc").rename(tmp_path / "c/plan.nc")), tmp_path / "c")
    assert (tmp_path / "c/plan.nc").read_bytes() == before
