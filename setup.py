"""Builds kernels/ into the pymoist.kernels package, and lists the dependencies. The rest is in pyproject.toml.

PYMOIST_ISA=generic|avx2|avx512 picks the instruction set; the default is the best that this processor has.
PYMOIST_KERNELS="name ..." builds only those modules, while working on them; PYMOIST_SKIP_KERNELS=1 builds none.
"""

import gc
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

# Cython imports Pythran if it is there, as it is beside Debian's SciPy, and Pythran patches the compiler driver with
# NumPy code that current setuptools cannot run.
sys.modules["pythran"] = None  # type: ignore[assignment]

from setuptools import Extension, setup  # noqa: E402
from setuptools.command.build_ext import build_ext  # noqa: E402

DEPENDENCIES = [
    "charset-normalizer>=3.0.1",
    "h5netcdf>=1.1",
    "h5py>=3.7",
    "matplotlib>=3.6",
    "mpi4py>=3.1",
    "numpy>=1.24",
    "pillow>=9.1",
    "scipy>=1.10",
    "threadpoolctl>=3",
    "tomlkit>=0.11",
    "tqdm>=4.64.1",
    "uvw>=0.7",
    "xarray>=2023.1",
]
KERNELS = Path("kernels")
SINGLE = "_single"  # ends the name of a module's twin, which computes in floats
TWINNED = ("columns", "fourier", "lifting", "lines", "rows", "sweeps", "traces")  # of those written by hand
STAGE = Path("build/cython")
PACKAGE = STAGE / "pymoist/kernels"
AVX2 = ["-mavx2", "-mfma", "-mbmi2", "-mtune=haswell"]
ISA_FLAGS = {"generic": [], "avx2": AVX2, "avx512": [*AVX2, "-mavx512f", "-mavx512vl", "-mavx512dq", "-mavx512bw"]}
# These come first, and undo what Python's or the user's CFLAGS would add to the chosen instruction set.
BASELINE = ["-march=x86-64", "-mno-sse3", "-mno-bmi2"] if platform.machine() == "x86_64" else []
# Signed overflow stays undefined, against Python's default, so that loop indices can become pointers.
FLAGS = ["-O2", "-g0", "-fno-wrapv", "-fno-fast-math", "-ffp-contract=fast", "-fno-math-errno", "-Wno-psabi"]
# Rendered forms are already vectorised, free of repeats and in a good order. With these GCC only fuses multiplies
# with adds and allocates registers, which gives code as fast in a third of the time.
GCC_FORM_FLAGS = ["-O1", "-fexpensive-optimizations", "-fno-tree-ter", "-fno-tree-sink"]
# These keep short arrays of vectors in registers, and tests out of loops.
GCC_HAND_FLAGS = ["-fpeel-loops", "-funswitch-loops", "--param=max-unswitch-insns=200"]
DIRECTIVES = {
    "language_level": 3,
    "cdivision": True,
    "binding": False,
    "auto_pickle": False,
    "emit_code_comments": False,
}
WORKERS = min(os.cpu_count() or 1, 8)


def instruction_set() -> str:
    chosen = os.environ.get("PYMOIST_ISA")
    if chosen and chosen not in ISA_FLAGS:
        sys.exit(f"PYMOIST_ISA must be one of {', '.join(ISA_FLAGS)}, not {chosen!r}")
    cpu = Path("/proc/cpuinfo")
    features = set(cpu.read_text().split()) if platform.machine() == "x86_64" and cpu.exists() else set()
    usable = [name for name, flags in ISA_FLAGS.items() if {f[2:] for f in flags if "=" not in f} <= features]
    return chosen or usable[-1]


def numpy_limit() -> list[str]:
    """The petsc4py of Debian 12 and of Ubuntu 24.04 loads only NumPy 1, and does not tell pip.

    So their Pythons are held to NumPy 1, unless this one is seen to load petsc4py beside a later NumPy.
    """
    probe = "import numpy, petsc4py.lib; assert not numpy.__version__.startswith('1.'); petsc4py.lib.ImportPETSc()"
    isolated = [sys.executable, "-I", "-c", probe]  # from the environment that pip builds in
    failed = subprocess.run(isolated, capture_output=True, check=False).returncode
    return ["numpy<2; python_version < '3.13'"] if failed else []


