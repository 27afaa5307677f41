"""The derived variables of the wind and the pressure, at the output points. All are collective."""

import numpy as np

from pymoist.diagnostics import surface, water
from pymoist.diagnostics.forces import unbalanced_pressure
from pymoist.diagnostics.measures import Diagnostics
from pymoist.diagnostics.points import Points
from pymoist.experiment.forces import coriolis_parameter
from pymoist.mesh import EARTH

HELICITY_LAYER = 2e3, 5e3  # m above the ground
STANDARD_LAPSE = 6.5e-3 * EARTH.heat_capacity / EARTH.gravity  # as a share of any planet's dry adiabatic one
REDUCED_FROM = 500.0  # m above the ground, and so above most of its daily cycle and its inversions


def _compass_wind(air: Points) -> np.ndarray:
    """In a region: the eastward wind, plus i times the northward."""
    region, (x, y, _) = air.domain.mesh.region, air.domain.samples.coordinates()
    assert region is not None
    return np.asarray((air.sample("u") + 1j * air.sample("v")) * np.exp(1j * region.turning(x, y)))


def u_east(air: Points) -> np.ndarray:
    return _compass_wind(air).real.copy()


def v_north(air: Points) -> np.ndarray:
    return _compass_wind(air).imag.copy()


def vorticity(air: Points) -> np.ndarray:
    """dv/dx - du/dy. A slice has none."""
    if air.domain.dim == 2:
        return np.zeros(air.domain.samples.local_shape)
    return air.slopes.curl(air.sample("u"), air.sample("v"))


def divergence(air: Points) -> np.ndarray:
    """du/dx + dv/dy: the outflow through a cell's sides, corrected for the slope of its layer."""
    winds = air.diagnostics.winds
    return np.asarray(winds.outflow() - air.slopes.upward(winds.climbing()))


def potential_vorticity(air: Points) -> np.ndarray:
    """(curl v + f k) . grad theta_d / rho, where rho counts the water. A slice has none."""
    domain = air.domain
    if domain.dim == 2:
        return np.zeros(domain.samples.local_shape)
    slopes, theta, u, v = air.slopes, water.theta_d(air), air.sample("u"), air.sample("v")
    f = coriolis_parameter(domain.geometry, air.coriolis, domain.samples.across)
    total = (slopes.curl(u, v) + (0.0 if f is None else domain.samples.spread(f))) * slopes.upward(theta)
    (w_x, w_y), (theta_x, theta_y) = slopes.horizontal(air.sample("w")), slopes.horizontal(theta)
    total += (w_y - slopes.upward(v)) * theta_x + (slopes.upward(u) - w_x) * theta_y
    return np.asarray(total / (air.sample("rho_d") * (1 + water.r_t(air))))


def omega(air: Points) -> np.ndarray:
    """Dp/Dt, with the local change of the last step. Derivatives are those of ln p, which is nearly linear in z."""
    (dt, before), p = air.last_step(), air.sample("p")
    logarithm = np.log(p)
    gradient = *air.slopes.horizontal(logarithm), air.slopes.upward(logarithm)
    carried = sum(air.sample(name) * slope for name, slope in zip(air.state.registry.dynamic, gradient, strict=False))
    return np.asarray((p - Diagnostics(before).sample("p")) / dt + p * carried)


def updraught_helicity(air: Points) -> np.ndarray:
    """The integral of w times the vorticity over HELICITY_LAYER."""
    if air.domain.dim == 2:
        return np.zeros(air.domain.surface.local_shape)
    layers, depths = air.between(*HELICITY_LAYER)
    u, v, w = (air.diagnostics.winds.component(name, layers) for name in "uvw")
    return np.asarray(np.einsum("k...,k...,k...", w, air.slopes.curl(u, v, air.domain.levels_of(layers)), depths))


def surface_pressure(air: Points) -> np.ndarray:
    """The ground heats the lowest air at fixed density, last in a step, and a long step so raises its pressure by hPa.

    Sound would level that within minutes. So where the columns are too wide for any other departure from hydrostatic
    pressure to last, it is left out.
    """
    state, pressure = air.state, surface.surface_pressure(air.state).sample()
    if "sensible_heat_flux" not in state.applied:
        return pressure
    return (
        pressure
        - (1 - state.domain.mesh.nonhydrostatic_share(state.domain.degree)) * unbalanced_pressure(state).sample()
    )


def sea_level_pressure(air: Points) -> np.ndarray:
    """The surface pressure, taken down hydrostatically through air of the standard lapse rate.

    That air continues the temperature at REDUCED_FROM. Temperatures are those that give the density: p / (rho R_d).
    """
    gas, gravity, ground, heights = air.domain.gas, air.domain.mesh.gravity, air.ground, air.heights()
    lapse = STANDARD_LAPSE * gravity / gas.c_pd
    T = air.sample("T") * gas.virtual_factor(air.water("r_v")) / (1 + water.r_t(air)) + lapse * heights
    below = np.diff(np.minimum(heights, REDUCED_FROM), axis=0) / np.diff(heights, axis=0)
    on_ground = T[0] + (np.diff(T, axis=0) * below).sum(axis=0)
    return np.asarray(surface_pressure(air) * (1 + lapse * ground / on_ground) ** (gravity / (gas.r_d * lapse)))
