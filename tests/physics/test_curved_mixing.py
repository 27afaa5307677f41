"""Diffusion and Smagorinsky's closure over terrain and on the sphere."""

from dataclasses import replace

import numpy as np
import pytest
from curved_weather import CURVED, blow, compass_wind, direction, face_speeds
from numpy.testing import assert_allclose
from weather import MESHES, WATER, apply, masses, new_state, rough_air, values

import pymoist as pm
from pymoist.physics.mixing.curved_operator import diffusion_operator
from pymoist.spaces import Field

degrees = pytest.mark.parametrize("degree", [0, 1])
CLOSURES = [pm.Diffusion(600.0, 900.0, 0.0, 0.0), pm.Diffusion(60.0, 90.0, 500.0), pm.Smagorinsky()]
AXIS, OTHER = np.array([0.36, 0.48, 0.8]), np.array([0.8, -0.6, 0.0])


def still_air(mesh, degree):
    return new_state(mesh, degree, (), ["smoke"], rho_d=1.0, theta_vd=300.0)


def strain(state, prandtl=1.0):
    """Smagorinsky's K over its squared length, in each part of each cell."""
    domain, stirring = state.domain, state.domain.zeros(3 * state.domain.nodes)
    state.exchange()
    diffusion_operator(state, state.copy()).stir(stirring)
    across, rest, stability = (Field(domain.rho, part).values() for part in np.split(stirring, 3, axis=1))
    return np.sqrt(np.maximum(across + rest - stability / prandtl, 0))


@degrees
@pytest.mark.parametrize("mesh", MESHES)
def test_level_ground_mixes_as_a_flat_box_does(mesh, degree):
    meshes = MESHES[mesh], replace(MESHES[mesh], terrain=lambda x: 0 * x)
    flat, level = (apply(CLOSURES, rough_air(each, degree), 3.0, rough_air(each, degree, 1)) for each in meshes)
    assert meshes[1].curved
    for name, expected in flat.items():
        assert_allclose(level[name], expected, rtol=0, atol=1e-13 * abs(expected).max(), err_msg=name)


@degrees
@pytest.mark.parametrize("mesh", CURVED)
@pytest.mark.parametrize("process", [*CLOSURES[::2], pm.Smagorinsky(mixes="departure")], ids=str)
def test_long_steps_are_stable_conservative_and_keep_water_positive(process, mesh, degree):
    state, reference = rough_air(CURVED[mesh], degree), rough_air(CURVED[mesh], degree, 1)
    state["smoke"].assign(0.7)
    mass, old, rest = masses(state), values(state), values(reference)
    new = apply([process], state, 12.0, reference)
    for name in (*WATER, "theta_vd"):
        assert abs((mass * (new[name] - old[name])).sum()) < 1e-14 * (mass * abs(old[name])).sum()
    assert min(new[name].min() for name in WATER) >= 0 and (new["smoke"] == 0.7).all()
    for name in ("u", "w", "theta_vd", "r_v"):
        spared = rest[name] * (process.mixes != "whole")
        assert np.std(new[name] - spared) < np.std(old[name] - spared)
    assert not new["w"][[0, -1]].any()


@degrees
@pytest.mark.parametrize("mesh", CURVED)
def test_what_grows_with_height_has_no_horizontal_flux(mesh, degree):
    state = still_air(CURVED[mesh], degree)
    z = state.domain.theta.coordinates()[-1]
    state["smoke"].assign(z)
    assert abs(apply([CLOSURES[0]], state, 5.0)["smoke"] - z).max() < 1e-11


@degrees
@pytest.mark.parametrize("mesh", ["ridge", "hill"])
def test_a_shear_with_height_has_no_horizontal_stress(mesh, degree):
    state = still_air(CURVED[mesh], degree)
    reference = state.copy()
    blow(state, lambda *place: [place[-1] / 100, *[0.0] * (len(place) - 1)])
    old = values(state)
    assert abs(apply([CLOSURES[0]], state, 5.0, reference)["u"] - old["u"]).max() < 1e-12


def test_thin_layers_do_not_limit_horizontal_mixing():
    state = still_air(pm.Mesh.sphere(6.4e6, 1e4, (4, 20)), 0)
    with pytest.raises(pm.InputError, match="sub-steps.*vertical_viscosity"):
        pm.Diffusion(1e6, 1e6).bind(state, state, 1800.0)
    assert 1800 * diffusion_operator(state, state).stiffness(1e6, 10.0).max() < 1


def gaussian_errors(mesh, degree):
    """The largest errors in a blob of smoke and of each wind, high over a mountain, once its peak has about halved."""
    state = still_air(mesh, degree)
    reference, spreads = state.copy(), [0.01] * (mesh.dim - 1) + [0.004]

    def blob(time, *place):
        widths = [0.016 + 4 * spread * time for spread in spreads]
        centre = [0.5] * (mesh.dim - 1) + [0.7]
        factors = [
            np.exp(-((at - c) ** 2) / w) * (0.016 / w) ** 0.5 for at, c, w in zip(place, centre, widths, strict=True)
        ]
        return np.prod(np.broadcast_arrays(*factors), axis=0)

    def fields(time):
        wind = face_speeds(state.domain, lambda *place: [blob(time, *place)] * mesh.dim)
        return wind | {"smoke": blob(time, *state.domain.theta.coordinates())}

    for name, start in fields(0.0).items():
        state[name].assign(start)
    new = apply([pm.Diffusion(0.01, 0.01, 0.004, 0.004)], state, 0.3, reference)
    return np.array([abs(new[name] - exact).max() for name, exact in fields(0.3).items()])


