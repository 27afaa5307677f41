"""What the step asks of a scheme for water and tracers."""

from typing import ClassVar

from pymoist.experiment.scheme import Scheme
from pymoist.spaces import State
from pymoist.spaces.mass import Mass
from pymoist.transport.boundary_fluxes import BoundaryFluxes
from pymoist.transport.mass_flux import MassFlux
from pymoist.transport.wind import Wind


class ScalarTransport:
    """By itself, the transport of a state that has no scalars. A scheme builds what it needs in `_set_up`.

    It tells `boundary_fluxes`, if there are open sides, what water it moves through them.

    Attributes:
        halo_depth: the rings of ghost columns that the scheme reads between two exchanges.
        flux_form: whether it needs the step's mass flux.
        substeps: how many the last call of `advect` took, if the scheme chooses its own.
    """

    halo_depth: ClassVar[int] = 0
    flux_form: ClassVar[bool] = False

    def __init__(
        self,
        state: State,
        mass: Mass,
        wind: Wind,
        scheme: Scheme,
        mass_flux: MassFlux | None,
        boundary_fluxes: BoundaryFluxes | None,
    ) -> None:
        self._domain, self._mass, self._wind, self._scheme = state.domain, mass, wind, scheme
        self._mass_flux, self._boundary_fluxes = mass_flux, boundary_fluxes
        self._fields, self._species = state.scalars.shape[1] // state.domain.nodes, len(state.species)
        self.substeps = 1
        self._set_up()

    def _set_up(self) -> None:
        pass

    def predict(self, new: State, now: State, quick: bool) -> None:
        """Collective: estimate the water for the next outer iteration's forcing. `quick` allows a cheaper estimate."""

    def advect(self, new: State, now: State) -> None:
        """Collective: transport all scalars, in the last outer iteration. Both states have and keep fresh ghosts."""
