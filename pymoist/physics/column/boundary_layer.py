"""The boundary layer's description. `turbulence.py` takes its step."""

from dataclasses import dataclass
from typing import ClassVar

from pymoist.errors import InputError
from pymoist.experiment.quantity import Quantity
from pymoist.physics.column.dissipation import returns_heat
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.environment.surface_layer import SurfaceLayer


@dataclass(frozen=True, kw_only=True)
class BoundaryLayer(BaseProcess):
    """A K-profile boundary-layer scheme (Holtslag and Boville, 1993), for grids too coarse to resolve turbulence.

    It mixes the wind, heat, water and tracers vertically. Below the top h of the boundary layer, the viscosity is::

        K = 0.4 w z (1 - z / h)^2

    Here z is the height above the ground, and w a turbulent velocity scale from the surface's stress and buoyancy flux.
    In convection, heat and vapour also have a non-local flux. The run needs one `SurfaceLayer`, whose fluxes are
    applied in the same implicit step.

    Args:
        critical_richardson: the bulk Richardson number that defines h.
        length: the mixing length in metres of the local, shear-driven mixing that acts at all heights. 0 turns it off.

    Example:
        >>> physics = [pm.SurfaceLayer(roughness="sea", temperature=301.0), pm.BoundaryLayer(), pm.LargeScaleRain()]
    """

    critical_richardson: float = 0.3
    length: float = 30.0
    name: ClassVar[str] = "boundary layer"
    _is_subgrid = _keeps_energy = _applies_fluxes = True

    def __post_init__(self) -> None:
        Quantity("the critical Richardson number", 0.01, 10).check_number(self.critical_richardson)
        Quantity("the mixing length", 0, 1e4, "m").check_number(self.length)

    def attach(self, host: Host) -> Action:
        from pymoist.physics.column.turbulence import Turbulence

        if [sum(isinstance(each, kind) for each in host.physics) for kind in (BoundaryLayer, SurfaceLayer)] != [1, 1]:
            raise InputError("a run takes one BoundaryLayer, and needs one SurfaceLayer with it")
        heats = returns_heat(host.scheme, [self])
        if heats and any(host.state.domain.mesh.motion or ()):
            raise InputError("on a moving mesh the boundary layer needs the scheme's dissipative_heating=off")
        return Action(Turbulence(host, self.critical_richardson, self.length, heats).step)
