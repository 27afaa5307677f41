"""Every public name is in the reference, and its docstring has its arguments, its result and an example that runs."""

import doctest
import inspect
import re
import shutil
from operator import attrgetter

import analysis_files
import dephy_files
import numpy as np
import pytest
from commands import ROOT

import pymoist as pm

LISTS = re.compile(r"^<!-- generated: docstrings -->\n((?:.+\n)+)", re.MULTILINE)
LISTED = [
    name
    for page in sorted(ROOT.glob("docs/**/*.md"))
    for names in LISTS.findall(page.read_text(encoding="utf-8"))
    for name in re.findall(r"`([\w.]+)`", names)
]
CALLABLE = [name for name in LISTED if callable(attrgetter(name)(pm))]
MADE_BY_THE_MODEL = ("Analysis", "Snapshot")
# Examples give these names to the parts of an experiment, which is then set up and stepped.
PARTS = "atmosphere perturbations physics scheme coriolis sponge diagnostics callbacks outputs".split()  # noqa: SIM905


def section(text, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", text, re.MULTILINE)
    return found[1] if found else ""


def entries(text, title):
    return {name for names in re.findall(r"(?m)^    ([\w, ]+): \S", section(text, title)) for name in names.split(", ")}


def arguments(value):
    if inspect.isclass(value) and not inspect.isfunction(value.__init__):
        return set()
    return {name for name in inspect.signature(value).parameters if name != "self" and not name.startswith("_")}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Small stand-ins for the files that the examples read."""
    folder = tmp_path_factory.mktemp("inputs")
    shutil.copytree(ROOT / "examples", folder / "examples")
    dephy_files.write(folder / "ARMCU_REF_DEF_driver.nc")
    ground = {"lsm": 1.0, "skt": 288.0, "sst": 288.0, "orog": 0.0, "sp": 101325.0}
    analysis_files.dataset(times=(0, 6), ground=ground).to_netcdf(folder / "era5.nc", engine="h5netcdf")
    return folder


def test_the_reference_lists_each_public_name_once():
    assert sorted(name for name in LISTED if "." not in name) == pm.__all__


@pytest.mark.parametrize("name", [name for name in LISTED if isinstance(attrgetter(name)(pm), property)])
def test_a_property_is_described(name):
    assert attrgetter(name)(pm).__doc__


@pytest.mark.parametrize("name", CALLABLE)
def test_the_arguments_and_the_result_are_described(name):
    value = attrgetter(name)(pm)
    text, taken = inspect.cleandoc(value.__doc__), set() if name in MADE_BY_THE_MODEL else arguments(value)
    if section(text, "Args"):
        assert entries(text, "Args") == taken
    else:
        assert entries(text, "Attributes") >= taken
    if not inspect.isclass(value):
        assert bool(section(text, "Returns")) == (value.__annotations__["return"] not in (None, "None"))


def test_the_thermodynamic_functions_share_one_list_of_arguments():
    functions = [value for value in vars(pm.thermodynamics).values() if inspect.isroutine(value)]
    functions = [function for function in functions if function.__module__ == "pymoist.thermodynamics"]
    assert all(function.__doc__ for function in functions)
    assert entries(pm.thermodynamics.__doc__, "Args") == set().union(*map(arguments, functions))


@pytest.mark.parametrize("name", [*CALLABLE, "constants", "thermodynamics"])
@pytest.mark.long
def test_the_example_runs(name, inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "work"))
    example = doctest.DocTestParser().get_doctest(attrgetter(name)(pm).__doc__, {"pm": pm, "np": np}, name, None, 0)
    assert example.examples
    assert not doctest.DocTestRunner(verbose=False).run(example, clear_globs=False).failed

    if parts := {part: example.globs[part] for part in PARTS if part in example.globs}:
        air = pm.HumidAir(theta=lambda z: 300 + 0.005 * z, relative_humidity=0.5)
        mesh = pm.Mesh.box(20e3, 20e3, 10e3, cells=(5, 3, 10))
        experiment = pm.Experiment(mesh=mesh, dt=1.0, end=1.0, **{"atmosphere": air} | parts)
        model = pm.Model(experiment)
        if parts.keys() & {"diagnostics", "callbacks", "outputs"}:
            pm.run(model, "parts", quiet=True, picture=False)
        else:
            model.step()
        assert model.steps == 1 and np.isfinite(model["w"]).all()
