"""A planet's climate: zonal means, the overturning, the eddies, and the budgets of water and energy."""

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pymoist.analysis.circulation import _planet, eddy_fluxes, overturning
from pymoist.analysis.harmonics import kinetic_energy_spectrum
from pymoist.analysis.levels import zonal_mean
from pymoist.experiment.fields import WATER
from pymoist.plotting.climate.panels import Data, Run, closed_up, contours, curves, energy_balance

NEEDED = ("u", "v", "T", "rho_d")
JET = 0.3  # the share of the density at the ground on the level of the spectrum: about 250 hPa on the Earth


def planet(run: Run) -> Figure:
    run.require("the climate's picture", *NEEDED)
    zonal, panels = run.averaged(_zonal, "lat"), run.figure(4, 3, (17, 12))
    density = zonal["rho_d"].mean("lat").dropna("z")
    jet, top = (float(abs(density - share * density[0]).idxmin()) for share in (JET, JET / 5))
    sections = (
        ("u", "u", "Eastward wind"),
        ("T", "T", "Temperature"),
        ("overturning", "ψ", "Overturning streamfunction"),
        ("eddy_kinetic_energy", "EKE", "Eddy kinetic energy"),
        ("T_flux", "v′T′", "Northward eddy flux of heat"),
        ("u_flux", "u′v′", "Northward eddy flux of momentum"),
    )
    for axes, (name, symbol, words) in zip(panels, sections, strict=False):
        contours(axes, zonal[name], symbol, words, top)

    water = {words: run.late(values) for words, values in run.water().items()}
    warmth = run.history("surface_temperature")
    warmth = run.late(run.later["T"].isel(z=0) if warmth is None else warmth)
    if "rain" in water:
        contours(panels[6], water["rain"].assign_attrs(units="mm day-1"), "rain", "Rain")
    else:
        contours(panels[6], warmth, "T", "Temperature at the ground")
    curves(panels[7], {words: values.mean("lon") for words, values in water.items()}, "Water", "mm day⁻¹")
    curves(panels[8], {"": warmth.mean("lon")}, "Temperature at the ground", "K")
    fluxes = {name.replace("_", " "): run.history(name) for name in ("absorbed_shortwave", "outgoing_longwave")}
    fluxes = {words: run.late(values).mean("lon") for words, values in fluxes.items() if values is not None}
    curves(panels[9], fluxes, "Radiation at the top", "W m⁻²")
    energy_balance(panels[10], run, 4 * np.pi * _planet(run.fields, "radius") ** 2)
    _spectrum(panels[11], run.later[["u", "v"]].sel(z=jet), jet)
    return closed_up(panels)


def _zonal(record: Data) -> Data:
    kept = [name for name in (*NEEDED, *WATER[:1], "z_bounds", "crs") if name in record]
    record = record[kept].compute()
    found = zonal_mean(record[["u", "T", "rho_d"]]).assign(overturning=overturning(record))
    return found.assign(eddy_fluxes(record, ["u", "T"]))


def _spectrum(axes: Axes, wind: Data, height: float) -> None:
    records = [kinetic_energy_spectrum(wind.isel(time=record)) for record in range(wind.sizes["time"])]
    found = xarray.concat(records, "time").mean("time")
    lines = {name: found[name].where(found[name] > 0) for name in ("rotational", "divergent")}
    n = found["wavenumber"][found.sizes["wavenumber"] // 5 :]
    lines["n⁻³"] = 3 * found["total"].sel(wavenumber=int(n[0])) * (n / int(n[0])) ** -3.0
    curves(axes, lines, f"Kinetic energy at {height / 1e3:.3g} km", "m² s⁻²")
    axes.set(xscale="log", yscale="log" if found["total"].any() else "linear", xlabel="spherical wavenumber n")
