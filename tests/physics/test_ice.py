"""Ice: energy and water through every change of phase, and rates against the paper's formulas."""

import math

import numpy as np
import pytest
from flows import new_model
from mpi4py import MPI
from open_air import budget_errors

import pymoist as pm
from pymoist import constants as c
from pymoist import thermodynamics as th
from pymoist.hydrometeors.single_moment import GRAUPEL, RAIN, SNOW
from pymoist.spaces import Domain

WATER = ("r_v", "r_c", "r_r", "r_i", "r_s", "r_g")
COUNT = 400


class Parcels:
    """Closed parcels, one in each column, which nothing falls out of."""

    def __init__(self, T, rho=0.8, **water):
        self.domain = Domain(pm.Mesh.slice(1e3, 1e3, (COUNT, 1)), 0, MPI.COMM_SELF)
        self.rho, self.theta, *self.water = self.arrays = [self.domain.zeros(1) for _ in range(8)]
        for array, values in zip(
            [self.rho, *self.water], [rho, *(water.get(name, 0.0) for name in WATER)], strict=True
        ):
            array[:, 0, 0] = values
        self.set_temperature(T)

    def set_temperature(self, T):
        p = self.rho[:, 0, 0] * th.gas_constant(self["r_v"]) * T
        self.theta[:, 0, 0] = T * th.virtual_factor(self["r_v"]) / th.exner_from_pressure(p)

    def __getitem__(self, name):
        return self.water[WATER.index(name)][:, 0, 0].copy()

    @property
    def T(self):
        rho, theta = self.rho[:, 0, 0], self.theta[:, 0, 0]
        return th.temperature(theta, th.exner(rho, theta), self["r_v"])

    @property
    def energy(self):
        """Written out, from the heat that takes ice at the melting point to each phase."""
        celsius, ice = self.T - c.T_REF, self["r_i"] + self["r_s"] + self["r_g"]
        vapour = c.L_F_REF + c.L_V_REF - c.R_V * c.T_REF + c.C_VV * celsius
        liquid = (self["r_c"] + self["r_r"]) * (c.L_F_REF + c.C_PL * celsius)
        return (c.C_VD + c.C_PI * ice) * celsius + liquid + self["r_v"] * vapour

    def convert(self, dt):
        self.domain.pointwise("ice.conversions")(*self.arrays, dt)

    def step(self, dt, steps=1):
        for _ in range(steps):
            self.convert(dt)
            self.domain.pointwise("ice.adjustment")(*self.arrays)


def saturation(T, rho=0.8, over=th.saturation_pressure):
    return over(T) / (rho * c.R_V * T)


@pytest.mark.parametrize("dt", [1.0, 30.0, 1800.0])
def test_any_mixture_keeps_its_water_and_energy_and_no_class_goes_negative(dt):
    random = np.random.default_rng(0)
    T, rho = random.uniform(195, 305, COUNT), random.uniform(0.1, 1.2, COUNT)
    water = {name: 10 ** random.uniform(-9, -2, COUNT) * (random.random(COUNT) < 0.7) for name in WATER[1:]}
    air = Parcels(T, rho, r_v=np.minimum(saturation(T, rho) * random.uniform(0, 1.3, COUNT), 0.03), **water)
    total, energy = sum(air[name] for name in WATER), air.energy
    air.step(dt, 20)
    np.testing.assert_allclose(sum(air[name] for name in WATER), total, rtol=1e-14)
    np.testing.assert_allclose(air.energy, energy, atol=1e-7, rtol=0)
    assert min(air[name].min() for name in WATER) == 0 and np.abs(air.T - T).max() > 5


def test_a_parcel_that_freezes_and_melts_again_gives_back_its_latent_heat():
    air = Parcels(228.0, r_v=saturation(228.0), r_c=2e-3, r_r=3e-3)
    before, latent = air.energy, 5e-3 * c.L_F_REF
    air.step(5.0, 200)
    assert air["r_c"].max() == 0 and air["r_r"].max() < 1e-9 and air.T.min() > 229.5
    assert np.abs(air.energy - before).max() < 1e-9 * latent
    air.set_temperature(310.0)
    before = air.energy
    air.step(5.0, 1000)
    assert max(air[name].max() for name in WATER[3:]) < 1e-12 and air.T.max() < 300
    assert np.abs(air.energy - before).max() < 1e-9 * latent


@pytest.mark.parametrize(
    ("T", "over", "name"), [(285.0, th.saturation_pressure, "r_c"), (220.0, th.saturation_pressure_over_ice, "r_i")]
)
def test_vapour_comes_to_saturation_over_the_phase_that_lasts(T, over, name):
    air = Parcels(T, r_v=1.1 * saturation(T, over=over))
    air.step(1.0, 3)
    np.testing.assert_allclose(air["r_v"], saturation(air.T, over=over), rtol=1e-6)
    assert [other for other in WATER[1:] if air[other].any()] == [name]


def slope(density, intercept, r, rho=0.8):
    return (math.pi * density * intercept / (rho * r)) ** 0.25


def test_rain_collects_cloud_as_in_equation_51():
    air = Parcels(290.0, r_v=saturation(290.0), r_c=1e-3, r_r=2e-3)
    air.convert(1.0)
    expected = math.pi * 8e6 * 842 * 1e-3 * math.gamma(3.8) / (4 * slope(1e3, 8e6, 2e-3) ** 3.8) * (1.225 / 0.8) ** 0.5
    np.testing.assert_allclose(1e-3 - air["r_c"], expected, rtol=1e-9)


