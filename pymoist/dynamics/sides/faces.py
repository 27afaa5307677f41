"""The flow through open sides. It is set first in a step; to the implicit solve the sides are then walls.

Waves leave as in Klemp and Wilhelmson (1978): the normal wind's departure from the background moves outwards at the
mesh's wave speed c, plus the wind where that blows out. Where it blows in, transport sees no gradient across the side,
so the wave's pressure on the edge changes as in calm air, and so must its wind.

A face also takes the forces: those of `outside.py`, and what each process does to the node next to it.

That leaves the net flow free, and the pressure would drift with it. So all faces then gain the one outward speed that
lets the domain's excess of rho_d theta_vd go in about the time that sound takes to cross it. Heating that all columns
share makes no excess, since the air outside has it too.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
from mpi4py import MPI

from pymoist.dynamics.forcing import Forcing
from pymoist.dynamics.sides.anchor import Anchor
from pymoist.dynamics.sides.outside import OutsideWind, kept_by_sponge
from pymoist.mesh import Mesh
from pymoist.physics.sequence import Task
from pymoist.spaces import State
from pymoist.spaces.edge import Edge
from pymoist.timing import timers
from pymoist.transport.boundary_fluxes import BoundaryFluxes

SOUND = 300.0  # m/s, in the Earth's air
LEAST_STEPS = 8  # in that time, which keeps its forward steps stable
ECHO = 2.5  # a face follows at most 1 / (this C^2) of the next, in an inflow of Courant number C; 1.2 is unstable
FAINT = 0.05  # of the wave speed: an inflow that wears a slope down as fast as long waves build it


class OpenSides:
    """`sharp` says that transport hardly damps the shortest wave, as with finite volumes."""

    def __init__(self, state: State, reference: State, boundary_fluxes: BoundaryFluxes, sharp: bool = False) -> None:
        self._sharp = sharp
        self._state, self._reference, domain = state, reference, state.domain
        self._edges = [edge for edge in domain.edges if edge.columns.size]
        self._resting = [edge.inwards(reference["uv"[edge.axis]].data) for edge in self._edges]
        self._weights = [_heat_per_speed(edge, reference) for edge in self._edges]
        self._per_speed = domain.comm.allreduce(sum(weights.sum() for weights in self._weights))
        self._inflows: dict[Edge, np.ndarray] = {}
        self._wind = OutsideWind(state, reference, self._edges)
        sloping = np.ptp(domain.mesh.ground) > 0
        self._anchor = Anchor(state, reference, self._edges, self._weights, boundary_fluxes) if sloping else None

    def bind(self, dt: float, forcing: Forcing, renewed: bool = False) -> None:
        """Collective: take a new length of the step or, if `renewed`, a new force on the background."""
        mesh, self._dt = self._state.domain.mesh, dt
        self._time = emptying_time(mesh, dt)
        kept = kept_by_sponge(self._edges, forcing)
        self._wind.bind(dt, forcing, kept, renewed)
        if self._anchor:
            self._anchor.bind(dt, [self._reach(edge, mesh.wave_speed) for edge in self._edges], kept)

    def begin(self) -> None:
        """Collective: move the sides' fluxes to the end of the dynamics. The state's ghosts are and stay fresh."""
        state, domain = self._state, self._state.domain
        speeds, leaving = [], np.zeros(1)
        for edge, resting, weights in zip(self._edges, self._resting, self._weights, strict=True):
            now = edge.inwards(state["uv"[edge.axis]].data)
            change = self._radiated(edge, now[0], now - resting)
            forced = self._wind.advance(edge)
            if self._anchor:
                change = self._anchor.hold(edge, change, forced)
            speeds.append(now[0] + change + edge.outward * forced.get("uv"[edge.axis], 0.0))
            self._inflows[edge] = np.maximum(-now[0], 0)
            leaving += np.vdot(weights, speeds[-1])
        domain.comm.Allreduce(MPI.IN_PLACE, leaving, MPI.SUM)
        timers.reduced()
        for edge, speed in zip(self._edges, speeds, strict=True):
            wanted = state.outside[edge]["excess"] / self._time
            edge.set_outflow(state["uv"[edge.axis]].data, speed + (wanted - leaving) / self._per_speed)
        domain.exchange(fluxes=state.velocity)
        self._columns = heat_and_mass(state)

    def adjust(self, star: np.ndarray) -> None:
        """Collective: after the explicit half, let the sponge act on the faces, and the inflow on the edge's w.

        The air that comes in has only the w that all the edges share. With its own, the edge would hand its vertical
        sound downstream and keep it too. The rate is that at which upwinding would damp the value on the side.
        """
        domain, nodes = self._state.domain, self._state.domain.nodes
        self._wind.relax(star)
        w = star[:, (domain.dim - 1) * nodes : domain.dim * nodes]
        edges, bounds = [w[edge.columns] for edge in self._edges], np.full((2, *w.shape[1:]), np.inf)
        for values in edges:
            np.minimum(bounds, (values.min(axis=0), -values.max(axis=0)), out=bounds)
        domain.comm.Allreduce(MPI.IN_PLACE, bounds, MPI.MIN)
        timers.reduced()
        shared = np.clip(0.0, bounds[0], -bounds[1])
        for edge, inflow in self._inflows.items():
            courant = (self._dt / edge.width) * inflow.mean(axis=(1, 2))[:, None]
            w[edge.columns] -= np.expm1(-((domain.degree + 1) ** 2) * courant) * (shared - w[edge.columns])
            if domain.degree and domain.dim == 3:
                self._flatten(edge, star[:, (1 - edge.axis) * nodes :], courant[:, None])

    def around(self, steps: Sequence[Task], of_clouds: bool) -> Task:
        """Some processes in a row, whose forces reach the faces. The velocity's ghosts must be fresh.

        The air outside is taken to be heated as the edge is, but not by its clouds, which follow its own ascent.
        """
        return partial(self._around, steps, of_clouds)

    def _around(self, steps: Sequence[Task], of_clouds: bool) -> None:
        state, edges = self._state, self._edges
        anchor = None if of_clouds else self._anchor
        before = [edge.inwards(state["uv"[edge.axis]].data) for edge in edges]
        self._wind.note()
        if anchor:
            anchor.count()
        for step in steps:
            step()
        state.domain.exchange(fluxes=state.velocity)
        for edge, old in zip(edges, before, strict=True):
            component = state["uv"[edge.axis]].data
            edge.set_outflow(component, old[0] + (edge.inwards(component)[1] - old[1]))
        self._wind.follow()
        if anchor:
            anchor.skip()

    @contextmanager
    def editing(self) -> Iterator[None]:
        """A block in which the user sets the wind. That outside changes as the edge's does."""
        self._wind.note()
        yield
        self._wind.follow()

    def end(self) -> None:
        """Collective: after the physics, count the step's excess of heat."""
        state = self._state
        if self._anchor:
            self._anchor.flush(self._inflows)
        (heat, mass), (old_heat, old_mass) = heat_and_mass(state), self._columns
        warming = heat / mass - old_heat / old_mass
        mine = np.array([(heat - old_heat).sum(), mass.sum(), warming.min(), warming.max()])
        ranks = np.empty((state.domain.comm.size, 4))
        state.domain.comm.Allgather(mine, ranks)
        timers.reduced()
        shared = np.clip(0.0, ranks[:, 2].min(), ranks[:, 3].max())
        for edge in self._edges:
            state.outside[edge]["excess"] += ranks[:, 0].sum() - shared * ranks[:, 1].sum()

    def _flatten(self, edge: Edge, along: np.ndarray, courant: np.ndarray) -> None:
        """Let inflow wear down the slope towards the side of the wind along it, as upwinding does those of scalars."""
        values = edge.cells(along)
        departure = values - edge.cells(self._reference["vu"[edge.axis]].data)
        edge.set_cells(along, values + np.expm1(-6 * courant) * (departure - departure.mean(axis=0)))

    def _radiated(self, edge: Edge, outflow: np.ndarray, departures: np.ndarray) -> np.ndarray:
        """The change of a face's outward wind, from the departures at the cell's nodes.

        At degree 1 it must follow the gradient on the face itself, where the pressure does its work, or waves would
        gain energy. But inflow wears down the pressure's slope in the cell, and then only the mean gradient counts.
        """
        speed, gradient = self._state.domain.mesh.wave_speed, departures[0] - departures[-1]
        if len(departures) == 3:
            curvature = 2 * (departures[0] + departures[2]) - 4 * departures[1]
            gradient += curvature / (1 + (np.minimum(outflow, 0) / (FAINT * speed)) ** 2)
        reach = self._reach(edge, speed + np.maximum(outflow, 0))
        if self._sharp:  # a fast inflow hands the face's wind back to the next face, whose wind it has just taken
            reach = np.minimum(reach, 1 / np.maximum(ECHO * (np.minimum(outflow, 0) * (self._dt / edge.width)) ** 2, 1))
        return np.asarray(-reach * gradient)

    def _reach(self, edge: Edge, speed: np.ndarray | float) -> np.ndarray:
        """The share of a cell that a wave crosses in a step, as far as a forward step can follow it."""
        return np.asarray(np.minimum(speed * (self._dt / edge.width), 1 / (1 + 2 * self._state.domain.degree)))


