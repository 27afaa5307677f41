"""Noise as a shape."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import stats

import pymoist as pm
from pymoist.initial.state import initial_state
from pymoist.inputs.resolve import resolve
from pymoist.output.settings import dumps
from pymoist.spaces import Domain

MESHES = [pm.Mesh.slice(4e3, 2e3, (24, 10)), pm.Mesh.box(4e3, 3e3, 2e3, (8, 6, 10), walls="xy")]
CASE = """
cells = [8, 4]
dt = 1
end = 1
mesh = {size = [4e3, 2e3]}
atmosphere = {kind = "dry", theta = 300}
perturbations = [{kind = "u", shape = "noise", amplitude = 0.5, seed = 7, top = 900}]
tracers = [{name = "dust", shape = "noise", amplitude = 1}]
"""

grids = pytest.mark.parametrize("mesh, degree", [(mesh, degree) for mesh in MESHES for degree in (0, 1)])


def test_it_is_uniform_and_independent_between_neighbours_and_seeds():
    z, y, x = np.ix_(*[np.arange(40) * 100.0] * 3)
    values, others = (pm.Noise(0.5, seed)(x, y, z) for seed in (0, 1))
    assert stats.kstest(values.ravel(), stats.uniform(-0.5, 1).cdf).pvalue > 0.01
    for twin in (others, values.T, *(np.roll(values, 1, axis) for axis in range(3))):
        assert abs(np.corrcoef(values.ravel(), twin.ravel())[0, 1]) < 0.04
    assert pm.Noise(0.5)(300.0, 200.0, 100.0) == values[1, 2, 3]


@grids
def test_heat_winds_and_tracers_fill_the_range_below_the_top(mesh, degree):
    noise = pm.Noise(0.5, seed=3, top=1e3)
    winds = dict.fromkeys("uw" if mesh.dim == 2 else "uvw", noise)
    changes = [pm.ThetaPerturbation(noise), pm.WindPerturbation(**winds)]
    domain = Domain(mesh, degree, MPI.COMM_SELF)
    state, reference = initial_state(domain, pm.DryAir(theta=300, u=0), changes, tracers={"dust": noise})
    for name in ("theta_vd", "dust", *winds):
        change = state[name].values() - reference[name].values()
        below = state[name].space.coordinates()[-1].ravel() < 1e3
        assert -0.5 <= change[below].min() < -0.45 and 0.45 < change[below].max() <= 0.5, name
        assert not change[~below].any(), name


@grids
def test_as_a_stream_function_it_moves_no_air_through_a_column(mesh, degree):
    changes = [pm.StreamFunction(pm.Noise(100.0))]
    u = initial_state(Domain(mesh, degree, MPI.COMM_SELF), pm.DryAir(theta=300), changes)[0]["u"].values()
    assert u.std() > 0.1 and np.abs(u.mean(axis=0)).max() < 1e-14


def test_a_case_file_describes_it_and_the_saved_one_repeats_it(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text(CASE)
    for _ in range(2):
        experiment = resolve(path)
        assert experiment.perturbations == [pm.WindPerturbation(u=pm.Noise(0.5, 7, 900))]
        assert experiment.tracers == {"dust": pm.Noise(1)}
        path.write_text(dumps(experiment.settings))


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("seed = 7", "seed = -1", "seed must be a whole number from 0"),
        ("seed = 7", "seed = 0.5", "seed must be a whole number"),
        ("top = 900", "top = 0", "top must be above the ground"),
        ('"u", shape = "noise"', '"u"', 'needs shape = "noise"'),
        ('"noise"', '"nois"', "shape is 'nois' .did you mean 'noise'"),
    ],
)
def test_a_mistake_is_named(old, new, message, tmp_path):
    (tmp_path / "case.toml").write_text(CASE.replace(old, new))
    with pytest.raises(pm.InputError, match=message):
        resolve(tmp_path / "case.toml")
