"""The boundary layer, Betts-Miller convection and large-scale rain."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import pymoist as pm
from pymoist import thermodynamics as th
from pymoist.cases import CASES
from pymoist.constants import C_PD, C_PL, EPSILON, R_D, T_REF
from pymoist.diagnostics import Diagnostics, ground_areas
from pymoist.inputs.resolve import resolve
from pymoist.kernels import parametrised
from pymoist.physics.column.air import ColumnAir

LEVELS = pm.stretched(1.6e4, 12, 10.0)
COLUMN = pm.Mesh.box(1e5, 1e5, 1.6e4, (1, 1, 32))
MESHES = {
    "box": pm.Mesh.box(2e5, 2e5, 1.6e4, (2, 2, 12), levels=LEVELS),
    "hill": pm.Mesh.slice(2e5, 1.6e4, (4, 12), levels=LEVELS, terrain=lambda x: 300 * np.sin(np.pi * x / 2e5) ** 2),
    "sphere": pm.Mesh.sphere(6.4e6, 1.6e4, (2, 12), LEVELS),
}


def tropical(scale=4e3, surface=0.017, **wind):
    return pm.MoistAir(theta=lambda z: 298 + 4e-3 * z, vapour=lambda z: surface * np.exp(-z / scale), **wind)


def model(*physics, mesh=COLUMN, **changes):
    settings = {"dt": 600.0, "end": 1800.0, "atmosphere": tropical()} | changes
    return pm.Model(pm.Experiment(**settings, mesh=mesh, physics=list(physics)))


def physics_alone(run, dt):
    run._stepper.processes.step(0.0, dt, dt)


def total(run, field):
    domain = run._state.domain
    return (field.data * ground_areas(domain))[: domain.owned].sum()


def everything():
    return pm.SurfaceLayer(roughness=1e-3, gustiness=3.0), pm.BoundaryLayer(), pm.BettsMiller(), pm.LargeScaleRain()


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("mesh", MESHES)
def test_the_air_and_the_sea_together_keep_water_and_energy(mesh, degree):
    run = model(pm.SlabOcean(temperature=303.0), *everything(), mesh=MESHES[mesh], degree=degree)
    state = run._state
    before = Diagnostics(state).budgets()
    physics_alone(run, 1800.0)
    after = Diagnostics(state).budgets()
    rain, evaporated = (total(run, state[name]) for name in ("surface_rain", "surface_evaporation"))
    given = sum(total(run, state.accounts[f"{name} energy"]) for name in ("surface", "carried"))
    given += C_PL * T_REF * (rain - evaporated)
    assert rain > 0 and evaporated > 0
    assert after["water"] == pytest.approx(before["water"], rel=1e-13)
    assert abs(total(run, state.accounts["water source"])) < 1e-13 * before["water"]
    assert after["energy"] + given == pytest.approx(before["energy"], rel=1e-14)
    source = total(run, state.accounts["energy source"])
    assert after["energy"] - source == pytest.approx(before["energy"], rel=1e-14)


@pytest.mark.parametrize(("mesh", "degree"), [("box", 1), ("hill", 0), ("sphere", 0), ("sphere", 1)])
@pytest.mark.parametrize("heats", [True, False])
def test_friction_can_return_its_heat(mesh, degree, heats):
    physics = pm.SurfaceLayer(roughness=0.1), pm.BoundaryLayer()
    wind = pm.WindPerturbation(u=lambda z: 8 + 1e-3 * z)
    air, scheme = pm.DryAir(theta=300.0), pm.Scheme(dissipative_heating="auto" if heats else "off")
    run = model(*physics, mesh=MESHES[mesh], degree=degree, perturbations=[wind], atmosphere=air, scheme=scheme)
    before, moving = Diagnostics(run._state).totals()
    physics_alone(run, 1800.0)
    after, slowed = Diagnostics(run._state).totals()
    lost = moving["kinetic_energy"] - slowed["kinetic_energy"]
    assert lost > 1e-3 * moving["kinetic_energy"]
    assert after["energy"] + lost * (not heats) == pytest.approx(before["energy"], rel=1e-14)
    assert abs(total(run, run._state.accounts["energy source"])) < 1e-14 * before["energy"]


def test_a_pseudo_adiabat_at_the_reference_humidity_is_where_convection_leads():
    def slope(log_p, T):
        r, L = th.saturation_mixing_ratio(T, np.exp(log_p)), th.latent_heat(T)
        c = th.heat_capacity_at_constant_pressure(r, 0.0)
        return (1 + r / EPSILON) * (R_D * T + L * r) / (c + L**2 * r * (EPSILON + r) / (R_D * T**2))

    p = np.linspace(1e5, 2e4, 9)
    exact = solve_ivp(slope, np.log(p[[0, -1]]), [297.0], t_eval=np.log(p), rtol=1e-8).y[0]
    vapour = th.saturation_mixing_ratio(exact, p) * 1.000001
    T, energy, moistening, landed = exact - 3 * (p < 1e5), 0 * p, 0 * p, np.zeros((1, 1, 2))
    arrays = energy, moistening, p**0, 0 * p, T, vapour, p, th.exner_from_pressure(p)
    parametrised.convect(landed, tuple(each[None, None] for each in arrays), 1.0, 0.7, R_D, C_PD)
    warming = (energy - moistening * (th.latent_heat(T) + C_PL * T)) / th.heat_capacity_at_constant_pressure(vapour, 0)
    parcel = T + warming - warming[0]  # the shift that keeps the energy is the same at all heights
    assert_allclose(parcel, exact, atol=0.6)
    share = moistening / (th.vapour_mixing_ratio(0.7 * th.saturation_pressure(parcel), p) - vapour)
    assert_allclose(share, share[0])  # saturated air has more rain to give than the warming asks for
    assert 0 < share[0] < 1 and abs(warming[0]) < 0.2
    assert_allclose(landed.ravel(), [-moistening.sum(), -energy.sum()])


def test_deep_convection_rains_at_the_rate_of_its_timescale():
    rain = []
    for dt in (600.0, 3600.0):
        physics_alone(run := model(pm.BettsMiller(timescale="1h"), atmosphere=tropical(scale=4.5e3)), dt)
        rain.append(run["surface_rain"].item())
    assert rain[0] > 0.1
    assert rain[0] / rain[1] == pytest.approx(np.expm1(-1 / 6) / np.expm1(-1), rel=1e-10)


def test_the_rain_begins_gradually_as_moist_air_becomes_unstable():
    rain = []
    for lapse in np.linspace(4.0e-3, 6.4e-3, 13):
        air = pm.HumidAir(theta=lambda z, lapse=lapse: 298 + lapse * z, relative_humidity=0.95)
        physics_alone(run := model(pm.BettsMiller(), atmosphere=air, mesh=pm.Mesh.box(1e5, 1e5, 12e3, (1, 1, 24))), 600)
        rain.append(run["surface_rain"].item())
    assert rain[-1] == 0 < min(each for each in rain if each) < 0.1 * max(rain)


def test_rough_wet_land_does_not_overshoot_in_a_long_step():
    found = []
    for dt in (300.0, 3600.0):
        ground = pm.SurfaceLayer(roughness=1.0), pm.Land(temperature=303.0, water=150.0), pm.BoundaryLayer()
        run = model(*ground, dt=dt, end=3600.0, atmosphere=tropical(2e3, 0.014, u=20.0))
        run.advance(3600.0)
        found.append(run["land_temperature"].item())
    assert found[0] < 299 and found[1] == pytest.approx(found[0], abs=1.5)


def test_a_long_step_may_be_linearised_afresh_about_unstable_air():
    mesh = pm.Mesh.box(1e5, 1e5, 28e3, (1, 1, 12), levels=pm.stretched(28e3, 12, 8.0))
    for fall in np.linspace(1e-3, 6e-3, 6):
        air = pm.DryAir(theta=lambda z, fall=fall: 260 + np.maximum(-fall * z, 5e-3 * z - 10))
        warm, scheme = pm.ThetaPerturbation(pm.Noise(0.5)), pm.Scheme(off_centring=0.55, relinearise=2)
        run = model(mesh=mesh, dt=3600.0, end="6h", atmosphere=air, perturbations=[warm], scheme=scheme)
        run.advance("6h")
        assert abs(run["w"]).max() < 0.01


def test_shallow_convection_lifts_vapour_and_does_not_rain():
    run = model(pm.BettsMiller(), atmosphere=tropical(scale=1.2e3))
    vapour, before = run["r_v"].values.ravel(), Diagnostics(run._state).budgets()
    physics_alone(run, 1800.0)
    change = run["r_v"].values.ravel() - vapour
    top = np.flatnonzero(change)[-1]
    assert change[0] < -1e-5 and change[top] > 0 and top < 10
    assert run["surface_rain"].item() < 1e-14
    assert Diagnostics(run._state).budgets() == pytest.approx(before, rel=1e-14)


def test_stable_unsaturated_air_is_left_alone():
    run = model(pm.BettsMiller(), pm.LargeScaleRain(), atmosphere=tropical(scale=1.5e3, surface=0.004))
    theta = run["theta_vd"]
    physics_alone(run, 1800.0)
    assert_array_equal(run["theta_vd"], theta)
    assert run["surface_rain"].item() == 0


def test_large_scale_rain_leaves_the_air_saturated():
    run = model(pm.LargeScaleRain(), atmosphere=tropical(scale=3e3))
    air = ColumnAir(run._state)

    def humidity():
        T, p, _ = map(air.lines, air.observe())
        return th.relative_humidity(T, p, air.lines(air.vapour))

    wet = humidity() > 1.05
    for _ in range(2):  # the second removes what the cold rain of the first has condensed
        physics_alone(run, 600.0)
    assert wet.sum() > 5
    assert_allclose(humidity()[wet], 1.0, atol=2e-3)


def boundary_layer(ground, dt, hours, degree=0, **changes):
    mesh = pm.Mesh.box(1e5, 1e5, 3e3, (1, 1, 60 >> degree))
    settings = {"atmosphere": pm.DryAir(theta=lambda z: 300 + 3e-3 * z, u=5.0), "degree": degree} | changes
    run = model(ground, pm.BoundaryLayer(), mesh=mesh, dt=dt, end=3600.0 * hours, **settings)
    start = run["theta_vd"]
    run.advance(3600.0 * hours)
    return run, (run["theta_vd"] - start).mean(["x", "y"])


@pytest.mark.parametrize(("degree", "dt"), [(0, 120.0), (0, 1800.0), (1, 1800.0)])
def test_a_heated_layer_is_well_mixed_and_entrains(degree, dt):
    """Without entrainment it would be (2 F t / gamma)^(1/2) = 1200 m deep, and with the usual 0.2 F, 1420 m."""
    _, warming = boundary_layer(pm.SurfaceLayer(roughness=0.1, theta_flux=0.1), dt, 6, degree)
    theta = warming + 3e-3 * warming.z
    assert np.ptp(theta.sel(z=slice(200, 1000)).values) < 0.25
    assert warming.min() < -0.1
    assert 1250 < warming.idxmin("z") < 1600


def test_the_fluxes_of_half_hour_steps_are_those_of_short_ones():
    """The lowest layer's own implicit factor would lose a quarter of them."""
    ground, found = pm.SurfaceLayer(roughness=0.1, temperature=303.0), []
    for dt in (120.0, 1800.0):
        run, warming = boundary_layer(ground, dt, 6)
        found.append([warming.sum(), 5 - run["u"].mean()])
    assert_allclose(*found, rtol=0.06)


