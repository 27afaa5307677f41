"""The heat that friction, mixing and falling water return."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymoist as pm
from pymoist.constants import C_PL, C_VD, GRAVITY
from pymoist.diagnostics import Diagnostics
from pymoist.physics.column.air import ColumnAir

MESHES = {
    "box": pm.Mesh.box(1.2e3, 1.2e3, 2e3, (4, 4, 8)),
    "hill": pm.Mesh.slice(4e3, 2e3, (8, 8), terrain=lambda x: 100 * np.sin(np.pi * x / 4e3) ** 2),
    "sphere": pm.Mesh.sphere(2e3, 2e3, (3, 8), rotation=0.0),
}
STIRRED = [pm.WindPerturbation(u=pm.Noise(3.0)), pm.ThetaPerturbation(pm.Noise(0.5, seed=1))]


def model(physics, heating, mesh="box", **changes):
    settings = {"atmosphere": pm.DryAir(theta=lambda z: 300 + 1e-3 * z), "perturbations": STIRRED} | changes
    scheme = pm.Scheme(dissipative_heating=heating)
    return pm.Model(pm.Experiment(mesh=MESHES[mesh], dt=10.0, end=20.0, physics=physics, scheme=scheme, **settings))


def losses(run):
    """Of the energy, and of its kinetic part, in one step of the processes alone."""
    before = Diagnostics(run._state).totals()
    run._stepper.processes.step(0.0, 10.0, 10.0)
    after = Diagnostics(run._state).totals()
    return before[0]["energy"] - after[0]["energy"], before[1]["kinetic_energy"] - after[1]["kinetic_energy"]


@pytest.mark.parametrize(
    ("process", "mesh", "degree"),
    [
        (pm.Smagorinsky(), "box", 0),
        (pm.Smagorinsky(), "sphere", 1),
        (pm.TKE(initial=0.5), "hill", 1),
        (pm.Diffusion(100.0, 100.0), "box", 1),
        (pm.Diffusion(100.0, 100.0, mixes="whole"), "hill", 0),
    ],
)
def test_mixing_keeps_the_energy(process, mesh, degree):
    (lost, slowed), (kept, _) = (losses(model([process], on, mesh, degree=degree)) for on in ("auto", "on"))
    assert lost > 0.5 * slowed > 0
    assert abs(kept) < 1e-6 * lost


def test_the_heat_of_mixing_appears_in_the_shear():
    jet = pm.DryAir(theta=300.0, u=[[0, 30], [1e3, 30], [1.25e3, 40], [2e3, 40]])
    runs = [model([pm.Smagorinsky()], on, atmosphere=jet, perturbations=[]) for on in ("off", "on")]
    for run in runs:
        losses(run)
    warming = (runs[1]["theta_vd"] - runs[0]["theta_vd"]).mean(["x", "y"])
    assert warming.min() >= 0
    assert warming.idxmax() in (1e3, 1.25e3)
    assert not warming.where(abs(warming.z - 1125) > 400, 0).any()


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("ground", [pm.SurfaceDrag(roughness=0.1), pm.SurfaceLayer(roughness=0.1), pm.NoSlip(50.0)])
def test_the_ground_returns_the_work_of_its_stress(ground, degree):
    windy = {"atmosphere": pm.DryAir(theta=300.0, u=20.0), "perturbations": [], "degree": degree}
    run = model([ground], "on", **windy)
    lost, slowed = losses(run)
    assert abs(lost) < 0.02 * slowed
    assert abs(Diagnostics(run._state).sources().get("energy_source", 0.0)) < 1e-6 * slowed


@pytest.mark.parametrize(("mesh", "degree"), [("box", 0), ("hill", 1)])
@pytest.mark.parametrize("process", [pm.Sedimentation("kessler"), pm.Ice(cloud_falls=True), pm.TwoMoment()])
def test_falling_water_keeps_the_energy(process, mesh, degree):
    """Nothing lands in this step. Changes of phase keep the energy at the recovered density, not the budget's."""
    found = []
    for heating in ("off", "on"):
        air = pm.HumidAir(theta=lambda z: 270 + 3e-3 * z, relative_humidity=0.9)
        run = model([process], heating, mesh, degree=degree, atmosphere=air, perturbations=[])
        for name in {"r_r", "r_g"} & set(process.species):
            run[name] = lambda z: 2e-3 * (abs(z - 1.3e3) < 300)
        found.append(losses(run)[0])
    assert abs(found[1]) < (1e-7 if isinstance(process, pm.Sedimentation) else 0.2) * abs(found[0])


def test_rain_cools_the_warmer_air_that_it_falls_into():
    """By c_l dT/dz + g for each metre that a kilogram falls."""
    air, runs = pm.MoistAir(theta=300.0, vapour=0.0), []
    for heating in ("off", "on"):
        runs.append(run := model([pm.Sedimentation("kessler")], heating, atmosphere=air, perturbations=[]))
        run["r_r"] = lambda z: 1e-3 * (abs(z - 1e3) < 300)
        start = run["r_r"]
        losses(run)
    lines = [ColumnAir(run._state) for run in runs]
    for each in lines:
        each.weigh()
    mass, z = lines[0].lines(lines[0].mass)[0], lines[0].z[0]
    descent = (mass * z) @ (start - run["r_r"]).values[:, 0, 0]
    heat = C_VD * mass @ (lines[1].lines(lines[1].T_mean) - lines[0].lines(lines[0].T_mean))[0]
    assert_allclose(heat, descent * GRAVITY * (1 - C_PL / pm.constants.C_PD), rtol=0.02)


def test_a_failed_step_leaves_no_heat_behind():
    fails = [True]

    def once(time):
        if time and fails and fails.pop():
            raise ValueError("once")
        return {}

    runs = [model([pm.Smagorinsky(), pm.Process("once", once)], "on") for _ in range(2)]
    with pytest.raises(pm.RunError, match="once"):
        runs[0].step()
    for run in runs:
        run.step()
    assert_array_equal(runs[0]["theta_vd"], runs[1]["theta_vd"])


def test_a_run_with_an_energy_balance_returns_it_by_default():
    physics = [pm.SlabOcean(wetness=0.0), pm.SurfaceLayer(roughness=0.1), pm.Smagorinsky()]
    runs = [model(physics, heating) for heating in ("auto", "on", "off")]
    found = [losses(run)[0] for run in runs]
    assert found[0] == found[1] < found[2]
    with pytest.raises(pm.InputError, match="dissipative_heating must be one of auto, on, off"):
        replace(runs[0].experiment.scheme, dissipative_heating=True)
