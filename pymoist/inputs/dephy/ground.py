"""A DEPHY case's ground, as a surface layer."""

from typing import Any

import numpy as np

from pymoist import thermodynamics as th
from pymoist.errors import InputError
from pymoist.inputs.dephy.column import WATER, Column
from pymoist.physics import SurfaceLayer

HEAT_ROUGHNESS = 1e-2, 1e-4  # m, of land and of the sea, where a file has a friction velocity and no roughness at all
# For each value of a switch: the surface layer's setting, and the variables that can give it.
HEAT: dict[str, tuple[str, ...]] = {
    "ts": ("theta", "ts_forc", "ts"),
    "thetas": ("theta", "thetas_forc", "thetas"),
    "surface_flux": ("sensible", "hfss"),
    "kinematic": ("theta_flux", "wpthetap_s"),
}
MOISTURE: dict[str, tuple[str, ...]] = {
    "beta": ("wetness", "beta"),
    "surface_flux": ("latent", "hfls"),
    "kinematic": ("vapour_flux", *(f"wp{form}p_s" for form in WATER)),
}
WIND: dict[str, tuple[str, ...]] = {"z0": ("roughness", "z0"), "ustar": ("friction_velocity", "ustar")}


def ground(column: Column) -> SurfaceLayer:
    file, given = column.file, dict[str, Any]()
    at_sea = file.word("surface_type") == "ocean"

    def read(*names: str) -> Any:
        rows = file.series(name := file.first(*names))
        if name in ("ts_forc", "ts"):  # as theta, since the pressure in a closed box drifts from the file's
            rows[:, 1] /= th.exner_from_pressure(column.surface_pressure)
        elif name.startswith("wpq"):
            rows[:, 1] *= (1 + column.r_t[0]) ** 2
        return rows.tolist() if np.ptp(rows[:, 1]) else float(rows[0, 1])

    roughness = read("z0") if "z0" in file else "sea" if at_sea else None
    unforced = {"temp": None, "moisture": at_sea and {"wetness": 1.0}, "wind": roughness and {"roughness": roughness}}
    for (kind, otherwise), modes in zip(unforced.items(), (HEAT, MOISTURE, WIND), strict=True):
        switch = f"surface_forcing_{kind}"
        mode = file.choice(switch, (*modes, "none", *["mrsos"] * (modes is MOISTURE)))
        if mode in modes:
            given[modes[mode][0]] = read(*modes[mode][1:])
        elif mode == "none" and otherwise:
            given |= otherwise
        else:
            raise InputError(f"its switch {switch} = {mode!r} needs a model of the surface, which pymoist lacks")
    # Ground that gives no vapour lets dry air stay without water.
    given = {key: value for key, value in given.items() if key not in ("wetness", "latent", "vapour_flux") or value}
    if "theta" in given and not given.keys() & {"latent", "vapour_flux"}:
        given.setdefault("wetness", 0.0)
    elif "wetness" in given:
        moisture = file.word("surface_forcing_moisture")
        raise InputError(f"its switch surface_forcing_moisture = {moisture!r} needs the ground's temperature")
    if "z0h" in file:
        given["heat_roughness"] = read("z0h")
    elif "theta" in given and "roughness" not in given:
        given["heat_roughness"] = read("z0") if "z0" in file else HEAT_ROUGHNESS[at_sea]
    return SurfaceLayer(**given)
