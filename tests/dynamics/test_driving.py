"""Driven sides, and the nudging of a globe."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from driving import SCALE_HEIGHT, SPEED, driven, globe, jet, mountain, region
from live import assert_same_bits
from runs import contents, run

import pymoist as pm
from pymoist.dynamics.driving.large_scales import harmonics

SCHEMES = [(0, pm.Scheme(off_centring=0.55)), (0, pm.Scheme.fast(off_centring=0.55)), (1, pm.Scheme(off_centring=0.55))]
schemes = pytest.mark.parametrize("degree, scheme", SCHEMES, ids=["recovered", "fast", "degree 1"])


def ridge(x):
    return 400 / (1 + ((x - 60e3) / 6e3) ** 2)


def wide(degree, scheme, wind=15.0):
    """A warm bubble and some smoke upstream of a ridge."""
    bubble = pm.Bubble(1.0, centre=(20e3, 3e3), radius=(12e3, 2e3))
    return pm.Experiment(
        mesh=pm.Mesh.slice(120e3, 8e3, (60 >> degree, 12 >> degree), terrain=ridge),
        degree=degree,
        scheme=scheme,
        dt=30.0,
        end="40min",
        atmosphere=pm.DryAir(theta=lambda z: 290 + 4e-3 * z, u=wind),
        perturbations=[pm.ThetaPerturbation(bubble)] * bool(wind),
        tracers={"smoke": bubble},
        output_every="2min",
        variables=["u", "w", "T", "p", "theta_d", "smoke"],
    )


def nest_of(parent, result):
    cells = (40 >> parent.degree, parent.mesh.cells[-1])
    mesh = pm.Mesh.slice(80e3, 8e3, cells, terrain=lambda x: ridge(x + 24e3))
    boundaries = pm.Boundaries(result, origin=24e3)
    return replace(parent, mesh=mesh, boundaries=boundaries, perturbations=(), tracers={"smoke": 0.0})


@schemes
def test_a_nest_reproduces_the_wider_run(degree, scheme, tmp_path):
    result = pm.run(parent := wide(degree, scheme), tmp_path / "wide", picture=False, quiet=True)
    model = pm.Model(nest_of(parent, result))
    model.advance(parent.end)
    found, whole = model.to_xarray().isel(x=slice(8, -8)), result.to_xarray()
    wanted = whole.isel(time=-1, x=slice(20, 44))
    assert wanted.smoke.max() > 0.5, "it has come in through the side"
    for name in ("u", "w", "theta_d", "smoke"):
        variation = (wanted[name] - wanted.get(f"{name}_reference", 0)).std()
        assert np.sqrt(np.mean((found[name].values - wanted[name].values) ** 2)) < 0.1 * variation, name


def test_a_nest_on_the_same_levels_starts_with_the_sharp_inversion_of_the_wider_run():
    air = pm.DryAir(theta=lambda z: 290 + 4e-3 * z + 5 * (z > 2e3))
    parent = replace(wide(0, SCHEMES[0][1], wind=0.0), mesh=pm.Mesh.slice(24e3, 8e3, (12, 12)), atmosphere=air)
    theirs = pm.Model(parent).to_xarray()
    ours = pm.Model(replace(parent, boundaries=theirs, atmosphere=pm.DryAir(theta=300.0))).to_xarray()
    assert abs(ours.theta_d - theirs.theta_d).max() < 0.05


@pytest.mark.parametrize("given", [True, False], ids=["its atmosphere", "the mean"])
def test_a_finer_nest_in_air_at_rest_stays_at_rest(given, tmp_path):
    def mesh(width, offset):
        return pm.Mesh.slice(width, 16e3, (16, 12), terrain=lambda x: 10 * ridge(x + offset), open=True)

    air = pm.DryAir(theta=lambda z: 290 + 4e-3 * z + 2e-7 * z**2)
    parent = pm.Experiment(mesh=mesh(120e3, 0.0), dt=30.0, end=120.0, atmosphere=air)
    boundaries = pm.Boundaries(run(parent, tmp_path), origin=30e3)
    model = pm.Model(replace(parent, mesh=mesh(60e3, 30e3), boundaries=boundaries, atmosphere=air if given else None))
    model.advance(parent.end)
    assert max(abs(model[name]).max() for name in "uw") < 1e-9


def test_a_run_cannot_replace_its_own_source(tmp_path):
    parent = replace(wide(*SCHEMES[0]), end=30.0)
    nest, before = nest_of(parent, run(parent, tmp_path)), contents(tmp_path)
    with pytest.raises(pm.InputError, match="would replace .*fields.nc, which it starts from or follows"):
        run(nest, tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_an_atmosphere_unlike_the_source_gets_a_notice_over_terrain(capfd):
    for air, told in ((None, False), (pm.DryAir(theta=lambda z: 290 + 4e-3 * z), True)):
        pm.Model(driven(jet(), region((6, 6, 4), terrain=mountain), atmosphere=air))
        assert ("false winds may grow" in capfd.readouterr().err) == told


@schemes
def test_a_steady_jet_passes_through_a_region(degree, scheme, tmp_path):
    mesh = region((16 >> degree, 16 >> degree, 6 >> degree))
    result = pm.run(driven(jet(), mesh, degree=degree, scheme=scheme, end="3h"), tmp_path, picture=False, quiet=True)
    first, last = (result.to_xarray().isel(time=record) for record in (0, -1))
    assert max(abs(last[name] - first[name]).max() for name in "uv") < 0.01 * SPEED
    assert abs(result.summary["drift"]["dry_mass"]) < 1e-12, "all that passes the sides is counted"


def test_the_mass_follows_the_sources_although_its_wind_diverges():
    """That wind alone would take out 2% of the air in this time. The relaxation is too slow to matter."""
    source = jet((0, 1, 2), rising=10.0, v=lambda lon, lat, p, hours: 0.3 * (lat - 50))
    model = pm.Model(driven(pm.Boundaries(source, timescale="100d"), end="2h"))
    before = model["rho_d"].sum()
    model.advance("2h")
    assert model["rho_d"].sum() / before - 1 == pytest.approx(20 / SCALE_HEIGHT, rel=0.05)


def test_the_ground_turns_into_the_sources():
    experiment = driven(jet(ground={"orog": 300.0}), region((24, 24, 8), terrain=1000.0))
    np.testing.assert_allclose(experiment.mesh.ground[12, [0, 3, 6, 9, 12, 21]], [300, 300, 650, 1000, 1000, 300])
    assert (replace(experiment, boundaries=None).mesh.ground == 1000).all()


@pytest.mark.parametrize("mesh", [region(terrain=mountain), globe((3, 6))], ids=["region", "globe"])
def test_a_restart_is_exact_and_may_bring_later_records(mesh, tmp_path):
    source = jet((0, 0.25, 0.5, 0.75), rising=20.0, q=1e-3)
    whole = driven(source, mesh, end="40min", dt="auto", digital_filter="20min", scheme=SCHEMES[1][1])
    early = replace(whole, end="20min", boundaries=source.isel(valid_time=[0, 1, 2]))
    pm.run(early, tmp_path, picture=False, quiet=True)
    pm.run(resumed := pm.Model(whole), tmp_path, restart=True, picture=False, quiet=True)
    unbroken = pm.Model(whole)
    while unbroken.time < whole.end:
        unbroken.step()
    assert_same_bits(resumed, unbroken)
    with pytest.raises(pm.InputError, match="the analysis is"):
        pm.run(replace(whole, boundaries=jet((0, 1), t=270.0)), tmp_path, restart=True)


def test_memory_does_not_grow_with_the_records():
    model = pm.Model(driven(jet(np.arange(13) / 12)))
    tracemalloc.start()
    model.advance("20min")
    before = tracemalloc.get_traced_memory()[0]
    model.advance("40min")
    growth = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    assert growth < 2 * model._state.dynamic.nbytes
    with pytest.raises(pm.RunError, match="the boundaries end at t = 3600 s"):
        model.step()


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: driven(jet((0, 1, 3, 4)), end="4h"), "gap in time: 2020-03-01 02:00"),
        (lambda: driven(jet((0, 1)), end="2h"), "is needed for"),
        (lambda: driven(jet(lon=np.arange(0.0, 12), lat=np.arange(40.0, 60))), "outside"),
        (lambda: driven(pm.Boundaries(jet(), width=5)), "two relaxation zones of 5 cells leave nothing"),
        (lambda: driven(pm.Boundaries(jet(), wavelength=1e6)), "only a sphere"),
        (lambda: driven(pm.Boundaries(jet(), wavelength=1e5), globe()), "wavelength must be from"),
        (lambda: driven(pm.Boundaries(jet(), origin=(0, 0))), "takes no origin"),
        (lambda: driven(jet(), region(walls="xy")), "need sides to drive"),
    ],
)
def test_what_cannot_be_followed_is_refused(make, cause):
    with pytest.raises(pm.InputError, match=cause):
        pm.Model(make())


def test_the_harmonics_are_orthonormal():
    sines, weights = np.polynomial.legendre.leggauss(8)
    lon, lat = np.meshgrid(np.arange(16) * 22.5, np.degrees(np.arcsin(sines)))
    basis = harmonics(lon.ravel(), lat.ravel(), 6)
    np.testing.assert_allclose((basis * np.repeat(weights / 32, 16)) @ basis.T, np.eye(49), atol=1e-12)


@pytest.mark.parametrize("degree", [0, 1])
def test_long_waves_are_nudged_at_their_rate_and_short_ones_not(degree):
    def waves(lon, lat, p, hours):
        return np.cos(np.radians(lat)) * (1 + np.cos(np.radians(lat)) ** 7 * np.sin(np.radians(8 * lon)))

    rest, mesh = (
        pm.read_analysis(jet(u=0.0, z=lambda lon, lat, p, hours: 287 * 280 * np.log(1e5 / p))),
        globe((8 >> degree, 6)),
    )
    boundaries = pm.Boundaries(jet(u=waves), wavelength=1e7, timescale=60.0)
    model = pm.Model(driven(boundaries, mesh, start=rest, dt=30.0, degree=degree))
    model.step()
    found = model.to_xarray()
    np.testing.assert_allclose(found.u[-2] / (1 - np.exp(-0.5)) - np.cos(np.radians(found.lat)), 0, atol=0.05)
    assert abs(found.u[0]).max() < 0.6 * abs(found.u[-2]).max(), "the boundary layer is spared"