def emptying_time(mesh: Mesh, dt: float) -> float:
    """In which an excess is to leave through the sides."""
    longest = max(length for length, is_open in zip(mesh.lengths, mesh.open, strict=False) if is_open)
    return float(max(longest / (SOUND * mesh.gas.sound_ratio), LEAST_STEPS * dt))


def heat_and_mass(state: State) -> tuple[np.ndarray, np.ndarray]:
    """The integrals of rho_d theta_vd and of rho_d over each of this rank's columns."""
    domain = state.domain
    sums = np.zeros((domain.base.size, 2, 1))
    domain.kernel("transfer.column_heat")(sums, state["rho_d"].data, state["theta_vd"].data)
    return sums[: domain.owned, 0, 0], sums[: domain.owned, 1, 0]


def _heat_per_speed(edge: Edge, reference: State) -> np.ndarray:
    """The background's rho_d theta_vd at each node of a face, times the node's share of its area."""
    domain = reference.domain
    rho, theta = (edge.cells(reference[name].data)[-edge.side] for name in ("rho_d", "theta_vd"))
    whole = np.concatenate([theta, np.roll(theta[:, :, :1], -1, axis=-1)], axis=2)
    theta = domain.theta.element[-1].at(domain.rho.element[-1]) @ whole
    return np.asarray(rho * theta * edge.areas[-edge.side] / domain.surface.planes)
