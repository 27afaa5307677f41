"""Replacing the fields of an initial state by those that a source has."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from mpi4py import MPI

from pymoist.dynamics.sides import start_outside
from pymoist.errors import InputError
from pymoist.experiment.fields import LANDED, RAIN, WATER, ModelField
from pymoist.experiment.forces import Sponge
from pymoist.experiment.perturbations import Flow, HumidityPerturbation, Perturbation
from pymoist.initial.gridded import air, unknowns
from pymoist.initial.gridded.balance import level_means
from pymoist.initial.gridded.interpolation import Interpolation, variable
from pymoist.initial.gridded.source import BACKGROUND, Source
from pymoist.spaces import State

FAR_FROM_LINEAR = 0.2  # of theta_vd or rho_d
FAR_FROM_SPONGE = {"theta_vd": (2.0, "K"), "u": (3.0, "m/s"), "v": (3.0, "m/s")}
THROUGH_WALL = 1.0  # m/s
CURE = "give the run an atmosphere like the start"


def still_wanted(perturbations: Sequence[Perturbation], source: Source) -> list[Perturbation]:
    """Those of the wind, the heat and the humidity, unless the source has that."""

    def given(each: Perturbation) -> bool:
        if isinstance(each, Flow):
            return any(name in source for name in "uvw")
        return "r_v" in source if isinstance(each, HumidityPerturbation) else air.gives_heat(source)

    return [each for each in perturbations if not given(each)]


def taken(state: State, source: Source) -> list[str]:
    """The source's variables that a start reads. Of the totals on the ground, only what has fallen is carried on."""
    totals = [name for name in state.on_the_ground if isinstance(state.registry[name], ModelField)]
    own = [name for name in state if name not in totals or name in (RAIN.name, *LANDED.values())]
    return [name for name in dict.fromkeys((*own, *air.AIR, "surface_pressure")) if name in source]


def take(source: Source, state: State, reference: State) -> list[str]:
    """Collective: change the state, whose ghosts are and stay fresh. Returns notices."""
    domain, names = state.domain, taken(state, source)
    if not names:
        raise InputError(
            f"the start has none of this run's variables: {', '.join(dict.fromkeys((*state, *air.AIR)))}; "
            f"it has {', '.join(map(str, source.dataset.data_vars)) or 'none at all'}"
        )
    surface = (*state.on_the_ground, "surface_pressure", "surface_altitude")
    for name in (*names, "r_v", "surface_altitude", *(name + BACKGROUND for name in names)):
        if name in source:
            source.check(name, name in surface and name not in state.tracers)
    interpolation = Interpolation(source, domain)
    if set(names) & {*air.AIR, *state.species, "surface_pressure"}:
        air.set_air(state, reference, source, interpolation)
    for name in names:
        if name in state.on_the_ground:
            state[name].assign(unknowns.on_ground(domain, interpolation.surface(variable(name)), positive=True))
        elif name in (*state.tracers, *state.registry.stored):
            state[name].assign(unknowns.amounts_in_theta(domain, interpolation.values(variable(name))))
    notices = [*set_wind(source, state, reference, interpolation), *air.about_conflicts(state, source, interpolation)]
    notices += air.about_ground(state, source, interpolation)
    state.exchange()
    if domain.edges:
        start_outside(state, reference)
    if dropped := [name for name in WATER if name in source and name not in state]:
        notices.append(f"this run has no {', '.join(dropped)}, so it leaves out that water of the start")
    return notices


def set_wind(source: Source, state: State, reference: State, interpolation: Interpolation) -> Iterator[str]:
    domain, background, wanted = state.domain, partial(air.sampled, reference), {}
    for name, motion in zip("uvw", (*source.motion(), 0.0), strict=True):
        if name in source and name in state:
            departure = interpolation.departure(variable(name), background, name != "w", motion)
            wanted[name] = background(name) + departure
    if wanted:
        unknowns.set_wind(state, wanted)
    if "v" in source and "v" not in state:
        yield "a slice has no v, so it leaves out the start's"
    for axis in np.flatnonzero(domain.mesh.walls):
        if (name := "uv"[axis]) in wanted:
            ends = np.moveaxis(wanted[name], -1 - axis, 0)
            cells, speed = domain.base.rectangle[axis], 0.0
            for line, here in ((ends, cells.start == 0), (ends[::-1], cells.stop == domain.mesh.shape[axis])):
                if here and len(line) > 1:  # the wind on the wall, beyond what its gradient may account for
                    speed = max(speed, (np.abs(line[0]) - 2 * np.abs(line[1] - line[0])).mean())
            if domain.comm.allreduce(speed, MPI.MAX) > THROUGH_WALL:
                yield f"the start's {name} blows through the walls in {'xy'[axis]}, where it is stopped with a shock"


def about_linearisation(state: State, reference: State) -> Iterator[str]:
    """Collective: a notice if the start is far from the background, on which the implicit step relies."""
    domain = state.domain
    worst = max(np.abs(state[name].values() / reference[name].values() - 1).max() for name in ("theta_vd", "rho_d"))
    if (worst := domain.comm.allreduce(worst, MPI.MAX)) > FAR_FROM_LINEAR:
        yield (
            f"the start's theta_vd or rho_d is up to {worst:.0%} from the atmosphere's, about which the implicit step "
            f"is linearised, so long steps may be unstable; {CURE}"
        )


def about_sponge(state: State, reference: State, sponge: Sponge | None) -> Iterator[str]:
    """Collective: the same for the sponge."""
    if sponge is None:
        return
    domain = state.domain
    z = domain.sample_coordinates[-1]
    damped = (z > domain.mesh.levels[-1] - sponge.depth) | bool(sponge.sides)
    for name in (name for name in FAR_FROM_SPONGE if name in state and sponge.damps != "w"):
        means = level_means(domain, air.sampled(state, name) - air.sampled(reference, name))
        limit, unit = FAR_FROM_SPONGE[name]
        if (worst := np.abs(means[damped]).max(initial=0)) > limit:
            yield f"the sponge pulls {name} to the atmosphere's, which is {worst:.3g} {unit} from the start's; {CURE}"
