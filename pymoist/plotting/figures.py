"""Whole pictures: panels of sections at one time, and the overview with which a run ends."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice, product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.layout_engine import ConstrainedLayoutEngine

from pymoist.errors import InputError
from pymoist.plotting import labels
from pymoist.plotting.climate import standard
from pymoist.plotting.contours import Contours, choose_contours
from pymoist.plotting.draw import draw_section, note_drop, shape
from pymoist.plotting.fields import TENDENCY, THETAS, Fields
from pymoist.plotting.section import DOTS_PER_INCH, ZONAL_MEAN, Plane, Section, View
from pymoist.plotting.statistics import is_les, statistics
from pymoist.plotting.weather.chart import Chart
from pymoist.plotting.weather.draw import draw_chart
from pymoist.plotting.weather.fields import Weather
from pymoist.plotting.weather.overview import weather_views

FORMATS = (".png", ".pdf", ".svg", ".jpg")
ON_THE_GROUND = ["surface_rain", "surface_evaporation", "rain_rate", "outflow_air", "outflow_water", "outflow_energy"]
ON_THE_GROUND += ["surface_snow", "surface_hail", "surface_liquid"]
MOST_PANELS = 12
OF_PROFILES = ("theta_d", "r_v", "r_c", "cloud_fraction", "u", "v", "w_variance", "theta_d_flux", "r_v_flux")
OF_HISTORY = ("theta_d", "w_variance", "theta_d_flux", "cloud_fraction", "cloud_cover", "liquid_water_path")
FRAME = (2.1, 1.05)  # inches around a panel, for its labels and its colour bar
MAP_AREAS = (72.0, 42.0, 24.0)  # square inches of a weather map: alone, among up to four, and among more
MAP_FRAME = (1.5, 0.95)


def overview(folder: str | os.PathLike[str]) -> Path:
    """Draw overview.png in a run's folder: its climate, its eddies' statistics, or else its `overview_views`."""
    if figure := standard(Path(folder)):
        return save(figure, Path(folder) / "overview.png")
    if is_les(Path(folder)):
        with Fields(folder, "profiles.nc") as profiles:
            return save(statistics(profiles), Path(folder) / "overview.png")
    with Weather(folder) as fields:
        return save(picture(fields, overview_views(fields)), Path(folder) / "overview.png")


def overview_views(fields: Fields, plane: Plane | None = None, record: int = -1, weather: bool = True) -> list[View]:
    """What tells most about a run at that record. With a plane, only the fields that can be cut on it.

    Without `weather`, real weather gets the views of any other run, which are all of the file's own variables.
    """
    if weather and isinstance(fields, Weather) and (views := weather_views(fields, plane)):
        return views
    if fields.spherical:
        views = _of_the_globe(fields) if plane is None else [View(name, plane=plane) for name in "Tu"]
    elif fields.ground is not None:
        views = _of_mountains(fields, plane)
    else:
        views = _of_flat_ground(fields, plane, record)
    return [view for view in views if view.name in fields.names] or _of_the_air(fields, plane)


def output_views(fields: Fields, wanted: View, names: Sequence[str] = ()) -> list[View]:
    """Of an Output or of profiles.nc: the wanted view of these fields, or of the usual ones, on each slice left open.

    In budgets.nc a field stands for all its terms, and the usual one is the first.
    Panels that would be empty are left out, as are those beyond the most that a picture holds.
    """
    usual = fields.names if fields.chosen else OF_HISTORY if wanted.history else OF_PROFILES
    budgets = filter(None, (fields.budget(name.removesuffix(TENDENCY)) for name in fields.names))
    names = [each for name in names for each in fields.budget(name) or [name]] or next(budgets, [])
    asked = [replace(wanted, name=name) for name in names[:MOST_PANELS]]
    if not asked:
        cut = {wanted.plane[0]} & fields.coordinates.keys() if wanted.plane else set()
        names = [name for name in usual if name in fields.names and cut <= set(fields.dimensions(name))] or fields.names
        for name in sorted(names, key=lambda name: -len(fields.dimensions(name)))[:MOST_PANELS]:
            # A stratified background would hide what happens on it.
            hidden = name in THETAS and fields.neutral(name) is None and (fields.chosen or wanted.history)
            asked.append(replace(wanted, name=name, perturbation=wanted.perturbation or hidden))
    views: list[View] = []
    for section in map(fields.section, asked):
        choices = [
            [(axis, position)] if axis in dict(wanted.at) else [(axis, float(each)) for each in fields.slices[axis]]
            for axis, position in section.at
        ]
        each_slice = (replace(section.view, at=at) for at in product(*choices))
        views += islice((view for view in each_slice if fields.section(view).shown.size), MOST_PANELS // len(asked))
    return views or asked


def _of_the_globe(fields: Fields) -> list[View]:
    middle = "level", 1 + int(np.argmin(np.abs(fields.coordinates["z"] - 5e3)))
    return [
        View("surface_pressure", fields.ground is not None and fields.neutral("surface_pressure") is None),
        View("T"),
        View("surface_rain") if "surface_rain" in fields.names else View("w", plane=middle),
        View("u", plane=ZONAL_MEAN, isentropes=True),
    ]


def _of_mountains(fields: Fields, plane: Plane | None) -> list[View]:
    views = [View("w", plane=plane, isentropes=True)]
    cloudy = "r_c" in fields.names and (
        "r_r" in fields.names or np.any(fields.section(View("r_c", plane=plane)).values > 0)
    )
    views += [View("r_c", plane=plane) if cloudy else View("u", True, plane)]
    return views + [View("surface_rain")] * (plane is None)


def _of_flat_ground(fields: Fields, plane: Plane | None, record: int) -> list[View]:
    """A box is cut through its strongest draught, and a storm also shows its cloud and rain."""
    above = []
    if plane is None and "y" in fields.coordinates and "w" in fields.names:
        draught = fields.strongest("w", record)
        plane, above = ("y", draught["y"]), [View("w", plane=("z", draught["z"])), View("surface_rain")]
    views = _of_the_air(fields, plane)
    water = ("r_c", "r_r", "r_i", "r_g") if "r_g" in fields.names else ("r_c", "r_r")
    return [*views, *(View(name, plane=plane) for name in water), *above] if "r_r" in fields.names else views


def _of_the_air(fields: Fields, plane: Plane | None) -> list[View]:
    """θ_e (θ_vd in dry air) and w, or what the file has in their place. Tracers stand in for a featureless θ."""
    others = [name for name in fields.names if name not in (*labels.SYMBOLS, *ON_THE_GROUND)]
    preferred = ("theta_e", "theta_vd") if "r_v" in fields.names else ("theta_vd", "theta_e")
    thetas = [name for name in preferred if name in fields.names][:1]
    # A stratified background would hide what happens on it.
    views = [View(name, fields.neutral(name) is None, plane) for name in thetas]
    if others and (not views or np.abs(fields.section(View(thetas[0], True, plane)).values).max() < 1e-9):
        return [View(name, plane=plane) for name in others[:2]]
    views += [View("w", plane=plane)] if "w" in fields.names else []
    return views or [View(name, plane=plane) for name in fields.names[:2]]


def picture(fields: Fields, views: Sequence[View], time: float | None = None, interval: float | None = None) -> Figure:
    """A panel for each view, from the record nearest to a time (s) or from the last."""
    sections = [fields.section(view, fields.record(time)) for view in views]
    return panels(sections, [choose_contours([section], interval) for section in sections], fields.times[-1])


def panels(sections: Sequence[Section], contours: Sequence[Contours], end: float) -> Figure:
    """Sections of one time in a run that lasts until `end` (s): wide ones stacked, others side by side."""
    maps = [each for each in sections if isinstance(each, Chart)]
    figure, grid, width = _page_of_maps(maps[0].projection.shape, len(sections)) if maps else _page(sections)
    cuts = [each.plane for each in sections if each.plane and "z" in each.axes]
    for number, (section, levels) in enumerate(zip(sections, contours, strict=True)):
        axes = figure.add_subplot(grid[number])
        if isinstance(section, Chart):
            draw_chart(axes, section, levels, width, cuts)
        else:
            draw_section(axes, section, levels)
            if maps:
                axes.set_box_aspect(1 / maps[0].projection.shape)
    timed = min(sections, key=lambda section: "time" in section.axes)
    figure.suptitle(labels.heading(timed, end), weight="bold")
    return figure


def _page_of_maps(shape: float, count: int) -> tuple[Figure, GridSpec, float]:
    """A figure for so many panels of this width over height, its grid, and a panel's width in inches."""
    area = MAP_AREAS[(count > 1) + (count > 4)]
    width = min((area * shape) ** 0.5, 14.0, 10.0 * shape)
    columns = 1 if shape > 3 or shape > 1.5 and count < 4 else min(count, 4 if shape < 0.6 else 2 if count == 4 else 3)
    rows = -(-count // columns)
    size = columns * (max(width, 4.0) + MAP_FRAME[0]), rows * (width / shape + MAP_FRAME[1]) + 0.3
    figure = Figure(figsize=size, dpi=DOTS_PER_INCH, layout=ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.1))
    return figure, figure.add_gridspec(rows, columns), width


