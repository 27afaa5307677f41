"""An atmosphere in balance on the model's own grid."""

import numpy as np

from pymoist import thermodynamics as th
from pymoist.errors import InputError
from pymoist.experiment.atmospheres import QUANTITIES, Atmosphere, HumidAir, MoistAir, SaturatedAir
from pymoist.experiment.quantity import Array, Coordinates
from pymoist.initial import hydrostatic, moisture
from pymoist.initial.column import Air, Column
from pymoist.initial.iteration import converge


def balance(atmosphere: Atmosphere, column: Column, nodes: Coordinates) -> Air:
    """The balanced air of the columns with these nodes; of one column only, if they are all alike."""
    names = [name for name in vars(atmosphere) if name in QUANTITIES and name not in ("surface_pressure", "u", "v")]
    given = {name: QUANTITIES[name].evaluate(getattr(atmosphere, name), nodes) for name in names}
    guess = given["theta_e" if "theta_e" in given else "theta"] + sum(0 * profile for profile in given.values())
    if isinstance(atmosphere, MoistAir):
        guess = guess * th.virtual_factor(given["vapour"])

    def close(air: Air, exner: Array) -> None:
        """Set theta_vd, r_v and r_c to the values that the atmosphere prescribes at this Exner pressure."""
        if isinstance(atmosphere, MoistAir):
            air.r_v[...] = given["vapour"]
        elif isinstance(atmosphere, HumidAir):
            vapour = moisture.vapour_at_humidity(given["theta"], given["relative_humidity"], exner)
            air.r_v = np.minimum(vapour, given["max_vapour"])
            air.theta_vd = given["theta"] * th.virtual_factor(air.r_v)
        elif isinstance(atmosphere, SaturatedAir):
            start = np.minimum(th.temperature(air.theta_vd, exner, air.r_v), 320.0)
            air.theta_vd, air.r_v = moisture.saturated(given["theta_e"], given["total_water"], exner, start)
            air.r_c = given["total_water"] - air.r_v

    z, surface = column.vertical.nodes, th.exner_from_pressure(atmosphere.surface_pressure)
    theta_vd = guess + np.zeros((1, len(z), column.width))
    air = Air(np.empty(0), theta_vd, np.zeros_like(theta_vd), np.zeros_like(theta_vd))
    for _ in range(2):
        exner = hydrostatic.estimate_exner(z, air.theta_vd / (1 + air.r_v + air.r_c), surface)
        with np.errstate(all="ignore"):
            close(air, exner)
    with np.errstate(all="ignore"):
        air.rho_d = hydrostatic.estimate_density(column, exner, air.theta_vd)

    def improve() -> float:
        close(air, column.exner_at_nodes(air))
        step = hydrostatic.density_step(column, air, surface) / air.rho_d
        air.rho_d = air.rho_d * (1 + np.maximum(step, -0.5))
        return float(np.abs(step).max())

    converge(improve, "the hydrostatic balance")
    if not column.density_at_nodes(air.rho_d).min() > 0:
        raise InputError("the layers are too thick for this atmosphere, whose density at the lid comes out negative")
    moisture.require_cloud(air)
    return air
