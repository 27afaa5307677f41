"""The air at one node, and changes of phase that keep its internal energy at fixed density. All is in SI units."""

import copy
from typing import Any

from kernels.forms.air import COLDEST
from kernels.generator import Array, maximum, where
from pymoist import thermodynamics as th
from pymoist.constants import ICE_TETENS_OFFSET, ICE_TETENS_RATE, R_V, T_REF, TETENS_OFFSET, TETENS_RATE

CLASSES = ("vapour", "cloud", "rain", "ice", "snow", "graupel")
HOMOGENEOUS = 233.15  # K, below which no cloud is liquid


class Parcel:
    """`fields` are the first few of the CLASSES, and it has none of the others. `rho` is rho_d at the node."""

    def __init__(self, rho: Array, theta: Array, fields: tuple[Array, ...]) -> None:
        self._theta, self._fields = theta, dict(zip(CLASSES, fields, strict=False))
        self.gas = gas = theta.cell.gas
        self.theta = theta.read(())[()]
        r = dict.fromkeys(CLASSES, 0.0) | {name: field.read(())[()] for name, field in self._fields.items()}
        self.rho, theta_vd = where(self.theta > 0.0, rho.read(())[()], 1.0), where(self.theta > 0.0, self.theta, 300.0)
        self._set(r, gas.temperature(theta_vd, gas.exner(self.rho, theta_vd), r["vapour"]))

    def _set(self, r: dict[str, Any], T: Any) -> None:
        self.r, self.present = r, {name: maximum(each, 0.0) for name, each in r.items()}
        self.T = maximum(T, COLDEST)
        self.celsius, self.freezing = self.T - T_REF, self.T < T_REF
        self.capacity = self._capacity(r)
        self.vaporisation, self.fusion = th.latent_heat(self.T), th.latent_heat_of_fusion(self.T)
        self.per_pascal = 1 / (R_V * self.rho * self.T)  # r_v for each Pa of vapour
        self.over_water = th.saturation_pressure(self.T) * self.per_pascal
        self.over_ice = th.saturation_pressure_over_ice(self.T) * self.per_pascal

    def _capacity(self, r: dict[str, Any]) -> Any:
        return self.gas.heat_capacity_at_constant_volume(r["vapour"], r["cloud"] + r["rain"], _frozen(r))

    def feedback(self, liquid: Any, frozen: Any) -> Any:
        """The fall of the vapour's excess over saturation, for each kg/kg that is taken out at fixed density.

        Saturation is the mean over water and over ice, the share `liquid` being water's. Of what is taken out, the
        share `frozen` becomes ice.
        """
        T, water, ice = self.T, liquid * self.over_water, (1 - liquid) * self.over_ice
        slope = (
            water * (TETENS_RATE * (T_REF - TETENS_OFFSET)) / (T - TETENS_OFFSET) ** 2
            + ice * (ICE_TETENS_RATE * (T_REF - ICE_TETENS_OFFSET)) / (T - ICE_TETENS_OFFSET) ** 2
            - (water + ice) / T
        )
        return 1 + slope * ((self.vaporisation - R_V * T + frozen * self.fusion) / self.capacity)

    def excess(self, liquid: Any, frozen: Any) -> Any:
        """The vapour to take out for that saturation, by a Newton step."""
        surplus = self.r["vapour"] - liquid * self.over_water - (1 - liquid) * self.over_ice
        return surplus / self.feedback(liquid, frozen)

    def _warming(self, new: dict[str, Any]) -> Any:
        evaporated, frozen = new["vapour"] - self.r["vapour"], _frozen(new) - _frozen(self.r)
        return (self.fusion * frozen - (self.vaporisation - R_V * self.T) * evaporated) / self._capacity(new)

    def holding(self, new: dict[str, Any]) -> "Parcel":
        """This air with its water shared out anew."""
        other = copy.copy(self)
        other._set(new, self.T + self._warming(new))
        return other

    def become(self, new: dict[str, Any]) -> None:
        """Write new mixing ratios, and the theta_vd that goes with them."""
        moister = R_V * (new["vapour"] - self.r["vapour"]) / self.gas.gas_constant(self.r["vapour"])
        pressure = (1 + self._warming(new) / self.T) * (1 + moister)
        self._theta.write([self.theta * pressure ** (1 - self.gas.kappa)], element=self._theta.cell.theta)
        for name, field in self._fields.items():
            if new[name] is not self.r[name]:
                field.write([where(self.theta > 0.0, new[name], 0.0)], element=field.cell.theta)


def _frozen(r: dict[str, Any]) -> Any:
    return r["ice"] + r["snow"] + r["graupel"]
