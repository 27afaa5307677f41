"""Diffusion over terrain and on the sphere, by the passes of kernels/forms/gradients.py and stresses.py."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from mpi4py import MPI

from pymoist.diagnostics import ground_areas
from pymoist.elements import gauss
from pymoist.physics.mixing.operator import NO_FLOOR, DiffusionOperator, Mixing, Strength
from pymoist.physics.mixing.stencils import SphereStencils, Stencils
from pymoist.spaces import State
from pymoist.timing import timers

SPHERE_SHARES = (0.1, 0.1, 0.25)  # of a node's water, through each face; layers or columns may set the sub-step


class CurvedDiffusionOperator(DiffusionOperator):
    """In a box with terrain. What a mesh lacks, slopes or skew axes, is left as zeros that take no memory or pass."""

    _stencils: type[Stencils] = Stencils

    def __init__(self, state: State, reference: State | None, closure: bool = False) -> None:
        super().__init__(state, reference, closure)
        domain, make_stencils = self.domain, self._stencils
        stencils = make_stencils(domain)
        self._forces = cache(lambda symmetric: make_stencils(domain).forces(symmetric))
        self._sloping = domain.mesh.terrain is not None
        self._planes = planes = (domain.dim - 1) * domain.nodes
        self._ground, self._lengths = stencils.ground(), stencils.lengths()
        self._tables = self._ground, self._lengths, stencils.normals()
        self._tilts = stencils.tilts() if self._sloping else domain.nothing(planes)
        self._levers = stencils.levers() if self._sloping else domain.nothing(planes)
        self._floors = np.repeat(ground_areas(domain) * domain.surface.planes, domain.degree + 1, axis=1)
        self._changes, self._pulls, self._stresses = (domain.zeros(planes) for _ in range(3))
        self._speeds, self._nothing = domain.zeros(domain.dim * domain.nodes), domain.nothing(domain.nodes)
        self._level = [domain.nothing(planes), self._zeros_if_sloping(), domain.nothing(planes)]

    def _zeros_if_sloping(self) -> np.ndarray:
        return (self.domain.zeros if self._sloping else self.domain.nothing)(self._planes)

    def _distinct_columns(self) -> int:
        return self.domain.owned

    @cached_property
    def _strains(self) -> np.ndarray:
        return self._stencils(self.domain).strains()

    def _by_height(self, name: str, arrays: tuple[np.ndarray, ...], *tables: np.ndarray) -> None:
        """Run a kernel that is written for a cell's lowest parts on each of its heights."""
        for node in range(self.domain.degree + 1):
            self.domain.kernel(name)(*(array[:, node:] for array in arrays), *tables)

    def _never_negative(self) -> tuple[str, ...]:
        """Slopes and skew axes can overshoot, so a tracer that is nowhere negative is limited as water is."""
        state, domain = self.state, self.domain
        if self.reference is not None or not state.tracers:
            return state.species
        lowest = np.array([state[name].data[: domain.owned].min() for name in state.tracers])
        domain.comm.Allreduce(MPI.IN_PLACE, lowest, MPI.MIN)
        timers.reduced()
        return (*state.species, *(name for name, low in zip(state.tracers, lowest, strict=True) if low >= 0))

    def _differences(self, field: np.ndarray, background: np.ndarray) -> None:
        self.domain.kernel("gradients.differences")(self._changes, field, background, self._tilts)

    def _sides(self, field: np.ndarray, background: np.ndarray, mixing: np.ndarray) -> tuple[np.ndarray, ...]:
        self._differences(field, background)
        self.domain.kernel("gradients.pulls")(self._pulls, self._changes, mixing, *self._tables)
        self.domain.exchange(fluxes=self._pulls)
        return self._pulls, self._tilts

    def _lean(self, out: np.ndarray, speeds: np.ndarray) -> None:
        if self._sloping:
            self.domain.kernel("stresses.lean")(out, speeds, self._levers)
            self.domain.exchange(fluxes=out)

    def _level_wind(self) -> None:
        """Collective: from the speeds, set the rest of a `LevelWind`."""
        self._lean(self._level[1], self._speeds)

    def _shear(self, wind: np.ndarray, mixing: np.ndarray, symmetric: bool, explicit: bool = True) -> None:
        """Set a wind's speeds, the rest of its `LevelWind`, its stresses on the floors and the pulls of its w."""
        kernel, exchange, speeds = self.domain.kernel, self.domain.exchange, self._speeds
        kernel("stresses.true_speeds")(speeds, wind, self._ground, self._lengths)
        self.domain.copy_edges(speeds, wind, as_speeds=True)
        exchange(fluxes=speeds)
        self._level_wind()
        self._differences(speeds[:, self._planes :], self._nothing)
        outputs = self._stresses, self._pulls
        weights = float(symmetric), float(explicit)
        kernel("gradients.shears")(*outputs, self._changes, speeds, mixing, *self._tables, *weights)

    def _strained(self) -> tuple[np.ndarray, ...]:
        domain = self.domain
        ones = domain.column_table(np.ones((1, domain.layers, domain.nodes)), np.zeros(domain.base.size, dtype=int))
        self._shear(self.state.velocity, ones, symmetric=True)
        domain.exchange(fluxes=self._stresses)
        self._by_height("stresses.level_strain", (self._mass, self._speeds, *self._level), self._ground, self._strains)
        return self._speeds, self._mass, self._stresses

    def _step_wind(self, mixing: Mixing, strength: Strength, symmetric: bool) -> None:
        kernel, exchange, speeds, planes = self.domain.kernel, self.domain.exchange, self._speeds, self._planes
        implicit, rho, wind = self._implicit, self.state["rho_d"].data, self.state.velocity
        self._shear(self._old, mixing.upright, symmetric, explicit=not implicit)
        exchange(fluxes=self._pulls)
        # The old wind and w's differences are spent, so their room is used again.
        forces, crossing, change = self._changes, self._crossing, self._old
        arrays = forces, crossing, speeds, *self._level, self._levers, mixing.level
        self._by_height("stresses.level_forces", arrays, self._ground, self._forces(symmetric))
        terms = forces, crossing, self._stresses, rho, self._ground, self._lengths
        kernel("stresses.level_changes")(change, *terms, *strength)
        if implicit:
            level = np.s_[: self.domain.owned, :planes]
            change[level] += wind[level]
            implicit.level_wind([change], mixing.upright, strength.upright, self._ground)
            change[level] -= wind[level]

        w, new_w, upright = speeds[:, planes:], self._old_scalar, strength.upright * (1 + symmetric)
        limits, sides = (NO_FLOOR, self._shares, self.region.tops), (self._pulls, self._tilts)
        ends = np.s_[:, :: self.domain.degree + 1, [0, self.domain.layers]]
        kernel("diffusion.w_masses")(self._mass, rho)
        exchange(self._mass)
        arrays = new_w, w, self._nothing, self._mass, mixing.upright
        self._scalar(*arrays, strength.sideways, 0.0 if implicit else upright, *limits, *sides)
        if implicit:
            new_w[ends] = w[ends]
            implicit.nodes([new_w], mixing.upright, upright, pinned=True)
        new_w -= w
        if self._sloping:  # air that speeds up along a sloping layer climbs faster without passing through a floor
            change[:, planes:] = change[self.domain.face_ghosts] = 0
            exchange(fluxes=change)
            kernel("stresses.true_speeds")(speeds, change, self._ground, self._lengths)
            new_w -= w
        new_w[ends] = 0
        np.multiply(new_w, self._floors, out=change[:, planes:])
        wind[: self.domain.owned] += change[: self.domain.owned]

    @cached_property
    def _crossing(self) -> np.ndarray:
        return self.domain.zeros(self._planes)


