"""The manual works as written, and leaves out no option or setting."""

import argparse
import importlib
import re
import shutil
import sys

import dephy_files
import driving
import h5py
import numpy as np
import pytest
from snippets import PAGES, ROOT, blocks, run_page

from launch import launch_python
from pymoist.cases import CASES
from pymoist.cli.main import COMMANDS
from pymoist.errors import InputError
from pymoist.inputs import vocabulary
from pymoist.inputs.parameters import parameters
from pymoist.inputs.resolve import COMMON
from pymoist.inputs.soundings.reader import read_sounding
from pymoist.inputs.terrain.reader import read_terrain

TUTORIAL = ROOT / "docs/start/tutorial.md"


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


def code_words(*pages):
    """The words that pages set as code."""
    spans = [
        span
        for page in pages
        for span in re.findall(r"`([^`]+)`", page.read_text(encoding="utf-8").replace("```", "`"))
    ]
    return set(re.findall(r"[-\w]+", " ".join(spans)))


@pytest.mark.parametrize("page", [page for page in PAGES if page != TUTORIAL], ids=lambda page: page.name)
@pytest.mark.long
def test_every_snippet_runs(page, clone):
    assert 2 * len(blocks(page)) == len(re.findall("(?m)^ *```", page.read_text(encoding="utf-8")))
    if re.search(r"gfs\.grib2|rmnp-dem\.tif", page.read_text(encoding="utf-8")):
        driving.write_downloads(clone)
    for name in re.findall(r"file=(\w+_DEF_driver\.nc)", page.read_text(encoding="utf-8")):
        dephy_files.write(clone / name, switches={"end_date": "2001-06-02 06:00:00"})
    for result in run_page(page):
        assert np.isfinite(list(result.summary["extrema"].values())).all()


def test_only_a_form_is_excused_from_running():
    excused = [(page.name, block.language) for page in PAGES for block in blocks(page) if "not run" in block.note]
    assert excused == [("code.md", "python")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("```sh\npymoist run dry_bubble --cells 6,4 -- -ksp_typo cg\n```", "never read an option"),
        ("```text\npymoist bench --steps 0\n```", "status 2"),
        ("```text\ntime pymoist cases\n```", "nothing runs this"),
        ("```sh\npymiost cases\n```", "nothing runs this"),
        ("```text\nsbatch --array 0-1 jobs/slurm/sweep.sbatch out amplitude 1 dry_bubble\n```", "No value has index"),
        ("Try `pymoist run CASE --cels 4,4`.", "--cels"),
        ("Try `python jobs/peer_benchmark.py cm1.exe --step-count 3`.", "SystemExit"),
    ],
)
def test_a_wrong_command_is_caught_wherever_it_stands(clone, text, cause):
    (clone / "page.md").write_text(text + "\n")
    with pytest.raises((AssertionError, InputError, SystemExit)) as caught:
        run_page(clone / "page.md")
    assert cause in repr(caught.value)


def test_the_tutorials_script_has_at_most_25_lines():
    assert len(blocks(TUTORIAL)[1].text.splitlines()) <= 25


def test_the_shear_of_the_tutorials_sounding_turns_clockwise():
    """Which makes its right mover the stronger storm."""
    air = read_sounding(ROOT / "examples/afternoon_sounding.txt")
    shear = np.diff(air.u + 1j * air.v)[air.z[1:] <= 3e3]
    turns = np.degrees(np.diff(np.angle(shear)))
    assert turns.max() < 1e-6 and turns.sum() < -60


@pytest.mark.long
def test_the_tutorial_runs_alike_on_one_rank_and_two(clone):
    def final_fields():
        with h5py.File("runs/storm/fields.nc") as file:
            return {name: file[name][-1] for name in ("w", "theta_vd", "low_air")}, file["theta_vd"][0]

    results = run_page(TUTORIAL)
    assert [result.summary["time"] for result in results] == [2, 2, 2, 2]
    alone, start = final_fields()
    assert alone["w"].min() < -0.05, "the cold pool sinks"
    assert alone["low_air"][0].min() > 0.9 and alone["low_air"][-1].max() < 1e-12
    aloft = slice(len(start) // 2, len(start) * 7 // 10)
    assert (alone["theta_vd"] - start)[aloft].mean() == pytest.approx(-2 / 86400 * results[1].summary["time"], rel=0.1)

    shutil.rmtree("runs")
    script = f"""
import sys
sys.path.insert(0, {str(ROOT / "tests/helpers")!r})
import snippets
results = snippets.run_page(snippets.ROOT / "docs/start/tutorial.md")
assert [result.summary["ranks"] for result in results] == [2, 2, 2, 2]
"""
    finished = launch_python(script, ranks=2, timeout=300, cwd=clone)
    assert finished.returncode == 0, finished.stderr
    for name, values in final_fields()[0].items():
        np.testing.assert_allclose(values, alone[name], rtol=0, atol=1e-3 * np.ptp(alone[name]))


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_has_help_and_is_in_the_manual(command):
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"pymoist.cli.{command}").add_arguments(parser)
    assert [action.dest for action in parser._actions if not action.help] == []
    pages = [page for page in PAGES if f"pymoist {command}" in page.read_text(encoding="utf-8")]
    assert pages
    assert {option for action in parser._actions for option in action.option_strings} - code_words(*pages) == set()


@pytest.mark.parametrize("case", CASES)
def test_every_setting_of_a_case_is_in_the_manual(case):
    assert case in code_words(ROOT / "docs/reference/cases.md")
    assert set(parameters(CASES[case])) - set(COMMON) - code_words(ROOT / "docs/reference/case-settings.md") == set()


def test_every_key_of_a_case_file_is_in_the_manual():
    functions = [vocabulary.mesh, vocabulary.sphere, read_terrain, *vocabulary.HILLS.values()]
    functions += [*vocabulary.SHAPES.values(), vocabulary.sponge, vocabulary.coriolis]
    functions += [*vocabulary.ATMOSPHERES.values(), *vocabulary.PHYSICS.values()]
    keys = {*COMMON, *vocabulary.ATMOSPHERES, *vocabulary.PERTURBATIONS, *vocabulary.PHYSICS, *vocabulary.SHAPES}
    keys |= {*vocabulary.HILLS} | {name for function in functions for name in parameters(function)}
    assert keys - code_words(ROOT / "docs/reference/case-files.md", ROOT / "docs/reference/terrain-files.md") == set()
