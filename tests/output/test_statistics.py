"""The statistics of profiles.nc: against the fields, against known fluxes, and as means in time."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray
from released import FOLDERS
from runs import hilly, planet, read, run, storm

import pymoist as pm
from pymoist.cli.main import main
from pymoist.output.streams import profiles as streams


def profiles(folder):
    return xarray.load_dataset(folder / "profiles.nc", engine="h5netcdf", decode_times=False)


def cumulus(degree=0, cells=(6, 5, 8), **changes):
    """Noisy, sheared air that is saturated in places."""
    air = pm.MoistAir(
        theta=lambda z: 300 + 0.003 * z, vapour=[(0, 0.018), (1500, 0.0145), (3e3, 0.002)], u=lambda z: z / 500
    )
    mixing = pm.Diffusion(30.0, 30.0, mixes="whole")
    parts = {
        "atmosphere": air,
        "perturbations": [pm.ThetaPerturbation(pm.Noise(2.0))],
        "physics": [pm.SurfaceFluxes(theta_flux=0.1, vapour_flux=1e-4), mixing, pm.Condensation()],
        "end": 12.0,
        "output_every": 12.0,
    }
    return storm(degree, cells, **parts | changes)


MOVING = pm.Mesh.box(7e3, 5e3, 3e3, (6, 5, 8), motion=(2.0, 0.0), walls="y")


@pytest.mark.parametrize("changes", [{"mesh": MOVING}, {"degree": 1, "cells": (5, 4)}], ids=["box", "degree 1"])
def test_the_resolved_statistics_are_those_of_the_fields(changes, tmp_path):
    names = ["u", *"v" * ("mesh" in changes), "w", "rho_d", "theta_vd", "theta_l", "r_t", "r_c", "p", "dye"]
    with run(cumulus(variables=names, **changes), tmp_path).to_xarray() as fields:
        data, found = fields[names].isel(time=-1).load(), profiles(tmp_path).isel(time=-1)
    data["theta_v"] = data.theta_vd / (1 + data.r_t)
    across = [name for name in ("y", "x") if name in data.dims]
    mean, cloud = data.mean(across), data.r_c > 1e-6
    eddy = data - mean
    core, energy = cloud & (eddy.theta_v > 0), sum(eddy[name] ** 2 for name in "uvw" if name in data) / 2
    assert 0 < core.sum() < cloud.sum() and not cloud.any(across).all()
    rises = data.theta_l.diff("z")
    expected = {name: data[name] for name in ("theta_l", "theta_v", "r_t", "p")} | {
        "u_ground": data.u + 2.0 * ("mesh" in changes),
        "tke": energy,
        "w_third_moment": eddy.w**3,
        "theta_l_variance": eddy.theta_l**2,
        "r_t_flux": eddy.w * eddy.r_t,
        "dye_flux": eddy.w * eddy.dye,
        "tke_buoyancy": pm.EARTH.gravity * eddy.w * eddy.theta_v / mean.theta_v,
        "tke_shear": -eddy.w * sum(eddy[name] * mean[name].differentiate("z") for name in "uv" if name in data),
        "core_fraction": core,
        "cloud_theta_l": data.theta_l.where(cloud),
        "core_w": data.w.where(core),
        "core_mass_flux": mean.rho_d * data.w * core,
        "cloud_base": data.z.where(cloud).min("z"),
        "cloud_top": data.z.where(cloud).max("z"),
        "inversion_height": rises.idxmax("z") - 1500 / data.z.size,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values.mean(across), rtol=1e-7, atol=1e-16, err_msg=name)
    assert found.highest_cloud_top == data.z.where(cloud).max()
    for name, flux in (
        ("transport", mean.rho_d * eddy.w * energy),
        ("pressure_transport", eddy.w * eddy.p / (1 + mean.r_t)),
    ):
        slope = flux.mean(across).differentiate("z") / mean.rho_d
        np.testing.assert_allclose(found[f"tke_{name}"][1:-1], -slope[1:-1], rtol=1e-6, atol=1e-14)


@pytest.mark.parametrize("degree", [0, 1])
def test_subgrid_fluxes_run_down_the_gradients_from_those_of_the_ground(degree, tmp_path):
    air = pm.DryAir(theta=lambda z: 300 + 0.004 * z, u=lambda z: 5 + 0.002 * z)
    ground = [pm.SurfaceFluxes(theta_flux=0.1), pm.SurfaceDrag(friction_velocity=0.3)]
    physics = [*ground, pm.Cooling(1e-3), pm.Diffusion(10.0, 20.0, mixes="whole")]
    still = {"atmosphere": air, "perturbations": [], "tracers": {"dye": lambda z: z / 1e3}, "physics": physics}
    found = profiles(run(storm(degree, (3, 10), end=2.0, **still), tmp_path).folder)
    last = found.isel(time=-1)
    for name, flux in (("theta_d", -20 * 0.004), ("theta_l", -20 * 0.004), ("u", -10 * 0.002), ("dye", -20e-3)):
        np.testing.assert_allclose(last[f"{name}_subgrid_flux"].sel(z=slice(700, 2300)), flux, rtol=3e-3, err_msg=name)
    np.testing.assert_allclose([last.theta_d_surface_flux, last.u_surface_flux], [0.1, -0.09], rtol=1e-2)
    assert (found.u_total_flux == found.u_flux + found.u_subgrid_flux).all() and not found.u_subgrid_flux[0].any()


def test_dissipation_is_that_of_a_wave_and_the_depth_that_of_the_stress(tmp_path):
    mesh, k = pm.Mesh.box(100.0, 3200.0, 1000.0, (1, 32, 20)), 2 * np.pi / 3200
    # A stress that is linear in height, and vanishes at 600 m.
    air = pm.DryAir(theta=300.0, u=lambda z: 20 - 1e-5 * np.maximum(600 - z, 0) ** 2)
    wave = pm.WindPerturbation(u=lambda y: np.sin(k * y))
    physics = [pm.SurfaceDrag(friction_velocity=0.12**0.5), pm.Diffusion(10.0, 0.0, mixes="whole")]
    experiment = pm.Experiment(mesh=mesh, dt=0.1, end=0.1, atmosphere=air, perturbations=[wave], physics=physics)
    last = profiles(run(experiment, tmp_path).folder).isel(time=-1)
    np.testing.assert_allclose(last.tke_dissipation[2:], -10 * k**2 / 2, rtol=1e-2)
    assert last.stress_depth == pytest.approx(600, rel=0.02)


def convective(scheme):
    return pm.Experiment(
        mesh=pm.Mesh.box(2400.0, 2400.0, 1600.0, (12, 12, 20)),
        dt=10.0,
        end=1800.0,
        profiles_every=600.0,
        profiles_mean=True,
        variables=["theta_d", "u"],
        output_every=600.0,
        atmosphere=pm.DryAir(theta=lambda z: 300 + 0.003 * np.maximum(z - 600, 0), u=3.0),
        perturbations=[pm.ThetaPerturbation(pm.Noise(0.5, top=400.0))],
        physics=[pm.SurfaceFluxes(theta_flux=0.1), pm.SurfaceDrag(friction_velocity=0.3), pm.Smagorinsky()],
        coriolis=pm.Coriolis(1e-3, geostrophic=(3.0, 1.0)),
        scheme=scheme,
    )


@pytest.mark.parametrize("scheme", [pm.Scheme.fast(), pm.Scheme()], ids=["finite volume", "recovered"])
def test_the_fluxes_close_the_budget_of_a_convective_layer(scheme, tmp_path):
    with run(convective(scheme), tmp_path).to_xarray() as fields:
        warming = fields.theta_d.mean(["x", "y"]).diff("time")[-1] / 600
    last = profiles(tmp_path).isel(time=-1)
    gained, given = (80 * last.rho_d * warming).cumsum("z"), 0.1 * last.rho_d[0]

    def error(flux):
        """The heat that the air under each layer's top has gained or passed on, against that from the ground."""
        passed = (last.rho_d * flux).rolling(z=2).mean().shift(z=-1)
        return abs((gained + passed) / given - 1).max()

    assert last.theta_d_flux.max() > 0.05
    assert error(last.theta_d_total_flux) < 0.01 and error(last.theta_d_flux + last.theta_d_subgrid_flux) < 0.15
    # Transport keeps momentum, so nothing is left at the lid once the Coriolis force is allowed for.
    assert max(abs(last[f"{name}_total_flux"][-1]) for name in "uv") < 0.05 * 0.3**2
    assert abs(last.tke_residual.sum()) < 0.6 * last.tke_buoyancy.sum()


