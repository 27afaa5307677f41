"""Open sides, ice, sub-cycling columns and chosen steps give on several ranks what they give on one."""

from dataclasses import replace

import numpy as np
import pytest
from flows import advance
from mpi4py import MPI
from open_air import open_mesh, storm_parts, stormy
from runs import assert_close_fields, assert_same_output, read, run
from updraught import updraught

import pymoist as pm

pytestmark = [pytest.mark.mpi, pytest.mark.long]
WORLD = MPI.COMM_WORLD


def assert_agree(make, steps, tolerance):
    whole, part = (advance(make(comm), steps) for comm in (MPI.COMM_SELF, WORLD))
    for name, field in part.items():
        values = whole[name].values()
        np.testing.assert_allclose(
            field.values(), values[field.space.window], 0, tolerance * np.abs(values).max(), err_msg=name
        )


@pytest.mark.parametrize(("kind", "degree", "tolerance"), [("box", 0, 1e-8), ("slice", 1, 1e-8), ("hill", 0, 1e-3)])
def test_open_sides_and_ice(kind, degree, tolerance):
    assert_agree(lambda comm: stormy(open_mesh(kind), degree, comm=comm), 2, tolerance)


def test_two_moments():
    parts = storm_parts(mesh := open_mesh("box"), transport="finite_volume")
    parts["physics"][-1] = pm.TwoMoment()
    assert_agree(lambda comm: pm.Model(pm.Experiment(mesh=mesh, dt=15.0, end=0, **parts), comm)._stepper, 3, 1e-8)


@pytest.mark.parametrize(("degree", "arithmetic"), [(0, "double"), (1, "double"), (0, "mixed")])
def test_an_updraught_that_sub_cycles_on_the_edge_of_a_rank(degree, arithmetic):
    settings = {"limiter": True, "water_transport": "conservative", "arithmetic": arithmetic}
    centre = 160e3 * (1 / 3 if WORLD.size == 3 else 1 / 2)
    assert_agree(
        lambda comm: updraught(degree, 12.0, comm, centre=centre, **settings),
        2,
        1e-9 if arithmetic == "double" else 1e-5,
    )


@pytest.mark.parametrize("kind", ["box", "hill"])
def test_an_open_run_with_chosen_steps_restarts_on_these_ranks_and_on_one(tmp_path, kind):
    shared, mesh, turning = WORLD.bcast(tmp_path), open_mesh(kind), pm.Coriolis(1e-3)
    experiment = pm.Experiment(mesh=mesh, dt="auto", end=30.0, output_every=10.0, coriolis=turning, **storm_parts(mesh))
    run(experiment, shared / "whole")
    for name in ("parts", "one"):
        run(replace(experiment, end=10.0), shared / name)
    run(experiment, shared / "parts", restart=True)
    if WORLD.rank == 0:
        run(experiment, shared / "one", restart=True, comm=MPI.COMM_SELF)
    WORLD.Barrier()
    assert_same_output(shared / "parts", shared / "whole")
    assert_close_fields(read(shared / "one"), read(shared / "whole"), 1e-3)
    found, expected = (read(shared / name, "profiles.nc")["w_variance"] for name in ("one", "whole"))
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    WORLD.Barrier()
