"""The temperature and the pressure at the nodes, against atmospheres whose exact profiles are known."""

import numpy as np
import pytest
from flows import assert_padding_is_zero
from mpi4py import MPI
from runs import run

import pymoist as pm
from pymoist.constants import EARTH_RADIUS, GRAVITY, KAPPA, R_D
from pymoist.initial.state import initial_state
from pymoist.physics.nodal import NodalView
from pymoist.spaces import Domain, transfer

both_degrees = pytest.mark.parametrize("degree", [0, 1])
Z = np.linspace(0, 30e3, 30001)
PROFILES = {"isothermal": 250 + 0 * Z, "standard": np.maximum(288 - 6.5e-3 * Z, 216.5)}


def plateau(lon, lat):
    return 3000 * np.exp(-(pm.great_circle(lon, lat, 90, 30) ** 2))


MESHES = {
    "2 km layers": pm.Mesh.slice(1e5, 20e3, (2, 10)),
    "stretched": pm.Mesh.box(1e5, 1e5, 30e3, (2, 1, 20), levels=pm.stretched(30e3, 20, 10)),
    "plateau": pm.Mesh.sphere(EARTH_RADIUS, 20e3, (3, 10), terrain=plateau),
}


def exact(name):
    """The air, and its T and p at the heights Z."""
    T = PROFILES[name]
    p = 1e5 * np.exp(-GRAVITY / R_D * np.append(0, np.cumsum(2 / (T[1:] + T[:-1]))))
    return pm.DryAir(theta=lambda z: np.interp(z, Z, T * (1e5 / p) ** KAPPA)), T, p


@both_degrees
@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("mesh", MESHES.values(), ids=MESHES)
def test_processes_see_the_right_air_in_thick_layers(degree, profile, mesh):
    air, T, p = exact(profile)
    state, _ = initial_state(Domain(mesh, degree, MPI.COMM_SELF), air)
    seen, z = NodalView(state).read(["T", "p", "rho_d"]), state.domain.theta.coordinates()[-1]
    T, p = (np.broadcast_to(np.interp(z, Z, values), seen["T"].shape) for values in (T, p))
    np.testing.assert_allclose(seen["T"], T, atol=0.8)
    np.testing.assert_allclose(seen["p"], p, rtol=0.012)
    np.testing.assert_allclose(seen["p"][0], p[0], rtol=1e-4)
    np.testing.assert_allclose(seen["rho_d"] * R_D * seen["T"], seen["p"], rtol=1e-13)
    exner = state.domain.theta.field()
    transfer.exner_at_nodes(exner.data, state)
    assert_padding_is_zero({"exner": exner})


@both_degrees
def test_a_sharp_inversion_leaves_the_pressure_smooth(degree):
    """Interpolating the density would put a spike of 1% there."""
    air = pm.MoistAir(
        theta=[[0, 289], [800, 289], [850, 299], [2e3, 303]], vapour=[[0, 9e-3], [800, 9e-3], [850, 1e-3], [2e3, 1e-3]]
    )
    state, _ = initial_state(Domain(pm.Mesh.slice(1e3, 2e3, (1, 40)), degree, MPI.COMM_SELF), air)
    seen = {name: values[:, 0] for name, values in NodalView(state).read(["p", "rho_d", "r_v"]).items()}
    weight = GRAVITY * seen["rho_d"] * (1 + seen["r_v"])
    np.testing.assert_allclose(-np.diff(seen["p"]), (weight[1:] + weight[:-1]) * 25 / (degree + 1), rtol=1e-3)


@both_degrees
def test_pressure_that_is_not_hydrostatic_converges_at_second_order(degree):
    def error(layers):
        mesh = pm.Mesh.slice(1e3, 2e3, (1, layers), levels=pm.stretched(2e3, layers, 2))
        state, reference = initial_state(Domain(mesh, degree, MPI.COMM_SELF), pm.DryAir(theta=300))
        spaces = state.domain.rho, state.domain.theta
        wave = [1 + 0.01 * np.cos(np.pi * each.coordinates()[-1] / 2e3) for each in spaces]
        state["rho_d"].assign(state["rho_d"].values() * wave[0])
        now, resting = (NodalView(each).read(["rho_d"])["rho_d"] for each in (state, reference))
        return np.abs(now / resting - wave[1]).max()

    assert error(16) / error(32) > 3.6


@both_degrees
@pytest.mark.parametrize("profile", PROFILES)
def test_pressure_levels_lie_at_the_right_heights(tmp_path, degree, profile):
    air, _, p = exact(profile)
    experiment = pm.Experiment(mesh=MESHES["plateau"], degree=degree, dt=60, end=0, atmosphere=air)
    levels = np.array([925e2, 850e2, 500e2, 250e2])
    with run(experiment, tmp_path).to_xarray() as fields:
        found = pm.at_pressures(fields.isel(time=0).load(), levels).altitude
    errors = abs(found - np.interp(-levels, -p, Z)[:, None, None])
    assert (errors.max(["lat", "lon"]) < 25).all(), errors.max(["lat", "lon"]).values
