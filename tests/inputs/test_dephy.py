"""Case files of the DEPHY common format: what each variable and switch does to the air, and what is refused."""

from dataclasses import replace

import numpy as np
import pytest
import runs
import xarray
from dephy_files import write
from numpy.testing import assert_allclose

import pymoist as pm
from pymoist import thermodynamics as th
from pymoist.cases import CASES
from pymoist.cli.main import main
from pymoist.inputs.resolve import resolve
from pymoist.physics.nodal import NodalView

forms = pytest.mark.parametrize("form", ["DEF", "SCM"])
G, LID, T_0 = pm.constants.GRAVITY, 2000.0, 280.0
SCALE = 287 * T_0 / G  # of dry, isothermal air
Z = np.linspace(0, LID, 21)
DRY = {"theta": None, "ta": ([0, 3000], [T_0, T_0]), "rv": ([0, 3000], [0, 0])}


@pytest.fixture
def column(tmp_path):
    def make(form="DEF", switches=(), **variables):
        file = write(tmp_path / "case.nc", form, switches, **variables)
        return CASES["dephy"](cells=(1, 1, 20), file=file, column=True, height=LID, stretch=1.0)

    return make


def look(model):
    names = [name for name in ("r_v", "r_c") if name in model.fields]
    found = NodalView(model._state).read(["theta_d", "T", "p", "mass", *names])
    return {name: values.ravel() for name, values in (found | {"u": model["u"].values}).items()}


def forced(experiment, time=1800.0, dt=1.0):
    """The air, and the rates of change by the large-scale processes alone."""
    model = pm.Model(experiment)
    state, old = model._state, look(model)
    state.time = time + dt / 2
    for process in experiment.physics:
        if isinstance(process, pm.Subsidence | pm.Tendency | pm.Nudging):
            process.bind(state, model._stepper.reference, dt)()
    return old, {name: (values - old[name]) / dt for name, values in look(model).items()}


@forms
def test_a_temperature_on_pressures_finds_its_heights(column, form):
    p = [1e5, 9e4, 8e4, 6e4]
    air = {"ta": (p, [T_0] * 4), "qv": (p, [0] * 4), "ua": (p, [0, 10, 20, 40]), "va": (p, [0] * 4)}
    experiment = column(form, theta=None, rv=None, hfls=0.0, **air)
    found = look(pm.Model(experiment))
    assert isinstance(experiment.atmosphere, pm.DryAir) and "r_v" not in found
    assert_allclose(found["T"], T_0, atol=0.01)
    assert_allclose(found["u"], 100 * (1 - np.exp(-(Z[1:] - 50) / SCALE)), atol=0.15)


@pytest.mark.parametrize("name", ["qv", "qt", "rt", "hur"])
def test_each_form_of_water_gives_its_vapour(column, name):
    found = look(pm.Model(column(rv=None, **{name: ([0, 3000], [40, 40] if name == "hur" else [0.005, 0.005])})))
    if name == "hur":
        assert_allclose(th.relative_humidity(found["T"], found["p"], found["r_v"]), 0.4, rtol=1e-3)
    else:
        assert_allclose(found["r_v"], 0.005 / (0.995 if name[0] == "q" else 1), rtol=1e-6)


def test_initial_cloud_comes_from_conserved_variables_or_is_given(column):
    levels = [0, 1000, 1001, 3000]
    found = look(
        pm.Model(column(theta=None, rv=None, thetal=(levels, [289, 289, 299, 305]), rt=(levels, [9e-3, 9e-3, 1e-3, 0])))
    )
    assert found["r_c"][10] > 3e-4 and found["r_c"][[0, 11]].max() == 0
    assert_allclose((found["theta_d"] * (1 - 2.5e6 * found["r_c"] / (1004.5 * found["T"])))[:11], 289, atol=1e-3)
    given = {name: (Z.tolist(), found[key]) for name, key in (("ta", "T"), ("rv", "r_v"), ("rl", "r_c"))}
    again = look(pm.Model(column(theta=None, **given)))
    assert_allclose(again["r_c"], found["r_c"], atol=3e-6)
    assert_allclose(again["T"], found["T"], atol=0.02)


