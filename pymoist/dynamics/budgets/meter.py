"""Measures the terms of the budgets as a step is taken. It only reads what the step works on.

With M the mass matrix, the last outer iteration changes v and theta_vd by

    M (new - now) = (1 - alpha) dt F(now) + M (what the sponge and the sides do to star)
                  + (predicted - M star) + alpha dt F(new) - damping(new) - residual(new)

Each part is found from its own operator, the residual too, so their sum checks them. The estimate of the heating
(`physics/heating.py`) is in no term: it is added after transport is measured, and withdrawn before the processes are.
The scalars' transport and each process are measured as the change across them.

The dynamics change theta_d = theta_vd / f by (the change of theta_vd) / (the old f), and by the change of f at the new
theta_vd. Only transport changes f there, since that is 1 + r_v / epsilon.
"""

from collections.abc import Sequence

import numpy as np

from pymoist.dynamics.budgets import terms as term
from pymoist.dynamics.budgets.sums import Key, Sums
from pymoist.dynamics.budgets.terms import Terms
from pymoist.dynamics.budgets.vorticity import VorticityTransport
from pymoist.dynamics.step import Stepper
from pymoist.physics.contract import BaseProcess
from pymoist.spaces import Field, State
from pymoist.timing import timed


class BudgetMeter:
    """Adds each step's changes to `sums`. A sum of the tendency holds minus the field at the start. Collective.

    Attributes:
        scratch: a state of no meaning, for any use between steps.
    """

    def __init__(self, stepper: Stepper, names: Sequence[str], retried: bool) -> None:
        self._stepper, self._state, domain = stepper, stepper.state, stepper.state.domain
        self.terms, self.sums, self.scratch = Terms(stepper, names), Sums(domain, retried), State(domain)
        budgets, winds = self.terms.budgets, self.terms.winds
        self._theta_d, self._nothing = "theta_d" in budgets, domain.nothing(domain.nodes)
        self._followed = [*winds, *self.terms.scalars, *["theta_d"] * self._theta_d]
        self._last = {name: domain.zeros(domain.nodes) for name in self._followed}
        self._discarded, self._acted = self.scratch["rho_d"].data, 0
        self._rates = [
            {name: field for name, field in measure().items() if name in self.terms.rates}
            if (measure := action.measure) and self.terms.rates.keys() & process.rates
            else {}
            for process, action in stepper.processes.attached
        ]
        self._solved = bool(stepper.solver and (winds or self._theta_d))
        if self._solved:
            self._work = stepper.workings.mass.domain.zeros(self._state.dynamic.shape[1])
        self._neutral = _density_temperature(stepper.reference) if "w" in budgets and self._solved else None
        self._vorticity = VorticityTransport(self.scratch) if self.terms.has_vorticity and self._solved else None

    def start(self) -> None:
        """Begin an interval."""
        for field in self.sums.values():
            field.data.fill(0.0)
        for name in self._followed:
            self.sums[Key(name, term.TENDENCY)].data[...] = -self.now(name).data

    def now(self, name: str) -> Field:
        """A field that it follows, in the space of its sums."""
        if name != "theta_d":
            return self._state[name]
        self._note([name])
        return Field(self._state.domain.samples, self._last[name])

    def watch(self) -> None:
        """Before each try of a step."""
        with timed("budgets"):
            self.sums.begin()
            self._note(self.terms.scalars)
        self._acted = 0
        self._stepper.processes.watchers.append(self._before_process)
        if self._solved:
            self._stepper.watcher = self._after_stage

    def keep(self) -> None:
        """After a good step. Its last part is that of any driven sides, or open sides over terrain."""
        with timed("budgets"):
            if self.terms.sides_act_last:
                self._charge(term.SIDES, self._followed)
            self.sums.keep()

    # The processes, and the transport of scalars.

    def _before_process(self, _: BaseProcess | None) -> None:
        with timed("budgets"):
            if self._acted:
                self._after_process(self._acted - 1)
            else:
                self._after_dynamics()
        self._acted += 1

    def _after_dynamics(self) -> None:
        state, before = self._state, self._stepper.before
        self._note(self.terms.winds)
        if self._theta_d:
            self._note(["theta_d"], before)
        self._charge(term.TRANSPORT, self._followed[len(self.terms.winds) :])
        if self._vorticity:
            for name, rate in self._vorticity.rates(before, state).items():
                out, given = self.sums.next(Key("vorticity", name))
                out.set_dofs(given.dofs() + self._stepper.dt * rate)

    def _after_process(self, number: int) -> None:
        process = self._stepper.processes.processes[number]
        changed = [name for name in self._followed if self.terms.changes(process, name)]
        self._charge(self.terms.of_processes[number], changed)
        for name, amount in self._rates[number].items():
            out, given = self.sums.next(Key(name, term.RATE))
            np.add(given.data, amount.data, out=out.data)

    def _charge(self, cause: str, names: Sequence[str]) -> None:
        """Add to a term what these fields have changed by since they were last noted or charged."""
        state, kernel = self._state, self._state.domain.kernel
        for name in names:
            if name == "theta_d":
                air = state["theta_vd"].data, self._vapour(state)
                self.sums.add(Key(name, cause), kernel("budgets.theta_d_since"), self._last[name], *air)
            else:
                self.sums.add(Key(name, cause), kernel("budgets.since"), self._last[name], state[name].data)

    def _note(self, names: Sequence[str], with_vapour_of: State | None = None) -> None:
        state = self._state
        for name in names:
            if name == "theta_d":
                air = state["theta_vd"].data, self._vapour(with_vapour_of or state)
                state.domain.kernel("budgets.theta_d_since")(self._discarded, self._nothing, self._last[name], *air)
            else:
                np.copyto(self._last[name], state[name].data)

    def _vapour(self, state: State) -> np.ndarray:
        return state["r_v"].data if state.species else self._nothing

    # The dynamics.

    def _after_stage(self, stage: str) -> None:
        forcing, mass, star, predicted, now, new = self._stepper.workings
        work, has_sides = self._work, bool(mass.domain.edges)
        with timed("budgets"):
            if stage == "explicit forces":
                self._add_forces(now, forcing.explicit_weight)
                if forcing.relax or has_sides:
                    np.copyto(work, star)
            elif stage in ("sponge", "open sides"):
                np.subtract(star, work, out=work)
                self._add(term.SPONGE if stage == "sponge" else term.SIDES, weak=False, theta=stage == "sponge")
                if stage == "sponge" and has_sides:
                    np.copyto(work, star)
            elif stage == "transport":
                forcing.transported(work, predicted, star, self._theta_d)
                self._add(term.TRANSPORT)
            else:
                self._add_forces(new, forcing.weight)
                self._add_implicit_rest()

    def _add_forces(self, state: State, weight: float) -> None:
        forcing, work = self._stepper.workings.forcing, self._work
        expands = self._theta_d and bool(state.species)
        if self.terms.winds or expands:
            forcing.pressure(work, state, weight, expands)
            self._add_wind(term.PRESSURE, self.terms.winds)
        if expands:
            self._add_theta(term.EXPANSION)
        if self._neutral is not None:
            air = state.dynamic, *state.water(), self._neutral
            self.sums.add(Key("w", term.BUOYANCY), state.domain.kernel("budgets.buoyancy"), *air, weight)
        if forcing.parameter is not None and (turned := [name for name in self.terms.winds if name != "w"]):
            work.fill(0)
            forcing.rotate(work, state, weight)
            self._add_wind(term.CORIOLIS, turned)

    def _add_implicit_rest(self) -> None:
        """The sponge's damping of w, the wind that the open sides were given, and the residual."""
        forcing, mass, star, predicted, _, new = self._stepper.workings
        domain, work, winds = mass.domain, self._work, self.terms.winds
        if self._stepper.sponge and "w" in winds:
            domain.kernel("budgets.damping")(work, new.dynamic, forcing.damping)
            self._add_wind(term.SPONGE, winds if domain.mesh.curved else ["w"])
        if domain.edges and (through := [name for name in winds if domain.dynamic[name].far_edge]):
            work.fill(0)
            for edge in domain.edges:
                out, *ends = (mass.part(each, edge.axis) for each in (work, new.dynamic, star))
                edge.set_face(out, edge.face(ends[0]) - edge.face(ends[1]))
            self._add_wind(term.SIDES, through)
        forcing.residual(work, predicted, new, self._theta_d)
        np.negative(work, out=work)
        self._add(term.ITERATION)

    def _add(self, cause: str, weak: bool = True, theta: bool = True) -> None:
        """The work array, whose theta_vd is nodal."""
        self._add_wind(cause, self.terms.winds, weak)
        if theta and self._theta_d:
            self._add_theta(cause)

    def _add_wind(self, cause: str, names: Sequence[str], weak: bool = True) -> None:
        mass = self._stepper.workings.mass
        for name in names:
            part = mass.part(self._work, self._state.registry.dynamic.index(name))
            self.sums.add(Key(name, cause, weak), mass.domain.kernel("budgets.add"), part)

    def _add_theta(self, cause: str) -> None:
        mass = self._stepper.workings.mass
        change, vapour = mass.part(self._work, mass.domain.dim + 1), self._vapour(self._stepper.before)
        self.sums.add(Key("theta_d", cause), mass.domain.kernel("budgets.add_theta_d"), change, vapour)


def _density_temperature(state: State) -> np.ndarray:
    """theta_vd / (1 + r_t). A state that stores one column for all gives one too."""
    domain, rows = state.domain, slice(None if state.dynamic.strides[0] else 1)
    values = state["theta_vd"].data[rows] / (1 + sum(state[name].data[rows] for name in state.species))
    return domain.column_table(values.swapaxes(1, 2), np.arange(domain.base.size))
