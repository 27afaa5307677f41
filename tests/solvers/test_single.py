"""The hybridised solver and the coupled mass matrix in single precision, against the same in double."""

from dataclasses import replace

import numpy as np
import pytest
from curved import globe, hilly, massif
from flows import petsc_options
from linear_system import in_both_precisions, linearisation_of, mesh_of, random_residual

import pymoist as pm
from pymoist.solvers.multigrid.solver import Multigrid
from pymoist.spaces import Domain
from pymoist.spaces.mass.coupled import CoupledMass

SYSTEMS = {
    "slice": (hilly((19, 9)), 4.0),
    "open": (replace(mesh_of((7, 5, 8)), open=(True, True)), 4.0),
    "walls, short": (hilly((5, 4, 3), "xy"), 0.1),
    "walls, long": (hilly((9, 7, 3), "y"), 20.0),
    "sphere, short": (globe(5, terrain=massif), 2e3),
    "sphere, long": (globe(5, 9, terrain=massif), 3e4),
}


@pytest.mark.parametrize("options", [{}, {"ksp_rtol": 1e-12}, {"trace_ksp_type": "fgmres", "ksp_rtol": 1e-5}], ids=str)
@pytest.mark.parametrize("name", SYSTEMS)
def test_floats_give_the_increment_of_doubles(name, options):
    with petsc_options(**options):
        errors = in_both_precisions(linearisation_of(SYSTEMS[name][0], 0, SYSTEMS[name][1], mixed=True))
    assert 0 < errors.max() < 1e-3


def test_thin_neutral_layers_do_not_magnify_the_rounding():
    """Sound crosses 70,000 layers."""
    system = linearisation_of(pm.Mesh.slice(2e6, 200.0, (9, 20)), 0, 2e3, mixed=True)
    system.reference["theta_vd"].assign(300.0)
    assert in_both_precisions(system).max() < 1e-4


@pytest.mark.parametrize("size", [0.0, 1e-36, 1e-24, 1e-12, 1e6])
def test_a_solve_is_linear_down_to_rest(size):
    system = linearisation_of(globe(4, terrain=massif), 0, 2e4, mixed=True)
    solver, narrow = Multigrid(replace(system, single=True)), system.reference.domain.narrow
    given, owned = np.nan_to_num(random_residual(system).dynamic), narrow.owned
    residual, unit, found = (narrow.zeros(5) for _ in range(3))
    for out, factor in (unit, 1.0), (found, size):
        residual[...] = given * factor
        solver.apply(out, residual)
        assert not solver.traces.failure
    largest = np.abs(unit[:owned]).max(axis=(0, 2), keepdims=True).astype(float)
    assert (
        np.abs(found[:owned] - size * unit[:owned].astype(float)) <= (1e-3 if size > 1e-30 else 1e3) * size * largest
    ).all()


@pytest.mark.parametrize("mesh", [hilly((9, 4)), hilly((2, 2, 2), "xy"), globe(3, terrain=massif)])
def test_the_coupled_mass_matrix_is_inverted_in_floats(mesh):
    domain, found = Domain(mesh, 0, mixed=True), []
    weak = random_residual(linearisation_of(mesh, 0, mixed=True)).velocity
    for each in domain, domain.narrow:
        array = each.zeros(mesh.dim)
        array[: domain.owned] = weak[: domain.owned]
        CoupledMass(each).solve(array, each.nothing(mesh.dim))
        found.append(array[: domain.owned])
    assert 0 < (np.abs(found[1] - found[0]).max(axis=(0, 2)) / np.abs(found[0]).max(axis=(0, 2))).max() < 1e-5


@pytest.mark.parametrize("dt", [20.0, 480.0])
def test_a_cooled_column_of_thin_layers_takes_long_steps_in_floats(dt):
    """Sound crosses 500 or 13000 layers in a step. The transform in floats would diverge in the second."""

    def cooled(arithmetic):
        mesh, air = pm.Mesh.slice(5e4, 400.0, (2, 32)), pm.DryAir(theta=lambda z: 265 + z / 100)
        physics, scheme = [pm.Cooling(lambda z: 2e-4 * np.exp(-z / 50))], pm.Scheme.fast(arithmetic=arithmetic)
        model = pm.Model(pm.Experiment(mesh=mesh, dt=dt, end=20 * dt, atmosphere=air, physics=physics, scheme=scheme))
        model.advance(20 * dt)
        return model["w"].values

    assert abs(cooled("mixed") - cooled("double")).max() < 1e-5  # m/s, the noise that floats give air at rest


@pytest.mark.parametrize("arithmetic", ["mixed", "double"])
def test_a_lone_column_rests_though_sound_crosses_its_width_many_times_in_a_step(arithmetic):
    mesh, scheme = pm.Mesh.slice(2e3, 500.0, (1, 25)), pm.Scheme.fast(arithmetic=arithmetic, solver="multigrid")
    model = pm.Model(pm.Experiment(mesh=mesh, dt=200.0, end=4e3, atmosphere=pm.DryAir(theta=300.0), scheme=scheme))
    model.advance(4e3)
    assert abs(model["w"]).max() < 1e-9