@pytest.mark.parametrize("dim, degree", [(2, 0), (2, 1), (3, 0)])
def test_a_gaussian_spreads_over_a_mountain_as_in_open_air(dim, degree):
    def mountain(x, y=0.5):
        return 0.2 * (np.sin(np.pi * (x + 0.2)) * np.sin(np.pi * (y + 0.15))) ** 2

    def mesh(count, terrain):
        if dim == 2:
            return pm.Mesh.slice(1.0, 1.3, (count, count), terrain=terrain)
        return pm.Mesh.box(1.0, 1.0, 1.3, (count,) * 3, terrain=terrain)

    count = (32 if dim == 2 else 16) // (degree + 1)
    coarse, fine = (gaussian_errors(mesh(each, mountain), degree) for each in (count, 2 * count))
    flat = gaussian_errors(mesh(2 * count, None), degree)
    assert np.log2(coarse / fine).min() > 1.8 and fine.max() < 1.5 * flat.max()


def harmonic_errors(count, degree):
    """The largest and the rms, of a spherical harmonic of degree 2, and of a gradient plus a curl of two more."""
    state = still_air(pm.Mesh.sphere(1.0, 1.0, (count, 1)), degree)
    reference, along = state.copy(), direction(*state.domain.theta.coordinates()[:2]) @ AXIS
    state["smoke"].assign(along**2 - 1 / 3)

    def vector(at):
        first, second = (at @ AXIS)[..., None], (at @ OTHER)[..., None]
        return np.cross(at, 2 * first * AXIS) + second * AXIS + first * OTHER

    blow(state, compass_wind(vector))
    old, new = values(state), apply([pm.Diffusion(1.0, 1.0, 0.0, 0.0)], state, 0.05, reference)
    rates = {"smoke": 6, "u": 4, "v": 4}  # l (l + 1), and for the wind 2 less
    errors = [new[name] - np.exp(-0.05 * rate) * old[name] for name, rate in rates.items()]
    return np.array([(abs(error).max(), np.sqrt(np.mean(error**2))) for error in errors]).T


@degrees
def test_spherical_harmonics_decay_at_their_rates_to_second_order(degree):
    coarse, fine = (harmonic_errors(count // (degree + 1), degree) for count in (8, 16))
    assert fine[0].max() < 2e-3 and np.log2(coarse / fine)[1].min() > 1.8


@degrees
def test_a_solid_rotation_has_no_strain_and_is_not_braked(degree):
    state = still_air(pm.Mesh.sphere(1.0, 1.0, (16 // (degree + 1), 1)), degree)
    reference = state.copy()
    blow(state, compass_wind(lambda at: np.cross(AXIS, at)))
    assert strain(state).max() < 0.01  # where the vorticity reaches 2
    old, new = values(state), apply([pm.Diffusion(1.0, 0.0, 0.0)], state, 0.05, reference)
    assert abs(new["u"] - old["u"]).max() < 1.5e-3  # each component's own Laplacian would take 0.05


@degrees
def test_the_strain_on_the_sphere_shows_no_edges(degree):
    state = still_air(pm.Mesh.sphere(1.0, 1.0, (24 // (degree + 1), 1)), degree)
    blow(state, compass_wind(lambda at: np.cross(AXIS, at) * (at @ AXIS)[..., None]))
    exact = 1 - (direction(*state.domain.rho.coordinates()[:2]) @ AXIS) ** 2
    assert abs(strain(state) - exact).max() < 0.015


@degrees
@pytest.mark.parametrize("mesh", ["ridge", "hill"])
def test_a_uniform_wind_feels_no_stress_away_from_the_ground(mesh, degree):
    mesh = replace(CURVED[mesh], walls=(False,) * (CURVED[mesh].dim - 1))
    state = still_air(mesh, degree)
    reference = state.copy()
    blow(state, lambda *place: [*(8.0, -5.0)[: mesh.dim - 1], 0.0])
    assert strain(state)[2:].max() < 1e-9
    old, new = values(state), apply([pm.Diffusion(20.0)], state, 0.1, reference)
    assert max(abs(new[name] - old[name])[3:].max() for name in old) < 1e-13 < abs(new["w"] - old["w"])[1].max()


@degrees
@pytest.mark.parametrize("spherical", [False, True])
def test_smagorinsky_takes_the_true_shear_stability_and_spacing(spherical, degree):
    gravity, shear = 3.7 if spherical else pm.constants.GRAVITY, 0.02
    if spherical:
        mesh = pm.Mesh.sphere(1e6, 700.0, (12, 6), terrain=CURVED["continents"].terrain, gravity=gravity)
    else:
        mesh = pm.Mesh.box(900.0, 900.0, 700.0, (12, 12, 6), terrain=CURVED["hill"].terrain)
    state = still_air(mesh, degree)
    turning = compass_wind(lambda at: np.cross(AXIS, at)) if spherical else lambda *place: (0.6, 0.8, 0.0)
    blow(state, lambda *place: [shear * place[-1] * each for each in turning(*place)])
    state["theta_vd"].assign(300 * np.exp(-0.2 * shear**2 * state.domain.theta.coordinates()[-1] / gravity))
    squared_speed = sum(each**2 for each in turning(*state.domain.rho.coordinates()))
    ratio = (strain(state, 0.5) / (shear * np.sqrt(squared_speed + 0.4)))[2:-1]
    assert abs(ratio - 1).max() < 0.02
    volumes = (diffusion_operator(state, state).spacings()[0] * (degree + 1)) ** 3
    assert volumes.sum() == pytest.approx(masses(state).sum()) and np.ptp(volumes) > 0.3 * volumes.mean()
