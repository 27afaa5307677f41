"""Notices about processes that are unlikely to do what was meant, and silence about those that are fine."""

import math
import re

import numpy as np
import pytest

import pymoist as pm
from pymoist.reporting.processes import about_processes

MESHES = [
    pm.Mesh.slice(4e3, 2e3, (4, 10)),
    pm.Mesh.box(4e3, 4e3, 2e3, (4, 4, 10)),
    pm.Mesh.sphere(6.4e6, 2e3, (2, 10)),
]
STABLE = pm.DryAir(theta=lambda z: 300 + 0.004 * z)
MOIST = pm.MoistAir(theta=[[0, 300], [700, 300], [2e3, 308]], vapour=0.005)
SEA, HEATED = pm.BulkFluxes(302.0, coefficient=1e-3), pm.SurfaceFluxes(sensible=100.0)
DIFFUSION = pm.Diffusion(10.0, 10.0)


def check(notice, air, physics, end="1h", meshes=MESHES):
    for mesh in meshes:
        found = list(about_processes(pm.Experiment(mesh=mesh, dt=10.0, end=end, atmosphere=air, physics=physics)))
        assert len(found) == (notice is not None) and all(re.search(notice, line) for line in found), found


@pytest.mark.parametrize(
    ("physics", "notice"),
    [
        ([SEA], "air is dry.*wetness=0"),
        ([pm.SurfaceFluxes(latent=[[0, 0], [600, 50]])], "air is dry.*leave out latent"),
        ([pm.SurfaceFluxes(vapour_flux=lambda time: 1e-5 * math.sin(time / 3600))], "leave out vapour_flux"),
        ([pm.Tendency(r_v=lambda z: 1e-8 * (z < 500))], "tendency of r_v.*leave out r_v"),
        ([pm.Nudging(1e-4, r_v=0.01)], "nudging of r_v"),
        ([SEA, pm.Process("cooling", lambda z: {"theta_d": -1e-5})], "air is dry"),
        ([SEA, pm.Process("rain", lambda r_v: {"r_v": -1e-4 * r_v})], None),
        ([SEA, pm.Condensation()], None),
        ([SEA, pm.Ice()], None),
        ([pm.BulkFluxes(302.0, coefficient=1e-3, wetness=0)], None),
        ([pm.BulkFluxes(302.0, coefficient=1e-3, wetness=[[0, 0], [1, 0]])], None),
        ([pm.SurfaceFluxes(sensible=100.0, latent=0.0), pm.Tendency(r_v=-1e-8)], None),
        ([pm.Nudging(1e-4, r_v="background")], None),
    ],
)
def test_dry_air_that_turns_wet(physics, notice):
    check(notice, STABLE, physics)


def test_moist_air_may_carry_passive_vapour_but_not_gain_it_for_days():
    check(None, MOIST, [SEA], end="1d")
    check("10 days and nothing condenses", MOIST, [SEA], end="10d")
    check(None, MOIST, [SEA, *pm.warm_rain()], end="10d")
    check(None, MOIST, [pm.Nudging(1e-4, r_v=0.004)], end="10d")


@pytest.mark.parametrize(
    ("air", "physics", "notice"),
    [
        (STABLE, [DIFFUSION, HEATED], "unmix.*surface fluxes.*mixes=.whole"),
        (MOIST, [DIFFUSION, SEA], "unmix.*bulk fluxes"),
        (STABLE, [DIFFUSION, pm.SurfaceFluxes(theta_flux=lambda time: 0.1 * (time > 1800))], "unmix"),
        (STABLE, [DIFFUSION, pm.Tendency(theta_d=lambda z: 1e-3 * np.exp(-z / 200))], "unmix.*tendency"),
        (STABLE, [DIFFUSION, pm.Cooling(lambda z: 1e-4 * (z > 1e3))], "unmix.*cooling"),
        (pm.SaturatedAir(theta_e=320.0, total_water=0.02), [DIFFUSION, pm.LongWave()], "unmix.*long-wave"),
        (pm.DryAir(theta=300.0, u=lambda z: z / 100), [DIFFUSION, pm.NoSlip(10.0)], "sheared.*mixes=.whole"),
        (pm.DryAir(theta=300.0, u=10.0), [DIFFUSION, pm.NoSlip(10.0), HEATED], None),
        (STABLE, [DIFFUSION], None),
        (STABLE, [pm.Diffusion(10.0, 10.0, mixes="whole"), HEATED], None),
        (STABLE, [pm.Diffusion(10.0, 10.0, mixes="departure"), HEATED], None),
        (STABLE, [pm.Diffusion(10.0, 10.0, vertical_diffusivity=0.0), HEATED], None),
        (STABLE, [pm.Diffusion(1.5e-5, 2e-5), pm.Smagorinsky(), HEATED], None),
        (STABLE, [DIFFUSION, pm.SurfaceFluxes(sensible=-20.0)], None),
        (STABLE, [DIFFUSION, pm.BulkFluxes(295.0, coefficient=1e-3, wetness=0)], None),
        (STABLE, [DIFFUSION, pm.Cooling(2 / 86400), pm.Tendency(theta_d=-1e-4)], None),
    ],
)
def test_diffusion_of_departures_under_a_mixed_layer(air, physics, notice):
    check(notice, air, physics)