def test_a_stable_layer_has_a_jet_and_leaves_the_air_above_alone():
    """GABLS1, whose large-eddy simulations have a jet of 9.0 to 9.7 m/s."""
    case = CASES["gabls1"]()
    ground = next(each for each in case.physics if isinstance(each, pm.SurfaceLayer))
    mesh = pm.Mesh.box(1e5, 1e5, 400.0, (1, 1, 32))
    run = model(ground, pm.BoundaryLayer(), mesh=mesh, dt=300.0, atmosphere=case.atmosphere, coriolis=case.coriolis)
    run.advance("9h")
    wind = run.to_xarray(["u", "v"]).squeeze()
    speed = np.hypot(wind.u, wind.v)
    assert 9.0 < speed.max() < 9.7
    assert_allclose(speed[-5:], 8.0, atol=0.02)


@pytest.mark.parametrize("sides", [{"walls": "xy"}, {"open": "x"}])
def test_columns_that_are_alike_stay_so_beside_walls_and_open_sides(sides):
    rain = []
    for each in (sides, {}):
        mesh = pm.Mesh.box(4e5, 4e5, 1.6e4, (4, 4, 12), levels=LEVELS, **each)
        run = model(pm.SlabOcean(temperature=303.0), *everything(), mesh=mesh)
        run.advance(1800.0)
        rain.append(run["surface_rain"])
    assert_allclose(*rain, rtol=0.02)


