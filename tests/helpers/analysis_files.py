"""Small analyses from analytic fields, as Datasets and as files in the forms that the centres deliver."""

import numpy as np
import xarray

from pymoist.constants import R_D

G = 9.80665
LEVELS = (1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10)  # hPa
START = np.datetime64("2020-03-01T00", "s")
UNITS = {"z": "m**2 s**-2", "t": "K", "u": "m s**-1", "v": "m s**-1", "r": "%", "gh": "gpm", "sp": "Pa", "orog": "m"}
UNITS |= dict.fromkeys(("q", "clwc", "ciwc", "crwc", "cswc"), "kg kg**-1") | dict.fromkeys(("sst", "skt", "t2m"), "K")
UNITS |= {"lsm": "(0 - 1)", "siconc": "(0 - 1)", "swvl1": "m**3 m**-3"}


def standard_temperature(p):
    """6.5 K/km from 288.15 K at 1013.25 hPa, and 216.65 K above the tropopause; p in Pa."""
    return np.maximum(288.15 * (p / 101325) ** (R_D * 6.5e-3 / G), 216.65)


def standard_height(p):
    tropopause = 101325 * (216.65 / 288.15) ** (G / (R_D * 6.5e-3))
    return (288.15 - standard_temperature(p)) / 6.5e-3 + R_D * 216.65 / G * np.log(np.maximum(tropopause / p, 1))


AT_REST = {
    "z": lambda lon, lat, p, hours: G * standard_height(p),
    "t": lambda lon, lat, p, hours: standard_temperature(p),
    "u": 0.0,
    "v": 0.0,
    "q": 0.0,
}


def dataset(air=None, times=(0,), lon=None, lat=None, levels=LEVELS, ground=None, start=START):
    """Like ERA5 from the new CDS; by default a dry standard atmosphere at rest, on a global grid of 10 degrees.

    Args:
        air: ERA5's short names (z, t, u, v, q, r, clwc, ...), each with a number, a function f(lon, lat, p, hours) of
            degrees and Pa, or None to leave it out.
        ground: likewise (lsm, sst, skt, sp, orog, ...), with functions f(lon, lat, hours). `orog` is in metres.
        times: hours after `start`.
        levels: hPa.
    """
    lon = np.arange(0.0, 360, 10) if lon is None else np.asarray(lon, float)
    lat = np.linspace(90, -90, 19) if lat is None else np.asarray(lat, float)
    hours, levels = np.asarray(times, float), np.asarray(levels, float)
    coordinates = {
        "valid_time": (np.datetime64(start, "s") + np.round(3600 * hours).astype("m8[s]")).astype("M8[ns]"),
        "pressure_level": ("pressure_level", levels, {"units": "hPa"}),
        "latitude": ("latitude", lat, {"units": "degrees_north"}),
        "longitude": ("longitude", lon, {"units": "degrees_east"}),
    }
    aloft = tuple(coordinates), (lon, lat[:, None], 100 * levels[:, None, None], hours[:, None, None, None])
    below = ("valid_time", "latitude", "longitude"), (lon, lat[:, None], hours[:, None, None])
    variables = {}
    for fields, (dimensions, places) in ((AT_REST | (air or {}), aloft), (ground or {}, below)):
        for name, given in fields.items():
            if given is not None:
                values = (given(*places) if callable(given) else given) + np.zeros(np.broadcast(*places).shape)
                variables[name] = dimensions, values, {"units": UNITS[name]}
    return xarray.Dataset(variables, coordinates)
