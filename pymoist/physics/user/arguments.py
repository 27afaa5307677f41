"""What a user's function asks for by the names of its parameters."""

import inspect
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pymoist.diagnostics.means import LevelMeans
from pymoist.errors import InputError, ProcessError, nearest
from pymoist.experiment.fields import APPLIED, WATER
from pymoist.physics.contract import Host
from pymoist.physics.nodal import NodalView

BACKGROUND, MEAN = "_reference", "_mean"
HINTS = {  # for names that a run lacks
    **{name: f'give the process species=["{name}"]' for name in WATER},
    **dict.fromkeys(APPLIED, "it comes from a process of the ground, such as SurfaceLayer"),
    "relative_humidity": "its air is dry",
    "v": "a slice has no v, so give the parameter a default, as in v=0",
    "t": "the time is called time",
    "theta": "the potential temperature is theta_d",
    "dz": "the depth of a node's air is mass / rho_d",
}


class Arguments:
    """Creating one and reading are collective. `changing` names the fields that the function is given afresh."""

    def __init__(self, label: str, function: Callable[..., Any], host: Host) -> None:
        self._label, self._function = label, function
        self.view, domain = NodalView(host.state), host.state.domain
        coordinates, names = domain.theta.places(), self.view.names
        offered = (*names, *self.view.of_ground, *self.view.of_the_run)
        means = {name + MEAN: name for name in offered if name + MEAN not in names}
        backgrounds = {name + BACKGROUND: name for name in (*names, *self.view.of_ground)}
        usual = [*coordinates, "time", "dt", *names, *(name + BACKGROUND for name in names)]
        self._parameters = self._choose(usual, [*self.view.of_ground, *self.view.of_the_run, *backgrounds, *means])
        wanted = [parameter.name for parameter in self._parameters]
        self.changing = [name for name in wanted if name in offered]
        self._means = {name: means[name] for name in wanted if name in means}
        self._mean = LevelMeans(domain) if self._means else np.asarray
        resting = NodalView(host.reference).read([backgrounds[name] for name in wanted if name in backgrounds])
        self._fixed = {name + BACKGROUND: values for name, values in resting.items()}
        self._fixed |= {name: values.copy() for name, values in coordinates.items()}
        for values in self._fixed.values():
            values.flags.writeable = False

    def _choose(self, usual: list[str], others: list[str]) -> list[inspect.Parameter]:
        """The parameters to fill. One that has a default keeps it, unless its name is among the `usual`."""
        chosen = []
        for parameter in inspect.signature(self._function).parameters.values():
            name, required = parameter.name, parameter.default is parameter.empty
            if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                continue
            if name in usual or required and name in others:
                chosen.append(parameter)
            elif required:
                listed = ", ".join(name for name in usual + others if not name.endswith((BACKGROUND, MEAN)))
                hint = f"; {HINTS[name]}" if name in HINTS else nearest(name, usual + others, 0.7)
                hint = hint or "; a field of your own needs a FieldSpec in the fields of one process"
                raise InputError(f"{self._label} asks for {name!r}, but this run has only {listed}{hint}")
        return chosen

    def read(self, time: float, dt: float) -> dict[str, Any]:
        fields = self.view.read(dict.fromkeys([*self.changing, *self._means.values()]))
        means = {name: self._mean(fields[field]) for name, field in self._means.items()}
        return self._fixed | {"time": time, "dt": dt} | fields | means

    def call(self, given: Mapping[str, Any]) -> object:
        positional = [given[p.name] for p in self._parameters if p.kind is p.POSITIONAL_ONLY]
        named = {p.name: given[p.name] for p in self._parameters if p.kind is not p.POSITIONAL_ONLY}
        try:
            with np.errstate(all="ignore"):
                return self._function(*positional, **named)
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[:2][-1]
            text = f"{type(error).__name__}: {' '.join(str(error).split())}"
            raise ProcessError(f"{self._label} raised {text} in {frame.filename}, line {frame.lineno}") from error
