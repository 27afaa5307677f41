"""A start from a Dataset does not depend on the number of ranks, and each reads only its own part."""

import numpy as np
import pytest
from mpi4py import MPI
from starts import OTHER, experiment, mesh_of, stirred

import pymoist as pm
from pymoist.initial.gridded.source import Source


def alone(case):
    return pm.Model(case, MPI.COMM_SELF).to_xarray()


@pytest.mark.mpi
@pytest.mark.parametrize("names, degree", [(None, 1), (["T", "u"], 0)])
@pytest.mark.parametrize("kind, sides", [("hill", {"open": True}), ("box", {"walls": "y"}), ("massif", {})])
def test_ranks_match_one_rank(kind, sides, names, degree):
    start = alone(stirred(mesh_of(kind, 27, 7, **sides)))
    case = experiment(mesh_of(kind, 12, 6, **sides), degree, OTHER, start=start[names] if names else start)
    wanted, found = alone(case), pm.Model(case).to_xarray()
    for name in ("u", "w", "rho_d", "theta_vd", "r_v"):
        np.testing.assert_allclose(found[name], wanted[name], rtol=1e-9, atol=1e-10)


@pytest.mark.mpi(min_size=2)
def test_a_rank_reads_a_few_levels_of_its_own_part(monkeypatch):
    mesh, shapes, read = mesh_of("flat", 40, 12), [], Source.read
    start = alone(stirred(mesh))

    def noting(*args, **more):
        shapes.append((values := read(*args, **more)).shape)
        return values

    monkeypatch.setattr(Source, "read", noting)
    pm.Model(experiment(mesh, start=start))
    assert (np.max(shapes, axis=0) <= (4, 1, 24)).all()


@pytest.mark.mpi
def test_a_gap_on_one_rank_is_refused_on_all():
    mesh = mesh_of("flat", 40, 6)
    start = alone(stirred(mesh))
    with pytest.raises(pm.InputError, match="w has missing"):
        pm.Model(experiment(mesh, start=start.assign(w=start.w.where(start.x != start.x[30]))))
