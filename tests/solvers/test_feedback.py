"""What a solve leaves at the default tolerance is the next one's residual, and must shrink from solve to solve."""

import numpy as np
import pytest
from linear_system import linearisation_of, random_residual

import pymoist as pm
from pymoist.solvers.hybrid.operators import Operators
from pymoist.solvers.multigrid.solver import Multigrid

LEVELS = pm.stretched(3e4, 7, 5.0)
MESHES = {
    "slice": (pm.Mesh.slice(8e6, 3e4, (40, 7), levels=LEVELS), 2e5),
    "box": (pm.Mesh.box(3.2e6, 3.2e6, 3e4, (16, 16, 7), "y", LEVELS), 2e5),
    "sphere": (pm.Mesh.sphere(6.4e6, 3e4, (8, 7), LEVELS), 0.75e7 / 8),
}


@pytest.mark.parametrize("courant", [1.0, 2.4, 3.5, 10.0])
@pytest.mark.parametrize("name", MESHES)
def test_the_iterations_of_a_long_step_converge_quickly(name, courant):
    """The cycles are as few as a solve ever takes, since a local error hardly shows in the norm."""
    mesh, width = MESHES[name]
    system = linearisation_of(mesh, 0, courant * width / 345)
    solver, operators, domain = Multigrid(system), Operators(system), system.domain
    solver.traces.ksp.setTolerances(atol=1e300)
    residual, increment, explained = (domain.zeros(mesh.dim + 2) for _ in range(3))
    residual[...], sizes = np.nan_to_num(random_residual(system).dynamic), []
    for _ in range(8):
        solver.apply(increment, residual)
        operators.mixed(explained, increment)
        residual -= explained
        residual[:, mesh.dim :] = 0
        sizes.append(np.linalg.norm(residual[: domain.owned, : mesh.dim - 1]))
    assert 0 < sizes[-1] < 0.3**4 * sizes[-5]
