"""Limited and conservative transport give one rank's answers on several; four ranks meet at corners."""

import numpy as np
import pytest
from carrying import BOTH, SCHEMES, case_model, stirred, total
from flows import advance, box, label, new_model, petsc_options, values
from mpi4py import MPI

import pymoist as pm
from pymoist.cases import CASES
from pymoist.diagnostics import Diagnostics
from pymoist.transport import pipeline

pytestmark = [pytest.mark.mpi, pytest.mark.long]
both_degrees = pytest.mark.parametrize("degree", [0, 1])
WORLD = MPI.COMM_WORLD
# The long slice reaches past the band of columns that the limiter's eight stages take first.
MESHES = [box((71, 3), stretch=2.0), box((5, 6, 4), stretch=2.0), box((3, 3, 3), "xy")]


@both_degrees
@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("mesh", MESHES, ids=label)
def test_ranks_agree(mesh, name, degree, monkeypatch):
    if WORLD.size > np.prod(mesh.cells[:-1]):
        pytest.skip("more ranks than columns")
    with petsc_options(ksp_rtol=1e-13):
        whole = values(advance(stirred(mesh, degree, SCHEMES[name], speed=12.0 / (degree + 1)), 2))
        monkeypatch.setattr(pipeline, "CHUNK_BYTES", 1)
        model = stirred(mesh, degree, SCHEMES[name], speed=12.0 / (degree + 1), comm=WORLD)
    before = total(model.state, "patchy")
    state = advance(model, 2)
    for field_name, field in state.items():
        expected = whole[field_name]
        np.testing.assert_allclose(field.values(), expected[field.space.window], 0, 1e-9 * abs(expected).max())
    if name != "limited":
        assert total(state, "patchy") == pytest.approx(before, rel=1e-14, abs=0)


@both_degrees
def test_a_storm_keeps_its_water_and_none_goes_negative(degree):
    model = case_model(CASES["squall_line"], degree, (80 >> degree, 20 >> degree), 15.0, WORLD, **BOTH)
    model.state["r_r"].assign(2e-3 * (model.state["r_v"].values() > 5e-3))
    before = Diagnostics(model.state).budgets()["water"]
    state = advance(model, 10)
    assert min(state[name].values().min() for name in state.species) >= 0
    assert Diagnostics(state).budgets()["water"] == pytest.approx(before, rel=1e-13, abs=0)


def test_every_rank_refuses_a_prescribed_wind_that_diverges_on_one():
    gust = pm.WindPerturbation(w=lambda x: 1.0 * (x < 100))
    terms = {"scheme": pm.Scheme(**BOTH), "tracers": {"q": 1.0}, "prescribed_wind": True}
    with pytest.raises(pm.InputError, match="prescribed wind"):
        new_model(MESHES[0], 0, 1.0, pm.DryAir(theta=300.0), [gust], WORLD, **terms)
