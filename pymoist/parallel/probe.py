"""Load one compiled dependency without starting MPI, and describe it as JSON. Run as a module, given its NAME."""

import importlib
import json
import os
import re
import sys
from pathlib import Path

from pymoist.errors import InputError
from pymoist.parallel.libraries import load


def _mpi4py() -> dict[str, str]:
    library = re.split(r"[,\n\0]", load("mpi4py.MPI").Get_library_version())[0]
    return {"text": f"{load('mpi4py').__version__}, on {' '.join(library.split())}"}


def _petsc4py() -> dict[str, str]:
    import numpy as np

    petsc = load("petsc4py.PETSc")
    import petsc4py

    release = petsc.Sys.getVersion()
    scalar, index = np.dtype(petsc.ScalarType), np.dtype(petsc.IntType)
    finding = {"text": f"{petsc4py.__version__}, on PETSc {'.'.join(map(str, release))} ({scalar}, {index})"}
    if release < (3, 18):
        finding["fault"] = "pymoist needs PETSc 3.18 or newer"
    elif scalar != np.float64:
        finding["fault"] = "pymoist needs a PETSc built for real numbers in double precision"
    elif MAPS.exists() and not mpi_libraries():
        finding["fault"] = "PETSc loads no MPI library: rebuild it with mpicc on the path"
    return finding


def _h5py() -> dict[str, str]:
    os.environ["H5PY_ALWAYS_USE_MPI"] = "1"  # Debian's h5py loads its parallel build only when asked, or under mpiexec
    h5py = load("h5py")
    kind = "parallel" if h5py.get_config().mpi else "serial"
    return {"text": f"{h5py.__version__}, on HDF5 {h5py.version.hdf5_version}, {kind}"}


def _kernels() -> dict[str, str]:
    from pymoist.kernels import INSTRUCTION_SET

    available = importlib.import_module("pymoist.kernels.isa").AVAILABLE
    return {"text": f"built for {INSTRUCTION_SET}; this processor runs {', '.join(available)}"}


PROBES = {"mpi4py": _mpi4py, "petsc4py": _petsc4py, "h5py": _h5py, "kernels": _kernels}
MAPS = Path("/proc/self/maps")


def mpi_libraries() -> list[str]:
    """The MPI C libraries that this process has loaded, where the system tells (Linux)."""
    maps = MAPS.read_text() if MAPS.exists() else ""
    return sorted(set(re.findall(r"/\S*/libmpi(?:ch|_cray|_ibm|_gnu\w*|_intel)?(?:-[0-9a-f]+)?\.so\S*", maps)))


if __name__ == "__main__":
    try:
        load("mpi4py").rc(initialize=False)
        print(json.dumps({**PROBES[sys.argv[1]](), "libraries": mpi_libraries()}))
    except InputError as error:
        sys.exit(str(error))
