"""Derived fields, extrema and budgets of one state."""

import math
from functools import cached_property

import numpy as np
from mpi4py import MPI

from pymoist.diagnostics.winds import Winds
from pymoist.elements import gauss
from pymoist.errors import InputError, nearest
from pymoist.experiment.fields import WATER_SOURCE
from pymoist.kernels import occupancy
from pymoist.mesh import geometry
from pymoist.spaces import Domain, Field, State, transfer
from pymoist.timing import timers

DERIVED = ("T", "p", "theta_e")
BUDGETS = ("dry_mass", "water", "energy")
OF_MOTION = ("kinetic_energy", "angular_momentum")


def _widths(domain: Domain) -> list[float]:
    return [float(geometry.cell_sizes(domain.mesh, axis)[0]) for axis in range(domain.dim - 1)]


def ground_areas(domain: Domain) -> np.ndarray:
    """(column, node, 1): the ground that each horizontal node stands for, in m2 (m in a slice)."""
    return domain.geometry.areas.reshape(domain.base.size, -1, 1) / domain.surface.planes


def _arms(domain: Domain) -> np.ndarray:
    """On the sphere, the table of that name of `air.budgets`. In a shallow atmosphere the lever is a cos(latitude)."""
    mesh, points = domain.mesh, (gauss(domain.degree + 2),) * 2
    lever = mesh.radius * np.cos(np.radians(domain.geometry.coordinates(points)[1]))
    eastward = np.moveaxis(domain.geometry.compass_tangents(points)[..., 0], -1, 0)
    return np.stack([*(eastward * lever), mesh.rotation * lever**2], axis=1).reshape(len(lever), -1, 1).copy()


