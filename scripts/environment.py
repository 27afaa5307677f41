"""The Python half of scripts/setup.sh. It runs before anything is installed, so it uses the standard library alone.

has-petsc        succeed if this interpreter can build pymoist and has petsc4py and mpi4py
can-build        succeed if this interpreter can build pymoist
inherit VENV     create a virtual environment that sees this interpreter's packages
compile-petsc    in the environment: compile petsc4py, against $PETSC_DIR or with a PETSc of its own
install EXTRA    in the environment: install pymoist, editable, and what it depends on
"""

import importlib
import importlib.metadata
import importlib.util
import os
import re
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
OLDEST_PETSC = (3, 18)

sys.path.insert(0, str(ROOT))
from pymoist.parallel.libraries import expose_petsc4py  # noqa: E402


def can_build() -> bool:
    headers = Path(sysconfig.get_path("include"), "Python.h")
    return headers.exists() and importlib.util.find_spec("ensurepip") is not None


def has_petsc() -> bool:
    expose_petsc4py()
    if not (can_build() and importlib.util.find_spec("petsc4py") and importlib.util.find_spec("mpi4py")):
        return False
    version = importlib.import_module("petsc4py").__version__
    return tuple(int(part) for part in version.split(".")[:2]) >= OLDEST_PETSC


def inherit(folder: str) -> None:
    """Packages that come from modules, PYTHONPATH or an enclosing environment stay visible through a .pth file."""
    expose_petsc4py()
    venv.create(folder, system_site_packages=True, symlinks=True, with_pip=True)
    specs = [importlib.util.find_spec(name) for name in ("petsc4py", "mpi4py", "h5py", "numpy", "scipy")]
    homes = {str(Path(spec.origin).parents[1]) for spec in specs if spec and spec.origin}
    site_packages = next(Path(folder).glob(f"lib/python{sysconfig.get_python_version()}*/site-packages"))
    (site_packages / "inherited.pth").write_text("".join(f"{home}\n" for home in sys.path if home in homes))


def pip_install(*arguments: str, **variables: str) -> None:
    command = [sys.executable, "-m", "pip", "install", "-q", "--no-compile", "--disable-pip-version-check", *arguments]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    if subprocess.run(command, env={**os.environ, "PATH": path, **variables}, check=False).returncode:
        sys.exit(f"pymoist cannot be installed: `pip install {' '.join(arguments)}` failed")


def compile_petsc() -> None:
    pip_install("--upgrade", "pip", "setuptools", "wheel", "Cython", "numpy", "mpi4py")
    if os.environ.get("PETSC") == "pip":
        print("Compiling PETSc and petsc4py, which takes ten minutes or more", flush=True)
        os.environ.pop("PETSC_DIR", None)
        os.environ.pop("PETSC_ARCH", None)
        pip_install("patchelf; sys_platform == 'linux'")
        pip_install("--no-build-isolation", "petsc")
        release = importlib.metadata.version("petsc").split(".")[:2]
    else:
        header = Path(os.environ["PETSC_DIR"], "include", "petscversion.h")
        if not header.exists():
            sys.exit(f"pymoist cannot be installed: PETSC_DIR is set, but there is no {header}")
        release = re.findall(r"#define PETSC_VERSION_M(?:AJ|IN)OR\s+(\d+)", header.read_text())
        if tuple(map(int, release)) < OLDEST_PETSC:
            sys.exit(f"pymoist cannot be installed: the PETSc in PETSC_DIR, {'.'.join(release)}, is too old")
        print(f"Compiling petsc4py against {os.environ['PETSC_DIR']}", flush=True)
    # petsc4py only forwards calls, and is one huge C file: optimising it costs many minutes and gains nothing.
    pip_install("--no-build-isolation", "--no-deps", f"petsc4py=={'.'.join(release)}.*", CFLAGS="-O0")


def pin_compiled_stack() -> Path:
    """Keep pip from replacing the packages that are tied to this MPI, or NumPy by a release they cannot load."""
    pins = [f"numpy=={importlib.import_module('numpy').__version__.split('.')[0]}.*"]
    for name in ("petsc4py", "mpi4py", "h5py"):
        if not importlib.util.find_spec(name):
            continue
        try:
            version = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            # Debian's h5py, and a petsc4py built by PETSc itself, are not registered under their names.
            version = importlib.import_module(name).__version__
            record = Path(sysconfig.get_path("purelib"), f"{name}-{version}.dist-info")
            record.mkdir()
            (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
        pins.append(f"{name}=={version}")
    constraints = Path(sys.prefix, "constraints.txt")
    constraints.write_text("\n".join(pins) + "\n")
    return constraints


def install(extra: str) -> None:
    constraints = ("--constraint", str(pin_compiled_stack()))
    pip_install(*constraints, *tomllib.loads((ROOT / "pyproject.toml").read_text())["build-system"]["requires"])
    # setup.sh compiles the kernels afterwards, in a folder that is kept, so that later builds are incremental.
    pip_install(*constraints, "--no-build-isolation", "--editable", f"{ROOT}[{extra}]", PYMOIST_SKIP_KERNELS="1")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["has-petsc"]:
            sys.exit(not has_petsc())
        case ["can-build"]:
            sys.exit(not can_build())
        case ["inherit", folder]:
            inherit(folder)
        case ["compile-petsc"]:
            compile_petsc()
        case ["install", extra]:
            install(extra)
        case _:
            sys.exit(__doc__)
