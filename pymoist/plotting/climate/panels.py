"""What those pictures share: a run's files, means over its second half, and panels of xarray's arrays."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Self, cast

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pymoist.constants import L_V_REF
from pymoist.dates import DAY
from pymoist.errors import InputError
from pymoist.output.netcdf.reading import open_dataset
from pymoist.plotting import labels
from pymoist.plotting.budgets import read_series
from pymoist.plotting.draw import draw_section
from pymoist.plotting.fields import Fields
from pymoist.plotting.section import DOTS_PER_INCH, Section, View, span

MOST_RECORDS = 40  # that a mean reads
MOST_VALUES = 2**20  # of one variable, that are read at a time
WATER = {
    "rain": ("surface_rain", "rain_rate", DAY),
    "evaporation": ("surface_evaporation", "latent_heat_flux", DAY / L_V_REF),
}
BALANCE = {"top": "in at the top", "surface": "into the surface", "stored": "stored in the air", "lost": "lost"}
Data = xarray.Dataset


class Run:
    """A run's files, which are read only as they are used.

    Attributes:
        fields: all finished records of fields.nc.
        later: those of the run's second half, or an even choice of them.
        means: the records of an output named "means", if it holds means on the whole grid.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._files = folder, list[Data]()
        self.fields = self.open("fields")
        self.case, times = str(self.fields.attrs.get("case", "")), self.fields["time"].values
        self.since, self.until = (times[0] + times[-1]) / 2, times[-1]
        late = np.flatnonzero(times > self.since)
        if not late.size:
            self.__exit__()
            raise InputError(f"{folder} has only its first record so far")
        self.later = self.fields.isel(time=late[:: -(-len(late) // MOST_RECORDS)])
        means = self.optional("means")
        self.means = means if "time_bounds" in means and "slices" not in means.attrs else Data()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for file in self._files:
            file.close()

    def open(self, name: str) -> Data:
        with Fields(self.folder, f"{name}.nc") as checked:
            self._files.append(open_dataset(checked.path))
            return self._files[-1].isel(time=slice(len(checked.times)))

    def optional(self, name: str) -> Data:
        """Empty if the run has no such file."""
        try:
            return self.open(name)
        except InputError:
            return Data()

    def require(self, picture: str, *names: str) -> None:
        if missing := [name for name in names if name not in self.fields]:
            raise InputError(f"{picture} needs {missing[0]} in fields.nc; name it in the run's `variables`")

    def history(self, name: str) -> xarray.DataArray | None:
        """A variable on the ground, from the means if they have it."""
        return next((each[name] for each in (self.means, self.fields.isel(time=slice(1, None))) if name in each), None)

    def late(self, values: xarray.DataArray) -> xarray.DataArray:
        """The mean over the second half."""
        times = values["time"].values
        return values.isel(time=times >= min(self.since * (1 + 1e-9), times[-1])).mean("time", keep_attrs=True)

    def water(self) -> dict[str, xarray.DataArray]:
        """Rain and evaporation in mm a day, from the best that the run has written: means, totals or single rates."""
        found = {}
        for words, (total, rate, scale) in WATER.items():
            if rate not in self.means and total in self.fields:
                found[words] = self.fields[total].diff("time") / self.fields["time"].diff("time") * DAY
            elif (values := self.history(rate)) is not None:
                found[words] = values * scale
        return found

    def averaged(self, reduction: Callable[[Data], Data], along: str) -> Data:
        """The mean of a reduction of each later record, which is given a few rows of one axis at a time."""
        size = np.prod([count for name, count in self.fields.sizes.items() if name in ("z", "y", "x", "lat", "lon")])
        count = self.fields.sizes[along]
        rows = max(1, int(MOST_VALUES * count // size))

        def bands() -> Iterator[Data]:
            for first in range(0, count, rows):
                band = self.later.isel({along: slice(first, first + rows)})
                records = [reduction(band.isel(time=record)) for record in range(band.sizes["time"])]
                yield xarray.concat(records, "time").mean("time", keep_attrs=True)

        return xarray.concat(list(bands()), along)

    def figure(self, rows: int, columns: int, size: tuple[float, float], title: str = "") -> list[Axes]:
        figure = Figure(figsize=size, dpi=DOTS_PER_INCH, layout="constrained")
        title = title or f"means from day {self.since / DAY:.4g} to {self.until / DAY:.4g}"
        figure.suptitle(f"{labels.literal(self.case)}, {title}", weight="bold")
        return list(figure.subplots(rows, columns).flat)


def closed_up(panels: list[Axes]) -> Figure:
    """Their figure, without the places of those that are not visible."""
    figure, shown = cast(Figure, panels[0].figure), [axes for axes in panels if axes.get_visible()]
    rows, columns = panels[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    grid = figure.add_gridspec(-(-len(shown) // columns), columns)
    figure.set_figheight(figure.get_figheight() * grid.nrows / rows)
    for axes in set(panels) - set(shown):
        axes.remove()
    for place, axes in enumerate(shown):
        axes.set_subplotspec(grid[place])
    return figure


def contours(axes: Axes, values: xarray.DataArray, symbol: str, words: str, top: float | None = None) -> None:
    """A map or a section, as `pymoist plot` draws any."""
    points = {str(name): values[name].values.astype(float) for name in values.dims}
    limits = {name: span(name, each) for name, each in points.items()}
    if top:
        limits["z"] = 0.0, min(top, limits["z"][1])
    described = limits, None, values.attrs.get("units", "1"), words, None
    draw_section(axes, Section(View(symbol), "", 0.0, values.values.astype(float), points, *described))


def curves(axes: Axes, lines: Mapping[str, xarray.DataArray | None], title: str, units: str) -> None:
    """Against time in days, latitude, or height in km, which runs up the page."""
    for words, values in lines.items():
        if values is not None:
            (name,) = values.dims
            if name == "z":
                axes.plot(values, values["z"] / 1e3, label=words)
                axes.set(xlabel=units, ylabel="z (km)", ylim=(0, None))
            else:
                along = values[name] / (DAY if name == "time" else 1)
                axes.plot(along, values, label=words, marker="." * (values.size < 15))
                axes.set(xlabel={"time": "time (days)", "lat": "latitude"}.get(str(name), ""), ylabel=units)
                axes.margins(x=0)
    axes.set_title(title, loc="left", fontsize="medium")
    axes.grid(alpha=0.3)
    if any(words and values is not None for words, values in lines.items()):
        axes.legend(fontsize="small", frameon=False)
    axes.set_visible(bool(axes.lines))


def energy_balance(axes: Axes, run: Run, area: float) -> None:
    """From the running totals of series.csv, in up to twelve intervals."""
    series, lines = read_series(run.folder), dict[str, xarray.DataArray]()
    if "top_energy" in series and len(times := series["time"]) > 1:
        rows = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], 13)))
        middles = {"time": (times[rows[1:]] + times[rows[:-1]]) / 2}
        for name, words in BALANCE.items():
            rates = np.diff(series[f"{name}_energy"][rows]) / np.diff(times[rows])
            lines[words] = xarray.DataArray(rates / area, middles)
    curves(axes, lines, "Energy balance", "W m⁻²")
