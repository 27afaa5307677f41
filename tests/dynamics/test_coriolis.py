"""The Coriolis force in the implicit solve."""

from dataclasses import replace

import numpy as np
import pytest
from curved import globe
from eigenvalues import growth, steady_model
from sweep import POLAR, growth_in

import pymoist as pm
from pymoist.cases import CASES
from pymoist.model.controller import longest_step

both_degrees = pytest.mark.parametrize("degree", [0, 1])
TWO_SOLVES = {"off_centring": 0.55, "inner": 1}


@both_degrees
def test_one_solve_turns_a_uniform_wind_as_the_trapezoidal_rule_does(degree):
    scheme = pm.Scheme(outer=1, inner=1, implicit_coriolis=True)
    mesh, air = pm.Mesh.box(1e7, 3e7, 3e3, (3, 2, 3)), pm.DryAir(theta=300, u=1.0)
    model = steady_model(mesh, degree, 1e4, air, scheme, coriolis=pm.Coriolis(1e-4))
    model.step()
    np.testing.assert_allclose(model["u"] + 1j * model["v"], (1 - 0.5j) / (1 + 0.5j), rtol=1e-9)


@pytest.mark.parametrize(("degree", "predictor"), [(0, "quick"), (0, "full"), (1, "full")])
def test_it_stops_the_growth_of_inertial_waves_in_a_wind(degree, predictor):
    settings = "rotating", "thick layers", degree, 20.0, 1 / POLAR
    found = [growth_in(*settings, predictor=predictor, implicit_coriolis=on, **TWO_SOLVES) for on in (False, True)]
    assert found[0] > 0.05 and found[1] < 1e-4


@pytest.mark.long
def test_nothing_grows_on_a_spinning_sphere():
    air = pm.DryAir(theta=lambda z: 290 * np.exp(1e-5 * z))
    mesh = pm.Mesh.sphere(6.4e6, 1e4, (2, 2))
    models = (steady_model(mesh, 0, 7e3, air, pm.Scheme(implicit_coriolis=on, **TWO_SOLVES)) for on in (False, True))
    without, found = map(growth, models)
    assert without > 0.01 and found < 1e-4


@both_degrees
def test_the_iterations_converge_faster_and_to_the_same_step(degree):
    """On the sphere, where a turn about the wrong axes would slow them."""

    def wind(inner, on):
        air = pm.DryAir(theta=lambda z: 290 * np.exp(1e-5 * z))
        scheme = pm.Scheme(outer=1, inner=inner, implicit_coriolis=on)
        gust = pm.WindPerturbation(u=lambda lat, z: 1e-3 * np.sin(np.radians(2 * lat)) * np.cos(np.pi * z / 1e4))
        model = steady_model(globe(4), degree, 8e3, air, scheme, perturbations=[gust])
        model.step()
        return np.asarray(model["u"] + 1j * model["v"])

    exact = wind(26, False)
    plain, turned, converged = (np.abs(wind(*each) - exact).max() for each in ((2, False), (2, True), (12, True)))
    assert converged < 1e-9 and turned < plain / 4


def test_only_a_planets_flow_gets_the_longer_steps():
    def gain(case):
        reference = pm.Model(replace(case, end=0))._stepper.reference
        implicit = replace(case, scheme=replace(case.scheme, implicit_coriolis=True))
        return longest_step(implicit, reference) / longest_step(case, reference)

    assert gain(CASES["global_baroclinic_wave"](cells=(4, 8))) == pytest.approx(3)  # for the Coriolis force
    wave = CASES["global_baroclinic_wave"](cells=(32, 4))
    assert gain(wave) > 2 and gain(replace(wave, scheme=pm.Scheme())) == 1  # for gravity waves
    assert gain(replace(CASES["supercell"](cells=(8, 8, 8)), coriolis=pm.Coriolis(1e-4))) == 1
