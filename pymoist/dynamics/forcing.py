"""Pressure gradient, gravity, rotation, the sponge, and the moist divergence term of theta_vd."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pymoist.dynamics.geostrophic import balanced_wind
from pymoist.dynamics.sponge import Relaxation, damping
from pymoist.dynamics.working import Working
from pymoist.experiment.forces import Coriolis, Sponge, coriolis_parameter
from pymoist.spaces import State
from pymoist.spaces.mass import Mass


class Forcing:
    """The explicit and implicit halves of F. States must have fresh ghosts.

    Over terrain F loses the `imbalance`, which is its own error in air at rest.

    On a curved mesh the explicit half's mass solve is inexact. What it leaves over goes to the implicit half, so that
    its error reaches the answer only through the transport.

    Attributes:
        weight: the part of the time step over which F is implicit, in seconds.
        w_mass: the vertical mass matrices of the implicit step, where the sponge acts for the whole time step.
        reference: in the precision in which it works.
        relax: the sponge's relaxation, if there is one.
        parameter: (column, vertex, 1), f if there is any rotation.
    """

    def __init__(
        self,
        reference: State,
        mass: Mass,
        dt: float,
        off_centring: float,
        coriolis: Coriolis | None,
        sponge: Sponge | None,
        imbalance: np.ndarray | None = None,
    ) -> None:
        self.reference, self._mass = self._working(reference), mass
        self._domain = domain = self.reference.domain
        self.weight, self._explicit_weight = off_centring * dt, (1 - off_centring) * dt
        plain = np.tile(domain.theta.element[-1].mass(), (1, domain.layers, 1, 1))
        self.w_mass = plain + dt * damping(domain, sponge) if sponge else plain
        self.relax = Relaxation(self.reference, sponge, dt) if sponge else None
        self._nothing = domain.nothing((domain.dim + 2) * domain.nodes)
        planes, f = domain.dim * domain.nodes, coriolis_parameter(domain.geometry, coriolis, domain.geometry.corners)
        self.parameter = None if f is None else np.ascontiguousarray(f.reshape(-1, 4, 1))
        self._geostrophic = balanced_wind(reference, coriolis)
        self._balanced = self._geostrophic(reference.time, 0.0) if self._geostrophic else None
        form = "coriolis" if self._balanced is None else "ageostrophic"
        self._coriolis = None if self.parameter is None else domain.kernel(f"forcing.{form}")
        self._leftover = self._nothing if mass.velocity_matrix.is_exact else domain.zeros(planes)
        self._imbalance = self._nothing if imbalance is None else imbalance
        self._set_up(plain)

    def _working(self, reference: State) -> State:
        return reference

    def _set_up(self, plain: np.ndarray) -> None:
        domain = self._domain
        self._plain, self._damped = (domain.column_table(m, np.arange(domain.base.size)) for m in (plain, self.w_mass))
        self._residual = {scalars: domain.kernel("forcing.residual", scalars=scalars) for scalars in (True, False)}

    def follow(self, time: float, dt: float) -> bool:
        """Collective: take the geostrophic wind of the step that ends at this time. True if it varies."""
        if self._geostrophic and self._geostrophic.varies:
            self._balanced = self._geostrophic(time, dt)
            return True
        return False

    def geostrophic(self) -> tuple[np.ndarray | None, bool]:
        return self._balanced, bool(self._geostrophic and self._geostrophic.varies)

    def explicit(self, star: np.ndarray, now: State, adjust: Callable[[np.ndarray], None] | None = None) -> None:
        """Collective: star = now + (1 - off_centring) dt F(now), relaxed and adjusted, with fresh ghosts."""
        self._advance(star, now)
        if self.relax:
            self.relax(star)
            self._domain.copy_edges(star, now.velocity)
        if adjust:
            adjust(star)
        self._domain.exchange(fluxes=star)

    def _advance(self, star: np.ndarray, now: State) -> None:
        self._force(star, now, True, 1.0, self._explicit_weight)
        self._mass.solve_dynamic(star, now.dynamic, self._leftover)

    def residual(self, out: np.ndarray, predicted: np.ndarray, new: State, scalars: bool) -> None:
        """predicted + weight F(new) - new: weak for v, nodal for rho_d and theta_vd, or zero without `scalars`."""
        self._unturned(out, predicted, new, scalars)
        self._rotate(out, new, self.weight)
        if scalars:
            self._mass.theta.solve(self._mass.part(out, self._domain.dim + 1))

    def accelerations(self) -> np.ndarray:
        """Collective: (column, z node, layer), the reference's mean F in a box's cell and the next, as u + i v."""
        domain, state = self._domain, self.reference
        force, inertia = domain.zeros(state.dynamic.shape[1]), domain.zeros(state.velocity.shape[1])
        self._force(force, state, False, 0.0, 1.0)
        unit = State(domain)
        for name in "uv":
            unit[name].assign(1.0)
        unit.exchange()
        domain.kernel("inertia.multiply")(inertia, self._nothing, unit.velocity, 1.0)
        parts = []
        for array in (force, inertia):
            domain.exchange(fluxes=array)
            nodes = array[:, : 2 * domain.nodes].reshape(len(array), 2, -1, domain.degree + 1, domain.stride)
            sums = nodes.sum(axis=2)
            parts.append(sums + sums[domain.base.neighbours[:, [5, 7]], [0, 1]])
        means = np.divide(parts[0], parts[1], out=np.zeros_like(parts[0]), where=parts[1] > 0)
        return np.asarray(means[:, 0] + 1j * means[:, 1])

    def _force(self, out: np.ndarray, state: State, scalars: bool, share: float, weight: float) -> None:
        """out = share M state + weight F(state)."""
        air, nothing = (state.dynamic, *state.water(), state.frozen), self._nothing
        self._residual[scalars](out, nothing, *air, self._plain, nothing, self._imbalance, share, weight)
        self._rotate(out, state, weight)

    def _unturned(self, out: np.ndarray, predicted: np.ndarray, new: State, scalars: bool) -> None:
        """The weak residual without the Coriolis force."""
        air = new.dynamic, *new.water(), new.frozen
        self._residual[scalars](out, predicted, *air, self._damped, self._leftover, self._imbalance, -1.0, self.weight)

    def _rotate(self, out: np.ndarray, state: State, weight: float) -> None:
        if self._coriolis:
            winds = (state.dynamic,) if self._balanced is None else (state.dynamic, self._balanced)
            self._coriolis(out, *winds, self.parameter, weight)


class DepartureForcing(Forcing):
    """The same for the `Working` copies of mixed arithmetic, where M and its inverse meet only changes.

    So `predicted` is only what transport adds to the `star` of the explicit half.
    """

    def __init__(self, working: Working, reference: State, *arguments: Any) -> None:
        self._copies, self._frozen = working, reference.frozen
        super().__init__(reference, *arguments)

    def _working(self, reference: State) -> State:
        return self._copies.reference

    def _set_up(self, plain: np.ndarray) -> None:
        domain = self._domain
        self._damping = domain.column_table(self.w_mass - plain, np.arange(domain.base.size))
        find = partial(domain.kernel, "departures.residual", moist=bool(self.reference.species))
        self._residual = {scalars: find(scalars=scalars) for scalars in (True, False)}

    def _advance(self, star: np.ndarray, now: State) -> None:
        self._force(star, now, True, 0.0, self._explicit_weight)
        star[self._domain.face_ghosts] = 0
        self._mass.solve_dynamic(star, leftover=self._leftover)
        for rows in self._domain.base.shallow:  # its ghosts are exchanged later
            star[rows] += now.dynamic[rows]
        self._star = star

    def _force(self, out: np.ndarray, state: State, scalars: bool, share: float, weight: float) -> None:
        nothing = self._nothing
        self._residual[scalars](out, nothing, state.dynamic, *self._air(state), nothing, nothing, weight)
        self._rotate(out, state, weight)

    def _unturned(self, out: np.ndarray, predicted: np.ndarray, new: State, scalars: bool) -> None:
        self._residual[scalars](out, predicted, self._star, *self._air(new), self._damping, self._leftover, self.weight)

    def _air(self, state: State) -> tuple[Any, ...]:
        copies = self._copies
        resting = copies.reference.dynamic, copies.table, copies.water, copies.force
        return state.dynamic, *state.water(), self._frozen, *resting
