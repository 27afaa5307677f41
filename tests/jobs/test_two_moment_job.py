"""The figures of jobs/two_moment.py, from files like CM1's and from a tiny run."""

import importlib
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pymoist.cases import CASES


@pytest.fixture
def job(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "jobs")
    return importlib.import_module("two_moment")


def test_cm1s_storm_is_reduced_to_its_rain_cold_pool_and_masses(job, tmp_path):
    case, names = CASES["supercell"](cells=(4, 4, 2), side=40e3), ("th", "rho", "qc", "qr", "qi", "qs", "qg")
    (tmp_path / "cm1out_s.ctl").write_text("rain 0 99 in cm\n" + "".join(f"{name} 2 99 _\n" for name in names))
    for record in range(3):
        air = np.multiply.outer([300, 0.5, 1e-3, 2e-3, 3e-3, 4e-3, 5e-3], np.ones((2, 4, 4)))
        air[0, 0, 0, :3] -= record * np.array([0.25, 1, 2])
        np.concatenate([np.full((1, 4, 4), 0.1), *air], dtype=np.float32).tofile(tmp_path / f"cm1out_0{record}_s.dat")
    (row,) = job.storm("CM1", case, job.cm1_runs.records(tmp_path, case.mesh), np.arange(13.0))
    assert list(row.values())[2:] == pytest.approx([9.5, -4, 200, -3, 1.6, 16, 32, 48, 64, 80])


def test_rico_is_run_and_drawn(job, tmp_path, monkeypatch, capsys):
    small = replace(CASES["rico"](cells=(2, 2, 10)), dt=100.0, end=1800.0)
    monkeypatch.setitem(CASES, "rico", lambda: replace(small, atmosphere=replace(small.atmosphere, vapour=0.012)))
    monkeypatch.setattr(job, "LATE", 900.0)
    monkeypatch.setattr(sys, "argv", ["two_moment.py", "rico", "--out", str(tmp_path), "--pictures", str(tmp_path)])
    job.main()
    cover, cloud, rain = map(float, capsys.readouterr().out.splitlines()[-1].split("|")[2:5])
    assert cover == 1 and cloud > 10 and rain > 1 and (tmp_path / "rico.png").stat().st_size > 5000
