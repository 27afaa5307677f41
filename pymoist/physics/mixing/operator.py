"""Diffusion of a state, or of its departures from a background, in sub-steps."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymoist.elements import gauss
from pymoist.kernels.sweep import Sweep
from pymoist.mesh import geometry
from pymoist.physics.mixing.region import Region
from pymoist.physics.mixing.vertical import VerticalMixing
from pymoist.spaces import State

# The share of its content that a node may exchange in one sub-step. Up to 1 makes no new extrema; the rest is room
# for the density's change between nodes, and for the half volumes at the floor and the lid.
EXCHANGED = 0.4
MOST_GIVEN = 0.9  # of its water, through a node's faces in one sub-step; those within a lone cell share the rest
NO_FLOOR = -1e100


class Strength(NamedTuple):
    """What turns an array `mixing` into rho_d K dt, along true horizontals and along the vertical."""

    sideways: float
    upright: float

    def over(self, substeps: int) -> "Strength":
        return Strength(self.sideways / substeps, self.upright / substeps)


class Mixing(NamedTuple):
    """Arrays in V_rho with fresh ghosts, for true horizontals and for the vertical. They may be the same."""

    level: np.ndarray
    upright: np.ndarray


def stirred(stirring: np.ndarray, level: Any, upright: Any, diffusivity: Any) -> np.ndarray:
    """Where mixing takes the flow's energy: K S^2 + K_h |N^2|, from the `stirring` of kernels/forms/eddies.py."""
    across, rest, stability = np.split(stirring, 3, axis=1)
    return np.asarray(level * across + upright * rest + diffusivity * abs(stability))