def test_warm_ground_is_found_wherever_it_lies():
    coast = pm.BulkFluxes(lambda x: 295 + 10 * (x > 3e3), coefficient=1e-3, wetness=0)
    check("unmix", STABLE, [DIFFUSION, coast], meshes=MESHES[:2])
    tropics = pm.BulkFluxes(lambda lat: 305 - abs(lat), coefficient=1e-3, wetness=0)
    check("unmix", STABLE, [DIFFUSION, tropics], meshes=MESHES[2:])


def test_processes_that_do_one_job_twice_and_a_column_without_a_length_are_told():
    rough, heated = pm.SurfaceLayer(roughness=0.1), pm.SurfaceLayer(roughness=0.1, sensible=200.0)
    check("two closures", STABLE, [pm.TKE(), pm.Smagorinsky()])
    check("'surface drag'.*twice", STABLE, [rough, pm.SurfaceDrag(roughness=0.1)])
    check("'surface fluxes'.*twice", STABLE, [heated, HEATED])
    check(None, STABLE, [rough, HEATED, pm.TKE()])
    column = [pm.Mesh.box(1e3, 1e3, 2e3, (1, 1, 10))]
    check("give it a length", STABLE, [pm.TKE()], meshes=column)
    check(None, STABLE, [pm.TKE(length=40.0)], meshes=column)


def test_two_moments_need_the_limiter_and_short_substeps():
    def notices(limiter, substep):
        mesh, air, scheme = (
            pm.Mesh.slice(1e4, 1e4, (4, 4)),
            pm.MoistAir(theta=300.0, vapour=1e-3),
            pm.Scheme(limiter=limiter),
        )
        physics = [pm.TwoMoment(substep=substep)]
        return list(
            about_processes(pm.Experiment(mesh=mesh, dt=600, end=600, atmosphere=air, physics=physics, scheme=scheme))
        )

    assert not notices(True, "1min")
    assert "limiter=true" in notices(False, 10)[0]
    assert "over a minute" in notices(True, 600)[0]


@pytest.mark.parametrize(
    "changes, told",
    [
        ({}, True),
        ({"perturbations": [pm.ThetaPerturbation(pm.Noise(0.1))]}, False),
        ({"physics": [pm.SurfaceFluxes(sensible=lambda x: x / 40), pm.TKE()]}, False),
        ({"physics": [HEATED, pm.Process("plume", lambda x: {"theta_d": 1e-8 * x}), pm.TKE()]}, False),
        ({"physics": [HEATED, pm.TKE(length=40)]}, False),
        ({"atmosphere": pm.DryAir(theta=lambda x, z: 300 + 1e-4 * x)}, False),
    ],
)
def test_eddies_need_columns_that_differ(changes, told):
    layer = {"mesh": pm.Mesh.box(4e3, 4e3, 2e3, (8, 8, 10)), "atmosphere": STABLE, "physics": [HEATED, pm.TKE()]}
    found = "".join(about_processes(pm.Experiment(dt=10.0, end="1h", **layer | changes)))
    assert ("all columns start alike" in found) == told


def test_a_tables_times_are_seconds_unless_they_have_a_unit():
    check("table of sensible.*ends at 12 s", STABLE, [pm.SurfaceFluxes(sensible=[[0, 0], [6, 300], [12, 0]])])
    day = pm.SurfaceFluxes(sensible=[[0, 0], ["6h", 300], ("0.5d", 0)])
    assert day.sensible == [[0, 0], [21600, 300], [43200, 0]]
    check(None, STABLE, [day])
    with pytest.raises(pm.InputError, match="a time in the table of the sensible heat flux"):
        pm.SurfaceFluxes(sensible=[[0, 0], ["noon", 300]])
