"""The squall lines of storms.py."""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import cm1_runs
import numpy as np
from matplotlib.figure import Figure
from studies import Row, finished, largest_w

import pymoist as pm
from pymoist.cases import CASES
from pymoist.plotting.figures import save

NARROW = 160e3  # m
SHEAR = 10.0  # m/s, which CM1 has built in


def line(args: argparse.Namespace) -> Iterator[Row]:
    """With the shear, the thermal and the fall speed that CM1 has built in, on columns of two widths."""
    for width, dt in ((1000, 4.0), (500, 2.0)):
        case = CASES["squall_line"](cells=(400_000 // width, 80), amplitude=1.0, shear=SHEAR)
        case = replace(case, dt=dt, output_every=3600.0, physics=[case.physics[0], *pm.warm_rain("kessler")])
        fast = replace(case, dt="auto", scheme=pm.Scheme.fast(limiter=True))
        runs = {}
        for label, run in {"pymoist": case, "fast": fast}.items():
            result = finished(run, args.out / f"line_{width}" / label)
            runs[label] = largest_w(result.folder).values, result.to_xarray().surface_rain[-1].values
        if args.cm1:
            changes = {"ptype": 1, "adapt_dt": 0, "dtl": dt, "umove": SHEAR, "tapfrq": case.end, "statfrq": 60.0}
            peer = cm1_runs.finished(case, args.out / f"line_{width}/cm1", args, dy=float(width), **changes)
            *_, last = cm1_runs.records(peer, case.mesh)
            runs["CM1"] = cm1_runs.statistic(peer, "WMAX"), last["surface_rain"]
        for label, (w, rain) in runs.items():
            yield {"columns, m": width, "run": label, "peak w": w.max(), "mean rain": rain.mean(), "most": rain.max()}


def open_sides(args: argparse.Namespace) -> Iterator[Row]:
    """Both are measured in the narrow one's window, whose middle is at x = 0."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    for length, axes in zip((NARROW, 3 * NARROW), figure.subplots(1, 2, sharey=True), strict=True):
        result = finished(
            replace(CASES["squall_line"](length=length, open=True), output_every=120),
            args.out / f"squall_{length / 1e3:g}",
        )
        with result.to_xarray() as whole:
            data = whole.assign_coords(x=(whole.x - length / 2) / 1e3).sel(x=slice(-NARROW / 2e3, NARROW / 2e3))
            cold, rain = (data.theta_d - data.theta_d_reference).isel(z=0), data.surface_rain
            shown = axes.contourf(data.x, data.time / 60, cold, np.arange(-8, 0.1, 1), cmap="Blues_r", extend="both")
            axes.set(title=f"{length / 1e3:g} km wide", xlabel="x (km)", ylabel="minutes" * (length == NARROW))
            yield {
                "width, km": length / 1e3,
                "peak w": float(largest_w(result.folder).max()),
                "mean rain at 1 h": float(rain.sel(time=3600).mean()),
                "at 2 h": float(rain.isel(time=-1).mean()),
                "gust front, km": float(data.x.where(cold.isel(time=-1) < -1).max()),
                "coldest": float(cold.isel(time=-1).min()),
            }
    if args.pictures:
        figure.colorbar(shown, label="θ′ at the ground (K)")
        save(figure, args.pictures / "open_squall_line.png")
