"""Derived fields, extrema and budgets."""

import math

import numpy as np
import pytest
from flows import advance, new_model
from numpy.testing import assert_allclose
from weather import MESHES, density, masses, new_state, rough_air, values

import pymoist as pm
from pymoist import InputError
from pymoist import thermodynamics as th
from pymoist.constants import GRAVITY
from pymoist.diagnostics import Diagnostics

pytestmark = pytest.mark.parametrize("degree", [0, 1])
meshes = pytest.mark.parametrize("mesh", MESHES)


def test_saturated_air_has_its_known_values(degree):
    r_v = 0.0135692437
    state = new_state(MESHES["slice"], degree, rho_d=1.05827482, theta_vd=305.376575, r_v=r_v, r_c=0.02 - r_v)
    for name, value in {"T": 290.0, "p": 9e4, "theta_e": 333.345896}.items():
        assert_allclose(Diagnostics(state).field(name).values(), value, rtol=1e-8)


def test_theta_e_of_dry_air_is_theta(degree):
    diagnostics = Diagnostics(new_state(MESHES["box"], degree, species=(), rho_d=0.7, theta_vd=310.0))
    assert_allclose(diagnostics.field("theta_e").values(), 310.0, rtol=1e-13)
    assert diagnostics.budgets()["water"] == 0
    with pytest.raises(InputError, match="did you mean 'theta_e'"):
        diagnostics.field("thetae")


@meshes
def test_derived_fields_are_pointwise(mesh, degree):
    state = rough_air(MESHES[mesh], degree)
    now, fields = values(state), Diagnostics(state).fields()
    exner = th.exner(density(state), now["theta_vd"])
    T, p = th.temperature(now["theta_vd"], exner, now["r_v"]), th.pressure(exner)
    theta_e = th.theta_e(T, p, now["r_v"], now["r_v"] + now["r_c"] + now["r_r"])
    for name, expected in {"T": T, "p": p, "theta_e": theta_e}.items():
        assert_allclose(fields[name].values(), expected, rtol=1e-13)


@meshes
def test_extrema_are_those_of_the_nodes(mesh, degree):
    diagnostics = Diagnostics(rough_air(MESHES[mesh], degree))
    extrema = diagnostics.extrema()
    assert tuple(extrema) == diagnostics.names
    for name, ends in extrema.items():
        nodal = diagnostics.field(name).values()
        assert_allclose(ends, (nodal.min(), nodal.max()), rtol=1e-14)


@meshes
def test_budgets_are_sums_over_nodal_masses(mesh, degree):
    state = rough_air(MESHES[mesh], degree)
    state.velocity[...] = 0
    now, mass, diagnostics = values(state), masses(state), Diagnostics(state)
    liquid, z = now["r_c"] + now["r_r"], state.domain.theta.coordinates()[-1]
    water = now["r_v"] + liquid
    # Each cell gives its nodes the temperature of its own density.
    energy, n = (mass * (1 + water) * GRAVITY * z).sum(), degree + 1
    linear, basis = state.domain.rho.element[-1], state.domain.theta.element[-1]
    for layer, depth in enumerate(np.diff(MESHES[mesh].levels)):
        rho, nodes = now["rho_d"][n * layer : n * layer + n], slice(n * layer, n * layer + n + 1)
        theta, r_v = now["theta_vd"][nodes], now["r_v"][nodes]
        T = th.temperature(theta, th.exner(np.tensordot(linear.at(basis), rho, 1), theta), r_v)
        volume = depth * math.prod(MESHES[mesh].lengths[:-1]) / rho[0].size
        energy += volume * (np.tensordot(basis.mass(linear), rho, 1) * th.internal_energy(T, r_v, liquid[nodes])).sum()
    landed = now["surface_rain"].mean() * math.prod(MESHES[mesh].lengths[:-1])
    expected = {"dry_mass": mass.sum(), "water": (mass * water).sum() + landed, "energy": energy}
    assert diagnostics.budgets() == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("level", [0, 1, 8, -1])
def test_the_energy_gains_the_heat_given_to_any_level(level, degree):
    def heat(mass, exner):
        rate = np.zeros_like(mass)
        rate[level] = 200.0 / (pm.constants.C_PD * mass[level] * exner[level])
        return {"theta_vd": rate}

    mesh, air = pm.Mesh.slice(8e3, 4e3, (2, 32)), pm.DryAir(theta=300.0)
    model = new_model(mesh, degree, 5.0, air, physics=[pm.Process("heat", heat)])
    before = Diagnostics(model.state).budgets()["energy"]
    gain = Diagnostics(advance(model, 20)).budgets()["energy"] - before
    assert gain == pytest.approx(200.0 * 8e3 * 100.0, rel=0.01)


@pytest.mark.parametrize("mesh", ["slice", "box"])
def test_kinetic_energy_counts_the_water(mesh, degree):
    state = new_state(MESHES[mesh], degree, rho_d=1.1, theta_vd=300.0, r_v=0.01)
    diagnostics, volume = Diagnostics(state), math.prod(MESHES[mesh].lengths)
    still = diagnostics.budgets()["energy"]
    state["u"].assign(30.0)
    # A hat function, whose square has the mean 1/3.
    levels = MESHES[mesh].levels
    state["w"].assign(np.interp(state.domain.theta.coordinates()[-1], [0, levels[2], levels[-1]], [0, 12.0, 0]))
    assert diagnostics.budgets()["energy"] - still == pytest.approx(1.1 * 1.01 * volume * (900 + 48) / 2, rel=1e-11)
