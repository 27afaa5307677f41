"""What the centres call each variable, and the units that they give it."""

import re

from pymoist.errors import InputError

STANDARD_GRAVITY = 9.80665  # m/s2, which defines the geopotential metre

# Ours, and theirs in lower case: ECMWF's short and long names, NCEP's, NASA's, CMIP's, THREDDS's and CF's.
ALOFT = {
    "altitude": "z gh hgt h zg geopotential geopotential_height altitude",
    "T": "t temperature air ta tmp temp air_temperature",
    "u": "u u_component_of_wind uwnd ua ugrd eastward_wind x_wind",
    "v": "v v_component_of_wind vwnd va vgrd northward_wind y_wind",
    "q": "q specific_humidity shum qv hus spfh",
    "r_v": "r_v humidity_mixing_ratio",
    "rh": "r relative_humidity rhum rh hur",
    "r_c": "r_c clwc specific_cloud_liquid_water_content clwmr clmr ql cloud_mixing_ratio "
    "mass_fraction_of_cloud_liquid_water_in_air",
    "r_i": "r_i ciwc specific_cloud_ice_water_content icmr qi ice_water_mixing_ratio mass_fraction_of_cloud_ice_in_air",
    "r_r": "r_r crwc specific_rain_water_content rwmr rain_mixing_ratio",
    "r_s": "r_s cswc specific_snow_water_content snmr snow_mixing_ratio",
    "r_g": "r_g grle graupel_snow_pellets",
}
ON_GROUND = {
    "surface_altitude": "z gh hgt orog orography phis geopotential geopotential_at_surface surface_geopotential "
    "geopotential_height_surface hgtsfc hgt_surface surface_altitude",
    "surface_pressure": "sp ps pres surface_pressure pressure_surface pressfc pres_surface surface_air_pressure",
    "land": "lsm land land_sea_mask land_cover_0_sea_1_land_surface landsfc land_surface sftlf land_binary_mask "
    "land_area_fraction",
    "ocean": "frocean sea_area_fraction",
    "sea_temperature": "sst sstk sea_surface_temperature wtmp water_temperature_surface",
    "skin_temperature": "skt ts skin_temperature temperature_surface tmpsfc tmp_surface surface_temperature",
    "screen_temperature": "2t t2m var_2t tas 2m_temperature tmp2m temperature_height_above_ground air air_temperature",
    "sea_ice": "ci siconc icec sea_ice_cover ice_cover_surface icecsfc frseaice sea_ice_area_fraction",
    "soil_moisture": "swvl1 soilw vsw volumetric_soil_water_layer_1 "
    "volumetric_soil_moisture_content_depth_below_surface_layer",
    "soil_wetness": "gwettop",
}
_OURS = [{each: ours for ours, theirs in table.items() for each in theirs.split()} for table in (ON_GROUND, ALOFT)]

_LENGTH = {"m gpm meter meters metre metres": 1.0, "dam": 10.0, "km": 1e3, "m2s-2 jkg-1": 1 / STANDARD_GRAVITY}
_PRESSURE = {
    "pa pascal pascals": 1.0,
    "hpa mb mbar millibar millibars hectopascal hectopascals hectopascal(hpa)": 100.0,
    "kpa": 1e3,
}
_FRACTION = {"1 (0-1) 0-1 fraction proportion m3m-3": 1.0, "% percent": 0.01}
_WATER = {"1 kgkg-1 gg-1": 1.0, "gkg-1 gramskg-1": 1e-3}
_FACTORS = {
    **dict.fromkeys(("altitude", "surface_altitude"), _LENGTH),
    **dict.fromkeys(("u", "v"), {"ms-1 msec-1": 1.0, "kt knot knots": 1852 / 3600}),
    **dict.fromkeys(("q", "r_v", "r_c", "r_i", "r_r", "r_s", "r_g"), _WATER),
    **dict.fromkeys(("rh", "land", "ocean", "sea_ice", "soil_moisture", "soil_wetness"), _FRACTION),
    "surface_pressure": _PRESSURE,
}
_KELVIN = {
    "k kelvin degk degreesk degreek": 0.0,
    "c degc °c celsius degreesc degreec degreecelsius degreescelsius": 273.15,
}


def recognised(aloft: bool, *names: object) -> str | None:
    """Our name for a variable on pressure levels or on the ground, from the first of its own that is known."""
    plain = (re.sub(r"(_isobaric|prs)$", "", re.sub(r"[\W_]+", "_", str(name).lower())) for name in names)
    return next((_OURS[aloft][name] for name in plain if name in _OURS[aloft]), None)


def _lookup(table: dict[str, float], units: object) -> float | None:
    """It takes m2/s2, m**2 s**-2 and m+2 s-2 for one."""
    over, _, under = re.sub(r"[\s*^._+]", "", str(units).lower()).partition("/")
    plain = over + re.sub(r"([a-z]+)(\d?)", lambda found: f"{found[1]}-{found[2] or 1}", under)
    return next((value for spellings, value in table.items() if plain in spellings.split()), None)


def pascals(units: object) -> float | None:
    return _lookup(_PRESSURE, units)


def metres(units: object) -> float | None:
    return _lookup(_LENGTH, units)


def conversion(ours: str, theirs: str, units: str, label: str) -> tuple[float, float] | None:
    """The factor and the offset to SI units, or None if there is no telling."""
    if units.strip() in ("", "unknown", "~"):
        return (
            (1 / STANDARD_GRAVITY, 0.0) if re.fullmatch("z|phis|.*geopotential(_at_surface)?", theirs.lower()) else None
        )
    table = _FACTORS.get(ours, _KELVIN)
    found = _lookup(table, units)
    if found is None and table is _FRACTION and ours != "rh":  # masks have all sorts, such as a code table's number
        return None
    if found is None:
        raise InputError(f"{label} gives {theirs} in {units!r}, which is not known; convert it to SI units")
    return (1.0, found) if table is _KELVIN else (found, 0.0)
