"""Explicit diffusion of a state, or of its departures from a background, in sub-steps."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from pymoist.mesh import geometry
from pymoist.spaces import State

# The share of its content that a node may exchange in one sub-step. Up to 1 makes no new extrema; the rest is room
# for the density's change between nodes, and for the half volumes at the floor and the lid.
EXCHANGED = 0.4
MOST_GIVEN = 0.9  # of its water, through a node's faces in one sub-step; those within a lone cell share the rest
SPHERE_SHARES = (0.1, 0.1, 0.25)  # of that, through each face; either the layers or the columns may set the sub-step
NO_FLOOR = -1e100


class Strength(NamedTuple):
    """What turns an array `mixing` into rho_d K dt, along true horizontals and along the vertical."""

    sideways: float
    upright: float

    def over(self, substeps: int) -> "Strength":
        return Strength(self.sideways / substeps, self.upright / substeps)


class DiffusionOperator:
    """Takes the steps of kernels/forms/diffusion.py in a flat box. It leaves the ghosts stale.

    With a `reference` it mixes the departures from that state, and without one the whole fields.
    Tables of cells are indexed (owned column, layer), with a single row if all columns are alike.
    """

    def __init__(self, state: State, reference: State | None) -> None:
        self.state, self.reference, self.domain = state, reference, state.domain
        domain = self.domain
        across = [geometry.cell_sizes(domain.mesh, axis) for axis in range(domain.dim - 1)]
        self._widths = [sizes[0] for sizes in across if len(sizes) > 1]
        self._lone = [sizes[0] for sizes in across if len(sizes) == 1]
        share = MOST_GIVEN / (2 * (1 + len(self._widths)))
        shares = [share if len(sizes) > 1 else (1 - MOST_GIVEN) / 4 for sizes in across] + [share]
        self._shares = domain.layer_table(
            np.tile(SPHERE_SHARES if domain.mesh.spherical else shares, (domain.stride, 1))
        )

        if reference is not None:
            reference.exchange()
        self._old = domain.work.array("mixing", "old wind", domain.dim * domain.nodes)
        self._mass, self._old_scalar = (domain.work.array("mixing", name, domain.nodes) for name in ("mass", "old"))
        self._with_ghosts = domain.sweeps.over(np.arange(domain.base.size), np.arange(domain.base.size))
        self._kernel = cache(domain.kernel)
        self._weigh = domain.kernel("transfer.nodal_mass")
        self._scalar, self._closure = domain.kernel("diffusion.scalar"), domain.kernel("diffusion.smagorinsky")

    def begin(self) -> None:
        """Collective: before each step's mixing."""
        self.state.exchange()
        self.domain.work.begin("mixing")

    def _cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ground that a cell covers over the flat one's, its mean depth, and its least."""
        depths = np.diff(self.domain.mesh.levels)[None]
        return np.ones(1), depths, depths

    def _slopes(self) -> np.ndarray | float:
        """The square of each cell's steepest slope."""
        return 0.0

    def _narrowest(self) -> float:
        return float(min(self._widths, default=np.inf))

    def spacing(self) -> np.ndarray:
        """For each cell, the geometric mean of the nodes' spacings along the axes with more than one cell, m."""
        cover, depths, _ = self._cells()
        sides = [*self._widths, depths] if self.domain.layers > 1 or not self._widths else self._widths
        return np.asarray(
            math.prod(sides, start=cover * np.ones_like(depths)) ** (1 / len(sides)) / (self.domain.degree + 1)
        )

    def stiffness(self, sideways: float = 1.0, upright: float = 1.0) -> np.ndarray:
        """For each cell, the sub-steps that a second needs with these K along the horizontals and the vertical."""
        domain, beside = self.domain, np.pad(self._cells()[2], ((0, 0), (1, 1)), mode="edge")
        thinnest = np.minimum.reduce([beside[:, :-2], beside[:, 1:-1], beside[:, 2:]])
        level, vertical = sideways / self._narrowest() ** 2, (upright + sideways * self._slopes()) / thinnest**2
        if domain.mesh.spherical:
            curvature = 2 * level + vertical
        else:  # every axis has the same share of a node's water
            curvature = (1 + len(self._widths)) * np.maximum(level, vertical)
            curvature += domain.degree * sideways * sum(width**-2 for width in self._lone)
        # At degree 1 a level's node stands for a third of a layer, and is half a layer from the next.
        return np.asarray(2 * (6 if domain.degree else 1) * curvature / EXCHANGED)

    def eddy_mixing(self, mixing: np.ndarray, scales: np.ndarray, prandtl: float) -> float:
        """Collective: set Smagorinsky's rho_d K in the owned columns, and return their largest K times stiffness."""
        state, (wind, *others) = self.state, self._strained()
        air = state["rho_d"].data, state["theta_vd"].data, *state.water(by_phase=False)
        clearing = float(self.reference is None)  # mixing of departures keeps its released test for cloud
        return float(self._closure(mixing, wind, *air, scales, 1 / prandtl, clearing, *others)[0])

    def _strained(self) -> tuple[np.ndarray | None, ...]:
        """The closure's wind, and its arguments for a curved mesh."""
        return self.state.velocity, None, None

    def mix_wind(self, mixing: np.ndarray, strength: Strength, substeps: int, symmetric: bool) -> None:
        """Collective: diffuse the wind."""
        wind = self.state.velocity
        for substep in range(substeps):
            if substep:
                self.domain.exchange(fluxes=wind)
            np.subtract(wind, 0.0 if self.reference is None else self.reference.velocity, out=self._old)
            self._step_wind(mixing, strength.over(substeps), symmetric)

    def _step_wind(self, mixing: np.ndarray, strength: Strength, symmetric: bool) -> None:
        momentum, rho = self._kernel("diffusion.momentum"), self.state["rho_d"].data
        momentum(self.state.velocity, self._old, rho, mixing, *strength, float(symmetric))

    def mix_scalars(self, mixing: np.ndarray, strength: Strength, substeps: int) -> None:
        """Collective: the same for theta_vd, the water and the tracers."""
        state, old = self.state, self._old_scalar
        names = ("theta_vd", *state.species, *state.tracers)
        never_negative = self._never_negative()
        for substep in range(substeps):
            if substep:
                self.domain.exchange(*(state[name].data for name in names))
            else:
                self._weigh.over(self._with_ghosts, self._mass, state["rho_d"].data)
            for name in names:
                np.copyto(old, state[name].data)
                background = self._background(name)
                limits = 0.0 if name in never_negative else NO_FLOOR, self._shares
                sides = self._sides(old, background, mixing)
                # A node without water gives none, so only the columns beside some can change.
                sweep = self.domain.sweeps.holding(old, 1) if name in state.species else self.domain.sweeps.owned
                arrays = state[name].data, old, background, self._mass, mixing
                self._scalar.over(sweep, *arrays, *strength.over(substeps), *limits, *sides)

    def _background(self, name: str) -> np.ndarray:
        if self.reference is None or name in self.state.tracers:
            return self.domain.nothing(self.domain.nodes)
        return self.reference[name].data

    def _never_negative(self) -> tuple[str, ...]:
        """Collective: the fields whose fluxes are limited. In a flat box a tracer gets no new extrema without that."""
        return self.state.species

    def _sides(self, field: np.ndarray, background: np.ndarray, mixing: np.ndarray) -> tuple[np.ndarray | None, ...]:
        """The scalar step's arguments for a curved mesh."""
        return None, None
