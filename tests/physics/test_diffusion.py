"""Constant diffusion and Smagorinsky's closure."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain_diffusion import Grid, eddy_viscosity, scalar_rate, wind_rates
from weather import MESHES, WATER, apply, masses, new_state, rough_air, values

import pymoist as pm
from pymoist.constants import GRAVITY
from pymoist.initial.state import initial_state

degrees = pytest.mark.parametrize("degree", [0, 1])
meshes = pytest.mark.parametrize("mesh", MESHES)
WHOLE = [pm.Diffusion(60.0, 90.0, mixes="whole"), pm.Smagorinsky()]
DEPARTURE = [pm.Diffusion(60.0, 90.0), pm.Smagorinsky(mixes="departure")]
closures = pytest.mark.parametrize("process", WHOLE + DEPARTURE, ids=lambda p: f"{p.name}-{p.mixes}")


def background_of(state, seed=1):
    reference = state.copy()
    for name, field in rough_air(state.domain.mesh, state.domain.degree, seed).items():
        reference[name].assign(0.0 if name == "smoke" else field.values())
    return reference


def spared(process, reference):
    """The part of each field that a process does not mix."""
    return {name: rest * (process in DEPARTURE) for name, rest in values(reference).items()}


@degrees
@meshes
@closures
def test_kernels_match_plain_numpy(process, mesh, degree):
    state = rough_air(MESHES[mesh], degree)
    state["r_v"].assign(state["r_v"].values() + 0.01)
    reference, grid, dt = background_of(state), Grid(state.domain), 0.05
    old, rest = values(state), spared(process, reference)
    departures = {name: old[name] - rest[name] for name in old}
    symmetric = isinstance(process, pm.Smagorinsky)
    viscosity = eddy_viscosity(grid, old, 0.18, 1 / 3, process in DEPARTURE) if symmetric else 60.0
    diffusivity = 3 * viscosity if symmetric else 90.0
    new, mass, winds = apply([process], state, dt, reference), masses(state), [name for name in "uvw" if name in state]

    def rates(fields, only_vertical=False):
        found = wind_rates(grid, fields, old["rho_d"], old["rho_d"] * viscosity, symmetric, only_vertical)
        scalars = {
            name: scalar_rate(grid, fields[name], mass, old["rho_d"] * diffusivity, only_vertical)
            for name in ("theta_vd", "r_v", "smoke")
        }
        return dict(zip(winds, found, strict=True)) | scalars

    expected = rates(departures)
    if symmetric and process in WHOLE:  # the vertical terms take the new values
        later = rates({name: new[name] - old[name] for name in old}, only_vertical=True)
        expected = {name: rate + later[name] for name, rate in expected.items()}
    for name, rate in expected.items():
        assert_allclose((new[name] - old[name]) / dt, rate, atol=1e-9 * abs(rate).max(), rtol=0, err_msg=name)


@degrees
@meshes
def test_vertical_and_horizontal_mixing_are_separate(mesh, degree):
    def changes(*constants, columns_alike=False):
        state = rough_air(MESHES[mesh], degree)
        if columns_alike:
            for name in ("rho_d", "smoke"):
                state[name].assign(state[name].values()[(slice(None), *[slice(1)] * (state.domain.dim - 1))])
        old, new = values(state), apply([pm.Diffusion(*constants)], state, 0.05, background_of(state))
        return {name: new[name] - old[name] for name in ("u", "w", "smoke")}

    level, vertical, both = changes(60, 90, 0, 0), changes(0, 0, 60, 90), changes(60, 90)
    for name, change in both.items():
        assert_allclose(level[name] + vertical[name], change, rtol=0, atol=1e-10 * abs(change).max())
    assert not changes(60, 90, 0, 0, columns_alike=True)["smoke"].any() and vertical["smoke"].any()


def decay_errors(dim, degree, cells, walls, stretch):
    """The largest errors in a standing wave of each kind of field, after it has decayed by about a half."""
    levels = pm.stretched(1.0, cells, stretch)
    if dim == 2:
        mesh = pm.Mesh.slice(2.0, 1.0, (2 * cells, cells), walls=walls, levels=levels)
    else:
        mesh = pm.Mesh.box(2.0, 2.0, 1.0, (cells, cells, cells), walls="xy" * walls, levels=levels)
    state = new_state(mesh, degree, species=(), tracers=["smoke"], rho_d=1.0)
    reference, waves = state.copy(), {}
    for name, field in state.items():
        lines = enumerate(field.space.coordinates())
        factors = [(np.sin if axis == field.space.flux_axis else np.cos)(np.pi * line) for axis, line in lines]
        if name != "rho_d":
            waves[name] = np.prod(np.broadcast_arrays(*factors), axis=0)
            field.assign(waves[name])
    steps, end = 4 * (cells * (degree + 1)) ** 2, 0.03
    step = pm.Diffusion(viscosity=0.6, diffusivity=1.0).bind(state, reference, end / steps)
    for _ in range(steps):
        step()
    decay = {name: np.exp(-(0.6 if name in "uvw" else 1.0) * dim * np.pi**2 * end) for name in waves}
    return np.array([abs(state[name].values() - decay[name] * wave).max() for name, wave in waves.items()])


@degrees
@pytest.mark.parametrize("dim, walls, stretch", [(2, False, 1.0), (2, True, 2.0), (3, False, 2.0), (3, True, 1.0)])
@pytest.mark.long
def test_sine_waves_decay_at_the_analytic_rate_to_second_order(dim, degree, walls, stretch):
    cells = (16 if dim == 2 else 12) // (degree + 1)
    coarse, fine = (decay_errors(dim, degree, count, walls, stretch) for count in (cells, 2 * cells))
    assert fine.max() < 3e-3 and np.log2(coarse / fine).min() > 1.8


@degrees
@meshes
@pytest.mark.parametrize("process", DEPARTURE, ids=lambda process: process.name)
def test_mixing_of_departures_leaves_a_sheared_moist_background_exactly_alone(process, mesh, degree):
    domain = new_state(MESHES[mesh], degree).domain
    shear = 0.0 if domain.mesh.walls[0] else lambda z: (z / 100) ** 2
    air = pm.MoistAir(theta=lambda z: 300 + (z / 700) ** 2, vapour=lambda z: 1e-2 * (z < 300), u=shear)
    state, reference = initial_state(domain, air, tracers={"smoke": 0.7})
    old = values(state)
    for name, new in apply([process], state, 50.0, reference).items():
        assert_array_equal(new, old[name])


@degrees
@meshes
@closures
@pytest.mark.parametrize("dt", [1.0, 200.0])
def test_long_steps_are_stable_conservative_and_keep_water_positive(process, mesh, degree, dt):
    state = rough_air(MESHES[mesh], degree)
    reference, mass, old = background_of(state), masses(state), values(state)
    new = apply([process], state, dt, reference)
    for name in (*WATER, "smoke", "theta_vd"):
        assert abs((mass * (new[name] - old[name])).sum()) < 1e-14 * (mass * abs(old[name])).sum()
    assert min(new[name].min() for name in WATER) >= 0
    assert old["smoke"].min() <= new["smoke"].min() and new["smoke"].max() <= old["smoke"].max()
    rest = spared(process, reference)
    for name in ("u", "w", "theta_vd", "r_v"):
        assert np.std(new[name] - rest[name]) < np.std(old[name] - rest[name])
    assert np.isfinite(state.dynamic).all() and np.isfinite(state.scalars).all()


@degrees
@pytest.mark.parametrize("richardson", [-0.5, 0.0, 0.25, 0.34])
def test_smagorinsky_mixes_a_shear_by_its_richardson_number(degree, richardson):
    state = new_state(pm.Mesh.slice(400.0, 800.0, (4, 8)), degree, (), ["smoke"], rho_d=1.0)
    z, shear = state.domain.theta.coordinates()[-1], 0.02
    state["u"].assign(shear * state["u"].space.coordinates()[-1])
    state["theta_vd"].assign(300 * np.exp(richardson * shear**2 * z / GRAVITY))
    state["smoke"].assign(z)
    mass, old, new = masses(state), values(state), apply([pm.Smagorinsky()], state, 0.1)
    diffusivity = (mass * (new["smoke"] - old["smoke"]))[: len(z) // 2].sum() / (0.1 * 400)
    expected = 3 * (0.18 * 100 / (degree + 1)) ** 2 * shear * np.sqrt(max(1 - 3 * richardson, 0))
    # Differences of an exponential over a layer miss its N^2 by up to (N^2 dz / g)^2 / 12 = 4e-7.
    assert diffusivity == pytest.approx(expected, rel=4e-7, abs=1e-9)


@degrees
def test_smagorinsky_sees_that_moist_neutral_cloud_is_not_stable(degree):
    domain = new_state(pm.Mesh.slice(400.0, 4000.0, (2, 20)), degree).domain
    air = pm.SaturatedAir(theta_e=320.0, total_water=0.02, u=lambda z: 0.01 * z)
    state, reference = initial_state(domain, air, tracers={"smoke": lambda z: z})
    mass, old, new = masses(state), values(state), apply([pm.Smagorinsky()], state, 0.1, reference)
    flux = (mass * (new["smoke"] - old["smoke"]))[: len(mass) // 2].sum() / (0.1 * 400)
    neutral = 3 * (0.18 * 200 / (degree + 1)) ** 2 * 0.01
    assert flux / np.median(old["rho_d"]) == pytest.approx(neutral, rel=0.15)


@degrees
@pytest.mark.parametrize(("cloud", "mixed"), [(1e-5, False), (5e-4, False), (8e-3, True)])
def test_dry_air_over_a_cloud_is_stable_unless_their_mixture_stays_cloudy(degree, cloud, mixed):
    """Air at 60% humidity and 3 K warmer lies on a cloud. Their mixture can evaporate about 1 g/kg."""
    domain = new_state(pm.Mesh.slice(400.0, 800.0, (2, 4)), degree).domain
    air = pm.HumidAir(theta=lambda z: 300.0 + 3 * (z > 410), relative_humidity=lambda z: 1 - 0.4 * (z > 410))
    state, reference = initial_state(domain, air, tracers={"smoke": lambda z: 1.0 * (z > 410)})
    state["r_c"].assign(cloud * (state["smoke"].values() == 0))
    old = values(state)
    assert (apply([pm.Smagorinsky()], state, 1.0, reference)["smoke"] != old["smoke"]).any() == mixed
    assert (apply([pm.Smagorinsky(mixes="departure")], state, 1.0, reference)["smoke"] != old["smoke"]).any()


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("process", [pm.Smagorinsky(), pm.Diffusion(2.9e3, 2.9e3)], ids=lambda process: process.name)
@pytest.mark.parametrize(("flat", "width"), [("x", 4e4), ("y", 4e3), ("y", 1e5)])
def test_a_box_one_cell_wide_mixes_as_the_slice_does(process, degree, flat, width):
    plane = rough_air(MESHES["slice"], degree)
    (length, height), (columns, layers) = MESHES["slice"].lengths, MESHES["slice"].cells
    order = slice(None, None, 1 if flat == "y" else -1)
    box = new_state(
        pm.Mesh.box(*(length, width)[order], height, (*(columns, 1)[order], layers)), degree, tracers=["smoke"]
    )
    names = {name: "v" if (name, flat) == ("u", "x") else name for name in plane}
    for name, other in names.items():
        box[other].assign(np.expand_dims(plane[name].values(), -2 if flat == "y" else -1))
    mixed = [
        apply([process], state, 4.0, new_state(state.domain.mesh, degree, tracers=["smoke"])) for state in (plane, box)
    ]
    for name, other in names.items():
        found = mixed[1][other].take(0, -2 if flat == "y" else -1)
        np.testing.assert_allclose(found, mixed[0][name], rtol=0, atol=1e-11 * abs(found).max(), err_msg=name)


@pytest.mark.parametrize("kind", [pm.Diffusion, pm.Smagorinsky])
def test_an_unknown_form_of_mixing_is_refused(kind):
    with pytest.raises(pm.InputError, match="mixes.*whole"):
        kind(mixes="all")


def test_too_much_diffusion_is_refused():
    state = rough_air(MESHES["slice"], 0)
    with pytest.raises(pm.InputError, match="sub-steps.*shorten dt"):
        pm.Diffusion(viscosity=1e7).bind(state, state, 1.0)
    with pytest.raises(pm.RunError, match="sub-steps.*shorten dt"):
        pm.Smagorinsky().bind(state, state, 1e6)()
    for value in (-1.0, float("nan"), "75"):
        with pytest.raises(pm.InputError, match="diffusivity must"):
            pm.Diffusion(diffusivity=value)
        with pytest.raises(pm.InputError, match="vertical_viscosity must"):
            pm.Diffusion(vertical_viscosity=value)
