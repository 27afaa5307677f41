"""Settings with which disturbances grow get a notice."""

from dataclasses import replace

import pytest
from runs import run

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
