"""A run says when its air has left the range for which it was set up."""

import pytest
from runs import run

import pymoist as pm


def notices(capsys, folder, air, ground, degree=0):
    """Of an hour in one column, whose sponge begins at 600 m."""
    mesh, physics = pm.Mesh.box(1e5, 1e5, 800, (1, 1, 16 >> degree)), [ground, pm.BoundaryLayer()]
    settings = {"dt": 120, "end": "1h", "output_every": "20min", "variables": ["w"], "degree": degree}
    run(pm.Experiment(mesh=mesh, atmosphere=air, physics=physics, sponge=pm.Sponge(200, 0.01), **settings), folder)
    return [line for line in capsys.readouterr().err.splitlines() if line.startswith("note: by step")]


@pytest.mark.parametrize("degree, flux, told", [(0, 0.02, False), (0, 0.3, True), (1, 0.3, True)])
def test_a_mixed_layer_that_reaches_the_sponge(capsys, tmp_path, degree, flux, told):
    """By encroachment alone, the two fluxes mix 220 m and 850 m in the hour."""
    air, ground = pm.DryAir(theta=lambda z: 300 + 0.003 * z), pm.SurfaceLayer(roughness=0.1, theta_flux=flux)
    found = notices(capsys, tmp_path, air, ground, degree)
    assert len(found) == told and all("the sponge, which begins at 600 m" in line for line in found), found
    assert not any("3600 s" in line for line in found)  # it does not wait for the end


@pytest.mark.parametrize("latent, told", [(20.0, False), (1500.0, True)])
def test_vapour_that_nothing_condenses(capsys, tmp_path, latent, told):
    air = pm.MoistAir(theta=lambda z: 290 + 0.01 * z, vapour=0.009)
    found = notices(capsys, tmp_path, air, pm.SurfaceLayer(roughness=0.1, latent=latent))
    assert len(found) == told and all("add Condensation" in line for line in found), found
