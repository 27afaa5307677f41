"""Real weather does not depend on the number of ranks."""

from dataclasses import replace

import numpy as np
import pytest
from driving import driven, globe, jet, mountain, region
from mpi4py import MPI

import pymoist as pm


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", [region((9, 8, 5), terrain=mountain), globe((3, 5))], ids=["region", "globe"])
def test_ranks_match_one_rank(mesh):
    source = jet((0, 0.1, 0.2), rising=20.0, q=1e-3, ground={"orog": 100.0})
    models = [pm.Model(driven(source, mesh, end=600, digital_filter=600), comm) for comm in (None, MPI.COMM_SELF)]
    for model in models:
        model.advance(600)
    found, wanted = (model.to_xarray() for model in models)
    for name in ("u", "v", "rho_d", "theta_vd", "r_v"):
        np.testing.assert_allclose(found[name], wanted[name], rtol=0, atol=1e-5 * float(abs(wanted[name]).max()))


@pytest.mark.mpi
def test_a_rank_may_hold_no_side_and_none_of_the_relaxation_zone():
    mesh, air = pm.Mesh.slice(24e3, 4e3, (24, 4)), pm.DryAir(theta=lambda z: 300 + 4e-3 * z, u=5.0)
    bubble = pm.ThetaPerturbation(pm.Bubble(1.0, centre=(3e3, 2e3), radius=2e3))
    wide = pm.Experiment(mesh=mesh, dt=10.0, end=30.0, atmosphere=air, perturbations=[bubble])
    nest = replace(wide, boundaries=pm.Boundaries(pm.Model(wide, MPI.COMM_SELF).to_xarray(), width=2))
    models = [pm.Model(nest, comm) for comm in (None, MPI.COMM_SELF)]
    for model in models:
        model.advance(30)
    found, wanted = (model.to_xarray().u for model in models)
    np.testing.assert_allclose(found, wanted, atol=1e-5)