def _page(sections: Sequence[Section]) -> tuple[Figure, GridSpec, float]:
    shapes = [shape(each) for each in sections]
    widest = max(shapes)
    columns = min(len(sections), 2 if widest < 1.5 or len(sections) > 3 else 1)
    width = min(8.0, 4.0 * widest**0.75)
    if len(sections) > 4 and widest < 1.5:
        columns = 4 if len(sections) in (8, 12) else 3
        width = width if any(each.values.ndim > 1 for each in sections) else 2.6
    rows = -(-len(sections) // columns)
    stacked = columns == 1 and widest >= 1.5
    by_row = [min(shapes[start : start + columns]) for start in range(0, len(shapes), columns)]
    heights = [min(width / (each if stacked or rows > 2 else widest), 5.0) for each in by_row]
    size = (columns * (width + FRAME[0]), sum(heights) + rows * (FRAME[1] + max(map(note_drop, sections)) / 72) + 0.3)
    figure = Figure(figsize=size, dpi=DOTS_PER_INCH, layout=ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.2))
    return figure, figure.add_gridspec(rows, columns, height_ratios=heights), width


def save(figure: Figure, path: Path) -> Path:
    """Write a figure in the format that the path's suffix names."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"a picture's name must end in one of {', '.join(FORMATS)}, unlike {path}")
    with replacing(path) as draft:
        mark = {"Source": "pymoist"} if path.suffix.lower() == ".png" else None  # by which --overwrite knows it
        figure.savefig(draft, format=path.suffix[1:].lower(), metadata=mark)
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` only once it is whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {(error.strerror or str(error)).lower()}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
