"""Driven sides: the source's flow through their faces, and Davies's (1976) relaxation in a zone along them.

The faces take the source's wind first in a step; to the implicit solve they are then walls. They all gain the one
outward speed with which the domain's mass changes as the source's does, and loses any excess in about the time that
sound takes to cross the domain.

Last in the step, every field in the zone is relaxed towards the source's at one rate. That absorbs a wave of any kind,
and keeps two balanced states in balance. A wave of speed c is absorbed where the rate times the nodes' spacing nears c,
and reflected where it jumps by more. So that product grows by equal factors, from a breeze's speed to that of sound.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from pymoist.constants import SOUND
from pymoist.dynamics.driving.targets import Drive, Targets
from pymoist.dynamics.sides.faces import emptying_time, heat_and_mass
from pymoist.experiment.driving.boundaries import cells_from_sides
from pymoist.spaces import State
from pymoist.spaces.space import Space
from pymoist.timing import timed, timers
from pymoist.transport.boundary_fluxes import BoundaryFluxes

RANGE = 300.0  # the ratio of the rate on the side to that at the zone's inner edge
MASS, DYNAMIC, SCALARS, FACES = range(4)  # the arrays of the targets; there is one of the last for each edge


class DrivenSides:
    """It remembers nothing between steps, so a restart needs only the source."""

    def __init__(self, state: State, drive: Drive, boundary_fluxes: BoundaryFluxes) -> None:
        self._state, self._fluxes, domain = state, boundary_fluxes, state.domain
        self._edges = [edge for edge in domain.edges if edge.columns.size]
        self._width, timescale = drive.boundaries._cells(domain.mesh, domain.degree), drive.boundaries.timescale
        spacing = min(edge.width for edge in domain.edges) / (domain.degree + 1)
        self._rate = 1 / timescale if timescale else SOUND * domain.mesh.gas.sound_ratio / spacing
        profiles = np.concatenate([self._profile(space) for space in domain.dynamic.values()], axis=1)
        self._zone = zone = np.flatnonzero(profiles.any(axis=(1, 2)))
        follows = np.repeat([name in drive.scalars for name in state.species + state.tracers], domain.nodes)
        scalars = np.tile(profiles[zone, -domain.nodes :], (1, len(follows) // domain.nodes, 1)) * follows[:, None]
        self._profiles = profiles[zone], scalars
        self._sweep, self._targets = domain.sweeps.over(zone, np.arange(domain.base.size)), Targets(drive, self._keep)

    def _profile(self, space: Space) -> np.ndarray:
        """(owned column, plane, 1): the rates at a field's nodes, over that on the side."""
        domain = space.domain
        within = np.meshgrid(*(basis.nodes[: basis.stored] for basis in space.element), indexing="ij")
        cells, sizes = domain.base.position[: domain.owned], np.divide(domain.mesh.lengths, domain.mesh.shape)
        places = [(cells[:, axis, None] + within[axis].ravel()) * sizes[axis] for axis in range(domain.dim - 1)]
        depth = np.minimum(cells_from_sides(domain.mesh, places) / self._width, 1)
        return np.asarray((RANGE ** (1 - depth) - 1) / (RANGE - 1))[..., None]

    def _keep(self, target: State) -> list[np.ndarray]:
        mass = np.array([target.domain.comm.allreduce(heat_and_mass(target)[1].sum())])
        faces = [edge.outward * edge.speeds(target["uv"[edge.axis]].data) for edge in self._edges]
        return [mass, target.dynamic[self._zone], target.scalars[self._zone], *faces]

    def bind(self, dt: float) -> None:
        """Take a new length of the step."""
        self._dt, self._shares = dt, [-np.expm1(-self._rate * dt * each) for each in self._profiles]

    def begin(self, time: float) -> None:
        """Collective: move the sides' fluxes to this time. The state's ghosts are and stay fresh."""
        state, domain, targets = self._state, self._state.domain, self._targets
        targets.move(time, self._dt)
        speeds, sums = [targets[FACES + number] for number in range(len(self._edges))], np.zeros(3)
        for edge, speed in zip(self._edges, speeds, strict=True):
            weights = edge.cells(state["rho_d"].data)[-edge.side] * edge.areas[-edge.side] / domain.surface.planes
            sums[:2] += np.vdot(weights, speed), weights.sum()
        sums[2] = heat_and_mass(state)[1].sum()
        domain.comm.Allreduce(MPI.IN_PLACE, sums, MPI.SUM)
        timers.reduced()
        (leaving, per_speed, mass), (gain,) = sums, targets.rate(MASS)
        excess = mass - (targets[MASS][0] - self._dt * gain)
        extra = (excess / emptying_time(domain.mesh, self._dt) - gain - leaving) / per_speed
        for edge, speed in zip(self._edges, speeds, strict=True):
            edge.set_outflow(state["uv"[edge.axis]].data, speed + extra)
        domain.exchange(fluxes=state.velocity)

    def relax(self) -> None:
        """After a good step. What the zone loses of air, water and energy counts as having left."""
        state, zone = self._state, self._zone
        with timed("boundaries"), self._fluxes.relaxing(zone, self._sweep), self._keeping_faces():
            for number, array, shares in zip(
                (DYNAMIC, SCALARS), (state.dynamic, state.scalars), self._shares, strict=True
            ):
                values, change = array[zone], self._targets[number]
                change -= values
                change *= shares
                array[zone] = np.add(values, change, out=values)

    @contextmanager
    def _keeping_faces(self) -> Iterator[None]:
        """The faces on the low sides lie in the zone's columns, but are to be treated as those on the high sides."""
        components = [self._state["uv"[edge.axis]].data for edge in self._edges]
        faces = [edge.face(component) for edge, component in zip(self._edges, components, strict=True)]
        yield
        for edge, component, face in zip(self._edges, components, faces, strict=True):
            edge.set_face(component, face)
