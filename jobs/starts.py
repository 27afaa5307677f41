"""Measure the starts of docs/validation.md: storms against their unbroken runs, and air at rest.

    python jobs/starts.py [storms] [rest] [--small]

On one core the storms take about four minutes, and the resting air two.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from options import markdown_table

import pymoist as pm
from pymoist.cases import CASES

Row = dict[str, Any]
STORMS: dict[str, tuple[dict[str, Any], float]] = {
    "squall_line": ({"length": 100e3}, 2400),
    "supercell": ({"side": 40e3}, 2400),
    "moist_bubble": ({"cells": (100, 50)}, 500),
}
OTHER = pm.MoistAir(
    theta=lambda z: 295 + 0.005 * z + 2e-7 * z**2, vapour=lambda z: 0.008 * np.exp(-z / 2e3), surface_pressure=101e3
)


def peaks(model: pm.Model, steps: int) -> np.ndarray:
    """The largest |w| after each step."""
    found = []
    for _ in range(steps):
        model.step()
        found.append(float(abs(model["w"]).max()))
    return np.array(found)


def storms(small: bool) -> Iterator[Row]:
    for (name, (settings, mature)), degree in list(product(STORMS.items(), (0, 1)))[: 1 if small else None]:
        if "cells" in settings:
            settings = {"cells": tuple(count // (degree + 1) for count in settings["cells"])}
        case = replace(CASES[name](degree=degree, **settings), end=8 if small else mature, output_every=None)
        unbroken, steps = pm.Model(case), round((8 if small else 300) / case.dt)
        with TemporaryDirectory() as folder:
            result = pm.run(unbroken, folder, quiet=True, picture=False)
            started = pm.Model(replace(case, start=result.folder / "fields.nc"))
        wanted = peaks(unbroken, steps)
        error = np.abs(peaks(started, steps) / wanted - 1).max()
        yield {"case": name, "degree": degree, "peak_w_(m/s)": wanted.max(), "largest_difference_(%)": 100 * error}


def mesh_of(kind: str, points: float) -> pm.Mesh:
    """With so many times 40 x 40 cells in a slice, or 8 x 8 x 20 on a panel."""

    def hill(x: np.ndarray) -> np.ndarray:
        return 1e3 * np.exp(-(((x - 20e3) / 5e3) ** 2))

    def massif(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        return 2e3 * np.exp(-((pm.great_circle(lon, lat, 90, 30) / 0.5) ** 2))

    terrain: Any = {"hill": hill, "massif": massif}.get(kind)
    if kind in ("flat", "hill"):
        return pm.Mesh.slice(40e3, 20e3, (round(40 * points),) * 2, terrain=terrain)
    return pm.Mesh.sphere(6.371e6, 20e3, (round(8 * points), round(20 * points)), terrain=terrain)


def rest(small: bool) -> Iterator[Row]:
    air = replace(CASES["supercell"]().atmosphere, u=0.0, v=0.0)

    def model(kind: str, degree: int, points: float, atmosphere: pm.Atmosphere, start: Any = None) -> pm.Model:
        mesh = mesh_of(kind, points / (degree + 1))
        dt = 600 if mesh.spherical else 5
        return pm.Model(pm.Experiment(mesh=mesh, degree=degree, dt=dt, end=0, atmosphere=atmosphere, start=start))

    for kind, degree in list(product(("flat", "hill", "sphere", "massif"), (0, 1)))[: 1 if small else None]:
        source, steps = model(kind, degree, 1, air), 1 if small else 60 if kind in ("flat", "hill") else 12
        start, copied = source.to_xarray(), model(kind, degree, 1, OTHER)
        for name in ("rho_d", "theta_vd", "r_v"):
            copied[name] = source[name]
        row: Row = {"mesh": kind, "degree": degree}
        for label, atmosphere in (("same", air), ("other", OTHER)):
            row[label] = max(peaks(model(kind, degree, n, atmosphere, start), steps).max() for n in (1, 1.5, 0.75))
        yield row | {"other,_copied": peaks(copied, steps).max()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    tables = {"storms": storms, "rest": rest}
    parser.add_argument("tables", nargs="*", metavar="storms|rest", help="both by default")
    parser.add_argument("--small", action="store_true", help="only try the script")
    args = parser.parse_args()
    if unknown := set(args.tables) - set(tables):
        parser.error(f"there is no table {unknown.pop()!r}")
    for name in args.tables or tables:
        print(markdown_table(list(tables[name](args.small))), flush=True)


if __name__ == "__main__":
    main()
