"""Real weather does not depend on the number of ranks."""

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
