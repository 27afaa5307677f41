"""Start the command line or a script as a user would, on any number of ranks, with a time-out."""

import os
import signal
import subprocess
import sys
from pathlib import Path

# Open MPI's consent to run as root and on more ranks than cores; other MPIs ignore these.
SHARED_MACHINE = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OPENBLAS_NUM_THREADS": "1",
}
MPIEXEC = os.environ.get("MPIEXEC", "mpiexec").split()
PYMOIST = [sys.executable, str(Path(sys.executable).with_name("pymoist"))]


def environment(extra=None):
    """The environment of a child. os.environ lacks what MPI_Init adds, which would make the child join this job."""
    return {**os.environ, **SHARED_MACHINE, **(extra or {})}


def start(command, ranks=1, cwd=None, env=None):
    """Start a command in a session of its own, under mpiexec if ranks > 1, and return the Popen."""
    prefix = [*MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*prefix, *map(str, command)],
        cwd=cwd,
        env=environment(env),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, timeout=60):
    """Wait for a started command. One that outlasts the time-out is ended, and fails the test."""
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.terminate()  # mpiexec passes this on to its ranks, which have their own process groups
        try:
            stdout, stderr = process.communicate(timeout=5)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            stdout = stderr = ""
        raise AssertionError(f"{process.args} still ran after {timeout} s\n{stdout}\n{stderr}") from None
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def launch(args, ranks=1, timeout=60, cwd=None, env=None):
    """Run `pymoist ARGS` to its end; the result has returncode, stdout and stderr."""
    return finish(start([*PYMOIST, *args], ranks, cwd, env), timeout)


def launch_python(script, ranks=1, timeout=60, cwd=None, env=None, args=()):
    """Run a Python script to its end: a Path is a file, and a str is source code."""
    source = [script] if isinstance(script, Path) else ["-c", script]
    return finish(start([sys.executable, *source, *args], ranks, cwd, env), timeout)
