"""The air of an analysis on pressure levels: whether it is complete, and its values on every level."""

from collections.abc import Iterator

import numpy as np

from pymoist.constants import R_D, T_REF
from pymoist.errors import InputError
from pymoist.thermodynamics import saturation_pressure, saturation_pressure_over_ice, vapour_mixing_ratio
from pymoist.weather.catalogue import Catalogue, date_at, in_words
from pymoist.weather.cubic import Array
from pymoist.weather.formats.names import STANDARD_GRAVITY
from pymoist.weather.grids import LonLat
from pymoist.weather.stencil import Cells, Stencil

WORDS = {
    "altitude": "geopotential (z or gh)",
    "T": "temperature (t)",
    "u": "eastward wind (u)",
    "v": "northward wind (v)",
    "q": "specific humidity (q)",
    "r_v": "vapour mixing ratio",
    "rh": "relative humidity (r)",
}
NEEDED, HUMIDITIES, CONDENSATES = ("altitude", "T", "u", "v"), ("q", "r_v", "rh"), ("r_c", "r_r", "r_i", "r_s", "r_g")
# What values can be, in SI units. They catch wrong units, and marks for missing values that a file does not declare.
RANGES = {"T": (80, 400), "u": (-400, 400), "v": (-400, 400), "rh": (-0.5, 3)}
WATER_RANGE = (-0.01, 0.1)
STRATOSPHERE = 100e2  # Pa; above this, the centres leave some variables out on some levels
SUMMITS = 300e2  # Pa; no ground is higher, and humidity must be given up to here
WIDEST_HOLE, WIDEST_RATIO = 250e2, 4.0  # between two levels: in Pa, and the ratio of their pressures below 30 hPa
STANDARD = np.array([850e2, 700e2, 500e2, 300e2, 200e2])  # levels that every centre gives
STRATOSPHERIC_VAPOUR = 3e-6  # kg/kg
# Saturation passes from water's to ice's over so many kelvins below freezing, with this power.
BLENDS = {"ecmwf": (23.0, 2), "ncep": (20.0, 1)}
LAPSE_RATE = 6.5e-3  # K/m, under the ground
EXPONENT = R_D * LAPSE_RATE / STANDARD_GRAVITY  # there T is proportional to p to this power


def _hpa(levels: Array) -> str:
    return f"{', '.join(f'{level / 100:g}' for level in levels[:6])}{', ...' * (len(levels) > 6)} hPa"


