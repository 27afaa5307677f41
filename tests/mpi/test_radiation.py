"""Radiation and the surface act on several ranks as they do on one."""

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose

import pymoist as pm

pytestmark = pytest.mark.mpi


def test_blocks_of_columns_do_not_depend_on_the_ranks():
    pytest.importorskip("climt")
    experiment = pm.Experiment(
        mesh=pm.Mesh.sphere(6.4e6, 2e4, (3, 5)),
        dt=60.0,
        end=60.0,
        atmosphere=pm.MoistAir(theta=lambda z: 290 + 6e-3 * z, vapour=lambda z: 6e-3 * np.exp(-z / 2e3)),
        physics=[
            pm.Radiation(stride=2),
            pm.SurfaceLayer(roughness="sea", gustiness=3.0),
            pm.SlabOcean(temperature=lambda lat: 290 + lat / 9),
            pm.Land(where=lambda lat: lat > 40),
        ],
        prescribed_wind=True,
    )
    found = []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        model = pm.Model(experiment, comm)
        model.step()
        found.append(model.to_xarray(["radiative_heating", "surface_shortwave", "surface_temperature", "soil_water"]))
    for name in found[0].data_vars:
        assert_allclose(found[1][name], found[0][name], rtol=1e-9, atol=1e-14, err_msg=name)
