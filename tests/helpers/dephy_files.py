"""Small case files of the DEPHY common format, in both forms."""

import atexit
import functools
import shutil
import tempfile
from pathlib import Path

import numpy as np
from scipy.io import netcdf_file

START = "2001-06-01 06:00:00"
SWITCHES = {
    "start_date": START,
    "end_date": "2001-06-01 08:00:00",
    "radiation": "off",
    "surface_type": "land",
    "surface_forcing_temp": "surface_flux",
    "surface_forcing_moisture": "surface_flux",
    "surface_forcing_wind": "z0",
}
# A number; a dictionary of times; a pair of levels and values; or levels, values (time, level) and times.
VARIABLES = {
    "ps": 1e5,
    "lat": 45.0,
    "ua": ([0, 3000], [5, 8]),
    "va": ([0, 3000], [1, 1]),
    "theta": ([0, 500, 3000], [300, 300, 315]),
    "rv": ([0, 2000], [0.008, 0.002]),
    "hfss": {0: 50, 7200: 150},
    "hfls": 200.0,
    "z0": 0.1,
}
INITIAL = "ps ua va ta theta thetal qv qt ql rv rt rl hur tke".split()  # noqa: SIM905


def write(path, form="DEF", switches=(), **changes):
    """A variable or a switch that is None is left out. Levels beyond 30 000 are pressures."""
    with netcdf_file(path, "w") as file:
        for name, value in (SWITCHES | dict(switches)).items():
            if value is not None:
                setattr(file, name, value)

        def add(name, dimensions, values, **attributes):
            for dimension, size in zip(dimensions, np.shape(values), strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            if name not in file.variables:
                variable = file.createVariable(name, "d" if dimensions == (name,) else "f", dimensions)
                variable[:] = values
                for key, text in attributes.items():
                    setattr(variable, key, text)

        for name, given in (VARIABLES | changes).items():
            if given is not None:
                _add_variable(add, name, given, form == "SCM")
    return path


def _add_variable(add, name, given, shared):
    levels, times = None, [0.0]
    if isinstance(given, tuple):
        levels, values, times = (*given, times)[:3]
    else:
        times, values = (list(given), list(given.values())) if isinstance(given, dict) else (times, [given])
    values, initial = np.reshape(values, (len(times), -1)).astype(float), name in INITIAL
    kind = "pa" if levels and max(levels) > 3e4 else "zh"
    if shared and not initial:
        hours = np.arange(0, 7201.0, 1800)
        times, values = hours, np.array([np.interp(hours, times, column) for column in values.T]).T
    if shared and levels:
        common, order = np.arange(0, 3001.0, 50) if kind == "zh" else np.arange(1e5, 59e3, -500), np.argsort(levels)
        levels, values = common, np.array([np.interp(common, np.take(levels, order), row[order]) for row in values])
    time = "t0" if initial else "time" if shared else f"time_{name}"
    add(time, (time,), times, units=f"seconds since {START}")
    if levels is None:
        add(name, (time,), values[:, 0], coordinates=f"{time} lat lon")
        return
    level, axis = ("lev", kind + "_forc" * (not initial)) if shared else (f"lev_{name}", f"{kind}_{name}")
    add(level, (level,), np.arange(len(levels)), units="-")
    add(axis, (time, level), np.broadcast_to(levels, values.shape), units="m" if kind == "zh" else "Pa")
    add(name, (time, level), values, coordinates=f"{time} {axis} lat lon")


@functools.cache
def example():
    """One that lasts as long as this process."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return write(Path(folder) / "example_DEF_driver.nc")
