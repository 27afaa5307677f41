"""Times a step over terrain and on the sphere against the flat default's, the models taking their steps in turn.

    [mpiexec -n N] python jobs/mesh_costs.py [--degree 0 | --degrees] [--steps 11] [--fast] [--set NAME=VALUE]

The workloads are those of `pymoist bench`. Ratios are for equally many unknowns, and are medians over the steps.
"""

import argparse
import math
import time

import numpy as np
from options import count, markdown_table, with_scheme

from pymoist.experiment.scheme import Scheme
from pymoist.parallel.startup import start_petsc

# Each group's first is its measure. At degree 1 the counts are halved.
GROUPS: list[dict[str, tuple[int, ...]]] = [
    {"flat": (200, 100), "terrain": (200, 100)},
    {"flat": (64, 64, 64), "terrain": (64, 64, 64), "sphere": (48, 30)},
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--degree", type=int, choices=(0, 1), default=0, help="of the finite elements")
    parser.add_argument("--degrees", action="store_true", help="time degree 1 against degree 0 instead, on flat meshes")
    parser.add_argument("--steps", type=count, default=11, help="timed steps of each")
    args = with_scheme(parser)
    start_petsc()
    from mpi4py import MPI

    from pymoist.benchmark.step import WARM_UP_STEPS, workload
    from pymoist.model import Model

    comm, rows = MPI.COMM_WORLD, []
    for group in GROUPS:
        runs = [("flat", 0), ("flat", 1)] if args.degrees else [(kind, args.degree) for kind in group]
        grids = [(kind, k, tuple(n // (k + 1) for n in group[kind])) for kind, k in runs]
        models = [Model(workload(k, cells, Scheme(**args.changes), kind), comm) for kind, k, cells in grids]
        costs = np.empty((WARM_UP_STEPS + args.steps, len(models)))
        for step, index in np.ndindex(costs.shape):
            comm.Barrier()
            began = time.perf_counter()
            models[index].step()
            costs[step, index] = (time.perf_counter() - began) / math.prod(models[index]._state.domain.mesh.shape)
        costs = 1e6 * comm.size * costs[WARM_UP_STEPS:]
        shares = costs / [model._state.domain.nodes for model in models]
        medians = zip(grids, np.median(costs, axis=0), np.median(shares / shares[:, :1], axis=0), strict=True)
        for (kind, k, cells), cost, ratio in medians:
            size = " × ".join(map(str, cells))
            rows.append({"mesh": kind, "degree": k, "cells": size, "µs a cell": cost, "over the first": ratio})
    if comm.rank == 0:
        print(markdown_table(rows))


if __name__ == "__main__":
    main()