def test_a_restart_is_exact(tmp_path):
    physics = [pm.SlabOcean(temperature=303.0), *everything()]
    whole = pm.Experiment(mesh=MESHES["box"], dt=600.0, end=2400.0, atmosphere=tropical(u=5.0), physics=physics)
    straight = pm.Model(whole)
    straight.advance(1200.0)
    pm.run(replace(whole, end=1200.0), tmp_path / "first", quiet=True)
    resumed = pm.Model(replace(whole, start=tmp_path / "first"))
    for run in (straight, resumed):
        run.advance(1200.0)
    for name in ("u", "theta_vd", "r_v", "surface_rain", "slab_temperature"):
        assert_array_equal(resumed[name], straight[name])


def test_a_case_file_names_them(tmp_path):
    (tmp_path / "case.toml").write_text(
        'dt = 600\nend = 600\ncells = [2, 8]\n[mesh]\nsize = [1e5, 1e4]\n[atmosphere]\nkind = "dry"\ntheta = 300\n'
        '[[physics]]\nkind = "boundary_layer"\nlength = 50\n[[physics]]\nkind = "betts_miller"\ntimescale = "1h"\n'
        '[[physics]]\nkind = "large_scale_rain"\n'
    )
    physics = resolve(str(tmp_path / "case.toml")).physics
    assert list(physics) == [pm.BoundaryLayer(length=50), pm.BettsMiller(timescale=3600), pm.LargeScaleRain()]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: model(pm.BoundaryLayer()), "needs one SurfaceLayer"),
        (lambda: model(pm.LargeScaleRain(), pm.Condensation()), "take only one"),
        (lambda: pm.BettsMiller(humidity=70), "humidity of the reference"),
        (lambda: pm.BettsMiller(timescale=0), "timescale"),
        (lambda: pm.BoundaryLayer(length=-1), "mixing length"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(pm.InputError, match=message):
        make()
