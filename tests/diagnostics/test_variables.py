"""The derived variables of water and storms, and how any derived variable is asked for, hidden or refused."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from curved import globe, massif
from numpy.testing import assert_allclose, assert_array_equal

import pymoist as pm
from pymoist import convective_indices
from pymoist.constants import C_PD, L_V_REF
from pymoist.diagnostics import Diagnostics, water
from pymoist.diagnostics.variables import VARIABLES
from pymoist.thermodynamics import Gas

DEGREES = pytest.mark.parametrize("degree", [0, 1])
ROOT = Path(__file__).parents[2]
SOUNDING = pm.read_sounding(ROOT / "examples" / "afternoon_sounding.txt")
EVERYWHERE = {name: each for name, each in VARIABLES.items() if name not in ("u_east", "v_north", "land")}
BY_NAME = list(EVERYWHERE)[list(EVERYWHERE).index("vorticity") :]
MESHES = {
    "slice": pm.Mesh.slice(20e3, 8e3, (5, 6), walls=True),
    "open hill": pm.Mesh.box(20e3, 15e3, 8e3, (4, 3, 6), open="xy", terrain=lambda x, y: 2e-6 * x * y),
    "sphere": globe(2, 5, terrain=massif),
}


def cloudy(mesh="slice", degree=0, **settings):
    air = pm.SaturatedAir(theta_e=320.0, total_water=0.02)
    stirred = [pm.ThetaPerturbation(pm.Noise(0.5)), pm.WindPerturbation(u=pm.Noise(3.0, 1))]
    given = {"dt": 2.0, "end": 4.0, "atmosphere": air, "perturbations": stirred, "physics": pm.warm_rain()}
    return pm.Experiment(mesh=MESHES[mesh], degree=degree, **given | settings)


def dry(**settings):
    return cloudy(atmosphere=pm.DryAir(theta=300.0), physics=[], **settings)


def written(experiment, folder, **options):
    with pm.run(experiment, folder, quiet=True, picture=False, **options).to_xarray() as data:
        return data.load()


@DEGREES
@pytest.mark.parametrize("mesh", MESHES)
def test_a_file_a_diagnostic_and_a_model_give_the_same_values(mesh, degree, tmp_path):
    own = pm.Diagnostic("mine", lambda omega, cape: omega * cape)
    physics = [pm.GreyRadiation(), pm.SurfaceLayer(roughness="sea", temperature=295.0), *pm.warm_rain()]
    experiment = cloudy(mesh, degree, variables=[*EVERYWHERE, "mine"], diagnostics=[own], physics=physics)
    written(replace(experiment, end=2.0), tmp_path)
    stored, model = written(experiment, tmp_path, restart=True).isel(time=-1), pm.Model(experiment)
    model.advance(4.0)
    live = model.to_xarray(list(EVERYWHERE))
    for name, variable in EVERYWHERE.items():
        assert np.isfinite(live[name]).all() and ("z" not in live[name].dims) == variable.surface, name
        assert stored[name].units == variable.units
        assert_array_equal(stored[name], live[name], err_msg=name)
    assert_array_equal(stored.mine, live.omega * live.cape)
    assert "theta_l_reference" in stored and "omega_reference" not in stored


def test_a_mean_on_a_pressure_level_survives_a_restart(tmp_path):
    """A checkpoint does not hold the last step's change of pressure, so a mean of omega must not need it."""
    output = pm.Output("mean", ["omega", "potential_vorticity", "cape"], every=8.0, mean=True, pressure=[6e4])
    experiment, means = cloudy("sphere", end=8.0, outputs=[output]), []
    written(replace(experiment, end=4.0), tmp_path / "broken")
    for folder in ("broken", "whole"):
        with pm.run(experiment, tmp_path / folder, restart=True, quiet=True, picture=False).to_xarray("mean") as data:
            means.append(data.isel(time=-1).load())
    for name in output.variables:
        assert np.isfinite(means[0][name]).all() and means[0][name].any()
        assert_array_equal(means[0][name], means[1][name], err_msg=name)


