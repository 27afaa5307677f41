"""The same over terrain and on the sphere, through the passes of kernels/forms/gradients.py and stresses.py."""

from functools import cache, cached_property

import numpy as np
from mpi4py import MPI

from pymoist.diagnostics import ground_areas
from pymoist.elements import gauss
from pymoist.mesh.geometry import cell_sizes
from pymoist.physics.mixing.operator import NO_FLOOR, DiffusionOperator, Strength
from pymoist.physics.mixing.stencils import Stencils
from pymoist.spaces import State
from pymoist.timing import timers


class CurvedDiffusionOperator(DiffusionOperator):
    """What a mesh lacks, slopes or skew axes, is left as zeros that take no memory and no pass."""

    def __init__(self, state: State, reference: State | None) -> None:
        super().__init__(state, reference)
        domain, stencils = self.domain, Stencils(self.domain)
        self._forces = cache(lambda symmetric: Stencils(domain).forces(symmetric))
        self._sloping, self._skew = domain.mesh.terrain is not None, domain.mesh.spherical
        self._planes = planes = (domain.dim - 1) * domain.nodes
        self._ground, self._lengths = stencils.ground(), stencils.lengths()
        self._tables = self._ground, self._lengths, stencils.normals()
        self._tilts = stencils.tilts() if self._sloping else domain.nothing(planes)
        self._levers = stencils.levers() if self._sloping else domain.nothing(planes)
        self._floors = np.repeat(ground_areas(domain) * domain.surface.planes, domain.degree + 1, axis=1)
        self._changes, self._pulls, self._stresses = (domain.zeros(planes) for _ in range(3))
        self._speeds, self._nothing = domain.zeros(domain.dim * domain.nodes), domain.nothing(domain.nodes)
        needs = self._skew, self._sloping, self._skew and self._sloping
        self._level = [(domain.zeros if needed else domain.nothing)(planes) for needed in needs]

    def _cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        geometry, owned = self.domain.geometry, self.domain.owned
        flat = np.prod([cell_sizes(geometry.mesh, axis)[0] for axis in geometry.axes])
        depths = geometry.depths(geometry.corners)[:owned].reshape(owned, -1, self.domain.layers)
        return geometry.areas[:owned].reshape(owned, -1).mean(1, keepdims=True) / flat, depths.mean(1), depths.min(1)

    def _slopes(self) -> np.ndarray:
        geometry, owned = self.domain.geometry, self.domain.owned
        area, shape = geometry.metric((gauss(1),) * len(geometry.axes))
        rise = np.stack([geometry.ground(geometry.corners, axis) for axis in geometry.axes], axis=-1)
        squares = np.einsum("...a,...ab,...b", rise, np.linalg.inv(shape), rise) / area
        following = geometry.mesh.following
        return np.outer(squares[:owned].reshape(owned, -1).max(1), np.maximum(following[:-1], following[1:]) ** 2)

    def _narrowest(self) -> float:
        if not self._skew:
            return super()._narrowest()
        geometry, centre = self.domain.geometry, (gauss(1),) * 2
        widths = [geometry.metric(centre)[0] / geometry.face_lengths(centre, axis) for axis in geometry.axes]
        return float(self.domain.comm.allreduce(np.min(widths), MPI.MIN))

    @cached_property
    def _along(self) -> np.ndarray:
        return Stencils(self.domain).along_faces()

    @cached_property
    def _strains(self) -> np.ndarray:
        return Stencils(self.domain).strains()

    def _by_height(self, name: str, arrays: tuple[np.ndarray, ...], *tables: np.ndarray) -> None:
        """Run a kernel that is written for a cell's lowest parts on each of its heights."""
        for node in range(self.domain.degree + 1):
            self._kernel(name)(*(array[:, node:] for array in arrays), *tables)

    def _never_negative(self) -> tuple[str, ...]:
        """Slopes and skew axes can overshoot, so a tracer that is nowhere negative is limited as water is."""
        state, domain = self.state, self.domain
        if self.reference is not None or not state.tracers:
            return state.species
        lowest = np.array([state[name].data[: domain.owned].min() for name in state.tracers])
        domain.comm.Allreduce(MPI.IN_PLACE, lowest, MPI.MIN)
        timers.counts["reductions"] += 1
        return (*state.species, *(name for name, low in zip(state.tracers, lowest, strict=True) if low >= 0))

    def _differences(self, field: np.ndarray, background: np.ndarray) -> None:
        self._kernel("gradients.differences")(self._changes, field, background, self._tilts)
        if self._skew:
            self.domain.exchange(fluxes=self._changes)

    def _sides(self, field: np.ndarray, background: np.ndarray, mixing: np.ndarray) -> tuple[np.ndarray, ...]:
        self._differences(field, background)
        self._kernel("gradients.pulls")(self._pulls, self._changes, mixing, *self._tables)
        self.domain.exchange(fluxes=self._pulls)
        return self._pulls, self._tilts

    def _shear(self, wind: np.ndarray, mixing: np.ndarray, symmetric: bool) -> None:
        """Set a wind's speeds, the rest of its `LevelWind`, its stresses on the floors and the pulls of its w."""
        kernel, exchange, speeds = self._kernel, self.domain.exchange, self._speeds
        along, speeds_lean, along_lean = self._level
        kernel("stresses.true_speeds")(speeds, wind, self._ground, self._lengths)
        self.domain.copy_edges(speeds, wind, as_speeds=True)
        exchange(fluxes=speeds)
        if self._skew:
            self._by_height("stresses.along_faces", (along, speeds), self._along)
            exchange(fluxes=along)
        for lean, field in [(speeds_lean, speeds), (along_lean, along)][: self._sloping * (1 + self._skew)]:
            kernel("stresses.lean")(lean, field, self._levers)
            exchange(fluxes=lean)
        self._differences(speeds[:, self._planes :], self._nothing)
        outputs = self._stresses, self._pulls
        kernel("gradients.shears")(*outputs, self._changes, speeds, mixing, *self._tables, float(symmetric))

    def _strained(self) -> tuple[np.ndarray, ...]:
        domain = self.domain
        ones = domain.column_table(np.ones((1, domain.layers, domain.nodes)), np.zeros(domain.base.size, dtype=int))
        self._shear(self.state.velocity, ones, symmetric=True)
        domain.exchange(fluxes=self._stresses)
        self._by_height("stresses.level_strain", (self._mass, self._speeds, *self._level), self._ground, self._strains)
        return self._speeds, self._mass, self._stresses

    def _step_wind(self, mixing: np.ndarray, strength: Strength, symmetric: bool) -> None:
        kernel, exchange, speeds, planes = self._kernel, self.domain.exchange, self._speeds, self._planes
        self._shear(self._old, mixing, symmetric)
        exchange(fluxes=self._pulls)
        # The old wind and w's differences are spent, so their room is used again.
        forces, crossing, change = self._changes, self._crossing, self._old
        arrays = forces, crossing, speeds, *self._level, self._levers, mixing
        self._by_height("stresses.level_forces", arrays, self._ground, self._forces(symmetric))
        terms = forces, crossing, self._stresses, self.state["rho_d"].data, self._ground, self._lengths
        kernel("stresses.level_changes")(change, self._mass, *terms, *strength)

        w, new_w, upright = speeds[:, planes:], self._old_scalar, strength.upright * (1 + symmetric)
        limits, sides = (NO_FLOOR, self._shares), (self._pulls, self._tilts)
        exchange(self._mass)
        self._scalar(new_w, w, self._nothing, self._mass, mixing, strength.sideways, upright, *limits, *sides)
        new_w -= w
        if self._sloping:  # air that speeds up along a sloping layer climbs faster without passing through a floor
            change[:, planes:] = change[self.domain.face_ghosts] = 0
            exchange(fluxes=change)
            kernel("stresses.true_speeds")(speeds, change, self._ground, self._lengths)
            new_w -= w
        new_w[:, :: self.domain.degree + 1, [0, self.domain.layers]] = 0
        np.multiply(new_w, self._floors, out=change[:, planes:])
        self.state.velocity[: self.domain.owned] += change[: self.domain.owned]

    @cached_property
    def _crossing(self) -> np.ndarray:
        return self.domain.zeros(self._planes)


def diffusion_operator(state: State, reference: State | None) -> DiffusionOperator:
    """The operator that suits a mesh."""
    return (CurvedDiffusionOperator if state.domain.mesh.curved else DiffusionOperator)(state, reference)
