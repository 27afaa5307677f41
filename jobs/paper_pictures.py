"""The pictures of docs/validation.md, from the runs of paper.py."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from PIL import Image

from pymoist.plotting import Fields, View, choose_contours, draw_section, save
from pymoist.plotting.draw import shape
from pymoist.plotting.figures import FRAME

WIDTH, MARGINS = 11.0, (FRAME[0], 0.95)  # inches: of a picture, and around each panel


@dataclass(frozen=True)
class Panel:
    run: str
    view: View
    label: str
    time: float | None = None
    interval: float | None = None


def both_degrees(run: str, *views: View) -> list[list[Panel]]:
    return [[Panel(f"{run}_k{degree}", view, f"degree {degree}") for view in views] for degree in (0, 1)]


def rain(run: str) -> list[list[Panel]]:
    views = View("theta_vd", perturbation=True), View("r_r")
    return [[Panel(run, view, f"{time} s", time) for view in views] for time in (300, 600)]


def channel(degree: int) -> list[list[Panel]]:
    middle = ("y", 3e6)
    views = View("T", plane=("z", 500.0)), View("r_c", plane=middle), View("T", True, middle), View("u", True, middle)
    return [[Panel(f"baroclinic_wave_k{degree}", view, "day 12")] for view in views]


PICTURES = {
    "moist_bubble": both_degrees("moist_bubble", View("theta_e"), View("w")),
    "gravity_wave": both_degrees("gravity_wave", View("theta_e", perturbation=True)),
    "rain_bubble_limited": rain("rain_bubble_limited"),
    "rain_bubble_unlimited": rain("rain_bubble_unlimited"),
    "rotation": [[Panel(f"rotation_{kind}", View("tracer"), kind, interval=0.1) for kind in ("limited", "unlimited")]],
    "thermal_3d": both_degrees("thermal_3d", View("theta_e"), View("w")),
    "baroclinic_wave_k0": channel(0),
    "baroclinic_wave_k1": channel(1),
    "density_current": [[Panel("density_current", View("theta_vd", perturbation=True), "900 s")]],
    "squall_line": [
        [Panel("squall_line", view, "2 h")] for view in (View("theta_vd", perturbation=True), View("w"), View("r_r"))
    ],
}


def draw(runs: Path, rows: list[list[Panel]], path: Path) -> Path:
    figure, columns = Figure(dpi=90, layout=ConstrainedLayoutEngine(w_pad=0.15)), len(rows[0])
    sections = []
    for number, panel in enumerate((panel for row in rows for panel in row), start=1):
        with Fields(runs / panel.run) as fields:
            section = fields.section(panel.view, fields.record(panel.time))
        axes = figure.add_subplot(len(rows), columns, number)
        draw_section(axes, section, choose_contours([section], panel.interval))
        axis, position = section.plane or ("", 0.0)
        plane = f", {axis} = {position / 1000:g} km" if axis in ("x", "y", "z") else ""
        axes.set_title(panel.label + plane, loc="left", fontsize="medium")
        axes.set_xlabel(axes.get_xlabel(), loc="left")
        if panel.view.name == "tracer":  # as in the paper, yellow marks what has left the initial bounds
            excess = abs(section.values - 0.5) - 0.5
            axes.contourf(section.axes["x"], section.axes["z"], excess, [1e-3, 1], colors="gold")
        sections.append(section)
        axes.set_box_aspect(1 / shape(sections[0]))  # so that sections line up under a plan view
    figure.set_size_inches(WIDTH, len(rows) * ((WIDTH / columns - MARGINS[0]) / shape(sections[0]) + MARGINS[1]))
    save(figure, path)
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    return path


def draw_all(runs: Path, finished: set[str], folder: Path) -> Iterator[Path]:
    """Draw the rows of each picture whose runs have finished."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in PICTURES.items():
        if ready := [row for row in rows if all(panel.run in finished for panel in row)]:
            yield draw(runs, ready, folder / f"{name}.png")
    if (plot := runs / "convergence/convergence.png").exists():
        yield Path(shutil.copy(plot, folder))
