"""The six classes of water of Lin, Farley and Orville (1983), with the saturation adjustment of Tao et al. (1989).

The forms are pointwise, so they are compiled once and run on each plane of V_theta's nodes. `rho` is rho_d there.
The comments give the paper's names of the rates. Everything is in SI units.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.forms._parcel import CLASSES, HOMOGENEOUS, Parcel
from kernels.generator import Array, Cell, Scalar, kernel, maximum, minimum, where
from pymoist import thermodynamics as th
from pymoist.constants import C_PI, C_PL, R_V, T_REF
from pymoist.hydrometeors.single_moment import GRAUPEL, RAIN, SNOW, Particles

pointwise = kernel(dim=(2,), degree=(0,))

TRACE = 1e-12  # kg/kg: less than this has the sizes of this much
LIGHT = 1e-4  # kg/kg: with less rain and snow than this, a collision that freezes makes snow and not graupel
CRYSTAL = 4.19e-13  # kg, of one particle of cloud ice
# Koenig's (1971) growth of a crystal in cloud, dm/dt = a m^b in grams, from -1 to -31 C.
KOENIG_A = 1e-7 * np.array(
    [0.7939, 7.841, 33.69, 43.36, 52.85, 37.28, 18.52, 2.991, 4.248, 7.434, 18.12, 43.94, 91.45, 172.5, 334.8, 172.5]
    + [91.75, 44.12, 22.52, 9.115, 4.876, 3.473, 4.758, 6.306, 8.573, 7.868, 7.192, 6.513, 5.956, 5.333, 4.834]
)
KOENIG_B = 1e-4 * np.array(
    [4006, 4831, 5320, 5307, 5319, 5249, 4888, 3894, 4047, 4318, 4771, 5183, 5463, 5651, 5813, 5655]
    + [5478, 5203, 4906, 4447, 4126, 3960, 4149, 4320, 4506, 4483, 4460, 4433, 4413, 4382, 4361]
)
SMALL_CRYSTAL, LARGE_CRYSTAL = 2.46e-7, 4.8e-7  # g, at radii of 40 and 50 micrometres

Rates = dict[tuple[str, str], Any]  # kg/kg per second, from one class to another


@dataclass(frozen=True)
class Spectrum:
    """The particles of one class at a node."""

    kind: Particles
    air: Parcel
    r: Any

    @property
    def _log_size(self) -> Any:
        return 0.25 * np.log(self.air.rho * maximum(self.r, TRACE) * (1 / self.kind.mass_moment))

    @property
    def size(self) -> Any:
        """The mean diameter, which is one over the spectrum's slope."""
        return np.exp(self._log_size)

    @property
    def _speed(self) -> Any:
        """Of a particle of that diameter."""
        return self.kind.speed * np.exp(self.kind.power * self._log_size) / np.sqrt(self.air.rho)

    @property
    def _intercept(self) -> Any:
        return self.kind.intercept * minimum(self.r * (1 / TRACE), 1.0)

    @property
    def fall(self) -> Any:
        """The mass-weighted speed."""
        return math.gamma(4 + self.kind.power) / 6 * self._speed

    @property
    def sweep(self) -> Any:
        """The share of the air that the particles pass through in a second."""
        return math.pi / 4 * math.gamma(3 + self.kind.power) * self._intercept * self.size**3 * self._speed

    def surface(self, viscosity: Any, schmidt: Any) -> Any:
        """What multiplies a diffusivity and a difference in the air to give the exchange for each kg of air."""
        wind = 0.31 * math.gamma((5 + self.kind.power) / 2) * schmidt * np.sqrt(self._speed * self.size / viscosity)
        return 2 * math.pi * self._intercept * self.size**2 * (0.78 + wind) / self.air.rho

    def collected_by(self, other: "Spectrum") -> Any:
        """The rate at which this class meets another."""
        a, b = self.size, other.size
        return (
            math.pi
            * self.r
            * other._intercept
            * abs(self.fall - other.fall)
            * b
            * (5 * a * a + 2 * a * b + 0.5 * b * b)
        )


def _koenig(celsius: Any, values: np.ndarray) -> Any:
    """Linear between the whole degrees, and zero at 0 C and below -32 C."""
    return sum(float(value) * maximum(1 - abs(celsius + degrees), 0.0) for degrees, value in enumerate(values, 1))


def _bergeron(air: Parcel, dt: Any) -> tuple[Any, Any]:
    """P_SFI and P_SFW: ice that grows to snow among drops, and the cloud that it takes."""
    r, rest = air.present, 1 - KOENIG_B
    from_ice = r["ice"] * _koenig(air.celsius, KOENIG_A * rest / (LARGE_CRYSTAL**rest - SMALL_CRYSTAL**rest))
    growth = (
        _koenig(air.celsius, KOENIG_A * LARGE_CRYSTAL**KOENIG_B) + (1e3 * math.pi * 50e-6**2) * air.rho * r["cloud"]
    )
    return from_ice, from_ice * (dt / LARGE_CRYSTAL) * growth


