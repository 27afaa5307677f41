"""The sunlight at the top of the atmosphere."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from pymoist.dates import DAY
from pymoist.errors import InputError
from pymoist.experiment.description import Time
from pymoist.experiment.quantity import Quantity
from pymoist.experiment.values import check_seconds, shown

EPOCH = datetime(2000, 1, 1, 12)  # of the almanac's formulas
RANGES = {
    "constant": Quantity("the solar constant", 0, 1e5, "W/m2"),
    "zenith": Quantity("the sun's zenith angle", 0, 90, "degrees"),
    "contrast": Quantity("the sun's contrast", 0, 2),
    "latitude": Quantity("the sun's latitude", -90, 90, "degrees"),
    "longitude": Quantity("the sun's longitude", -360, 360, "degrees"),
    "declination": Quantity("the sun's declination", -90, 90, "degrees"),
    "day": Quantity("the length of the sun's day", 60, 1e9, "s"),
}
# For each kind of sun, the settings that it has no use for.
UNUSED = {
    "zenith": ("contrast", "daily_mean", "locked", "latitude", "longitude", "declination", "day"),
    "contrast": ("daily_mean", "locked", "longitude", "declination", "day"),
    "locked": ("daily_mean", "day"),
    "daily_mean": ("longitude", "day"),
}


@dataclass(frozen=True, kw_only=True)
class Sun:
    """The sunlight at the top of the atmosphere, for `Radiation` or `GreyRadiation`.

    By default the sun rises and sets, and follows the Earth's seasons from the experiment's `date`. Without a date it
    is always an equinox, and time 0 is midnight at longitude 0. Give at most one of `zenith`, `daily_mean`, `locked`
    and `contrast`.

    Args:
        constant: the solar constant S, the flux across the beam at the mean distance, in W/m2.
        zenith: fixes the sun at this zenith angle everywhere, in degrees.
        daily_mean: whether each latitude gets its mean over the day, at all hours.
        locked: whether the sun stays over longitude 0, as on a tidally locked planet.
        contrast: gives the annual mean (S / 4) [1 + contrast (1 - 3 sin^2(latitude)) / 4]. The Earth's is about 1.4.
        latitude, longitude: the place of a slice or a box, in degrees; 0 by default. In a region or on a sphere, each
            column has its own.
        declination: fixes the season at this solar declination in degrees, and the sun at its mean distance.
        day: the time from noon to noon, in seconds or as text, if it is not the Earth's. There are then no seasons.

    Example:
        >>> midsummer = pm.Sun(latitude=52.0, declination=23.4)
        >>> martian = pm.Sun(constant=586.0, day=88775.0)
    """

    constant: float = 1361.0
    zenith: float | None = None
    daily_mean: bool = False
    locked: bool = False
    contrast: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    declination: float | None = None
    day: Time | None = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None and value is not False]
        for name in ("daily_mean", "locked"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"the sun's {name} must be true or false, not {shown(getattr(self, name))}")
        if isinstance(self.day, str):
            object.__setattr__(self, "day", check_seconds("the length of the sun's day", self.day))
        for name, quantity in RANGES.items():
            if name == "constant" or getattr(self, name) is not None:
                quantity.check_number(getattr(self, name))
        for kind in given:
            if clash := [name for name in UNUSED.get(kind, ()) if name in given]:
                raise InputError(f"a sun with {kind} takes no {clash[0]}")

    def _light(self, lon: Any, lat: Any, date: datetime | None, start: float, span: float) -> tuple[Any, Any]:
        """Over `span` seconds: the mean flux on level ground, and the zenith angle's cosine weighted by that flux."""
        lon, lat = np.radians(lon), np.radians(lat)
        if self.zenith is not None:
            cosine = np.full_like(lat, np.cos(np.radians(self.zenith)))
            return self.constant * cosine, cosine
        if self.contrast is not None:
            share = (1 + self.contrast * (1 - 3 * np.sin(lat) ** 2) / 4) / 4
            return self.constant * share, share * 8 / 3  # over a whole planet, the weighted cosine is 2/3
        declination, hour, nearness = self._position(date, start + span / 2)
        a, b = np.sin(lat) * np.sin(declination), np.cos(lat) * np.cos(declination)  # cosine = a + b cos(hour)
        if self.locked:
            cosine = np.maximum(a + b * np.cos(lon), 0.0)
            return self.constant * cosine, cosine
        half = np.pi if self.daily_mean else np.pi * span / float(self.day or DAY)
        middle = 0.0 if self.daily_mean else hour + lon
        first, second = np.maximum(_sunlit(a, b, middle + half) - _sunlit(a, b, middle - half), 0.0)
        cosine = np.divide(second, first, out=np.zeros_like(first), where=first > 0)
        return self.constant * nearness * first / (2 * half), np.minimum(cosine, 1.0)

    def _position(self, date: datetime | None, time: float) -> tuple[float, float, float]:
        """The declination and the hour angle at longitude 0, in radians; and (mean distance / distance)^2."""
        days = time / float(self.day or DAY) - 0.5
        if date is not None and self.day is None:
            days = (time + (date.replace(tzinfo=None) - EPOCH).total_seconds()) / DAY
        hour = 2 * np.pi * (days % 1)
        if date is None or self.locked or self.day is not None or self.declination is not None:
            return np.radians(self.declination or 0.0), hour, 1.0
        # The Astronomical Almanac's formulas of low precision, which are good to 0.01 degrees from 1950 to 2050.
        mean, anomaly, tilt = np.radians([280.46 + 0.9856474 * days, 357.528 + 0.9856003 * days, 23.439 - 4e-7 * days])
        true = mean + np.radians(1.915 * np.sin(anomaly) + 0.02 * np.sin(2 * anomaly))
        ascension = np.arctan2(np.cos(tilt) * np.sin(true), np.cos(true))
        distance = 1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)
        return np.arcsin(np.sin(tilt) * np.sin(true)), hour + (mean - ascension) % (2 * np.pi), distance**-2


def _sunlit(a: Any, b: Any, hour: Any) -> np.ndarray:
    """The integrals of a + b cos(h) and of its square, where it is positive, from h = 0 to this hour angle."""

    def since_noon(h: Any) -> np.ndarray:
        square = (a**2 + b**2 / 2) * h + b * np.sin(h) * (2 * a + b * np.cos(h) / 2)
        return np.array([a * h + b * np.sin(h), square])

    sunset, days = np.arccos(np.clip(-a / b, -1, 1)), np.round(hour / (2 * np.pi))
    return np.asarray(2 * days * since_noon(sunset) + since_noon(np.clip(hour - 2 * np.pi * days, -sunset, sunset)))
