"""How a planet is given, guarded and recorded."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray
from runs import run

import pymoist as pm
from pymoist.inputs.resolve import resolve
from pymoist.output.settings import fixed_settings, require_same

EARTH, MARS = pm.EARTH, pm.MARS
SLICE = pm.Mesh.slice(4e3, 2e3, (4, 4))
THIN = pm.DryAir(theta=800.0, surface_pressure=610.0)
VENUS = pm.Planet(gravity=8.87, gas_constant=188.9, heat_capacity=1100.0)
TITAN = pm.Planet(gravity=1.35, gas_constant=290.0, heat_capacity=1040.0)
AIR = '[atmosphere]\nkind = "dry"\ntheta = 300\nbuoyancy_frequency = 0.01\nsurface_pressure = 5e4\n'


def still(planet=EARTH, mesh=SLICE, **changes):
    return pm.Experiment(mesh=mesh, planet=planet, **{"dt": 1, "end": 1, "atmosphere": pm.DryAir(theta=300), **changes})


def sphere(radius=MARS.radius, **own):
    return pm.Mesh.sphere(radius, 2e3, (2, 2), **own)


@pytest.mark.parametrize("mesh", [SLICE, sphere(), sphere(rotation=0.0), replace(sphere(), rotation=1e-3)])
def test_a_planet_can_be_changed_and_changed_back(mesh):
    mars = replace(still(mesh=mesh), planet=MARS)
    assert mars.planet == MARS and mars.mesh.gravity == MARS.gravity and mars.mesh.gas.r_d == MARS.gas_constant
    assert mars.mesh.rotation == (MARS.rotation if mesh.rotation == EARTH.rotation else mesh.rotation)
    assert replace(mars, planet=EARTH).mesh == mesh


def test_a_sphere_keeps_what_it_was_given_and_says_so(tmp_path, capsys):
    run(still(MARS, sphere(), atmosphere=THIN), tmp_path / "mars")
    assert capsys.readouterr().err == ""
    small = still(MARS, sphere(1e5, rotation=EARTH.rotation), atmosphere=THIN)
    assert small.mesh.planet == replace(MARS, radius=1e5, rotation=EARTH.rotation)
    run(small, tmp_path / "small")
    told = capsys.readouterr().err
    assert "its own radius" in told and "its own rotation" in told
    assert still(pm.Planet(gas_constant=290), sphere(gravity=7)).mesh.gravity == 7


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: pm.Planet(gravity=0), "gravity must be a positive number in m/s2"),
        (lambda: pm.Planet(radius="big"), "radius must be a positive number"),
        (lambda: pm.Planet(rotation=88775), "radians a second"),
        (lambda: pm.Planet(gas_constant=8.314), "over the molar mass"),
        (lambda: pm.Planet(gas_constant=188.9, heat_capacity=0.735), "2 to 100 times"),
        (lambda: still("mars"), "takes EARTH, MARS or a Planet"),
        (lambda: still(MARS, sphere(gravity=EARTH.gravity)), "in one place only"),
        (lambda: still(MARS, atmosphere=replace(THIN, surface_pressure=6.1)), "on Mars, surface_pressure"),
        (lambda: still(MARS, physics=pm.warm_rain()), "fitted to the Earth's air"),
        (lambda: still(MARS, physics=[pm.Ice()]), "fitted to the Earth's air"),
        (lambda: resolve("dry_bubble", assignments=["planet=mars"]), "its own planet's constants"),
    ],
)
def test_mistakes_are_refused(make, cause):
    with pytest.raises(pm.InputError, match=cause):
        make()


@pytest.mark.parametrize(
    "planet, changes",
    [
        (MARS, {"atmosphere": THIN}),
        (MARS, {"perturbations": [pm.ThetaPerturbation(lambda z: 120.0)]}),
        (MARS, {"physics": [pm.SurfaceFluxes(theta_flux=7.0)]}),
        (VENUS, {"physics": [pm.BulkFluxes(735.0, coefficient=1e-3, wetness=0.0)]}),
        (TITAN, {"physics": [pm.Nudging(1e-3, theta_d=85.0)]}),
        (TITAN, {"atmosphere": pm.DryAir(theta=85.0), "perturbations": [pm.ThetaPerturbation(1.0, relative_to=85.0)]}),
    ],
)
def test_what_is_a_mistaken_unit_on_the_earth_is_right_elsewhere(planet, changes, tmp_path):
    run(still(planet, **changes), tmp_path / "there")
    with pytest.raises(pm.InputError, match="must lie between"):
        run(still(EARTH, **changes), tmp_path / "here")


@pytest.mark.parametrize(
    "planet, changes, notice",
    [
        (MARS, {"atmosphere": replace(THIN, theta=210.0)}, "is a temperature of 56.6"),
        (MARS, {}, "about 610 Pa"),
        (VENUS, {"atmosphere": pm.DryAir(theta=735.0, surface_pressure=92e5)}, "give a theta of 338"),
        (pm.Planet(gravity=135), {"mesh": pm.Mesh.slice(400, 200, (4, 4))}, "cm/s2"),
        (pm.Planet(gravity=5), {"physics": pm.warm_rain()}, "rates of the Earth's gravity"),
    ],
)
def test_likely_mistakes_get_a_notice(planet, changes, notice, tmp_path, capsys):
    run(still(planet, **changes), tmp_path)
    assert notice in capsys.readouterr().err


@pytest.mark.parametrize("mesh", ["size = [4e3, 2e3]", "height = 2e3"])
@pytest.mark.parametrize(
    "text, changes",
    [
        ('[planet]\nname = "mars"\ngravity = 4', []),
        ('planet = "mars"', ["planet.gravity=4"]),
        ("", ["planet=mars", "planet.gravity=4"]),
    ],
)
def test_a_case_file_gives_a_planet_and_the_run_records_it(mesh, text, changes, tmp_path, capsys):
    (tmp_path / "a.toml").write_text(f"cells = [2, 2]\ndt = 1\nend = 1\n{text}\n[mesh]\n{mesh}\n{AIR}")
    experiment, wanted = resolve(tmp_path / "a.toml", assignments=changes), replace(MARS, gravity=4)
    assert experiment.planet == experiment.mesh.planet == wanted
    assert experiment.atmosphere.theta(400.0) == pytest.approx(300 * 1.01005)
    run(experiment, tmp_path / "run", quiet=False)
    told = "".join(capsys.readouterr())
    assert "gravity 4 m/s2" in told and "gas_constant 188.9" in told
    with h5py.File(tmp_path / "run/fields.nc") as file:
        assert pm.Planet(**{name: file.attrs[f"planet_{name}"] for name in vars(MARS)}) == wanted
    run(resolve(tmp_path / "run/case.toml", end=2), tmp_path / "run", restart=True)
    with pytest.raises(pm.InputError, match="planet.heat_capacity is 735"):
        run(
            resolve(tmp_path / "run/case.toml", end=3, assignments=["planet.heat_capacity=800"]),
            tmp_path / "run",
            restart=True,
        )


@pytest.mark.parametrize("planet", [pm.Planet(gravity=9.8), pm.Planet(gas_constant=287.04)])
def test_a_run_that_records_no_planet_was_on_the_earth(planet):
    stored = {name: value for name, value in fixed_settings(still()).items() if not name.startswith("planet")}
    require_same(fixed_settings(still()), stored, "the folder")
    with pytest.raises(pm.InputError, match="cannot restart: planet"):
        require_same(fixed_settings(still(planet)), stored, "the folder")


def test_a_terrain_file_has_the_degrees_and_the_relief_of_its_planet(tmp_path):
    lon, lat = np.arange(0.0, 360, 5), np.arange(-90.0, 91, 5)
    axes = {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})}
    heights = np.outer(6e3 + 140 * lat, np.ones(len(lon)))
    xarray.Dataset({"elevation": (("lat", "lon"), heights, {"units": "m"})}, axes).to_netcdf(
        tmp_path / "a.nc", engine="h5netcdf"
    )
    terrain = pm.read_terrain(tmp_path / "a.nc")
    assert np.ptp(pm.Mesh.sphere(MARS.radius, 6e4, (4, 2), terrain=terrain).ground) > 2e4
    with pytest.raises(pm.InputError, match="check its units"):
        pm.Mesh.sphere(EARTH.radius, 6e4, (4, 2), terrain=terrain)
    box = pm.Mesh.box(3e5, 3e5, 2e4, (3, 3, 2), "xy", terrain=pm.read_terrain(tmp_path / "a.nc", origin=(20, -20)))
    assert np.ptp(still(MARS, box).mesh.ground) == pytest.approx(140 * np.degrees(3e5 / MARS.radius), rel=0.02)
