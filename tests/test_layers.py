"""The package's shape: its layers, in the order that pyproject.toml gives, and what describing an experiment loads."""

import graphlib
from collections import Counter
from pathlib import Path

import dephy_files
import driving
import grimp
import pytest
from importlinter.cli import lint_imports

from launch import launch_python

ROOT = Path(__file__).parents[1]
RELEASED = """Accretion Atmosphere AutoAccumulation Bubble Callback Condensation Coriolis Diagnostic Diffusion DryAir
Experiment HumidAir HumidityPerturbation InputError Mesh MoistAir Perturbation Process RainEvaporation Result RunError
SaturatedAir Scheme Sedimentation Smagorinsky Snapshot Sounding Sponge Stopped StreamFunction TemperaturePerturbation
ThetaEPerturbation ThetaPerturbation WindPerturbation constants interpolated read_sounding run stretched thermodynamics
warm_rain""".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def imports():
    """What each module imports, for type checkers and inside functions too. The cases are users' programs."""
    graph = grimp.build_graph("pymoist", cache_dir=None)
    modules = [module for module in graph.modules if not module.startswith("pymoist.cases")]
    return {module: graph.find_modules_directly_imported_by(module) for module in modules}


def test_imports_run_down_the_layers():
    assert lint_imports(str(ROOT / "pyproject.toml"), no_cache=True) == 0


def test_there_is_no_circle_of_imports(imports):
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100


def test_nothing_inside_imports_the_public_interface(imports):
    assert [module for module, others in imports.items() if "pymoist" in others] == []


def test_no_folder_is_crowded():
    files = Counter(path.parent for path in (ROOT / "pymoist").rglob("[a-z]*.py"))
    assert max(files.values()) <= 12, files.most_common(1)


def test_the_released_names_load_and_describe_every_case_without_mpi_or_kernels():
    script = f"""
import sys
sys.modules["mpi4py"] = sys.modules["petsc4py"] = sys.modules["pymoist.kernels"] = None
import pymoist as pm
from pymoist.cases import CASES
from pymoist.inputs.resolve import resolve
assert set({RELEASED}) <= set(pm.__all__)
assert all(getattr(pm, name) for name in pm.__all__) and callable(pm.run)
files = dict(sounding=["file=examples/afternoon_sounding.txt", "height=1e4"], dephy=["file={dephy_files.example()}"])
files["forecast"] = ["file={driving.example()}"]
for name in CASES:
    resolve(name, assignments=files.get(name))
"""
    finished = launch_python(script, cwd=ROOT)
    assert finished.returncode == 0, finished.stderr