class Isobaric:
    """The air of an analysis, which is refused here unless it is complete.

    Attributes:
        times: of the records, in seconds since the catalogue's epoch; only 0 if it has no dates.
        levels: their pressures in Pa, from the ground up.
        names: of what it can give.
    """

    def __init__(self, catalogue: Catalogue, label: str, dry: bool) -> None:
        self._catalogue, self._label, self.notices = catalogue, label, list[str]()
        self._require_variables(dry)
        self.grid = catalogue.grid(*NEEDED, *HUMIDITIES, *CONDENSATES)
        self.times = catalogue.times(*NEEDED)
        self.dated = bool(len(self.times))
        self.times = self.times if self.dated else np.zeros(1)
        self.levels = self._common_levels()
        self._require_no_hole()
        self._humidity = None if dry else self._choose_humidity()
        self._percent = self._humidity == "rh" and catalogue["rh"][0].units is None and self._looks_like_percent()
        water = [] if dry else ["r_v", *(name for name in CONDENSATES if self._is_always_given(name))]
        self.names = frozenset([*NEEDED, "p", *water])
        self.along_grid = catalogue["u"][0].along_grid
        if (catalogue.counts("T", self.times, self.levels) > 1).any():
            self.notices.append(
                f"{label} gives some dates twice; the shortest forecast is taken, or else the first of the files"
            )

    def _on(self, time: float) -> str:
        return f" on {in_words(date_at(time))}" * self.dated

    def _require_variables(self, dry: bool) -> None:
        catalogue = self._catalogue
        lacking = [name for name in NEEDED if name not in catalogue]
        words = [WORDS[name] for name in lacking]
        if not dry and not any(name in catalogue for name in HUMIDITIES):
            lacking, words = [*lacking, *HUMIDITIES], [*words, "humidity (q or r)"]
        for name in (name for name in lacking if name in catalogue.passed_over):
            raise InputError(
                f"{catalogue.passed_over[name]}, which cannot be read; download pressure levels on a regular grid"
            )
        if len(words) > len(NEEDED) - dry:
            raise InputError(f"{self._label} has no geopotential, temperature or wind on pressure levels")
        if lacking:
            cure = "; a dry run, with physics=none or dry=True, needs none" * (lacking[0] in HUMIDITIES)
            raise InputError(f"{self._label} has no {' and no '.join(words)} on pressure levels{cure}")

    def _require(self, name: str, levels: Array) -> None:
        lacking = self._catalogue.counts(name, self.times, levels) == 0
        if lacking.any():
            record = lacking.any(axis=1).argmax()
            where = "" if lacking[record].all() and len(levels) > 1 else f" at {_hpa(levels[lacking[record]])}"
            when = "" if (lacking == lacking[record]).all() else self._on(self.times[record])
            raise InputError(f"{self._label} lacks the {WORDS[name]}{where}{when}")

    def _common_levels(self) -> Array:
        catalogue = self._catalogue
        levels = catalogue.levels(*NEEDED)[::-1]
        levels = levels[levels > 0]
        shared = np.all([np.isin(levels, catalogue.levels(name)) for name in NEEDED], axis=0)
        if len(spare := levels[~shared & ((levels < STRATOSPHERE) | (levels > 1000e2))]):
            words = " and ".join(WORDS[name] for name in NEEDED if not np.isin(spare, catalogue.levels(name)).all())
            self.notices.append(f"{self._label} lacks the {words} at {_hpa(spare)}, so it is read without those levels")
        levels = levels[~np.isin(levels, spare)]
        for name in NEEDED:
            self._require(name, levels)
        return levels

    def _require_no_hole(self) -> None:
        levels, label = self.levels, self._label
        if len(levels) < 3:
            raise InputError(
                f"{label} has only the level{'s' * (len(levels) > 1)} of {_hpa(levels)}; download them all"
            )
        if levels[0] < 700e2:
            raise InputError(f"{label} has no level below {_hpa(levels[:1])}; download the levels down to the ground")
        for low, high in zip(levels, levels[1:], strict=False):
            if low - high > WIDEST_HOLE or (low > 30e2 and low > WIDEST_RATIO * high):
                raise InputError(
                    f"{label} has no level between {low / 100:g} and {high / 100:g} hPa, which is too far to "
                    "interpolate; download the levels between them"
                )
            if low - high >= 100e2 and len(lacking := STANDARD[(high < STANDARD) & (low > STANDARD)]):
                self.notices.append(
                    f"{label} has no level at {_hpa(lacking)}, so the air is interpolated from {low / 100:g} to "
                    f"{high / 100:g} hPa"
                )
        if levels[0] < 925e2:
            self.notices.append(f"{label} has no level below {_hpa(levels[:1])}, so any air there is extrapolated")

    def _choose_humidity(self) -> str:
        """The kind that is most complete. It may stop at 300 hPa, and skip levels in the stratosphere."""
        catalogue, levels = self._catalogue, self.levels
        given = {name: catalogue.counts(name, self.times, levels) > 0 for name in HUMIDITIES if name in catalogue}
        name = max(given, key=lambda each: given[each][:, levels >= STRATOSPHERE].sum())
        ever = given[name].any(axis=0)
        top = min(levels[ever].min(initial=SUMMITS), SUMMITS)
        self._require(name, levels[ever | (levels >= max(top, STRATOSPHERE))])
        if not ever.any():
            self._require(name, levels)
        if top > max(STRATOSPHERE, levels[-1]):
            self.notices.append(
                f"the humidity of {self._label} stops at {top / 100:g} hPa; above, it falls to the stratosphere's"
            )
        return name

    def _is_always_given(self, name: str) -> bool:
        return bool(self._catalogue.counts(name, self.times, self.levels).any(axis=1).all())

    def _looks_like_percent(self) -> bool:
        """For a relative humidity that states no units."""
        level = self.levels[np.abs(self.levels - 700e2).argmin()]
        (values,) = self._catalogue.read("rh", self.times[0], [level], Cells.all_of(self.grid))
        return bool((values > RANGES["rh"][1]).any())

    def values(self, name: str, record: int, stencil: Stencil) -> Array:
        """(level, place)."""
        if name == "p":
            return np.repeat(self.levels[:, None], len(stencil), axis=1)
        if name == "r_v":
            return self._vapour(record, stencil)
        values = self._interpolated(name, record, stencil)
        return np.fmax(values, 0, out=values) if name in CONDENSATES else values

    def _interpolated(self, name: str, record: int, stencil: Stencil) -> Array:
        """With NaN on the levels that the files lack."""
        time, values = self.times[record], np.full((len(self.levels), len(stencil)), np.nan)
        numbers = np.flatnonzero(np.isin(self.levels, list(self._catalogue.homes(name, time))))[::-1]
        for number, level in zip(numbers, self._filled(name, time, self.levels[numbers], stencil.cells), strict=True):
            values[number] = stencil(level, wind=name in ("u", "v"))
        return values

    def _filled(self, name: str, time: float, levels: Array, cells: Cells) -> Iterator[Array]:
        """The source's own points from the top down. Values under the ground are extrapolated if they are missing."""
        above: list[Array] = []
        buried = np.zeros(len(cells), bool)
        for k, values in enumerate(self._catalogue.read(name, time, levels, cells)):
            values = values / 100 if name == "rh" and self._percent else values
            missing = np.isnan(values)
            self._check_range(name, values[~missing], levels[k], time)
            if name in CONDENSATES:
                values[missing] = 0.0
            elif (buried & ~missing).any():
                raise self._missing(name, levels[k - 1], time)
            elif missing.any() and not (name in HUMIDITIES and levels[k] < SUMMITS):
                if levels[k] <= SUMMITS or k < 2:
                    raise self._missing(name, levels[k], time)
                values, buried = np.where(missing, _extrapolated(name, levels[k - 2 : k + 1], *above), values), missing
            above = [*above[-1:], values]
            yield values

    def _missing(self, name: str, level: float, time: float) -> InputError:
        return InputError(
            f"{self._label} has missing values of the {WORDS[name]} at {level / 100:g} hPa{self._on(time)}, "
            "above the ground"
        )

    def _check_range(self, name: str, values: Array, level: float, time: float) -> None:
        low, high = RANGES.get(name, WATER_RANGE)
        if name == "altitude":  # the scale height is between 4 and 10 km, which tells a height from a geopotential
            ends = np.log(1e5 / level) * np.array([4e3, 10e3])
            low, high = ends.min() - 2e3, ends.max() + 1e3
        for value in (values.min(), values.max()) if len(values) else ():
            if not low <= value <= high:
                raise InputError(
                    f"{self._label} gives the {WORDS.get(name, name)} as {value:.4g} in SI units at {level / 100:g} hPa"
                    f"{self._on(time)}, which cannot be; check its units, and its mark for missing values"
                )

    def _vapour(self, record: int, stencil: Stencil) -> Array:
        assert self._humidity
        p, vapour = self.levels[:, None], np.maximum(self._interpolated(self._humidity, record, stencil), 0)
        if self._humidity == "q":
            vapour /= 1 - vapour
        if self._humidity != "rh" and not np.isnan(vapour).any():
            return vapour
        T = self._interpolated("T", record, stencil)
        if self._humidity == "rh":
            centre = self._catalogue["rh"][0].centre if isinstance(self.grid, LonLat) else ""
            vapour = _mixing_ratio(vapour * _saturation(T, centre), p)
            # Up there the least relative humidity that a file can state is many times the true one.
            vapour = np.where(p < STRATOSPHERE, np.minimum(vapour, 2 * STRATOSPHERIC_VAPOUR), vapour)
        for k in np.flatnonzero(np.isnan(vapour).any(axis=1)):
            # From the level below, it falls as a power of the pressure that gives the stratosphere's at 100 hPa.
            below, ratio = vapour[k - 1], p[k - 1] / p[k]
            share = np.log(ratio) / np.log(max(p[k - 1] / STRATOSPHERE, ratio))
            continued = below ** (1 - share) * np.minimum(below, STRATOSPHERIC_VAPOUR) ** share
            continued = np.minimum(continued, _mixing_ratio(saturation_pressure_over_ice(T[k]), p[k]))
            vapour[k] = np.where(np.isnan(vapour[k]), continued, vapour[k])
        return vapour


def _extrapolated(name: str, levels: Array, second: Array, first: Array) -> Array:
    """On the last of three levels, from the two above it: air with the standard lapse rate, and all else as above."""
    powers = levels**EXPONENT
    if name == "T":
        return np.asarray(first * powers[2] / powers[1])
    if name == "altitude":  # which is then linear in that power
        return np.asarray(first + (first - second) * (powers[2] - powers[1]) / (powers[1] - powers[0]))
    return first


def _mixing_ratio(e: Array, p: Array) -> Array:
    return np.asarray(vapour_mixing_ratio(np.minimum(e, p / 2), p))


def _saturation(T: Array, centre: str) -> Array:
    """The vapour pressure, in Pa, to which a centre's relative humidity refers."""
    if centre not in BLENDS:
        return np.asarray(saturation_pressure(T))
    width, power = BLENDS[centre]
    liquid = np.clip(1 + (T - T_REF) / width, 0, 1) ** power
    return np.asarray(liquid * saturation_pressure(T) + (1 - liquid) * saturation_pressure_over_ice(T))
