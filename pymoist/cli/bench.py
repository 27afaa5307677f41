"""`pymoist bench`: the cost of a step by phase, beside the bounds that this machine sets."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from pymoist.errors import InputError
from pymoist.experiment.scheme import CHOICES, Scheme
from pymoist.experiment.values import parse_cells, parse_whole
from pymoist.parallel.launcher import check_launcher
from pymoist.parallel.startup import start_petsc

# For each degree, a slice and a box. The two degrees have equally many unknowns.
GRIDS = {0: [(200, 100), (64, 64, 64)], 1: [(100, 50), (32, 32, 32)]}
SPHERES = {0: [(36, 32)], 1: [(18, 16)]}
FORMAT = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "[mpiexec -n N] pymoist bench [options] [-- PETSc options]"
    parser.epilog = (
        "It times the moist bubble, and on the sphere the baroclinic wave, without output. Use an idle machine."
    )
    add = parser.add_argument
    add("--degree", type=int, choices=GRIDS, help="time this degree only (default: both)")
    add("--cells", metavar="NX[,NY],NZ", help="time this grid only (default: a slice, a box and a sphere)")
    add("--mesh", choices=("flat", "terrain", "sphere"), help="time this kind only; a sphere's --cells are N,NZ")
    add("--steps", metavar="N", default="10", help="timed steps on each grid (default: 10)")
    add("--solver", metavar="NAME", default="auto", help=", ".join(CHOICES["solver"]))
    add("--fast", action="store_true", help="take the settings of Scheme.fast(), at degree 0")
    add("--set", metavar="NAME=VALUE", action="append", default=[], help="a setting of the scheme; may be repeated")
    add("--json", metavar="FILE", type=Path, help="also write the figures to this file")


def main(args: argparse.Namespace) -> int:
    from pymoist.inputs.scheme import scheme_changes

    scheme = Scheme(**{"solver": args.solver} | scheme_changes(args.set, args.fast, args.degree or 0))
    degrees = [args.degree] if args.degree is not None else [0] if scheme.transport == "finite_volume" else GRIDS
    if (steps := parse_whole(args.steps, "--steps")) < 1:
        raise InputError(f"--steps must be at least 1, not {steps}")
    chosen = [] if args.cells is None else [parse_cells(args.cells, "--cells")]
    kinds = [args.mesh] if args.mesh else ["flat"] if chosen else ["flat", "sphere"]
    grids = [
        (degree, cells, scheme, kind)
        for degree in degrees
        for kind in kinds
        for cells in chosen or (SPHERES if kind == "sphere" else GRIDS)[degree]
    ]
    if args.json and (args.json.is_dir() or not args.json.parent.is_dir()):
        raise InputError(f"--json needs the name of a file in an existing folder, not {args.json}")
    start_petsc(args.petsc_options)
    from mpi4py import MPI

    from pymoist.benchmark import table
    from pymoist.benchmark.machine import measure_machine
    from pymoist.benchmark.network import measure_network
    from pymoist.benchmark.step import measure_step
    from pymoist.kernels import INSTRUCTION_SET
    from pymoist.output.disk import on_root
    from pymoist.parallel.failure import Guard

    comm = MPI.COMM_WORLD
    with Guard(comm):
        check_launcher(comm.size)
        costs = [measure_step(*grid, steps, comm) for grid in grids]
        pairs = [(cost, measure_network(comm, cost.per_step)) for cost in costs]
        machine = measure_machine(comm)  # last, so that its large arrays do not count as the model's memory
        if comm.rank == 0:
            blocks = ["\n".join(table.cost_lines(cost, machine, network)) for cost, network in pairs]
            print(table.machine_line(machine, INSTRUCTION_SET, comm.size), *blocks, table.LEGEND, sep="\n\n")
        if args.json:
            runs = [
                asdict(cost) | {"cell_count": cost.cell_count, "network": network and network.figures(cost)}
                for cost, network in pairs
            ]
            figures = {"format": FORMAT, "machine": asdict(machine), "runs": runs}
            on_root(comm, args.json, lambda: args.json.write_text(json.dumps(figures, indent=1) + "\n"))
    return 0
