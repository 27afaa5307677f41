"""Which terms each budget has in one model. The file must list them before the first step."""

import re
from collections.abc import Iterator, Sequence

from pymoist.dynamics.step import Stepper
from pymoist.errors import InputError
from pymoist.experiment.description import ALL_RATES
from pymoist.physics.contract import BaseProcess

TENDENCY, TRANSPORT, PRESSURE, BUOYANCY, CORIOLIS = "tendency", "transport", "pressure_gradient", "buoyancy", "coriolis"
EXPANSION, SPONGE, SIDES, ITERATION = "expansion", "sponge", "open_sides", "iteration"
ADVECTION, STRETCHING, TILTING, REMAINDER = "advection", "stretching", "tilting", "transport_remainder"
BAROCLINIC, RATE = "baroclinic", "rate"
OF_DYNAMICS = (TRANSPORT, PRESSURE, CORIOLIS, SPONGE, SIDES, ITERATION)  # what changes the wind there
OF_TRANSPORT = (ADVECTION, STRETCHING, TILTING)  # what it does to the vorticity
WORDS = {
    PRESSURE: "the pressure gradient",
    CORIOLIS: "the Coriolis force",
    EXPANSION: "the expansion of moist air",
    SPONGE: "the sponge",
    SIDES: "the open sides",
    ITERATION: "the iteration's residual",
    REMAINDER: "the rest of transport",
    BAROCLINIC: "baroclinic generation",
}
# No process's term may have these names. A variable that ends in the last would pass for a background.
TAKEN = (TENDENCY, TRANSPORT, BUOYANCY, RATE, *OF_TRANSPORT, *WORDS, "reference")


class Terms:
    """The budgets that these names ask for.

    Attributes:
        budgets: for each field, its terms, and for each of those what causes it, in words.
        rates: the long name of each single rate.
        of_processes: the term of each of the model's processes, in their order.
        scalars: the water and tracers among the fields.
        winds: the components of the velocity that must be followed.
        sides_act_last: whether the sides change the air after the processes.
    """

    def __init__(self, stepper: Stepper, names: Sequence[str]) -> None:
        self._stepper, state, processes = stepper, stepper.state, stepper.processes.processes
        mesh = state.domain.mesh
        self.sides_act_last = bool(stepper.driven) or any(mesh.open) and mesh.terrain is not None
        self._components = components = state.registry.dynamic[:-2]
        self.scalars = [name for name in names if name in state.species + state.tracers]
        fields = [name for name in names if name in (*self.scalars, *components, "theta_d", "vorticity")]
        offered = {name: words for each in processes for name, words in each.rates.items()}
        asked = set(names) - set(fields)
        if missing := asked - {*offered, ALL_RATES}:
            raise InputError(f"no process reports the rate {min(missing)!r}: one that has its own bind reports none")
        self.rates = {name: words for name, words in offered.items() if asked & {name, ALL_RATES}}
        self.of_processes: list[str] = []
        for each in processes:
            name = re.sub(r"[^a-z0-9]+", "_", each.name.lower()).strip("_") or "process"
            self.of_processes.append(each._term or unique(name, (*TAKEN, *self.of_processes)))
        self.has_vorticity = "vorticity" in fields and "vorticity" not in self.scalars  # a user's tracer
        wanted = [name for name in components if name in fields or self.has_vorticity and name != "w"]
        self.winds = list(components) if wanted and state.domain.mesh.curved else wanted
        self.budgets = {name: self._of(name) for name in fields}

    def changes(self, process: BaseProcess, name: str) -> bool:
        """Whether a process may change a field."""
        made_of = {"theta_d": ("theta_vd", "r_v"), "vorticity": ("u", "v") if self.has_vorticity else (name,)}
        return process._changes is None or any(each in process._changes for each in made_of.get(name, (name,)))

    def _of(self, name: str) -> dict[str, str]:
        is_vorticity = name == "vorticity" and self.has_vorticity
        terms = self._of_wind(name) if name in self._components or is_vorticity else self._of_scalar(name)
        found = {term: WORDS.get(term, term) for term in terms}
        for process, term in zip(self._stepper.processes.processes, self.of_processes, strict=True):
            if self.changes(process, name):
                found.setdefault(term, process.name)
        return found

    def _of_scalar(self, name: str) -> Iterator[str]:
        stepper = self._stepper
        solved = name == "theta_d" and stepper.solver is not None
        yield TRANSPORT
        yield from [EXPANSION] * (solved and bool(stepper.state.species))
        yield from [SPONGE] * (solved and stepper.sponge is not None)
        yield from [SIDES] * self.sides_act_last
        yield from [ITERATION] * solved

    def _of_wind(self, name: str) -> Iterator[str]:
        stepper, mesh = self._stepper, self._stepper.state.domain.mesh
        if stepper.solver is None:
            return
        yield from (*OF_TRANSPORT, REMAINDER, BAROCLINIC) if name == "vorticity" else (TRANSPORT, PRESSURE)
        yield from [BUOYANCY] * (name == "w")
        turns = stepper.workings.forcing.parameter is not None
        yield from [CORIOLIS] * (turns and (name != "w" or mesh.terrain is not None))
        yield from [SPONGE] * (stepper.sponge is not None)
        yield from [SIDES] * any(mesh.open)
        yield ITERATION


def unique(name: str, taken: Sequence[str]) -> str:
    """The name itself, or with the first number that sets it apart."""
    return next(each for each in (name, *(f"{name}_{n}" for n in range(2, len(taken) + 3))) if each not in taken)
