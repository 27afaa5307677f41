"""Two-moment microphysics in closed parcels: its rates against integrals over the spectra, and conservation."""

from math import exp, gamma, pi, sqrt

import numpy as np
import pytest
from mpi4py import MPI
from pytest import approx

import pymoist as pm
from pymoist import constants as c
from pymoist import thermodynamics as th
from pymoist.hydrometeors import two_moment
from pymoist.spaces import Domain

MASSES, NUMBERS = ("r_v", "r_c", "r_r", "r_i", "r_s", "r_g"), ("n_r", "n_i", "n_s", "n_g")
RHO, DROPLETS, INSTANT = 0.7, 1e8, 1e-6
# Density, a, b, the power of the air's density, and the two coefficients of ventilation.
PARTICLES = {
    "rain": (997, 841.99667, 0.8, 0.54, 0.78, 0.308),
    "ice": (500, 700, 1, 0.35, 1, 0),
    "snow": (100, 11.72, 0.41, 0.54, 0.86, 0.28),
    "graupel": (400, 19.3, 0.37, 0.54, 0.86, 0.28),
    "hail": (900, 114.5, 0.5, 0.54, 0.86, 0.28),
}
dense_kinds = pytest.mark.parametrize("dense", ["graupel", "hail"])


class Parcels:
    """One in each column, which nothing falls out of."""

    def __init__(self, T, rho=RHO, dense="hail", ice=True, **water):
        self.count, self.ice = np.size(T), ice
        self.domain = domain = Domain(pm.Mesh.slice(1e3, 1e3, (self.count, 1)), 0, MPI.COMM_SELF)
        theta = T * th.virtual_factor(water["r_v"]) / th.exner_from_pressure(rho * th.gas_constant(water["r_v"]) * T)
        self.arrays = {name: domain.zeros(1) for name in ("rho", "theta", *MASSES, *NUMBERS)}
        for name, values in (water | {"rho": rho, "theta": theta}).items():
            self.arrays[name][: self.count, 0, 0] = values
        self.dense = domain.layer_table(np.tile(getattr(two_moment, dense.upper()), (domain.stride, 1)))

    def __getitem__(self, name):
        return self.arrays[name][: self.count, 0, 0].copy()

    @property
    def T(self):
        return th.temperature(self["theta"], th.exner(self["rho"], self["theta"]), self["r_v"])

    @property
    def energy(self):
        """Written out, from the heat that takes ice at the melting point to each phase."""
        celsius, ice = self.T - c.T_REF, self["r_i"] + self["r_s"] + self["r_g"]
        vapour = c.L_F_REF + c.L_V_REF - c.R_V * c.T_REF + c.C_VV * celsius
        liquid = (self["r_c"] + self["r_r"]) * (c.L_F_REF + c.C_PL * celsius)
        return (c.C_VD + c.C_PI * ice) * celsius + liquid + self["r_v"] * vapour

    def step(self, dt, steps=1, adjusted=1.0):
        """Returns the amount of each conversion."""
        totals, tops = self.domain.zeros(len(two_moment.CONVERSIONS)), np.ones((self.domain.base.size, 1, 1))
        kernels = [self.domain.pointwise("two_moment.conversions", ice=self.ice, measured=m) for m in (True, False)]
        for kernel in kernels * steps:
            kernel(tops, totals, *self.arrays.values(), self.dense, DROPLETS, adjusted, dt)
        return dict(zip(two_moment.CONVERSIONS, totals[: self.count, :, 0].T, strict=True))


def saturation(T, over=th.saturation_pressure, rho=RHO):
    return over(T) / (rho * c.R_V * T)


def rates(T, *spectra, r_v=None, r_c=0.0, dense="hail", dt=INSTANT):
    """Of each conversion and each number, per second. The air is saturated over water unless it is given."""
    water = {f"{moment}_{each.letter}": getattr(each, moment) for each in spectra for moment in "rn"}
    air = Parcels(T, dense=dense, r_v=saturation(T) if r_v is None else r_v, r_c=r_c, **water)
    found = air.step(dt) | {name: air[name] - water.get(name, 0.0) for name in NUMBERS}
    return {name: amount[0] / dt for name, amount in found.items()}