class Diagnostics:
    """Looks at a state as it is when asked. T, p and theta_e are pointwise at V_theta's nodes."""

    def __init__(self, state: State) -> None:
        self.state, self.domain = state, state.domain
        self.names = (*state, *DERIVED)
        nodes = self.domain.nodes
        self._array = self.domain.work.array("diagnostics", "derived", len(DERIVED) * nodes)
        self._derived = {
            name: Field(self.domain.theta, self._array[:, index * nodes : (index + 1) * nodes])
            for index, name in enumerate(DERIVED)
        }
        self._derive, self._integrate = self.domain.kernel("air.derived"), self.domain.kernel("air.budgets")
        self._floors = self.domain.layer_table(np.array(self.domain.mesh.levels))

    def field(self, name: str) -> Field:
        """A prognostic field, or a derived one, which the next call or step overwrites."""
        if name in self.state:
            return self.state[name]
        if name not in DERIVED:
            raise InputError(f"this run has no field {name!r}{nearest(name, self.names)}")
        return self.fields()[name]

    @cached_property
    def winds(self) -> Winds:
        return Winds(self.state)

    def sample(self, name: str) -> np.ndarray:
        """A field at the output points, the wind being the true one. Ghosts must be fresh."""
        if name in self.state and self.state[name].space.flux_axis is not None:
            return self.winds.component(name)
        field = self.field(name)
        if name == "p":  # which is close to exponential within a layer
            np.log(field.data, out=field.data, where=field.data > 0)
            return np.asarray(np.exp(field.sample()))
        return field.sample()

    def fields(self) -> dict[str, Field]:
        """Every field, for the price of one."""
        self.domain.work.begin("diagnostics")
        exner = self._derived["p"].data
        transfer.exner_at_nodes(exner, self.state)
        self._derive(self._array, exner, self.state["theta_vd"].data, *self.state.water())
        return {**self.state, **self._derived}

    def extrema(self) -> dict[str, tuple[float, float]]:
        """Collective: the least and greatest nodal value of each field, in SI units.

        On a curved mesh the wind's are those of its true components at the nodes of V_theta.
        """
        found = {name: self._local_ends(field) for name, field in self.fields().items()}
        if self.domain.mesh.curved:  # in the place of the derived fields
            self.domain.exchange(fluxes=self.state.velocity)
            self.domain.kernel("winds.at_nodes")(self._array, self.state.velocity)
            found |= zip(self.names[: self.domain.dim], map(self._local_ends, self._derived.values()), strict=False)
        ends = np.array(list(found.values()))
        self.domain.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
        timers.reduced()
        return {name: (0.0 - low, high) for name, (low, high) in zip(found, ends.tolist(), strict=True)}

    def budgets(self) -> dict[str, float]:
        """Collective: dry mass and water in kg, and energy in J; in a slice, for each metre along y.

        Water is the integral of rho_d r_t plus the rain on the ground, less what has evaporated from it and what
        other processes have added. Energy is that of the air: the integral of rho_d [e + (1 + r_t)(g z + |v|^2 / 2)],
        with e the internal energy. Each also counts what has left through open sides.
        """
        return self.totals()[0]

    @cached_property
    def _levers(self) -> tuple[np.ndarray, tuple[str, ...]]:
        """The kernel's `arms`, and those of OF_MOTION that this mesh has."""
        domain = self.domain
        if domain.mesh.spherical:
            return _arms(domain), OF_MOTION
        return np.zeros((domain.base.size, 3 * (domain.degree + 2) ** 2, 1)), OF_MOTION[:1]

    def by_column(self) -> np.ndarray:
        """(column, entry, 1): the air's own BUDGETS and OF_MOTION. The wind's ghosts must be fresh."""
        state, columns = self.state, np.zeros((self.domain.base.size, len(BUDGETS + OF_MOTION), 1))
        air = state["rho_d"].data, state["theta_vd"].data, *state.water(), state.frozen
        self._integrate(columns, state.velocity, *air, self._floors, self._levers[0])
        return columns

    def totals(self) -> tuple[dict[str, float], dict[str, float]]:
        """Collective: the budgets; and the air's kinetic energy in J, with its axial angular momentum on the sphere."""
        state, domain = self.state, self.domain
        domain.exchange(fluxes=state.velocity)
        columns, of_motion = self.by_column(), self._levers[1]
        for entry, budget in enumerate(BUDGETS):
            for name, sign in state.registry.totals(budget):
                columns[:, entry] += sign * (state[name].data * ground_areas(domain)).sum(axis=1)
        if source := state.accounts.get(WATER_SOURCE.name):
            columns[:, 1] -= (source.data * ground_areas(domain)).sum(axis=1)
        totals = np.array([columns[: domain.owned, entry, 0].sum() for entry in range(columns.shape[1])])
        domain.comm.Allreduce(MPI.IN_PLACE, totals, MPI.SUM)
        timers.reduced()
        found = dict(zip(BUDGETS + OF_MOTION, totals.tolist(), strict=True))
        return {name: found[name] for name in BUDGETS}, {name: found[name] for name in of_motion}

    def sources(self) -> dict[str, float]:
        """Collective: the water_source and energy_source so far, in the budgets' units, if any process is one."""
        domain, accounts = self.domain, self.state.accounts
        if not accounts:
            return {}
        totals = np.array([(field.data * ground_areas(domain))[: domain.owned].sum() for field in accounts.values()])
        domain.comm.Allreduce(MPI.IN_PLACE, totals, MPI.SUM)
        timers.reduced()
        return {name.replace(" ", "_"): total for name, total in zip(accounts, totals.tolist(), strict=True)}

    def _local_ends(self, field: Field) -> tuple[float, float]:
        """(-minimum, maximum). Columns are equal, so they are reduced first, and the padding is cut from one alone."""
        space, domain = field.space, self.domain
        owned = field.data[: domain.owned]
        if not space.extruded:
            return -owned.min(), owned.max()
        ends, vertical = np.empty((2, *owned.shape[1:])), space.element[-1]
        occupancy.ends(ends, owned)
        if space.flux_axis is not None:
            ends /= math.prod(width for axis, width in enumerate(_widths(domain)) if axis != space.flux_axis)
            if not vertical.continuous:
                ends[..., : domain.layers] /= np.diff(domain.mesh.levels)
        lid = ends[:, :: vertical.stored, domain.layers].copy()
        ends[..., domain.layers :] = -np.inf
        if vertical.continuous:
            ends[:, :: vertical.stored, domain.layers] = lid
        return ends[0].max(), ends[1].max()
