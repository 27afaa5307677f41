"""From a balloon's levels to a sounding whose heights are in the model's own hydrostatic balance.

Pressure is the coordinate, as x = -ln p. Temperature, relative humidity and wind are each linear in x between the
levels that report them, and dz = R_d T_v dx / g. The file's heights only place the levels that have no pressure.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymoist import thermodynamics as th
from pymoist.constants import EPSILON, GRAVITY, R_D
from pymoist.errors import InputError
from pymoist.experiment.quantity import Array
from pymoist.experiment.sounding import Sounding
from pymoist.inputs.soundings.checks import RANGES, SCALE_HEIGHT, faults
from pymoist.inputs.soundings.gaps import ABOVE, BETWEEN, HELD, gaps
from pymoist.inputs.soundings.launches import Levels

LONGEST_STEP = 0.01  # in x, about 80 m: over so little, vapour that is linear in z stays below saturation
PLACING_SWEEPS = 25
HEIGHT_TOLERANCE = (100.0, 0.03)  # m, and a share of the height above the ground
SEA_PRESSURE, STANDARD_DEPTH, STANDARD_POWER = 101325, 44331, 5.2559  # p = p_0 (1 - z / depth) ** power
WEATHER = 600.0  # m: how far a station may lie from the standard atmosphere's height of its pressure


@dataclass(frozen=True)
class Air:
    """Profiles at each level's x and between, from the lowest temperature to the highest."""

    x: Array
    z: Array
    T: Array
    r_v: Array

    def height(self, x: Array) -> Array:
        return _continued(x, self.x, self.z, R_D * self.T[[0, -1]] / GRAVITY)

    def place(self, z: Array) -> Array:
        return _continued(z, self.z, self.x, GRAVITY / (R_D * self.T[[0, -1]]))


