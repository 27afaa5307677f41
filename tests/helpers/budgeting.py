"""Small experiments on every kind of mesh, and the check that their budgets close."""

from dataclasses import replace

import numpy as np
from driving import driven, globe, jet, region
from runs import hilly, planet, storm

import pymoist as pm
from pymoist.dynamics.budgets import BudgetMeter
from pymoist.output.streams.budgets import Budgets
from pymoist.reporting.log import Log

FAST, SWEPT = pm.Scheme.fast(), pm.Scheme(transport="finite_volume")
WINDS = ["u", "v", "w", "vorticity"]
SIZES = {"u": 100.0, "v": 100.0, "w": 100.0, "vorticity": 0.1}  # of what gravity alone would do in an interval


def stirred(degree=0, cells=(7, 5, 6), mesh=(), **changes):
    """A raining bubble in shear, with rotation, mixing, and a sponge under the lid and along the sides."""
    mesh = pm.Mesh.box(7e3, 5e3, 3e3, cells, **dict(mesh))
    air = pm.SaturatedAir(theta_e=320.0, total_water=0.02, u=lambda z: 3 + z / 1e3, v=0.0 if any(mesh.walls) else 1.0)
    settings = {
        "mesh": mesh,
        "end": 6.0,
        "atmosphere": air,
        "physics": [pm.Smagorinsky(), *pm.warm_rain()],
        "coriolis": pm.Coriolis(1e-3),
        "sponge": pm.Sponge(1e3, 0.1, sides=2e3, restores_water=True),
        "budgets": ["theta_d", *WINDS, "r_v", "r_c", "r_r", "dye", "rates"],
    }
    return storm(degree, cells, **settings | changes)


def _slope(x, y):
    return 0.02 * x + 50 * np.sin(2 * np.pi * y / 5e3)


def _globe(degree=0, cells=(4, 3), **changes):
    settings = {"prescribed_wind": False, "end": 20.0, "sponge": pm.Sponge(1e3, 0.02), "mesh": {"rotation": 1e-3}}
    return planet(degree, cells, **settings | {"budgets": ["theta_d", *WINDS, "dye"]} | changes)


EXPERIMENTS = {
    "box": stirred,
    "walls, degree 1": lambda: stirred(1, (4, 3, 3), {"walls": "y"}),
    "open, moving": lambda: stirred(mesh={"open": "xy", "motion": (2.0, 1.0)}, scheme=SWEPT),
    "open, degree 1": lambda: stirred(1, (4, 3, 3), {"open": "xy"}),
    "open slope": lambda: stirred(mesh={"open": "x", "terrain": _slope}),
    "open slope, fast": lambda: stirred(mesh={"open": "x", "terrain": _slope}, scheme=FAST, dt="auto"),
    "fast": lambda: stirred(scheme=FAST, dt="auto"),
    "recovered, mixed": lambda: stirred(scheme=pm.Scheme(arithmetic="mixed"), budgets=["v"]),
    "hill, degree 1": lambda: hilly(1, (5, 3), sponge=pm.Sponge(1e3, 0.1), budgets=["theta_d", "w"]),
    "sphere": lambda: _globe(scheme=SWEPT),
    "sphere, degree 1": lambda: _globe(1, (2, 2)),
    "driven": lambda: driven(
        jet((0, 1), 20.0, q=1e-3), region((8, 6, 4)), dt=5.0, end=10.0, budgets=["theta_d", *WINDS, "r_v"]
    ),
    "nudged": lambda: driven(jet((0, 1), 20.0), globe((2, 4)), dt=5.0, end=10.0, budgets=["theta_d", *WINDS]),
    "prescribed": lambda: replace(storm(), prescribed_wind=True, budgets=["theta_d", "u", "r_r", "dye"]),
}


class Measured(dict):
    """The variables of budgets.nc on this rank, for one interval as long as the experiment. No file is written.

    It begins after a `lead` of so many seconds. `start`, `middle` and `end` have the fields, and `places` their points.
    """

    def __init__(self, experiment, also=(), lead=0.0):
        self.model = model = pm.Model(replace(experiment, end=lead + experiment.end))
        model.advance(lead)
        meter = BudgetMeter(model._stepper, experiment.budgets, retried=experiment.dt == "auto")
        source, sampler = Budgets(experiment, meter, model._sampler, {}), model._sampler

        def fields():
            model._state.exchange()
            return {name: sampler.values(name) for name in (*meter.terms.budgets, *also)}

        self.start, self.places = fields(), {name: sampler.values(name) for name in sampler.axes}
        meter.start()
        while model.time < model.experiment.end:
            model._step(Log(1, quiet=True), before_try=lambda *_: meter.watch())
            meter.keep()
        self.end, self.terms = fields(), meter.terms.budgets
        super().__init__((name, values / experiment.end) for name, _, values in source.sample())
        self.middle = {name: (self.start[name] + self.end[name]) / 2 for name in self.end}

    def assert_closed(self):
        """The terms sum to each field's change, to its round-off. In mixed arithmetic the dynamics' is single."""
        experiment = self.model.experiment
        single = experiment.scheme.arithmetic == "mixed" and experiment.scheme.transport == "finite_volume"
        for name, terms in self.terms.items():
            change = self.end[name] - self.start[name]
            size = SIZES.get(name) or self.model._comm.allreduce(np.abs(self.end[name]).max(), max)
            total = sum(self[f"{name}_{term}"] for term in terms) * experiment.end
            assert np.abs(self[f"{name}_tendency"] * experiment.end - change).max() <= 1e-14 * size, name
            assert np.abs(total - change).max() <= (1e-8 if single and name in ("theta_d", *WINDS) else 5e-14) * size, (
                name
            )
