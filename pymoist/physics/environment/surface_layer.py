"""The ground's drag, heat and moisture together, from Monin-Obukhov similarity. `kernels/similarity.pyx` solves it."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.fields import WARM
from pymoist.experiment.quantity import Given, Quantity
from pymoist.experiment.values import shown
from pymoist.physics.contract import Action, Host
from pymoist.physics.environment.exchange import (
    FLUXES,
    STRESS,
    TEMPERATURE,
    Exchange,
    GroundProcess,
    Settings,
    given_fluxes,
    virtual_ratio,
)
from pymoist.physics.environment.ground_inputs import GUSTINESS, check, given_to, is_sea
from pymoist.physics.environment.surface import Cover
from pymoist.physics.mixing.closures import Closure
from pymoist.timing import timers

if TYPE_CHECKING:
    from pymoist.mesh import Mesh
    from pymoist.physics.environment.floor import Floor

CHARNOCK = 0.011
HEAT_SETTINGS = ("temperature", "theta", "sensible", "theta_flux")
MOST_EXCHANGED, TOO_EXCHANGED = 0.1, 0.3  # of the lowest layer in a step; its wind is then about 7 and 16% too strong
DEEPEST_EDDY = 1000.0  # m; a convective boundary layer's usual depth


@dataclass(frozen=True, kw_only=True)
class SurfaceLayer(GroundProcess):
    """The ground's stress and its fluxes of heat and vapour together, by Monin-Obukhov similarity theory.

    For the lowest layer's wind speed U, potential temperature theta_d and mid-height z, it solves::

        u* = 0.4 U / [ln(z / z_0) - psi_m(z / L) + psi_m(z_0 / L)]
        flux of theta = 0.4 u* (theta_s - theta_d) / [ln(z / z_h) - psi_h(z / L) + psi_h(z_h / L)]

    u* is the friction velocity, theta_s the ground's potential temperature and L the Obukhov length. Vapour is
    exchanged like heat. In unstable air, psi_m and psi_h come from the Businger-Dyer functions.

    Give one of the first three arguments, at most one for heat, and at most one for vapour. With none for heat, it
    takes the temperature and the wetness of the run's `SlabOcean` or `Land`, if there is one. A value on the ground is
    a number, a table of [time, value] rows, or a function or xarray DataArray of `x`, `y` and `time` (on the sphere,
    `lon`, `lat` and `time`).

    Args:
        roughness: the roughness length z_0 for momentum, in metres. With "sea", it follows from the stress.
        friction_velocity: a fixed u* in m/s, in place of `roughness`.
        coefficient: a fixed drag coefficient, in place of `roughness`.
        heat_roughness: the roughness length z_h for heat and vapour, in metres. By default it is z_0, or for the sea
            that of Fairall et al. (2003).
        temperature: of the ground, in K.
        theta: the ground's potential temperature in K, in place of `temperature`.
        sensible: a prescribed upward heat flux in W/m2, in place of `temperature`.
        theta_flux: the same as a kinematic flux, in K m/s.
        wetness: the evaporation as a fraction of that from open water; it needs a temperature. By default it is 1 for
            the sea, and otherwise 0.
        latent: a prescribed upward latent heat flux in W/m2, in place of `wetness`.
        vapour_flux: the same as a kinematic flux, in kg/kg m/s.
        stable_slopes: the pair (a_m, a_h) for the stability functions phi = 1 + a z / L in stable air. By default the
            functions are those of Beljaars and Holtslag (1991).
        charnock: Charnock's constant. The sea's z_0 is this times u*^2 / g, plus the roughness of smooth flow.
        gustiness: a speed in m/s whose square is added to U^2.

    Example:
        >>> prairie = pm.SurfaceLayer(roughness=0.035, sensible=140.0, latent=500.0)
        >>> ocean = pm.SurfaceLayer(roughness="sea", temperature=300.0)
        >>> physics = [ocean, pm.TKE(), pm.Condensation()]
    """

    roughness: Given | str | None = None
    friction_velocity: Given | None = None
    coefficient: Given | None = None
    heat_roughness: Given | None = None
    temperature: Given | None = None
    theta: Given | None = None
    sensible: Given | None = None
    theta_flux: Given | None = None
    wetness: Given | None = None
    latent: Given | None = None
    vapour_flux: Given | None = None
    stable_slopes: Sequence[float] | None = None
    charnock: float = CHARNOCK
    gustiness: float = 0.0
    name: ClassVar[str] = "surface layer"
    _reports = *STRESS, *FLUXES
    _has_similarity = True

    def __post_init__(self) -> None:
        if isinstance(self.roughness, str) and not is_sea(self):
            raise InputError(f'the roughness must be a length in metres or "sea", not {shown(self.roughness)}')
        moisture = ("wetness", "latent", "vapour_flux")
        check(self, "a surface layer needs", ("roughness", "friction_velocity", "coefficient"))
        check(self, "a surface layer takes", HEAT_SETTINGS, moisture, needed=False)
        if self._of_flux and self.wetness is not None:
            raise InputError(
                "a surface layer uses a wetness only with a temperature; give latent or vapour_flux, or give the "
                "wetness to a SlabOcean"
            )
        if not self._of_flux and not self._has_temperature:
            raise InputError("a surface layer needs a roughness or a heat_roughness to use the ground's temperature")
        if is_sea(self) and not self._of_flux and not given_to(self).keys() & moisture:
            object.__setattr__(self, "wetness", 1.0)
        GUSTINESS.check_number(self.gustiness)
        Quantity("Charnock's constant", 0, 0.2).check_number(self.charnock)
        if self.charnock != CHARNOCK and not is_sea(self):
            raise InputError('a surface layer uses Charnock\'s constant only with roughness="sea"')
        if (slopes := self.stable_slopes) is not None:
            if not isinstance(slopes, list | tuple) or len(slopes) != 2:
                raise InputError(f"stable_slopes must be two numbers, for momentum and for heat, not {shown(slopes)}")
            for slope in slopes:
                Quantity("each of stable_slopes", 0.1, 100).check_number(slope)

    @property
    def _of_flux(self) -> bool:
        """Whether the flux of heat is given; it may be zero."""
        return self.temperature is None and self.theta is None

    @property
    def _has_temperature(self) -> bool:
        """With a roughness, given fluxes imply one."""
        return self.roughness is not None or self.heat_roughness is not None

    @property
    def species(self) -> tuple[str, ...]:
        dry = self.wetness is None or np.isscalar(self.wetness) and not self.wetness
        return () if dry and self.latent is None and self.vapour_flux is None else WARM[:2]

    def attach(self, host: Host) -> Action:
        covers = [each for each in host.physics if isinstance(each, Cover)]
        coupled = bool(covers) and self._of_flux and self.sensible is None and self.theta_flux is None
        if coupled and not self._has_temperature:
            raise InputError(f"a surface layer needs a roughness or a heat_roughness to feel the {covers[0].name}")
        exchange, domain, of_flux = (
            Exchange(self, host, coupled=coupled),
            host.state.domain,
            self._of_flux and not coupled,
        )
        similarity = _Similarity(self, domain.mesh, domain.degree, exchange.depth / 2, of_flux)
        watching = of_flux and self.roughness is not None
        pace = _Pace(host, exchange.depth) if any(isinstance(each, Closure) for each in host.physics) else None

        def conductances(time: float, dt: float) -> tuple[Settings, Floor, np.ndarray, Any, Any]:
            """The settings, the air and its speed; and the conductances for momentum and for heat."""
            nonlocal watching
            now, air, speed = exchange.settings(time, dt), exchange.air(), exchange.wind.speed()
            if "theta" in now:
                now = now | {"temperature": now["theta"] * air.ground_exner}
            if coupled and (surface := exchange.surface):
                now = now | {"temperature": surface.temperature}
                if self.latent is None and self.vapour_flux is None:
                    now["wetness"] = surface.wetness
            gusty = np.hypot(speed, self.gustiness) if self.gustiness else speed
            drag, conductance = now.get("coefficient", 0.0) * gusty, 0.0
            if self._has_temperature:
                found, conductance, carried = similarity(now, air, gusty)
                drag = drag if self.roughness is None else found
                if of_flux:
                    excess = carried * given_fluxes(now, air)[0] / (air.rho_d * conductance)
                    exchange.record(TEMPERATURE, (air.theta_d + excess) * air.ground_exner)
                if watching and domain.comm.allreduce(2 * int((carried < 1).sum()) - carried.size) > 0:
                    watching = False
                    host.notices.append(
                        f"at {time:.10g} s the given downward heat flux is more than the wind can carry over most of "
                        "the ground; it is applied in full, so the lowest layer may cool without limit"
                    )
            return now, air, speed, drag, conductance

        def step(time: float, dt: float) -> None:
            now, air, speed, drag, conductance = conductances(time, dt)
            exchange.heat_and_moisten(now, air, dt, dt * conductance)
            exchange.drag(now, speed, dt, drag)
            if pace:
                pace.follow(np.maximum(drag, 0.0 if of_flux else conductance), dt)

        if any(each._applies_fluxes for each in host.physics):
            host.common[SurfaceLayer] = exchange, conductances
            return Action(lambda time, dt: None)
        return Action(step, longest_step=pace.longest_step, numbers=pace.numbers) if pace else Action(step)


class _Pace:
    """The ground changes the lowest layer alone before a closure mixes it, so a step should change it only a little."""

    def __init__(self, host: Host, depth: np.ndarray) -> None:
        self._comm, self._notices, self._depth = host.state.domain.comm, host.notices, depth
        self.numbers, self._told = {"exchanges a second": 0.0}, False

    def follow(self, conductance: Any, dt: float) -> None:
        """Collective."""
        from mpi4py import MPI

        rate = self._comm.allreduce(float(np.nan_to_num(conductance / self._depth).max()), MPI.MAX)
        timers.reduced()
        known, self.numbers["exchanges a second"] = self.numbers["exchanges a second"], rate
        if min(rate, known) * dt > TOO_EXCHANGED and not self._told:
            self._told = True
            self._notices.append(
                "the step is long for the surface layer, which makes the lowest wind too strong; "
                f"take steps of {self.longest_step():.2g} s, or a deeper lowest layer"
            )

    def longest_step(self) -> float:
        return MOST_EXCHANGED / rate if (rate := self.numbers["exchanges a second"]) else np.inf


class _Similarity:
    """Gives the conductances for momentum and for heat, and the share of a given flux that similarity can carry."""

    def __init__(self, layer: SurfaceLayer, mesh: Mesh, degree: int, heights: np.ndarray, of_flux: bool) -> None:
        self._solve, self._gravity = importlib.import_module("pymoist.kernels.similarity").solve, mesh.gravity
        self._places, self._found = np.zeros((7, *heights.shape)), np.zeros((3, *heights.shape))
        self._places[0], self._sea = heights, is_sea(layer)
        # The gusts of free convection are those of the largest eddies that the mesh cannot hold.
        widths = [length / count for length, count in zip(mesh.lengths[:-1], mesh.shape, strict=False) if count > 1]
        eddy = min(max(widths, default=np.inf) / (degree + 1), DEEPEST_EDDY)
        slopes = layer.stable_slopes or (0.0, 0.0)
        self._constants = *slopes, layer.charnock / mesh.gravity, eddy, of_flux

    def __call__(self, now: Settings, air: Floor, speed: np.ndarray) -> Any:
        places = self._places
        places[1], places[2] = speed, air.buoyancy_flux(*given_fluxes(now, air))
        if "temperature" in now:
            places[3] = self._gravity * (virtual_ratio(now, air) - 1)
        places[4] = 0.0 if self._sea else now.get("roughness", now.get("heat_roughness"))
        places[5] = now.get("heat_roughness", places[4])
        places[6] = np.sqrt(now["coefficient"]) * speed if "coefficient" in now else now.get("friction_velocity", -1.0)
        self._solve(self._found, places, *self._constants)
        return self._found
