"""Time series from series.csv: the drift of each budget, the extremes of w and the Courant number."""

import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pymoist.errors import InputError
from pymoist.plotting import labels
from pymoist.plotting.section import DOTS_PER_INCH, Array

BUDGETS = {"dry_mass": "Dry mass", "water": "Water, with the rain on the ground", "energy": "Energy"}


def read_series(folder: Path) -> dict[str, Array]:
    """The columns of series.csv, without a last row that the run is still writing. An empty cell is NaN."""
    path = folder / "series.csv"
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            names, *rows = csv.reader(line for line in file if line.endswith("\n") and line.strip())
        table = np.array([[float(cell or "nan") for cell in row] for row in rows]).reshape(len(rows), len(names))
    except OSError as error:
        raise InputError(f"cannot read {path}: {(error.strerror or str(error)).lower()}") from None
    except (ValueError, csv.Error):
        raise InputError(f"{path} is not the table of numbers that a run writes") from None
    if not rows or "time" not in names:
        raise InputError(f"{path} holds no times yet")
    return dict(zip(names, table.T, strict=True))


def budgets(folder: Path, case: str = "") -> Figure:
    """A panel for each budget, as (value - initial) / initial, then w, any drag and the Courant number."""
    series = read_series(folder)
    panels: list[tuple[str, str, dict[str, Array]]] = []
    for name, title in BUDGETS.items():
        if name in series and np.isfinite(initial := series[name][0]) and initial != 0:
            panels.append((title, "relative change", {name: (series[name] - initial) / initial}))
    if "w_min" in series and "w_max" in series:
        panels.append(("Vertical velocity", "$w$ (m s⁻¹)", {"maximum": series["w_max"], "minimum": series["w_min"]}))
    if drag := {f"along {axis}": series[f"drag_{axis}"] for axis in "xy" if f"drag_{axis}" in series}:
        panels.append(("Surface drag", "N" if len(drag) == 2 else "N m⁻¹", drag))
    if "courant" in series:
        panels.append(("Advective Courant number", "", {"courant": series["courant"]}))
    if not panels:
        raise InputError(f"{folder / 'series.csv'} holds no budgets")

    seconds, unit = labels.time_unit(series["time"][-1])
    figure = Figure(figsize=(7.5, 0.8 + 1.7 * len(panels)), dpi=DOTS_PER_INCH, layout="constrained")
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (title, label, curves) in zip(column, panels, strict=True):
        for (name, values), colour in zip(curves.items(), ("C3", "C0")[-len(curves) :], strict=True):
            axes.plot(series["time"] / seconds, values, colour, label=name, marker="." if len(values) < 30 else "")
        axes.set_title(title, fontsize="medium")
        axes.set_ylabel(label)
        axes.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True, useOffset=False)
        axes.margins(x=0)
        axes.grid(alpha=0.3)
        if len(curves) > 1:
            axes.legend(fontsize="small", frameon=False)
    column[-1].set_xlabel(f"time ({unit})")
    figure.align_ylabels()
    figure.suptitle(labels.literal(case), weight="bold")
    return figure
