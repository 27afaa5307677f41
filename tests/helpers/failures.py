"""Ways for a step to fail, checked alike on one rank and on several."""

import re

import numpy as np
import pytest
from flows import advance, box, new_model, values

import pymoist as pm

FAULTS = [
    *((name, np.nan, "not finite") for name in ("u", "w", "rho_d", "theta_vd", "r_v", "r_r", "smoke")),
    ("r_c", np.inf, "not finite"),
    ("rho_d", -0.1, "not positive"),
    ("theta_vd", 0.0, "not positive"),
]


class Spoiler:
    """A process that, while armed, spoils one node near the far corner of the domain."""

    species = ()

    def __init__(self, name, value):
        self.name, self.value, self.armed = name, value, False

    def bind(self, state, reference, dt):
        field = state[self.name]
        target = np.zeros(field.space.shape, dtype=bool)
        target[-2].flat[-1] = True
        self.mine = target[field.space.window]

        def spoil():
            if self.armed:
                field.set_dofs(np.where(self.mine, self.value, field.dofs()))

        return spoil


def stirred(cells, degree, comm, dt=2.0, physics=()):
    mesh = box(cells)
    air = pm.MoistAir(theta=300.0, vapour=0.005, u=3.0)
    warmth = pm.ThetaPerturbation(lambda x, z: 5 * np.sin(2 * np.pi * x / mesh.lengths[0]) * z / mesh.lengths[-1])
    tracers = {"smoke": lambda x: np.cos(x)}
    return new_model(
        mesh, degree, dt, air, [warmth], comm, tracers=tracers, physics=physics, species=("r_v", "r_c", "r_r")
    )


def assert_same(state, expected):
    for name, field in state.items():
        np.testing.assert_array_equal(field.values(), expected[name], err_msg=name)


def check_a_spoiled_node(cells, degree, comm, name, value, problem):
    """The message names it, and the model can go on from the last good state as if nothing had happened."""
    spoiler = Spoiler(name, value)
    model, twin = stirred(cells, degree, comm, physics=[spoiler]), stirred(cells, degree, comm)
    good = values(advance(model, 1))
    spoiler.armed = True
    with pytest.raises(pm.RunError, match=f"^{name} is {problem} .* at x = .*; Courant number") as failure:
        model.step()
    message = str(failure.value)
    assert set(comm.allgather(message)) == {message} and "\n" not in message
    assert 0.04 < failure.value.courant < 0.2 and f"{failure.value.courant:.3g}" in message
    if spoiler.mine.any():
        place = [np.broadcast_to(c, spoiler.mine.shape)[spoiler.mine][0] for c in model.state[name].space.coordinates()]
        assert [float(number) for number in re.findall(r"[xyz] = (\S+) m", message)] == pytest.approx(place, rel=1e-5)
    assert_same(model.state, good)
    spoiler.armed = False
    assert_same(advance(model, 1), values(advance(twin, 2)))


def check_too_long_a_step(cells, degree, comm, dt):
    model = stirred(cells, degree, comm, dt)
    with pytest.raises(
        pm.RunError, match=r"\b(u|v|w|rho_d|theta_vd)\b.* at x = .*z = .* m; Courant number \d"
    ) as failure:
        for _ in range(50):
            good = values(model.state)
            model.step()
    assert set(comm.allgather(str(failure.value))) == {str(failure.value)}
    assert 1 < failure.value.courant < np.inf
    assert_same(model.state, good)
    assert all(np.isfinite(field).all() for field in good.values()) and good["rho_d"].min() > 0
