"""`pymoist doctor`: versions, the MPI library behind each package, and the kernels' instruction set."""

import argparse
import importlib.metadata
import json
import platform
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from pymoist.parallel.launcher import check_launcher, launcher
from pymoist.parallel.probe import PROBES
from pymoist.parallel.startup import start_mpi
from pymoist.version import VERSION

PURE_PACKAGES = ("numpy", "scipy", "xarray", "h5netcdf", "matplotlib")
# Words by which a library, or its launcher, gives away its family. A launcher can start only its own family.
FAMILIES = {
    "Open MPI": ("Open MPI", "OpenRTE", "Spectrum MPI"),
    "MPICH": ("MPICH", "HYDRA", "Intel(R) MPI", "MVAPICH"),
}
PATIENCE = 120  # seconds for a probe; a first import from a cluster's file system can be slow

Finding = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Under mpiexec or srun it also checks that the ranks find each other. Exit status 1 means a fault."


def main(args: argparse.Namespace) -> int:
    rows = {"pymoist": f"{VERSION} in {Path(__file__).parents[1]}"}
    rows["python"] = f"{platform.python_version()}, {sys.executable}"
    rows |= {name: _version(name) for name in PURE_PACKAGES}
    if started := launcher():
        world = start_mpi().COMM_WORLD
        check_launcher(world.size)
        if world.rank > 0:
            return 0
        rows["launch"] = f"{world.size} rank(s) in one job, started by {started[0]}"
    findings = {name: _probe(name) for name in PROBES}
    for name, finding in findings.items():
        libraries = "".join(f"\n{'':12}uses {path}" for path in finding.get("libraries", ()))
        rows[name] = finding.get("text", "broken") + libraries
    rows["mpiexec"] = _mpiexec()
    for name, text in rows.items():
        print(f"{name:12}{text}")
    found = faults(findings, "" if started else rows["mpiexec"])
    print("", *([f"fault: {fault}" for fault in found] or ["No fault found."]), sep="\n")
    return 1 if found else 0


def faults(findings: dict[str, Finding], mpiexec: str) -> list[str]:
    """What is wrong, given each probe's finding and the description of the mpiexec on the path."""
    found = [f"{name}: {finding['fault']}" for name, finding in findings.items() if "fault" in finding]
    if len({path for finding in findings.values() for path in finding.get("libraries", ())}) > 1:
        found.append("more than one MPI library is in use: build mpi4py, PETSc and h5py with the same mpicc")
    ours, theirs = _family(findings["mpi4py"].get("text", "")), _family(mpiexec)
    if ours and theirs and ours != theirs:
        found.append(f"the mpiexec on the path belongs to {theirs}, but pymoist uses {ours}: use that MPI's mpiexec")
    return found


def _family(description: str) -> str | None:
    return next((name for name, words in FAMILIES.items() if any(word in description for word in words)), None)


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _probe(name: str) -> Finding:
    """Run one probe in a process of its own, where it shows its own libraries and may crash."""
    command = [sys.executable, "-P", "-m", "pymoist.parallel.probe", name]
    try:
        result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=False)
    except subprocess.TimeoutExpired:
        return {"fault": f"did not load within {PATIENCE} s"}
    if result.returncode:
        return {"fault": (result.stderr.strip() or f"died on loading, with status {result.returncode}").split("\n")[-1]}
    return json.loads(result.stdout.splitlines()[-1])


def _mpiexec() -> str:
    path = shutil.which("mpiexec")
    if path is None:
        return "not on the path"
    try:
        result = subprocess.run([path, "--version"], capture_output=True, text=True, timeout=PATIENCE, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return path
    return ": ".join([path, *(result.stdout + result.stderr).strip().splitlines()[:1]])
