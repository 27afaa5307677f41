"""The figures and pictures of les.py. Both models' clouds are reduced by the same formulas."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import cm1_runs
import numpy as np
import xarray
from matplotlib.figure import Figure
from studies import Row

import pymoist as pm
from pymoist.cases.dycoms import DIVERGENCE
from pymoist.constants import C_PD, EPSILON, L_V_REF
from pymoist.plotting import save

HOUR = 3600.0
CLOUD, THINNEST = 1e-5, 1e-3  # the least of a cloudy point in kg/kg, and of a cloudy column in kg/m2
INVERSION_WATER = 8e-3  # kg/kg
HOURS = {"dycoms": [(1, 2), (2, 3), (3, 4)], "arm": [(4, 6), (6, 8), (8, 10), (10, 12)]}
GABLS = {
    "h_m": "depth, m",
    "ustar": "u*, m/s",
    "surface_heat_flux_as_submitted": "heat flux, K m/s",
    "jet_speed": "jet, m/s",
    "jet_height_m": "its height, m",
}


def opened(folder: Path, name: str = "profiles") -> xarray.Dataset:
    return xarray.load_dataset(folder / f"{name}.nc", decode_times=False)


def during(data: xarray.Dataset, first: float, last: float) -> xarray.Dataset:
    """The mean of the records after one hour of the run and up to another."""
    return data.sel(time=slice(first * HOUR + 1, last * HOUR + 1)).mean("time")


def convective_layer(folder: Path) -> list[Row]:
    """Fluxes are per square metre, over the ground's. The depth is where the total flux is least."""
    profiles, rows = opened(folder), []
    theta = opened(folder, "fields").theta_d.mean(["x", "y"])
    z, lapse_rate = theta.z.values, np.polyfit(theta.z, theta[0], 1)[0]
    for first, last in ((1, 2), (2, 3)):
        mean = during(profiles, first, last)
        ground = float(mean.rho_d[0] * mean.theta_d_surface_flux)
        flux = (profiles.rho_d * profiles.theta_d_total_flux / ground).sel(time=slice(first * HOUR + 1, last * HOUR))
        depth, total = float(flux.idxmin("z").mean()), flux.mean("time").values
        theory = np.sqrt(2 * 1.4 * profiles.theta_d_surface_flux * (flux.time - flux.time.diff("time")[0] / 2))
        mixed = z < 0.8 * depth
        bend = total[mixed] - np.polyval(np.polyfit(z[mixed], total[mixed], 1), z[mixed])
        # What passes each height must equal the gain of heat over it, between two records of fields.nc.
        gain = mean.rho_d * (theta.sel(time=last * HOUR) - theta.sel(time=first * HOUR)) * (z[1] - z[0])
        passed = (gain[::-1].cumsum()[::-1] - gain / 2).values / (ground * (last - first) * HOUR)
        numerical = (mean.rho_d * mean.theta_d_numerical_flux).values / ground
        figures = {"depth, m": depth, "theory": float(theory.mean() / np.sqrt(lapse_rate))}
        figures |= {"entrainment ratio": float(flux.min("z").mean()), "of the hour's mean": total.min()}
        figures |= {"off a line": np.abs(bend).max(), "budget's error": np.abs(total - passed).max()}
        figures |= {"without the numerical flux": np.abs(total - numerical - passed).max()}
        rows.append({"hours": f"{first} to {last}", **figures})
    return rows


def gabls1(folders: Mapping[str, Path], reference: Path | None, pictures: Path | None) -> list[Row]:
    means, rows = {label: during(opened(folder), 8, 9) for label, folder in folders.items()}, []
    for label, mean in means.items():
        mean["speed"] = np.hypot(mean.u_ground, mean.v_ground)
        stress = np.hypot(mean.u_total_flux, mean.v_total_flux) / np.hypot(mean.u_surface_flux, mean.v_surface_flux)
        depth = crossing(stress.values, mean.z.values, 0.05) / 0.95
        figures = depth, mean.friction_velocity, mean.theta_d_surface_flux, mean.speed.max(), mean.speed.idxmax()
        rows.append({"run": label, **dict(zip(GABLS.values(), map(float, figures), strict=True))})
    others = []
    if reference:
        scalars, profiles = (
            np.genfromtxt(
                reference / f"gabls1_{kind}_8-9h.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
            )
            for kind in ("scalars", "profiles")
        )
        ranges = {title: f"{scalars[key].min():.3g} to {scalars[key].max():.3g}" for key, title in GABLS.items()}
        rows.append({"run": f"{len(scalars)} others", **ranges})
        others = [profiles[profiles[["dx_m", "model"]] == run] for run in np.unique(profiles[["dx_m", "model"]])]
    if pictures:
        figure = Figure(figsize=(9, 3.2), dpi=100, layout="constrained")
        titles = {"theta_d": "θ (K)", "speed": "wind speed (m/s)", "v_ground": "v (m/s)"}
        for axes, (name, title) in zip(figure.subplots(1, 3, sharey=True), titles.items(), strict=True):
            for number, run in enumerate(others):
                values = {"theta_d": run["theta"], "speed": np.hypot(run["u"], run["v"]), "v_ground": run["v"]}[name]
                axes.plot(values, run["z_m"], "0.75", lw=0.7, label="_" * bool(number) + "Beare et al. (2006)")
            for label, mean in means.items():
                axes.plot(mean[name], mean.z, label=label)
            axes.set(xlabel=title, ylabel="height (m)" * (name == "theta_d"), ylim=(0, 300))
        figure.axes[0].legend(frameon=False, fontsize="small")
        save(figure, pictures / "gabls1.png")
    return rows


