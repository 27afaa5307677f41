"""The jobs for the sphere, for storms and for the cost of curved meshes, on tiny grids."""

import importlib
import re
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from pymoist.cases import CASES


@pytest.fixture
def job(monkeypatch):
    def load(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return importlib.import_module(name)

    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "jobs")
    return load


def test_the_globes_job_measures_the_wave_against_a_reference(job, tmp_path, monkeypatch, capsys):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file.update(time=[8 * 86400.0], lat=[-80.0, 80.0], lon=[0.0, 180.0], surface_pressure=np.full((1, 2, 2), 8e4))
    globe = job("globe", "wave_c48", "--out", tmp_path, "--reference", tmp_path / "other.h5")
    monkeypatch.setitem(globe.RUNS, "wave_c48", lambda: replace(globe.wave(0, 3, 8, 8), dt=3600.0))
    globe.main()
    misfit = re.search(r"([\d.]+) hPa \(rms\) from the reference", capsys.readouterr().out)[1]
    assert float(misfit) == pytest.approx(200, abs=10)
    assert (tmp_path / "pictures/global_baroclinic_wave.png").stat().st_size > 5000


def test_each_mesh_is_timed_against_the_first_of_its_group(job, monkeypatch, capsys):
    costs = job("mesh_costs", "--steps", 1)
    monkeypatch.setattr(costs, "GROUPS", [{"flat": (6, 8), "terrain": (6, 8), "sphere": (3, 8)}])
    costs.main()
    rows = [line.strip("| ").split("|") for line in capsys.readouterr().out.splitlines()[2:]]
    assert [row[0].strip() for row in rows] == ["flat", "terrain", "sphere"]
    for row in rows:
        assert float(row[4]) == pytest.approx(float(row[3]) / float(rows[0][3]), rel=0.02)


def test_the_degrees_are_timed_for_equally_many_unknowns(job, monkeypatch, capsys):
    costs = job("mesh_costs", "--steps", 1, "--degrees")
    monkeypatch.setattr(costs, "GROUPS", [{"flat": (6, 8)}])
    costs.main()
    zero, one = (line.strip("| ").split("|") for line in capsys.readouterr().out.splitlines()[2:])
    assert one[2].strip() == "3 × 4" and float(one[4]) == pytest.approx(float(one[3]) / 4 / float(zero[3]), rel=0.02)


def test_the_storms_job_reports_and_draws(job, tmp_path, monkeypatch, capsys):
    storms = job("storms", "warm", "--out", tmp_path, "--pictures", tmp_path)
    case = CASES["supercell"]

    def small(microphysics):
        return replace(case(cells=(4, 4, 10), amplitude=4.0, side=40e3, microphysics=microphysics), dt=120.0)

    monkeypatch.setitem(CASES, "supercell", small)
    storms.main()
    w = float(capsys.readouterr().out.splitlines()[-1].split("|")[3])
    last = np.genfromtxt(tmp_path / "warm/series.csv", delimiter=",", names=True)[-1]
    assert w == pytest.approx(last["w_max"], rel=0.01)
    assert (tmp_path / "supercell_warm.png").stat().st_size > 5000
