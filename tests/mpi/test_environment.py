"""What surrounds the air acts on several ranks as it does on one."""

from dataclasses import replace

import dephy_files
import numpy as np
import pytest
from landscapes import FLAT, LANDS, ruffle, sheared
from mpi4py import MPI
from numpy.testing import assert_allclose

import pymoist as pm
from pymoist.cases import CASES

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("land", LANDS)
def test_ranks_agree(land, degree):
    winds = dict.fromkeys("u" if land == "slice" else "uv", "background")
    processes = [pm.Tendency(u=1e-3, r_v=-1e-7), pm.Subsidence(-0.1), pm.Nudging(1e-3, theta_d=300.0, **winds)]
    warmth = (lambda lat, time: 300 + lat / 9) if land == "sphere" else (lambda x, time: 298 + x / 1e3)
    processes += [pm.BulkFluxes(warmth, roughness=0.1), pm.SurfaceFluxes(sensible=50.0, vapour_flux=1e-4)]
    processes += [pm.SurfaceDrag(roughness=0.1, temperature=warmth), pm.NoSlip(10.0), pm.Cooling(1e-4), pm.LongWave()]
    processes += [pm.SurfaceLayer(roughness="sea", temperature=warmth), pm.SurfaceLayer(roughness=0.1, sensible=-20.0)]
    if land in FLAT:
        processes += [pm.Subsidence(-0.1, means=True), pm.Nudging(1e-3, r_v=0.01, means=True, **winds)]
    results = []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        state, reference = sheared(LANDS[land], degree, comm)
        ruffle(state)
        x, *_, z = state.domain.theta.coordinates()
        state["smoke"].assign(1.0 * (x < 1e3) * (z < 500))  # most columns have none to give to the subsidence of means
        for process in processes:
            process.bind(state, reference, 100.0)()
        results.append({name: field.values() for name, field in state.items()})
    for name, field in state.items():
        whole = results[0][name]
        assert_allclose(results[1][name], whole[field.space.window], 0, 1e-12 * np.abs(whole).max(), err_msg=name)


def test_a_profile_that_is_bad_on_one_rank_is_refused_on_all():
    with pytest.raises(pm.InputError, match="must be finite"):
        pm.Subsidence(lambda x: np.where(x > 4e3, np.nan, 0)).bind(*sheared(LANDS["slice"], 0, MPI.COMM_WORLD), 1.0)


def test_a_dephy_case_is_the_same_on_any_ranks(tmp_path):
    forcing = {"wa": ([0, 900], [[0, 0], [0, -0.1]], [0, 60]), "thetal_nud": ([0, 3000], [301, 310])}
    file = dephy_files.write(
        tmp_path / f"{MPI.COMM_WORLD.rank}.nc", "DEF", {"forc_wa": 1, "nudging_thetal": 600.0}, **forcing
    )
    experiment = replace(CASES["dephy"](cells=(6, 4, 8), file=file), dt=5.0, scheme=pm.Scheme.fast(arithmetic="double"))
    found = []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        model = pm.Model(experiment, comm)
        model.advance(15.0)
        found.append(model.to_xarray(["w", "theta_d", "friction_velocity", "surface_temperature"]))
    for name in found[0].data_vars:
        assert_allclose(found[1][name], found[0][name], rtol=0, atol=1e-9, err_msg=name)
