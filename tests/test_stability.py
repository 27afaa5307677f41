"""A quick sample of the sweep of jobs/stability.py, with the settings in which something once grew."""

import numpy as np
import pytest
from flows import advance, new_model
from sweep import growth_in

import pymoist as pm


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(
    ("mesh", "spacing", "wind", "dt"),
    [
        ("periodic", "thick layers", 30.0, 2200.0),
        ("periodic", "thick layers", 80.0, 1000.0),
        ("periodic", "thick layers", -20.0, 2200.0),
        ("periodic", "thin layers", 30.0, 60.0),
        ("walls", "eddies", 0.0, 3.0),
        ("open", "storms", 5.0, 50.0),
        ("hill", "thin layers", 0.0, 290.0),
    ],
)
@pytest.mark.long
def test_nothing_grows_with_the_default_scheme(mesh, spacing, degree, wind, dt):
    assert growth_in(mesh, spacing, degree, wind, dt) < 1e-4


@pytest.mark.parametrize("columns", [2, 3])
@pytest.mark.long
def test_sound_does_not_grow_on_the_sphere_at_degree_1(columns):
    """Its Jacobian is too large for a quick test. Iterations that overshoot make w a hundred times as large."""
    mesh = pm.Mesh.sphere(pm.constants.EARTH_RADIUS, 20e3, (columns, 4))
    air = pm.DryAir(theta=lambda z: 290 * np.exp(1e-5 * z))
    model = new_model(mesh, 1, 1400.0, air, [pm.ThetaPerturbation(pm.Noise(1e-4))])
    sizes = [advance(model, 1)["w"].values().std() for _ in range(180)]
    assert max(sizes[-20:]) < 1.5 * max(sizes[:20])
