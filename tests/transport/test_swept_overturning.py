"""Finite-volume transport in air that overturns on the scale of the grid, as unstable air does in wide cells."""

import numpy as np
import pytest
from swept import scheme

import pymoist as pm
from pymoist.diagnostics import Diagnostics

LEVELS = {
    "like a planet's": np.sqrt(15 * np.linspace(0, 0.3, 7) ** 2 + 1) - 1,
    "with a jump": np.cumsum([0, 1, 1, 1, 4, 4, 4]),
    "thinning": np.cumsum([0, 8, 8, 4, 2, 1, 1]),
}


def rolls(levels, **parts):
    """A slice in which the air sinks in one column and rises in another, and crosses up to half a cell in a step."""
    z = 1e3 * levels / levels[-1]
    mesh = pm.Mesh.slice(4e3, 1e3, (4, len(z) - 1), levels=z.tolist())
    model = pm.Model(
        pm.Experiment(mesh=mesh, dt=10.0, end=0, atmosphere=pm.DryAir(theta=300.0), scheme=scheme(), **parts)
    )
    stream = 1e4 * np.outer(np.sin(np.pi * z / 1e3), [0, 1, 0, -1, 0])
    model["u"], model["w"] = -np.diff(stream, axis=0)[:, :-1] / np.diff(z)[:, None], np.diff(stream, axis=1) / 1e3
    return model


@pytest.mark.parametrize("levels", LEVELS.values(), ids=LEVELS)
def test_rolls_on_stretched_layers_mix_a_tracer(levels):
    model = rolls(levels, tracers={"q": 0.0}, prescribed_wind=True)
    model["q"] = np.random.default_rng(0).normal(size=model["q"].shape)
    before = model["q"].std()
    model.advance(2000.0)
    assert model["q"].std() < 0.5 * before


@pytest.mark.parametrize("levels", LEVELS.values(), ids=LEVELS)
def test_rolls_on_stretched_layers_amplify_no_pattern_of_theta(levels):
    stepper = rolls(levels)._stepper
    state, transport = stepper.state, stepper._transport
    state.exchange()

    def moved(theta):
        star, result = state.copy(), state.blank()
        star["theta_vd"].assign(theta)
        star.exchange()
        transport.update_wind(state, state)
        transport.advect_dynamic(result.dynamic, star.dynamic, state, state, again=False, last=False, quick=False)
        stepper._mass.theta.solve(result["theta_vd"].data)
        return result["theta_vd"].values().ravel()

    shape = state["theta_vd"].values().shape
    matrix = [moved(each.reshape(shape)) for each in np.eye(np.prod(shape))]
    assert abs(np.linalg.eigvals(matrix)).max() < 1 + 1e-9


STRETCHED = (1e4 * (np.sqrt(15 * np.linspace(0, 0.4, 9) ** 2 + 1) - 1)).tolist()
MESHES = {
    "box": pm.Mesh.box(5e6, 5e6, 8e3, (6, 6, 8)),
    "terrain": pm.Mesh.box(
        5e6, 5e6, STRETCHED[-1], (6, 6, 8), levels=STRETCHED, terrain=lambda x: 200 * np.sin(2 * np.pi * x / 5e6)
    ),
    "sphere": pm.Mesh.sphere(2e6, STRETCHED[-1], (4, 8), STRETCHED, rotation=0.0),
}


@pytest.mark.parametrize("mesh", MESHES.values(), ids=MESHES)
def test_unstable_air_overturns_within_its_bounds_and_calms_down(mesh):
    """Its lowest 4 km cool upwards from 310 K to 305 K. The warm floor must cool, and not heat them for ever."""
    experiment = pm.Experiment(
        mesh=mesh,
        dt=2400.0,
        end=0,
        atmosphere=pm.DryAir(theta=lambda z: np.interp(z, [0, 4e3, 9e3], [310, 305, 330])),
        perturbations=[pm.ThetaPerturbation(pm.Noise(0.5, 0, top=4e3))],
        scheme=pm.Scheme.fast(off_centring=0.55, inner=1),
    )
    model, kinetic = pm.Model(experiment), []
    diagnostics, coldest = Diagnostics(model._state), model["theta_vd"].min()
    before = diagnostics.budgets()
    for _ in range(10):
        model.advance(20 * experiment.dt)
        kinetic.append(diagnostics.totals()[1]["kinetic_energy"])
        assert model["theta_vd"].min() > coldest - 0.5
        assert abs(model["u_normal" if mesh.spherical else "u"]).max() < 40
    assert kinetic[-1] < 0.6 * max(kinetic)
    assert diagnostics.budgets()["energy"] == pytest.approx(before["energy"], rel=1e-4)
