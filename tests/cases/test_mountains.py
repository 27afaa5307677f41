"""The cases over terrain, against linear theory."""

import importlib
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mountain_theory import agnesi, error_in_w, extremes_aloft, from_summit, schaer

import pymoist as pm
from pymoist.cases import CASES

degrees = pytest.mark.parametrize("degree", [0, 1])


def run(folder, experiment, **changes):
    result = pm.run(replace(experiment, output_every=None, **changes), folder, picture=False, quiet=True)
    with result.to_xarray() as fields:
        return fields.load(), result.summary


def test_the_theory_has_the_closed_forms_of_its_limits():
    """The drag of a wide ridge is pi/4 rho N U h^2, and on the ground w = U dh/dx."""
    wide, x = agnesi(True), np.linspace(-40e3, 40e3, 33)
    density = 1e5 / (pm.constants.R_D * 250)
    assert wide.drag() == pytest.approx(np.pi / 4 * density * wide.frequency * 20, rel=0.01)
    assert wide.w(x, np.zeros(1))[0] == pytest.approx(-40 * x / 1e8 / (1 + (x / 1e4) ** 2) ** 2, abs=1e-7)
    sides = [250 * np.exp(-((at / 5e3) ** 2)) * np.cos(np.pi * at / 4e3) ** 2 for at in (x / 8 - 0.5, x / 8 + 0.5)]
    assert schaer().w(x / 8, np.zeros(1))[0] == pytest.approx(10 * (sides[1] - sides[0]), abs=1e-5)


@degrees
@pytest.mark.parametrize("hydrostatic", [False, True])
@pytest.mark.long
def test_the_waves_over_a_witch_of_agnesi(degree, hydrostatic, tmp_path):
    fields, summary = run(tmp_path, CASES["mountain_wave"](degree=degree, hydrostatic=hydrostatic))
    theory = agnesi(hydrostatic)
    assert error_in_w(fields, theory, 10e3 if hydrostatic else 1e3) < 0.1
    assert summary["drag_x"] == pytest.approx(theory.drag(), rel=0.05)
    assert abs(summary["drift"]["dry_mass"]) < 1e-12


@degrees
@pytest.mark.long
def test_the_waves_over_schaers_ridge_are_smooth_aloft(degree, tmp_path):
    fields, _ = run(tmp_path, CASES["schaer_mountain"](degree=degree), end=7500.0)
    found, expected = extremes_aloft(fields, schaer())
    assert found == pytest.approx(expected, rel=0.2)
    aloft = fields.w[-1].sel(z=slice(5e3, 10e3)).values
    power, wavelength = np.abs(np.fft.rfft(aloft)[:, 1:]) ** 2, 1 / np.fft.rfftfreq(aloft.shape[1], 500.0)[1:]
    assert np.sqrt(power[:, wavelength < 5e3].sum() / power.sum()) < 0.1  # the ripples are 4 km long


def test_the_hill_rains_on_its_windward_side(tmp_path):
    fields, _ = run(tmp_path, CASES["orographic_rain"](cells=(30, 18, 16)), dt=150.0, end="5h")
    rain, x = fields.surface_rain[-1].values, from_summit(fields)
    assert rain.max() > 1 and x[rain.max(axis=0).argmax()] < 0
    assert rain[:, x < 0].sum() > 3 * rain[:, x > 0].sum()


@pytest.mark.parametrize("half_width", [200.0, 3e3, 100e3])
def test_the_grid_and_the_step_follow_the_ridge(half_width):
    experiment = CASES["mountain_wave"](half_width=half_width, wind=15.0)
    spacing = experiment.mesh.lengths[0] / experiment.mesh.cells[0]
    assert spacing < 0.3 * half_width and experiment.mesh.cells[0] < 200
    assert 15.0 * experiment.dt / spacing < 0.41 and 15.0 * experiment.end > 30 * half_width


def test_the_job_prints_its_figures_and_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "jobs")
    job = importlib.import_module("mountains")
    monkeypatch.setitem(
        CASES,
        "schaer_mountain",
        lambda degree, case=CASES["schaer_mountain"]: replace(case(degree, (50, 12)), end=100.0),
    )
    monkeypatch.setattr(sys, "argv", ["mountains.py", "schaer", "--out", str(tmp_path)])
    job.main()
    assert capsys.readouterr().out.count("| schaer_k") == 2
    assert (tmp_path / "pictures" / "schaer_mountain.png").stat().st_size > 5000
