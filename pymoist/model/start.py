"""What a model starts from: its experiment's air, a Dataset, or its own or another's checkpoint. All is collective."""

import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from pymoist.dynamics.step import Stepper
from pymoist.dynamics.working import why_double
from pymoist.errors import InputError
from pymoist.experiment.description import Experiment
from pymoist.experiment.fields import ModelField
from pymoist.experiment.plan import Plan
from pymoist.mesh.plex.options import inspect
from pymoist.model.origin import about_origin, begin, begin_from_dataset
from pymoist.output.checkpoint import REVISION, read_fields, read_header, revision_of
from pymoist.output.checkpoint.saved import arrays_of, history, saved_fields
from pymoist.output.disk import on_root
from pymoist.output.settings import ANYWHERE, changed_settings, fixed_settings, require_same_mesh
from pymoist.output.swaths import Swaths
from pymoist.output.tally import Tally
from pymoist.reporting.corrections import about_corrections
from pymoist.spaces import Domain, State
from pymoist.transport.schemes import halo_depth

CONSTANTS = {f"planet.{name}" for name in ANYWHERE}
MOST_TOLD = 6  # of the settings in which a branch differs


@dataclass(frozen=True)
class Stored:
    """A checkpoint."""

    path: Path
    header: Mapping[str, Any]
    comm: MPI.Intracomm

    @classmethod
    def open(cls, path: Path, comm: MPI.Intracomm) -> "Stored":
        return cls(path, on_root(comm, path, lambda: read_header(path)), comm)

    def __contains__(self, name: str) -> bool:
        return name in self.header["checksums"]

    def fill(self, arrays: Mapping[str, Any]) -> None:
        """Those that it has. The others are new, or were not kept by the release that wrote it."""
        read_fields(self.path, self.comm, {name: each for name, each in arrays.items() if name in self}, self.header)

    def tally(self) -> Tally:
        known = {each.name for each in fields(Tally)}
        counts = {name: value for name, value in self.header["tally"].items() if name in known}
        return Tally(**{"tick": counts["step"], **counts})


@dataclass
class Start:
    """The states have fresh ghosts. `linearised` is None while it is the reference."""

    state: State
    reference: State
    tally: Tally
    linearised: State | None = None
    notices: list[str] = field(default_factory=list)
    stored: Stored | None = None

    def recall_swaths(self, swaths: Swaths) -> list[str]:
        """Give them what the checkpoint holds. Returns a notice of each that it lacks."""
        if self.stored is None or not swaths.arrays:
            return []
        self.stored.fill(swaths.arrays)
        new = [name.rpartition("/")[2] for name in swaths.arrays if name not in self.stored]
        return [f"{name} was not taken before {self.state.time:.10g} s, and so begins then" for name in new]

    def recall(self, stepper: Stepper) -> None:
        """Give the stepper what the checkpoint holds of the last step, and of the processes' memory."""
        if self.stored is None:
            return
        header = self.stored.header
        self.stored.fill(history(stepper) | stepper.processes.recall(header.get("processes", {})))
        dt = header["tally"].get("dt") or header["settings"]["dt"]
        if "surface_rain" in self.state and dt not in (stepper.dt, "auto"):  # so that the rate of rain stays
            now, before = self.state["surface_rain"].data, stepper.before["surface_rain"].data
            before[...] = now - (now - before) * (stepper.dt / dt)


def begun(experiment: Experiment, comm: MPI.Intracomm) -> Start:
    if (start := experiment.start) is not None:
        if isinstance(start, Path) and comm.bcast(_names_folder(start)):
            return _branched(experiment, comm, start)
        state, reference, origin, notices = begin_from_dataset(experiment, _domain(experiment, comm))
        linearised = state.copy() if _has_real_weather(experiment) else None
        return Start(state, reference, Tally(origin=origin), linearised, notices)
    state, reference, origin = begin(experiment, _domain(experiment, comm))
    return Start(state, reference, Tally(origin=origin))


def restarted(experiment: Experiment, comm: MPI.Intracomm, path: Path) -> Start:
    """The checkpoint's settings are known to be the experiment's."""
    domain, stored = _domain(experiment, comm), Stored.open(path, comm)
    tally = stored.tally()
    if revision_of(stored.header) != REVISION:
        tally.origin = {}  # other numerics balance the same air differently
    notices = about_corrections(experiment, domain, stored.header) + about_origin(experiment, domain, tally.origin)
    state = State(domain, experiment._species, tuple(experiment.tracers), experiment._declared)
    reference, linearised = state.blank(), state.blank() if "linearised/rho_d" in stored else None
    stored.fill(saved_fields(state, reference, linearised or reference))
    for each in filter(None, (state, reference, linearised)):
        each.exchange()
    return Start(state, reference, tally, linearised, notices, stored)


def copied(stepper: Stepper, tally: Tally) -> Start:
    linearised = None if stepper.linearised is stepper.reference else stepper.linearised.copy()
    return Start(stepper.state.copy(), stepper.reference, deepcopy(tally), linearised)


def _has_real_weather(experiment: Experiment) -> bool:
    """Whether its air may be far from any one profile, so that the implicit step is linearised about its start."""
    sources = experiment._sources
    return any(source._geographic for source in sources) if sources else bool(experiment._mean_air)