def near(value):
    return approx(value, rel=3e-4, abs=0)


class Spectrum:
    """A table of diameters `D`, with the `count` for each kg of air, the `mass` and the speed `V` at each."""

    def __init__(self, kind, r, size):
        self.density, a, self.b, thinning, *self.ventilation = PARTICLES[kind]
        self.letter, self.r, self.size = "g" if kind == "hail" else kind[0], r, size
        self.D = size * (np.arange(40000) + 0.5) / 1000
        self.a = a * (85000 / (287.04 * 273.15 * RHO)) ** thinning
        self.mass, self.V = pi / 6 * self.density * self.D**3, self.a * self.D**self.b
        self.n = r / (pi * self.density * size**3)
        self.count = self.n * np.exp(-self.D / size) / 1000
        self.mass_speed, self.number_speed = self.count @ (self.mass * self.V) / r, self.count @ self.V / self.n
        self.swept = RHO * self.count * pi / 4 * self.D**2 * self.V

    def conductance(self, air):
        """2 pi D f, for each m3."""
        reynolds, (still, windy) = self.V * self.D * RHO / air.viscosity, self.ventilation
        return RHO * self.count * 2 * pi * self.D * (still + windy * air.schmidt ** (1 / 3) * np.sqrt(reynolds))

    def meeting(self, rain):
        """The rates at which rain's mass, its own mass and pairs collide."""

        def overlap(weights, of_rain):  # the integral of pi (D + D_r)^2 / 4
            terms = ((weights @ self.D**k) * (of_rain @ rain.D ** (2 - k)) * (1 + k % 2) for k in range(3))
            return RHO * pi / 4 * sum(terms)

        fast, slow = rain.mass_speed, self.mass_speed
        by_mass = sqrt((1.2 * fast - 0.95 * slow) ** 2 + 0.08 * fast * slow)
        fast, slow = rain.number_speed, self.number_speed
        by_number = sqrt(1.7 * (fast - slow) ** 2 + 0.3 * fast * slow)
        masses = overlap(self.count, rain.count * rain.mass), overlap(self.count * self.mass, rain.count)
        return by_mass * masses[0], by_mass * masses[1], by_number * overlap(self.count, rain.count)


class Air:
    def __init__(self, T, r_v=None):
        self.T, self.r_v = T, saturation(T) if r_v is None else r_v
        self.p = RHO * T * (c.R_D + c.R_V * self.r_v)
        self.viscosity, self.diffusivity = 1.496e-6 * T**1.5 / (T + 120), 8.794e-5 * T**1.81 / self.p
        self.schmidt = self.viscosity / (RHO * self.diffusivity)

    def growth(self, frozen):
        """For each unit of conductance."""
        saturated = saturation(self.T, th.saturation_pressure_over_ice if frozen else th.saturation_pressure)
        heat = th.latent_heat(self.T) + frozen * th.latent_heat_of_fusion(self.T)
        psychrometric = 1 + heat**2 * saturated / (c.C_PD * (1 + 0.887 * self.r_v) * c.R_V * self.T**2)
        return self.diffusivity * (self.r_v - saturated) / psychrometric


@pytest.mark.parametrize("size", [2e-4, 5e-4, 9e-4])
def test_coalescence(size):
    rain = Spectrum("rain", 2e-3, size)
    found, new = rates(290.0, rain, r_c=1e-3), 1350 * 1e-3**2.47 * 100**-1.79
    assert found["autoconversion"] == near(new) and found["accretion"] == near(67 * (1e-3 * 2e-3) ** 1.15)
    efficiency = 1 if size < 3e-4 else 2 - exp(2300 * (size - 3e-4))
    assert found["n_r"] == near(new / (4 / 3 * pi * 997 * 25e-6**3) - 5.78 * efficiency * RHO * rain.r * rain.n)


def test_evaporation_keeps_the_size_of_the_drops():
    rain, air = Spectrum("rain", 1e-3, 3e-4), Air(290.0, 0.6 * saturation(290.0))
    found, expected = rates(air.T, rain, r_v=air.r_v), -air.growth(False) * rain.conductance(air).sum()
    assert found["rain_evaporation"] == near(expected)
    assert found["n_r"] == near(-rain.n * (expected / rain.r + 5.78 * RHO * rain.r))


