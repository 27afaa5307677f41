"""Mixing of whole fields knows nothing of the background, on any mesh."""

import numpy as np
import pytest
import runs
from curved_weather import CURVED
from numpy.testing import assert_allclose, assert_array_equal
from weather import MESHES, apply, masses, new_state, rough_air, values

import pymoist as pm
from pymoist.initial.state import initial_state
from pymoist.inputs.resolve import resolve

degrees = pytest.mark.parametrize("degree", [0, 1])
OPEN = {
    "open slice": pm.Mesh.slice(900.0, 700.0, (5, 4), open=True),
    "open box": pm.Mesh.box(900.0, 600.0, 700.0, (4, 3, 3), open="xy"),
    "open level ground": pm.Mesh.box(900.0, 600.0, 700.0, (4, 3, 3), open="xy", terrain=lambda x: 0 * x),
}
ALL = MESHES | CURVED | OPEN
WHOLE = [pm.Smagorinsky(), pm.Diffusion(60.0, 90.0, mixes="whole")]


@degrees
@pytest.mark.parametrize("mesh", ALL)
def test_a_mixed_layer_stays_mixed_whatever_the_background(mesh, degree):
    found = []
    for seed in (1, 2):
        state = rough_air(ALL[mesh], degree)
        state["theta_vd"].assign(304.0)
        state["r_v"].assign(0.01)
        found.append(apply(WHOLE, state, 2.0, rough_air(ALL[mesh], degree, seed)))
    assert (found[0]["theta_vd"] == 304).all() and (found[0]["r_v"] == 0.01).all()
    for name, first in found[0].items():
        assert_array_equal(first, found[1][name], err_msg=name)


@degrees
@pytest.mark.parametrize("mesh", ["slice", "box", *OPEN])
def test_a_uniform_wind_feels_no_stress_in_a_sheared_background(mesh, degree):
    domain = new_state(ALL[mesh], degree).domain
    state, _ = initial_state(domain, pm.DryAir(theta=lambda z: 300 - z / 500, u=8.0, v=-5.0))
    _, reference = initial_state(domain, pm.DryAir(theta=300.0, u=lambda z: z / 50))
    old, new = values(state), apply(WHOLE, state, 5.0, reference)
    for name in old.keys() & set("uvw"):
        assert_allclose(new[name], old[name], rtol=0, atol=1e-12, err_msg=name)


@degrees
@pytest.mark.parametrize("mesh", ALL)
def test_the_closure_leaves_stratified_air_at_rest_alone(mesh, degree):
    air = pm.MoistAir(theta=lambda z: 300 + z / 200 + (z / 700) ** 2, vapour=lambda z: 5e-3 * np.exp(-z / 2e3))
    state, reference = initial_state(new_state(ALL[mesh], degree).domain, air)
    old = values(state)
    for name, new in apply([pm.Smagorinsky()], state, 50.0, reference).items():
        assert_array_equal(new, old[name], err_msg=name)


@degrees
@pytest.mark.parametrize("mesh", CURVED)
def test_a_sharp_tracer_stays_non_negative_over_slopes_and_a_signed_one_is_not_held_back(mesh, degree):
    def mixed(offset):
        state = rough_air(CURVED[mesh], degree)
        state["smoke"].assign((state["smoke"].values() > 0.9) + offset)
        old = state["smoke"].values()
        return masses(state), old, apply(WHOLE, state, 0.1)["smoke"]

    mass, old, new = mixed(0.0)
    assert new.min() >= 0 and (new != old).any() and (mass * new).sum() == pytest.approx((mass * old).sum(), rel=1e-13)
    assert_allclose(mixed(-2.0)[2] + 2, mixed(50.0)[2] - 50, rtol=0, atol=1e-12)


@degrees
def test_a_heated_layer_is_well_mixed_and_grows_as_its_heat_budget_says(degree, tmp_path):
    """A flux F mixes air of lapse rate G to a depth h = (2 F t / G)^(1/2), and warms it by G h.

    Entrainment of a fifth of F deepens that by 18%, but adds only 1.4% to the warming.
    """
    flux, lapse = 0.2, 0.005
    experiment = pm.Experiment(
        mesh=pm.Mesh.slice(2400.0, 1200.0, (24 // (degree + 1), 12 // (degree + 1))),
        degree=degree,
        dt=10.0,
        end=3600.0,
        output_every=1800.0,
        atmosphere=pm.DryAir(theta=lambda z: 300 + lapse * z),
        perturbations=[pm.ThetaPerturbation(pm.Noise(0.1, top=300.0))],
        physics=[pm.SurfaceFluxes(theta_flux=flux), pm.Smagorinsky()],
    )
    runs.run(experiment, tmp_path)
    fields = runs.read(tmp_path)
    for time, theta in zip(fields["time"][1:], fields["theta_vd"][1:].mean(axis=-1), strict=True):
        depth = np.sqrt(2 * flux * time / lapse)
        mixed = theta[(fields["z"] > 100) & (fields["z"] < 0.95 * depth)] - 300
        assert mixed.mean() == pytest.approx(lapse * depth, rel=0.05) and np.ptp(mixed) < 0.2 * lapse * depth
    assert fields["w"][1:].var(axis=-1).max() > 0.3  # thermals, which the noise alone is far too weak to give


@degrees
def test_stable_air_over_a_mountain_stays_at_rest(degree, tmp_path):
    experiment = pm.Experiment(
        mesh=pm.Mesh.slice(8e3, 6e3, (8, 6), terrain=lambda x: 1e3 * np.sin(np.pi * x / 8e3) ** 4),
        degree=degree,
        dt=20.0,
        end=1200.0,
        atmosphere=pm.MoistAir(theta=lambda z: 290 + z / 250 + (z / 2e3) ** 2, vapour=lambda z: 5e-3 / (1 + z / 1e3)),
        physics=[pm.Smagorinsky()],
    )
    runs.run(experiment, tmp_path)
    assert max(abs(runs.read(tmp_path)[name]).max() for name in "uw") < 1e-9


def test_a_case_file_chooses_what_is_mixed(tmp_path):
    case = 'cells = [8, 4]\ndt = 1\nend = 1\n[mesh]\nsize = [4e3, 2e3]\n[atmosphere]\nkind = "dry"\ntheta = 300\n'
    case += '[[physics]]\nkind = "diffusion"\nmixes = "whole"\n[[physics]]\nkind = "smagorinsky"\nmixes = "departure"\n'
    (tmp_path / "case.toml").write_text(case)
    assert [process.mixes for process in resolve(str(tmp_path / "case.toml")).physics] == ["whole", "departure"]
