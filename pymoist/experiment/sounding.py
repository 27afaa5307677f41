"""A sounding, and the height at which it stands in a mesh.

A terrain file's heights are above sea level, so over one a sounding stands at its station's height. Flat ground, a
hill and a function count from the sounding's own ground.
"""

from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from pymoist import thermodynamics as th
from pymoist.constants import GRAVITY, KAPPA, R_D
from pymoist.errors import InputError
from pymoist.experiment.quantity import Array, Quantity
from pymoist.mesh import Mesh

ALTITUDE = Quantity("a sounding's altitude", -1500, 9000, "m")
LAPSE_RATE = 0.0065  # K/m, of the standard atmosphere


@dataclass(frozen=True)
class Gap:
    """Heights (m above a sounding's ground) between which one of its columns was not measured, and how it is filled."""

    column: str
    low: float
    high: float
    filling: str


@dataclass(frozen=True, eq=False)
class Sounding:
    """The profiles of a sounding, as `read_sounding` returns them. `MoistAir.from_sounding` makes them a background.

    Args:
        surface_pressure: the pressure at the sounding's ground, in Pa.
        z: an array of heights above that ground in metres, rising from 0.
        theta_d: the ordinary (dry) potential temperature at those heights, in K.
        r_v: the vapour mixing ratio, in kg/kg.
        u, v: the eastward and northward wind, in m/s.
        last_line: the file and line of the highest level, which error messages quote.
        station: the height of the sounding's ground above sea level, in metres. It is used over terrain from a file.
        altitude: the model's z in metres at which the sounding's ground lies. By default that is `station` over terrain
            from a file, and otherwise 0.

    Example:
        >>> sounding = pm.read_sounding("examples/afternoon_sounding.txt")
        >>> float(sounding.surface_pressure), float(sounding.theta_d[0])
        (100500.0, 301.0)
    """

    surface_pressure: float
    z: Array
    theta_d: Array
    r_v: Array
    u: Array
    v: Array
    last_line: str = "the sounding"
    station: float = 0.0
    altitude: float | None = None
    _station_is_estimated: bool = False
    _gaps: tuple[Gap, ...] = ()
    _doubts: tuple[str, ...] = ()  # about its ground

    def __post_init__(self) -> None:
        if self.altitude is not None:
            ALTITUDE.check_number(self.altitude)

    def require_height(self, lid: float) -> None:
        """Refuse a model lid (m) above the highest level."""
        self._require_height(lid, self.altitude or 0.0)

    def _require_height(self, lid: float, base: float) -> None:
        if (top := round(base + self.z[-1], 6)) < lid - 1e-6:
            hint = "; or are its heights in km?" if self.z[-1] < 100 else ""
            raise InputError(
                f"{self.last_line}: the sounding ends at {top:.10g} m, below the lid at {lid:.10g} m; "
                f"set height={top:.10g} or less (the mesh's last length), "
                f"or continue the sounding with extend=true (read_sounding's extend=True){hint}"
            )


@dataclass(frozen=True, eq=False)
class SoundingProfile:
    """One of a sounding's profiles as a function of z, with the sounding's ground at z = base.

    From there down to z = 0 the temperature follows the standard lapse rate, and the vapour and the wind are held.
    """

    sounding: Sounding
    name: str
    base: float

    def __call__(self, z: Array) -> Array:
        sounding = self.sounding
        sounding._require_height(float(np.max(z)), self.base)
        values = np.interp(np.subtract(z, self.base), sounding.z, getattr(sounding, self.name))
        if self.name != "theta_d" or self.base <= 0:
            return values
        ground = sounding.theta_d[0] * th.exner_from_pressure(sounding.surface_pressure)
        warming = 1 + LAPSE_RATE * (self.base - np.clip(z, 0, self.base)) / ground
        return np.asarray(values * warming ** (1 - KAPPA * GRAVITY / (R_D * LAPSE_RATE)))


def above_sea_level(mesh: Mesh) -> bool:
    """Whether the mesh's terrain is known to count from sea level."""
    return bool(getattr(mesh.terrain, "above_sea_level", False))


def standing_in(mesh: Mesh, item: Any, depth: int = 3) -> Any:
    """An atmosphere, a force or a list of processes, with any profiles of a sounding at their height in this mesh."""
    if isinstance(item, SoundingProfile):
        sounding = item.sounding
        base = sounding.station * above_sea_level(mesh) if sounding.altitude is None else sounding.altitude
        return item if base == item.base else replace(item, base=base)
    if depth and type(item) in (list, tuple):
        items = [standing_in(mesh, each, depth - 1) for each in item]
        return item if all(new is old for new, old in zip(items, item, strict=True)) else type(item)(items)
    if depth and is_dataclass(item) and not isinstance(item, type):
        parts = {field.name: getattr(item, field.name, None) for field in fields(item) if field.init}
        changes = {name: new for name, old in parts.items() if (new := standing_in(mesh, old, depth - 1)) is not old}
        return replace(item, **changes) if changes else item
    return item
