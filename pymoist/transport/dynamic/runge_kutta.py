"""What the paper's schemes share: sub-steps of `Upwind`. And its recovered scheme, at degree 0 in a flat box."""

from abc import abstractmethod

import numpy as np

from pymoist.spaces import Domain
from pymoist.transport.dynamic.base import DynamicTransport
from pymoist.transport.dynamic.continuity import CONTINUITIES
from pymoist.transport.pipeline import Chain, extend
from pymoist.transport.upwind import Upwind, collect
from pymoist.transport.wind import SubcyclingWind, Wind


class RungeKuttaTransport(DynamicTransport):
    """Takes the wind's sub-steps. A scheme names the spaces of the fields that go through `Upwind` together."""

    halo_depth = 1

    @staticmethod
    def make_wind(domain: Domain, dt: float) -> Wind:
        """A few columns cannot take their own sub-steps on the sphere, whose halo moves only whole bands."""
        return (Wind if domain.mesh.spherical else SubcyclingWind)(domain, dt)

    def _set_up(self) -> None:
        domain, spaces = self._domain, self._spaces()
        self._midway = domain.zeros((domain.dim + 2) * domain.nodes)  # untouched, so free, until a step sub-cycles
        self._upwind, self._density = Upwind(domain, self._wind, spaces), spaces.index("rho")
        self._continuity = CONTINUITIES[self._scheme.continuity](domain, self._upwind, self._scheme)
        self._began_at_star = False

    @abstractmethod
    def _spaces(self) -> list[str | int]: ...

    @abstractmethod
    def _substep(self, out: np.ndarray, q: np.ndarray, again: bool, last: bool, quick: bool) -> None:
        """Collective: from q, with fresh ghosts, to weak forms. `again`: q is that of the last sub-step."""

    def advect(
        self, predicted: np.ndarray, star: np.ndarray, old_velocity: np.ndarray, again: bool, quick: bool
    ) -> None:
        wind = self._wind
        self._continuity.begin(self._mass.part(star, self._domain.dim), old_velocity, wind.fluxes, wind.dt)
        source, again = star, again and self._began_at_star
        for _ in range(wind.substeps - 1):
            self._substep(predicted, source, again, False, quick)
            self._invert_mass(predicted, source)
            np.copyto(self._midway, predicted)
            self._domain.exchange(fluxes=self._midway)
            source, again = self._midway, False
        self._substep(predicted, source, again, True, quick)
        self._began_at_star = source is star

    def _invert_mass(self, weak: np.ndarray, before: np.ndarray) -> None:
        """Turn a sub-step's weak forms into unknowns."""
        self._mass.solve_dynamic(weak, before)

    def _field(self, index: int, out: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._mass.part(out, index), self._mass.part(q, index)

    def _rho_chain(self, out: np.ndarray, q: np.ndarray, last: bool, quick: bool) -> Chain:
        return self._continuity.chain(*self._field(self._domain.dim, out, q), self._wind.fluxes, last, quick)

    def _theta_chain(self, out: np.ndarray, q: np.ndarray, quick: bool) -> Chain:
        return self._upwind.chain("theta", *self._field(self._domain.dim + 1, out, q), quick)

    def _run(self, chains: list[Chain]) -> None:
        """Collective: run a chain for each of `_spaces`, and gather the mass flux."""
        upwind, density = self._upwind, self._density
        add_flux = self._mass_flux.watch(upwind.mean, self._wind.fluxes, upwind.dt) if self._mass_flux else None
        if add_flux:
            chains[density] = extend(chains[density], add_flux)
        upwind.pipeline.run(chains)
        if add_flux and self._domain.edges:
            add_flux(upwind.pipeline.face_ghosts[density])


class RecoveredTransport(RungeKuttaTransport):
    """Every field, and each component of the velocity, is recovered into dQ_1, stepped there, and projected back."""

    def _spaces(self) -> list[str | int]:
        return [*range(self._domain.dim), "rho", "theta"]

    def _substep(self, out: np.ndarray, q: np.ndarray, again: bool, last: bool, quick: bool) -> None:
        velocity = self._velocity_chains(out, q, again, quick)
        self._run([*velocity, self._rho_chain(out, q, last, quick), self._theta_chain(out, q, quick)])
        collect(self._domain, out, self._upwind.shared_faces)

    def _velocity_chains(self, out: np.ndarray, q: np.ndarray, again: bool, quick: bool) -> list[Chain]:
        return [self._upwind.chain(axis, *self._field(axis, out, q), quick) for axis in range(self._domain.dim)]