@forms
def test_tendencies_are_converted_and_counted_once(column, form):
    switches = {"adv_ta": 1, "adv_qv": 1, "adv_rv": 0, "adv_ua": 1, "radiation": "tend"}
    rates = {
        "tnta_adv": ([0, 1000], [[0, 0], [4e-4, 0]], [0, 7200]),
        "tnqv_adv": ([0, 3000], [1e-7, 1e-7]),
        "tnua_adv": ([0, 2000], [0, 2e-3]),
        "tntheta_rad": ([0, 3000], [-2e-5, -2e-5]),
        "tnta_rad": ([0, 3000], [-1.9e-5, -1.9e-5]),
    }
    old, found = forced(column(form, switches, **rates))
    expected = np.interp(Z, [0, 1000], [1e-4, 0]) * old["theta_d"] / old["T"] - 2e-5
    assert_allclose(found["theta_d"], expected, atol=1e-8)
    assert_allclose(found["r_v"], 1e-7 * (1 + old["r_v"]) ** 2, rtol=1e-5)
    assert_allclose(found["u"], 1e-6 * (Z[1:] - 50), rtol=1e-5)


@forms
@pytest.mark.parametrize("name", ["wa", "wap"])
def test_a_vertical_velocity_or_omega_advects_the_profiles(column, form, name):
    _, found = forced(column(form, {f"forc_{name}": 1}, **DRY, **{name: ([0, 3000], [-0.01] * 2)}))
    w = -0.01 if name == "wa" else 0.01 * SCALE / 1e5 * np.exp((Z[1:] - 50) / SCALE)
    assert_allclose(found["u"], -w * 1e-3, rtol=1e-3)


@forms
def test_nudging_keeps_to_its_heights_pressures_and_coefficients(column, form):
    switches = {"nudging_ua": 1000.0, "pa_nudging_ua": 1e5 * np.exp(-1000 / SCALE), "nudging_qv": -1.0}
    switches |= {"nudging_ta": 2000.0, "zh_nudging_ta": 1500.0}
    targets = {"ua_nud": ([0, 3000], [6, 9]), "ta_nud": ([0, 3000], [282, 282]), "qv_nud": ([0, 3000], [1e-3, 1e-3])}
    old, found = forced(column(form, switches, **DRY, **targets, nudging_coefficient_qv=([0, 2000], [0, 2e-4])))
    assert_allclose(found["u"], 1e-3 * (Z[1:] > 1000), atol=1e-6)
    assert_allclose(found["theta_d"], 1e-3 * (Z >= 1500) * old["theta_d"] / T_0, atol=5e-6)
    assert_allclose(found["r_v"], 1e-7 * Z * 1e-3 / 0.999, rtol=2e-4)


def test_nudging_of_conserved_variables_leaves_a_cloud_on_its_target_alone(column):
    air = {"thetal": ([0, 3000], [289, 295]), "qt": ([0, 3000], [9e-3, 7e-3])}
    targets = {f"{name}_nud": profile for name, profile in air.items()}
    old, found = forced(
        column("DEF", {"nudging_thetal": 100.0, "nudging_qt": 100.0}, theta=None, rv=None, **air, **targets)
    )
    assert old["r_c"].max() > 1e-3
    assert abs(found["theta_d"]).max() < 1e-6 and abs(found["r_v"]).max() < 1e-10


