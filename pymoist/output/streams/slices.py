"""A part of the grid: levels of true height or of pressure, and chosen horizontal positions.

Levels are found in each column first, with the values that `at_heights` and `at_pressures` give for fields.nc.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from pymoist.analysis.columns import ALTITUDE, PRESSURE, Level
from pymoist.errors import InputError
from pymoist.output.blocks import Block, Window
from pymoist.output.netcdf.layout import AXES, Variable, describe
from pymoist.output.sampler import Sampler
from pymoist.output.streams.across import Across, Along
from pymoist.output.streams.grid import Grid

MARGIN = 1.1  # a pressure so far beyond the background's may yet come to lie in the air
MOST_HPA = 1100.0


class Slices(Grid):
    """The points where the slices of each coordinate cross. Without `aloft` there is no vertical axis."""

    def __init__(self, sampler: Sampler, slices: Mapping[str, Sequence[float]], aloft: bool = True) -> None:
        super().__init__(sampler)
        self._slices, (_, *horizontal), mesh = slices, sampler.axes, sampler.state.domain.mesh
        periods = {axis: mesh.lengths[i] * (not mesh.bounded[i]) for i, axis in enumerate("xy"[: len(horizontal)])}
        periods |= {"lon": 360.0, "lat": 0.0}
        self._along = {
            axis: Along(sampler.axes[axis], sampler.window[axis], slices.get(axis), periods[axis])
            for axis in horizontal
        }
        self._across = Across(sampler.comm, list(self._along.values()))
        self._vertical = "pressure" if "pressure" in slices else "z"
        axes = [self._vertical] * aloft + horizontal
        self.axes = {axis: np.array(slices[axis]) if axis in slices else sampler.axes[axis] for axis in axes}
        self.window = {axis: slice(0, len(line)) for axis, line in self.axes.items()}
        self.window |= {axis: along.window for axis, along in self._along.items()}
        if self._vertical in slices or not aloft:
            self.heights.pop("altitude", None)

    def dimensions(self, name: str) -> tuple[str, ...]:
        found = self.heights.get(name) or self.sampler.dimensions.get(name, tuple(self.sampler.axes))
        return tuple(self._vertical if axis == "z" else axis for axis in found)

    def extent(self, name: str) -> tuple[tuple[int, ...], Window]:
        shape, window = (each[: -len(self._along)] for each in super().extent(name))
        across = self._along.values()
        return (*shape, *(each.count for each in across)), (*window, *(each.held for each in across))

    def sample(self, names: Iterable[str]) -> Iterator[Block]:
        levels = None
        for name in names:
            if self._vertical not in self._slices or self._vertical not in self.dimensions(name):
                values = self._across.needed(self.sampler.values(name))
            elif name in self.sampler.dimensions:
                levels = levels or self._levels()
                values = self._on(levels, name)
            else:
                values = self._altitude(levels := levels or self._levels())
            yield name, self.extent(name)[1], values

    def arranged(self, samples: Iterable[Block]) -> Iterator[Block]:
        for name, _, values in samples:
            yield name, tuple(self.window[axis] for axis in self.dimensions(name)), self._across.blend(values)

    def check_positions(self) -> tuple[str, ...]:
        """Refuse a level that the air cannot reach, and return notices about doubtful positions. Collective."""
        return (*self._about_heights(), *self._about_pressures(), *self._about_sides())

    def _about_heights(self) -> Iterator[str]:
        if not (targets := self._slices.get("z")):
            return
        z = self.sampler.values("z")
        bottom, top = self._extremes(z, z)
        if max(targets) > top:
            raise InputError(f"z = {max(targets):g} m lies above the highest output points, at {top:.10g} m")
        if under := [each for each in targets if each < bottom - 1e-6]:
            yield (
                f"z = {_listed(under)} m lies below the lowest output points, at {bottom:.6g} m, so above the ground "
                f"every variable there, p, T and rho_d too, has the lowest point's value{_in_km(targets, top)}"
            )

    def _about_pressures(self) -> Iterator[str]:
        if not (targets := self._slices.get("pressure")):
            return
        background = self.sampler.background
        p, grounded = background.values("p"), "surface_pressure" in self.sampler.choose(None)
        low, floor = self._extremes(p, background.values("surface_pressure") if grounded else p)
        _, high = self._extremes(p, p[0] ** 2 / p[min(1, len(p) - 1)])  # a layer below the lowest
        bottom = f"{'the lowest ground' if grounded else 'the lowest output points'}, at about {floor:.0f} Pa"
        if outside := [each for each in targets if not low / MARGIN <= each <= high * MARGIN]:
            level = outside[0]
            where = f"above the highest output points, at about {low:.0f} Pa" if level < low else f"below {bottom}"
            hint = "; give it in Pa, not hPa" * (level <= MOST_HPA and low / MARGIN <= 100 * level <= high * MARGIN)
            raise InputError(f"pressure = {level:g} Pa lies outside the air, {where}{hint}")
        if max(targets) <= MOST_HPA and 100 * max(targets) <= high * MARGIN:
            yield f"pressures are in Pa, not hPa, so {max(targets):g} is a level near the lid"
        elif min(targets) < low:
            yield f"pressure = {min(targets):g} Pa lies above the output points, and is NaN while it does"
        if under := [each for each in targets if each > floor]:
            yield f"pressure = {_listed(under)} Pa lies below {bottom}, and is NaN while it does"

    def _about_sides(self) -> Iterator[str]:
        for axis, length in zip("xy", self.sampler.state.domain.mesh.lengths, strict=False):
            targets = self._slices.get(axis, ())
            if (hint := _in_km(targets, length)) and max(targets) < self.sampler.axes[axis][0]:
                first = self.sampler.axes[axis][0]
                yield f"{axis} = {_listed(targets)} m lies before the first output points, at {first:.6g} m{hint}"

    def _extremes(self, lows: np.ndarray, highs: np.ndarray) -> tuple[float, float]:
        """The least of the first and the greatest of the second, on all ranks."""
        ends = self.sampler.comm.allgather((float(lows.min()), float(highs.max())))
        return min(each[0] for each in ends), max(each[1] for each in ends)

    def _columns(self, name: str) -> np.ndarray:
        """The needed ones, with z last."""
        return np.moveaxis(self._across.needed(self.sampler.values(name)), 0, -1)

    def _on(self, levels: Sequence[Level], name: str) -> np.ndarray:
        columns = self._columns(name)
        return np.array([level(columns) for level in levels])

    def _levels(self) -> list[Level]:
        if self._vertical == "z":
            return self._heights
        rising, usual = -np.log(self._columns("p")), self.sampler.choose(None)
        self._lowest = self._floor = rising[..., 0].copy()
        if "surface_pressure" in usual:
            self._floor = -np.log(self._across.needed(self.sampler.values("surface_pressure")))
        return [Level(rising, self._floor, target) for target in -np.log(self.axes["pressure"])]

    @cached_property
    def _heights(self) -> list[Level]:
        heights = self._columns("z")
        return [Level(heights, self._ground, target) for target in self.axes["z"]]

    @cached_property
    def _ground(self) -> np.ndarray | float:
        return self._across.needed(self.sampler.values("surface_altitude")) if self.heights else 0.0

    def _altitude(self, levels: Sequence[Level]) -> np.ndarray:
        """Of pressure levels. Under the lowest point the fields are held, but the height goes on to the ground's."""
        held, targets = self._on(levels, "z"), -np.log(self.axes["pressure"]).reshape(-1, *[1] * len(self._along))
        with np.errstate(divide="ignore", invalid="ignore"):
            below = (targets - self._lowest) / (self._floor - self._lowest)
        return np.asarray(held - (held - self._ground) * np.where((below > 0) & (below <= 1), below, 0))

    def _of_background(self) -> Grid:
        return Slices(self.sampler.background, self._slices)

    def _described(self, name: str) -> Mapping[str, str]:
        return self.sampler.attributes.get(name, ALTITUDE)

    def _coordinate(self, axis: str, bounds: bool) -> Iterator[Variable]:
        if axis not in self._slices:
            yield from super()._coordinate(axis, bounds)
            return
        labels = PRESSURE | {"axis": "Z"} if axis == "pressure" else describe(axis)
        labels = ALTITUDE | AXES["z"] if axis == "z" and self.heights else labels
        yield Variable(axis, (axis,), labels, values=self.axes[axis])

    def _about_points(self, name: str, dtype: str) -> dict[str, str | float]:
        gaps = self._vertical in self._slices and self._vertical in self.dimensions(name)
        return super()._about_points(name, dtype) | ({"_FillValue": np.dtype(dtype).type(np.nan)} if gaps else {})


def _listed(positions: Sequence[float]) -> str:
    return ", ".join(f"{each:g}" for each in positions[:5]) + ", ..." * (len(positions) > 5)


def _in_km(positions: Sequence[float], end: float) -> str:
    """Advice, if the positions would all fit in the domain as kilometres."""
    largest = max(positions, default=0.0)
    return f'; for kilometres, write "{largest:g}km"' * (0 < 1000 * largest <= end)