def crossing(values: np.ndarray, z: np.ndarray, level: float) -> np.ndarray:
    """The height at which each column first falls below a level."""
    above = np.maximum(np.argmax(values < level, axis=0), 1)
    low, high = (np.take_along_axis(values, np.asarray(each)[None], 0)[0] for each in (above - 1, above))
    return np.asarray(z[above - 1] + (z[above] - z[above - 1]) * (low - level) / (low - high))


def reduced(records: Iterable[Mapping[str, np.ndarray]], mesh: pm.Mesh, deck: bool) -> xarray.Dataset:
    """A deck's base and top are means over its cloudy columns, and cumulus has the lowest and the highest."""
    levels, found = np.array(mesh.levels), []
    z = (levels[1:] + levels[:-1]) / 2
    for air in records:
        r_c, w = air["r_c"], air["w"] - air["w"].mean((1, 2), keepdims=True)
        path, cloud = np.tensordot(np.diff(levels), air["rho_d"] * r_c, 1), r_c > CLOUD
        bases, tops = (ends[np.argmax(each, 0)][cloud.any(0)] for ends, each in ((z, cloud), (z[::-1], cloud[::-1])))
        base, top = (bases.mean, tops.mean) if deck else (bases.min, tops.max)
        series = {"path": 1e3 * path.mean(), "cover": (path > THINNEST).mean()}
        series |= {"base": base() if cloud.any() else np.nan, "top": top() if cloud.any() else np.nan}
        if deck:
            series["inversion"] = crossing(air["r_v"] + r_c, z, INVERSION_WATER).mean()
        theta_v = air["theta_d"] * (1 + air["r_v"] / EPSILON) / (1 + air["r_v"] + r_c)
        theta_l = air["theta_d"] - L_V_REF / C_PD * r_c / pm.thermodynamics.exner_from_pressure(air["p"])
        fields = {"theta_l": theta_l, "r_c": 1e3 * r_c, "w_variance": w**2, "buoyancy": w * theta_v}
        found.append(xarray.Dataset(series | {name: ("z", each.mean((1, 2))) for name, each in fields.items()}))
    return xarray.concat(found, "time").assign_coords(time=cm1_runs.EVERY * np.arange(len(found)), z=z)


def clouds(case: pm.Experiment, folder: Path, peer: Path | None, pictures: Path | None) -> list[Row]:
    deck, rows = case.name == "dycoms", []
    with xarray.open_dataset(folder / "fields.nc", decode_times=False) as file:
        names = cm1_runs.NAMES.values()
        records = ({name: file[name][at].values.astype(float) for name in names} for at in range(len(file.time)))
        runs = {"pymoist": reduced(records, case.mesh, deck)}
    runs |= {"CM1": reduced(cm1_runs.records(peer, case.mesh), case.mesh, deck)} if peer else {}
    for first, last in HOURS[case.name]:
        for model, data in runs.items():
            mean = during(data, first, last)
            figures = {"path, g/m²": mean.path, "cover": mean.cover, "base, m": mean.base, "top, m": mean.top}
            if deck:
                height = data.inversion.sel(time=slice(first * HOUR, last * HOUR))
                rise = np.polyfit(height.time, height, 1)[0]
                figures["entrainment, mm/s"] = 1e3 * (rise + DIVERGENCE * height.mean())
            else:
                below = mean.buoyancy.sel(z=slice(0, 1500))
                figures |= {"mixed layer, m": below.idxmin(), "entrainment ratio": below.min() / below.max()}
            rows.append({"hours": f"{first} to {last}", "model": model} | {k: float(v) for k, v in figures.items()})
    if pictures:
        _draw_clouds(runs, HOURS[case.name][2], pictures / f"{case.name}.png")
    return rows


def _draw_clouds(runs: Mapping[str, xarray.Dataset], hours: tuple[int, int], path: Path) -> None:
    figure = Figure(figsize=(9, 5), dpi=100, layout="constrained")
    upper, lower = figure.subplots(2, 3)
    series = {"path": "liquid water path (g/m²)", "cover": "cloud cover", "base top": "cloud base and top (m)"}
    profiles = {"theta_l": "θ_l (K)", "r_c": "cloud water (g/kg)", "w_variance": "variance of w (m²/s²)"}
    for number, data in enumerate(runs.values()):
        for axes, (names, label) in zip(upper, series.items(), strict=True):
            for name in names.split():
                axes.plot(data.time / HOUR, data[name], f"C{number}", lw=1)
            axes.set(xlabel="time (h)", ylabel=label)
        for axes, (name, label) in zip(lower, profiles.items(), strict=True):
            axes.plot(during(data, *hours)[name], data.z, f"C{number}")
            axes.set(xlabel=label, ylabel="height (m)")
    for axes in upper[:2]:
        axes.set_ylim(0, 1.05 * axes.dataLim.ymax)
    lower[0].legend(list(runs), title=f"hours {hours[0]} to {hours[1]}", frameon=False)
    save(figure, path)
