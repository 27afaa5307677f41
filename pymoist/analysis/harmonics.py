"""The spectrum of kinetic energy on the sphere, from the wind's vector spherical harmonics."""

import numpy as np
import xarray

from pymoist.analysis.levels import _without_bounds
from pymoist.errors import InputError

DEGREE = {"units": "1", "long_name": "spherical wavenumber"}
PARTS = {
    "rotational": "kinetic energy of the rotational wind",
    "divergent": "kinetic energy of the divergent wind",
    "total": "kinetic energy of the horizontal wind",
}


def kinetic_energy_spectrum(data: xarray.Dataset) -> xarray.Dataset:
    """The spectrum of horizontal kinetic energy on the sphere, by total spherical wavenumber n.

    The sum over n is the global mean of (u^2 + v^2) / 2, except for what the grid holds beyond the last n. On a sphere
    of radius a, the wavelength is 2 pi a / (n (n + 1))^(1/2).

    Args:
        data: an xarray Dataset with `u` and `v` on the whole grid of fields.nc, at levels that the ground does not cut.

    Returns:
        A Dataset with the `rotational`, `divergent` and `total` energy in m2/s2, along `wavenumber` in place of `lon`
        and `lat`.

    Example:
        >>> from pymoist.cases import global_baroclinic_wave
        >>> fields = pm.Model(global_baroclinic_wave(cells=(4, 6))).to_xarray()
        >>> pm.kinetic_energy_spectrum(fields.isel(z=2)).total.dims
        ('wavenumber',)
    """
    if not isinstance(data, xarray.Dataset) or not {"u", "v"} <= set(data) or not {"lon", "lat"} <= set(data.dims):
        raise InputError("kinetic_energy_spectrum needs an xarray Dataset with u and v against lon and lat")
    rows, columns = data.sizes["lat"], data.sizes["lon"]
    even = (np.arange(rows) + 0.5) * 180 / rows - 90, data["lon"].values[0] + np.arange(columns) * 360 / columns
    if not all(np.allclose(data[name], each, atol=1e-3) for name, each in zip(("lat", "lon"), even, strict=True)):
        raise InputError("kinetic_energy_spectrum needs the whole globe, on the grid of fields.nc")
    wind = _without_bounds(data[["u", "v"]]).astype(float).compute()
    if any(each.isnull().any() for each in wind.values()):
        raise InputError("kinetic_energy_spectrum needs levels that the ground does not cut")
    cores = {"input_core_dims": [["lat", "lon"]] * 2, "output_core_dims": [["wavenumber"]] * 2}
    parts = xarray.apply_ufunc(_energies, wind["u"], wind["v"], **cores)  # type: ignore[arg-type]
    found = xarray.Dataset(dict(zip(PARTS, (*parts, parts[0] + parts[1]), strict=True)))
    for name, words in PARTS.items():
        found[name].attrs = {"units": "m2 s-2", "long_name": words}
    return found.assign_coords(wavenumber=("wavenumber", 1 + np.arange(found.sizes["wavenumber"]), DEGREE))


def _energies(u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(..., n - 1), from winds indexed (..., lat, lon).

    Each zonal wave is a series of sines or cosines of the colatitude. That takes it to Gauss' latitudes, where the
    integrals are exact.
    """
    rows, columns = u.shape[-2:]
    last, (sine, weights) = min(rows, (columns + 1) // 2) - 1, np.polynomial.legendre.leggauss(rows + 1)
    cosine, given, wanted = np.sqrt(1 - sine**2), (np.arange(rows) + 0.5) * np.pi / rows, np.arccos(-sine)
    series = [
        wave(np.outer(wanted, orders)) @ np.linalg.inv(wave(np.outer(given, orders)))
        for wave, orders in ((np.sin, 1 + np.arange(rows)), (np.cos, np.arange(rows)))
    ]
    waves = np.fft.rfft([u, v], norm="forward")
    energies, sectoral = np.zeros((2, *u.shape[:-2], last + 1)), np.ones_like(sine)
    for m in range(last + 1):
        if m:
            sectoral = sectoral * cosine * np.sqrt(1 + 0.5 / m)
        values, slopes = _legendre(m, last, sine, sectoral)
        east, north = (waves[..., m] @ series[m % 2].T) * (weights / (2 * cosine))
        spin, spread = east @ slopes.T + 1j * m * (north @ values.T), 1j * m * (east @ values.T) - north @ slopes.T
        energies[..., m:] += abs(np.array([spin, spread])) ** 2 * (1.0 if m else 0.5)
    n = np.arange(1, last + 1)
    rotational, divergent = energies[..., 1:] / (n * (n + 1))
    return rotational, divergent


def _legendre(m: int, last: int, sine: np.ndarray, sectoral: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For n from m to `last`: P_n^m, whose mean square is 1, and cos(latitude) times its slope in latitude."""
    n = np.arange(m, last + 2)[:, None]
    ratios, values = np.sqrt((n**2 - m**2) / abs(4.0 * n**2 - 1)), [0 * sine, sectoral]
    for lower, upper in zip(ratios[:-1], ratios[1:], strict=True):
        values.append((sine * values[-1] - lower * values[-2]) / upper)
    table = np.array(values)
    return table[1:-1], (n[:-1] + 1) * ratios[:-1] * table[:-2] - n[:-1] * ratios[1:] * table[2:]