def compiler_version() -> str:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))
    if not shutil.which(compiler[0]):
        sys.exit(f"the kernels need a C compiler, GCC or Clang, and {compiler[0]} was not found: set CC")
    return subprocess.run([*compiler, "--version"], capture_output=True, text=True, check=False).stdout


def common_flags(compiler: str) -> list[str]:
    """Intel's compiler assumes by default that there is no NaN, which would blind the check for one."""
    return BASELINE + (["-fp-model=precise"] if "Intel" in compiler else []) + FLAGS


def update(path: Path, text: str) -> None:
    """Leave an unchanged file alone, so that it is not compiled again."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists() or path.read_text() != text:
        path.write_text(text)


def stage(name: str) -> None:
    """Put a module's Cython source in place: a copy if it is written in Cython, else its forms rendered."""
    from kernels.generator.render import render

    source = KERNELS / f"{name.removesuffix(SINGLE)}.pyx"
    update(PACKAGE / f"{name}.pyx", source.read_text() if source.exists() else render(name))


class BuildKernels(build_ext):
    def run(self) -> None:
        from Cython.Build import cythonize

        sys.path.insert(0, os.getcwd())
        isa, compiler = instruction_set(), compiler_version()
        flags, gcc = common_flags(compiler), "Free Software Foundation" in compiler
        form_flags, hand_flags = (GCC_FORM_FLAGS, GCC_HAND_FLAGS) if gcc else ([], [])
        update(STAGE / "flags", " ".join(flags + form_flags + hand_flags + ISA_FLAGS[isa]))
        update(STAGE / "pymoist/__init__.pxd", "")
        update(PACKAGE / "__init__.pxd", "")
        for header in KERNELS.glob("*.pxd"):
            update(PACKAGE / header.name, header.read_text())
        for extension in self.extensions:
            name = extension.name.rpartition(".")[2]
            stage(name)
            extension.sources = [str(PACKAGE / f"{name}.pyx")]
            extension.depends = [str(KERNELS / "simd.h"), str(STAGE / "flags")]
            extension.extra_compile_args = flags + ([f'-DPYMOIST_ISA="{isa}"'] if name == "isa" else ISA_FLAGS[isa])
            by_hand = (KERNELS / f"{name.removesuffix(SINGLE)}.pyx").exists()
            extension.extra_compile_args += (hand_flags if by_hand else form_flags) + ["-DSINGLE"] * (SINGLE in name)
        self.extensions.sort(key=lambda extension: -os.path.getsize(extension.sources[0]))  # longest first
        gc.set_threshold(200_000)  # at the default, Cython spends a quarter of its time collecting
        translated = cythonize(
            self.extensions, include_path=[str(STAGE)], compiler_directives=DIRECTIVES, nthreads=WORKERS, quiet=True
        )
        for extension, result in zip(self.extensions, translated, strict=True):
            extension.sources = result.sources
        self.parallel = WORKERS
        super().run()


def extensions() -> list[Extension]:
    if os.environ.get("PYMOIST_SKIP_KERNELS"):
        return []
    paths = sorted([*KERNELS.glob("*.pyx"), *KERNELS.glob("forms/[a-z]*.py")])
    twinned = [*TWINNED, *(path.stem for path in paths if 'mixed="single"' in path.read_text())]
    names = os.environ.get("PYMOIST_KERNELS", "").split() or [path.stem for path in paths]
    return [
        Extension(f"pymoist.kernels.{name}", [], include_dirs=[str(KERNELS)], libraries=["m"])
        for name in [*names, *(name + SINGLE for name in names if name in twinned)]
    ]


if __name__ == "__main__":
    setup(install_requires=DEPENDENCIES + numpy_limit(), ext_modules=extensions(), cmdclass={"build_ext": BuildKernels})
