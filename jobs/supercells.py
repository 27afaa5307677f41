"""The supercells of storms.py, and the tests of why their rain differs from CM1's."""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import cm1_runs
import numpy as np
from studies import Row, finished, largest_w

import pymoist as pm
from pymoist.cases import CASES
from pymoist.plotting.fields import Fields
from pymoist.plotting.figures import picture, save
from pymoist.plotting.section import View

CONVERSIONS = {"autoconversion": "tauto", "accretion": "taccr", "rain_evaporation": "tevar"}  # and CM1's names
KESSLER = {"ptype": 1, "adapt_dt": 0, "tapfrq": 3600.0}
# Changes to CM1's namelist for the supercell. With isnd = 7 it has our sounding.
PEERS = {
    "warm": {"cm1": KESSLER, "cm1_our_sounding": KESSLER | {"isnd": 7}},
    "ice": {"cm1_ice": KESSLER | {"ptype": 4}},
}


def storm(microphysics: str) -> pm.Experiment:
    case = replace(CASES["supercell"](microphysics=microphysics), output_every=1800)
    if microphysics == "ice":
        return replace(case, dt="auto", scheme=replace(case.scheme, arithmetic="mixed"))
    return replace(case, output_every=900, budgets=["condensation", *CONVERSIONS])


def supercell(microphysics: str, args: argparse.Namespace) -> Iterator[Row]:
    def row(model: str, w: np.ndarray, rain: np.ndarray) -> Row:
        return {"model": model, "w at 1 h": w[0], "at 2 h": w[1], "rain by 1 h, Tg": rain[0], "by 2 h": rain[1]}

    case, hours = storm(microphysics), np.array([3600, 7200])
    result = finished(case, args.out / microphysics)
    with result.to_xarray() as data:
        rain = data.surface_rain.sel(time=hours).mean(["x", "y"]) * case.mesh.lengths[0] * case.mesh.lengths[1]
        yield row("pymoist", largest_w(result.folder).sel(time=hours).values, rain.values / 1e9)
    for label, changes in PEERS[microphysics].items() if args.cm1 else ():
        peer, records = cm1_runs.finished(case, args.out / label, args, **changes), hours // int(cm1_runs.EVERY)
        yield row(label, cm1_runs.statistic(peer, "WMAX")[records], cm1_runs.statistic(peer, "train")[records] / 1e9)
    if args.pictures:
        with Fields(result.folder) as fields:
            through = "y", fields.strongest("w", -1)["y"]
            views = [View("w", plane=("z", 5e3)), View("reflectivity", plane=("z", 1e3))]
            if microphysics == "ice":
                views = [View(name, plane=through) for name in ("r_c", "r_i", "r_s", "r_g")]
            save(picture(fields, views), args.pictures / f"supercell_{microphysics}.png")


def converted(result: pm.Result, rate: str, only_gains: bool = False) -> float:
    """The mass that a rate has converted, in Tg, with the mean of the densities at the ends of each interval."""
    with result.to_xarray() as fields, result.to_xarray("budgets") as budgets:
        volume = np.prod([float(fields[f"{axis}_bounds"].max()) for axis in "xyz"])
        rates, density = budgets[rate].values, fields.rho_d.values
        rates = np.maximum(rates, 0) if only_gains else rates
        means = (rates * (density[1:] + density[:-1]) / 2).mean((1, 2, 3), dtype=float)
        return float(means @ np.diff(fields.time) * volume / 1e9)


def conversions(args: argparse.Namespace) -> Iterator[Row]:
    """Of the warm supercell's water, in Tg."""
    result = finished(case := storm("warm"), args.out / "warm")
    yield {"model": "pymoist"} | {rate: converted(result, rate) for rate in ("condensation", *CONVERSIONS)}
    if args.cm1:
        peer = cm1_runs.finished(case, args.out / "cm1_our_sounding", args, **PEERS["warm"]["cm1_our_sounding"])
        total = {name: cm1_runs.statistic(peer, name)[-1] / 1e9 for name in ("tcond", "tevac", *CONVERSIONS.values())}
        row = {"model": "CM1", "condensation": total["tcond"] - total["tevac"]}
        yield row | {rate: total[name] for rate, name in CONVERSIONS.items()}


def closure(args: argparse.Namespace) -> Iterator[Row]:
    """The water that the warm supercell condenses in its first half hour, in a small periodic box."""
    case = CASES["supercell"](side=36e3)
    mesh = pm.Mesh.box(36e3, 36e3, case.mesh.lengths[-1], case.mesh.cells, motion=case.mesh.motion)
    case = replace(case, mesh=mesh, end=1800.0)
    case, clouds = replace(case, output_every=30.0, variables=["rho_d"], budgets=["condensation"]), case.physics[1:]
    runs = {
        "none": replace(case, physics=clouds),
        "default": case,
        "half_step": replace(case, dt=3.0),
        "no_limiter": replace(case, scheme=replace(case.scheme, limiter=False)),
    }
    for label, run in runs.items():
        result = finished(run, args.out / "closure" / label)
        yield {"run": f"pymoist {label}", "condensed, Tg": converted(result, "condensation", only_gains=True)}
    peers = {
        "none": {"cm1setup": 0, "sgsmodel": 0, "stat_km": 0, "stat_kh": 0},
        "gradual": {},
        "at_once": {"ramp_sgs": 0},
    }
    peers["third_order"] = {"ramp_sgs": 0, "advwenos": 0} | dict.fromkeys(
        ("hadvordrs", "vadvordrs", "hadvordrv", "vadvordrv"), 3
    )
    periodic = KESSLER | {"isnd": 7} | dict.fromkeys(("wbc", "ebc", "sbc", "nbc"), 1)
    for label, changes in peers.items() if args.cm1 else ():
        peer = cm1_runs.finished(case, args.out / "closure" / f"cm1_{label}", args, **periodic, **changes)
        yield {"run": f"CM1 {label}", "condensed, Tg": cm1_runs.statistic(peer, "tcond")[-1] / 1e9}
