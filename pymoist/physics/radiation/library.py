"""RRTMG's longwave and shortwave, as climt wraps them. Its Fortran may stop the process, so all input is checked."""

import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from pymoist.errors import InputError, missing_package
from pymoist.experiment.quantity import Quantity

BATCH = 64  # lines at a time, since the library keeps work arrays for all of them on the stack
LOWEST_SUN = 1e-3  # a cosine
THINNEST_CLOUD = 1e-7  # kg/m2 in a layer
OXYGEN = 0.21
GASES = {"ozone": "ozone", "co2": "carbon_dioxide", "methane": "methane", "nitrous_oxide": "nitrous_oxide"}
# Its tables of emission span 160 to 340 K, and it extrapolates them: to 3% within these limits.
LIMITS = {
    "T": Quantity("the air's temperature", 150, 350, "K"),
    "ground": Quantity("the ground's temperature", 150, 350, "K"),
    "surface_pressure": Quantity("the pressure at the ground", 3e4, 1.2e5, "Pa"),
    "vapour": Quantity("the vapour", 0, 0.2, "kg/kg"),
    "liquid": Quantity("a layer's cloud water", 0, 100, "kg/m2"),
    "ice": Quantity("a layer's cloud ice", 0, 100, "kg/m2"),
}
DROPLETS, CRYSTALS = Quantity("droplet_radius", 2.5e-6, 6e-5, "m"), Quantity("ice_radius", 1.3e-5, 1.3e-4, "m")


@cache
def components() -> tuple[Any, Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import climt

            longwave = climt.RRTMGLongwave(calculate_interface_temperature=False)
            return longwave, climt.RRTMGShortwave(ignore_day_of_year=True)
    except ImportError:
        raise missing_package(
            "Radiation needs the package climt, with its compiled RRTMG", "climt>=0.31,<0.32"
        ) from None


def fluxes(columns: Mapping[str, np.ndarray], droplets: Any, crystals: Any) -> np.ndarray:
    """(line, longwave or shortwave, up or down, interface) in W/m2. Columns are (line, layer), from the ground up.

    They hold `p` at the interfaces; T, the vapour, the liquid, the ice and the GASES; and for each line the `ground`'s
    temperature, the albedo, the sunlight and its cosine. The effective radii of `droplets` and `crystals` are in
    metres, for each layer or for all. What the library cannot take or give raises InputError.
    """
    p = columns["p"]
    found = np.zeros((len(p), 2, 2, p.shape[1]))
    if not len(p):
        return found
    for name, limits in LIMITS.items():
        limits._check_range(columns.get(name, p[:, 0]))
    if not ((np.diff(p) < 0).all() and (p > 0).all()):
        raise InputError("the pressure must fall with height")
    longwave, shortwave = components()
    columns = {**columns, "droplets": droplets + 0 * columns["T"], "crystals": crystals + 0 * columns["T"]}
    for band, component in enumerate((longwave, shortwave)):
        lines = np.flatnonzero(columns["sunlight"] > 0) if band else np.arange(len(p))
        for first in range(0, len(lines), BATCH):
            part = lines[first : first + BATCH]
            given = _state(component, {name: values[part] for name, values in columns.items()})
            results, kind = component.array_call(given)[1], ("longwave", "shortwave")[band]
            for way, word in enumerate(("up", "down")):
                found[part, band, way] = results[f"{word}welling_{kind}_flux_in_air"].T
            if band:
                beam = found[part, 1, 1, -1] / np.cos(given["zenith_angle"])
                if not (abs(beam / shortwave._solar_const - 1) < 0.01).all():
                    raise InputError("the library lost a part of the solar spectrum")
                found[part, 1] *= (columns["sunlight"][part] / found[part, 1, 1, -1])[:, None, None]
    ceiling = np.stack([np.full(len(p), 1e3), 5 * columns["sunlight"]], axis=1)[..., None, None]
    if not ((found >= -1e-3 * ceiling) & (found <= ceiling)).all():
        raise InputError("the library returned fluxes that are negative, too large or not finite")
    return found


def _state(component: Any, columns: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """In the library's names, units and order of axes. All else that it asks for is zero."""
    p, cloudy = columns["p"] / 100, columns["liquid"] + columns["ice"] > THINNEST_CLOUD
    T, depths = columns["T"], -np.diff(p)
    between = T[:, :-1] + np.diff(T) * depths[:, :-1] / (depths[:, :-1] + depths[:, 1:])
    given = {
        # Left to itself, the library would give the air on the ground the ground's own temperature.
        "air_temperature_on_interface_levels": np.c_[2 * T[:, 0] - between[:, 0], between, T[:, -1]],
        "air_pressure_on_interface_levels": p,
        "air_pressure": (p[:, 1:] + p[:, :-1]) / 2,
        "air_temperature": T,
        "surface_temperature": columns["ground"],
        "specific_humidity": columns["vapour"],  # which it converts as a mixing ratio
        **{f"mole_fraction_of_{word}_in_air": columns[name] for name, word in GASES.items()},
        "mole_fraction_of_oxygen_in_air": OXYGEN,
        "cloud_area_fraction_in_atmosphere_layer": cloudy,  # a value between 0 and 1 would stop the process
        "mass_content_of_cloud_liquid_water_in_atmosphere_layer": 1e3 * columns["liquid"] * cloudy,
        "mass_content_of_cloud_ice_in_atmosphere_layer": 1e3 * columns["ice"] * cloudy,
        "cloud_water_droplet_radius": np.clip(1e6 * columns["droplets"], 2.5, 60),
        "cloud_ice_particle_size": np.clip(1e6 * columns["crystals"], 13, 130),
        "surface_longwave_emissivity": 1.0,
        "zenith_angle": np.arccos(np.clip(columns["cosine"], LOWEST_SUN, 1)),
        "flux_adjustment_for_earth_sun_distance": 1.0,
    }
    sizes = {"*": len(p), "mid_levels": p.shape[1] - 1, "interface_levels": p.shape[1]}
    state: dict[str, Any] = {"time": None}
    for name, properties in component.input_properties.items():
        state[name] = np.zeros([sizes.get(axis) or getattr(component, axis) for axis in properties["dims"]])
        if name in given or name.startswith("surface_albedo"):
            state[name][...] = np.transpose(given.get(name, columns["albedo"]))
    return state