def test_the_manual_names_every_variable():
    pages = "".join(
        (ROOT / "docs/reference" / name).read_text(encoding="utf-8") for name in ("derived.md", "formats.md")
    )
    assert [name for name in VARIABLES if f"`{name}`" not in pages] == []


def test_the_default_variables_and_snapshots_do_not_grow(tmp_path):
    seen = []
    stored = written(cloudy(callbacks=[pm.Callback(seen.append, 4.0)]), tmp_path)
    for data in (stored, seen[0].to_xarray()):
        assert "rain_rate" in data and not {*BY_NAME, "surface_pressure"} & set(data)


def test_the_users_names_hide_the_models():
    own = [pm.Diagnostic("vorticity", lambda w: 0 * w[0] + 3), pm.Diagnostic("spin", lambda w, omega=7: 0 * w + omega)]
    tracers = {"cape": 2.0, "r_t": 5.0, "surface_pressure": 1.0}
    found = pm.Model(dry(diagnostics=own, tracers=tracers)).to_xarray(["vorticity", "spin", *tracers, *BY_NAME[3:5]])
    for name, value in {"vorticity": 3, "spin": 7, **tracers, "sea_level_pressure": 1e5}.items():
        assert_allclose(found[name], value, rtol=5e-3, err_msg=name)
    assert found.vorticity.dims == ("x",) and found.cape.dims == found.surface_pressure.dims == ("z", "x")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"variables": ["cape"]}, "no variable 'cape': its air is dry"),
        ({"variables": ["rain_rate"]}, "no variable 'rain_rate': its physics makes no rain"),
        ({"variables": ["vorticty"]}, "did you mean 'vorticity'"),
        ({"diagnostics": [pm.Diagnostic("d", lambda cape: cape)]}, "asks for 'cape', .*: its air is dry"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(settings, words, tmp_path):
    with pytest.raises(pm.InputError, match=words):
        written(dry(**settings), tmp_path / "run")
    assert not (tmp_path / "run" / "fields.nc").exists()


def test_updraught_helicity_needs_five_kilometres_of_air():
    mesh = pm.Mesh.slice(20e3, 5500.0, (4, 4), terrain=1000.0)
    with pytest.raises(pm.InputError, match="2000 to 5000 m above the ground, and the air is 4500 m deep"):
        pm.Model(replace(dry(), mesh=mesh)).to_xarray("updraught_helicity")


def test_dry_air_has_no_water():
    found = pm.Model(dry()).to_xarray(["r_t", "precipitable_water", "theta_l", "theta_d"])
    assert not found.r_t.any() and not found.precipitable_water.any()
    assert_array_equal(found.theta_l, found.theta_d)


@DEGREES
def test_theta_l_and_r_t_count_each_kind_of_water(degree):
    model = pm.Model(cloudy(degree=degree, physics=[pm.Ice()]))
    for name, value in {"r_v": 1e-3, "r_c": 2e-3, "r_r": 3e-3, "r_i": 4e-4, "r_s": 5e-4, "r_g": 6e-4}.items():
        model[name] = value
    found = model.to_xarray(["r_t", "theta_l", "theta_d", "p"])
    exner = pm.thermodynamics.exner_from_pressure(found.p)
    assert_allclose(found.r_t, 7.5e-3, rtol=1e-13)
    assert_allclose(found.theta_d - found.theta_l, (L_V_REF * 5e-3 + 2.834e6 * 1.5e-3) / (C_PD * exner), rtol=1e-3)


@DEGREES
def test_precipitable_water_adds_up_to_the_budget(degree):
    model = pm.Model(cloudy("open hill", degree))
    model["r_c"] = 0.0
    total = model.to_xarray("precipitable_water").precipitable_water.mean() * 20e3 * 15e3
    assert total == pytest.approx(Diagnostics(model._state).budgets()["water"], rel=1e-13)


@DEGREES
@pytest.mark.parametrize("planet", [pm.EARTH, pm.Planet(gravity=7.0, gas_constant=260.0, heat_capacity=1000.0)])
def test_cape_and_precipitable_water_converge_to_the_soundings(degree, planet):
    air = convective_indices.Environment.of(SOUNDING, Gas(planet.gas_constant, planet.heat_capacity), planet.gravity)
    cape, errors = convective_indices.standard_parcels(air)["surface"].cape, []
    for layers in (20 >> degree, 80 >> degree):
        mesh = pm.Mesh.slice(2e3, SOUNDING.z[-1], (2, layers))
        experiment = pm.Experiment(
            mesh=mesh, degree=degree, dt=1, end=1, atmosphere=pm.MoistAir.from_sounding(SOUNDING), planet=planet
        )
        found = pm.Model(experiment).to_xarray(["cape", "precipitable_water"]).isel(x=0)
        errors.append([found.cape.item() / cape - 1, found.precipitable_water.item() / air.precipitable_water - 1])
    assert cape > 200 and np.abs(errors[0]).max() < 0.02 and np.abs(errors[1]).max() < 1e-3


def test_each_column_has_its_own_cape_whatever_the_batch(monkeypatch):
    mesh, air = pm.Mesh.box(3e3, 5e3, 14e3, (3, 5, 30)), pm.MoistAir.from_sounding(SOUNDING)
    model = pm.Model(pm.Experiment(mesh=mesh, dt=1, end=1, atmosphere=air))
    model["r_v"] = model["r_v"] * (model["r_v"].y - 500) / 4e3 * (1 + model["r_v"].x / 1e4)
    monkeypatch.setattr(water, "BATCH", 4)
    found = model.to_xarray("cape").cape.values
    assert not found[0].any() and found[-1].min() > 1000
    profiles = [model[name].values for name in ("p", "T", "r_v", "theta_d")]
    for place in np.ndindex(found.shape):
        p, T, r_v, theta = (profile[(slice(None), *place)] for profile in profiles)
        column = convective_indices.Environment(np.array(mesh.levels), p, T, r_v, 0 * p, 0 * p)
        assert found[place] == pytest.approx(convective_indices.lift(column, 0, theta[0], r_v[0]).cape, rel=1e-10)


def test_the_cape_of_saturated_ground_does_not_hang_on_round_off():
    z = np.linspace(0.0, 4e3, 9)[:, None]
    p, gas = 1e5 * np.exp(-z / 8.5e3), Gas(pm.constants.R_D, C_PD)
    T = convective_indices.pseudoadiabat(np.array([290.0]), p) + np.array([0, 0.1, -2, -2, -2, -2, -2, -2, -2])[:, None]
    r_v, found = gas.saturation_mixing_ratio(T, p), []
    for sign in (1, -1):
        parcel = T[0] * (1 + sign * 1e-15), r_v[0] * (1 + sign * 1e-13)
        found.append(convective_indices.ascend(z, p, T, r_v, parcel, gas, 9.81))
    assert found[0].free == found[1].free and found[0].cape > 100
    assert_allclose(found[0].cape, found[1].cape, rtol=1e-9)


@pytest.mark.parametrize("degree", [0, 1])
def test_heat_that_has_not_yet_expanded_the_lowest_air_leaves_a_wide_columns_surface_pressure(degree):
    mesh = pm.Mesh.box(4e6, 4e6, 10e3, (2, 2, 40 >> degree))
    air, ground = pm.DryAir(theta=lambda z: 300 + 4e-3 * z), pm.SurfaceFluxes(sensible=100.0)
    model = pm.Model(pm.Experiment(mesh=mesh, degree=degree, dt=600.0, end=600.0, atmosphere=air, physics=[ground]))
    before = model.to_xarray(["surface_pressure", "p"])
    model["theta_vd"] = model["theta_vd"] + 1.0 * (model["theta_vd"].z < 300)
    change = model.to_xarray(["surface_pressure", "p"]) - before
    np.testing.assert_allclose(before.surface_pressure, 1e5, rtol=1e-9)
    assert change.p[0].min() > 300 and abs(change.surface_pressure).max() < 10