def _domain(experiment: Experiment, comm: MPI.Intracomm) -> Domain:
    mesh, degree, scheme = experiment.mesh, experiment.degree, experiment.scheme
    mixed = scheme.arithmetic == "mixed" and not why_double(experiment)
    domain = Domain(mesh, degree, comm, scheme.continuity == "paper", halo_depth(mesh, degree, scheme), mixed)
    inspect(lambda: domain.dm(domain.dynamic))
    return domain


def _branched(experiment: Experiment, comm: MPI.Intracomm, folder: Path) -> Start:
    """The background, and any field that the checkpoint lacks, are the experiment's own."""
    stored = Stored.open(on_root(comm, folder, lambda: _checkpoint_in(folder)), comm)
    time, parent = stored.header["time"], stored.tally()
    now, then = fixed_settings(experiment), stored.header["settings"]
    require_same_mesh(now, then, folder)
    if experiment.end < time * (1 - 1e-12):
        raise InputError(
            f"end is {experiment.end:.10g} s, but the checkpoint in {folder} is at {time:.10g} s; "
            "a branch's end counts from time 0"
        )
    domain = _domain(experiment, comm)
    state, reference, origin = begin(experiment, domain)
    linearised = reference.copy() if experiment.scheme.relinearise or _has_real_weather(experiment) else None
    _require_same_places(state, stored, folder)
    own = arrays_of("state", state, whole=True)
    stored.fill(own | (arrays_of("linearised", linearised) if linearised else {}))
    notices = [*_about_fields(state, stored), *about_corrections(experiment, domain, stored.header)]
    changed = changed_settings(now, then)
    notices += _about_changes(changed, folder)
    theirs = {name for name in stored.header["checksums"] if name.startswith(("state/", "accounts/"))}
    same_budgets = theirs <= own.keys() and all(f"state/{name}" in theirs for name in state.species)
    same_budgets &= not changed.keys() & CONSTANTS
    if state.species and "state/r_v" not in stored:
        _keep_temperature(state, domain.gas.virtual_factor(state["r_v"].values()))
    elif "state/r_v" in stored and not state.species:
        stored.fill({"state/r_v": (vapour := domain.theta.field())})
        _keep_temperature(state, 1 / domain.gas.virtual_factor(vapour.values()))
    for each in filter(None, (state, linearised)):
        each.exchange()
    tally = Tally(
        step=parent.step,
        tick=Plan(experiment, None, time).first,
        dt=parent.dt,
        first_time=time,
        first_step=parent.step,
        initial_budgets=parent.initial_budgets if same_budgets else {},
        latest=parent.latest,
        origin=origin,
    )
    return Start(state, reference, tally, linearised, notices, stored)


def _names_folder(path: Path) -> bool:
    return os.path.isdir(path) or not (os.path.exists(path) or path.suffix.startswith(".nc"))


def _checkpoint_in(folder: Path) -> Path:
    if not folder.is_dir():
        raise InputError(f"cannot start from {folder}: there is no such folder")
    if not (path := folder / "checkpoint.h5").exists():
        hint = "; a run that may fail needs --checkpoint-every" * (folder / "case.toml").exists()
        raise InputError(f"cannot start from {folder}: it has no checkpoint.h5{hint}")
    return path


def _require_same_places(state: State, stored: Stored, folder: Path) -> None:
    for name, spec in state.registry.items():
        role = stored.header["settings"].get(f"field.{name}.role", "advected")
        if (
            f"state/{name}" in stored
            and not isinstance(spec, ModelField)
            and (role == "surface") != (spec.role == "surface")
        ):
            raise InputError(
                f"cannot branch: the role of {name} is {role!r} in {folder}, but {spec.role!r} now; rename it"
            )


def _about_changes(changed: Mapping[str, str], folder: Path) -> Iterator[str]:
    """A script's `experiment` need not be the one that it ran, so the user may not have meant them."""
    if told := [f"{name} ({how})" for name, how in changed.items()]:
        more = f", and {len(told) - MOST_TOLD} more" * (len(told) > MOST_TOLD)
        yield f"the branch differs from {folder} in {', '.join(told[:MOST_TOLD])}{more}"
    if any(name.startswith(("perturbation", "tracer.")) for name in changed):
        yield "perturbations and initial values do not act on the fields that a branch takes from the checkpoint"
    if changed.keys() & CONSTANTS:
        yield "the checkpoint's air is out of balance with another gravity or gas, and will adjust violently"


def _about_fields(state: State, stored: Stored) -> Iterator[str]:
    theirs = [name.removeprefix("state/") for name in stored.header["checksums"] if name.startswith("state/")]
    if dropped := [name for name in theirs if name not in state and name.isidentifier()]:
        yield f"this run has no {', '.join(dropped)}, so the branch leaves out what the checkpoint holds of that"


def _keep_temperature(state: State, factor: np.ndarray) -> None:
    """Multiply theta_vd by a factor at the same pressure, as when vapour is added to dry air or taken out."""
    domain = state.domain
    state["theta_vd"].assign(state["theta_vd"].values() * factor)
    nodes = np.arange(domain.layers)[:, None] * (domain.degree + 1) + np.arange(domain.degree + 2)
    between = np.einsum("dn,ln...->ld...", domain.theta.element[-1].at(domain.rho.element[-1]), factor[nodes])
    state["rho_d"].assign(state["rho_d"].values() / between.reshape(domain.rho.local_shape))