@dense_kinds
def test_deposition_and_the_growth_of_ice_into_snow(dense):
    ice, snow, stones = Spectrum("ice", 1e-4, 6.25e-5), Spectrum("snow", 5e-4, 4e-4), Spectrum(dense, 2e-3, 1e-3)
    air = Air(245.0, 0.9 * saturation(245.0))
    found, small = rates(air.T, ice, snow, stones, r_v=air.r_v, dense=dense), ice.D < 125e-6
    on_ice, on_snow, on_stones = (air.growth(True) * each.conductance(air) for each in (ice, snow, stones))
    assert found["ice_deposition"] == near(on_ice[small].sum())
    assert found["snow_deposition"] == near(on_snow.sum() + on_ice[~small].sum())
    assert found["graupel_deposition"] == near(on_stones.sum())
    widening = RHO * 2 * pi * 125e-6 * air.growth(True) / (pi / 2 * 500 * 125e-6**2)  # dD/dt at that diameter
    crossing, caught = widening * ice.n / ice.size * exp(-2), 0.1 * snow.swept.sum()
    assert found["ice_to_snow"] == near(crossing * pi / 6 * 500 * 125e-6**3 + caught * ice.r)
    assert found["n_i"] == near(-crossing - caught * ice.n)
    b = snow.b  # aggregation, as Passarelli's formula is printed
    merging = 1108 * 0.1 * snow.a / 2880 * pi ** ((1 - b) / 3) * (RHO * snow.r / 100) ** ((2 + b) / 3)
    assert found["n_s"] == near(crossing - merging * (RHO * snow.n) ** ((4 - b) / 3) / RHO)


@pytest.mark.parametrize("kind", ["ice", "snow", "hail"])
def test_sublimation(kind):
    spectrum, air = Spectrum(kind, 1e-5, 1e-4), Air(250.0, 0.3 * saturation(250.0))
    found, expected = rates(air.T, spectrum, r_v=air.r_v), -air.growth(True) * spectrum.conductance(air).sum()
    assert found[f"{kind.replace('hail', 'graupel')}_sublimation"] == near(expected)
    assert found[f"n_{spectrum.letter}"] == approx(-expected * spectrum.n / spectrum.r, rel=0.01)


@pytest.mark.parametrize(
    ("T", "over_ice", "crystals"),
    [(258.15, 2, 5 * exp(0.304 * 15)), (258.15, 1.1, 0), (268.15, 2, 0), (220.0, 1.3, 3e5), (220.0, 1.2, 0)],
)
def test_nucleation_makes_up_coopers_number(T, over_ice, crystals):
    r_v = min(over_ice * saturation(T, th.saturation_pressure_over_ice), saturation(T) * 0.9999)  # no cloud
    found = rates(T, r_v=r_v, dt=1.0)
    assert found["n_i"] == near(crystals / RHO)
    assert found["ice_nucleation"] == near(crystals / RHO * 4 / 3 * pi * 500 * 1e-5**3)


@pytest.mark.parametrize("T", [240.0, 262.0])
def test_freezing(T):
    air, rain, bigg = Air(T), Spectrum("rain", 1e-3, 2e-4), 100 * pi / 6 * (exp(0.66 * (273.15 - T)) - 1)
    shape, x = 1 / (0.05714 + 0.2714) ** 2 - 1, (np.arange(8000) + 0.5) / 100
    count = DROPLETS / RHO * x**shape * np.exp(-x) / gamma(shape + 1) / 100
    found = rates(T, r_c=1e-3)
    D = x * ((1e-3 - INSTANT * found["ice_nucleation"]) / (count @ (pi / 6 * 997 * x**3))) ** (1 / 3)
    brownian = 4 * pi * 1.38e-23 * T * (1 + 7.37 * T / (2.88e5 * air.p * 1e-7)) / (6 * pi * 1e-7 * air.viscosity)
    frozen = count * (bigg * D**3 + 2 * pi * D * brownian * 1e3 * exp(0.262 * (273.15 - T) - 2.8))
    assert found["cloud_freezing"] == near(frozen @ (pi / 6 * 997 * D**3))
    found, frozen = rates(T, rain, r_v=0.5 * air.r_v), rain.count * bigg * rain.D**3
    assert found["rain_freezing"] == near(frozen @ rain.mass) and found["n_g"] == near(frozen.sum())