def _autoconversion(air: Parcel) -> Any:
    """P_RAUT, after Berry (1968), for 1000 drops in a cubic centimetre with a dispersion of 0.15."""
    excess = maximum(air.present["cloud"] - 2e-3, 0.0)
    content = 1e-3 * air.rho * excess  # g/cm3
    return excess * content**2 / (1.2e-4 * content + 1.596e-12 * 1000 / 0.15)


def _rates(air: Parcel, dt: Any) -> Rates:
    r, T, celsius = air.present, air.T, air.celsius
    rain, snow, graupel = (Spectrum(k, air, r[n]) for k, n in ((RAIN, "rain"), (SNOW, "snow"), (GRAUPEL, "graupel")))
    dynamic = 1.496e-6 * T * np.sqrt(T) / (T + 120)
    conductivity, viscosity = 1414 * dynamic, dynamic / air.rho
    diffusivity = 8.794e-5 * T**1.81 * air.per_pascal * R_V / air.gas.gas_constant(r["vapour"])
    schmidt = (viscosity / diffusivity) ** (1 / 3)
    spectra = {"rain": rain, "snow": snow, "graupel": graupel}
    surfaces = {name: each.surface(viscosity, schmidt) for name, each in spectra.items()}

    def cold(rate: Any) -> Any:
        return where(air.freezing, rate, 0.0)

    def warm(rate: Any) -> Any:
        return where(air.freezing, 0.0, rate)

    def diffused(name: str, saturated: Any, heat: Any, most: Any) -> Any:
        """The growth from vapour, which stops at saturation."""
        resistance = heat**2 / (conductivity * R_V * T**2) + 1 / (air.rho * saturated * diffusivity)
        rate = (air.r["vapour"] / saturated - 1) * surfaces[name] / resistance
        return minimum(maximum(rate, -abs(most) / dt), abs(most) / dt)

    sublimation, past_ice = air.vaporisation + air.fusion, air.excess(0.0, 1.0)
    on_rain = diffused("rain", air.over_water, air.vaporisation, air.excess(1.0, 0.0))  # P_REVP
    on_snow = cold(diffused("snow", air.over_ice, sublimation, past_ice))  # P_SDEP and P_SSUB
    on_graupel = cold(diffused("graupel", air.over_ice, sublimation, past_ice))  # P_GSUB

    chill = minimum(celsius, 0.0)
    ice_sticks, snow_sticks = np.exp(0.025 * chill), np.exp(0.09 * chill)
    saut, gaut = 1e-3 * ice_sticks * maximum(r["ice"] - 1e-3, 0.0), 1e-3 * snow_sticks * maximum(r["snow"] - 6e-4, 0.0)
    racw, sacw, gacw = (each.sweep * r["cloud"] for each in (rain, snow, graupel))
    raci, saci, gaci = (each.sweep * r["ice"] for each in (rain, snow, graupel))
    racs, sacr = snow.collected_by(rain), rain.collected_by(snow)
    gacs, gacr = snow.collected_by(graupel), rain.collected_by(graupel)
    drop = math.pi / 6 * RAIN.density * math.gamma(6 + RAIN.power) / math.gamma(3 + RAIN.power) * rain.size**3
    iacr = raci * drop * (1 / CRYSTAL)
    gfr = (20 * math.pi * 100) * r["rain"] * rain.size**3 * (np.exp(-0.66 * maximum(chill, -60.0)) - 1)  # Bigg's
    sfi, sfw = _bergeron(air, dt)

    # The heat that a wet particle at 0 C loses to the air. Graupel that cannot freeze all it collects grows wet.
    loss = air.rho * air.vaporisation * diffusivity * (th.saturation_pressure(T_REF) * air.per_pascal - r["vapour"])
    loss = loss - conductivity * celsius
    freezing = maximum(air.fusion + C_PL * chill, 0.1 * air.fusion)
    wet = maximum(surfaces["graupel"] * loss / freezing + (gaci + gacs) * (1 - C_PI * chill / freezing), 0.0)
    is_wet = wet < gacw + gacr + 0.1 * gaci + snow_sticks * gacs
    kept = where(is_wet, maximum(wet - gaci - gacs, 0.0), gacw + gacr)  # of the liquid; the rest is shed as rain
    kept_cloud = minimum(kept, gacw)

    def melting(name: str, collected: Any) -> Any:
        return warm(maximum((C_PL * celsius * collected - surfaces[name] * loss) / air.fusion, 0.0))

    drizzle = where(r["rain"] < LIGHT, 1.0, 0.0)
    light = where(r["snow"] < LIGHT, drizzle, 0.0)
    return {
        ("cloud", "rain"): _autoconversion(air) + racw + warm(sacw) + gacw - cold(kept_cloud),
        ("cloud", "snow"): cold(sacw + sfw),
        ("cloud", "graupel"): cold(kept_cloud),
        ("rain", "vapour"): maximum(-on_rain, 0.0),
        ("rain", "snow"): cold(drizzle * iacr + light * sacr),
        ("rain", "graupel"): cold((1 - drizzle) * iacr + (1 - light) * sacr + gfr + (kept - kept_cloud)),
        ("ice", "snow"): cold(saut + ice_sticks * saci + drizzle * raci + sfi),
        ("ice", "graupel"): cold((1 - drizzle) * raci + where(is_wet, 1.0, 0.1) * gaci),
        ("snow", "vapour"): maximum(-on_snow, 0.0),
        ("snow", "rain"): melting("snow", sacw + sacr),
        ("snow", "graupel"): cold(gaut + (1 - light) * racs) + where(is_wet, 1.0, snow_sticks) * gacs,
        ("graupel", "vapour"): maximum(-on_graupel, 0.0),
        ("graupel", "rain"): melting("graupel", gacw + gacr),
        ("vapour", "snow"): maximum(on_snow, 0.0),
    }


