"""What an experiment allows, but its author is unlikely to have meant."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from pymoist.dynamics.working import why_double
from pymoist.errors import InputError
from pymoist.experiment.atmospheres import QUANTITIES, MoistAir
from pymoist.experiment.description import Experiment
from pymoist.experiment.perturbations import WindPerturbation
from pymoist.experiment.scheme import FAST
from pymoist.experiment.shapes import Bubble, Noise
from pymoist.mesh import Mesh
from pymoist.mesh.axis import Axis
from pymoist.physics import Condensation
from pymoist.physics.nodal import NodalView
from pymoist.reporting.climate import about_climate
from pymoist.reporting.planets import about_planet
from pymoist.reporting.processes import about_processes
from pymoist.reporting.soundings import about_sounding
from pymoist.reporting.stability import about_stability
from pymoist.reporting.terrain import about_terrain
from pymoist.spaces import Domain, State
from pymoist.transport.schemes import dynamic_scheme

SUPERSATURATED = 1.001  # above the rounding of a saturated sounding's numbers
MOST_SHAPE_NOTICES = 5
SIDES = ("west", "east"), ("south", "north")
LONG_RUN = 5e7  # cells times steps, which take one core about a minute
SLOPING = 1e-3  # at an open side; its anchor then acts within 10 km


def about_settings(experiment: Experiment) -> Iterator[str]:
    """Notices for every job of a run."""
    mesh, coriolis, sponge = experiment.mesh, experiment.coriolis, experiment.sponge
    if mesh.dim == 3 and coriolis is not None and coriolis.beta and not mesh.bounded[1]:
        jump = abs(coriolis.beta) * mesh.lengths[1]
        yield f"y is periodic, so with beta f jumps by {jump:.3g} /s where the sides meet; give the mesh walls in y"
    if mesh.dim == 2 and _has_v(experiment):
        yield "a slice has no v, so the atmosphere's v is dropped; a box, even one cell wide, keeps it"
    if sponge is not None and sponge.depth < (mesh.levels[-1] - mesh.levels[-2]) / 20:
        yield f"the sponge's depth of {sponge.depth:g} m is far less than the top layer's; is it in km?"
    if sponge is not None and any(sponge.sides * mesh.shape[a] < 2 * mesh.lengths[a] for a in sponge._side_axes(mesh)):
        yield f"the sponge's sides of {sponge.sides:g} m are under two cells wide, and will reflect; are they in km?"
    if experiment.scheme.arithmetic == "mixed" and (reason := why_double(experiment)):
        yield f"arithmetic=mixed has no effect, since {reason}; this run computes in double"
    elif experiment.scheme.arithmetic == "mixed" and experiment.scheme.transport == "recovered" and mesh.curved:
        yield "arithmetic=mixed saves little with transport=recovered on this mesh; use transport=finite_volume"
    yield from _about_boundaries(experiment) if experiment.boundaries else _about_sides(mesh)
    yield from about_processes(experiment)
    yield from about_climate(experiment)
    yield from about_stability(experiment)


def about_speed(experiment: Experiment, steps: float) -> Iterator[str]:
    """For a run that is about to begin these steps, if it is long and could take the fast scheme."""
    mesh, scheme = experiment.mesh, experiment.scheme
    if scheme.transport != "finite_volume" and steps * math.prod(mesh.shape) > LONG_RUN:
        with suppress(InputError):
            dynamic_scheme(mesh, experiment.degree, replace(scheme, **FAST))
            how = "--fast" if experiment.settings else 'Scheme.fast() and dt="auto", or --fast,'
            yield f"this is a long run, and with {how} it would take far less time and keep small features sharper"


def about_start(experiment: Experiment, reference: State) -> list[str]:
    """Notices about the initial state. A bubble that is plainly in km is refused. Collective."""
    return [
        *list(_about_shapes(experiment, reference.domain))[:MOST_SHAPE_NOTICES],
        *about_planet(experiment, reference),
        *about_sounding(experiment),
        *about_terrain(experiment),
        *_about_humidity(experiment, reference),
    ]


def _about_sides(mesh: Mesh) -> Iterator[str]:
    ends = [(axis, side) for axis in np.flatnonzero(mesh.open) for side in (0, 1)]
    sloping = [SIDES[axis][side] for axis, side in ends if mesh.steepest(axis, side) > SLOPING]
    if sloping:
        yield (
            f"the ground slopes at the open side to the {' and '.join(sloping)}, and is taken as level beyond: air "
            "comes in unlifted, and slow outflows such as cold pools are partly reflected"
        )


def _about_boundaries(experiment: Experiment) -> Iterator[str]:
    if len((source := experiment.boundaries.source)._seconds) == 1:
        yield f"{source._label} has only one time, so the boundaries stay as they are then"


def _has_v(experiment: Experiment) -> bool:
    with suppress(InputError):  # a profile that needs y, say
        return bool(QUANTITIES["v"].evaluate(experiment.atmosphere.v, {"z": np.array(experiment.mesh.levels)}).any())
    return True


def _about_shapes(experiment: Experiment, domain: Domain) -> Iterator[str]:
    mesh = experiment.mesh
    axes = [Axis(mesh, direction, experiment.degree, direction == mesh.dim - 1) for direction in range(mesh.dim)]
    nodes, points = [axis.nodes for axis in axes], [axis.place(axis.rule).ravel() for axis in axes]
    shapes = [(f"the tracer {name}", shape, nodes) for name, shape in experiment.tracers.items()]
    for number, each in enumerate(experiment.perturbations, start=1):
        lines = points if isinstance(each, WindPerturbation) else nodes
        shapes += [(f"perturbation {number}", shape, lines) for shape in vars(each).values()]
    for owner, shape, lines in shapes:
        if isinstance(shape, Noise) and shape.top is not None and shape.top < mesh.levels[1] / 2:
            yield f"the noise of {owner} ends at {shape.top:g} m, low in the first layer; is its top in km?"
        if not isinstance(shape, Bubble) or not shape.amplitude or len(shape.centre) > mesh.dim:
            continue
        if _misses_nodes(shape, domain) if mesh.curved else shape._misses(mesh, lines):
            problem = f"the bubble of {owner} changes nothing"
            if shape._is_tiny(mesh):
                raise InputError(f"{problem}: its radius of {shape.radius} m is tiny; is it in km? Give metres")
            yield f"{problem}: {shape._misfit(mesh) or 'it falls between the points of this grid'}"
        elif misfit := shape._misfit(mesh):
            yield f"the bubble of {owner}: {misfit}"


def _misses_nodes(bubble: Bubble, domain: Domain) -> bool:
    touches = bubble(*domain.theta.coordinates(), sphere=domain.mesh.radius).any()
    return not domain.comm.allreduce(bool(touches), MPI.LOR)


def _about_humidity(experiment: Experiment, reference: State) -> Iterator[str]:
    if not isinstance(experiment.atmosphere, MoistAir) or experiment._mean_air:
        return  # the other kinds cannot pass saturation, and the mean of an analysis is not its air
    humidity = NodalView(reference).relative_humidity()
    by_level = np.nan_to_num(humidity).reshape(len(humidity), -1).max(axis=1)
    reference.domain.comm.Allreduce(MPI.IN_PLACE, by_level, MPI.MAX)
    if by_level.max() > SUPERSATURATED:
        z = Axis(experiment.mesh, experiment.mesh.dim - 1, experiment.degree, True).nodes[by_level > SUPERSATURATED]
        condenses = any(isinstance(process, Condensation) for process in experiment.physics)
        where = f"between {z[0]:g} and {z[-1]:g}" if len(z) > 1 else f"at {z[0]:g}"
        yield (
            f"the atmosphere is supersaturated {where} m, with a relative humidity of up to "
            f"{by_level.max():.1%}{', so cloud forms in the first step' * condenses}"
        )