@dense_kinds
@pytest.mark.parametrize("r_c", [2e-4, 1e-3])
def test_riming_its_splinters_and_the_snow_that_it_turns_into_graupel(dense, r_c):
    ice, snow, stones = Spectrum("ice", 1e-4, 1.5e-4), Spectrum("snow", 5e-4, 4e-4), Spectrum(dense, 2e-3, 1e-3)
    found, thick = rates(269.66, ice, snow, stones, r_c=r_c, dense=dense), r_c > 5e-4
    on_ice, on_snow, on_stones = (0.7 * r_c * each.swept.sum() for each in (ice, snow, stones))
    splinters = thick * 0.25 * 350e6 * 4 / 3 * pi * 500 * 5e-6**3
    filled = 3 * 85000 / (287.04 * 273.15) * pi * 0.49 * gamma(2.82) / (stones.density - 100)
    filled *= thick * 6 * snow.n / snow.size * (r_c * snow.a) ** 2 * snow.size**2.82 / RHO
    assert found["ice_riming"] == near(on_ice) and found["snow_riming"] == near((1 - splinters) * on_snow - filled)
    assert found["graupel_riming"] == near((1 - splinters) * on_stones + filled)
    assert found["cloud_splintering"] == near(splinters * (on_snow + on_stones))
    assert found["n_g"] == near(filled * 100 / (stones.density - 100) / 1.6e-10)


@pytest.mark.parametrize("r_r", [5e-5, 1e-3])
def test_rain_that_meets_ice_snow_and_hail(r_r):
    rain, ice = Spectrum("rain", r_r, 2e-4), Spectrum("ice", 1e-5, 5e-5)
    snow, hail, heavy = Spectrum("snow", 5e-4, 4e-4), Spectrum("hail", 2e-3, 1e-3), r_r > 1e-4
    found, target = rates(271.0, rain, ice), "graupel" if heavy else "snow"
    assert found[f"rain_to_{target}"] == near(ice.n * rain.swept @ rain.mass)
    assert found["ice_to_graupel"] == near(heavy * ice.r * rain.swept.sum())
    assert found["n_g"] == near(heavy * ice.n * rain.swept.sum())

    found, (of_rain, of_snow, pairs), (on_hail, _, caught) = (
        rates(271.0, rain, snow, hail),
        *(each.meeting(rain) for each in (snow, hail)),
    )
    share = heavy / (1 + (100 * snow.size**3 / (997 * rain.size**3)) ** 2)
    assert found["rain_to_snow"] == near((1 - share) * of_rain) and found["snow_to_graupel"] == near(share * of_snow)
    assert found["rain_to_graupel"] == near(share * of_rain + on_hail) and found["n_g"] == near(share * pairs)
    assert found["n_r"] == near(-pairs - caught - 5.78 * RHO * rain.r * rain.n)


@dense_kinds
def test_melting_and_shedding(dense):
    rain, snow, stones = Spectrum("rain", 1e-3, 2e-4), Spectrum("snow", 5e-4, 4e-4), Spectrum(dense, 2e-3, 1e-3)
    air = Air(278.15, 0.9 * saturation(278.15))
    found = rates(air.T, rain, snow, stones, r_v=air.r_v, dense=dense)
    caught, _, pairs = stones.meeting(rain)
    drops = caught / 5.2e-7 - pairs - rain.n * (5.78 * RHO * rain.r + found["rain_evaporation"] / rain.r)
    for name, each in (("snow", snow), ("graupel", stones)):
        conductance = each.conductance(air).sum()
        heat = 5 * (1414 * air.viscosity * conductance / RHO + c.C_PL * each.meeting(rain)[0])
        melted, evaporated = heat / th.latent_heat_of_fusion(air.T), -air.growth(False) * conductance
        assert found[f"{name}_melting"] == near(melted - evaporated) and found[f"{name}_sublimation"] == near(
            evaporated
        )
        assert found[f"n_{each.letter}"] == near(-melted * each.n / each.r)
        drops += (melted - evaporated) * each.n / each.r
    assert found["n_r"] == near(drops)


