"""The table of derived variables. A row here lets every output, diagnostic and model ask for one by name."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from pymoist.diagnostics import motion, water
from pymoist.diagnostics.points import Points
from pymoist.diagnostics.surface import surface_value
from pymoist.experiment.fields import KEPT
from pymoist.spaces import State


@dataclass(frozen=True)
class Derived:
    """A variable that follows from the model's fields.

    Attributes:
        function: gives it at the output points of this rank's columns. Every rank calls it together.
        units, long_name, standard_name: CF's attributes.
        surface: whether it has no z.
        refusal: gives the reason why a state cannot have it, or nothing.
        default: whether a state's outputs hold it without being asked. A new row is written only by name.
        basic: whether every fields.nc has had it by default. If so, a diagnostic's parameter is given it even in
            place of the parameter's own default.
        background: whether a file also holds the background's value of it, if it has a z.
        with_ice: its long name where the air has ice.
    """

    name: str
    function: Callable[[Points], np.ndarray]
    units: str
    long_name: str
    standard_name: str = ""
    _: KW_ONLY
    surface: bool = False
    refusal: Callable[[State], str] = lambda _: ""
    default: Callable[[State], bool] = lambda _: False
    basic: bool = False
    background: bool = True
    with_ice: str = ""

    def attributes(self, state: State) -> dict[str, str]:
        found = {"units": self.units, "long_name": (state.frozen and self.with_ice) or self.long_name}
        return found | ({"standard_name": self.standard_name} if self.standard_name else {})


def _always(_: State) -> bool:
    return True


def _dry(state: State) -> str:
    return "" if state.species else "its air is dry"


def _rainless(state: State) -> str:
    return "" if "r_r" in state.species else "its physics makes no rain"


def _dry_ground(state: State) -> str:
    return "" if "surface_rain" in state else _rainless(state)


def _unsorted(state: State) -> str:
    if state.frozen and not state.numbers:
        return "only TwoMoment tells rain from snow and hail at the ground"
    return _dry_ground(state)


def _shallow(state: State) -> str:
    mesh, (low, high) = state.domain.mesh, motion.HELICITY_LAYER
    depth = mesh.lengths[-1] - mesh.ground.max()
    return f"it spans {low:g} to {high:g} m above the ground, and the air is {depth:g} m deep" if depth < high else ""


def _unmapped(state: State) -> str:
    if state.domain.mesh.spherical:
        return "on the sphere, u and v are already eastward and northward"
    return "" if state.domain.mesh.region else "only a region, a box with a centre, knows where north is"


def _nodal(name: str, units: str, long_name: str, standard_name: str) -> Derived:
    """One that `Diagnostics` has at the nodes of V_theta."""
    return Derived(name, lambda air: air.sample(name), units, long_name, standard_name, default=_always, basic=True)


def _applied(name: str, units: str, long_name: str, standard_name: str, giver: str = "") -> Derived:
    """One that the ground's processes record or, without a `giver`, that radiation does."""

    def values(air: Points) -> np.ndarray:
        field = surface_value(air.state, name)
        assert field is not None
        return field.sample()

    def refusal(state: State) -> str:
        lack = f"none of its processes gives the ground {giver}" if giver else "it has no Radiation or GreyRadiation"
        return "" if name in state.applied else lack

    surface = KEPT[name].role == "surface"
    return Derived(name, values, units, long_name, standard_name, surface=surface, refusal=refusal, background=surface)