def test_means_are_trapezoidal_and_those_over_cloud_are_weighted_by_its_area(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "STRIDE", 3)
    experiment = cumulus(cells=(16, 8), dt=20.0, end=320.0, output_every=None, profiles_every=20.0)
    steps = profiles(run(experiment, tmp_path / "steps").folder).sel(time=[160, 180, 240, 300, 320])
    found = profiles(run(replace(experiment, profiles_every=160.0, profiles_mean=True), tmp_path / "means").folder)
    assert found.time_bounds.values.tolist() == [[0, 160], [160, 320]] and found.tke.cell_methods == "time: mean"
    for name in ("theta_l", "w_variance", "r_t_subgrid_flux", "tke_shear", "inversion_height", "cloud_mass_flux"):
        np.testing.assert_allclose(
            found[name][1], steps[name].integrate("time") / 160, rtol=1e-3, atol=1e-9, err_msg=name
        )
    weighted = (steps.cloud_w.fillna(0) * steps.cloud_fraction).integrate("time") / steps.cloud_fraction.integrate(
        "time"
    )
    np.testing.assert_allclose(found.cloud_w[1], weighted, rtol=1e-9)
    assert steps.cloud_fraction.std("time").max() > 0 and found.cloud_w[1].isnull().any()
    np.testing.assert_allclose(found.tke_storage[1], (steps.tke[-1] - steps.tke[0]) / 160, atol=1e-15)


