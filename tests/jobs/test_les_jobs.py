"""The jobs of the large-eddy simulations, on tiny grids, with a stand-in for CM1."""

import importlib
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pymoist.cases import CASES

SWITCHES = """nx ny nz dx dy dz dtl timax tapfrq rstfrq statfrq adapt_dt irst rstnum isnd imove umove vmove fcor zd
    stretch_z ztop dodomaindiag output_format output_th output_rho output_dbz"""


@pytest.fixture
def job(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "jobs")
    return importlib.import_module


def test_cm1_is_given_our_grid_motion_and_sounding(job, tmp_path):
    (config := tmp_path / "les_ShallowCuLand").mkdir()
    (config / "namelist.input").write_text("".join(f" {name} = 1,\n" for name in SWITCHES.split()))
    case = CASES["arm"](cells=(4, 3, 5))
    job("cm1_runs").prepare(tmp_path / "run", tmp_path, case, {"timax": 60.0})
    settings = dict(
        line.strip(" ,").split(" = ") for line in (tmp_path / "run/namelist.input").read_text().splitlines()
    )
    wanted = {"nx": 4, "ny": 3, "nz": 5, "dx": 1200, "dy": 1600, "umove": 8, "zd": 3500, "timax": 60, "isnd": 7}
    assert {name: float(settings[name]) for name in wanted} == wanted
    assert (settings["output_th"], settings["output_dbz"]) == ("1", "0")
    assert np.loadtxt(tmp_path / "run/input_grid_z") == pytest.approx(case.mesh.levels, abs=1e-4)
    ground, first = (tmp_path / "run/input_sounding").read_text().splitlines()[:2]
    assert list(map(float, f"{ground} {first}".split())) == pytest.approx([970, 299, 15.2, 50, 301.5, 15.17, 10, 0])


@pytest.mark.parametrize("deck, base, top", [(True, 150, 300), (False, 50, 350)])
def test_cm1s_files_are_reduced_to_their_cloud(job, tmp_path, deck, base, top):
    mesh = CASES["gabls1"](cells=(4, 2, 4)).mesh
    air = dict(zip(("th", "prs", "rho", "qv", "ql", "winterp"), np.ones((6, 4, 2, 4)), strict=True))
    air["qv"] *= np.array([0.01, 0.01, 0.009, 0.005])[:, None, None]
    air["ql"] *= 0
    air["ql"][:3, 0, 1] = air["ql"][2:, 1, 3] = 1e-4
    (tmp_path / "cm1out_s.ctl").write_text("rain 0 99 on the ground\n" + "".join(f"{name} 4 99 _\n" for name in air))
    np.concatenate([np.zeros((1, 2, 4)), *air.values()], dtype=np.float32).tofile(tmp_path / "cm1out_000001_s.dat")
    found = job("les_results").reduced(job("cm1_runs").records(tmp_path, mesh), mesh, deck).isel(time=0)
    assert [found.path, found.cover, found.base, found.top] == pytest.approx([5 * 10 / 8, 2 / 8, base, top])
    assert not deck or float(found.inversion) == pytest.approx(275, abs=1)


def test_the_job_measures_a_convective_layer(job, tmp_path, monkeypatch, capsys):
    les, small = job("les"), replace(CASES["convective_layer"](cells=(5, 5, 15)), dt=60.0, profiles_every=1800)
    monkeypatch.setitem(CASES, "convective_layer", lambda: small)
    monkeypatch.setattr("pymoist.plotting.overview", print)
    monkeypatch.setattr(sys, "argv", ["les.py", "convective_layer", "--out", str(tmp_path)])
    les.main()
    depth, theory, ratio, _, _, error, _ = map(float, capsys.readouterr().out.splitlines()[-1].split("|")[2:-1])
    assert theory == pytest.approx(np.sqrt(2 * 1.4 * 0.1 * 9000 / 0.003), rel=0.01)
    assert depth == pytest.approx(theory, rel=0.25) and -0.5 < ratio < 0 and error < 0.05
