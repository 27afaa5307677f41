"""Thermodynamics of moist air (Bendall et al., 2020; Bryan and Fritsch, 2002), in SI units.

The functions are the model's own formulas for the Earth's air. They take numbers or arrays, and return the same. Mixing
ratios are in kg per kg of dry air. In the formulas, p_R is 1000 hPa, T_R is 273.15 K, kappa is R_d / c_pd and epsilon
is R_d / R_v; `constants` has the values. An argument's name means the same in all of them.

The formulas that depend on the dry gas are methods of `Gas`, which serves any planet. The kernel generator traces them
with symbols, so they hold only arithmetic and NumPy's elementwise functions, and no branch.

Args:
    T: the temperature, in K.
    p: the pressure of the moist air, in Pa.
    e: the partial pressure of water vapour, in Pa.
    exner: the Exner pressure, Pi = (p / p_R)^kappa.
    rho_d: the density of the dry air, in kg/m3.
    theta_vd: the virtual dry potential temperature theta_d (1 + r_v / epsilon) in K, where theta_d = T / Pi.
    r_v: the mixing ratio of vapour.
    r_liquid: that of cloud plus rain.
    r_ice: that of cloud ice, snow and graupel together. By default there is none.
    r_t: that of all water.

Example:
    >>> r_sat = pm.thermodynamics.saturation_mixing_ratio(T=293.15, p=1e5)
    >>> round(1e3 * float(r_sat), 1)  # g/kg
    14.9
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pymoist.constants import (
    C_PD,
    C_PI,
    C_PL,
    C_PV,
    C_VV,
    ICE_TETENS_OFFSET,
    ICE_TETENS_RATE,
    L_F_REF,
    L_V_REF,
    P_REF,
    R_D,
    R_V,
    T_REF,
    TETENS_OFFSET,
    TETENS_PRESSURE,
    TETENS_RATE,
)

Value: TypeAlias = Any  # a number, an array or a symbol


def latent_heat(T: Value) -> Value:
    """The latent heat of vaporisation, L_v = L_vR - (c_pl - c_pv)(T - T_R), J/kg."""
    return L_V_REF - (C_PL - C_PV) * (T - T_REF)


def latent_heat_of_fusion(T: Value) -> Value:
    """The latent heat of fusion, L_f = L_fR + (c_pl - c_pi)(T - T_R), J/kg. That of sublimation is L_v + L_f."""
    return L_F_REF + (C_PL - C_PI) * (T - T_REF)


def saturation_pressure(T: Value) -> Value:
    """The saturation pressure over water (Tetens, 1930), e_sat = 610.9 exp[17.27 (T - 273.15) / (T - 35.86)], Pa."""
    return TETENS_PRESSURE * np.exp(TETENS_RATE * (T - T_REF) / (T - TETENS_OFFSET))


def saturation_pressure_over_ice(T: Value) -> Value:
    """The saturation pressure over ice (Murray, 1967), 610.9 exp[21.87455 (T - 273.15) / (T - 7.66)], Pa."""
    return TETENS_PRESSURE * np.exp(ICE_TETENS_RATE * (T - T_REF) / (T - ICE_TETENS_OFFSET))


@dataclass(frozen=True)
class Gas:
    """A dry gas, and the formulas for its mixture with water.

    Attributes:
        r_d: its gas constant, J/(kg K).
        c_pd: its heat capacity at constant pressure, J/(kg K).
    """

    r_d: Value
    c_pd: Value

    @property
    def c_vd(self) -> Value:
        return self.c_pd - self.r_d

    @property
    def kappa(self) -> Value:
        return self.r_d / self.c_pd

    @property
    def epsilon(self) -> Value:
        return self.r_d / R_V

    @property
    def sound_ratio(self) -> Value:
        """The speed of sound, (c_pd R_d T / c_vd)^(1/2), over that in the Earth's air at the same temperature."""
        return np.sqrt((self.c_pd * self.r_d / self.c_vd) / (C_PD * R_D / (C_PD - R_D)))

    def exner(self, rho_d: Value, theta_vd: Value) -> Value:
        """The Exner pressure from the equation of state, Pi = (rho_d R_d theta_vd / p_R)^(kappa / (1 - kappa))."""
        return (rho_d * theta_vd * (self.r_d / P_REF)) ** (self.kappa / (1 - self.kappa))

    def dry_density(self, exner: Value, theta_vd: Value) -> Value:
        """The equation of state solved for rho_d, kg/m3."""
        return (P_REF / self.r_d) * exner ** ((1 - self.kappa) / self.kappa) / theta_vd

    def pressure(self, exner: Value) -> Value:
        """The pressure, p = p_R Pi^(1 / kappa), Pa."""
        return P_REF * exner ** (1 / self.kappa)

    def exner_from_pressure(self, p: Value) -> Value:
        """The Exner pressure, Pi = (p / p_R)^kappa."""
        return (p / P_REF) ** self.kappa

    def virtual_factor(self, r_v: Value) -> Value:
        """The ratio theta_vd / theta_d = 1 + r_v / epsilon, which is also the pressure over that of the dry air."""
        return 1 + r_v * (1 / self.epsilon)

    def temperature(self, theta_vd: Value, exner: Value, r_v: Value) -> Value:
        """The temperature, T = theta_vd Pi / (1 + r_v / epsilon), K."""
        return theta_vd * exner / self.virtual_factor(r_v)

    def gas_constant(self, r_v: Value) -> Value:
        """The gas constant of moist air for each kg of dry air, R_m = R_d + r_v R_v, J/(kg K)."""
        return self.r_d + R_V * r_v

    def heat_capacity_at_constant_pressure(self, r_v: Value, r_liquid: Value, r_ice: Value = 0.0) -> Value:
        """For each kg of dry air, c_pml = c_pd + r_v c_pv + r_liquid c_pl + r_ice c_pi, J/(kg K)."""
        return self.c_pd + C_PV * r_v + C_PL * r_liquid + C_PI * r_ice

    def heat_capacity_at_constant_volume(self, r_v: Value, r_liquid: Value, r_ice: Value = 0.0) -> Value:
        """For each kg of dry air, c_vml = c_vd + r_v c_vv + r_liquid c_pl + r_ice c_pi, J/(kg K)."""
        return self.c_vd + C_VV * r_v + C_PL * r_liquid + C_PI * r_ice

    def vapour_mixing_ratio(self, e: Value, p: Value) -> Value:
        """The vapour mixing ratio r_v = epsilon e / (p - e) for a vapour pressure e, kg/kg."""
        return self.epsilon * e / (p - e)

    def saturation_mixing_ratio(self, T: Value, p: Value) -> Value:
        """The saturation mixing ratio over water, r_sat = epsilon e_sat / (p - e_sat), kg/kg."""
        return self.vapour_mixing_ratio(saturation_pressure(T), p)

    def relative_humidity(self, T: Value, p: Value, r_v: Value) -> Value:
        """The relative humidity over water, H = e / e_sat, with the vapour pressure e = p r_v / (epsilon + r_v)."""
        return p * r_v / ((self.epsilon + r_v) * saturation_pressure(T))

    def theta_e(self, T: Value, p: Value, r_v: Value, r_t: Value) -> Value:
        """The wet equivalent potential temperature (Emanuel, 1994), K.

        theta_e = T (p_R / p_d)^(R_d / c) H^(-r_v R_v / c) exp[L_v r_v / (c T)], with c = c_pd + c_pl r_t and p_d
        the pressure of the dry air. The humidity factor is 1 where r_v <= 0.
        """
        humidity = self.relative_humidity(T, p, np.maximum(r_v, 1e-100))
        entropy = (
            self.r_d * np.log(P_REF * self.virtual_factor(r_v) / p)
            - R_V * np.maximum(r_v, 0.0) * np.log(humidity)
            + latent_heat(T) * r_v / T
        )
        return T * np.exp(entropy / (self.c_pd + C_PL * r_t))

    def divergence_coefficient(self, r_v: Value, r_liquid: Value, r_ice: Value = 0.0) -> Value:
        """R_m / c_vml - R_d c_pml / (c_pd c_vml), which multiplies theta_vd div(v) in the equation for theta_vd."""
        # The dry parts of the two terms cancel, and are left out so that dry air gives exactly zero.
        kappa = self.kappa
        excess = (R_V - kappa * C_PV) * r_v - (kappa * C_PL) * r_liquid - (kappa * C_PI) * r_ice
        return excess / self.heat_capacity_at_constant_volume(r_v, r_liquid, r_ice)

    def latent_heating(self, T: Value, r_v: Value, r_liquid: Value) -> Value:
        """The relative rise of theta_vd for each kg/kg of vapour that condenses at fixed density and internal energy.

        d(theta_vd) / (theta_vd delta) = c_vd L_v / (c_vml c_pd T) - R_v c_vd c_pml / (R_m c_pd c_vml).
        """
        c_pml = self.heat_capacity_at_constant_pressure(r_v, r_liquid)
        c_vml = self.heat_capacity_at_constant_volume(r_v, r_liquid)
        r_m = self.gas_constant(r_v)
        return (self.c_vd / self.c_pd) * (latent_heat(T) * r_m - R_V * c_pml * T) / (T * r_m * c_vml)

    def warming(self, exner: Value, r_v: Value, r_liquid: Value, r_ice: Value = 0.0) -> Value:
        """The rise of theta_d for each J/kg that heats the air at fixed density: c_vd / (c_pd c_vml Pi)."""
        return (self.c_vd / self.c_pd) / (self.heat_capacity_at_constant_volume(r_v, r_liquid, r_ice) * exner)

    def internal_energy(self, T: Value, r_v: Value, r_liquid: Value, r_ice: Value = 0.0) -> Value:
        """The internal energy, c_vml T + L_v(0 K) r_v - L_f(0 K) r_ice, J per kg of dry air.

        Vapour holds L_v - R_v T more than liquid does, and ice holds L_f less.
        """
        latent = latent_heat(0.0) * r_v - latent_heat_of_fusion(0.0) * r_ice
        return self.heat_capacity_at_constant_volume(r_v, r_liquid, r_ice) * T + latent


AIR = Gas(R_D, C_PD)

exner = AIR.exner
dry_density = AIR.dry_density
pressure = AIR.pressure
exner_from_pressure = AIR.exner_from_pressure
virtual_factor = AIR.virtual_factor
temperature = AIR.temperature
gas_constant = AIR.gas_constant
heat_capacity_at_constant_pressure = AIR.heat_capacity_at_constant_pressure
heat_capacity_at_constant_volume = AIR.heat_capacity_at_constant_volume
vapour_mixing_ratio = AIR.vapour_mixing_ratio
saturation_mixing_ratio = AIR.saturation_mixing_ratio
relative_humidity = AIR.relative_humidity
theta_e = AIR.theta_e
divergence_coefficient = AIR.divergence_coefficient
latent_heating = AIR.latent_heating
warming = AIR.warming
internal_energy = AIR.internal_energy