@pytest.mark.parametrize("dt, mean", [(2.0, True), ("auto", True), (2.0, False)])
def test_restarts_and_branches_keep_the_records_of_an_unbroken_run(dt, mean, tmp_path):
    experiment = cumulus(cells=(5, 4), dt=dt, end=60.0, output_every=None, profiles_every=30.0, profiles_mean=mean)
    run(experiment, tmp_path / "whole")
    run(replace(experiment, end=26.0), tmp_path / "parts")
    run(replace(experiment, start=tmp_path / "parts"), tmp_path / "branch")
    run(experiment, tmp_path / "parts", restart=True)
    assert (tmp_path / "parts/profiles.nc").read_bytes() == (tmp_path / "whole/profiles.nc").read_bytes()
    branch = profiles(tmp_path / "branch")
    xarray.testing.assert_equal(branch.sel(time=[30, 60]), profiles(tmp_path / "whole").sel(time=[30, 60]))
    assert mean or branch.theta_d_subgrid_flux[0].isnull().all()
    with pytest.raises(pm.InputError, match="profiles_mean is"):
        run(replace(experiment, profiles_mean=not mean), tmp_path / "parts", restart=True)


@pytest.mark.parametrize("experiment", [hilly(), planet(1, prescribed_wind=False, end=10.0)], ids=["terrain", "sphere"])
def test_on_curved_meshes_the_ground_gives_its_flux(experiment, tmp_path):
    physics = [pm.SurfaceFluxes(theta_flux=0.1), pm.Diffusion(10.0, 10.0)]
    found = profiles(run(replace(experiment, physics=physics, profiles_mean=True), tmp_path).folder)
    np.testing.assert_allclose(found.theta_d_surface_flux, 0.1, rtol=0.03)
    assert "theta_d_numerical_flux" in found and "u_numerical_flux" not in found


def test_the_setting_reaches_the_case_file_and_is_checked(tmp_path):
    command = ["run", "dry_bubble", "--cells", "4,3", "--dt", "1", "--end", "2", "--no-picture", "--profiles-mean"]
    assert main([*command, "--out", str(tmp_path)]) == 0
    assert "profiles_mean = true" in (tmp_path / "case.toml").read_text()
    assert read(tmp_path, "profiles.nc")["time_bounds"].tolist() == [[0, 2]]
    with pytest.raises(pm.InputError, match="profiles_mean must be true or false"):
        storm(profiles_mean="yes")
    with pytest.raises(pm.InputError, match="needs the name 'nv'"):
        run(storm(profiles_mean=True, tracers={"nv": 1.0}), tmp_path / "other")


def test_a_released_file_goes_on_with_its_own_variables(tmp_path):
    folder = shutil.copytree(FOLDERS / "terrain", tmp_path / "run")
    before = read(folder, "profiles.nc")
    end = str(2 * before["time"][-1])
    assert (
        main(["run", str(folder / "case.toml"), "--out", str(folder), "--restart", "--end", end, "--no-picture"]) == 0
    )
    after = read(folder, "profiles.nc")
    assert after.keys() == before.keys() and len(after["time"]) > len(before["time"])
    for name, values in before.items():
        np.testing.assert_array_equal(after[name][: len(values)], values)


def test_air_that_only_expands_has_no_flux_and_the_stratosphere_caps_no_layer(tmp_path):
    """Heating of the lowest kilometre lifts all the air over it, which changes the mean profile."""
    air = pm.DryAir(theta=[(0, 300), (2e3, 306), (2.5e3, 310), (12e3, 340), (16e3, 420)])
    parts = {"atmosphere": air, "physics": [pm.Cooling(lambda z: -1e-4 * (z < 1e3))], "scheme": pm.Scheme.fast()}
    times = {"dt": 10.0, "end": 1200.0, "profiles_every": 600.0, "profiles_mean": True}
    run(pm.Experiment(mesh=pm.Mesh.slice(4e3, 16e3, (2, 32)), **parts, **times), tmp_path)
    last = profiles(tmp_path).isel(time=-1)
    carried = (last.rho_d * last.w * last.theta_d.differentiate("z")).integrate("z")
    assert abs(last.rho_d * last.theta_d_total_flux).max() < 0.1 * abs(carried)
    assert 2e3 <= last.inversion_height <= 2.5e3
