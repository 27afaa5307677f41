"""Finding and loading the compiled libraries, and putting their complaints into one line.

The installer uses this too, before there is anything but the standard library.
"""

import importlib
import importlib.util
import io
import os
import re
import sys
import sysconfig
from contextlib import redirect_stderr
from pathlib import Path
from types import ModuleType

from pymoist.errors import InputError

DEBIAN_PETSC = Path("/usr/lib/petscdir")
NUMPY_CLASH = ("numpy.dtype size changed", "multiarray failed to import", "_ARRAY_API")


def expose_petsc4py() -> None:
    """Put petsc4py on the path where it lives inside PETSc's own folder, as on Debian and in many modules."""
    if importlib.util.find_spec("petsc4py"):
        return
    folders = []
    if home := os.environ.get("PETSC_DIR"):
        folders = [Path(home, os.environ.get("PETSC_ARCH", ""), "lib"), Path(home, "lib/python3/dist-packages")]
    elif sys.base_prefix.startswith("/usr"):  # conda's Python brings another MPI
        module = f"petsc4py/lib/PETSc{sysconfig.get_config_var('EXT_SUFFIX')}"
        built = DEBIAN_PETSC.glob(f"petsc[0-9]*/*-real/lib/python3/dist-packages/{module}")
        folders = [path.parents[2] for path in sorted(built, reverse=True)]
    sys.path.extend([str(folder) for folder in folders if (folder / "petsc4py").is_dir()][:1])


def load(name: str) -> ModuleType:
    """Import a library, or refuse with the cure. "petsc4py.PETSc" is loaded without being started."""
    package = name.partition(".")[0]
    try:
        with redirect_stderr(io.StringIO()) as said:  # NumPy 2 prints a page before an older module fails
            if package == "petsc4py":
                expose_petsc4py()
                module = importlib.import_module("petsc4py.lib").ImportPETSc()
            else:
                module = importlib.import_module(name)
    except Exception as error:
        raise InputError(_cure(package, error)) from None
    print(said.getvalue(), end="", file=sys.stderr)
    return module


def _cure(package: str, error: Exception) -> str:
    text, pip = " ".join(str(error).split()), f"{sys.executable} -m pip install"
    if any(words in text for words in NUMPY_CLASH):
        cure = f"{pip} 'numpy<2' scipy matplotlib contourpy pandas xarray h5py"
        return f"{package} was built for NumPy 1, and cannot load beside NumPy 2: run `{cure}`"
    if not (isinstance(error, ModuleNotFoundError) and error.name == package):
        cause = f"{type(error).__name__}: {text}"
        return f"{cause}, on importing {package}: load the modules that it was built with, or install it again"
    if package == "petsc4py" and (home := os.environ.get("PETSC_DIR")):
        return f"there is no petsc4py in PETSC_DIR ({home}): correct or unset that variable, or run `{pip} petsc4py`"
    return f"{package} is not installed: run `apt-get install python3-{package}` on Debian, else `{pip} {package}`"


def petsc_cause(error: BaseException) -> str:
    """What a PETSc error says, without its stack frames, which come before or after that by release."""
    while error.__cause__:  # later releases wrap an error that passed through Python
        error = error.__cause__
    lines = [line.partition("] ")[2].strip() for line in str(error).splitlines()[1:]]
    words = " ".join(line for line in lines if line and "() at " not in line) or str(error).partition("\n")[0]
    if missing := re.search(r"method (\w+)\(\)$", words):  # which a Python matrix lacks
        return f"that needs the operation {missing[1]} of a stored matrix, and this one is only applied"
    return words
