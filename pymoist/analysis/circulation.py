"""The general circulation: the overturning streamfunction, and the fluxes of the eddies."""

from collections.abc import Sequence

import numpy as np
import xarray

from pymoist.analysis.levels import _without_bounds, at_heights
from pymoist.errors import InputError
from pymoist.experiment.fields import WATER

CARRIED = ("u", "T", "theta_d", "r_v")  # by default


def overturning(data: xarray.Dataset) -> xarray.DataArray:
    """The meridional overturning streamfunction on the sphere.

    It is the northward flux of mass above each level, through each circle of latitude, and is positive in the northern
    Hadley cell. Any net flux through a latitude is first removed, in proportion to the mass at each level.

    Args:
        data: an xarray Dataset with `v` and `rho_d` along `z`, or with `v` along `pressure` as from `at_pressures`.

    Returns:
        A DataArray in kg/s, against the level and `lat`.

    Example:
        >>> from pymoist.cases import global_baroclinic_wave
        >>> fields = pm.Model(global_baroclinic_wave(cells=(4, 6))).to_xarray()
        >>> pm.overturning(fields).dims
        ('z', 'lat')
    """
    upright = _check(data, "overturning", "v")
    if upright is None or "lat" not in data.coords:
        raise InputError("overturning needs data on a sphere, with a dimension z or pressure")
    if upright == "z":
        _check(data, "overturning", "rho_d")
        density = data["rho_d"] * (1 + sum(data[name] for name in WATER if name in data))
        level = _on_true_levels(data[["v"]].assign(density=density))
        mass = level["density"] * _thicknesses(data, "z")
    else:
        level, gravity = _without_bounds(data[["v"]]), _planet(data, "gravity")
        mass = level["v"].notnull() * _thicknesses(data, "pressure") / gravity
    flux, mass = (each.fillna(0.0).mean("lon") for each in (mass * level["v"], mass))
    flux = flux - mass * flux.sum(upright) / mass.sum(upright)
    downward = flux.sortby(upright, ascending=upright == "pressure")
    above = (downward.cumsum(upright) - downward / 2).assign_coords({upright: downward[upright]}).reindex_like(flux)
    found = above * (2 * np.pi * _planet(data, "radius") * np.cos(np.radians(data["lat"])))
    found.attrs = {"units": "kg s-1", "long_name": "overturning streamfunction"}
    return found.transpose(..., upright, "lat").rename("overturning")


def eddy_fluxes(data: xarray.Dataset, names: Sequence[str] | None = None) -> xarray.Dataset:
    """The zonal means of the northward eddy fluxes, and of the eddy kinetic energy.

    An eddy is the departure from the mean along longitude (or x), at one time and one height or pressure. So single
    records give all eddies, and a mean in time gives only the stationary ones.

    Args:
        data: an xarray Dataset with `u` and `v`, from fields.nc, `Model.to_xarray` or `at_pressures`.
        names: the variables whose fluxes are wanted. By default they are those of u, T, theta_d and r_v that the data
            has.

    Returns:
        A Dataset. For each variable q it has `q_flux`, the zonal mean of v' q', in the units of q times m/s. It also
        has `eddy_kinetic_energy`, the zonal mean of (u'^2 + v'^2) / 2, in m2/s2.

    Example:
        >>> from pymoist.cases import global_baroclinic_wave
        >>> fields = pm.Model(global_baroclinic_wave(cells=(4, 6))).to_xarray()
        >>> list(pm.eddy_fluxes(fields, ["T"]))
        ['eddy_kinetic_energy', 'T_flux']
    """
    names = [names] if isinstance(names, str) else names
    _check(data, "eddy_fluxes", "u", "v", *names or ())
    names = [name for name in CARRIED if name in data] if names is None else names
    along, level = "lon" if "lon" in data.dims else "x", _on_true_levels(data[list({"u", "v", *names})].astype(float))
    eddy = level - level.mean(along)
    energy = ((eddy["u"] ** 2 + eddy["v"] ** 2) / 2).mean(along)
    found = {"eddy_kinetic_energy": energy.assign_attrs(units="m2 s-2", long_name="eddy kinetic energy")}
    for name in names:
        units, words = data[name].attrs.get("units", "1"), data[name].attrs.get("long_name", name)
        flux = (eddy["v"] * eddy[name]).mean(along)
        units = "m2 s-2" if units == "m s-1" else f"{units} m s-1".removeprefix("1 ")
        found[f"{name}_flux"] = flux.assign_attrs(units=units, long_name=f"northward eddy flux of {words}")
    return xarray.Dataset(found)


def _check(data: xarray.Dataset, owner: str, *names: str) -> str | None:
    """Returns the vertical dimension, if there is one."""
    if not isinstance(data, xarray.Dataset) or not {"lon", "x"} & set(data.dims):
        raise InputError(f"{owner} needs an xarray Dataset with a dimension lon, or x in a box")
    if missing := [name for name in names if name not in data]:
        raise InputError(f"{owner} needs the variable {missing[0]}")
    return next((name for name in ("z", "pressure") if name in data.dims), None)


def _planet(data: xarray.Dataset, name: str) -> float:
    if f"planet_{name}" in data.attrs:
        return float(data.attrs[f"planet_{name}"])
    if name == "radius" and "crs" in data.variables:  # all that the files of the second release say
        return float(data["crs"].attrs["earth_radius"])
    raise InputError(f"the data has lost its attribute planet_{name}; take means with keep_attrs=True")


def _on_true_levels(data: xarray.Dataset) -> xarray.Dataset:
    if "z" in data.dims and "altitude" in data.coords:
        return at_heights(data, data["z"]).rename(altitude="z")
    return _without_bounds(data)


def _thicknesses(data: xarray.Dataset, name: str) -> xarray.DataArray:
    """Of the layers that the levels stand for: their own, or else half way to each neighbour and out to zero."""
    if f"{name}_bounds" in data.variables and data[f"{name}_bounds"].ndim == 2:
        return abs(data[f"{name}_bounds"].diff("nv").squeeze("nv", drop=True))
    levels = data[name].sortby(name)
    if levels.size < 2:
        raise InputError("overturning needs two levels or more")
    middles = (levels.values[1:] + levels.values[:-1]) / 2
    return levels.copy(data=np.diff([0.0, *middles, 2 * levels.values[-1] - middles[-1]])).reindex_like(data[name])
