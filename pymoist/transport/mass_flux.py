"""The mass flux that moves rho_d in a step."""

import numpy as np
from mpi4py import MPI

from pymoist.errors import InputError
from pymoist.mesh.storage import guarded_zeros
from pymoist.spaces import Domain, State
from pymoist.transport.pipeline import Stage
from pymoist.transport.wind import Wind

ROUND_OFF = 1e-12  # of the mass in a cell, in a step


class MassFlux:
    """F, with rho_new - rho_old = -div F to round-off; `moments` is laid out as kernels/forms/mass_flux.py says.

    It is the upwind flux of the last outer iteration, summed over its sub-steps, plus the implicit solves'
    weight {rho_reference} (v_after - v_before). It is gathered only between `begin` and `end`.
    """

    def __init__(self, reference: State) -> None:
        self._domain, self._weight = reference.domain, 0.0
        self.linearise(reference)
        self._upwind, self._centred = (self._domain.kernel(f"mass_flux.add_{name}") for name in ("upwind", "centred"))
        self.moments = self._domain.zeros(self._domain.dim * self._domain.nodes)
        self._gathering = False

    def linearise(self, reference: State) -> None:
        """Take the density with which the implicit solves move mass: each column's mean."""
        domain, rho = self._domain, reference["rho_d"].data
        means = domain.column_means(rho if rho.strides[0] else rho[:1])
        self._reference = guarded_zeros((len(means), domain.nodes, domain.stride), domain.dtype)
        self._reference[...] = np.tile(means, (1, domain.surface.planes, 1))
        self._reference = np.broadcast_to(self._reference, rho.shape)

    def begin(self, velocity: np.ndarray, weight: float) -> None:
        """Before the last outer iteration. Velocities have fresh ghosts."""
        self._weight = weight
        self.moments.fill(0)
        self._centred(self.moments, self._reference, velocity, -self._weight)
        self._gathering = True

    def watch(self, mean: np.ndarray, wind: np.ndarray, dt: float) -> Stage | None:
        """While gathering: what adds a sub-step's flux, given the staged mean of rho_d."""
        return (lambda sweep: self._upwind.over(sweep, self.moments, mean, wind, dt)) if self._gathering else None

    def end(self, velocity: np.ndarray) -> None:
        """Collective: after the last implicit solve."""
        self._gathering = False
        self._centred(self.moments, self._reference, velocity, self._weight)
        self._domain.exchange(fluxes=self.moments)

    def prescribe(self, rho: np.ndarray, velocity: np.ndarray, dt: float) -> None:
        """Collective: the flux of a steady wind through air that stays as it is."""
        self.moments.fill(0)
        self._centred(self.moments, rho, velocity, dt)
        self._domain.exchange(fluxes=self.moments)

    def densities(self, now: State, new: State) -> tuple[np.ndarray, np.ndarray]:
        """The density before and after the flux has moved it."""
        return now["rho_d"].data, new["rho_d"].data


class SteadyMassFlux(MassFlux):
    """That of a prescribed wind."""

    def __init__(self, state: State, wind: Wind) -> None:
        super().__init__(state)
        self._wind, self._density = wind, self._steady_density(state, wind.dt)

    def end(self, velocity: np.ndarray) -> None:
        self.prescribe(self._density, self._wind.fluxes, self._wind.dt)

    def densities(self, now: State, new: State) -> tuple[np.ndarray, np.ndarray]:
        return self._density, self._density

    def _steady_density(self, state: State, dt: float) -> np.ndarray:
        """Collective: a density that the state's wind leaves unchanged; rho_d, or for tracers alone a uniform one."""
        state.exchange()
        candidates = [state["rho_d"].data]
        if not state.species:
            uniform = self._domain.rho.field()
            uniform.assign(1.0)
            self._domain.exchange(uniform.data)
            candidates.append(uniform.data)
        for rho in candidates:
            self.prescribe(rho, state.velocity, dt)
            if (change := _relative_divergence(self._domain, self.moments, rho)) < ROUND_OFF:
                return rho
        raise InputError(
            f"water_transport=conservative needs a prescribed wind with div({'rho_d ' * bool(state.species)}u) = 0, "
            f"but this one would change the density by {change:.1e} of itself in a step: use water_transport=advective"
        )


def _relative_divergence(domain: Domain, moments: np.ndarray, rho: np.ndarray) -> float:
    divergence = domain.zeros(domain.nodes)
    domain.kernel("mass_flux.divergence")(divergence, moments)
    cells = np.s_[: domain.owned, :, : domain.layers]
    return float(domain.comm.allreduce(np.abs(divergence[cells] / rho[cells]).max(), MPI.MAX))
