"""The flow through open sides, after Klemp and Wilhelmson (1978).

The normal wind's departure from the background moves outwards at u + c, where c is the mesh's wave speed, and stays as
it is where that points inwards. This is done first in a step; to the implicit solve the sides are then walls.

That leaves the net flow free, and the pressure would drift with it. So all faces then gain the one outward speed that
lets the domain's excess of rho_d theta_vd go in about the time that sound takes to cross it.

Where air flows in at a speed U, nothing is known of what it brings, and transport has no gradient across the side. A
wave that leaves upstream at c - U would then change the cells on the edge as if it passed at c, and be reflected. So
they keep only 1 - U / c of what the dynamics do to them.
"""

import numpy as np
from mpi4py import MPI

from pymoist.spaces import Field, State, transfer
from pymoist.spaces.edge import Edge
from pymoist.timing import timers
from pymoist.transport.water.crossing import Crossing

SOUND = 300.0  # m/s
LEAST_STEPS = 8  # in that time, which keeps its forward steps stable


class OpenSides:
    def __init__(self, state: State, reference: State, dt: float) -> None:
        self._state, self._reference, self._dt = state, reference, dt
        domain, mesh = state.domain, state.domain.mesh
        self._edges = [edge for edge in domain.edges if edge.columns.size]
        self._masses, self._crossing = (
            Field(domain.theta, domain.work.array("sides", "mass", domain.nodes)),
            Crossing(state),
        )
        longest = max(length for length, is_open in zip(mesh.lengths, mesh.open, strict=False) if is_open)
        self._time = max(longest / SOUND, LEAST_STEPS * dt)
        self._weights = [self._heat_per_flux(edge) for edge in self._edges]
        per_speed = sum((w * e.areas[-e.side]).sum() for e, w in zip(self._edges, self._weights, strict=True))
        self._per_speed, self._resting = domain.comm.allreduce(per_speed), self._heat(reference)
        self._faces: list[np.ndarray] = []

    def radiate(self) -> None:
        """Collective: move the sides' fluxes to the end of the step. The state's ghosts are and stay fresh."""
        state, domain = self._state, self._state.domain
        faces = [self._radiated(edge) for edge in self._edges]
        leaving = sum(e.outward * (w * f).sum() for e, w, f in zip(self._edges, self._weights, faces, strict=True))
        wanted = np.array((self._heat(state) - self._resting) / self._time - leaving)
        domain.comm.Allreduce(MPI.IN_PLACE, wanted, MPI.SUM)
        timers.counts["reductions"] += 1
        speed = float(wanted) / self._per_speed
        self._faces = [f + (e.outward * speed) * e.areas[-e.side] for e, f in zip(self._edges, faces, strict=True)]
        self.restore()
        domain.exchange(fluxes=state.velocity)

    def shelter(self, now: State) -> None:
        """After the dynamics: take back the inflow's share of their change, but for rho_d's and the normal wind's."""
        state, domain = self._state, self._state.domain
        for edge, face in zip(self._edges, self._faces, strict=True):
            inflow = np.maximum(-edge.outward * face * edge.inverse_areas, 0).mean(axis=(1, 2), keepdims=True)
            inflow[..., domain.layers] = inflow[..., domain.layers - 1]
            share = np.minimum(inflow / domain.mesh.wave_speed, 1)
            along = [name for name in "uvw" if name in state and name != "uv"[edge.axis]]
            with self._crossing.adjusting(edge):
                for name in (*along, "theta_vd", *state.species, *state.tracers):
                    new, old = (edge.cells(each[name].data) for each in (state, now))
                    edge.set_cells(state[name].data, new + share * (old - new))
            for name in along if domain.degree else ():
                self._flatten(edge, name, self._courant(edge, inflow))

    def restore(self) -> None:
        """After the physics, which may not change the flow through the sides."""
        for edge, face in zip(self._edges, self._faces, strict=True):
            edge.set_face(self._state["uv"[edge.axis]].data, face)

    def _courant(self, edge: Edge, speed: np.ndarray) -> np.ndarray:
        mesh = self._state.domain.mesh
        return np.asarray(speed * (self._dt * mesh.shape[edge.axis] / mesh.lengths[edge.axis]))

    def _radiated(self, edge: Edge) -> np.ndarray:
        """With the departure where the characteristic sets out, between the two faces of the cell on the edge."""
        lines = (edge.line(each["uv"[edge.axis]].data) for each in (self._state, self._reference))
        now, resting = (line[:: -edge.outward] for line in lines)
        speed = edge.outward * now[0] * edge.inverse_areas + self._state.domain.mesh.wave_speed
        reach = np.clip(self._courant(edge, speed), 0, 1)
        return np.asarray(now[0] + reach * ((now[-1] - resting[-1]) - (now[0] - resting[0])))

    def _flatten(self, edge: Edge, name: str, courant: np.ndarray) -> None:
        """At degree 1, inflow wears down a component's slope towards the side, as upwinding does those of scalars."""
        values = edge.cells(self._state[name].data)
        departure = values - edge.cells(self._reference[name].data)
        edge.set_cells(self._state[name].data, values + np.expm1(-6 * courant) * (departure - departure.mean(axis=0)))

    def _heat(self, state: State) -> float:
        """This rank's integral of rho_d theta_vd."""
        owned = state.domain.owned
        state.domain.work.begin("sides")
        transfer.nodal_mass(self._masses, state["rho_d"])
        return float(np.einsum("cpl,cpl->c", self._masses.data[:owned], state["theta_vd"].data[:owned]).sum())

    def _heat_per_flux(self, edge: Edge) -> np.ndarray:
        """The background's rho_d theta_vd at each node of a face, times the node's share of it."""
        domain = self._state.domain
        rho, theta = (edge.cells(self._reference[name].data)[-edge.side] for name in ("rho_d", "theta_vd"))
        whole = np.concatenate([theta, np.roll(theta[:, :, :1], -1, axis=-1)], axis=2)
        return np.asarray(rho * (domain.theta.element[-1].at(domain.rho.element[-1]) @ whole) / domain.surface.planes)
