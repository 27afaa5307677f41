"""The column physics acts on several ranks as it does on one."""

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose

import pymoist as pm

pytestmark = pytest.mark.mpi


def test_column_physics_does_not_depend_on_the_ranks():
    ground = pm.SlabOcean(temperature=lambda lon, lat: 298 + lat / 20 + np.sin(np.radians(lon)))
    experiment = pm.Experiment(
        mesh=pm.Mesh.sphere(6.4e6, 1.6e4, (3, 8), pm.stretched(1.6e4, 8, 10.0)),
        dt=600.0,
        end=1200.0,
        atmosphere=pm.MoistAir(theta=lambda z: 298 + 4e-3 * z, vapour=lambda z: 0.017 * np.exp(-z / 3e3)),
        perturbations=[pm.WindPerturbation(u=lambda lat: 10 * np.cos(np.radians(lat)))],
        physics=[ground, pm.SurfaceLayer(roughness="sea"), pm.BoundaryLayer(), pm.BettsMiller(), pm.LargeScaleRain()],
    )
    found = []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        model = pm.Model(experiment, comm)
        model.advance(1200.0)
        found.append(model.to_xarray(["u", "T", "r_v", "surface_rain", "slab_temperature"]))
    for name in found[0].data_vars:
        assert_allclose(found[1][name], found[0][name], atol=1e-7 * abs(found[0][name]).max().item(), err_msg=name)