def _exchanges(air: Parcel, dt: Any) -> tuple[dict[str, Any], Rates]:
    """What each class keeps in a step, and the amount that each rate moves."""
    rates, kept, times = _rates(air, dt), {}, {}
    for name in CLASSES:
        sink = sum(rate for (source, _), rate in rates.items() if source == name)
        times[name] = minimum(dt, air.present[name] / (sink + 1e-300))
        kept[name] = air.r[name] - minimum(dt * sink, air.present[name])
    return kept, {pair: times[pair[0]] * rate for pair, rate in rates.items()}


@pointwise
def conversions(
    cell: Cell,
    rho: Array,
    theta: Array,
    r_v: Array,
    r_c: Array,
    r_r: Array,
    r_i: Array,
    r_s: Array,
    r_g: Array,
    dt: Scalar,
) -> None:
    """A forward step of all rates. A class that would run out shares what it has among them, and is left at zero."""
    air = Parcel(rho, theta, (r_v, r_c, r_r, r_i, r_s, r_g))
    new, amounts = _exchanges(air, dt)
    for (_, target), amount in amounts.items():
        new[target] = new[target] + amount
    air.become(new)


@pointwise
def converted(
    cell: Cell,
    out: Array,
    rho: Array,
    theta: Array,
    r_v: Array,
    r_c: Array,
    r_r: Array,
    r_i: Array,
    r_s: Array,
    r_g: Array,
    dt: Scalar,
) -> None:
    """What `conversions` would move from one class to another, in the alphabetical order of those pairs."""
    amounts = _exchanges(Parcel(rho, theta, (r_v, r_c, r_r, r_i, r_s, r_g)), dt)[1]
    for plane, pair in enumerate(sorted(amounts)):
        out.write([amounts[pair]], plane, cell.theta)


def _adjusted(air: Parcel) -> tuple[Any, Any, Any]:
    """What freezes, condenses and is deposited."""
    r, frozen = air.r, minimum(maximum((T_REF - air.T) * (1 / (T_REF - HOMOGENEOUS)), 0.0), 1.0)
    freezes = where(air.T < HOMOGENEOUS, air.present["cloud"], 0.0) - where(air.freezing, 0.0, air.present["ice"])
    drops, crystals = maximum(r["cloud"] - freezes, 0.0), maximum(r["ice"] + freezes, 0.0)
    excess = minimum(
        air.excess((drops + TRACE * (1 - frozen)) / (drops + crystals + TRACE), frozen), air.present["vapour"]
    )
    return freezes, maximum((1 - frozen) * excess, -drops), maximum(frozen * excess, -crystals)


@pointwise
def adjustment(
    cell: Cell, rho: Array, theta: Array, r_v: Array, r_c: Array, r_r: Array, r_i: Array, r_s: Array, r_g: Array
) -> None:
    """Cloud ice melts above 0 C and cloud freezes below -40 C. In between, condensation is shared by temperature."""
    air = Parcel(rho, theta, (r_v, r_c, r_r, r_i, r_s, r_g))
    r, (freezes, condensed, deposited) = air.r, _adjusted(air)
    vapour = maximum(r["vapour"] - (condensed + deposited), minimum(r["vapour"], 0.0))
    air.become(r | {"vapour": vapour, "cloud": r["cloud"] - freezes + condensed, "ice": r["ice"] + freezes + deposited})


@pointwise
def adjusted(
    cell: Cell,
    out: Array,
    rho: Array,
    theta: Array,
    r_v: Array,
    r_c: Array,
    r_r: Array,
    r_i: Array,
    r_s: Array,
    r_g: Array,
) -> None:
    """What `adjustment` would freeze, condense and deposit."""
    for plane, amount in enumerate(_adjusted(Parcel(rho, theta, (r_v, r_c, r_r, r_i, r_s, r_g)))):
        out.write([amount], plane, cell.theta)
