"""Fields on levels of constant height or pressure, and their means and sums along those."""

from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import xarray
from numpy.typing import ArrayLike

from pymoist.analysis.columns import ALTITUDE, PRESSURE, interpolate
from pymoist.errors import InputError

Data = TypeVar("Data", xarray.Dataset, xarray.DataArray)


def at_heights(data: Data, heights: ArrayLike) -> Data:
    """Interpolate output to constant heights above sea level, as is needed over terrain.

    The interpolation is linear, so subtract the background from the pressure or the density first.

    Args:
        data: an xarray Dataset or DataArray with the dimension `z`, from fields.nc or `Model.to_xarray`.
        heights: one height or a list, in metres.

    Returns:
        The same kind of object, along `altitude` in place of `z`. The lowest output point's value holds down to the
        ground. Below the ground and above the highest point, values are NaN.

    Example:
        >>> from pymoist.cases import dry_bubble
        >>> model = pm.Model(dry_bubble(cells=(20, 10)))
        >>> pm.at_heights(model.to_xarray().w, [1e3, 2e3]).dims
        ('altitude', 'x')
    """
    _require_columns(data, "at_heights")
    targets = _targets(heights, "altitude", ALTITUDE)
    ground = data.coords.get("surface_altitude", xarray.DataArray(0.0))
    return _on_levels(data, data.coords.get("altitude", data["z"]), ground, targets, np.atleast_1d(targets))


def at_pressures(data: xarray.Dataset, pressures: ArrayLike) -> xarray.Dataset:
    """Interpolate output to constant pressures, linearly in the logarithm of the pressure.

    Args:
        data: an xarray Dataset with the dimension `z` and the variable `p`, from fields.nc or `Model.to_xarray`.
        pressures: one pressure or a list, in Pa.

    Returns:
        A Dataset along `pressure` in place of `z`, with each level's `altitude` in metres. Beyond the output points
        values are NaN. But if the data has `surface_pressure`, the lowest point's values hold down to the ground.

    Example:
        >>> from pymoist.cases import dry_bubble
        >>> model = pm.Model(dry_bubble(cells=(20, 10)))
        >>> levels = pm.at_pressures(model.to_xarray(["p", "T"]), [85e3, 50e3])
        >>> thickness = levels.altitude.diff("pressure")  # from 850 to 500 hPa, m
    """
    _require_columns(data, "at_pressures", "p")
    targets = _targets(pressures, "pressure", PRESSURE)
    if targets.min() <= 0 or targets.max() < float(data["p"].isel(z=-1).min()) and targets.max() <= 1100:
        raise InputError("the pressures must be positive and in Pa, not hPa; these lie above all output points")
    altitude = data.coords.get("altitude", data["z"]).variable
    data = data.drop_vars("altitude", errors="ignore").assign(altitude=(altitude.dims, altitude.data, ALTITUDE))
    rising, ground = (-data["p"].pipe(np.log), -data.get("surface_pressure", data["p"].isel(z=0)).pipe(np.log))
    result = _on_levels(data, rising, ground, targets, -np.log(np.atleast_1d(targets)))
    # Under the lowest point the fields are held, but the height goes on to the ground's.
    below = (-np.log(targets) - rising.isel(z=0, drop=True)) / (ground - rising.isel(z=0, drop=True))
    drop = (result["altitude"] - data.coords.get("surface_altitude", 0.0)) * below.where((below > 0) & (below <= 1), 0)
    return result.assign(altitude=result["altitude"].copy(data=(result["altitude"] - drop).values))


def zonal_mean(data: Data) -> Data:
    """The mean along longitude, or along x in a slice or a box.

    Over terrain it is taken at the constant heights that `z` lists, and leaves out points under the ground.

    Args:
        data: an xarray Dataset or DataArray, from fields.nc, `Model.to_xarray` or `at_pressures`.

    Returns:
        The same kind of object, without the dimension `lon` or `x`.

    Example:
        >>> from pymoist.cases import global_baroclinic_wave
        >>> fields = pm.Model(global_baroclinic_wave(cells=(4, 6))).to_xarray()
        >>> pm.zonal_mean(fields.u).dims
        ('z', 'lat')
    """
    along = "lon" if "lon" in data.dims else "x"
    if along not in data.dims:
        raise InputError("zonal_mean needs data with a dimension lon or x")
    if "z" in data.dims and "altitude" in data.coords:
        data = at_heights(data, data["z"]).rename(altitude="z")
    return _without_bounds(data).mean(along, keep_attrs=True)


