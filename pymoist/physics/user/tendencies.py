"""Calls a user's process, checks what it returns on every rank, and applies it."""

from collections.abc import Callable, Collection, Mapping
from itertools import compress
from typing import Any

import numpy as np
from mpi4py import MPI

from pymoist.diagnostics.winds import wind_fields
from pymoist.errors import ProcessError, nearest
from pymoist.mesh.terrain import describe_place
from pymoist.physics.contract import Host
from pymoist.physics.user.arguments import Arguments
from pymoist.physics.user.edits import ADVICE, only_writes
from pymoist.physics.user.stiffness import Stiffness
from pymoist.spaces import Field, Space
from pymoist.timing import timers

THETAS = ("theta_vd", "theta_d")
COLDEST = 30.0  # K; no planet's air has a lower potential temperature


class Tendencies:
    """The work of a Process. If the function fails on any rank, all raise the same error and nothing changes.

    Attributes:
        held: the rates that a process with a cadence applies until its next call.
    """

    def __init__(self, label: str, function: Callable[..., Any], host: Host) -> None:
        self.label, self.function, self.state, self._notices = label, function, host.state, host.notices
        self.domain, self._arguments = host.state.domain, Arguments(label, function, host)
        self.targets = [name for name in self.state if name != "rho_d"] + ["theta_d"]
        self.held: dict[str, Field] = {}
        self._diagnosed = {name for name, field in self.state.registry.items() if field.diagnosed}
        self._watched = list(self._arguments.changing)
        self._stiffness: Stiffness | None = Stiffness()  # until it has had its notice
        self._accelerations, self._winds = wind_fields(self.state)
        self._change = self.domain.theta.field()

    def step(self, time: float, dt: float) -> None:
        self._apply(*self._rates(time, dt, "longest_step"), dt)

    def hold(self, time: float, span: float) -> None:
        rates, returned = self._rates(time, span, "every")
        self.held.clear()
        for name in returned:
            self.held[name] = self._space(name).field()
            self.held[name].assign(rates.get(name, 0.0))

    def apply_held(self, time: float, dt: float) -> None:
        self._apply({name: field.values() for name, field in self.held.items()}, self.held, dt)

    def _space(self, name: str) -> Space:
        return self.domain.surface if name in self.state.on_the_ground else self.domain.theta

    def _rates(self, time: float, dt: float, setting: str) -> tuple[dict[str, np.ndarray], list[str]]:
        """Call the function, and set what it diagnoses. Returns this rank's rates, and the names of any rank's.

        `setting` is the argument of the Process that would shorten `dt`.
        """
        given = self._arguments.read(time, dt)
        before = {name: given[name].copy() for name in self._watched}
        rates, edited, fault = {}, [], ""
        try:
            rates = self._checked(self._arguments.call(given), dt)
            edited = self._edited(before, given, rates)
        except ProcessError as error:
            fault = str(error)
        comm = self.domain.comm
        # A rate that some ranks leave out is zero there, so that all act as a single rank would.
        flags = [name in rates for name in self.targets] + [name in edited for name in before]
        changed = {name: rate for name, rate in rates.items() if name not in self._diagnosed}
        stiff = self._stiffness.fastest(before, changed, dt) if self._stiffness else {}
        shared = np.array([comm.size - comm.rank if fault else 0, bool(stiff), *flags])
        comm.Allreduce(MPI.IN_PLACE, shared, MPI.MAX)
        timers.reduced()
        failed, overshot, *flags = shared.tolist()
        if failed:
            raise ProcessError(comm.bcast(fault, root=comm.size - failed))
        if overshot:
            self._about_overshoot(stiff, dt, setting)
        returned = list(compress(self.targets, flags))
        for name in compress(before, flags[len(self.targets) :]):  # once for each, since it may be scratch space
            self._watched.remove(name)
            self._notices.append(f"{self.label} changes {name} in place, which the run does not keep: {ADVICE}")
        if set(THETAS) <= set(returned):
            raise ProcessError(f"{self.label} gave rates of both theta_d and theta_vd; return only one of the two")
        for name in self._diagnosed & rates.keys():
            self.state[name].assign(rates.pop(name))
        return rates, [name for name in returned if name not in self._diagnosed]

    def _about_overshoot(self, stiff: Mapping[str, float], dt: float, setting: str) -> None:
        """Collective. `stiff` has the inverse time scales that this rank has found."""
        decay, name = max((decay, name) for each in self.domain.comm.allgather(stiff) for name, decay in each.items())
        self._stiffness = None
        self._notices.append(
            f"{self.label} changes {name} on a time scale of {1 / decay:.2g} s, so forward steps of {dt:.3g} s "
            f"overshoot, and its rate reverses each time; give it {setting}={1 / decay:.2g} or less"
        )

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

    def _virtual_rate(self, heating: np.ndarray | float, moistening: np.ndarray | float, dt: float) -> np.ndarray:
        """The rate of theta_vd = theta_d (1 + r_v / epsilon) that is exact for a step at these rates of the two."""
        r_v = self.state["r_v"].values() if "r_v" in self.state else 0.0
        old, new = map(self.domain.gas.virtual_factor, (r_v, r_v + dt * moistening))
        return np.asarray(self.state["theta_vd"].values() * ((new - old) / (old * dt)) + heating * new)

    def _checked(self, result: object, dt: float) -> dict[str, np.ndarray]:
        if not isinstance(result, Mapping):
            raise ProcessError(
                f'{self.label} must return rates by field, as in {{"theta_d": rate}}, not {type(result).__name__}'
            )
        for name in result:
            if name not in self.targets:
                hint = nearest(str(name), self.targets)
                if name in ("surface_rain", "surface_evaporation"):
                    hint = f'; give it fields=["{name}"]'
                elif name == "T":
                    hint = "; to heat the air, return the rate of T over exner as that of theta_d"
                raise ProcessError(f"{self.label} can change only {', '.join(self.targets)}, not {name!r}{hint}")
        return {name: self._checked_rate(name, rate, dt) for name, rate in result.items()}

    def _checked_rate(self, name: str, rate: Any, dt: float) -> np.ndarray:
        space = self._space(name)
        shape = space.local_shape
        try:
            values = np.asarray(np.ma.filled(rate, np.nan)).astype(float, casting="same_kind", copy=False)
        except (TypeError, ValueError):
            raise ProcessError(f"{self.label} must give real numbers for the rate of {name}") from None
        if not space.extruded and values.shape[:1] == (1,) and values.ndim > len(shape):  # made from x and y, say
            values = values[0]
        # Fewer axes would broadcast along x whatever they meant, and on some numbers of ranks only.
        fits = values.ndim == len(shape) and all(n in (1, full) for n, full in zip(values.shape, shape, strict=True))
        if values.ndim and not fits:
            hint = "; a flux from the ground goes in level 0 of an array of zeros" * (
                space.extruded and values.shape == shape[1:]
            )
            raise ProcessError(
                f"{self.label} gave a rate of {name} of shape {values.shape}, not a number or {shape}{hint}"
            )
        if not np.isfinite(values).all():
            values = np.broadcast_to(values, shape)
            node = tuple(np.argwhere(~np.isfinite(values))[0])
            place = describe_place({axis: np.broadcast_to(at, shape)[node] for axis, at in space.places().items()})
            raise ProcessError(f"{self.label} gave {values[node]} for the rate of {name} at {place}")
        if name in THETAS and dt * values.min() < -COLDEST:
            theta = self._arguments.view.read([name])[name]
            if (theta + dt * values).min() <= 0:
                raise ProcessError(f"{self.label} cools {name} below 0 K in one step; is its rate in K per second?")
        return values

    def _apply(self, rates: dict[str, np.ndarray], returned: Collection[str], dt: float) -> None:
        if "theta_vd" not in returned and rates.keys() & {"theta_d", "r_v"}:
            rates["theta_vd"] = self._virtual_rate(rates.pop("theta_d", 0.0), rates.get("r_v", 0.0), dt)
        for name, rate in rates.items():
            if name not in self._winds:
                change = self.domain.surface.field() if name in self.state.on_the_ground else self._change
                change.assign(dt * rate)
                self.state[name].data[...] += change.data
        if self._winds.keys() & returned:
            for name, field in self._winds.items():
                field.assign(rates.get(name, 0.0))
            self.domain.exchange(self._accelerations)
            self.domain.kernel("winds.accelerate")(self.state.velocity, self._accelerations, dt)
