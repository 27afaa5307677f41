"""The radiation of a DEPHY case that asks the model for its own."""

import numpy as np

from pymoist.inputs.dephy.column import Column
from pymoist.physics import Radiation, Sun
from pymoist.physics.radiation.rrtmg import continued

ALBEDO = 0.2, 0.07  # of land and of the sea, where a file has none


def radiation(column: Column) -> Radiation:
    """Above the lid lies the file's initial column, and above that a standard atmosphere."""
    file = column.file
    latitude, longitude = (float(file.series(name)[0, 1]) for name in ("lat", "lon"))
    albedo = float(file.series("alb")[0, 1]) if "alb" in file else ALBEDO[file.word("surface_type") == "ocean"]
    known = column.z <= column.top
    p, T, vapour = column.p[known], (column.theta_l * column.exner)[known], column.r_t[known]
    shares = np.geomspace(0.99, 1e-2, 40)
    higher = continued(shares, T[-1], vapour[-1])
    warmth, moisture = (
        np.c_[np.append(p, p[-1] * shares), np.append(below, above)][::-1].tolist()
        for below, above in zip((T, vapour), higher, strict=True)
    )
    sun = Sun(latitude=latitude, longitude=longitude)
    return Radiation(sun=sun, every=300.0, albedo=albedo, temperature_above=warmth, vapour_above=moisture)
