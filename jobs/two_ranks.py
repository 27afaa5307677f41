"""What communication costs: a step on two ranks, in turn with two independent runs of half the size.

    mpiexec -n 2 python jobs/two_ranks.py [--cells 64,64,64] [--solvers auto,fieldsplit] [--fast] [--set NAME=VALUE]

Both keep two cores busy, so they share the machine's noise and its memory's speed.
"""

import argparse
import time

import numpy as np
from options import count, counts, markdown_table, with_scheme

from pymoist.experiment.scheme import Scheme
from pymoist.parallel.startup import start_petsc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=counts, default=(64, 64, 64), help="NX,NY,NZ of the whole grid")
    parser.add_argument("--steps", type=count, default=21, help="timed steps of each")
    parser.add_argument("--solvers", default="auto,fieldsplit", help="NAME,...")
    args = with_scheme(parser)
    start_petsc()
    from mpi4py import MPI

    from pymoist.benchmark.step import workload
    from pymoist.model import Model

    world, (nx, ny, nz), rows = MPI.COMM_WORLD, args.cells, []
    for solver in args.solvers.split(","):
        grids = ((nx, ny // world.size, nz), MPI.COMM_SELF), (args.cells, world)
        scheme = Scheme(**args.changes | {"solver": solver})
        models, seconds = [Model(workload(0, cells, scheme), comm) for cells, comm in grids], []
        for model in models * (args.steps + 1):
            world.Barrier()
            began = time.perf_counter()
            model.step()
            seconds.append(world.allreduce(time.perf_counter() - began, MPI.MAX))
        apart, together = 1e3 * np.reshape(seconds, (-1, 2))[1:].T
        medians = map(np.median, (apart, together, apart / together))
        rows.append({"solver": solver, **dict(zip(("apart, ms", "together, ms", "speed"), medians, strict=True))})
    if world.rank == 0:
        print(markdown_table(rows))


if __name__ == "__main__":
    main()
