"""Notice a launch by another MPI's mpiexec, under which every rank believes that it is alone."""

import os
from collections.abc import Mapping

from pymoist.errors import InputError

# The variable in which each launcher states the number of ranks. An mpiexec may run inside srun, so srun is last.
LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "Open MPI's mpiexec",
    "MV2_COMM_WORLD_SIZE": "MVAPICH's launcher",
    "PMI_SIZE": "an MPICH-style launcher",
    "SLURM_STEP_NUM_TASKS": "srun",
}


def launcher(environment: Mapping[str, str] = os.environ) -> tuple[str, int] | None:
    """The launcher that started this process and the number of ranks that it started, if there is one."""
    for variable, name in LAUNCHERS.items():
        if name == "srun" and "SLURM_PTY_PORT" in environment:
            continue  # an interactive shell on a compute node, whose commands are not ranks
        if environment.get(variable, "").isdecimal():
            return name, int(environment[variable])
    return None


def check_launcher(world_size: int, environment: Mapping[str, str] = os.environ) -> None:
    """Refuse to go on if several ranks were started but MPI_COMM_WORLD, of `world_size`, holds only this one."""
    started = launcher(environment)
    if world_size == 1 and started and started[1] > 1:
        name, ranks = started
        raise InputError(
            f"{name} started {ranks} ranks, but each finds itself alone: use the mpiexec of the MPI that "
            "`pymoist doctor` names, or srun with the --mpi option that suits it"
        )
