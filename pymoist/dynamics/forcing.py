"""Pressure gradient, gravity, rotation, the sponge, and the moist divergence term of theta_vd."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from pymoist.dynamics.geostrophic import balanced_wind
from pymoist.dynamics.sponge import Relaxation, damping
from pymoist.dynamics.working import Working
from pymoist.experiment.forces import Coriolis, Sponge, coriolis_parameter
from pymoist.spaces import State
from pymoist.spaces.mass import Mass

Watcher = Callable[[str], None]  # is given the name of each stage of a step, once that is done


def unwatched(stage: str) -> None:
    pass


class Forcing:
    """The explicit and implicit halves of F. States must have fresh ghosts.

    Over terrain F loses the `imbalance`, which is its own error in air at rest. `backwards` reverses the rotation.

    On a curved mesh the explicit half's mass solve is inexact. What it leaves over goes to the implicit half, so that
    its error reaches the answer only through the transport.

    Attributes:
        weight, explicit_weight: the parts of the time step over which F is implicit and explicit, in seconds.
        w_mass: the vertical mass matrices of the implicit step, where the sponge acts for the whole time step.
        reference: in the precision in which it works.
        relax: the sponge's relaxation, if there is one.
        parameter: (column, vertex, 1), f if there is any rotation.
    """

    _holds_star = 1.0  # the share of M star that `predicted` includes

    def __init__(
        self,
        reference: State,
        mass: Mass,
        dt: float,
        off_centring: float,
        coriolis: Coriolis | None,
        sponge: Sponge | None,
        imbalance: np.ndarray | None = None,
        backwards: bool = False,
    ) -> None:
        self.reference, self._mass = self._working(reference), mass
        self._domain = domain = self.reference.domain
        self.weight, self.explicit_weight = off_centring * dt, (1 - off_centring) * dt
        self._undamped = plain = np.tile(domain.theta.element[-1].mass(), (1, domain.layers, 1, 1))
        self.w_mass = plain + dt * damping(domain, sponge) if sponge else plain
        self.relax = Relaxation(self.reference, sponge, dt) if sponge else None
        self._nothing = domain.nothing((domain.dim + 2) * domain.nodes)
        planes, f = domain.dim * domain.nodes, coriolis_parameter(domain.geometry, coriolis, domain.geometry.corners)
        self.parameter = None if f is None else np.ascontiguousarray((-f if backwards else f).reshape(-1, 4, 1))
        self._geostrophic = balanced_wind(reference, coriolis)
        self._balanced = self._geostrophic(reference.time, 0.0) if self._geostrophic else None
        form = "coriolis" if self._balanced is None else "ageostrophic"
        self._coriolis = None if self.parameter is None else domain.kernel(f"forcing.{form}")
        self._leftover = self._nothing if mass.velocity_matrix.is_exact else domain.zeros(planes)
        self._imbalance = self._nothing if imbalance is None else imbalance
        self._set_up()

    def _working(self, reference: State) -> State:
        return reference

    def _set_up(self) -> None:
        self._plain, self._damped = self._table(self._undamped), self._table(self.w_mass)
        self._residual = {each: self._domain.kernel("forcing.residual", scalars=each) for each in (True, False)}

    def _table(self, matrices: np.ndarray) -> np.ndarray:
        return self._domain.column_table(matrices, np.arange(self._domain.base.size))

    @cached_property
    def damping(self) -> np.ndarray:
        """The sponge's part of `w_mass`, as a table for kernels."""
        return self._table(self.w_mass - self._undamped)

    def follow(self, time: float, dt: float) -> bool:
        """Collective: take the geostrophic wind of the step that ends at this time. True if it varies."""
        if self._geostrophic and self._geostrophic.varies:
            self._balanced = self._geostrophic(time, dt)
            return True
        return False

    def geostrophic(self) -> tuple[np.ndarray | None, bool]:
        return self._balanced, bool(self._geostrophic and self._geostrophic.varies)

    def explicit(
        self,
        star: np.ndarray,
        now: State,
        adjust: Callable[[np.ndarray], None] | None = None,
        done: Watcher = unwatched,
    ) -> None:
        """Collective: star = now + (1 - off_centring) dt F(now), relaxed and adjusted, with fresh ghosts."""
        self._advance(star, now)
        done("explicit forces")
        if self.relax:
            self.relax(star)
            self._domain.copy_edges(star, now.velocity)
            done("sponge")
        if adjust:
            adjust(star)
            done("open sides")
        self._domain.exchange(fluxes=star)

    def _advance(self, star: np.ndarray, now: State) -> None:
        self._force(star, now, True, 1.0, self.explicit_weight)
        self._mass.solve_dynamic(star, now.dynamic, self._leftover)

    def residual(self, out: np.ndarray, predicted: np.ndarray, new: State, scalars: bool) -> None:
        """predicted + weight F(new) - new: weak for v, nodal for rho_d and theta_vd, or zero without `scalars`."""
        self._unturned(out, predicted, new, scalars)
        self.rotate(out, new, self.weight)
        if scalars:
            self._mass.theta.solve(self._mass.part(out, self._domain.dim + 1))

    def pressure(self, out: np.ndarray, state: State, weight: float, scalars: bool) -> None:
        """weight F(state) without the Coriolis force: weak for v and, with `scalars`, nodal for theta_vd."""
        self._unturned_force(out, state, scalars, 0.0, weight)
        if scalars:
            self._mass.theta.solve(self._mass.part(out, self._domain.dim + 1))

    def transported(self, out: np.ndarray, predicted: np.ndarray, star: np.ndarray, scalars: bool) -> None:
        """What transport has added to star, in those same forms."""
        self._domain.kernel("inertia.multiply")(out, predicted, star, -self._holds_star)
        if scalars:
            theta, weak, old = (self._mass.part(each, self._domain.dim + 1) for each in (out, predicted, star))
            np.copyto(theta, weak)
            self._mass.theta.solve(theta)
            if self._holds_star:
                theta -= old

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
        self._unturned_force(out, state, scalars, share, weight)
        self.rotate(out, state, weight)

    def _unturned_force(self, out: np.ndarray, state: State, scalars: bool, share: float, weight: float) -> None:
        air, nothing = (state.dynamic, *state.water(), state.frozen), self._nothing
        self._residual[scalars](out, nothing, *air, self._plain, nothing, self._imbalance, share, weight)

    def _unturned(self, out: np.ndarray, predicted: np.ndarray, new: State, scalars: bool) -> None:
        """The weak residual without the Coriolis force."""
        air = new.dynamic, *new.water(), new.frozen
        self._residual[scalars](out, predicted, *air, self._damped, self._leftover, self._imbalance, -1.0, self.weight)

    def rotate(self, out: np.ndarray, state: State, weight: float) -> None:
        """Add weight times the weak Coriolis force, if there is any."""
        if self._coriolis:
            winds = (state.dynamic,) if self._balanced is None else (state.dynamic, self._balanced)
            self._coriolis(out, *winds, self.parameter, weight)


