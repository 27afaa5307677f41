"""The jobs that compare with Gusto and with DEPHY files, and the gallery's, on tiny runs with known answers."""

import importlib
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import dephy_files
import h5py
import numpy as np
import pytest

import pymoist as pm
from launch import launch
from pymoist.cases import CASES

ROOT = Path(__file__).parents[2]


@pytest.fixture
def job(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "jobs")
    return importlib.import_module


def test_the_worst_variable_at_the_worst_time_is_compared_with_gustos(job, tmp_path, monkeypatch):
    gusto, words = job("gusto"), "dry_bubble --cells 12,6 --end 4 --output-every 2"
    launch(["run", *words.split(), "--set", "continuity=paper", "--out", str(tmp_path / "own"), "--no-picture"])
    with h5py.File(tmp_path / "own/fields.nc") as own, h5py.File(tmp_path / "bubble.h5", "w") as file:
        file.attrs["arguments"], file["time"] = words, [2.0, 4.0]
        for name, factors in {"u": [1.01, 1.0], "w": [1.25, 1.02]}.items():
            frames = own[name][1:] * np.reshape(factors, (2, 1, 1))
            file[f"fields/{name}"] = frames - frames.mean(-1, keepdims=True)
    monkeypatch.setattr(gusto, "execute", lambda command, folder: launch(command[1:]))
    row = gusto.compare(tmp_path / "bubble.h5", tmp_path)
    assert row == {"file": "bubble", "worst variable": "w", "difference": "2.0e-01"}


def test_a_columns_gains_are_set_beside_those_that_its_file_states(job, tmp_path, monkeypatch):
    dephy = job("dephy")
    dephy_files.write(tmp_path / "DAY_REF_DEF_driver.nc")
    monkeypatch.setattr(dephy, "FORCED_HOURS", {"DAY": 1 / 6})
    (row,) = dephy.forcing(Namespace(files=tmp_path, out=tmp_path))
    heat, water = (50 + 100 / 24) * 600 / (1004.5 + 0.008 * 1885), 200 * 600 / 2.5e6
    assert list(map(float, list(row.values())[2:])) == pytest.approx([heat, heat, water, water], rel=0.03)


def test_the_water_that_a_storm_converts_is_what_its_cloud_gains(job, tmp_path):
    case = CASES["supercell"](cells=(4, 4, 10), side=40e3)
    mesh, wet = pm.Mesh.box(*case.mesh.lengths, case.mesh.cells), pm.MoistAir(theta=case.atmosphere.theta, vapour=0.002)
    case = replace(case, mesh=mesh, atmosphere=wet, physics=[pm.Condensation()], end=12.0, output_every=6.0)
    result = pm.run(replace(case, budgets=["condensation"]), tmp_path, picture=False, quiet=True)
    last = result.to_xarray().isel(time=-1)
    cloud = float((last.rho_d * last.r_c).mean()) * 40e3 * 40e3 * 20e3 / 1e9
    assert cloud > 1 and job("supercells").converted(result, "condensation") == pytest.approx(cloud, rel=0.01)


def test_the_gallery_has_a_command_for_every_case(job):
    assert sorted(job("gallery").commands()) == sorted(CASES)


@pytest.mark.long
def test_the_gallery_goes_on_past_a_case_that_fails(job, tmp_path, monkeypatch, capsys):
    gallery, page = job("gallery"), tmp_path / "page.md"
    page.write_text("<br>`pymoist run dephy`<br>`pymoist run dry_bubble --cells 12,6 --end 3`")
    monkeypatch.setattr(gallery, "PAGE", page)
    monkeypatch.setattr(sys, "argv", ["gallery.py", "--ranks", "1", "--out", str(tmp_path)])
    assert gallery.main() == 1
    printed = capsys.readouterr()
    assert "needs a file" in printed.err and printed.out.splitlines()[-1].split("|")[3].strip() == "3"
    assert (tmp_path / "pictures/dry_bubble.png").stat().st_size > 5000