def momentum_flux(data: xarray.Dataset, heights: ArrayLike | None = None) -> xarray.Dataset:
    """The vertical flux of horizontal momentum in a slice or a box, as for mountain waves.

    It is the integral of rho u' w' or rho v' w' over a horizontal surface, where rho is the density and a prime is the
    departure from that surface's mean. For steady mountain waves it is minus the drag on the mountain.
    That holds only above the summit: a lower surface leaves out the points under the ground.

    Args:
        data: an xarray Dataset with `u`, `w` and `rho_d`, from fields.nc or `Model.to_xarray`.
        heights: of the surfaces above sea level, in metres. By default they are the heights that `z` lists.

    Returns:
        A Dataset along `altitude` with `flux_x`, and with `flux_y` if the data has `v`. They are in N, or in N/m in a
        slice.

    Example:
        >>> from pymoist.cases import dry_bubble
        >>> model = pm.Model(dry_bubble(cells=(20, 10)))
        >>> pm.momentum_flux(model.to_xarray(), heights=[2e3, 4e3]).flux_x.units
        'N m-1'
    """
    _require_columns(data, "momentum_flux", "u", "w", "rho_d")
    across = [name for name in ("y", "x") if name in data.dims]
    if "x" not in across or min(data.sizes[name] for name in across) < 2:
        raise InputError("momentum_flux needs a slice or a box, with two or more points along each side")
    water = sum(data[name] for name in ("r_v", "r_c", "r_r", "r_i", "r_s", "r_g") if name in data)
    fields = data[[name for name in "uvw" if name in data]].assign(rho=data["rho_d"] * (1 + water))
    level = at_heights(fields, data["z"] if heights is None else heights)
    eddy = level - level.mean(across)
    area = np.prod([float(data[name][1] - data[name][0]) for name in across])
    fluxes = {}
    for axis, wind in (("x", "u"), ("y", "v")):
        if wind in data:
            flux = area * (level["rho"] * eddy[wind] * eddy["w"]).sum(across, min_count=1)
            flux.attrs = {"units": "N" if "y" in across else "N m-1", "long_name": f"upward flux of {axis} momentum"}
            fluxes[f"flux_{axis}"] = flux
    return xarray.Dataset(fluxes)


def _require_columns(data: Any, owner: str, *names: str) -> None:
    if not isinstance(data, xarray.Dataset if names else xarray.Dataset | xarray.DataArray) or "z" not in data.dims:
        raise InputError(f"{owner} needs an xarray {'Dataset' if names else 'Dataset or DataArray'} with a dimension z")
    if missing := [name for name in names if name not in data]:
        raise InputError(f"{owner} needs the variable {missing[0]}")
    if "altitude" not in data.coords and "over ground at sea level" in data["z"].attrs.get("long_name", ""):
        raise InputError(f"{owner} needs the coordinate altitude, which this data over terrain has lost")


def _without_bounds(data: Data) -> Data:
    """Cells' bounds have no meaning on other levels, or as means."""
    names: list[str] = [each.attrs["bounds"] for each in data.coords.values() if "bounds" in each.attrs]
    return data.drop_vars([*names, "nv"], errors="ignore") if names else data


def _targets(levels: ArrayLike, name: str, attributes: dict[str, str]) -> xarray.DataArray:
    try:
        values = np.asarray(levels, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"the levels must be a number or a list of numbers, in {attributes['units']}")
    return xarray.DataArray(values, dims=[name] * values.ndim, name=name, attrs=attributes)


def _on_levels(
    data: Data, rising: xarray.DataArray, ground: xarray.DataArray, targets: xarray.DataArray, places: np.ndarray
) -> Data:
    """Where the coordinate `rising` has the values `places`, which `targets` label. A single number leaves no axis."""
    name: Hashable = targets.name

    def convert(field: xarray.DataArray) -> xarray.DataArray:
        if "z" not in field.dims:
            return field
        found = xarray.apply_ufunc(
            lambda values, heights, floor: interpolate(values, heights, floor, places),
            *(each.variable.compute() for each in (field, rising, ground)),
            input_core_dims=[["z"], ["z"], []],
            output_core_dims=[[name]],
        )
        order = [each for each in ("time", name, "y", "lat", "x", "lon") if each in found.dims]
        kept = {key: each.variable for key, each in data.coords.items() if set(each.dims) <= set(found.dims) - {name}}
        attributes = {key: text for key, text in field.attrs.items() if key != "coordinates"}
        return xarray.DataArray(found.transpose(..., *order), kept, name=field.name, attrs=attributes)

    data = _without_bounds(data)
    result = data.map(convert, keep_attrs=True) if isinstance(data, xarray.Dataset) else convert(data)
    result = result.drop_vars([key for key, each in result.coords.items() if "z" in each.dims])
    return (result if targets.ndim else result.squeeze(name)).assign_coords({name: targets.variable})
