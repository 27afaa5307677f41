"""Settings with which disturbances grow get a notice."""

from dataclasses import replace

import numpy as np
import pytest
from eigenvalues import growth, steady_model
from runs import run
from sweep import MESHES, SPACINGS

import pymoist as pm
from pymoist.cases import CASES
from pymoist.reporting import notices, stability


@pytest.mark.parametrize("inner", [1, 2])
def test_the_growth_of_an_inertial_oscillation_is_foreseen(tmp_path, inner):
    experiment = pm.Experiment(
        mesh=pm.Mesh.box(1e7, 1e7, 3e3, (2, 2, 3)),
        dt=2e4,
        end=2e4,
        atmosphere=pm.DryAir(theta=300, u=1.0),
        coriolis=pm.Coriolis(1e-4),
        scheme=pm.Scheme(off_centring=0.55, inner=inner),
    )
    extrema = run(experiment, tmp_path).summary["extrema"]
    speed = abs(complex(extrema["u"][1], extrema["v"][1]))
    assert speed > 1.1 and stability.inertial_growth(experiment) == pytest.approx(speed, rel=1e-6)


@pytest.mark.parametrize("name", ["baroclinic_wave", "global_baroclinic_wave", "global_moist_wave", "held_suarez"])
def test_a_step_too_long_for_the_rotation_gets_a_notice(name):
    case = CASES[name](cells=(4, 4, 8) if name == "baroclinic_wave" else (4, 8))
    assert not list(notices.about_settings(case))
    assert "long for the Coriolis force" in "".join(notices.about_settings(replace(case, dt=2e4)))
    mended = replace(case, dt=2e4, scheme=replace(case.scheme, implicit_coriolis=True))
    assert "Coriolis" not in "".join(notices.about_settings(mended))


def test_an_hour_is_too_long_for_two_solves_in_a_wind():
    case = CASES["global_baroclinic_wave"](cells=(4, 8))
    assert stability.inertial_growth(replace(case, dt=3600.0)) < 1
    assert [len(list(stability.about_stability(replace(case, dt=dt)))) for dt in (1800.0, 3600.0)] == [0, 1]


def stable(**wind):
    return pm.DryAir(theta=lambda z: 290 * np.exp(1e-4 * z / pm.constants.GRAVITY), **wind)


def told(experiment):
    model = steady_model(experiment.mesh, experiment.degree, experiment.dt, experiment.atmosphere, experiment.scheme)
    return model, list(stability.about_slow_growth(experiment, model._stepper.reference, experiment.dt))


def test_the_growth_at_the_buoyancy_frequency_is_foreseen():
    experiment = pm.Experiment(mesh=pm.Mesh.slice(64e3, 10e3, (64, 8)), dt=10, end="1d", atmosphere=stable())
    model, (notice,) = told(experiment)
    assert "buoyancy frequency" in notice
    assert stability.buoyant_growth(experiment, model._stepper.reference) == pytest.approx(growth(model) / 10, rel=0.4)
    quiet = {"end": 3600, "atmosphere": stable(u=0.5), "physics": [pm.Smagorinsky()], "degree": 1}
    quiet |= {"mesh": pm.Mesh.slice(184e3, 10e3, (64, 8)), "scheme": pm.Scheme(off_centring=0.55)}
    assert not any(told(replace(experiment, **{name: value}))[1] for name, value in quiet.items())
    assert max(growth(told(replace(experiment, **{name: quiet[name]}))[0]) for name in ("atmosphere", "mesh")) < 1e-5


def test_the_growth_in_isothermal_air_is_foreseen_in_cells_nearly_twice_as_wide_as_deep():
    air = pm.DryAir(theta=lambda z: 250 * np.exp(z / 25.6e3))
    experiment = pm.Experiment(mesh=pm.Mesh.slice(7200, 10e3, (4, 10)), dt=10, end="1d", atmosphere=air)
    model, (notice,) = told(experiment)
    assert stability.buoyant_growth(experiment, model._stepper.reference) == pytest.approx(growth(model) / 10, rel=0.4)


def test_the_growth_of_sound_over_a_cliff_is_foreseen():
    mesh, scheme = MESHES["cliff"](*SPACINGS["storms"], 1), pm.Scheme(solver="direct")
    experiment = pm.Experiment(mesh=mesh, degree=1, dt=15, end="10d", atmosphere=stable(), scheme=scheme)
    model, (notice,) = told(experiment)
    assert "vertical sound" in notice and 0.2 < stability.sound_growth(experiment) / growth(model) < 5
    model, notices = told(replace(experiment, scheme=replace(scheme, off_centring=0.51)))
    assert not notices and growth(model) < 1e-4


@pytest.mark.parametrize("predictor", ["quick", "full"])
def test_steps_too_long_for_the_quick_predictor_get_one_notice(tmp_path, capsys, predictor):
    mesh, scheme = pm.Mesh.slice(640e3, 12e3, (32, 12)), pm.Scheme(predictor=predictor)
    experiment = pm.Experiment(mesh=mesh, dt=400, end=1200, atmosphere=stable(u=80), scheme=scheme)
    run(experiment, tmp_path)
    assert capsys.readouterr().err.count("take predictor=full") == (growth(told(experiment)[0]) > 1e-5)


def test_the_growth_of_long_swept_steps_in_a_shear_gets_a_notice():
    mesh, scheme = MESHES["periodic"](*SPACINGS["thick layers"], 0), pm.Scheme(transport="finite_volume")
    air = stable(u=[[0, -20], [18e3, 20]])
    experiment = pm.Experiment(mesh=mesh, dt=2200, end="10d", atmosphere=air, scheme=scheme)
    model, (notice,) = told(experiment)
    assert "sheared wind" in notice and 1e-3 < growth(model) < 3e-3
    column = pm.Mesh.box(1e5, 1e5, 18e3, (1, 1, 8))
    for changes in ({"dt": 550}, {"scheme": replace(scheme, off_centring=0.51)}, {"mesh": column}):
        model, notices = told(replace(experiment, **changes))
        assert not notices and growth(model) < 1e-4
