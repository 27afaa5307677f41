"""Perturbations of heat and moisture, each added at V_theta's nodes so that the pressure stays as it was."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment import perturbations as kinds
from pymoist.experiment.atmospheres import QUANTITIES, Atmosphere, CloudyAir, SaturatedAir
from pymoist.experiment.quantity import Array
from pymoist.initial import moisture
from pymoist.initial.column import Air, Column
from pymoist.initial.hydrostatic import density_at_same_pressure
from pymoist.initial.iteration import converge


def perturbed(kind: kinds.AirPerturbation, column: Column, air: Air, change: Array, atmosphere: Atmosphere) -> Air:
    """The air after a change of some kind."""
    gas = column.gas
    if isinstance(kind, kinds.ThetaPerturbation):
        scale = gas.virtual_factor(air.r_v) if kind.relative_to is None else air.theta_vd / kind.relative_to
    elif isinstance(kind, kinds.TemperaturePerturbation):
        scale = gas.virtual_factor(air.r_v) / column.exner_at_nodes(air)
    else:
        apply = _with_theta_e if isinstance(kind, kinds.ThetaEPerturbation) else _moistened
        return apply(column, air, change, atmosphere, kind._quantity.name)
    return _warmed(column, air, change * scale, atmosphere)


def _with_theta_e(column: Column, air: Air, change: Array, atmosphere: Atmosphere, name: str) -> Air:
    if not isinstance(atmosphere, SaturatedAir):
        raise InputError("a perturbation of theta_e needs a saturated atmosphere; perturb theta instead")
    gas, r_t, exner = column.gas, air.r_v + air.r_c, column.exner_at_nodes(air)
    theta_e = gas.theta_e(gas.temperature(air.theta_vd, exner, air.r_v), gas.pressure(exner), air.r_v, r_t) + change

    def close(new: Air, exner: Array) -> None:
        start = gas.temperature(new.theta_vd, exner, new.r_v)
        new.theta_vd, new.r_v = moisture.saturated(gas, theta_e, r_t, exner, start)
        new.r_c = r_t - new.r_v

    new = _closed(column, air, close, name)
    moisture.require_cloud(new)
    return new


def _moistened(column: Column, air: Air, change: Array, atmosphere: Atmosphere, name: str) -> Air:
    if not atmosphere.species:
        raise InputError("a perturbation of humidity needs an atmosphere that carries water, not dry air")
    gas = column.gas
    theta_d, exner = air.theta_vd / gas.virtual_factor(air.r_v), column.exner_at_nodes(air)
    humidity = gas.relative_humidity(theta_d * exner, gas.pressure(exner), air.r_v) + change
    if humidity.min() < -1e-12:
        raise InputError(f"the perturbation makes the relative humidity negative ({humidity.min():.3g})")

    def close(new: Air, exner: Array) -> None:
        new.r_v = moisture.vapour_at_humidity(gas, theta_d, np.maximum(humidity, 0), exner)
        new.theta_vd = theta_d * gas.virtual_factor(new.r_v)

    return _closed(column, air, close, name)


def _warmed(column: Column, air: Air, change: Array, atmosphere: Atmosphere) -> Air:
    theta_vd = air.theta_vd + change
    if theta_vd.min() < QUANTITIES["theta"].on(column.mesh).low / 1.5:
        raise InputError(f"the perturbations cool theta_vd to {theta_vd.min():.4g} K")
    new = replace(air, theta_vd=theta_vd, rho_d=density_at_same_pressure(column, air, theta_vd))
    if isinstance(atmosphere, SaturatedAir | CloudyAir):
        r_t = air.r_v + air.r_c
        # Where the warming would evaporate more than all the cloud, the air is left clear and unsaturated.
        new.r_v = np.minimum(moisture.saturating_vapour(column.gas, theta_vd, column.exner_at_nodes(new), air.r_v), r_t)
        new.r_c = r_t - new.r_v
    return new


def _closed(column: Column, air: Air, close: Callable[[Air, Array], None], name: str) -> Air:
    """The air that satisfies a rule for theta_vd and water at the nodes, and has the old air's pressure."""
    new = replace(air)

    def improve() -> float:
        last = new.theta_vd
        close(new, column.exner_at_nodes(new))
        new.rho_d = density_at_same_pressure(column, air, new.theta_vd)
        return float(np.abs(new.theta_vd / last - 1).max())

    converge(improve, name)
    return new
