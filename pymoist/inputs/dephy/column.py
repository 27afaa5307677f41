"""A DEPHY case's initial column. Its pressure turns the file's other variables into the model's, on heights."""

from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from pymoist import thermodynamics as th
from pymoist.constants import C_PD, GRAVITY, L_V_REF
from pymoist.errors import InputError
from pymoist.experiment.atmospheres import QUANTITIES
from pymoist.experiment.quantity import Quantity
from pymoist.inputs.dephy.file import DephyFile, Profile

# In order of preference, where a file gives one thing in several forms.
HEAT, TOTAL, VAPOUR = ("thetal", "theta", "ta"), ("rt", "qt"), ("rv", "qv")
WATER = TOTAL + VAPOUR
SPACING, HIGHEST = 25.0, 25e3  # m, of the column
SCALE_HEIGHT = 7.5e3  # m; continues the pressure beyond its ends
PASSES = 12  # of the hydrostatic integral, since the heights of pressure levels depend on it


class Column:
    """Arrays are at the heights `z`, which include the file's own levels of heat and water.

    Attributes:
        top: the greatest height at which the file gives the temperature.
    """

    def __init__(self, file: DephyFile, reach: float = 0.0) -> None:
        self.file, self.surface_pressure = file, float(file.series("ps")[0, 1])
        Quantity("its ps", 1e4, 2e5, "Pa").check_number(self.surface_pressure)
        self.z, self.p = np.zeros(1), np.array([self.surface_pressure])
        # An SCM file has every form. Those that defined the case may be marked.
        heat, water = (
            file.switched("ini_", names) or [name for name in names if name in file] or [file.first(*names)]
            for names in (HEAT, (*WATER, "hur"))
        )
        cloud = next((pair for pair in (("rl", "ri"), ("ql", "qi")) if pair[0] in file), ())
        profiles = {name: file.profile(name) for name in (*heat, *water, *(name for name in cloud if name in file))}
        for _ in range(PASSES):
            heights = {name: self.heights(profile)[0] for name, profile in profiles.items()}
            self.top = float(np.nanmax(heights[heat[0]]))
            z = grid(min(max(self.top, SPACING), max(HIGHEST, reach)), *heights.values())
            self.z, self.p = z, self.pressure(z)
            self._close({name: self.at(profile, z)[0] for name, profile in profiles.items()})
            rise = cumulative_trapezoid(GRAVITY / (C_PD * self.theta_v * self.exner), z, initial=0)
            self.p = th.pressure(th.exner_from_pressure(self.surface_pressure) * np.exp(-rise))

    def _close(self, given: dict[str, np.ndarray]) -> None:
        """Set theta_l and r_t. A temperature without any cloud is taken for that of the air before it condenses."""
        self.exner = exner = th.exner_from_pressure(self.p)
        for name, values in given.items():
            limits = (100, 2e4, "K") if name in HEAT else (0, 150, "%") if name == "hur" else (-1e-4, 0.1, "kg/kg")
            Quantity(f"its {name}", *limits)._check_range(values)
        theta = next(given[name] / exner ** (name == "ta") for name in HEAT[1:] + HEAT[:1] if name in given)
        total, vapour = (
            next((ratio(name, given[name]) for name in names if name in given), None) for names in (TOTAL, VAPOUR)
        )
        cloud: Any = sum(ratio(name, given[name]) for name in ("rl", "ri", "ql", "qi") if name in given)
        if total is not None and vapour is not None:
            cloud = np.maximum(cloud, total - vapour)
        if total is None and vapour is None:
            humidity = given["hur"] / (100 if given["hur"].max() > 1.5 else 1)  # files say % for fractions too
            e = np.minimum(humidity * th.saturation_pressure(theta * exner), self.p / 20)
            vapour = th.vapour_mixing_ratio(e, self.p)
        self.r_t = np.maximum(vapour + cloud if total is None else total, 0)
        latent = L_V_REF * cloud / (C_PD * exner)
        self.theta_l = given.get("thetal", theta - latent)
        self.theta_v = (self.theta_l + latent) * th.virtual_factor(self.r_t - cloud) / (1 + self.r_t)
        self.rho = th.dry_density(exner, self.theta_v)
        QUANTITIES["theta"]._check_range(self.theta_l)

    def pressure(self, z: np.ndarray) -> np.ndarray:
        beyond = z - z.clip(0, self.z[-1])
        return np.asarray(np.exp(np.interp(z, self.z, np.log(self.p)) - beyond / SCALE_HEIGHT))

    def height(self, p: Any) -> np.ndarray:
        beyond = np.log(np.clip(p, self.p[-1], self.p[0]) / p)
        return np.asarray(np.interp(-np.log(p), -np.log(self.p), self.z) + SCALE_HEIGHT * beyond)

    def heights(self, profile: Profile) -> np.ndarray:
        """Pressure levels keep their share of a surface pressure that changes."""
        if not profile.on_pressures:
            return profile.levels
        forced = self.file.series("ps_forc", "ps")
        Quantity("its ps_forc", 1e4, 2e5, "Pa")._check_range(forced[:, 1])
        ground = np.interp(profile.times, *forced.T) / np.interp(0, *forced.T)
        return self.height(profile.levels / ground[:, None])

    def at(self, profile: Profile, z: np.ndarray) -> np.ndarray:
        """(time, height). Beyond its lowest and highest level a profile is held, as the format's own tools hold it."""
        found = []
        for heights, values in zip(self.heights(profile), profile.values, strict=True):
            order = np.argsort(heights, kind="stable")[: np.isfinite(heights).sum()]
            found.append(np.interp(z, heights[order], values[order]))
        return np.array(found)

    def require(self, height: float) -> None:
        if not 0 < height <= self.top * (1 + 1e-6):
            raise InputError(f"its temperature ends at {self.top:.0f} m, so the height cannot be {height:g} m")


def ratio(name: str, values: np.ndarray) -> np.ndarray:
    """A mixing ratio, from one or from a mass fraction."""
    return values / (1 - values) if name.startswith("q") else values


def grid(top: float, *levels: Any) -> np.ndarray:
    """Heights from the ground to a top, with these levels among them."""
    z = np.concatenate([np.arange(0, top, SPACING), [top], *levels], axis=None)
    return np.unique(z[(z >= 0) & (z <= top)].round(3))
