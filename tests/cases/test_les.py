"""The large-eddy cases: what they start from, and what drives them."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import pymoist as pm
from pymoist.cases import CASES
from pymoist.inputs.resolve import resolve


def test_dycoms_starts_from_the_papers_cloud_and_at_rest():
    """Stevens et al. (2005) have cloud from 600 m to the inversion, and about 60 g/m2 of it."""
    case = CASES["dycoms"](cells=(2, 2, 79))
    model = pm.Model(replace(case, perturbations=(), physics=[pm.Condensation()], dt=1.0), MPI.COMM_SELF)
    cloud, depths = model["r_c"].mean(["x", "y"]), np.diff(case.mesh.levels)
    assert cloud.z[cloud > 0].values[[0, -1]] == pytest.approx([600, 840], abs=10)
    assert depths[np.searchsorted(case.mesh.levels, [810, 840, 890])] == pytest.approx(5, abs=0.05)
    start = model.to_xarray()
    assert float((start.rho_d * start.r_c).mean(["x", "y"]).values.ravel() @ depths) == pytest.approx(0.06, abs=0.005)
    model.advance(10)
    assert np.abs(model["w"]).max() < 1e-3
    assert np.abs(model["r_c"] - cloud).max() < 1e-7


def test_dycoms_keeps_the_air_over_its_inversion_steady():
    """There radiation is meant to cancel the subsidence, which alone would warm it by 0.01 K in this time."""
    model = pm.Model(replace(CASES["dycoms"](cells=(2, 2, 79)), perturbations=(), sponge=None), MPI.COMM_SELF)
    before = model.to_xarray().theta_d.sel(z=slice(900, 1100))
    model.advance(200)
    assert np.abs(model.to_xarray().theta_d.sel(z=slice(900, 1100)).values - before.values).max() < 2e-3


@pytest.mark.parametrize("name", ["dycoms", "arm"])
def test_columns_keep_their_width_in_a_wider_domain(name):
    usual, wide = CASES[name]().mesh, CASES[name](side=3 * CASES[name]().mesh.lengths[0]).mesh
    assert usual.cells[:2] == (32, 32) and wide.cells == (96, 96, usual.cells[2])
    with pytest.raises(pm.InputError, match="side must be from"):
        CASES[name](side=6.4)


def test_a_case_file_can_describe_cloudy_air(tmp_path):
    text = 'cells = [2, 4]\ndt = 1\nend = 1\nmesh = {size = [100, 1000]}\n[atmosphere]\nkind = "cloudy"\n'
    (tmp_path / "deck.toml").write_text(text + "theta_l = 289\ntotal_water = 0.009\nu = 7")
    assert resolve(tmp_path / "deck.toml").atmosphere == pm.CloudyAir(theta_l=289, total_water=0.009, u=7)
