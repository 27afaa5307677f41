"""Horizontal power spectra in a periodic box or slice."""

import json
import math
import re
from typing import Any

import numpy as np
import xarray

from pymoist.analysis.levels import Data, _without_bounds
from pymoist.errors import InputError

WAVENUMBER = {"units": "rad m-1", "long_name": "horizontal wavenumber"}
EVEN = 1e-4  # relative; coordinates may have been stored in single precision


def spectrum(data: Data, along: str | None = None) -> Data:
    """The horizontal power spectrum of a variable, in a periodic box or slice.

    The sum of the spectral density, times the spacing of the wavenumbers, is the variance about the level's mean.

    Args:
        data: an xarray DataArray, or a Dataset for the spectrum of each of its variables.
        along: "x" or "y" for the one-dimensional spectrum along that axis, averaged along the other. By default the
            two-dimensional spectrum is summed in rings of equal wavenumber.

    Returns:
        The same kind of object, along `wavenumber` (rad/m) in place of `x` and `y`. Its units are the variable's
        squared, times metres.

    Example:
        >>> from pymoist.cases import dry_bubble
        >>> model = pm.Model(dry_bubble(cells=(20, 10)))
        >>> pm.spectrum(model.to_xarray().theta_vd).dims
        ('z', 'wavenumber')
    """
    if not isinstance(data, xarray.Dataset | xarray.DataArray):
        raise InputError(f"spectrum needs an xarray Dataset or DataArray, not a {type(data).__name__}")
    if {"lon", "lat"} & set(data.coords):
        raise InputError("spectrum needs a periodic box or slice; on a sphere, take kinetic_energy_spectrum")
    if along not in (None, "x", "y"):
        raise InputError(f"a spectrum is along 'x' or 'y', or by default in rings, not along {along!r}")
    across = [name for name in ("y", "x") if name in data.dims]
    waving = [name for name in across if data.sizes[name] > 1 and along in (None, name)]
    if not waving:
        raise InputError(f"spectrum needs data with two or more points along {along or 'x or y'}")
    spacings = {name: 2 * math.pi / _period(data, name) for name in waving}
    width = max(spacings.values())
    counts = {name: data.sizes[name] for name in across}
    lines = [np.fft.fftfreq(count, 1 / count) * spacings.get(name, 0.0) for name, count in counts.items()]
    rings = np.floor(np.sqrt(sum(line**2 for line in np.ix_(*lines))) / width + 0.5).astype(int).ravel()

    def density(values: np.ndarray) -> np.ndarray:
        axes = tuple(range(-len(across), 0))
        power = np.abs(np.fft.fftn(values - values.mean(axes, keepdims=True), axes=axes, norm="forward")) ** 2
        levels = power.reshape(*values.shape[: axes[0]], -1)
        return np.asarray(np.apply_along_axis(lambda level: np.bincount(rings, level), -1, levels) / width)

    def convert(field: xarray.DataArray) -> xarray.DataArray:
        found = xarray.apply_ufunc(
            density, field.astype(float).compute(), input_core_dims=[across], output_core_dims=[["wavenumber"]]
        )
        found.attrs = {"long_name": f"spectral density of {field.attrs.get('long_name', field.name or 'a field')}"}
        return found.assign_attrs({"units": f"({field.units})2 m"} if "units" in field.attrs else {})

    data = _without_bounds(data)
    if isinstance(data, xarray.Dataset):
        result = xarray.Dataset({name: convert(each) for name, each in data.items() if set(across) <= set(each.dims)})
    else:
        result = convert(data)
    return result.assign_coords(wavenumber=("wavenumber", width * np.arange(rings.max() + 1), WAVENUMBER))


def _period(data: Any, name: str) -> float:
    """In metres. Data that says nothing of its sides is taken to be periodic."""
    if name not in data.coords:
        raise InputError(f"spectrum needs the coordinate {name}")
    labels, steps = data[name].attrs, np.diff(data[name].values.astype(float))
    if (sides := labels.get("sides") or _stored_sides(data, name)) != "periodic":
        raise InputError(f"spectrum needs periodic sides, and those in {name} are {sides}")
    length = abs(steps.mean()) * data.sizes[name]
    if not np.ptp(steps) < EVEN * length or not math.isclose(length, labels.get("period", length), rel_tol=EVEN):
        raise InputError(f"spectrum needs evenly spaced points over the whole period of {name}")
    return float(length)


def _stored_sides(data: Any, name: str) -> str:
    """A file that an earlier release began has them only among its settings."""
    walls, axis = json.loads(data.attrs.get("restart_settings", "{}")).get("walls", [False] * 2), "xy".index(name)
    if isinstance(walls, str):  # as in "(False, True), and open (True, False) at 30 m/s"
        flags = [word == "True" for word in re.findall("True|False", walls)]
        walls = flags[: len(flags) // 2]
        if flags[len(walls) + axis]:
            return "open"
    return "walls" if walls[axis] else "periodic"
