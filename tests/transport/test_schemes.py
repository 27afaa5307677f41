"""A new scheme needs only its class, and its line in the function that chooses."""

import numpy as np
from flows import MESHES, new_model

import pymoist as pm
from pymoist.transport import schemes
from pymoist.transport.scalars.base import ScalarTransport


class Halving(ScalarTransport):
    def advect(self, new, now):
        np.multiply(now.scalars, 0.5, out=new.scalars)


def dyed():
    return new_model(MESHES[0], 0, 1.0, pm.DryAir(theta=300.0), tracers={"dye": 1.0})


def test_the_step_calls_the_chosen_class_once(monkeypatch):
    monkeypatch.setattr(schemes, "scalar_scheme", lambda *settings: Halving)
    model = dyed()
    model.step()
    assert (model.state["dye"].values() == 0.5).all()