class Ascent:
    """One launch's levels, each placed at its pressure."""

    def __init__(self, levels: Levels, source: str) -> None:
        for line, fault in faults(levels):
            raise InputError(f"{source}, line {line}: {fault}")
        self.source, self.lines, self.notes = source, np.array(levels.lines), list(levels.notes)
        self.above_ground, self.doubts = levels.above_ground, list[str]()
        nothing = np.full(len(self.lines), np.nan)
        self.values = {name: levels.values.get(name, nothing).copy() for name in (*RANGES, "elevation")}
        self._drop_buried_temperatures()
        self.x = self._placed()
        self.air = self._air(self.x)
        self.inside = (self.x >= self.air.x[0]) & (self.x <= self.air.x[-1])
        self._doubt_the_ground()

    def sounding(self) -> Sounding:
        """The profiles over the ground, which is the lowest level with a temperature."""
        air = self.air
        if not (surface := float(np.exp(-air.x[0]))) >= 4e4:
            raise InputError(
                f"{self.source}: the lowest temperature is at {surface / 100:.4g} hPa, too high for the ground; "
                "are the lowest levels missing, or is a unit wrong?"
            )
        z, keep = np.unique(air.z.round(2), return_index=True)
        if len(z) < 2:
            raise InputError(f"{self.source}: a sounding needs temperatures at two levels or more")
        u, v = (_profile(air.x[keep], self._above_ground(), wind) for wind in self._wind())
        theta = air.T / th.exner_from_pressure(np.exp(-air.x))
        top = self.lines[(self.x == air.x[-1])][-1]
        station, estimated = self._station()
        return Sounding(
            *(round(surface, 6), z, theta[keep], air.r_v[keep], u, v),
            last_line=f"{self.source}, line {top}",
            station=station,
            _station_is_estimated=estimated,
            _gaps=tuple(gaps(air.height(self.x), self._measured(), z[-1])),
            _doubts=tuple(self.doubts),
        )

    def describe(self) -> Iterator[str]:
        """What was read, and what was assumed or changed."""
        yield from (*self.notes, *self.doubts)
        humidity, measured = self._humidity(self.x), self._measured()
        rows = {name: each & self.inside for name, each in measured.items()}
        yield ", ".join(f"{each.sum()} levels of {name}" for name, each in rows.items())
        station, estimated = self._station()
        origin = "by the standard atmosphere" if estimated else "in the file"
        yield f"the ground, at {station:.0f} m {origin}, is z = 0 unless a terrain file or altitude places it"
        if buried := (self.x < self.air.x[0]).sum():
            yield f"levels below the ground are left out: {buried}"
        if lost := np.isnan(self.x).sum():
            yield f"levels with neither pressure nor height are left out: {lost}"
        if wet := (humidity[rows["humidity"]] > 1 + 1e-9).sum():
            yield f"supersaturated levels are held to saturation: {wet}"
        for name, above in ABOVE.items():
            heights = self.air.height(self.x[measured[name]])
            if heights.min() > 1:
                yield f"the {name} starts at {heights.min():.0f} m, and is held below that"
            if heights.max() < self.air.z[-1] - 1:
                yield f"the {name} ends at {heights.max():.0f} m; above that {above}"
        for gap in gaps(self.air.height(self.x), measured, self.air.z[-1]):
            if gap.filling == BETWEEN:
                yield f"the {gap.column} is interpolated from {gap.low:.0f} to {gap.high:.0f} m"

    def _measured(self) -> dict[str, np.ndarray]:
        """For each column, the levels whose values are used. Only winds count above the highest temperature."""
        return {
            "temperature": np.isfinite(self.values["temperature"]) & self.inside,
            "humidity": np.isfinite(self._humidity(self.x)) & self.inside,
            "wind": np.isfinite(self._wind()[0] + self._above_ground()),
        }

    def _station(self) -> tuple[float, bool]:
        """The ground's height above sea level, and whether it had to be estimated from the pressure."""
        z, elevation = self.values["height"], self.values["elevation"]
        standard = STANDARD_DEPTH * (1 - (np.exp(-self.air.x[0]) / SEA_PRESSURE) ** (1 / STANDARD_POWER))
        rows = np.flatnonzero(np.isfinite(z) & self.inside)
        ground = (z - self.air.height(self.x))[rows[np.argsort(self.x[rows])[:1]]]
        stated = elevation[np.isfinite(elevation)][:1]
        lifted = stated + ground if ground.size else stated  # if the heights count from the ground
        from_ground = self.above_ground or (np.abs(ground) < 20).any() and (stated > 50).any()
        for height in lifted if from_ground or not ground.size else ground:
            if abs(height - standard) < WEATHER:
                return round(float(height), 2), False
        return float(round(standard)), True

    def _doubt_the_ground(self) -> None:
        """A wind or a humidity well below the lowest temperature was measured in air, not under the ground."""
        reported = np.isfinite(self._humidity(self.x)) | np.isfinite(self._wind()[0])
        buried = (self.values["height"] < self.values["elevation"] - 1) | ~np.isfinite(self.x)
        if (depth := -self.air.height(self.x[reported & ~buried]).min(initial=0)) > HELD:
            self.doubts.append(
                f"the sounding's temperature starts {depth:.0f} m above its lowest wind or humidity, "
                f"so its ground is taken to be there, at {np.exp(-self.air.x[0]) / 100:.0f} hPa"
            )

    def _above_ground(self) -> Array:
        return np.where(self.x >= self.air.x[0] - 1e-9, self.x, np.nan)

    def _drop_buried_temperatures(self) -> None:
        """Standard levels under a station's own may have extrapolated values."""
        p, z, elevation = (self.values[name] for name in ("pressure", "height", "elevation"))
        if (np.abs(z - elevation) < 1).any() and (p[z < elevation - 1] % 2500 == 0).all():
            self.values["temperature"][z < elevation - 1] = np.nan

    def _placed(self) -> Array:
        """Each level's x. Those with a height alone are placed between the levels that have both."""
        p, z, T = (self.values[name] for name in ("pressure", "height", "temperature"))
        if np.isnan(p).all() and np.isfinite(z + T).any():
            if np.ptp(z[np.isfinite(z + T)]) < 50:
                raise InputError(f"{self.source}: the heights span less than 50 m; are they in km? Say so in the title")
            lowest = np.nanargmin(z + 0 * T)
            p[lowest] = SEA_PRESSURE * max(1 - z[lowest] / STANDARD_DEPTH, 0.01) ** STANDARD_POWER
            self.doubts.append(
                f"with no pressures, the sounding's ground takes the standard atmosphere's {p[lowest] / 100:.1f} hPa"
            )
        x = -np.log(p)
        loose, both = np.isnan(p) & np.isfinite(z), np.flatnonzero(np.isfinite(p + z))
        if not both.size:
            if loose.any():
                raise InputError(
                    f"{self.source}, line {self.lines[loose][0]}: this level has a height but no pressure, and no "
                    "level has both; give the ground's height"
                )
            return x
        both = both[np.argsort(x[both], kind="stable")]
        x[loose] = _continued(z[loose], np.maximum.accumulate(z[both]), x[both], np.full(2, 1 / SCALE_HEIGHT))
        for _ in range(PLACING_SWEEPS if loose.any() else 1):
            air = self._air(x)
            inside = both[(x[both] >= air.x[0]) & (x[both] <= air.x[-1])]
            anchors = inside if inside.size else both
            heights = air.height(x[anchors])
            excess = z[anchors] - heights
            wrong = np.abs(excess - excess[0]) > HEIGHT_TOLERANCE[0] + HEIGHT_TOLERANCE[1] * np.abs(heights)
            x[loose] = air.place(z[loose] - _profile(z[loose], z[anchors][~wrong], excess[~wrong]))
        if wrong.any():
            row, expected = anchors[wrong][0], (heights + excess[0])[wrong][0]
            fault = f"the height is {z[row]:.6g} m, but the pressures and temperatures put it at {expected:.0f} m"
            if wrong.mean() > 0.1:
                raise InputError(f"{self.source}, line {self.lines[row]}: {fault}; does a title need another unit?")
            self.notes.append(f"on line {self.lines[row]} {fault}; heights so far off are ignored: {wrong.sum()}")
        return x

    def _air(self, x: Array) -> Air:
        measured = x[np.isfinite(x + self.values["temperature"])]
        if len(np.unique(measured)) < 2:
            raise InputError(f"{self.source}: a sounding needs temperatures at two levels or more")
        levels = np.unique(x[(x >= measured.min()) & (x <= measured.max())])
        count = np.concatenate([[0], np.cumsum(np.ceil(np.diff(levels) / LONGEST_STEP))])
        fine = np.interp(np.arange(count[-1] + 1), count, levels)
        T, p = _profile(fine, x, self.values["temperature"]), np.exp(-fine)

        humidity = np.where((x >= fine[0]) & (x <= fine[-1]), self._humidity(x), np.nan)
        if np.isnan(humidity).all():
            raise InputError(
                f"{self.source}: no level has a dew point or a humidity; for dry air, give a humidity of 0"
            )
        e = _profile(fine, x, np.minimum(humidity, 1)) * th.saturation_pressure(T)
        r_v = th.vapour_mixing_ratio(np.minimum(e, p / 10), p)  # a sensor's floor is much vapour in thin, warm air
        aloft = fine >= x[np.isfinite(humidity)].max()
        r_v[aloft] = np.minimum.accumulate(r_v[aloft])

        depth = R_D / GRAVITY * T * th.virtual_factor(r_v) / (1 + r_v)
        return Air(fine, np.concatenate([[0], np.cumsum(np.diff(fine) * (depth[1:] + depth[:-1]) / 2)]), T, r_v)

    def _humidity(self, x: Array) -> Array:
        """Each level's relative humidity over water, from the best measure that it has."""
        values, p = self.values, np.exp(-x)
        T = np.where(np.isnan(values["temperature"]), _profile(x, x, values["temperature"]), values["temperature"])
        dew = _first(values["dew point"], T - values["dew point depression"])
        r_v = _first(values["mixing ratio"], values["specific humidity"] / (1 - values["specific humidity"]))
        e = _first(th.saturation_pressure(np.maximum(dew, 100)), p * r_v / (EPSILON + r_v))
        return _first(e / th.saturation_pressure(T), values["relative humidity"])

    def _wind(self) -> tuple[Array, Array]:
        speed = self.values["wind speed"]
        angle = np.radians(np.where(speed == 0, 0, self.values["wind direction"]))  # whence it blows
        u, v = _first(-speed * np.sin(angle), self.values["u"]), _first(-speed * np.cos(angle), self.values["v"])
        if np.isnan(u + v + self._above_ground()).all():
            raise InputError(
                f"{self.source}: no level has a wind's direction and speed; for calm air, give a speed of 0"
            )
        return u + 0 * v, v + 0 * u


def _first(best: Array, otherwise: Array) -> Array:
    return np.where(np.isnan(best), otherwise, best)


def _profile(at: Array, x: Array, values: Array) -> Array:
    """Linear between the values that are there, and constant beyond them. Those at one place are averaged."""
    known = np.isfinite(x + values)
    places, which = np.unique(x[known], return_inverse=True)
    return np.interp(at, places, np.bincount(which, values[known]) / np.bincount(which))


def _continued(at: Array, x: Array, values: Array, slopes: Array) -> Array:
    """Linear between values, and with these slopes below and above them."""
    return np.interp(at, x, values) + slopes[0] * np.minimum(at - x[0], 0) + slopes[1] * np.maximum(at - x[-1], 0)
