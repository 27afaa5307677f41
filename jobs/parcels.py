"""Time `supercell --fast` alone, with a million parcels, and with the swaths.

    [mpiexec -n 2] python jobs/parcels.py [--end 1h] [--every 1min] [--repeats 3] [--from FOLDER] [--folder DIR]

The runs take turns. Each is timed whole, with its set-up, its files and its last checkpoint. The parcels fill the
lowest 15 km, in a random order, and write their places, w and theta_e. The run that they are set against
writes a plane as often, so that all take the same steps.
"""

import argparse
import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import pymoist as pm
from pymoist.inputs.resolve import resolve
from pymoist.parallel.startup import start_mpi

SWATHS = ["surface_wind_swath", "updraught_swath", "updraught_helicity_swath"]
TOP = 15e3  # m


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--end", default="1h")
    parser.add_argument("--every", default="1min", help="between records")
    parser.add_argument("--cells")
    parser.add_argument("--count", type=int, default=10**6, help="of the parcels")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--from", dest="start", help="branch from this run of the supercell")
    parser.add_argument("--folder", type=Path, default=Path(), help="with room for 40 bytes a parcel a record")
    parser.add_argument("--only", choices=("parcels", "swaths"))
    args = parser.parse_args()
    comm = start_mpi().COMM_WORLD

    storm = resolve("supercell", cells=args.cells, end=args.end, start=args.start, fast=True)
    positions = np.random.default_rng(0).uniform(0, (*storm.mesh.lengths[:-1], TOP), (args.count, 3))
    kinds: dict[str, pm.Output | pm.Parcels] = {
        "alone": pm.Output("plane", ["surface_rain"], args.every),
        "parcels": pm.Parcels(positions, ["w", "theta_e"], args.every),
        "swaths": pm.Output("plane", SWATHS, args.every),
    }
    kinds = {name: output for name, output in kinds.items() if name in ("alone", args.only or name)}
    folder = comm.bcast(tempfile.mkdtemp(prefix="parcels.", dir=args.folder) if comm.rank == 0 else None)

    def measure(name: str) -> tuple[float, float, float]:
        """The seconds of the wall clock and of this rank's processor; and the phase of that name over all others."""
        comm.Barrier()
        wall, processor = time.perf_counter(), time.process_time()
        result = pm.run(replace(storm, outputs=[kinds[name]]), folder, overwrite=True, picture=False, quiet=True)
        wall, processor = time.perf_counter() - wall, time.process_time() - processor
        phases = dict(result.summary["phase_seconds"])
        if comm.rank == 0:
            shutil.rmtree(folder)
        return wall, processor, phases.pop(name, 0) / sum(phases.values())

    rounds = [{name: measure(name) for name in kinds} for _ in range(args.repeats)]
    medians = {name: np.median([each[name] for each in rounds], axis=0) for name in kinds}
    if comm.rank == 0:
        print(f"{storm.mesh.counted}, {args.count:,} parcels every {args.every}, {comm.size} ranks; medians")
        for name, (wall, processor, share) in medians.items():
            more = medians[name][:2] / medians["alone"][:2] - 1
            print(f"{name:8} wall {wall:6.1f} s {more[0]:+6.1%}", end="   ")
            print(f"CPU {processor:6.1f} s {more[1]:+6.1%}   own phase over the others {share:6.1%}")


if __name__ == "__main__":
    main()
