"""The cost of a step of the moist bubble or the global baroclinic wave, by phase."""

import math
import statistics
import time
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from pymoist.cases import CASES
from pymoist.experiment.description import Experiment
from pymoist.experiment.perturbations import ThetaPerturbation
from pymoist.experiment.scheme import Scheme
from pymoist.experiment.shapes import Bubble
from pymoist.mesh import Mesh
from pymoist.model import Model
from pymoist.model.memory import peak_megabytes
from pymoist.parallel.profiling import staged
from pymoist.reporting.log import Log
from pymoist.timing import timers

HEIGHT = 10e3
SECONDS_PER_METRE = 0.01  # the paper's step: 1 s for unknowns 100 m apart
SPHERE_SECONDS = 900.0 * 48  # the baroclinic wave's step, times the nodes along a panel
HILL = 1e3, 2.5e3  # its height and radius, m
WARM_UP_STEPS = 2
COUNTED = ("rounds", "messages", "bytes", "reductions")


@dataclass(frozen=True)
class Phase:
    """A rank's mean share of a step: its time, its arithmetic, and the least bytes that it moves to or from memory."""

    seconds: float
    flops: float
    bytes: float


@dataclass(frozen=True)
class Cost:
    """Attributes:
    seconds_per_step: the median over the steps of the slowest rank's time.
    phases: means over steps and ranks; "untimed" is what no phase claims.
    per_step: the busiest rank's rounds of exchange in a step, their messages and bytes, and its global reductions.
    peak_memory_mb: of the largest rank, since it started.
    """

    degree: int
    cells: tuple[int, ...]
    ranks: int
    solver: str
    steps: int
    seconds_per_step: float
    linear_iterations_per_solve: float
    phases: dict[str, Phase]
    per_step: dict[str, float]
    peak_memory_mb: float
    mesh: str = "flat"
    petsc_options: str = ""
    transport: str = "recovered"
    arithmetic: str = "double"

    @property
    def cell_count(self) -> int:
        return math.prod(self.cells) * (6 * self.cells[0] if self.mesh == "sphere" else 1)


def workload(degree: int, cells: tuple[int, ...], scheme: Scheme | str, kind: str = "flat") -> Experiment:
    """The moist bubble, on a domain as wide as makes the cells square, at the paper's acoustic Courant number.

    The `kind` "terrain" puts a hill beside it, and "sphere" takes the baroclinic wave, with this scheme too.
    A solver's name stands for the default scheme with that solver.
    """
    scheme = Scheme(solver=scheme) if isinstance(scheme, str) else scheme
    if kind == "sphere":
        wave = CASES["global_baroclinic_wave"](degree, cells)
        return replace(wave, dt=SPHERE_SECONDS / (cells[0] * (degree + 1)), scheme=scheme)
    spacing = HEIGHT / cells[-1]
    widths = [spacing * count for count in cells[:-1]]

    def hill(*place: np.ndarray) -> np.ndarray:
        """Off the centre and with long skirts, so that no two columns are alike."""
        squares = sum(
            np.sin(np.pi * (at / width - 0.4)) ** 2 * width**2 for at, width in zip(place, widths, strict=True)
        )
        return np.asarray(HILL[0] / (1 + squares / (np.pi * HILL[1]) ** 2))

    mesh = Mesh.slice(widths[0], HEIGHT, cells) if len(cells) == 2 else Mesh.box(widths[0], widths[1], HEIGHT, cells)
    mesh = replace(mesh, terrain=hill if kind == "terrain" else None)
    bubble = Bubble(2.0, centre=[*(width / 2 for width in widths), 2e3], radius=2e3)
    return replace(
        CASES["moist_bubble"](degree=degree),
        mesh=mesh,
        dt=SECONDS_PER_METRE * spacing / (degree + 1),
        perturbations=[ThetaPerturbation(bubble, relative_to=300.0)],
        scheme=scheme,
    )


def measure_step(
    degree: int, cells: tuple[int, ...], scheme: Scheme | str, kind: str, steps: int, comm: MPI.Intracomm
) -> Cost:
    """Time so many steps of a workload, without output. Collective."""
    experiment = workload(degree, cells, scheme, kind)
    live = Model(experiment, comm)
    model = live._stepper
    with staged("Set-up"):
        for _ in range(WARM_UP_STEPS):
            model.step()
    for notice in live._options.settle(model.solver_name):
        Log(comm.rank, quiet=True).notice(notice)

    timers.reset()
    seconds, reports = [], []
    for _ in range(steps):
        start = time.perf_counter()
        with staged("Stepping"), timers.phase("untimed"):
            reports.append(model.step())
        seconds.append(time.perf_counter() - start)

    ranks = comm.allgather(timers)
    share = 1 / (steps * comm.size)
    return Cost(
        degree=experiment.degree,
        cells=experiment.mesh.cells,
        ranks=comm.size,
        solver=model.solver_name,
        steps=steps,
        seconds_per_step=statistics.median(map(max, zip(*comm.allgather(seconds), strict=True))),
        linear_iterations_per_solve=sum(r.linear_iterations for r in reports) / sum(r.linear_solves for r in reports),
        phases={
            name: Phase(
                seconds=share * sum(rank.seconds[name] for rank in ranks),
                flops=share * sum(rank.flops[name] for rank in ranks),
                bytes=share * sum(rank.traffic[name] for rank in ranks),
            )
            for name in sorted(timers.seconds, key=lambda name: name == "untimed")
        },
        per_step={name: max(rank.counts[name] for rank in ranks) / steps for name in COUNTED},
        peak_memory_mb=peak_megabytes(comm),
        mesh=kind,
        petsc_options=str(live._options),
        transport=experiment.scheme.transport,
        arithmetic=experiment.scheme.arithmetic,
    )
