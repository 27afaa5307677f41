"""What forecasters draw and a run need not write: fields on pressure levels, and variables made from the file's."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from pymoist.analysis.columns import Level
from pymoist.errors import InputError
from pymoist.plotting import labels
from pymoist.plotting.fields import Fields, Index, Reader
from pymoist.plotting.section import Array, Plane, Section, View


@dataclass(frozen=True)
class Made:
    """A variable that is made from those that it `needs`. It has the dimensions of the first, or lies on the ground."""

    units: str
    long_name: str
    needs: tuple[str, ...]
    on_ground: bool = False


MADE = {
    "wind_speed": Made("m s-1", "wind speed", ("u", "v")),
    "vorticity": Made("s-1", "relative vorticity", ("u", "v")),
    "altitude": Made("m", "geopotential height", ("p",)),
    "recent_rain": Made("kg m-2", "precipitation", ("surface_rain",), True),
    "cloud": Made("kg kg-1", "most cloud water and ice in the column", ("r_c",), True),
    "surface_altitude": Made("m", "height of the ground", (), True),
}


class Quantities(Fields):
    """Fields whose views may also name the variables of MADE, and a plane such as ("pressure", 5e4).

    A variable of the file hides one of the same name. Only the levels that a pressure surface crosses are held.
    """

    _surface: tuple[tuple[int, float], Index, Level] | None = None  # the last that was found

    def lacks(self, name: str) -> list[str]:
        """What the file would have to hold for this variable to be drawn."""
        if name in self.names or name not in MADE:
            return super().lacks(name)
        if name == "surface_altitude":
            return [name] * (self.ground is None)
        if name in ("altitude", "cloud") and "z" not in self.coordinates.keys() - self.slices.keys():
            return [name]  # they need whole columns
        across = {"y", "lat"} & self.coordinates.keys()
        return [each for each in MADE[name].needs if each not in self.names and (each != "v" or across)]

    def need(self, purpose: str, *names: str) -> None:
        """Refuse in one line if the file lacks any of these."""
        if missing := [each for name in names for each in self.lacks(name)]:
            owner = "output" if self.chosen else "run"
            advice = "" if missing == ["surface_altitude"] else f"; add that to the {owner}'s `variables`"
            raise InputError(f"{purpose} needs {' and '.join(missing)}, which {self.path} lacks{advice}")

    def dimensions(self, name: str) -> list[str]:
        if not self._is_made(name):
            return super().dimensions(name)
        return [axis for axis in self.coordinates if not (MADE[name].on_ground and axis in ("z", "pressure"))]

    def _is_made(self, name: str) -> bool:
        return name in MADE and name not in self.names

    def require(self, name: str) -> None:
        if self._is_made(name):
            self.need(name, name)
        else:
            super().require(name)

    def _described(self, name: str, record: int) -> tuple[str, str]:
        if not self._is_made(name):
            return super()._described(name, record)
        words = MADE[name].long_name
        if name == "recent_rain":
            since = self.times[record] - self.times[max(record - 1, 0)]
            words += f" in the last {labels.duration(since)}" if record else " (none yet)"
        return MADE[name].units, words

    def _section(self, view: View, record: int) -> Section:
        if not self._is_made(view.name):
            return super()._section(view, record)
        if view.perturbation:
            raise InputError(f"{view.name} is made for the picture, and has no background to subtract")
        section = super()._section(view, record)
        if view.name == "altitude" and section.plane and section.plane[0] == "pressure":
            section.values[...] = self._heights(section.values, record, section.plane[1])
        elif view.name == "altitude":
            raise InputError("altitude is the height of a pressure level, so it needs --pressure")
        elif view.name == "vorticity":
            if len(section.axes) < 2 or section.axes.keys() - {"x", "y", "lon", "lat"} or section.sparse:
                raise InputError(f"{self.path} has no vorticity, which is made from u and v for plan views only")
            v = super()._section(View("v", plane=view.plane, at=view.at), record).values
            section.values[...] = self._curl(section.values, v)
        return section

    def _reader(self, name: str, record: int, perturbation: bool = False) -> Reader:
        stored = super()._reader
        if not self._is_made(name):
            return stored(name, record, perturbation)

        def read(index: Index) -> Array:
            def each(names: list[str], index: Index) -> list[Array]:
                return [stored(name, record)(index) for name in names if name in self.names]

            match name:
                case "wind_speed":
                    return np.asarray(np.linalg.norm(each(["u", "v"], index), axis=0))
                case "vorticity":  # `_section` finishes it, on the plane
                    return stored("u", record)(index)
                case "recent_rain":
                    now, before = (stored("surface_rain", at)(index) for at in (record, max(record - 1, 0)))
                    return now - before
                case "cloud":
                    levels = range(self._file["r_c"].shape[1])
                    return np.asarray(reduce(np.fmax, (sum(each(["r_c", "r_i"], (k, *index))) for k in levels)))
            if name in self._file:
                return np.asarray(self._file[name][index], dtype=float)
            z, *across = np.ix_(*self.coordinates.values())
            return np.array(np.broadcast_arrays(z, *across)[0][index])

        return read

    def _cut(self, name: str, plane: Plane | None, dimensions: list[str]) -> tuple[dict[str, int], Plane | None]:
        if plane and plane[0] == "pressure" and "z" in dimensions and "z" not in self.slices and len(dimensions) > 1:
            self.need("a pressure level", "p")
            return {"z": 0}, plane
        return super()._cut(name, plane, dimensions)

    def _on_plane(self, read: Reader, plane: Plane | None, numbers: dict[str, int | slice], record: int) -> Array:
        if not (plane and plane[0] == "pressure" and "z" in numbers):
            return super()._on_plane(read, plane, numbers, record)
        crossed, level = self._pressure_surface(record, plane[1])
        return np.asarray(level(np.moveaxis(read(crossed), 0, -1))[tuple(numbers.values())[1:]])

    def _pressure_surface(self, record: int, pressure: float) -> tuple[Index, Level]:
        """The levels that it crosses, and its place among them, which is linear in log p."""
        if self._surface is None or self._surface[0] != (record, pressure):
            p, first = self._reader("p", record), 0
            for last in range(len(self.coordinates["z"])):
                values = p((last,))
                first = last if values.min() > pressure else first
                if values.max() < pressure and last > first:
                    break
            ground = self._reader("surface_pressure", record)(()) if "surface_pressure" in self.names else p((0,))
            if not values.min() <= pressure <= ground.max():
                hint = f"; for hectopascals, write {pressure:g}hPa" * (0 < pressure < 1000)
                where = "under the ground everywhere" if pressure > ground.max() else "above all output points"
                raise InputError(f"a pressure of {pressure:g} Pa lies {where}{hint}")
            crossed = (slice(first, last + 1), *[slice(None)] * ground.ndim)
            level = Level(np.moveaxis(-np.log(p(crossed)), 0, -1), -np.log(ground), -np.log(pressure))
            self._surface = (record, pressure), crossed, level
        return self._surface[1:]

    def _heights(self, held: Array, record: int, pressure: float) -> Array:
        """Under the lowest output point other fields keep its value, but the height goes on to the ground's."""
        if "surface_pressure" not in self.names or self.slices:
            return held
        lowest, ground = self._reader("p", record)((0,)), self._reader("surface_pressure", record)(())
        below = np.maximum(np.log(pressure / lowest), 0) / np.log(ground / lowest)
        return np.asarray(held - below * (held - (0.0 if self.ground is None else self.ground)))

    def _curl(self, u: Array, v: Array) -> Array:
        """By centred differences. On the sphere it is the circulation around each point's cell over its area."""
        *_, y, x = self.coordinates.values()
        if not self.spherical:
            return np.asarray(np.gradient(v, x, axis=1) - np.gradient(u, y, axis=0))
        edges = np.radians([-90, *(y[1:] + y[:-1]) / 2, 90])[:, None]
        eastward = np.pad((u[1:] + u[:-1]) / 2, ((1, 1), (0, 0))) * np.cos(edges)
        shear = (np.roll(v, -1, axis=1) - np.roll(v, 1, axis=1)) / np.radians(2 * (x[1] - x[0]))
        circulation = shear * np.diff(edges, axis=0) - np.diff(eastward, axis=0)
        return np.asarray(circulation / (self.radius * np.diff(np.sin(edges), axis=0)))
