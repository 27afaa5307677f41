"""What the step asks of a scheme for the velocity, rho_d and theta_vd."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from pymoist.experiment.scheme import Scheme
from pymoist.spaces import Domain
from pymoist.spaces.mass import Mass
from pymoist.transport.mass_flux import MassFlux
from pymoist.transport.wind import Wind


class DynamicTransport(ABC):
    """A scheme builds what it needs in `_set_up`.

    `background` is the reference's theta_vd. The flux of rho_d must be added to `mass_flux`, if there is one.

    Attributes:
        halo_depth: the rings of ghost columns that the scheme reads between two exchanges.
    """

    halo_depth: ClassVar[int]

    def __init__(
        self, domain: Domain, mass: Mass, wind: Wind, scheme: Scheme, background: np.ndarray, mass_flux: MassFlux | None
    ) -> None:
        self._domain, self._mass, self._wind, self._scheme = domain, mass, wind, scheme
        self._background, self._mass_flux = background, mass_flux
        self._velocity_mass = mass.velocity_matrix
        self._set_up()

    @staticmethod
    @abstractmethod
    def make_wind(domain: Domain, dt: float) -> Wind:
        """The advecting wind, which knows the scheme's limits on the step."""

    @abstractmethod
    def _set_up(self) -> None: ...

    @abstractmethod
    def advect(
        self, predicted: np.ndarray, star: np.ndarray, old_velocity: np.ndarray, again: bool, quick: bool
    ) -> None:
        """Collective: transport `star`. The velocity and theta_vd are left in weak form, for the implicit residual.

        The first two arrays are laid out like `State.dynamic`, and the last two have fresh ghosts. `again` says that
        `star` and `old_velocity` are those of the last call. `quick` allows a cheaper estimate.
        """