@pytest.mark.parametrize(
    ("T", "kind", "size", "conversion", "number"),
    [(275.0, "ice", 1e-4, "ice_melting", "n_r"), (255.0, "ice", 3e-4, "ice_to_snow", "n_s")]
    + [(230.0, "rain", 1e-4, "rain_freezing", "n_g")],
)
def test_what_changes_at_once(T, kind, size, conversion, number):
    spectrum = Spectrum(kind, 1e-4, size)
    found = rates(T, spectrum, r_v=0.5 * saturation(T))
    assert INSTANT * found[conversion] == near(1e-4) and INSTANT * found[number] == near(spectrum.n)


def mixtures(dense="hail", ice=True, count=400):
    random = np.random.default_rng(0)
    T, rho = random.uniform(195, 305, count), random.uniform(0.1, 1.2, count)
    names = MASSES[1 : 6 if ice else 3]
    water = {name: 10 ** random.uniform(-9, -2, count) * (random.random(count) < 0.7) for name in names}
    water |= {name: 10 ** random.uniform(-3, 9, count) * (random.random(count) < 0.8) for name in NUMBERS}
    r_v = np.minimum(saturation(T, rho=rho) * random.uniform(0, 1.3, count), 0.03)
    return Parcels(T, rho, dense, ice, r_v=r_v, **water)


@pytest.mark.parametrize("dt", [0.5, 10.0, 1800.0])
@pytest.mark.parametrize(("dense", "ice"), [("hail", True), ("graupel", True), ("hail", False)])
def test_any_mixture_keeps_its_water_and_energy_and_its_conversions_add_up(dt, dense, ice):
    air = mixtures(dense, ice)
    T, energy, expected = air.T, air.energy, {name: air[name] for name in MASSES}
    total, amounts = sum(expected.values()), air.step(dt, 20)
    np.testing.assert_allclose(sum(air[name] for name in MASSES), total, rtol=1e-14)
    np.testing.assert_allclose(air.energy, energy, atol=1e-7, rtol=0)
    assert min(air[name].min() for name in MASSES) == 0 and np.abs(air.T - T).max() > 5
    assert (air["r_v"] < 1.001 * saturation(air.T, rho=air["rho"])).all()
    for name, (source, target, _) in two_moment.CONVERSIONS.items():
        expected[f"r_{source[0]}"] -= amounts[name]
        expected[f"r_{target[0]}"] += amounts[name]
        assert name == "condensation" or amounts[name].min() >= 0
    for name, values in expected.items():
        np.testing.assert_allclose(air[name], values, atol=1e-15, rtol=0)


def test_a_long_step_neither_passes_saturation_nor_melts_the_air_below_freezing():
    rain, snow = Spectrum("rain", 8e-3, 1e-4), Spectrum("snow", 8e-3, 1e-4)
    dry = Parcels(290.0, r_v=0.8 * saturation(290.0), r_r=rain.r, n_r=rain.n)
    cold = Parcels(255.0, r_v=0.3 * saturation(255.0), r_s=snow.r, n_s=snow.n)
    thaw = Parcels(274.0, r_v=saturation(274.0), r_s=snow.r, n_s=snow.n)
    for air in (dry, cold, thaw):
        air.step(600.0)
    assert 0.97 < dry["r_v"] / saturation(dry.T) <= 1 and dry["r_c"] == 0
    assert 0.9 < cold["r_v"] / saturation(cold.T, th.saturation_pressure_over_ice) <= 1
    assert 273.15 < thaw.T < 273.8


def test_ice_can_grow_in_the_supersaturation_that_a_step_has_left():
    T, grown = 250.0, []
    for adjusted in (1.0, 0.0):
        air = Parcels(T, r_v=1.02 * saturation(T), r_i=1e-5, n_i=1e5)
        grown.append(air.step(1e-3, adjusted=adjusted)["ice_deposition"][0])
    over_water, over_ice = saturation(T), saturation(T, th.saturation_pressure_over_ice)
    assert grown[1] / grown[0] == approx((1.02 * over_water - over_ice) / (over_water - over_ice), rel=0.01)
