"""Calls a user's process, checks what it returns on every rank, and applies it."""

import inspect
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from pymoist.diagnostics.winds import wind_fields
from pymoist.errors import InputError, ProcessError, nearest
from pymoist.mesh.terrain import describe_place
from pymoist.physics.edits import ADVICE, edit_notices, only_writes
from pymoist.physics.nodal import NodalView
from pymoist.spaces import State
from pymoist.timing import timers

BACKGROUND = "_reference"
THETAS = ("theta_vd", "theta_d")
COLDEST = 30.0  # K; no planet's air has a lower potential temperature


class Tendencies:
    """One step of a Process. If the function fails on any rank, all raise the same error and nothing changes."""

    def __init__(self, name: str, function: Callable[..., Any], state: State, reference: State, dt: float) -> None:
        self.label, self.function, self.state, self.dt = f"process {name!r}", function, state, dt
        self.domain, self.view = state.domain, NodalView(state)
        self.targets = [name for name in state if name != "rho_d"] + ["theta_d"]
        self._coordinates = dict(zip(self.domain.mesh.coordinates, self.domain.theta.coordinates(), strict=True))
        backgrounds = [name + BACKGROUND for name in self.view.names]
        self._parameters = self._choose([*self._coordinates, "time", "dt", *self.view.names, *backgrounds])
        wanted = [parameter.name for parameter in self._parameters]
        self._changing = [name for name in wanted if name in self.view.names]
        self._watched = list(self._changing)
        resting = [name.removesuffix(BACKGROUND) for name in wanted if name in backgrounds]
        arrays = {name + BACKGROUND: values for name, values in NodalView(reference).read(resting).items()}
        arrays |= {name: values.copy() for name, values in self._coordinates.items()}
        for values in arrays.values():
            values.flags.writeable = False
        self._fixed = {"dt": dt, **arrays}
        self._accelerations, self._winds = wind_fields(state)
        self._change = self.domain.theta.field()

    def _choose(self, known: list[str]) -> list[inspect.Parameter]:
        """The parameters to fill. One that has a default need not be known."""
        chosen = []
        for parameter in inspect.signature(self.function).parameters.values():
            if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                continue
            if parameter.name in known:
                chosen.append(parameter)
            elif parameter.default is parameter.empty:
                listed = ", ".join(name for name in known if not name.endswith(BACKGROUND))
                raise InputError(f"{self.label} asks for {parameter.name!r}, but this run has only {listed}")
        return chosen

    def __call__(self) -> None:
        given: dict[str, Any] = self._fixed | {"time": self.state.time} | self.view.read(self._changing)
        before = {name: given[name].copy() for name in self._watched}
        rates, edited, fault = {}, [], ""
        try:
            rates = self._checked(self._evaluate(given))
            edited = self._edited(before, given, rates)
        except ProcessError as error:
            fault = str(error)
        comm = self.domain.comm
        # A rate that some ranks leave out is zero there, so that all act as a single rank would.
        returned = [bool(self._winds.keys() & rates.keys()), *(name in rates for name in THETAS)]
        flags = np.array([comm.size - comm.rank if fault else 0, *returned, *(name in edited for name in before)])
        comm.Allreduce(MPI.IN_PLACE, flags, MPI.MAX)
        timers.counts["reductions"] += 1
        failed, accelerate, virtual, dry, *edits = flags.tolist()
        if failed:
            raise ProcessError(comm.bcast(fault, root=comm.size - failed))
        if any(edits):
            self._tell([name for name, edit in zip(before, edits, strict=True) if edit])
        if virtual and dry:
            raise ProcessError(f"{self.label} gave rates of both theta_d and theta_vd; return only one of the two")
        if not virtual and rates.keys() & {"theta_d", "r_v"}:
            rates["theta_vd"] = self._virtual_rate(rates.pop("theta_d", 0.0), rates.get("r_v", 0.0))
        self._apply(rates, accelerate)

    def _edited(
        self, before: Mapping[str, np.ndarray], after: Mapping[str, Any], rates: Mapping[str, np.ndarray]
    ) -> list[str]:
        """The arguments that were changed in place, and not returned as rates. Refuses what was plainly no scratch."""
        edited = [
            name
            for name, old in before.items()
            if not np.array_equal(old.view(np.uint64), after[name].view(np.uint64))
            and not any(np.may_share_memory(after[name], rate) for rate in rates.values())
        ]
        for name in () if rates else edited:
            if only_writes(self.function, name):
                raise ProcessError(f"{self.label} sets {name} in place and returns no rate, but {ADVICE}")
        return edited

    def _tell(self, edited: list[str]) -> None:
        """Once for each argument, since it may be scratch space."""
        notices = edit_notices(self.domain)
        for name in edited:
            self._watched.remove(name)
            notice = f"{self.label} changes {name} in place, which the run does not keep: {ADVICE}"
            if notice not in notices:
                notices.append(notice)

    def _virtual_rate(self, heating: np.ndarray | float, moistening: np.ndarray | float) -> np.ndarray:
        """The rate of theta_vd = theta_d (1 + r_v / epsilon) that is exact for a step at these rates of the two."""
        r_v = self.state["r_v"].values() if "r_v" in self.state else 0.0
        old, new = map(self.domain.gas.virtual_factor, (r_v, r_v + self.dt * moistening))
        return np.asarray(self.state["theta_vd"].values() * ((new - old) / (old * self.dt)) + heating * new)

    def _evaluate(self, given: Mapping[str, Any]) -> object:
        positional = [given[p.name] for p in self._parameters if p.kind is p.POSITIONAL_ONLY]
        named = {p.name: given[p.name] for p in self._parameters if p.kind is not p.POSITIONAL_ONLY}
        try:
            with np.errstate(all="ignore"):
                return self.function(*positional, **named)
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[:2][-1]
            text = f"{type(error).__name__}: {' '.join(str(error).split())}"
            raise ProcessError(f"{self.label} raised {text} in {frame.filename}, line {frame.lineno}") from error

    def _checked(self, result: object) -> dict[str, np.ndarray]:
        if not isinstance(result, Mapping):
            raise ProcessError(
                f'{self.label} must return rates by field, as in {{"theta_vd": rate}}, not {type(result).__name__}'
            )
        for name in result:
            if name not in self.targets:
                hint = nearest(str(name), self.targets)
                raise ProcessError(f"{self.label} can change only {', '.join(self.targets)}, not {name!r}{hint}")
        return {name: self._checked_rate(name, rate) for name, rate in result.items()}

    def _checked_rate(self, name: str, rate: Any) -> np.ndarray:
        space = self.domain.surface if name in self.state.on_the_ground else self.domain.theta
        shape = space.local_shape
        try:
            values = np.asarray(np.ma.filled(rate, np.nan)).astype(float, casting="same_kind", copy=False)
        except (TypeError, ValueError):
            raise ProcessError(f"{self.label} must give real numbers for the rate of {name}") from None
        # Fewer axes would broadcast along x whatever they meant, and on some numbers of ranks only.
        fits = values.ndim == len(shape) and all(n in (1, full) for n, full in zip(values.shape, shape, strict=True))
        if values.ndim and not fits:
            raise ProcessError(f"{self.label} gave a rate of {name} of shape {values.shape}, not a number or {shape}")
        if not np.isfinite(values).all():
            values = np.broadcast_to(values, shape)
            node = tuple(np.argwhere(~np.isfinite(values))[0])
            named = zip(self._coordinates, space.coordinates(), strict=False)
            place = describe_place({axis: np.broadcast_to(at, shape)[node] for axis, at in named})
            raise ProcessError(f"{self.label} gave {values[node]} for the rate of {name} at {place}")
        if name in THETAS and self.dt * values.min() < -COLDEST:
            theta = self.view.read([name])[name]
            if (theta + self.dt * values).min() <= 0:
                raise ProcessError(f"{self.label} cools {name} below 0 K in one step; is its rate in K per second?")
        return values

    def _apply(self, rates: Mapping[str, np.ndarray], accelerate: bool) -> None:
        for name, rate in rates.items():
            if name not in self._winds:
                change = self.domain.surface.field() if name in self.state.on_the_ground else self._change
                change.assign(self.dt * rate)
                self.state[name].data[...] += change.data
        if accelerate:
            for name, field in self._winds.items():
                field.assign(rates.get(name, 0.0))
            self.domain.exchange(self._accelerations)
            self.domain.kernel("winds.accelerate")(self.state.velocity, self._accelerations, self.dt)
