"""Derived variables and the series' totals are those of one rank on several."""

import pytest
from curved import globe, massif
from mpi4py import MPI
from numpy.testing import assert_allclose

import pymoist as pm
from pymoist.diagnostics.variables import VARIABLES

pytestmark = pytest.mark.mpi
EVERYWHERE = [name for name in VARIABLES if name not in ("u_east", "v_north", "land")]

RANKS = MPI.COMM_WORLD.size
MESHES = {
    "a column each": pm.Mesh.slice(20e3, 8e3, (max(RANKS, 3), 5), walls=True, terrain=lambda x: 1e-6 * x * x),
    "a row each": pm.Mesh.box(5e3, 20e3, 8e3, (1, max(RANKS, 3), 5), open="y"),
    "open hill": pm.Mesh.box(20e3, 15e3, 8e3, (5, 4, 5), open="x", terrain=lambda x: 1e-6 * x * x),
    "sphere": globe(3, 5, terrain=massif),
}


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("mesh", MESHES)
def test_ranks_agree(mesh, degree):
    stirred = [pm.ThetaPerturbation(pm.Noise(2.0)), pm.WindPerturbation(u=pm.Noise(3.0, 1), w=pm.Noise(1.0, 2))]
    air, found = pm.SaturatedAir(theta_e=320.0, total_water=0.02), []
    physics = [pm.GreyRadiation(), pm.SurfaceLayer(roughness="sea", temperature=295.0), *pm.warm_rain()]
    experiment = pm.Experiment(
        mesh=MESHES[mesh], degree=degree, dt=2.0, end=2.0, atmosphere=air, perturbations=stirred, physics=physics
    )
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        model = pm.Model(experiment, comm)
        model.step()
        found.append((model.to_xarray(EVERYWHERE), model._sampler.diagnostics.totals()[1]))
    (alone, totals), (shared, shared_totals) = found
    for name in EVERYWHERE:
        assert_allclose(shared[name], alone[name], rtol=0, atol=1e-10 * abs(alone[name]).max().item(), err_msg=name)
    assert shared_totals == pytest.approx(totals, rel=1e-13)
