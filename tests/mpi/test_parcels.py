"""Parcels and swaths on several ranks, whose rectangles are as little as one cell wide."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from runs import hilly, storm
from trajectories import NAMES, TURN, fixed, greatest, paths, scattered, spinning_globe, windy

import pymoist as pm

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
AIR = pm.DryAir(theta=300.0, u=lambda y, z: 25 * np.sin(y / 500) + z / 100, v=lambda z: 30 - z / 50)


@pytest.fixture
def shared(tmp_path):
    yield WORLD.bcast(tmp_path)
    WORLD.Barrier()


@pytest.mark.parametrize(
    "experiment, tolerance",
    [
        (fixed(hilly(0, (3, 3, 3)).mesh, 0, 200.0, 600.0, atmosphere=AIR), 1e-13),
        (replace(spinning_globe(2, 6, degree=1), end=TURN / 2), 1e-13),
        pytest.param(
            storm(dt=20.0, end=60.0, mesh=pm.Mesh.slice(7e3, 3e3, (5, 4), open=True, motion=-20.0), physics=[]),
            1e-6,
            marks=pytest.mark.long,
        ),
    ],
    ids=["hills", "sphere", "open"],
)
def test_paths_are_those_of_one_rank_through_changes_of_ranks(shared, experiment, tolerance):
    dt, start = experiment.dt, scattered(experiment.mesh, 101)
    parcels = pm.Parcels(start, ["u", "rho_d", "surface_pressure"], dt, release=np.arange(101) % 3 * 0.7 * dt)
    experiment = replace(experiment, outputs=[parcels], output_every=None)
    paths(replace(experiment, end=dt), shared / "all")
    if WORLD.rank == 0:
        paths(replace(experiment, end=2 * dt), shared / "all", restart=True, comm=MPI.COMM_SELF)
    elif WORLD.rank == 1:
        paths(experiment, shared / "one", comm=MPI.COMM_SELF)
    WORLD.Barrier()
    found = paths(experiment, shared / "all", restart=True)
    with pm.Result(shared / "one" if WORLD.size > 1 else shared / "all", {}).to_xarray("parcels") as expected:
        for name, values in expected.variables.items():
            np.testing.assert_allclose(found[name], values, 0, tolerance * float(abs(values).max()), err_msg=name)
    assert found.z[-1].notnull().sum() > 60 and found.z[-1].isnull().any() == any(experiment.mesh.open)


def test_swaths_pass_between_ranks_with_their_ground():
    model = pm.Model(windy(0, (3, 3, 6), motion=(-90.0, 130.0), open="x"))
    expected = greatest(model, 3)
    for name, found in model.to_xarray()[NAMES].items():
        np.testing.assert_allclose(found, expected[name], rtol=1e-12, err_msg=name)


def test_a_forced_updraught_and_its_swath_of_rain_are_those_of_one_rank():
    mesh, lift = pm.Mesh.box(7e3, 5e3, 3e3, (4, 3, 6), motion=(150.0, 0.0)), pm.UpdraughtNudging((2e3, 1e3, 1500), 1500)
    air, names = pm.SaturatedAir(theta_e=320.0, total_water=0.02, u=150.0), ["w", "surface_rain_swath"]
    experiment = storm(0, (4, 3, 6), mesh=mesh, atmosphere=air, physics=[lift, *pm.warm_rain()], variables=names)
    models = [pm.Model(experiment, comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)]
    for model in models:
        model.advance(14)
    many, one = (model.to_xarray() for model in models)
    for name in names:
        np.testing.assert_allclose(many[name], one[name], atol=1e-5 * float(one[name].max()))
        assert one[name].max() > 0
