"""A source's air in the model's variables, and its mean over a mesh, which serves as a background."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.atmospheres import Atmosphere, DryAir, MoistAir
from pymoist.experiment.driving.placing import Placing
from pymoist.experiment.quantity import Array
from pymoist.mesh import Mesh
from pymoist.weather.cubic import Cubic
from pymoist.weather.places import Places

HEAT = ("theta_d", "theta_vd", "T")  # in order of precedence
ACROSS = 8  # columns along each side of the mesh make the mean


class Profile:
    """A function of height that passes through some points, and goes on straight beyond them."""

    def __init__(self, heights: Array, values: Array, least: float = -np.inf) -> None:
        self._heights, self._values, self._least = heights, values, least

    def __call__(self, z: Array) -> Array:
        values = Cubic(self._heights, np.ravel(z), reach=np.inf)(self._values)
        return np.asarray(np.maximum(values, self._least).reshape(np.shape(z)))


@dataclass(frozen=True)
class MeanAir:
    """The mean of a source at each height, as the fields that `read_air` gives, and as an atmosphere."""

    theta_d: Profile
    r_v: Profile | None
    exner: Profile
    atmosphere: Atmosphere


def read_air(placing: Placing, places: Places, record: int, moist: bool, suffix: str = "") -> dict[str, Array]:
    """p, theta_d and, if it is `moist` and the source has it, r_v, as (level, point). A suffix names their background.

    Dry air takes the temperature at which it weighs as much as the source's, so that the pressures keep their heights.
    """
    source, gas = placing.source, placing.mesh.gas
    heat = next((name for name in HEAT if name + suffix in source._air), None)
    if heat is None or "p" + suffix not in source._air:
        raise InputError(f"{source._label} has no {'p' if heat else 'temperature'}; let that run write p and theta_d")
    found = {name: places.air(name + suffix, record) for name in ("p", heat, "r_v") if name + suffix in source._air}
    factor = gas.virtual_factor(found.get("r_v", 0.0))
    found["theta_d"] = found.pop(heat) / (
        gas.exner_from_pressure(found["p"]) if heat == "T" else factor if heat == "theta_vd" else 1
    )
    if "r_v" in found and not moist:
        found["theta_d"] *= factor / (1 + found.pop("r_v"))
    return found


def spread_over(mesh: Mesh) -> list[np.ndarray]:
    """The horizontal coordinates of some points that stand for equal areas."""
    if mesh.spherical:  # on a spiral, each a golden angle from the last
        numbers = np.arange(count := 2 * ACROSS**2)
        return [numbers * 180 * (3 - np.sqrt(5)) % 360, np.degrees(np.arcsin((2 * numbers + 1) / count - 1))]
    return list(np.meshgrid(*((np.arange(ACROSS) + 0.5) * (length / ACROSS) for length in mesh.lengths[:-1])))


def mean_air(placing: Placing, moist: bool) -> MeanAir:
    """At the run's start. It is the same object for every mesh of the same extent."""
    mesh = placing.mesh
    outline = replace(mesh, terrain=None, cells=(*(ACROSS,) * (len(mesh.cells) - 1), mesh.cells[-1]))
    return _mean_air(replace(placing, mesh=outline, degree=0), moist and "r_v" in placing.source._air)


@lru_cache(maxsize=4)
def _mean_air(placing: Placing, moist: bool) -> MeanAir:
    """The means are of the Exner pressure and of 1 / theta, between which the hydrostatic equation is linear."""
    mesh, gas = placing.mesh, placing.mesh.gas
    places = placing.nearest(*spread_over(mesh))
    air, levels = read_air(placing, places, placing.first, moist), places.air("altitude", placing.first)
    z = levels[:, levels[0].argmin()]
    to_heights, inside = Cubic(levels, z[:, None]), (z[:, None] > levels[0] - 1e-3) & (z[:, None] < levels[-1] + 1e-3)

    def mean(values: Array) -> Array:
        """By way of the gradients, so that it does not jump where a column begins."""
        values, pairs, fullest = to_heights(values), inside[1:] & inside[:-1], inside.sum(axis=1).argmax()
        sums = np.append(0, np.cumsum(np.mean(np.diff(values, axis=0), axis=1, where=pairs)))
        return np.asarray(sums - sums[fullest] + values[fullest, inside[fullest]].mean())

    theta = Profile(z, np.minimum.accumulate(1 / mean(1 / air["theta_d"])[::-1])[::-1])
    vapour = Profile(z, np.maximum(mean(air["r_v"]), 0), least=0.0) if moist else None
    exner = Profile(z, mean(gas.exner_from_pressure(air["p"])))

    # The pressure at sea level with which the balanced profile has that mean pressure, on average over its mass.
    fine = np.linspace(0, min(z[-1], mesh.levels[-1]), 2000)
    r_v = vapour(fine) if vapour else 0 * fine
    lapse = mesh.gravity / gas.c_pd * (1 + r_v) / (theta(fine) * gas.virtual_factor(r_v))
    fall = np.append(0, np.cumsum((lapse[1:] + lapse[:-1]) / 2 * np.diff(fine)))
    weights = gas.dry_density(exner(fine), theta(fine)) * (fine >= z[0])
    pressure = float(gas.pressure(np.average(exner(fine) + fall, weights=weights)))
    if vapour:
        return MeanAir(theta, vapour, exner, MoistAir(theta=theta, vapour=vapour, surface_pressure=pressure))
    return MeanAir(theta, None, exner, DryAir(theta=theta, surface_pressure=pressure))
