"""The closures of a large-eddy simulation: Smagorinsky's, and Deardorff's with its subgrid kinetic energy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal

from pymoist.errors import InputError
from pymoist.experiment.fields import FieldSpec
from pymoist.experiment.quantity import Given, Quantity
from pymoist.experiment.values import check_truth, convert
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.diffusion import Mixes

Widths = Literal["isotropic", "separate"]
ENERGY = "subgrid_tke"
NEUTRAL_COEFFICIENT = (0.1**3 / 0.93) ** 0.25  # the Smagorinsky coefficient that Deardorff's constants amount to


@dataclass(frozen=True, kw_only=True)
class Closure(BaseProcess):
    """The choice of mixing lengths, which both closures offer.

    Attributes:
        wall: shorten the eddies near the ground, to 0.4 times their height. None does so if there is a SurfaceLayer.
        lengths: "isotropic" has one filter width, the geometric mean of the nodes' spacings. "separate" has one for
            the horizontal and one for the vertical, as flat cells need. None is "isotropic", with a notice if they are.
        length: the vertical mixing length in neutral air far from the ground, m, in place of the grid's own. It suits
            a single column, or columns too wide for the eddies, and makes the lengths separate.
    """

    wall: bool | None = None
    lengths: Widths | None = None
    length: float | None = None
    _is_source, _is_subgrid = False, True

    def __post_init__(self) -> None:
        if self.wall is not None:
            check_truth(wall=self.wall)
        if self.lengths is not None:
            convert(self.lengths, Widths, "lengths")
        if self.length is not None:
            Quantity("the mixing length", 1e-3, 1e4, "m").check_number(self.length)
            if self.lengths == "isotropic":
                raise InputError('a mixing length is for the vertical alone, so it needs lengths="separate"')


@dataclass(frozen=True)
class Smagorinsky(Closure):
    """The Smagorinsky-Lilly subgrid closure, for storms and large-eddy simulation (Smagorinsky, 1963; Lilly, 1962).

    The eddy viscosity K and the eddy diffusivity K_h of heat, water and tracers are::

        K = (c D)^2 max(2 S_ij S_ij - N^2 / Pr, 0)^(1/2),    K_h = K / Pr

    D is the filter width, the geometric mean of the spacings of the nodes. S_ij is the rate of strain, and N the
    buoyancy frequency, which is the moist one in saturated air. List the closure after the surface's processes and
    before the microphysics.

    Args:
        coefficient: the Smagorinsky coefficient c.
        prandtl: the turbulent Prandtl number Pr, which is also the Richardson number at which mixing stops.
        mixes: "whole" mixes the fields themselves. "departure" mixes their departures from the background, and so
            drives a mixed layer back towards the initial profiles.
        wall: whether the mixing length shrinks to 0.4 z near the ground (Mason and Thomson, 1992). By default it does
            if the run has a `SurfaceLayer`.
        lengths: "isotropic" uses one filter width in all directions. "separate" uses one for the horizontal and one for
            the vertical, which suits cells that are much wider than deep. The default is "isotropic", with a notice if
            the cells are over five times as wide as deep.
        length: the vertical mixing length in neutral air far from the ground, in metres. Give it for a single column,
            or for a grid that resolves no eddies; the lengths are then separate. By default it follows from the grid.

    Example:
        >>> physics = [pm.Smagorinsky(coefficient=0.2), *pm.warm_rain()]
    """

    coefficient: float = 0.18
    prandtl: float = 1 / 3
    mixes: Mixes = "whole"
    name: ClassVar[str] = "smagorinsky"

    def __post_init__(self) -> None:
        super().__post_init__()
        Quantity("Smagorinsky's coefficient", 0, 2).check_number(self.coefficient)
        Quantity("the Prandtl number", 0.01, 100).check_number(self.prandtl)
        convert(self.mixes, Mixes, "mixes")
        if self.mixes == "departure" and (self.wall or self.length or self.lengths == "separate"):
            raise InputError('a wall and separate lengths are for mixes="whole"; mixing of departures has neither')
        if self.length and not self.coefficient:
            raise InputError("a mixing length needs a coefficient above 0")

    def attach(self, host: Host) -> Action:
        from pymoist.physics.mixing.eddies import Eddies

        eddies = Eddies(host, self, self.coefficient, 1 / self.prandtl, whole=self.mixes == "whole")
        viscosity = eddies.mixing("viscosity")
        numbers = self.coefficient, 1 / self.prandtl, 0.25 * (self.mixes == "whole")

        def step(time: float, dt: float) -> None:
            eddies.find("eddies.smagorinsky", [viscosity], (), numbers, dt)
            eddies.follow(viscosity)
            with eddies.dissipating(viscosity):
                eddies.mix_wind(viscosity, dt)
                eddies.mix_air(viscosity, dt / self.prandtl, dt / self.prandtl)

        return Action(step, longest_step=eddies.longest_step, numbers=eddies.numbers)


@dataclass(frozen=True)
class TKE(Closure):
    """Deardorff's (1980) subgrid closure for large-eddy simulation, with a prognostic turbulent kinetic energy.

    The energy e is the field `subgrid_tke`. With K the eddy viscosity and K_h the eddy diffusivity::

        K = 0.1 l e^(1/2),    K_h = (1 + 2 l / D) K,    l = min(D, 0.76 e^(1/2) / N)
        De/Dt = 2 K S_ij S_ij - K_h N^2 - (0.19 + 0.74 l / D) e^(3/2) / l + div(2 rho_d K grad e) / rho_d

    D is the filter width, the geometric mean of the spacings of the nodes. S_ij is the rate of strain, rho_d the
    density of dry air, and N the buoyancy frequency, which is the moist one in saturated air. List the closure after
    the surface's processes and before the microphysics.

    Args:
        initial: e at time 0 in m2/s2, as a number, a table of [height, value] rows or a function of the coordinates. It
            may be left at zero, since shear and unstable air start the turbulence.
        wall: whether the mixing length shrinks to 0.4 z near the ground (Mason and Thomson, 1992). By default it does
            if the run has a `SurfaceLayer`.
        lengths: "isotropic" uses one filter width in all directions. "separate" uses one for the horizontal and one for
            the vertical, which suits cells that are much wider than deep. The default is "isotropic", with a notice if
            the cells are over five times as wide as deep.
        length: the vertical mixing length in neutral air far from the ground, in metres. Give it for a single column,
            or for a grid that resolves no eddies; the lengths are then separate. By default it follows from the grid.

    Example:
        >>> physics = [pm.SurfaceLayer(roughness=0.1, sensible=200.0, latent=100.0), pm.TKE(), pm.Condensation()]
    """

    initial: Given = 0.0
    name: ClassVar[str] = "tke"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "initial", Quantity("the initial subgrid energy", 0, 1e3, "m2/s2").accept(self.initial)
        )

    @property
    def fields(self) -> tuple[FieldSpec, ...]:
        words = "subgrid turbulent kinetic energy"
        return (FieldSpec(ENERGY, "advected", self.initial, units="m2 s-2", long_name=words),)

    def attach(self, host: Host) -> Action:
        from pymoist.physics.mixing.eddies import Eddies

        eddies, energy = Eddies(host, self, NEUTRAL_COEFFICIENT, 3.0), host.state[ENERGY].data
        viscosity, diffusivity = eddies.mixing("viscosity"), eddies.mixing("diffusivity")

        def step(time: float, dt: float) -> None:
            eddies.find("eddies.deardorff", [viscosity, diffusivity], (energy,), (dt,), dt)
            with eddies.dissipating(viscosity):
                eddies.mix_wind(viscosity, dt)
                eddies.mix_own(ENERGY, viscosity, 2 * dt)
                eddies.mix_air(diffusivity, dt, 3 * dt, but=ENERGY)

        return Action(step, longest_step=eddies.longest_step, numbers=eddies.numbers)
