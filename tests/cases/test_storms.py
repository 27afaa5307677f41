"""The physics inside whole runs, on coarse grids."""

from dataclasses import replace

import numpy as np
import pytest
from runs import read, run, series

from pymoist.cases import CASES

degrees = pytest.mark.parametrize("degree", [0, 1])


@degrees
@pytest.mark.long
def test_the_density_current_spreads_as_strakas_does(degree, tmp_path):
    cells = (192 // (degree + 1), 24 // (degree + 1))
    run(replace(CASES["density_current"](degree, cells), dt=3.0, output_every=None), tmp_path)
    fields = read(tmp_path)
    cold = fields["theta_vd"][-1] - 300
    front = fields["x"][cold[0] < -1].max() - 25.6e3
    # The converged values are 15,537 m and -9.77 K; these nodes are 267 m apart.
    assert front == pytest.approx(15537, rel=0.08) and cold.min() == pytest.approx(-9.77, rel=0.2)
    assert abs(cold - cold[:, ::-1]).max() < 1e-6


@degrees
@pytest.mark.long
def test_a_squall_line_rains_into_a_cold_pool_with_exact_water(degree, tmp_path):
    cells = (120 // (degree + 1), 24 // (degree + 1))
    run(replace(CASES["squall_line"](degree, cells, amplitude=3.0), dt=12.0, end=3600.0, output_every=None), tmp_path)
    fields, log = read(tmp_path), series(tmp_path)
    assert log["w_max"].max() > 5 and fields["surface_rain"][-1].max() > 1
    assert (fields["T"][-1, 0] - fields["T"][0, 0, 0]).min() < -1
    assert np.abs(log["water"] / log["water"][0] - 1).max() < 1e-12
    assert min(log[f"{name}_min"].min() for name in ("r_v", "r_c", "r_r")) >= 0
