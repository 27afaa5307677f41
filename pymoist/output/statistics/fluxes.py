"""From the rates that the `Meter` measures to vertical fluxes."""

from collections.abc import Mapping

import numpy as np

from pymoist.constants import L_F_REF, L_V_REF
from pymoist.experiment.fields import ICE, WATER
from pymoist.output.statistics.meter import OTHER, SUBGRID, Meter
from pymoist.output.statistics.resolved import Sample
from pymoist.thermodynamics import Gas

STRESS_SHARE = 0.05  # of the surface's stress, at 95% of the boundary layer's depth (Beare et al., 2006)
NO_STRESS = 1e-3  # of the greatest stress; less on the ground is only an error of the measurement


def unresolved(means: Sample, trends: Sample | None, meter: Meter, gas: Gas, heights: np.ndarray) -> Sample:
    """The surface, subgrid and total fluxes, and what follows from them. Means in time come with their `trends`.

    A level gains what enters from below less what leaves above, and no subgrid flux passes the lid.
    """
    rho, found = np.append(means["rho_d"][0], means["rho_d"]), {}
    below = np.append(0.0, np.cumsum(means["mass"]) - means["mass"] / 2)  # the air under the ground and each point
    subgrid, moved = {}, {}
    for group, names, weight, followed in (
        ("scalars", meter.scalars, "mass of nodes", meter.follows_scalars),
        ("winds", meter.winds, "mass", meter.follows_wind),
    ):
        mass = means[weight]
        edges = np.append(0.0, np.cumsum(mass))
        for number, name in enumerate(names):
            rate = means[f"{SUBGRID} {group}"][number]
            gain = np.append(0.0, np.cumsum(mass * rate))
            subgrid[name] = (gain[-1] - np.interp(below, edges, gain)) / rho
            if trends and followed:
                rate = trends[group][number] - rate - means[f"{OTHER} {group}"][number]
                rate = rate + _carried(means[group][number], trends[weight]) / mass
                moved[name] = -np.interp(below, edges, np.append(0.0, np.cumsum(mass * rate))) / rho
    for name, flux in (subgrid | _derived(subgrid, means, gas)).items():
        if f"{name}_flux" in means:
            found[f"{name}_surface_flux"], found[f"{name}_subgrid_flux"] = flux[0], flux[1:]
            found[f"{name}_total_flux"] = means[f"{name}_flux"] + flux[1:]
    # Without the numerical flux, whose errors add up with height and could hide so small a share.
    stresses = [np.append(found[f"{name}_surface_flux"], found[f"{name}_total_flux"]) for name in meter.winds]
    found["stress_depth"] = _stress_depth(np.append(0.0, heights), np.linalg.norm(stresses, axis=0))
    for name, flux in (moved | _derived(moved, means, gas) if moved else {}).items():
        # Within a step, transport lifts cloud before it condenses, which would count against the flux of buoyancy.
        if f"{name}_flux" in means and not (name == "theta_v" and "r_c" in moved):
            found[f"{name}_numerical_flux"] = flux[1:] - means[f"{name}_flux"]
            found[f"{name}_total_flux"] += found[f"{name}_numerical_flux"]
    found["tke_dissipation"] = means[f"{SUBGRID} winds"][-1]
    if trends:
        terms = sum(means[f"tke_{name}"] for name in ("shear", "buoyancy", "transport", "pressure_transport"))
        found["tke_storage"], found["tke_residual"] = trends["tke"], trends["tke"] - terms - found["tke_dissipation"]
    return found


def _carried(means: np.ndarray, filling: np.ndarray) -> np.ndarray:
    """rho_d <w> d<q>/dz times each level's depth, where the levels gain air at these rates. Heated air expands."""
    between = -np.cumsum(filling)[:-1] * np.diff(means)
    return np.asarray((np.append(0.0, between) + np.append(between, 0.0)) / 2)


def _derived(fluxes: Mapping[str, np.ndarray], means: Sample, gas: Gas) -> Sample:
    """Those of theta_l, theta_v and r_t, which are linearised about the mean profiles."""
    if "r_v" not in fluxes:
        return dict.fromkeys(("theta_l", "theta_v"), fluxes["theta_d"])
    names = "theta_d", "theta_v", "T", "r_v", "r_t"
    theta_d, theta_v, temperature, r_v, r_t = (np.append(means[name][0], means[name]) for name in names)
    water, ice = (sum(fluxes[name] for name in group if name in fluxes) for group in (WATER, ICE))
    latent = L_V_REF * (water - fluxes["r_v"]) + L_F_REF * ice
    return {
        "r_t": np.asarray(water),
        "theta_l": fluxes["theta_d"] - theta_d * latent / (gas.c_pd * temperature),
        "theta_v": theta_v * (fluxes["theta_d"] / theta_d + fluxes["r_v"] / (gas.epsilon + r_v) - water / (1 + r_t)),
    }


def _stress_depth(z: np.ndarray, stress: np.ndarray) -> np.ndarray:
    """Both begin on the ground. NaN if there is no stress there, or it never falls so far."""
    least = STRESS_SHARE * stress[0]
    if not (stress[0] > NO_STRESS * stress.max() and (over := np.argmax(stress <= least))):
        return np.array(np.nan)
    return np.asarray(np.interp(least, stress[[over, over - 1]], z[[over, over - 1]]) / (1 - STRESS_SHARE))
