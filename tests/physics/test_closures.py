"""The closures' mixing lengths, Deardorff's energy, the implicit vertical step and the conserved variables."""

from dataclasses import replace

import numpy as np
import pytest
from curved_weather import CURVED
from numpy.testing import assert_allclose, assert_array_equal
from weather import MESHES, WATER, apply, masses, new_state, rough_air, values

import pymoist as pm
from pymoist.constants import GRAVITY
from pymoist.initial.state import initial_state
from pymoist.inputs.resolve import resolve

degrees = pytest.mark.parametrize("degree", [0, 1])
ENERGY = pm.TKE().fields
SEPARATE = [pm.Smagorinsky(lengths="separate", wall=True), pm.TKE(lengths="separate", wall=True)]
SHEAR, INSTANT = 0.02, 1e-4


def named(process):
    return f"{process.name}-{process.lengths}"


def sheared(degree, richardson=0.0, energy=0.0, width=400.0):
    """A uniform shear and stratification in layers of 100 m, with a tracer that is the height."""
    mesh = pm.Mesh.slice(width, 800.0, (4, 8))
    state = new_state(mesh, degree, (), ["smoke"], declared=ENERGY, rho_d=1.0, subgrid_tke=energy)
    z = state.domain.theta.coordinates()[-1]
    state["u"].assign(SHEAR * state["u"].space.coordinates()[-1])
    state["theta_vd"].assign(300 * np.exp(richardson * SHEAR**2 * z / GRAVITY))
    state["smoke"].assign(z)
    return state


def coefficients(process, state):
    """The diffusivity in each part of a column of `sheared` air, and the viscosity between the parts."""
    mass, old, new = masses(state), values(state), apply([process], state, INSTANT)
    width, depth = state.domain.mesh.lengths[0], 800.0 / len(old["u"])
    diffusivity = (mass * (new["smoke"] - old["smoke"])).sum(axis=1).cumsum()[:-1] / (INSTANT * width)
    return diffusivity, (new["u"] - old["u"])[:, 0].cumsum()[:-1] * depth / (INSTANT * SHEAR)


@degrees
@pytest.mark.parametrize("width", [400.0, 4e5])
def test_the_vertical_length_of_flat_cells_ignores_their_width_and_shrinks_to_the_ground(degree, width):
    free = 0.18 * 100 / (degree + 1)
    found, _ = coefficients(pm.Smagorinsky(lengths="separate", wall=True), sheared(degree, width=width))
    z = sheared(degree).domain.rho.coordinates()[-1].ravel()
    assert_allclose(found[1:-1], 3 * SHEAR / (free**-2 + (0.4 * z[1:-1]) ** -2), rtol=1e-4)
    found, _ = coefficients(pm.Smagorinsky(length=40.0), sheared(degree, width=width))
    assert_allclose(found[1:-1], 3 * SHEAR * 40.0**2, rtol=1e-4)


@pytest.mark.parametrize("process", SEPARATE, ids=named)
def test_the_horizontal_length_of_flat_cells_is_their_width(process):
    """A tracer's wave along x, in stable air whose only strain is a horizontal shear of 1e-3 /s."""
    mesh = pm.Mesh.box(8e3, 4e3, 40.0, (8, 4, 4), walls="y")
    state = new_state(mesh, 0, (), ["smoke"], declared=ENERGY, rho_d=1.0, subgrid_tke=0.25)
    x, _, z = state.domain.theta.coordinates()
    state["u"].assign(1e-3 * state["u"].space.coordinates()[1])
    state["theta_vd"].assign(300 + 0.01 * z)
    state["smoke"].assign(np.cos(2 * np.pi * x / 8e3))
    old, new = values(state), apply([process], state, INSTANT)
    found = (1 - new["smoke"] / old["smoke"])[:, 1:3] / (INSTANT * (2 * np.sin(np.pi / 8) / 1e3) ** 2)
    assert_allclose(found, 3 * (0.1 * 1e3 * 0.5 if process.name == "tke" else 180**2 * 1e-3), rtol=1e-4)