class SphereDiffusionOperator(CurvedDiffusionOperator):
    """The axes are skew, so a face also needs the differences and the wind along it."""

    _stencils = SphereStencils

    def __init__(self, state: State, reference: State | None, closure: bool = False) -> None:
        super().__init__(state, reference, closure)
        self._level[0], self._level[2] = self.domain.zeros(self._planes), self._zeros_if_sloping()

    def _face_shares(self) -> Sequence[float]:
        return SPHERE_SHARES

    def _largest_rate(self, sideways: float, vertical: np.ndarray) -> np.ndarray:
        geometry, centre = self.domain.geometry, (gauss(1),) * 2
        widths = [geometry.metric(centre)[0] / geometry.face_lengths(centre, axis) for axis in geometry.axes]
        narrowest = float(self.domain.comm.allreduce(np.min(widths), MPI.MIN))
        return 2 * (sideways / narrowest**2) + vertical

    @cached_property
    def _along(self) -> np.ndarray:
        return SphereStencils(self.domain).along_faces()

    def _differences(self, field: np.ndarray, background: np.ndarray) -> None:
        super()._differences(field, background)
        self.domain.exchange(fluxes=self._changes)

    def _level_wind(self) -> None:
        along, _, along_lean = self._level
        self._by_height("stresses.along_faces", (along, self._speeds), self._along)
        self.domain.exchange(fluxes=along)
        super()._level_wind()
        self._lean(along_lean, along)


def diffusion_operator(state: State, reference: State | None, closure: bool = False) -> DiffusionOperator:
    """The operator that suits a state's mesh."""
    mesh = state.domain.mesh
    kind = SphereDiffusionOperator if mesh.spherical else CurvedDiffusionOperator if mesh.curved else DiffusionOperator
    return kind(state, reference, closure)
