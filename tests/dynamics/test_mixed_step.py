"""The whole step in mixed arithmetic: the answer of double precision to its rounding, with exact budgets."""

from dataclasses import replace

import numpy as np
import pytest
from flows import petsc_options
from swept import final, gale, gathered, hill_storm, storm

import pymoist as pm
from pymoist.diagnostics import Diagnostics
from pymoist.reporting.notices import about_settings

RAINY = [pm.Smagorinsky(), *pm.warm_rain()]
CLOUDY = pm.SaturatedAir(theta_e=320.0, total_water=0.02)
SET_UPS = {
    "walls": lambda: storm("walls"),
    "open, turning and damped": lambda: replace(
        storm("open", dt=10.0), coriolis=pm.Coriolis(1e-3, geostrophic="background"), sponge=pm.Sponge(1.5e3, 0.1)
    ),
    "raining": lambda: replace(wet := storm("both", dt=20.0), physics=RAINY, atmosphere=saturated(wet)),
    "multigrid": lambda: storm("periodic", solver="multigrid", relinearise=2),
    "hills": lambda: hill_storm("both"),
    "sphere": gale,
    "Mars": lambda: replace(storm("periodic", dt=20.0), planet=pm.MARS, atmosphere=pm.DryAir(theta=600.0, u=9.0)),
}


def saturated(experiment):
    return replace(experiment.atmosphere, relative_humidity=0.98)


def mixed(experiment):
    return replace(experiment, scheme=replace(experiment.scheme, arithmetic="mixed"))


@pytest.mark.parametrize("name", SET_UPS)
def test_it_differs_from_double_by_rounding_and_keeps_mass_water_and_bounds(name):
    experiment = SET_UPS[name]()
    model, double = pm.Model(mixed(experiment)), gathered(final(experiment))
    diagnostics = Diagnostics(model._state)
    before = diagnostics.budgets()
    model.advance(experiment.end)
    after, single = diagnostics.budgets(), gathered(model)
    for budget in ("dry_mass", "water"):
        assert abs(after[budget] - before[budget]) <= 1e-13 * before[budget]
    assert 1e-9 < abs(single["w"] - double["w"]).max() / abs(double["w"]).max() < 1e-3
    assert abs(model["uniform"] - 0.7).max() < 1e-13
    assert model["block"].min() >= 0 and model["block"].max() <= 1 + 1e-13


@pytest.mark.parametrize("air", [pm.DryAir(theta=lambda z: 290 + 4e-3 * z), CLOUDY])
def test_rest_over_terrain_stays_rest(air):
    mesh = pm.Mesh.slice(2e4, 1e4, (20, 20), terrain=lambda x: 1500 / (1 + ((x - 1e4) / 3e3) ** 2))
    physics = [pm.Condensation()] * isinstance(air, pm.SaturatedAir)
    model = final(pm.Experiment(mesh=mesh, atmosphere=air, physics=physics, scheme=pm.Scheme.fast(), dt=20, end=4e3))
    assert max(abs(model[name]).max() for name in "uw") < 1e-5


def test_a_uniform_wind_does_not_drift():
    """Multiplied by its mass matrix and the inverse in floats, it could lose a rounding in each of the 300 steps."""
    air = pm.DryAir(theta=lambda z: 290 + 4e-3 * z, u=lambda z: 31.7 + 1e-3 * z)
    mesh = pm.Mesh.slice(4e3, 6e3, (4, 7), levels=pm.stretched(6e3, 7, 3))
    model = pm.Model(pm.Experiment(mesh=mesh, atmosphere=air, scheme=pm.Scheme.fast(), dt=13, end=3900))
    start = model["u"]
    model.advance(3900)
    assert abs(model["u"] / start - 1).max() < 50 * np.finfo(np.float32).eps


def test_a_wave_of_a_thousandth_of_a_kelvin_keeps_its_digits():
    wave = pm.ThetaPerturbation(lambda x, z: 1e-3 * np.sin(2 * np.pi * x / 16e3) * np.sin(np.pi * z / 8e3))
    air, scheme = pm.DryAir(theta=lambda z: 290 + 4e-3 * z), pm.Scheme(transport="finite_volume")
    mesh = pm.Mesh.slice(16e3, 8e3, (16, 8))
    experiment = pm.Experiment(mesh=mesh, atmosphere=air, perturbations=[wave], scheme=scheme, dt=5, end=200)
    double, single = (final(each)["w"] for each in (experiment, mixed(experiment)))
    assert 0 < abs(single - double).max() < 1e-3 * abs(double).max()


def test_a_restart_repeats_the_run(tmp_path):
    experiment, how = replace(mixed(SET_UPS["raining"]()), dt="auto", output_every=60.0), {"picture": False}
    whole = pm.run(experiment, tmp_path / "whole", **how).summary["extrema"]
    pm.run(replace(experiment, end=60.0), tmp_path / "parts", **how)
    assert pm.run(experiment, tmp_path / "parts", restart=True, **how).summary["extrema"] == whole


@pytest.mark.parametrize(("solver", "options"), [("direct", {}), ("auto", {"ksp_type": "gmres"})])
def test_what_needs_doubles_gets_them_and_a_notice(solver, options):
    experiment = replace(storm("walls", (4, 4, 4), solver=solver), end=80.0)
    with petsc_options(**options):
        assert "computes in double" in "".join(about_settings(mixed(experiment)))
        np.testing.assert_equal(gathered(final(mixed(experiment))), gathered(final(experiment)))