@degrees
@pytest.mark.parametrize("richardson", [-1.0, 0.0, 0.2, 5.0])
def test_deardorff_has_his_coefficients_and_sources(degree, richardson):
    energy, width, stability = 0.09, 100 / (degree + 1), richardson * SHEAR**2
    length = min(width, 0.76 * 0.3 / np.sqrt(max(stability, 1e-30)))
    viscosity = 0.1 * length * 0.3
    diffusivity = (1 + 2 * length / width) * viscosity
    source = viscosity * SHEAR**2 - diffusivity * stability - (0.19 + 0.74 * length / width) * 0.3**3 / length
    state = sheared(degree, richardson, energy)
    found = coefficients(pm.TKE(), state)
    assert_allclose(found[0], diffusivity, rtol=1e-3)
    assert_allclose(found[1], viscosity, rtol=1e-3)
    assert_allclose((state["subgrid_tke"].values()[2:-2] - energy) / INSTANT, source, rtol=1e-3)


def settled_energy(richardson, dt, steps):
    """From none, in the middle of `sheared` air that is held as it is."""
    state, held = sheared(0, richardson), values(sheared(0, richardson))
    step = pm.TKE().bind(state, state.copy(), dt)
    for _ in range(steps):
        step()
        for name in ("u", "theta_vd"):
            state[name].assign(held[name])
        state["subgrid_tke"].assign(middle := state["subgrid_tke"].values()[4, 0])
    return middle


def test_a_shear_starts_the_energy_from_nothing_below_the_critical_richardson_number():
    """Neutral air settles at e = 0.1 (D S)^2 / 0.93, and the critical number is 0.1 / (0.1 + 0.19 / 0.76^2) = 0.233."""
    for dt in (20.0, 200.0):  # the floor and the lid, where the shear is less, take a little
        assert settled_energy(0.0, dt, 150) == pytest.approx(0.1 * (100 * SHEAR) ** 2 / 0.93, rel=0.01)
    assert settled_energy(0.2, 300.0, 300) > 1e-3 and settled_energy(0.27, 300.0, 300) < 1e-6


@degrees
@pytest.mark.parametrize("mesh", ["walled slice", "walled box", *CURVED])
@pytest.mark.parametrize("process", [*SEPARATE, pm.TKE()], ids=named)
def test_a_long_step_is_stable_and_conservative(process, mesh, degree):
    state = rough_air((MESHES | CURVED)[mesh], degree, declared=ENERGY)
    state["smoke"].assign(0.7)
    mass, old, new = masses(state), values(state), apply([process], state, 12.0 if mesh in CURVED else 200.0)
    for name in (*WATER, "theta_vd"):
        assert abs((mass * (new[name] - old[name])).sum()) < 1e-14 * (mass * abs(old[name])).sum()
    assert min(new[name].min() for name in (*WATER, "subgrid_tke")) >= 0 and (new["smoke"] == 0.7).all()
    assert all(np.std(new[name]) < np.std(old[name]) for name in ("u", "w", "theta_vd", "r_v"))
    assert not new["w"][[0, -1]].any()


@degrees
@pytest.mark.parametrize("mesh", ["walled slice", "box"])
def test_level_ground_mixes_as_a_flat_box_does(mesh, degree):
    meshes = MESHES[mesh], replace(MESHES[mesh], terrain=lambda x: 0 * x)
    flat, level = (apply(SEPARATE, rough_air(each, degree, declared=ENERGY), 3.0) for each in meshes)
    for name, expected in flat.items():
        assert_allclose(level[name], expected, rtol=0, atol=1e-13 * abs(expected).max(), err_msg=name)