@pytest.mark.parametrize(
    ("modes", "variables", "expected"),
    [
        (
            "ocean ts none none",
            {"ts_forc": 290.0, "z0": None},
            {"theta": 290 / 0.9 ** (2 / 7), "roughness": "sea", "wetness": 1},
        ),
        (
            "ocean thetas beta none",
            {"thetas_forc": 290.0, "beta": 0.0, "z0": None},
            {"theta": 290, "roughness": "sea", "wetness": 0},
        ),
        (
            "land thetas beta z0",
            {"thetas_forc": 301.0, "beta": 0.5, "z0h": 0.01},
            {"theta": 301, "wetness": 0.5, "roughness": 0.1, "heat_roughness": 0.01},
        ),
        (
            "land thetas surface_flux ustar",
            {"thetas_forc": 301.0, "ustar": 0.3},
            {"theta": 301, "latent": 200, "friction_velocity": 0.3, "heat_roughness": 0.1},
        ),
        (
            "land kinematic kinematic none",
            {"wpthetap_s": 0.1, "wpqtp_s": 1e-4},
            {"theta_flux": 0.1, "vapour_flux": 1.008**2 * 1e-4, "roughness": 0.1},
        ),
    ],
)
def test_each_mode_of_the_surface_becomes_a_surface_layer(column, modes, variables, expected):
    names = "surface_type", "surface_forcing_temp", "surface_forcing_moisture", "surface_forcing_wind"
    ground = column("DEF", dict(zip(names, modes.split(), strict=True)), ps=9e4, **variables).physics[0]
    given = {name: value for name, value in vars(ground).items() if value != getattr(pm.SurfaceLayer, name)}
    assert given.pop("_accepted") and given == pytest.approx(expected)


@forms
def test_a_column_gains_the_heat_and_the_water_that_its_file_gives(column, form):
    geostrophic = {"ug": ([0, 3000], [5, 8]), "vg": ([0, 3000], [1, 1]), "tke": ([0, 500], [0.5, 0])}
    experiment = column(form, {"adv_rv": 1, "forc_geo": 1}, tnrv_adv=([0, 3000], [-1e-8] * 2), **geostrophic)
    assert experiment.coriolis.f == pytest.approx(1.03125e-4, rel=1e-4) and experiment.end == 7200
    model = pm.Model(experiment)
    assert_allclose(model["subgrid_tke"].values.ravel()[:3], [0.5, 0.4, 0.3], rtol=1e-6)
    old = look(model)
    model.advance(720.0)
    new = look(model)
    heat, water = ((new["mass"] * new[name] - old["mass"] * old[name]).sum() / 720 for name in ("theta_d", "r_v"))
    assert heat == pytest.approx(55 / 1004.5, rel=0.03)
    assert water == pytest.approx(200 / 2.5e6 - 1e-8 * old["mass"].sum(), rel=1e-3)


@forms
def test_the_first_gabls_case_as_a_file_follows_the_built_in_one(tmp_path, form):
    built_in = replace(CASES["gabls1"](cells=(4, 4, 8), closure="smagorinsky"), dt=5.0)
    switches = {"surface_forcing_temp": "thetas", "surface_forcing_moisture": "beta", "forc_geo": 1}
    uniform = {name: ([0, 700], [value] * 2) for name, value in {"ua": 8, "va": 0, "ug": 8, "vg": 0, "rv": 0}.items()}
    given = {"theta": ([0, 100, 700], [265, 265, 271]), "thetas_forc": {0: 265, 7200: 264.5}, "beta": 0.0}
    file = write(
        tmp_path / "a.nc", form, switches, ps=built_in.atmosphere.surface_pressure, lat=73.0, **uniform, **given
    )
    read = CASES["dephy"](cells=(4, 4, 8), file=file, closure="smagorinsky", stable_slopes=(4.8, 7.8))
    assert (read.mesh, read.sponge, read.perturbations) == (built_in.mesh, built_in.sponge, built_in.perturbations)
    models = [pm.Model(each) for each in (built_in, replace(read, dt=5.0))]
    for model in models:
        model.advance(200.0)
    for name, tolerance in (("u", 1e-3), ("theta_vd", 1e-4)):
        assert_allclose(models[1][name], models[0][name], rtol=0, atol=tolerance)


