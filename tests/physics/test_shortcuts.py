"""What makes the physics cheap: skipping idle air changes nothing, and single precision only the last digits."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from weather import WATER, masses, values

import pymoist as pm
from pymoist.physics.mixing.operator import DiffusionOperator
from pymoist.physics.mixing.region import Region


def stirred(cells, degree=0, mixes="whole", **scheme):
    """Stable air with one patch of cloud and shear, in a corner, after the processes alone have taken a step."""
    sides = {"open": "x"} if len(cells) == 3 else {}
    mesh = (pm.Mesh.box if len(cells) == 3 else pm.Mesh.slice)(*(200.0 * n for n in cells), cells, **sides)
    air = pm.HumidAir(theta=lambda z: 295 + 0.004 * z, relative_humidity=0.8, u=lambda z: 1e-3 * z)
    physics = [pm.Smagorinsky(mixes=mixes), *pm.warm_rain()]
    parts = {"degree": degree, "atmosphere": air, "physics": physics, "scheme": pm.Scheme(**scheme)}
    model = pm.Model(pm.Experiment(mesh=mesh, dt=20.0, end=20.0, tracers={"dye": lambda z: z}, **parts))
    state, random = model._state, np.random.default_rng(0)
    for name, low, high in (("u", -8, 8), ("w", -3, 3), ("r_v", -3e-3, 3e-3), ("r_c", -1e-3, 1e-3)):
        field = state[name].values()
        patch = field[(slice(5, 9), *[slice(-2, None)] * (len(cells) - 1))]
        patch += random.uniform(low, high, patch.shape)
        state[name].assign(np.maximum(field, 0) if name in WATER else field)
    before = values(state)
    model._stepper.processes.step(0.0, 20.0, 20.0)
    return state, before


@pytest.mark.parametrize("cells", [(14, 19), (9, 7, 19)])
@pytest.mark.parametrize(("degree", "scheme"), [(0, {}), (1, {}), (0, vars(pm.Scheme.fast()))])
def test_mixing_only_where_the_viscosity_is_changes_nothing(monkeypatch, cells, degree, scheme):
    state, before = stirred(cells, degree, **scheme)
    assert 0 < (state["dye"].values() != before["dye"]).mean() < 0.3
    monkeypatch.setattr(Region, "follow", lambda self, mixing: None)
    monkeypatch.setattr(DiffusionOperator, "_by_cloud", lambda self, cloud: {True: self.domain.sweeps.owned})
    for name, expected in values(stirred(cells, degree, **scheme)[0]).items():
        assert_allclose(state[name].values(), expected, rtol=0, atol=1e-7 * np.ptp(expected - before[name]))


@pytest.mark.parametrize("cells", [(14, 19), (9, 7, 16)])
@pytest.mark.parametrize("mixes", ["whole", "departure"])
def test_mixed_arithmetic_keeps_the_water_and_leaves_clear_air_without_cloud(cells, mixes):
    fast = pm.Scheme.fast()
    double, _ = stirred(cells, mixes=mixes, **vars(replace(fast, arithmetic="double")))
    mixed, before = stirred(cells, mixes=mixes, **vars(fast))
    found = values(mixed)
    for name, expected in values(double).items():
        assert_allclose(found[name], expected, rtol=0, atol=1e-4 * np.ptp(expected - before[name]), err_msg=name)
    assert (found["u"] != double["u"].values()).any() and (found["r_c"] != double["r_c"].values()).any()
    assert_array_equal(np.sign(found["r_c"]), np.sign(double["r_c"].values()))
    water = [sum((masses(mixed) * air[name]).sum() for name in WATER) for air in (before, found)]
    assert water[1] == pytest.approx(water[0], rel=1e-14)