@degrees
@pytest.mark.parametrize("process", [pm.Smagorinsky(length=30.0), pm.TKE(length=30.0)], ids=named)
@pytest.mark.parametrize("terrain", [None, lambda x: 2 + np.sin(2 * np.pi * x / 4e5)])
def test_thin_layers_do_not_limit_the_step(process, degree, terrain):
    """An explicit step would need millions of sub-steps. This one mixes each column to its mean."""
    state = rough_air(pm.Mesh.slice(4e5, 8.0, (4, 8), terrain=terrain), degree, declared=ENERGY)
    for name, value in {"w": 0.0, "theta_vd": 300.0, **dict.fromkeys(WATER, 0.0), "subgrid_tke": 1.0}.items():
        state[name].assign(value)
    old, new = values(state), apply([process], state, 300.0)
    for name in ("u", "smoke"):
        assert np.ptp(new[name], axis=0).max() < 0.01 * np.ptp(old[name], axis=0).min()


@degrees
@pytest.mark.parametrize("closure", [pm.Smagorinsky(length=15.0), pm.TKE(length=15.0)], ids=named)
def test_a_sheared_layer_does_not_spread_steps_through_stable_air(degree, closure):
    """The lowest 100 m are neutral and 4 m/s slower. That shear can mix only part of the air above."""
    state = new_state(pm.Mesh.slice(1e4, 400.0, (1, 32 // (degree + 1))), degree, (), declared=ENERGY, rho_d=1.0)
    z, middles = (space.coordinates()[-1] for space in (state.domain.theta, state.domain.rho))
    state["theta_vd"].assign(265 + np.maximum(z - 100, 0) / 100)
    state["u"].assign(np.where(middles < 100, 4.0, 8.0))
    step = closure.bind(state, state.copy(), 20.0)
    for _ in range(500):
        step()
    u, rises = state["u"].values()[:, 0], np.diff(state["theta_vd"].values()[:, 0])
    assert u[9] < 7.5 and abs(u[22:] - 8).max() < 1e-3
    assert_allclose(rises[22:], 0.125, atol=1e-3)


@degrees
@pytest.mark.parametrize("closure", [pm.Smagorinsky(length=50.0), pm.TKE(1.0, length=50.0)], ids=named)
def test_a_well_mixed_cloud_is_left_as_it_is(degree, closure):
    """Air on one reversible adiabat, where theta_d rises with height. Mixing it must move no cloud."""
    mesh = pm.Mesh.slice(400.0, 1000.0, (2, 40 // (degree + 1)))
    air = pm.SaturatedAir(theta_e=320.0, total_water=0.0125, u=lambda z: 0.02 * z)
    model = pm.Model(
        pm.Experiment(mesh=mesh, degree=degree, dt=1.0, end=1.0, atmosphere=air, physics=[closure, pm.Condensation()])
    )
    state, action = model._state, model._stepper.processes._attached[0][1]
    old = values(state)
    action.step(600.0, 600.0)
    new = values(state)
    assert np.ptp(new["u"]) < 0.9 * np.ptp(old["u"])
    assert_array_equal(new["r_c"], old["r_c"])
    assert abs(new["r_v"] - old["r_v"]).max() < 1e-12
    assert abs(new["theta_vd"] - old["theta_vd"]).max() < 0.01 * np.ptp(old["theta_vd"])


@degrees
@pytest.mark.parametrize("mesh", ["box", "hill"])
def test_mixing_conserved_variables_keeps_water_and_heat_and_makes_no_cloud(mesh, degree):
    state = rough_air((MESHES | CURVED)[mesh], degree)
    host = pm.physics.contract.Host(state, state.copy(), [pm.Smagorinsky(), pm.Condensation()])
    mass, old = masses(state), values(state)
    host.physics[0].attach(host).step(12.0, 12.0)
    new = values(state)
    water = [sum((mass * air[name]).sum() for name in WATER) for air in (old, new)]
    assert water[1] == pytest.approx(water[0], rel=1e-14) and min(new[name].min() for name in WATER) >= 0
    assert (new["r_c"] <= old["r_c"]).all() and np.std(new["r_v"] + new["r_c"]) < np.std(old["r_v"] + old["r_c"])
    heat = [air["theta_vd"] / pm.thermodynamics.virtual_factor(air["r_v"]) - 2400 * air["r_c"] for air in (old, new)]
    assert abs((mass * (heat[1] - heat[0])).sum()) < 1e-3 * (mass * abs(heat[1] - heat[0])).sum()


@degrees
@pytest.mark.parametrize("mesh", ["box", "hill", "continents"])
def test_stable_air_at_rest_makes_no_energy(mesh, degree):
    domain = new_state((MESHES | CURVED)[mesh], degree).domain
    state = new_state(domain.mesh, degree, declared=ENERGY)
    for name, field in initial_state(domain, pm.DryAir(theta=lambda z: 300 + z / 200))[0].items():
        state[name].assign(field.values())
    old, new = values(state), apply([pm.TKE()], state, 100.0)
    for name in old:
        assert_array_equal(new[name], old[name], err_msg=name)


def test_flat_cells_get_a_notice_unless_the_lengths_are_chosen(capsys):
    def notices(closure, width):
        mesh, air = pm.Mesh.slice(width, 100.0, (4, 10)), pm.DryAir(theta=300.0)
        pm.Model(pm.Experiment(mesh=mesh, dt=1.0, end=1.0, atmosphere=air, physics=[closure]))
        return capsys.readouterr().err

    assert "25 times as wide as deep" in notices(pm.TKE(), 1000.0) and not notices(pm.TKE(), 200.0)
    assert not notices(pm.Smagorinsky(lengths="isotropic"), 1000.0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pm.TKE(lengths="flat"), "lengths.*isotropic"),
        (lambda: pm.TKE(-1.0), "initial subgrid energy must"),
        (lambda: pm.TKE(wall=0.1), "wall must be true or false"),
        (lambda: pm.TKE(length=40.0, lengths="isotropic"), "vertical alone"),
        (lambda: pm.Smagorinsky(length=0.0), "mixing length must"),
        (lambda: pm.Smagorinsky(mixes="departure", wall=True), "departures has neither"),
    ],
)
def test_settings_that_cannot_work_are_refused(make, message):
    with pytest.raises(pm.InputError, match=message):
        make()


def test_a_case_file_gives_the_closures(tmp_path):
    case = 'cells = [8, 4]\ndt = 1\nend = 1\n[mesh]\nsize = [4e3, 2e3]\n[atmosphere]\nkind = "dry"\ntheta = 300\n'
    case += '[[physics]]\nkind = "tke"\ninitial = [[0, 1], [2000, 0]]\nlengths = "separate"\n'
    (tmp_path / "case.toml").write_text(case + '[[physics]]\nkind = "smagorinsky"\nwall = true\nlength = 40\n')
    experiment = resolve(str(tmp_path / "case.toml"))
    assert experiment.physics[0].lengths == "separate" and experiment.physics[1] == pm.Smagorinsky(wall=True, length=40)
    assert_allclose(pm.Model(experiment)["subgrid_tke"][:, 0], [1, 0.75, 0.5, 0.25, 0])


def test_chosen_steps_keep_the_surface_layer_right_on_wide_cells_and_a_long_fixed_one_is_told(capsys):
    def lowest_wind(dt):
        mesh, air = pm.Mesh.slice(4e4, 200.0, (1, 32)), pm.DryAir(theta=265.0, u=8.0)
        physics, fast = [pm.SurfaceLayer(roughness=0.1), pm.TKE(0.3, length=20.0)], pm.Scheme.fast()
        model = pm.Model(pm.Experiment(mesh=mesh, dt=dt, end=1800.0, atmosphere=air, physics=physics, scheme=fast))
        model.advance(1800.0)
        return float(model["u"][0, 0]), "long for the surface layer" in capsys.readouterr().err

    (short, quiet), (chosen, told), (long, warned) = map(lowest_wind, (5.0, "auto", 180.0))
    assert chosen == pytest.approx(short, rel=0.08) and long > 1.2 * short and warned and not (quiet or told)