class DepartureForcing(Forcing):
    """The same for the `Working` copies of mixed arithmetic, where M and its inverse meet only changes.

    So `predicted` is only what transport adds to the `star` of the explicit half.
    """

    _holds_star = 0.0

    def __init__(self, working: Working, reference: State, *arguments: Any) -> None:
        self._copies, self._frozen = working, reference.frozen
        super().__init__(reference, *arguments)

    def _working(self, reference: State) -> State:
        return self._copies.reference

    def _set_up(self) -> None:
        find = partial(self._domain.kernel, "departures.residual", moist=bool(self.reference.species))
        self._residual = {scalars: find(scalars=scalars) for scalars in (True, False)}

    def _advance(self, star: np.ndarray, now: State) -> None:
        self._force(star, now, True, 0.0, self.explicit_weight)
        star[self._domain.face_ghosts] = 0
        self._mass.solve_dynamic(star, leftover=self._leftover)
        for rows in self._domain.base.shallow:  # its ghosts are exchanged later
            star[rows] += now.dynamic[rows]
        self._star = star

    def _unturned_force(self, out: np.ndarray, state: State, scalars: bool, share: float, weight: float) -> None:
        nothing = self._nothing
        self._residual[scalars](out, nothing, state.dynamic, *self._air(state), nothing, nothing, weight)

    def _unturned(self, out: np.ndarray, predicted: np.ndarray, new: State, scalars: bool) -> None:
        self._residual[scalars](out, predicted, self._star, *self._air(new), self.damping, self._leftover, self.weight)

    def _air(self, state: State) -> tuple[Any, ...]:
        copies = self._copies
        resting = copies.reference.dynamic, copies.table, copies.water, copies.force
        return state.dynamic, *state.water(), self._frozen, *resting
