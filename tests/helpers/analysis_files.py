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


def old_cds(data, path):
    """As the CDS wrote netCDF until 2024: classic, packed in shorts, and with the names `time` and `level`."""
    data = data.rename(valid_time="time")
    encoding = {"time": {"units": "hours since 1900-01-01 00:00:00.0", "calendar": "gregorian", "dtype": "i4"}}
    if "pressure_level" in data.dims:
        data = data.rename(pressure_level="level").sortby("level")
        data["level"] = "level", data.level.values.astype("i4"), {"units": "millibars"}
    for name, variable in data.items():
        low, high = float(variable.min()), float(variable.max())
        packing = {"scale_factor": (high - low) / 65532 or 1.0, "add_offset": (low + high) / 2}
        encoding[name] = {"dtype": "i2", "_FillValue": -32767, **packing}
    data.assign_attrs(history="grib_to_netcdf-2.25.1: /opt/ecmwf/mars-client/bin/grib_to_netcdf").to_netcdf(
        path, engine="scipy", encoding=encoding
    )
    return path


def new_cds(data, path):
    """As it writes netCDF now: compressed single precision, with `number` and `expver`."""
    data = data.assign_coords(number=0, expver=("valid_time", ["0001"] * data.sizes["valid_time"]))
    encoding = {name: {"dtype": "f4", "zlib": True} for name in data}
    encoding["valid_time"] = {"units": "seconds since 1970-01-01", "dtype": "i8"}
    data.assign_attrs(GRIB_centre="ecmf").to_netcdf(path, engine="h5netcdf", encoding=encoding)
    return path


def grib_messages(data, edition=2, centre="ecmf", grid=None, lead=0, keys=None):
    """Each field of a Dataset like ERA5's as (name, message), by time and level.

    Args:
        grid: ecCodes's keys, in place of those of the Dataset's regular grid.
        lead: the hours for which each was forecast.
        keys: more of ecCodes's, for every message.
    """
    import eccodes

    lon, lat = data.longitude.values, data.latitude.values
    grid = grid or {
        "Ni": len(lon),
        "Nj": len(lat),
        "jScansPositively": int(lat[1] > lat[0]),
        "latitudeOfFirstGridPointInDegrees": lat[0],
        "latitudeOfLastGridPointInDegrees": lat[-1],
        "longitudeOfFirstGridPointInDegrees": lon[0] % 360 if edition == 2 else lon[0],
        "longitudeOfLastGridPointInDegrees": lon[-1] % 360 if edition == 2 else lon[-1],
        "iDirectionIncrementInDegrees": lon[1] - lon[0],
        "jDirectionIncrementInDegrees": abs(lat[1] - lat[0]),
    }
    patterns = {}
    for name, variable in data.items():
        handle = eccodes.codes_grib_new_from_samples(
            f"regular_ll_{'pl' if variable.ndim == 4 else 'sfc'}_grib{edition}"
        )
        short = {"t2m": "2t", "siconc": "ci", "skt": "skt" if centre == "ecmf" else "t"}.get(name, name)
        own = {"centre": centre, **grid, "shortName": short, "step": lead, "bitsPerValue": 24, "missingValue": 1e20}
        for key, value in (own | (keys or {})).items():
            eccodes.codes_set(handle, key, value)
        patterns[name] = handle
    for record, valid in enumerate(data.valid_time.values):
        start = (valid - np.timedelta64(lead, "h")).astype("M8[s]").item()
        levels = list(enumerate(data.pressure_level.values)) if "pressure_level" in data.dims else []
        for k, level in [*levels, (None, None)]:
            for name in (name for name in data if (data[name].ndim == 3) == (k is None)):
                handle, values = eccodes.codes_clone(patterns[name]), data[name].values[record, k].ravel()
                own = {"dataDate": int(f"{start:%Y%m%d}"), "dataTime": 100 * start.hour}
                if level and edition == 2:
                    own |= {"scaleFactorOfFirstFixedSurface": 0, "scaledValueOfFirstFixedSurface": round(100 * level)}
                elif level:
                    own["level"] = round(level)
                own |= {"missingValue": 1e20, "bitmapPresent": int(np.isnan(values).any()), "bitsPerValue": 24}
                for key, value in own.items():
                    eccodes.codes_set(handle, key, value)
                eccodes.codes_set_values(handle, np.nan_to_num(values, nan=1e20))
                yield name, eccodes.codes_get_message(handle)
                eccodes.codes_release(handle)
    for handle in patterns.values():
        eccodes.codes_release(handle)


def grib(data, path, paired=False, **settings):
    """With `paired`, v follows u in the same message, as NCEP has it. `grib_messages` has the other settings."""
    messages = []
    for name, message in grib_messages(data, **settings):
        if paired and name == "v":
            at = 16
            while message[at + 4] < 4:  # the sections before the product's are not repeated
                at += int.from_bytes(message[at : at + 4])
            message = messages.pop()[:-4] + message[at:]
            message = message[:8] + len(message).to_bytes(8) + message[16:]
        messages.append(message)
    path.write_bytes(b"".join(messages))
    return path
