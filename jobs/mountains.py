"""Runs the cases over terrain, sets them against linear theory, and draws the pictures of docs/validation.md.

    [mpiexec -n N] python jobs/mountains.py [NAME ...] [--out DIR] [--pictures DIR] [--set NAME=VALUE ...]

NAME is the start of some runs' names; the default is all. Running the command again resumes it.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from options import markdown_table, with_scheme
from paper_pictures import Panel, draw

import pymoist as pm
from pymoist.cases import CASES
from pymoist.plotting import View

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
import mountain_theory  # type: ignore[import-not-found]

WAVES = {
    "non_hydrostatic": ("mountain_wave", {}, mountain_theory.agnesi(False), 1e3),
    "hydrostatic": ("mountain_wave", {"hydrostatic": True}, mountain_theory.agnesi(True), 10e3),
    "schaer": ("schaer_mountain", {}, mountain_theory.schaer(), 5e3),
}
RUNS: dict[str, tuple[str, dict[str, Any]]]
RUNS = {f"{name}_k{k}": (case, {"degree": k, **more}) for name, (case, more, *_) in WAVES.items() for k in (0, 1)}
RUNS["orographic_rain"] = "orographic_rain", {}
RESTS = {"rest_k0": (0, 1000.0), "rest_k1": (1, 1000.0), "rest_steep_k0": (0, 1400.0), "rest_steep_k1": (1, 2100.0)}
RUNS |= {name: ("rest", {"degree": degree, "top": top}) for name, (degree, top) in RESTS.items()}
PICTURES = {
    "mountain_wave": [
        [Panel(f"{kind}_k{k}", View("w"), f"{kind.replace('_', '-')}, degree {k}", interval=1e-3) for k in (0, 1)]
        for kind in ("non_hydrostatic", "hydrostatic")
    ],
    "schaer_mountain": [[Panel(f"schaer_k{k}", View("w"), f"degree {k}", interval=0.1)] for k in (0, 1)],
    "orographic_rain": [[Panel("orographic_rain", View(name), "8 h") for name in ("surface_rain", "r_c")]],
}


def rest(degree: int, top: float) -> pm.Experiment:
    """Klemp's (2011) resting air, with an inversion, over Schaer's ridge."""

    def ridge(x: np.ndarray) -> np.ndarray:
        return np.asarray(top * np.exp(-(((x - 100e3) / 5e3) ** 2)) * np.cos(np.pi * (x - 100e3) / 4e3) ** 2)

    def theta(z: np.ndarray) -> np.ndarray:
        return np.asarray(288 * np.exp((1e-4 * z + 3e-4 * np.clip(z - 2e3, 0, 1e3)) / pm.constants.GRAVITY))

    mesh = pm.Mesh.slice(200e3, 20e3, (400 // (degree + 1), 40 // (degree + 1)), walls=True, terrain=ridge)
    return pm.Experiment(name="rest", mesh=mesh, degree=degree, dt=25.0, end="6h", atmosphere=pm.DryAir(theta=theta))


def rest_figures(name: str, result: pm.Result) -> str:
    series, mesh = np.genfromtxt(result.folder / "series.csv", delimiter=",", names=True), rest(*RESTS[name]).mesh
    slope = np.degrees(np.arctan(abs(np.diff(mesh.ground) / np.diff(mesh.edges(0))).max()))
    return (
        f"{name}: slopes of {slope:.0f} degrees; |w| up to {max(series['w_max'].max(), -series['w_min'].min()):.1e} m/s"
    )


def wave_figures(name: str, result: pm.Result) -> dict[str, Any]:
    """The error in w, and the drag, the momentum flux and the extremes of w aloft over those of theory."""
    theory, half_width = WAVES[name.rpartition("_")[0]][2:]
    with result.to_xarray() as fields:
        (least, greatest), exact = mountain_theory.extremes_aloft(fields, theory)
        return {
            "run": name,
            "error in w": float(mountain_theory.error_in_w(fields, theory, half_width)),
            "drag": result.summary["drag_x"] / theory.drag(),
            "flux at 2 km": -pm.momentum_flux(fields.isel(time=-1), [2e3]).flux_x.item() / theory.drag(),
            "least w": least / exact[0],
            "greatest w": greatest / exact[1],
        }


def rain_figures(result: pm.Result) -> str:
    with result.to_xarray() as fields:
        rain, x = fields.surface_rain[-1].values, mountain_theory.from_summit(fields)
    return (
        f"orographic_rain: at most {rain.max():.3g} mm, {-x[rain.max(axis=0).argmax()] / 1e3:g} km before the summit; "
        f"{rain[:, x < 0].sum() / rain.sum():.0%} of all the rain falls on the windward side"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(RUNS)}")
    parser.add_argument("--out", type=Path, default=Path("runs/mountains"), help="folder for the runs")
    parser.add_argument("--pictures", type=Path, help="folder for the pictures (default: OUT/pictures)")
    args = with_scheme(parser)
    for start in args.names:
        if not any(name.startswith(start) for name in RUNS):
            parser.error(f"no run's name starts with {start!r}; they are {', '.join(RUNS)}")
    results = {}
    for name in (name for name in RUNS if name.startswith(tuple(args.names or [""]))):
        case = CASES.get(RUNS[name][0], rest)(**RUNS[name][1])
        case = replace(case, scheme=replace(case.scheme, **args.changes), dt="auto" if args.fast else case.dt)
        if not (case.degree and case.scheme.transport == "finite_volume"):
            results[name] = pm.run(case, args.out / name, restart=True, picture=False, quiet=True)
    from mpi4py import MPI  # only once pymoist has started it

    if MPI.COMM_WORLD.rank:
        return
    if rows := [wave_figures(name, result) for name, result in results.items() if name.startswith(tuple(WAVES))]:
        print(f"All but the error are ratios to linear theory.\n{markdown_table(rows)}")
    for name in filter(results.get, RESTS):
        print(rest_figures(name, results[name]))
    if "orographic_rain" in results:
        print(rain_figures(results["orographic_rain"]))
    folder = args.pictures or args.out / "pictures"
    folder.mkdir(parents=True, exist_ok=True)
    for name, panels in PICTURES.items():
        if ready := [row for row in panels if all(panel.run in results for panel in row)]:
            print(f"drew {draw(args.out, ready, folder / f'{name}.png')}")


if __name__ == "__main__":
    main()
