"""The absorbing layer under the lid, and the strips along the sides.

Damping w at the rate mu absorbs a gravity wave of frequency omega where mu omega / N^2 nears one, so it misses the
slow, long waves. Relaxing u, v and theta_vd together at the rate nu absorbs where nu nears omega, and reflects nothing
as it sets in. Both rates rise exponentially, so that each wave meets its own layer, and mu nu = N^2 at the lid leaves
no frequency between the two.

Along the sides the whole wind and theta_vd share one rate, which reflects little while it is well under N.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from pymoist.elements import Element, gauss
from pymoist.errors import InputError
from pymoist.experiment.fields import NUMBERS, WATER
from pymoist.experiment.forces import Sponge
from pymoist.kernels.sweep import Sweep
from pymoist.mesh import EARTH, Planet
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.spaces import Domain, State
from pymoist.spaces.space import Space

E_FOLDINGS = 5.0  # from the base to the lid; each takes a fifth of the tallest wave that is absorbed
N_SQUARED = 4e-4  # of the Earth's stratosphere, 1/s2
SIDE_SPEED = 160.0  # m/s: a wave of speed c that crosses two strips keeps exp(-SIDE_SPEED / c) of its amplitude


def _stratosphere(planet: Planet) -> float:
    """N^2, which is g^2 / (c_pd T) in isothermal air."""
    return N_SQUARED * (planet.gravity / EARTH.gravity) ** 2 * (EARTH.heat_capacity / planet.heat_capacity)


def _profile(domain: Domain, sponge: Sponge, points: Element) -> np.ndarray:
    """(column, point, [point,] z point, layer): the rates over the lid's. Without terrain, of one column for all."""
    lid = domain.mesh.lengths[-1]
    if sponge.depth > lid:
        raise InputError(f"the sponge's depth, {sponge.depth:g} m, is more than the height of the lid, {lid:g} m")
    below = (lid - domain.geometry.heights(points)) / sponge.depth
    return np.where(
        below < 1, np.cos(np.pi / 2 * below) ** 2 if sponge.damps == "w" else np.exp(-E_FOLDINGS * below), 0
    )


def damping(domain: Domain, sponge: Sponge) -> np.ndarray:
    """(column, layer, i, j): mu at the column's centre times each pair of w's vertical basis functions."""
    rule = gauss(domain.degree + 3)
    basis = domain.theta.element[-1].at(rule)
    profile = _profile(domain, sponge, (*[gauss(1)] * (domain.dim - 1), rule)).reshape(-1, len(rule), domain.layers)
    return np.tensordot(sponge.rate * profile, np.einsum("q,qi,qj->qij", rule.weights, basis, basis), (1, 0))


def _shares(domain: Domain, sponge: Sponge, decay: float, space: Space) -> np.ndarray:
    """(column, level, plane): what a step takes off each node that a cell owns."""
    shares = -np.expm1(-decay * _profile(domain, sponge, space.element))
    lid = shares[..., ::-1, -1:] * space.element[-1].continuous
    owned = np.concatenate([shares, lid], axis=-1)[(slice(None), *(slice(basis.stored) for basis in space.element))]
    return owned.reshape(len(owned), domain.nodes, -1).swapaxes(1, 2)


class Strips:
    """Relaxes the fields of an array towards `target` along the sides. A space of None leaves its field alone."""

    def __init__(
        self, domain: Domain, sponge: Sponge, dt: float, target: np.ndarray, spaces: Sequence[Space | None]
    ) -> None:
        mesh, self._target = domain.mesh, target
        rate = SIDE_SPEED / sponge.sides if sponge.side_rate is None else sponge.side_rate
        self._domain, self._planes = domain, slice(len(spaces) * domain.nodes)
        self._strips = []
        for axis in sponge._side_axes(mesh):
            cells = np.array(domain.base.rectangle[axis])[:, None]
            within = np.concatenate(
                [_nodes_along(space, axis) if space else np.full(domain.nodes, np.inf) for space in spaces]
            )
            position = (cells + within) * (mesh.lengths[axis] / mesh.shape[axis])
            for distance in (position, mesh.lengths[axis] - position):
                depth = np.maximum(1 - np.abs(distance) / sponge.sides, 0)
                shares = -np.expm1(-dt * rate * np.sin(np.pi / 2 * depth) ** 2)
                if (inside := np.flatnonzero(shares.any(axis=1))).size:
                    part = slice(inside[0], inside[-1] + 1)
                    where = (part,) if axis else (slice(None), part)
                    self._strips.append((where, np.expand_dims(shares[part], (1 if axis else 0, 3))))

    def _by_row(self, array: np.ndarray) -> np.ndarray:
        columns = len(self._domain.base.rectangle[0])
        return array[: self._domain.owned].reshape(-1, columns, *array.shape[1:])[:, :, self._planes]

    def __call__(self, array: np.ndarray) -> None:
        """In place, on the owned columns."""
        rows, target = self._by_row(array), self._by_row(self._target)
        for where, shares in self._strips:
            change = target[where] - rows[where]
            change *= shares
            rows[where] += change


def _nodes_along(space: Space, axis: int) -> np.ndarray:
    """Each plane's place in the unit cell."""
    return np.meshgrid(*(basis.nodes[: basis.stored] for basis in space.element), indexing="ij")[axis].ravel()


class Relaxation:
    """Scales the departures of the wind and theta_vd from the reference by exp(-nu dt), which is stable at any rate."""

    def __init__(self, reference: State, sponge: Sponge, dt: float) -> None:
        domain, self._reference = reference.domain, reference.dynamic
        self._relax, self._sides, self._owned = None, None, domain.sweeps.owned
        if sponge.damps == "all" and sponge.rate:
            decay = dt * min(sponge.rate, _stratosphere(domain.mesh._planet) / sponge.rate)
            shares = [_shares(domain, sponge, decay, space) for space in (*domain.velocity[:-1], domain.theta)]
            self._shares = domain.column_table(np.concatenate(shares, axis=-1), np.arange(domain.base.size))
            self._relax = domain.kernel("forcing.relax")
        if sponge.sides:
            self._sides = Strips(domain, sponge, dt, self._reference, [*domain.velocity, None, domain.theta])

    def __call__(self, dynamic: np.ndarray, columns: Sweep | None = None) -> None:
        """In place, on the owned columns of an array laid out like `State.dynamic`, or at least on these."""
        if self._relax:
            self._relax.over(columns or self._owned, dynamic, self._reference, self._shares)
        if self._sides:
            self._sides(dynamic)


class WaterRestoring(BaseProcess):
    """Relaxes the water and the numbers of its particles along the sides."""

    name, _term, _changes = "the sponge", "sponge", (*WATER, *NUMBERS.values())

    def __init__(self, sponge: Any) -> None:
        self._sponge = sponge

    def attach(self, host: Host) -> Action:
        state, spaces = host.state, [host.state.domain.theta] * len(host.state.species + host.state.numbers)
        if not spaces:
            raise InputError("the sponge has restores_water, but this run carries no water")
        strips = lru_cache(maxsize=1)(lambda dt: Strips(state.domain, self._sponge, dt, host.reference.scalars, spaces))
        return Action(lambda time, dt: strips(dt)(state.scalars))
