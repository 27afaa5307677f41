"""Updraught nudging against its exact solution, and in runs."""

from dataclasses import replace

import numpy as np
import pytest
from runs import hilly, planet, read, run, storm

import pymoist as pm
from pymoist.inputs.resolve import resolve

LIFT = pm.UpdraughtNudging((3.5e3, 1.5e3), (3e3, 1e3), w=4.0, rate=0.02, until=100)
CASE = """
cells = [8, 6]
dt = "auto"
end = 40
[mesh]
size = ["8km", "3km"]
[atmosphere]
kind = "dry"
theta = 300
[[physics]]
kind = "updraught_nudging"
centre = ["4km", 1500]
radius = "1.2km"
until = "0.5min"
"""


def alone(model, process, times):
    """The process by itself, in steps that end at these times."""
    state = model._state
    for before, state.time in zip([0, *times], times, strict=False):
        process.bind(state, model._stepper.reference, state.time - before)()
    state.exchange()
    return model["w"]


@pytest.mark.parametrize(("degree", "times"), [(0, [10, 80, 95, 130, 140]), (1, [120])])
def test_it_relaxes_exactly_fades_out_and_never_slows_the_air(degree, times):
    model = pm.Model(storm(degree))
    model["w"] = lambda x: np.where(x < 3e3, 5.0, -1.0)
    start = model["w"]
    target = pm.Bubble(4.0, LIFT.centre, LIFT.radius)(start.x.values, start.z.values[:, None])
    gain = (target > 0) * np.maximum(target - start, 0) * -np.expm1(-0.02 * 87.5)
    assert gain.max() > 3
    np.testing.assert_allclose(alone(model, LIFT, times), start + gain, atol=1e-12)


@pytest.mark.parametrize("sphere", [False, True])
def test_over_terrain_and_on_the_sphere_it_lifts_the_air_straight_up(sphere):
    model = pm.Model(planet() if sphere else hilly(1, (4, 3, 4)))
    mesh = model.experiment.mesh
    depth = mesh.lengths[-1] / 2
    place = ((30, 20, depth), (mesh.radius, mesh.radius, depth)) if sphere else ((3e3, depth), (3e3, depth / 1.5))
    before = model["u"], model["w"]
    gain = alone(model, pm.UpdraughtNudging(*place, w=4.0), [100]) - before[1]
    across = (gain.lon.values, gain.lat.values) if sphere else (gain.x.values,)

    target = pm.Bubble(4.0, *place)(*across, gain.altitude.values, sphere=mesh.radius)
    assert gain.max() > 2
    target[[0, -1]] = 0  # no air passes through the ground or the lid
    np.testing.assert_allclose(gain, (target > 0) * np.maximum(target - before[1], 0), atol=1e-9)
    np.testing.assert_allclose(model["u"], before[0], atol=1e-9)


def test_a_case_file_has_it_and_the_steps_are_short_while_it_lasts(tmp_path):
    (tmp_path / "lift.toml").write_text(CASE)
    model = pm.Model(experiment := resolve(str(tmp_path / "lift.toml")))
    assert experiment.physics[0] == pm.UpdraughtNudging((4e3, 1500), 1200, until=30)
    while model.time < 30:
        model.step()
        assert model.dt <= 4
    assert model["w"].max() > 5  # the target is 6.3 m/s at the nearest nodes
    model.step()
    assert model.dt > 4
    with pytest.raises(pm.InputError, match="write physics.1.until"):
        resolve(str(tmp_path / "lift.toml"), assignments=["until=1min"])


def test_it_restarts_and_has_its_term_in_the_budget(tmp_path):
    experiment = storm(physics=[replace(LIFT, until=18)], budgets=["w"])
    whole = run(experiment, tmp_path / "whole")
    run(replace(experiment, end=16), tmp_path / "parts")
    run(experiment, tmp_path / "parts", restart=True)
    np.testing.assert_equal(read(tmp_path / "parts"), read(tmp_path / "whole"))
    with whole.to_xarray("budgets") as budgets:
        assert budgets.w_updraught_nudging.max() > 0.03
        np.testing.assert_allclose(sum(budgets.filter_by_attrs(budget="w").values()), budgets.w_tendency, atol=1e-10)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"centre": (30e3, 1e3)}, "outside the domain"),
        ({"centre": (3e3, 1e3, 1e3), "radius": 1e3}, "in a slice"),
        ({"radius": (3, 1)}, "is it in km"),
        ({"centre": (3e3, 1250), "radius": 100}, "between the points"),
        ({"centre": (3.5e3, 0), "radius": 400}, "between the points"),
        ({"w": -1}, "w must lie"),
        ({"until": "soon"}, "must be a time"),
    ],
)
def test_one_that_cannot_act_is_refused(changes, cause):
    with pytest.raises(pm.InputError, match=cause):
        pm.Model(storm(physics=[replace(LIFT, **changes)]))