def test_the_lid_suits_the_convection(tmp_path):
    tall = [0, 500, 12e3, 22e3]
    humid = {"theta": (tall, [300, 300, 345, 520]), "rv": ([0, 500, 3000, 8000, 12e3], [0.018, 0.017, 8e-3, 1e-3, 0])}
    assert pm.read_dephy(write(tmp_path / "a.nc")).height == 2000
    assert pm.read_dephy(write(tmp_path / "b.nc", **humid)).height == 20e3


def test_a_run_restarts_and_has_its_date_and_notices_another_file(tmp_path):
    file = write(tmp_path / "case.nc", "SCM", {"adv_theta": 1}, tntheta_adv=([0, 900], [[0, 0], [1e-3, 0]], [0, 3600]))

    def run(folder, end, **options):
        settings = [f"file={file}", "output_every=20", "profiles_every=20"]
        return runs.run(resolve("dephy", cells="4,4,10", end=end, assignments=settings), tmp_path / folder, **options)

    run("whole", 40)
    run("parts", 20)
    run("parts", 40, restart=True)
    runs.assert_same_output(tmp_path / "parts", tmp_path / "whole")
    with xarray.open_dataset(tmp_path / "parts" / "profiles.nc") as profiles:
        assert profiles.time[-1] == np.datetime64("2001-06-01T06:00:40")
    write(file, "SCM", {"adv_theta": 1}, tntheta_adv=([0, 900], [[0, 0], [2e-3, 0]], [0, 3600]))
    with pytest.raises(pm.InputError, match="cannot restart: process.tendency"):
        run("parts", 60, restart=True)


@pytest.mark.parametrize(
    ("switches", "variables", "cause"),
    [
        ({"radiation": 1}, {}, "switch radiation is '1', and must be one of"),
        ({"surface_forcing_temp": "none"}, {}, "switch surface_forcing_temp = 'none' needs a model"),
        ({"surface_forcing_moisture": "mrsos"}, {}, "switch surface_forcing_moisture = 'mrsos' needs a model"),
        ({"surface_forcing_moisture": "none"}, {}, "switch surface_forcing_moisture = 'none' needs a model"),
        ({"surface_forcing_moisture": "beta"}, {"beta": 1.0}, "'beta' needs the ground's temperature"),
        ({"surface_forcing_wind": "none"}, {"z0": None}, "switch surface_forcing_wind = 'none' needs a model"),
        ({"start_date": None}, {}, "not in version 1 of the DEPHY format"),
        ({"end_date": "tomorrow"}, {}, "end_date must have a date"),
        ({"forc_wa": "yes"}, {}, "forc_wa must be a number"),
        ({"adv_qt": 1}, {}, "lacks the variable tnqt_adv"),
        ({}, {"theta": None}, "lacks the variable thetal or theta or ta"),
        ({}, {"theta": 300.0}, "theta must hold numbers along time and a level"),
        ({}, {"theta": ([0, 900], [300, 303])}, "temperature ends at 900 m"),
        ({}, {"ua": ([0, 900], [np.nan] * 2)}, "all values of its ua are missing"),
        ({}, {"rv": ([0, 900], [8, 5])}, "its rv must lie between"),
        ({}, {"ps": 1000.0}, "its ps must lie between"),
        ({}, {"hfss": {60: 1, 0: 2}}, "times of its hfss must rise"),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(column, switches, variables, cause):
    with pytest.raises(pm.InputError, match=f"cannot run .*case.nc: .*{cause}"):
        column("DEF", switches, **variables)


@pytest.mark.parametrize("kept", [0, 3, 200, -8])
def test_a_truncated_file_gets_one_line(tmp_path, capsys, kept):
    file = write(tmp_path / "case.nc")
    file.write_bytes(file.read_bytes()[:kept])
    assert main(["run", "dephy", "--set", f"file={file}", "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "cannot read" in line and "case.nc" in line
