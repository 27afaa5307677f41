"""Times a step of the moist bubble with each solver, the models taking their steps in turn.

    [mpiexec -n N] python jobs/solver_costs.py [--degree 0] [--cells 48,48,48] [--dt 2] [--solvers NAME,...] [-- ...]

"unlike" is fieldsplit about a reference with slight noise in it, so that no two columns share their matrices. The
difference in w is from the first solver's, over its largest value.
"""

import argparse
import statistics
import time

import numpy as np
from options import cell_counts, count, markdown_table, with_petsc_options

from pymoist.experiment.scheme import CHOICES, Scheme
from pymoist.parallel.profiling import staged
from pymoist.parallel.startup import start_petsc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--degree", type=int, choices=(0, 1), default=0, help="of the finite elements")
    parser.add_argument("--cells", type=cell_counts, default=(48, 48, 48), help="NX,NY,NZ, or NX,NZ for a slice")
    parser.add_argument("--dt", type=float, default=2.0, help="the time step, s")
    parser.add_argument("--steps", type=count, default=11, help="timed steps of each")
    parser.add_argument("--solvers", default="auto,multigrid,fieldsplit,unlike,patch", help="the first is the measure")
    args = with_petsc_options(parser)
    known = [*CHOICES["solver"], "unlike"]
    if unknown := set(args.solvers.split(",")) - set(known):
        parser.error(f"there is no solver {min(unknown)!r}; choose from {', '.join(known)}")
    start_petsc(args.petsc_options)
    from mpi4py import MPI

    from pymoist.cases import CASES
    from pymoist.dynamics.step import Stepper
    from pymoist.initial.state import initial_state
    from pymoist.spaces import Domain
    from pymoist.timing import timers

    case = CASES["moist_bubble_3d" if len(args.cells) == 3 else "moist_bubble"](args.degree, args.cells)
    comm = MPI.COMM_WORLD
    state, reference = initial_state(Domain(case.mesh, args.degree), case.atmosphere, case.perturbations)
    noisy = reference.copy()
    noisy["theta_vd"].data[...] *= 1 + 1e-7 * np.random.default_rng(comm.rank).random((len(noisy.dynamic), 1, 1))
    noisy.exchange()
    models = {}
    for name in args.solvers.split(","):
        scheme = Scheme(solver="fieldsplit" if name == "unlike" else name)
        about = noisy if name == "unlike" else None
        with staged("Set-up"):
            models[name] = Stepper(state.copy(), reference, args.dt, scheme, case.physics, linearised=about)
    samples: dict[str, list[list[float]]] = {name: [] for name in models}
    for _ in range(args.steps + 1):
        for name, model in models.items():
            timers.reset()
            comm.Barrier()
            began = time.perf_counter()
            with staged("Stepping"):
                report = model.step()
            talk = [comm.allreduce(timers.counts[kind], MPI.MAX) for kind in ("messages", "reductions")]
            samples[name].append([time.perf_counter() - began, report.linear_iterations / report.linear_solves, *talk])

    first = next(iter(models))
    w, rows = models[first].state["w"].values(), []
    for name, model in models.items():
        seconds, iterations, messages, reductions = np.array(samples[name][1:]).T
        difference, largest = (comm.allreduce(abs(each).max(), MPI.MAX) for each in (model.state["w"].values() - w, w))
        rows.append({
            "solver": name,
            "ms a step": 1e3 * statistics.median(seconds),
            "over the first": statistics.median(seconds / np.array(samples[first][1:])[:, 0]),
            "iterations a solve": iterations.mean(),
            "messages": messages.mean(),
            "reductions": reductions.mean(),
            "difference in w": difference / largest,
        })  # fmt: skip
    if comm.rank == 0:
        print(markdown_table(rows))


if __name__ == "__main__":
    main()
