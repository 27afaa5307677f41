"""The forms and the ranges of an atmosphere's profiles."""

import numpy as np
import pytest
import xarray
from runs import read, run

import pymoist as pm
from pymoist.constants import EARTH_RADIUS, KAPPA
from pymoist.inputs.resolve import resolve

SLICE = pm.Mesh.slice(800, 800, (4, 8), levels=pm.stretched(800, 8, 3))


def still(mesh, air):
    return pm.Experiment(mesh=mesh, dt=1, end=1, atmosphere=air)


@pytest.mark.parametrize(
    "radius, gravity, pressure, T",
    [(3.39e6, 3.71, 610.0, 210.0), (6.05e6, 8.87, 92e5, 735.0), (2.575e6, 1.35, 1.467e5, 94.0)],
    ids=["Mars", "Venus", "Titan"],
)
def test_another_planet_has_its_own_pressure_and_temperature(radius, gravity, pressure, T, tmp_path, capsys):
    (tmp_path / "planet.toml").write_text(
        f"cells = [2, 8]\ndt = 60\nend = 60\n[mesh]\nradius = {radius}\nheight = 8e3\ngravity = {gravity}\n"
        f'[atmosphere]\nkind = "dry"\ntheta = {T * (1e5 / pressure) ** KAPPA}\nsurface_pressure = {pressure}\n'
        f"buoyancy_frequency = {gravity / np.sqrt(pm.constants.C_PD * T)}\n"  # isothermal
    )
    fields = read(run(resolve(tmp_path / "planet.toml"), tmp_path / "run").folder)
    np.testing.assert_allclose(fields["surface_pressure"], pressure, rtol=1e-6)
    np.testing.assert_allclose(fields["T"], T, rtol=1e-3)
    assert "on the Earth" not in capsys.readouterr().err


@pytest.mark.parametrize("mesh", [SLICE, pm.Mesh.sphere(6.371e6, 800, (2, 2), gravity=9.8)], ids=["slice", "Earth"])
@pytest.mark.parametrize(
    "name, value",
    [("surface_pressure", 1000), ("surface_pressure", lambda *_: 1000), ("theta", 80), ("theta", lambda z: 80 + z)],
)
def test_the_earth_refuses_hpa_and_fahrenheit(mesh, name, value, tmp_path):
    with pytest.raises(pm.InputError, match=f"{name} must lie between 1[05]"):
        run(still(mesh, pm.DryAir(**{"theta": 300, name: value})), tmp_path)


def test_a_small_earth_questions_them(tmp_path, capsys):
    run(still(pm.Mesh.sphere(EARTH_RADIUS / 125, 800, (2, 2)), pm.DryAir(theta=300, surface_pressure=1000)), tmp_path)
    assert "on the Earth, surface_pressure must lie" in capsys.readouterr().err


def test_a_run_starts_from_the_profiles_of_another(tmp_path):
    first = pm.MoistAir(theta=lambda z: 300 + z / 300, vapour=lambda z: 1e-5 * (800 - z), u=lambda z: z / 100)
    run(still(SLICE, first), tmp_path / "first")
    means = xarray.load_dataset(tmp_path / "first/profiles.nc", decode_times=False).isel(time=[0])
    air = pm.MoistAir(theta=means.theta_d, vapour=means.r_v, u=means.u[0, ::-1], surface_pressure=xarray.DataArray(1e5))
    expected, found = read(tmp_path / "first"), read(run(still(SLICE, air), tmp_path / "second").folder)
    for name, tolerance in {"theta_d": 1e-3, "r_v": 1e-4, "u": 1e-6}.items():
        np.testing.assert_allclose(found[name][0], expected[name][0], atol=tolerance)


def test_any_other_data_array_is_refused_in_one_line():
    field = xarray.DataArray(np.ones((30, 30)), dims=("time", "z"))
    for make in (lambda: pm.DryAir(theta=field), lambda: pm.DryAir(theta=field[0]), lambda: pm.Cooling(field)):
        with pytest.raises(pm.InputError, match=r"\A.*a table.* or a function.*\Z"):
            make()