class DiffusionOperator:
    """Takes the steps of kernels/forms/diffusion.py in a flat box. It leaves the ghosts stale.

    Other meshes share its sub-steps and its step of a scalar, and find their own gradients and stresses.

    With a `reference` it mixes the departures from that state, and without one the whole fields.
    Tables of cells are indexed (owned column, layer), with a single row if all columns are alike.
    `narrow` has the precision of `mixing` and of the wind's step. Only a `closure`'s is single, in mixed arithmetic.
    A closure that mixes whole fields is implicit along the vertical.
    """

    def __init__(self, state: State, reference: State | None, closure: bool = False) -> None:
        self.state, self.reference, self.domain = state, reference, state.domain
        domain = self.domain
        self.narrow, self.region = domain.narrow if closure and not domain.mesh.curved else domain, Region(domain)
        self._implicit = VerticalMixing(state, self.narrow, self.region) if closure and reference is None else None
        across = [geometry.cell_sizes(domain.mesh, axis) for axis in range(domain.dim - 1)]
        self._widths = [sizes[0] for sizes in across if len(sizes) > 1]
        self._lone = [sizes[0] for sizes in across if len(sizes) == 1]
        self._shares = domain.layer_table(np.tile(self._face_shares(), (domain.stride, 1)))

        if reference is not None:
            reference.exchange()
        self._old = self.narrow.work.array("mixing", "old wind", domain.dim * domain.nodes)
        self._mass, self._old_scalar = (domain.work.array("mixing", name, domain.nodes) for name in ("mass", "old"))
        self._weigh = domain.kernel("transfer.nodal_mass")
        self._scalar, self._has_wind = self.narrow.kernel("diffusion.scalar"), False

    def begin(self) -> None:
        """Collective: before each step's mixing."""
        self.state.exchange()
        self.domain.work.begin("mixing")
        self.narrow.work.begin("mixing")

    def _distinct_columns(self) -> int:
        """How many of the owned columns the tables need, from the first."""
        return 1

    @cached_property
    def _geometry(self) -> geometry.Geometry:
        return self.domain.geometry.part(np.arange(self._distinct_columns()))

    def _depths(self) -> np.ndarray:
        """(column, corner, layer), m."""
        return self._geometry.depths(self._geometry.corners).reshape(self._distinct_columns(), -1, self.domain.layers)

    def _slopes(self) -> np.ndarray:
        """The square of each cell's steepest slope."""
        columns, following = self._geometry, self.domain.mesh.following
        area, shape = columns.metric((gauss(1),) * len(columns.axes))
        rise = np.stack([columns.ground(columns.corners, axis) for axis in columns.axes], axis=-1)
        squares = np.einsum("...a,...ab,...b", rise, np.linalg.inv(shape), rise) / area
        return np.outer(squares.reshape(len(squares), -1).max(1), np.maximum(following[:-1], following[1:]) ** 2)

    def _face_shares(self) -> Sequence[float]:
        """For each axis, the most of a node's water that one face may take in a sub-step."""
        share = MOST_GIVEN / (2 * (1 + len(self._widths)))
        return [share if count > 1 else (1 - MOST_GIVEN) / 4 for count in self.domain.mesh.shape[:-1]] + [share]

    def _largest_rate(self, sideways: float, vertical: np.ndarray) -> np.ndarray:
        """The sum over the axes of K / spacing^2, given that of the vertical. All have the same share of the water."""
        rate = (1 + len(self._widths)) * np.maximum(sideways / min(self._widths, default=np.inf) ** 2, vertical)
        return np.asarray(rate + self.domain.degree * sideways * sum(width**-2 for width in self._lone))

    def spacings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each cell, the geometric mean of the nodes' spacings in metres: in all, sideways and upright.

        Axes with a single cell are left out, unless there are no others.
        """
        areas, depths = self._geometry.areas, self._depths().mean(1)
        cover = areas.reshape(len(areas), -1).mean(1, keepdims=True) / np.prod([*self._widths, *self._lone])

        def mean(sides: Sequence[float | np.ndarray]) -> np.ndarray:
            product = math.prod(sides, start=cover * np.ones_like(depths))
            return np.asarray(product ** (1 / len(sides)) / (self.domain.degree + 1))

        sides = [*self._widths, depths] if self.domain.layers > 1 or not self._widths else self._widths
        return mean(sides), mean(self._widths or [depths]), depths / (self.domain.degree + 1)

    def heights(self) -> np.ndarray:
        """(column, layer, node): of the nodes of V_rho over the ground, m."""
        depths = self._depths().mean(1)[..., None]
        return np.asarray(depths.cumsum(1) - depths * (1 - np.array(self.domain.rho.element[-1].nodes)))

    def stiffness(self, sideways: float = 1.0, upright: float = 1.0) -> np.ndarray:
        """For each cell, the sub-steps that a second needs with these K along the horizontals and the vertical."""
        domain, beside = self.domain, np.pad(self._depths().min(1), ((0, 0), (1, 1)), mode="edge")
        thinnest = np.minimum.reduce([beside[:, :-2], beside[:, 1:-1], beside[:, 2:]])
        rate = self._largest_rate(sideways, (upright + sideways * self._slopes()) / thinnest**2)
        # At degree 1 a level's node stands for a third of a layer, and is half a layer from the next.
        return np.asarray(2 * (6 if domain.degree else 1) * rate / EXCHANGED)

    def stir(self, out: np.ndarray, long_steps: bool = False) -> None:
        """Collective: set the `stirring` of kernels/forms/eddies.py.

        With `long_steps`, the vapour that is about to join some cloud counts as cloud already.
        """
        state, (wind, *others) = self.state, self._strained()
        air = state["rho_d"].data, state["theta_vd"].data, *state.water(by_phase=False)
        clearing = float(self.reference is None)  # mixing of departures keeps its released test for cloud
        for cloudy, columns in self._by_cloud(air[3]).items():
            kernel = self.narrow.kernel("eddies.stir", cloudy=cloudy)
            kernel.over(columns, out, wind, *air, clearing, float(long_steps), *others)

    def _by_cloud(self, cloud: np.ndarray) -> dict[bool, Sweep]:
        """The columns that may hold cloud, and those that do not."""
        domain, sweeps = self.domain, self.domain.sweeps
        if domain.degree or domain.mesh.curved:
            return {True: sweeps.owned}
        mask = sweeps.near(cloud, 0)
        return {True: sweeps.within(mask), False: sweeps.within(1 - mask)}

    def _strained(self) -> tuple[np.ndarray | None, ...]:
        """The closure's wind, and its arguments for a curved mesh."""
        if not self.narrow.single:
            return self.state.velocity, None, None
        self._take_wind(None)
        self._has_wind = self.reference is None
        return self._old, None, None

    def _take_wind(self, reference: State | None) -> None:
        """Set the old wind to the state's, less any reference's."""
        wind = self.state.velocity
        if self.narrow.single:
            less = self.domain.nothing(self.domain.dim) if reference is None else reference.velocity
            self.narrow.kernel("diffusion.departure").over(self.region.everywhere, self._old, wind, less)
        elif reference is None:
            self.region.copy(self._old, wind)
        else:
            np.subtract(wind, reference.velocity, out=self._old)

    def mix_wind(self, mixing: Mixing, strength: Strength, substeps: int, symmetric: bool) -> None:
        """Collective: diffuse the wind. Each sub-step has its own implicit part, which holds the cross terms down."""
        for substep in range(substeps):
            if substep:
                self.domain.exchange(fluxes=self.state.velocity)
            if substep or not self._has_wind:
                self._take_wind(self.reference)
            self._step_wind(mixing, strength.over(substeps), symmetric)

    def _step_wind(self, mixing: Mixing, strength: Strength, symmetric: bool) -> None:
        state, region, implicit, rho = self.state, self.region, self._implicit, self.state["rho_d"].data
        arguments = state.velocity, self._old, rho, *mixing, *strength, float(symmetric), float(not implicit)
        self.narrow.kernel("diffusion.momentum").over(region.columns, *arguments, region.tops)
        if implicit:
            implicit.level_wind([state.velocity], mixing.upright, strength.upright, None)
            self.domain.kernel("diffusion.w_masses").over(region.columns, self._mass, rho)
            implicit.nodes([state["w"].data], mixing.upright, strength.upright * (1 + symmetric), pinned=True)

    def scalars(self) -> dict[str, np.ndarray]:
        """theta_vd, the water and the tracers."""
        return {name: self.state[name].data for name in ("theta_vd", *self.state.species, *self.state.tracers)}

    def mix_scalars(self, fields: Mapping[str, np.ndarray], mixing: Mixing, strength: Strength, substeps: int) -> None:
        """Collective: the same for some of the `scalars`, or for arrays with fresh ghosts that stand for them."""
        state, old, region, implicit = self.state, self._old_scalar, self.region, self._implicit
        if not (substeps or implicit):
            return
        never_negative, explicit = self._never_negative(), Strength(strength.sideways, 0.0) if implicit else strength
        self._weigh.over(region.around, self._mass, state["rho_d"].data)
        for substep in range(substeps):
            if substep:
                self.domain.exchange(*fields.values())
            for name, field in fields.items():
                region.copy(old, field)
                background = self._background(name)
                limits = 0.0 if name in never_negative else NO_FLOOR, self._shares, region.tops
                sides = self._sides(old, background, mixing.level)
                sweep = region.holding(field) if name in (*state.species[1:], *state.numbers) else region.columns
                arrays = field, old, background, self._mass, mixing.level
                self._scalar.over(sweep, *arrays, *explicit.over(substeps), *limits, *sides)
        if implicit:
            implicit.nodes(list(fields.values()), mixing.upright, strength.upright)

    def _background(self, name: str) -> np.ndarray:
        if self.reference is None or name in self.state.tracers:
            return self.domain.nothing(self.domain.nodes)
        return self.reference[name].data

    def _never_negative(self) -> tuple[str, ...]:
        """Collective: the fields whose fluxes are limited. In a flat box a tracer gets no new extrema without that."""
        return self.state.species + self.state.numbers

    def _sides(self, field: np.ndarray, background: np.ndarray, mixing: np.ndarray) -> tuple[np.ndarray | None, ...]:
        """The scalar step's arguments for a curved mesh."""
        return None, None