def test_graupel_rimes_as_in_equation_40():
    air = Parcels(250.0, r_v=saturation(250.0), r_c=5e-4, r_g=2e-3)
    air.convert(1.0)
    speed = (4 * c.GRAVITY * 917 / (3 * 0.6 * 0.8)) ** 0.5
    expected = math.pi * 4e4 * 5e-4 * math.gamma(3.5) / (4 * slope(917, 4e4, 2e-3) ** 3.5) * speed
    np.testing.assert_allclose(air["r_g"] - 2e-3, expected, rtol=1e-9)


def test_rain_freezes_as_in_equation_45():
    air = Parcels(253.15, r_v=saturation(253.15), r_r=1e-3)
    air.convert(0.01)
    expected = 20 * math.pi**2 * 100 * 8e6 * (1e3 / 0.8) * math.expm1(0.66 * 20) / slope(1e3, 8e6, 1e-3) ** 7
    np.testing.assert_allclose(air["r_g"] / 0.01, expected, rtol=1e-6)


def test_fall_speeds_and_echoes_have_their_textbook_sizes():
    speeds = [kind.fall.speed * 1e-3**kind.fall.power for kind in (SNOW, RAIN, GRAUPEL)]  # 1 g/m3 in air of 1 kg/m3
    assert 1 < speeds[0] < 1.5 and 5 < speeds[1] < 7 and 10 < speeds[2] < 20
    assert abs(10 * math.log10(RAIN.echo(1e-3)) - 43.1) < 0.1  # Z = 2.04e4 M^1.75 for Marshall and Palmer's spectrum


def test_the_divergence_term_keeps_the_entropy_of_icy_air():
    """In a reversible expansion T goes as rho_d^(R_m / c_vml), which theta_vd must follow."""
    r_v, liquid, ice = 2e-3, 1e-3, 8e-3
    exponent = th.gas_constant(r_v) / (c.C_VD + c.C_VV * r_v + c.C_PL * liquid + c.C_PI * ice)
    assert th.divergence_coefficient(r_v, liquid, ice) == pytest.approx((1 + exponent) * (1 - c.KAPPA) - 1, rel=1e-10)


@pytest.mark.parametrize("degree", [0, 1])
def test_snow_weighs_as_rain_does_but_holds_half_its_heat(degree):
    mesh, air = pm.Mesh.slice(8e3, 4e3, (8, 4)), pm.MoistAir(theta=250.0, vapour=0.0)

    def loaded(name, amount):
        model = new_model(mesh, degree, 2.0, air, species=WATER if name == "r_s" else WATER[:3])
        model.state[name].assign(pm.Bubble(amount, (4e3, 2e3), 2e3)(*model.state.domain.theta.coordinates()))
        model.step()
        return model.state["w"].values(), model.state["theta_vd"].values() - 250

    (snow_w, snow_theta), (rain_w, rain_theta) = loaded("r_s", 5e-3), loaded("r_r", 5e-3)
    np.testing.assert_allclose(snow_w, rain_w, atol=0.01 * np.abs(rain_w).max())
    np.testing.assert_allclose(snow_theta, rain_theta * c.C_PI / c.C_PL, atol=0.03 * np.abs(rain_theta).max())


@pytest.mark.parametrize("degree", [0, 1])
def test_ice_falls_to_the_ground_of_a_sphere_and_the_water_closes(degree):
    mesh = pm.Mesh.sphere(2e4, 8e3, (2, 6), rotation=0.0)
    air, physics = pm.SaturatedAir(theta_e=290.0, total_water=0.012), [pm.Ice()]
    scheme = pm.Scheme(limiter=True, water_transport="conservative")
    model = new_model(mesh, degree, 20.0, air, scheme=scheme, species=WATER, physics=physics)
    assert abs(budget_errors(model, 5)["water"]) < 1e-13
    assert model.state["surface_rain"].values().min() > 0 and model.state["r_g"].values().max() > 1e-4


def test_warm_changes_of_phase_and_clashing_names_are_refused():
    mesh, air = pm.Mesh.slice(1e3, 1e3, (3, 3)), pm.MoistAir(theta=300.0, vapour=0.0)
    with pytest.raises(pm.InputError, match=r"condensation is for warm clouds.*Ice\(\) or TwoMoment\(\) alone"):
        new_model(mesh, 0, 1.0, air, species=WATER, physics=[pm.Ice(), pm.Condensation()])
    parts = {"mesh": mesh, "dt": 1, "end": 1, "atmosphere": air, "tracers": {"r_s": 0.0}}
    assert pm.Experiment(**parts, physics=pm.warm_rain())
    with pytest.raises(pm.InputError, match="'r_s' is the model's own with this physics"):
        pm.Experiment(**parts, physics=[pm.Ice()])


@pytest.mark.parametrize("falls", [False, True])
def test_cloud_ice_falls_if_it_is_asked_to(falls):
    """In air at 210 K, which is too cold to hold much of it as vapour, and where rho_d is near 0.4 kg/m3."""
    air = pm.MoistAir(theta=320.0, vapour=0.0, surface_pressure=2.6e4)
    mesh, physics = pm.Mesh.slice(1e3, 2e3, (1, 20)), [pm.Ice(cloud_falls=falls)]
    model = pm.Model(pm.Experiment(mesh=mesh, dt=10, end=10, atmosphere=air, physics=physics, prescribed_wind=True))
    model["r_i"] = 2e-4
    model.step()
    rho = float(model["rho_d"][0, 0])
    flux = rho * 2e-4 * 3.29 * (rho * 2e-4) ** 0.16 * (0.4 / rho) ** 0.5
    assert float(model["surface_rain"][0]) == pytest.approx(10 * flux * falls, rel=0.05, abs=1e-6)


def test_the_spectra_are_still_found_under_their_released_name():
    from pymoist.particles import PRECIPITATION

    assert PRECIPITATION["r_s"] is SNOW
