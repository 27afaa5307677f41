"""Check that the forcing of DEPHY files is applied as they state it, and run four of them in a single column.

    python jobs/dephy.py [gabls1] [forcing] [columns] --files FOLDER [--out DIR]

FOLDER holds files of the collection DEPHY-SCM under their own names: GABLS1_REF_SCM_driver.nc, and
NAME_REF_DEF_driver.nc for GABLS1, ARMCU, AMMA and BOMEX.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray
from studies import Row, run_studies

import pymoist as pm
from pymoist.cases import CASES
from pymoist.constants import L_V_REF

HOUR, SLOPES = 3600.0, (4.8, 7.8)
FORCED_HOURS = {"ARMCU": 6, "AMMA": 6, "BOMEX": 3}
COLUMN_HOURS = {"GABLS1": 9, "ARMCU": 9, "BOMEX": 6, "AMMA": 12}


def path(args: argparse.Namespace, name: str, form: str = "DEF") -> Path:
    return Path(args.files, f"{name}_REF_{form}_driver.nc")


def finished(case: pm.Experiment, folder: Path) -> pm.Result:
    return pm.run(case, folder, restart=True, picture=False, quiet=True)


def gabls1(args: argparse.Namespace) -> Iterator[Row]:
    """Each file's air and physics on the built-in case's mesh, against that case after an hour."""
    own = replace(CASES["gabls1"](), end=HOUR)
    expected = finished(own, args.out / "gabls1").to_xarray("profiles").isel(time=-1)
    for form in ("DEF", "SCM"):
        read = CASES["dephy"](file=path(args, "GABLS1", form), stable_slopes=SLOPES)
        case = replace(own, atmosphere=read.atmosphere, physics=read.physics, coriolis=read.coriolis)
        found = finished(case, args.out / f"gabls1_{form}").to_xarray("profiles").isel(time=-1)
        change = found - expected
        figures = {"theta, K": abs(change.theta_d).max(), "wind, m/s": np.hypot(change.u, change.v).max()}
        for name in ("friction_velocity", "theta_d_surface_flux"):
            figures[f"{name}, %"] = 100 * abs(change[name] / expected[name])
        yield {"file": form} | {name: float(value) for name, value in figures.items()}


def stated(file: xarray.Dataset, name: str, profiles: xarray.Dataset) -> np.ndarray:
    """A forcing of a DEF file at the profiles' times and heights, or zero if the file lacks it."""
    if name not in file:
        return np.zeros(1)
    values = file[name].values
    if values.ndim == 2:
        values = np.array([np.interp(profiles.z, *pair) for pair in zip(file[f"zh_{name}"], values, strict=True)])
    return np.apply_along_axis(lambda series: np.interp(profiles.time, file[f"time_{name}"], series), 0, values)


def forcing(args: argparse.Namespace) -> Iterator[Row]:
    """A column's gains of heat and water, against the integrals of the file's fluxes, tendencies and subsidence."""
    for name, hours in FORCED_HOURS.items():
        case = CASES["dephy"](file=path(args, name), column=True, microphysics="condensation")
        case = replace(case, end=hours * HOUR, profiles_every=300.0, profiles_mean=False)
        air = finished(case, args.out / f"forcing_{name}").to_xarray("profiles")
        mass = air.rho_d.values * np.diff(case.mesh.levels)
        with xarray.open_dataset(path(args, name), decode_times=False) as file:
            given = {
                key: stated(file, key, air)
                for key in ("hfss", "hfls", "wa", *(k for k in map(str, file) if k.startswith("tn")))
            }
        lowest, gas = air.isel(z=0), pm.thermodynamics
        capacity = gas.heat_capacity_at_constant_pressure(lowest.r_v, 0.0) * gas.exner_from_pressure(lowest.p)
        heating = sum(values for key, values in given.items() if key.startswith("tntheta"))
        moistening = given.get("tnrt_adv", given.get("tnrv_adv"))
        if moistening is None:  # of the specific humidity
            moistening = given.get("tnqt_adv", 0.0) * (1 + air.r_t.values) ** 2
        row: Row = {"case": name, "hours": hours}
        for label, field, flux, tendency in (
            ("heat", air.theta_l, given["hfss"] / capacity.values, heating),
            ("water", air.r_t, given["hfls"] / L_V_REF, moistening),
        ):
            rate = flux + (mass * (tendency - given["wa"] * field.differentiate("z").values)).sum(1)
            content = (mass * field.values).sum(1)
            row[f"{label}: model"] = f"{content[-1] - content[0]:.4g}"
            row[f"{label}: file"] = f"{(rate[1:] + rate[:-1]) @ np.diff(air.time) / 2:.4g}"
        yield row


def columns(args: argparse.Namespace) -> Iterator[Row]:
    """The column physics, with steps from a minute to half an hour."""
    for name, hours in COLUMN_HOURS.items():
        physics = {"closure": "boundary_layer", "microphysics": "betts_miller"}
        slopes = SLOPES if name == "GABLS1" else None
        case = CASES["dephy"](file=path(args, name), column=True, stable_slopes=slopes, **physics)
        for dt in (60.0, 600.0, 1800.0):
            run = replace(case, dt=dt, end=hours * HOUR, profiles_every=HOUR, profiles_mean=False)
            result = finished(run, args.out / f"column_{name}_{dt:g}")
            air, fields = result.to_xarray("profiles").isel(time=-1), result.to_xarray().isel(time=-1)
            speed = (air.u**2 + air.v**2) ** 0.5
            yield {
                "case": name,
                "step, s": dt,
                "u*, m/s": float(air.friction_velocity),
                "strongest wind": f"{float(speed.max()):.1f} m/s at {float(speed.idxmax()):.0f} m",
                "theta in the third layer, K": f"{float(air.theta_d[2]):.1f}",
                "rain, mm": float(np.mean(fields.get("surface_rain", 0.0))),
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--files", type=Path, required=True, metavar="FOLDER", help="of the DEPHY files")
    run_studies(parser, {each.__name__: each for each in (gabls1, forcing, columns)}, "runs/dephy")


if __name__ == "__main__":
    main()
