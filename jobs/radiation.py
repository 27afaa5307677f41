"""Compare Radiation, in the model's own columns, with RRTMG on RCEMIP's sounding and with line-by-line fluxes."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import pymoist as pm
from pymoist import thermodynamics as th
from pymoist.constants import GRAVITY, R_D

FLUXES = ["outgoing_longwave", "absorbed_shortwave", "surface_longwave", "surface_shortwave"]
LINE_BY_LINE = "ckdmip_evaluation1_{}_present_reduced.nc"
GASES = {"co2": "co2", "ozone": "o3", "methane": "ch4", "nitrous_oxide": "n2o"}


def column(edges: Any, T: Any, vapour: Any, ground: float, clouds: dict[str, Any], **settings: Any) -> Any:
    """The four fluxes, and the layers' heating in K a day. They lie between the pressures `edges`, from the ground up.

    The model has a node in the middle of each layer, so that the air which the node stands for is about that layer.
    `clouds` has the kg/m2 of r_c and r_i in each.
    """
    p = (edges[1:] + edges[:-1]) / 2
    heights = R_D / GRAVITY * T * th.virtual_factor(vapour) / (1 + vapour)
    z = np.cumsum(heights * np.log(edges[:-1] / edges[1:])) - heights * np.log(p / edges[1:])
    levels = np.append(0, z)

    def profile(values: Any) -> Any:
        return np.c_[levels, np.append(values[0], values)]

    theta = profile(T / th.exner_from_pressure(p))
    experiment = pm.Experiment(
        mesh=pm.Mesh.slice(1e5, z[-1], (1, len(z)), levels=levels.tolist()),
        dt=0.01,
        end=0.01,
        atmosphere=pm.MoistAir(theta=theta, vapour=profile(vapour), surface_pressure=float(edges[0])),
        physics=[pm.Radiation(**settings), pm.SlabOcean(temperature=ground), *[pm.Ice()] * bool(clouds)],
        prescribed_wind=True,
    )
    model = pm.Model(experiment)
    density = model["rho_d"].values[:, 0] * np.diff(levels)
    mass = (np.append(density, 0) + np.append(0, density)) / 2
    for name, paths in clouds.items():
        model[name] = model[name].copy(data=(np.append(0, paths) / mass)[:, None])
    model.step()
    found = model.to_xarray(FLUXES)
    heating = model._state.applied["radiative_heating"].values()[1:, 0]  # at the nodes, which no output has
    return np.array([found[name].item() for name in FLUXES]), 86400 * heating


def by_pressure(p: Any, values: Any) -> Any:
    return np.c_[p, values][np.argsort(p)]


def rcemip(folder: Path) -> None:
    data = xr.load_dataset(folder / "rrtmg_rcemip_300K.nc")
    sun, below = pm.Sun(constant=data.solar_constant, zenith=data.zenith_degrees), data.z.values < 33e3
    print(f"RCEMIP's sounding: the errors in W/m2 of {', '.join(FLUXES)}; and of the heating below 33 km")
    for number, name in enumerate(data.cases.split()):
        case = data.isel(case=number)
        clouds = {"r_c": case.lwp.values / 1e3, "r_i": case.iwp.values / 1e3}
        edges, T, q = (case[key].values for key in ("p_interface", "T", "q"))
        settings = {"sun": sun, "albedo": data.albedo, "co2": float(case.co2)}
        found, heating = column(edges, T, q, data.surface_temperature, clouds, **settings)
        longwave, shortwave = (case.lw_down - case.lw_up).values, (case.sw_down - case.sw_up).values
        errors = found - [-longwave[-1], shortwave[-1], longwave[0], shortwave[0]]
        # The file's heating takes the heat capacity of dry air for each kg of moist air, and the model's the true one.
        capacity = th.heat_capacity_at_constant_pressure(case.q.values, 0.0) / (1 + case.q.values)
        wrong = (heating * capacity / data.cp - (case.lw_heating + case.sw_heating).values)[below]
        worst = np.argsort(-abs(wrong))[:3]
        places = ", ".join(f"{wrong[k]:+.2f} at {data.z.values[k]:.0f} m" for k in worst)
        print(
            f"  {name:12}", *(f"{e:+6.2f}" for e in errors), f"  rms {np.sqrt((wrong**2).mean()):.3f} K/day; {places}"
        )


def line_by_line(folder: Path, count: int) -> None:
    air, longwave, shortwave = (
        xr.load_dataset(folder / LINE_BY_LINE.format(part)) for part in ("concentrations", "lw_fluxes", "sw_fluxes")
    )
    errors = []
    for number in range(min(count, air.sizes["column"])):
        one = {name: values.values[number, ::-1].astype(float) for name, values in air.items() if values.ndim == 2}
        edges, warmth = one["pressure_hl"], one["temperature_hl"]
        p, T = (edges[1:] + edges[:-1]) / 2, (warmth[1:] + warmth[:-1]) / 2
        vapour, kept = one["h2o_mole_fraction_fl"] * pm.constants.EPSILON, int((p > 100).sum())
        given = {name: by_pressure(p, one[f"{key}_mole_fraction_fl"]) for name, key in GASES.items()}
        given |= {"temperature_above": by_pressure(p, T), "vapour_above": by_pressure(p, vapour)}
        angle = number % shortwave.sizes["mu0"]
        sun = pm.Sun(zenith=float(np.degrees(np.arccos(shortwave.mu0[angle]))))
        found, _ = column(edges[: kept + 1], T[:kept], vapour[:kept], warmth[0], {}, sun=sun, albedo=0.15, **given)
        lw, sw = (
            (longwave.flux_dn_lw - longwave.flux_up_lw)[number],
            (shortwave.flux_dn_sw - shortwave.flux_up_sw)[number, angle],
        )
        errors.append(found - np.array([-lw[0], sw[0], lw[-1], sw[-1]]))
    print(f"{len(errors)} line-by-line columns, which take the five solar angles in turn: the errors in W/m2")
    for name, each in zip(FLUXES, np.transpose(errors), strict=True):
        print(f"  {name:20} mean {each.mean():+.2f}, rms {np.sqrt((each**2).mean()):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds rrtmg_rcemip_300K.nc and CKDMIP's three reduced files")
    parser.add_argument("--columns", type=int, default=50, help="how many of CKDMIP's to compare")
    options = parser.parse_args()
    rcemip(options.folder)
    line_by_line(options.folder, options.columns)


if __name__ == "__main__":
    main()
