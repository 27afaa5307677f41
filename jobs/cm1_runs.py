"""CM1's side of the comparisons: its own set-up of a case, on our grid, and its output."""

import argparse
import re
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from peer_benchmark import BenchmarkError, edit_namelist, execute, last_words

import pymoist as pm
from pymoist.cases import CASES
from pymoist.parallel.startup import start_mpi

STORM = {"sgsmodel": 2, "stat_tke": 0, "output_rain": 1, "output_filetype": 2}
# Its folder in config_files, and its changes. An adaptive step may grow to twice dtl, which these never reach.
CONFIGS: dict[str, tuple[str, dict[str, Any]]] = {
    "gabls1": ("les_StableBoundLayer", {"dtl": 4.0}),
    "dycoms": ("les_StratoCuNoPrecip", {}),
    "arm": ("les_ShallowCuLand", {"isnd": 7}),  # its built-in sounding reads the mixing ratios as specific humidities
    "rico": ("les_ShallowCuPrecip", {}),
    "bomex": ("les_ShallowCu", {"sgsmodel": 2, "stat_tke": 0, "ramp_sgs": 0, "ptype": 6, "v_t": 0.0}),
    "supercell": ("supercell", STORM),
    "squall_line": ("squall_line", STORM | {"iinit": 1, "wbc": 1, "ebc": 1, "vmove": 0.0}),
}
DEVELOPED = {"gabls1": 14400.0, "dycoms": 7200.0, "arm": 28800.0}  # s: when each model leaves a restart file
EVERY = 300.0  # s between the fields that are compared
NAMES = {"th": "theta_d", "prs": "p", "rho": "rho_d", "qv": "r_v", "ql": "r_c", "winterp": "w"}
MORRISON = {"qc": "r_c", "qr": "r_r", "qi": "r_i", "qs": "r_s", "qg": "r_g"}
KEPT = ("format", "filetype", "th", "prs", "rho", "qv", "q", "winterp")  # of the namelist's output_...


def prepare(folder: Path, configs: Path, case: pm.Experiment, changes: Mapping[str, Any]) -> None:
    """Fill a run folder. The grid, its motion, the rotation and the sponge's depth are those of our case."""
    config, own = CONFIGS[case.name]
    shutil.copytree(configs / config, folder, dirs_exist_ok=True)
    mesh, namelist = case.mesh, folder / "namelist.input"
    assert case.sponge
    settings: dict[str, Any] = {"stretch_z": 4, "ztop": mesh.levels[-1], "zd": mesh.levels[-1] - case.sponge.depth}
    settings["ny"] = 1
    for axis, length, count in zip("xyz" if mesh.dim == 3 else "xz", mesh.lengths, mesh.cells, strict=True):
        settings |= {f"n{axis}": count, f"d{axis}": length / count}
    settings |= {"imove": 1, **dict(zip(("umove", "vmove"), mesh.motion, strict=False))}
    settings |= {"fcor": case.coriolis.f} if case.coriolis else {}
    settings |= {"adapt_dt": 1, "dodomaindiag": ".false.", "timax": case.end, "tapfrq": EVERY, "statfrq": EVERY}
    text = namelist.read_text()
    settings |= {f"output_{name}": 0 for name in re.findall(r"(?m)^ *output_(\w+)", text) if name not in KEPT}
    namelist.write_text(edit_namelist(text, {**settings, "output_rho": 1, **own, **changes}))
    np.savetxt(folder / "input_grid_z", mesh.levels, "%.4f")
    if own.get("isnd") and isinstance(air := case.atmosphere, pm.MoistAir):
        (z, theta), (_, vapour) = np.transpose(np.array(air.theta)), np.transpose(np.array(air.vapour))
        rows = np.column_stack(np.broadcast_arrays(z, theta, 1e3 * vapour, np.array(air.u), np.array(air.v)))
        ground = f"{np.array(air.surface_pressure) / 100} {theta[0]} {1e3 * vapour[0]}"
        np.savetxt(folder / "input_sounding", rows[1:], "%.4f", header=ground, comments="")
    if changes.get("isnd") and case.name == "supercell":  # the means of our nodes: the vapour has a kink between two
        calm = CASES["supercell"](cells=(3, 3, mesh.cells[-1]), amplitude=0.0)
        column = pm.Model(replace(calm, physics=[]), comm=start_mpi().COMM_SELF).to_xarray().isel(x=0, y=0).squeeze()
        means = column.z, column.theta_d, 1e3 * column.r_v, column.u + mesh.motion[0], column.v + mesh.motion[1]
        np.savetxt(folder / "input_sounding", np.column_stack(means), "%.6f", header="1000 300 14", comments="")


def run(executable: Path, folder: Path) -> tuple[float, int]:
    """Its own count of the seconds that its steps took, and their number."""
    output = execute([str(executable.resolve())], str(folder))
    total = re.search(r"Total time:\s*(\S+)", output)
    if total is None:  # CM1 also exits with status 0 when it gives up
        raise BenchmarkError(f"CM1 did not finish: {last_words(output)}")
    if "NaN" in "".join(re.findall(r"cflmax.*", output)):
        raise BenchmarkError(f"CM1 blew up in {folder}; for arm it needs the correction in docs/validation.md")
    (folder / "finished.log").write_text(output)
    return float(total[1]), len(re.findall(r"(?m)^ +(\d+) +[\d.]+ (?:sec|min|hour|days) *$", output))


def finished(case: pm.Experiment, folder: Path, args: argparse.Namespace, **changes: Any) -> Path:
    """Run CM1 in a folder, unless it has finished there. The changes are to its namelist."""
    if not (folder / "finished.log").exists():
        prepare(folder, args.configs or args.cm1.with_name("config_files"), case, {"rstfrq": -1.0} | changes)
        print(f"CM1 is running {case.name} in {folder}", flush=True)
        run(args.cm1, folder)
    return folder


def statistic(folder: Path, name: str) -> np.ndarray:
    """A figure of its log, such as WMAX, from the start and at intervals of EVERY."""
    return np.array(re.findall(rf"{name} *: *(\S+)", (folder / "finished.log").read_text()), dtype=float)


def records(folder: Path, mesh: pm.Mesh) -> Iterator[dict[str, np.ndarray]]:
    """Its fields at each output time, as (z, y, x) arrays under our names; and any rain on the ground in kg/m2."""
    listed = re.findall(r"(?m)^(\w+) +(\d+) 99 ", (folder / "cm1out_s.ctl").read_text())
    ends = np.cumsum([max(int(levels), 1) for _, levels in listed])
    for file in sorted(folder.glob("cm1out_0*_s.dat")):
        fields = np.split(np.fromfile(file, np.float32).reshape(ends[-1], -1, mesh.cells[0]), ends[:-1])
        found = {name: each.astype(float) for (name, _), each in zip(listed, fields, strict=True)}
        landed = {"surface_rain": 10 * found["rain"][0]} if "rain" in found else {}
        yield {ours: found[name] for name, ours in (NAMES | MORRISON).items() if name in found} | landed
