"""Refusing a grid that cannot fit, before anything is allocated, and measuring what a run has used."""

import math
import os
import resource
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.errors import InputError
from pymoist.experiment.description import Experiment
from pymoist.experiment.outputs import Parcels
from pymoist.mesh import Mesh
from pymoist.mesh.partition import partition
from pymoist.mesh.storage import layer_stride
from pymoist.transport.schemes import halo_depth

# For a cell at degree 0, or one of the 2^dim parts of a cell at degree 1. The 3D bubble takes 630; the rest is room
# for rain, a limiter and sub-steps.
BYTES_PER_UNKNOWN_CELL = 900
BARE_BYTES, TRACER_BYTES, LIMITED_TRACER_BYTES = 630, 24, 56  # for each such place in an array, padding included
BUDGET_BYTES = 300  # for each field's sums; a storm's theta_d and w take 170 each, and its vorticity 470
PARCEL_BYTES, POSITION_BYTES, LATTICE_BYTES = 200, 28, 56  # a parcel, once and on every rank; and their wind at a point
CURVED_SHARE = 2  # the dry wave on the sphere takes about 1200, and the moist one 1700
INDICES = np.iinfo(PETSc.IntType)
CGROUPS = Path("/sys/fs/cgroup")


def estimate(experiment: Experiment, ranks: int = 1) -> float:
    """Bytes for all ranks together. Many tracers, or the padding of a few layers, can use up the usual room."""
    (*across, layers), scheme = experiment.mesh.shape, experiment.scheme
    tracer = LIMITED_TRACER_BYTES if scheme.limiter or scheme.water_transport == "conservative" else TRACER_BYTES
    own = sum(field.role != "surface" for field in experiment._declared)
    stored = (BARE_BYTES + tracer * (len(experiment.tracers) + own)) * layer_stride(layers)
    line = max(BYTES_PER_UNKNOWN_CELL * layers, stored) * (CURVED_SHARE if experiment.mesh.curved else 1)
    line += BUDGET_BYTES * len(experiment.budgets) * layer_stride(layers)
    flocks = [len(each._rows) for each in experiment.outputs if isinstance(each, Parcels)]
    line += LATTICE_BYTES * len(flocks) * layers
    mesh, columns = experiment.mesh, math.prod(map(float, across))
    if (depth := halo_depth(mesh, experiment.degree, scheme)) > 1:  # the figures above have room for the first ring
        columns += _columns_held(mesh, ranks, depth) - _columns_held(mesh, ranks, 1)
    return line * columns * (experiment.degree + 1) ** mesh.dim + sum(flocks) * (PARCEL_BYTES + POSITION_BYTES * ranks)


def _columns_held(mesh: Mesh, ranks: int, depth: int) -> int:
    """By all ranks together, with so many rings of ghosts."""

    def span(cells: range, axis: int) -> int:
        count = mesh.shape[axis]
        if mesh.spherical:  # each panel's part has its own rings
            return len(cells) + 2 * depth * (1 + cells[-1] // mesh.cells[0] - cells[0] // mesh.cells[0])
        if mesh.bounded[axis]:
            return min(cells.stop + depth, count) - max(cells.start - depth, 0)
        return min(len(cells) + 2 * depth, count)

    return sum(math.prod(map(span, rectangle, range(2))) for rectangle in partition(mesh.shape[:-1], ranks))


def largest_vector(experiment: Experiment) -> int:
    """The entries of the largest PETSc vector, which is all of `State.dynamic`."""
    (*across, layers), dim = experiment.mesh.shape, experiment.mesh.dim
    return math.prod(across) * (dim + 2) * (experiment.degree + 1) ** dim * layer_stride(layers)


def check_memory(experiment: Experiment, comm: MPI.Comm) -> None:
    """Refuse on all ranks if any node lacks the memory for its share, or PETSc the indices. Collective."""
    need, room = estimate(experiment, comm.size), comm.size * room_of_a_rank(comm)
    lacks, cures = [], []
    if need > room:
        lacks.append(f"about {need / 1e9:,.1f} GB of memory, but {room / 1e9:,.1f} GB is available")
        cures.append("more nodes")
    if not experiment.prescribed_wind and largest_vector(experiment) > INDICES.max:
        lacks.append(
            f"vectors of {largest_vector(experiment):,} entries, "
            f"but this PETSc's {INDICES.bits}-bit indices end at {INDICES.max:,}"
        )
        cures.append("a PETSc configured with --with-64-bit-indices")
    if lacks:
        parcels = " and the parcels" * any(isinstance(each, Parcels) for each in experiment.outputs)
        raise InputError(
            f"{experiment.mesh.counted} at degree {experiment.degree}{parcels} need "
            f"{', and '.join(lacks)}; use fewer cells or {' and '.join(cures)}"
        )


def room_of_a_rank(comm: MPI.Comm) -> float:
    """The bytes that every rank can count on. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = min(available() / node.size, _process_limit())
    node.Free()
    return float(comm.allreduce(share, op=MPI.MIN))


def available() -> float:
    """Bytes that this node can give, within the limit of a container."""
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([_from_proc("/proc/meminfo", "MemAvailable", installed), *_cgroup_limits()])


def _cgroup_limits() -> list[float]:
    """The limits of this process's control group and its ancestors. A SLURM task's own is not the whole node's."""
    limits = []
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                leaf = Path(group.lstrip("/"))
                for folder in (part for part in (leaf, *leaf.parents) if not part.name.startswith("task_")):
                    with suppress(OSError, ValueError):
                        name = "memory.limit_in_bytes" if controllers else "memory.max"
                        limits.append(float((CGROUPS / controllers / folder / name).read_text()))
    return limits


def _process_limit() -> float:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def peak_megabytes(comm: MPI.Comm) -> float:
    """The largest resident size that any rank has had, in units of 10^6 bytes. Collective."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1.0 if sys.platform == "darwin" else 1024.0)
    # Linux lets ru_maxrss start from the size of the parent process.
    return comm.allreduce(_from_proc("/proc/self/status", "VmHWM", peak) / 1e6, op=MPI.MAX)


def _from_proc(path: str, key: str, default: float) -> float:
    with suppress(OSError, ValueError, IndexError):
        return 1024 * float(Path(path).read_text().split(f"{key}:")[1].split()[0])
    return default