# fmt: off
VARIABLES = {variable.name: variable for variable in (
    _nodal("T", "K", "temperature", "air_temperature"),
    _nodal("p", "Pa", "pressure", "air_pressure"),
    _nodal("theta_e", "K", "wet equivalent potential temperature", "air_equivalent_potential_temperature"),
    Derived("surface_pressure", motion.surface_pressure, "Pa", "pressure at the ground", "surface_air_pressure",
            surface=True, default=lambda state: state.domain.mesh.curved, basic=True),
    Derived("theta_d", water.theta_d, "K", "potential temperature", "air_potential_temperature", default=_always),
    Derived("relative_humidity", water.relative_humidity, "1", "relative humidity over water", "relative_humidity",
            refusal=_dry, default=_always),
    Derived("reflectivity", water.reflectivity, "dBZ", "radar reflectivity", "equivalent_reflectivity_factor",
            refusal=_rainless, default=_always, background=False),
    Derived("rain_rate", water.rain_rate, "kg m-2 s-1", "rate of rain at the ground", "precipitation_flux",
            surface=True, refusal=_dry_ground, default=_always, with_ice="rate of precipitation at the ground"),
    Derived("surface_liquid", water.surface_liquid, "kg m-2", "accumulated liquid rain at the ground",
            "rainfall_amount", surface=True, refusal=_unsorted, default=lambda state: state.frozen),

    Derived("u_east", motion.u_east, "m s-1", "eastward wind", "eastward_wind", refusal=_unmapped),
    Derived("v_north", motion.v_north, "m s-1", "northward wind", "northward_wind", refusal=_unmapped),
    Derived("vorticity", motion.vorticity, "s-1", "vertical relative vorticity",
            "atmosphere_upward_relative_vorticity", background=False),
    Derived("divergence", motion.divergence, "s-1", "horizontal divergence", "divergence_of_wind", background=False),
    Derived("potential_vorticity", motion.potential_vorticity, "K m2 kg-1 s-1", "Ertel potential vorticity",
            "ertel_potential_vorticity"),
    Derived("omega", motion.omega, "Pa s-1", "vertical velocity in pressure", "lagrangian_tendency_of_air_pressure",
            background=False),
    Derived("sea_level_pressure", motion.sea_level_pressure, "Pa", "pressure at sea level",
            "air_pressure_at_mean_sea_level", surface=True),

    Derived("theta_l", water.theta_l, "K", "liquid water potential temperature",
            with_ice="ice-liquid water potential temperature"),
    Derived("r_t", water.r_t, "kg kg-1", "mixing ratio of all water"),
    Derived("precipitable_water", water.precipitable_water, "kg m-2", "precipitable water",
            "atmosphere_mass_content_of_water_vapor", surface=True),
    Derived("cape", water.cape, "J kg-1", "convective available potential energy of air from the ground",
            "atmosphere_convective_available_potential_energy_wrt_surface", surface=True, refusal=_dry),
    Derived("updraught_helicity", motion.updraught_helicity, "m2 s-2", "updraught helicity from 2 to 5 km",
            surface=True, refusal=_shallow),

    _applied("friction_velocity", "m s-1", "friction velocity", "magnitude_of_surface_friction_velocity_in_air",
             "a drag"),
    _applied("sensible_heat_flux", "W m-2", "upward sensible heat flux at the ground",
             "surface_upward_sensible_heat_flux", "a flux of heat or vapour"),
    _applied("latent_heat_flux", "W m-2", "upward latent heat flux at the ground", "surface_upward_latent_heat_flux",
             "a flux of heat or vapour"),
    _applied("surface_temperature", "K", "temperature of the ground", "surface_temperature", "a temperature"),
    Derived("land", lambda air: air.state.applied["land"].sample(), "1", "share of land", "land_area_fraction",
            surface=True, refusal=lambda state: "" if "land" in state.applied else "its physics has no Land"),

    _applied("outgoing_longwave", "W m-2", "outgoing longwave radiation", "toa_outgoing_longwave_flux"),
    _applied("absorbed_shortwave", "W m-2", "net downward shortwave radiation at the top of the atmosphere",
             "toa_net_downward_shortwave_flux"),
    _applied("surface_longwave", "W m-2", "net downward longwave radiation at the ground",
             "surface_net_downward_longwave_flux"),
    _applied("surface_shortwave", "W m-2", "net downward shortwave radiation at the ground",
             "surface_net_downward_shortwave_flux"),
    _applied("radiative_heating", "K s-1", "radiative heating", "tendency_of_air_temperature_due_to_radiative_heating"),
)}
# fmt: on
