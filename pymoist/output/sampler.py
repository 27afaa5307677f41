"""The model's fields and the user's diagnostics at the output points, one rank's block and one variable at a time."""

import functools
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from pymoist.diagnostics import Diagnostics, analysed, surface_pressure
from pymoist.errors import InputError, nearest
from pymoist.experiment.description import Diagnostic
from pymoist.output.blocks import Block
from pymoist.output.netcdf.layout import (
    BACKGROUND,
    BOUNDS,
    ENDS,
    ON_SPHERE,
    OVER_TERRAIN,
    WITH_ICE,
    Layout,
    Variable,
    describe,
    grid_mapping,
)
from pymoist.output.netcdf.lonlat import LonLat
from pymoist.spaces import State

UNWRITTEN = ("exner", "mass")  # what a diagnostic may ask for, as a process may


class Sampler:
    """Samples one state, whose ghosts must be fresh. Creating it tries each of the user's diagnostics.

    The diagnostics may also ask for the values of a `reference`, whose ghosts must be fresh. `last_step` gives the
    length of the step that led to the state, and the state before it.
    On the sphere the points are a grid of longitudes and latitudes, and creating it and sampling are collective.

    Attributes:
        names: the model's own variables. A tracer or a diagnostic of the user's hides an analysed one of its name.
        axes: the coordinates of the whole domain, in the order z, [y,] x, or z, lat, lon.
        window: this rank's slice of each.
        dimensions, attributes: of each variable.
        heights: over terrain, the dimensions of `altitude` and `surface_altitude`; otherwise empty.
    """

    def __init__(
        self,
        state: State,
        own: Sequence[Diagnostic] = (),
        reference: State | None = None,
        last_step: Callable[[], tuple[float, State]] | None = None,
    ) -> None:
        domain = state.domain
        self.state, self.comm, self._reference = state, domain.comm, reference or state
        self._last_step = last_step or (lambda: (1.0, state))
        self.diagnostics = Diagnostics(state)
        self.axes = dict(zip("zx" if domain.dim == 2 else "zyx", domain.sample_coordinates[::-1], strict=True))
        self.window = dict(zip(self.axes, domain.sample_window, strict=True))
        self._globe = globe = LonLat(domain) if domain.mesh.spherical else None
        if globe:
            self.axes = {"z": self.axes["z"], "lat": globe.lat, "lon": globe.lon}
            self.window = dict(zip(self.axes, (self.window["z"], *globe.window), strict=True))
        self._own = {diagnostic.name: diagnostic for diagnostic in own}
        self._analysed = [name for name in analysed.available(state) if name not in (*state, *self._own)]
        self.names = [*self.diagnostics.names, *["surface_pressure"] * domain.mesh.curved, *self._analysed]
        whole = tuple(self.axes)
        self.heights = {} if domain.mesh.terrain is None else {"altitude": whole, "surface_altitude": whole[1:]}
        self._needs = {diagnostic.name: self._arguments(diagnostic) for diagnostic in own}
        on_the_ground = {"surface_pressure", "rain_rate"} - set(state) | set(state.on_the_ground)
        self.dimensions = {name: whole[1:] if name in on_the_ground else whole for name in self.names}
        self.attributes = {
            name: state.registry.attributes(name) if name in state else describe(name) for name in self.names
        }
        self.attributes |= ON_SPHERE if globe else {}
        for name in WITH_ICE.keys() & on_the_ground if state.frozen else ():
            self.attributes[name] |= WITH_ICE[name]
        for diagnostic in own:
            self.dimensions[diagnostic.name] = whole[-self.values(diagnostic.name).ndim :]
            self.attributes[diagnostic.name] = {
                "units": diagnostic.units or "1",
                "long_name": diagnostic.long_name or diagnostic.name,
            }

    def describe_coordinate(self, name: str) -> Mapping[str, str]:
        return OVER_TERRAIN[name] if self.heights and name in OVER_TERRAIN else describe(name)

    def choose(self, names: Sequence[str] | None) -> list[str]:
        """The named variables, or all, in the usual order."""
        for name in names or ():
            if name not in self.dimensions and name not in self.heights:
                hint = nearest(name, self.dimensions)
                raise InputError(f"this case has no variable {name!r}{hint}; it has {', '.join(self.dimensions)}")
        return [name for name in self.dimensions if names is None or name in names]

    def values(self, name: str) -> np.ndarray:
        """This rank's block of a variable, or of a coordinate, as a new array. z is the true height."""
        shape, domain = tuple(part.stop - part.start for part in self.window.values()), self.state.domain
        if self.heights and name in ("z", "altitude"):
            return self._gridded(domain.samples.coordinates()[-1])
        if self.heights and name == "surface_altitude":
            return self._gridded(domain.samples.spread(domain.geometry.ground(domain.samples.across))[0].copy())
        if name in self.axes:
            line = self.axes[name][self.window[name]]
            return np.broadcast_to(line.reshape([-1 if axis == name else 1 for axis in self.axes]), shape).copy()
        if name not in self._own:
            return self._sampled(name)
        result = np.asarray(self._own[name].function(**{need: self._argument(need) for need in self._needs[name]}))
        if result.dtype.kind not in "biuf" or result.shape not in (shape, shape[1:]):
            raise InputError(
                f"diagnostic {name!r} must return real numbers of shape {shape} or {shape[1:]}, "
                f"not {result.dtype} of shape {result.shape}"
            )
        return result.astype(float, copy=False)

    @functools.cached_property
    def _background(self) -> "Sampler":
        return Sampler(self._reference)

    def _argument(self, name: str) -> np.ndarray | float:
        """What a diagnostic's parameter of that name is given."""
        if name in (*self.names, *self.axes, *self.heights):
            return self.values(name)
        if name.endswith(BACKGROUND):
            return self._background._argument(name.removesuffix(BACKGROUND))
        if name == "exner":
            return np.asarray(self.diagnostics.domain.gas.exner_from_pressure(self.values("p")))
        if name == "mass":
            return self._sampled(name)
        return {"time": self.state.time, "dt": self._last_step()[0]}[name]

    def _sampled(self, name: str) -> np.ndarray:
        sample = self.diagnostics.sample
        if self._globe and name in ("u", "v"):
            return self._globe.wind(sample("u"), sample("v"), "uv".index(name))
        return self._gridded(self.on_mesh(name))

    def on_mesh(self, name: str) -> np.ndarray:
        """One of the model's variables, or `mass`, at the output points of this rank's own columns."""
        state, domain = self.state, self.state.domain
        if name in self.diagnostics.names:
            return self.diagnostics.sample(name)
        if name == "mass":
            depths = domain.samples.spread(domain.geometry.depths(domain.samples.across)) / (domain.degree + 1)
            return np.asarray(state["rho_d"].sample() * depths)
        if name == "rain_rate":
            dt, before = self._last_step()
            return np.asarray((state["surface_rain"].sample() - before["surface_rain"].sample()) / dt)
        if name == "relative_humidity":
            return analysed.relative_humidity(self.diagnostics)
        if name == "surface_pressure":
            return surface_pressure(state).sample()
        return {"theta_d": analysed.theta_d, "reflectivity": analysed.reflectivity}[name](state)

    def _gridded(self, values: np.ndarray) -> np.ndarray:
        return self._globe.scalar(values) if self._globe else values

    def blocks(self, names: Iterable[str]) -> Iterator[Block]:
        for name in names:
            dimensions = self.heights.get(name) or self.dimensions[name]
            yield name, tuple(self.window[axis] for axis in dimensions), self.values(name)

    def layout(self, names: Sequence[str], dtype: str, attributes: Mapping[str, str], bounds: bool = True) -> Layout:
        """A file of these variables, with their background, which is uniform along x in a flat box. Collective."""
        whole, reference = tuple(self.axes), self._reference
        variables = [Variable("time", ("time",), describe("time"))]
        variables += self._coordinates(bounds and not {ENDS, *(axis + BOUNDS for axis in whole)} & set(names))
        planet = {}
        if self._globe:
            variables.append(grid_mapping(reference.domain.mesh.radius, self.dimensions))
            planet["grid_mapping"] = variables[-1].name
        for name, axes in self.heights.items():
            variables.append(Variable(name, axes, {**self.describe_coordinate(name), **planet}))
        for name in names:
            labels = self.attributes[name] | self._heights_of(name) | planet
            variables.append(Variable(name, ("time", *self.dimensions[name]), labels, dtype))
        background, curved = self._background, reference.domain.mesh.curved
        without = (*reference.tracers, *reference.registry.stored, *self._own, "reflectivity")
        balanced = [name for name in names if self.dimensions[name] == whole and name not in without]
        for name in balanced:
            described = self.attributes[name]
            labels = {"units": described["units"], "long_name": f"background {described['long_name']}"}
            if curved:
                variables.append(Variable(f"{name}_reference", whole, labels | self._heights_of(name) | planet, dtype))
            else:
                profile = background._western_edge(name)
                variables.append(Variable(f"{name}_reference", whole[:-1], labels, dtype, profile))
        if not curved:
            return Layout(tuple(variables), attributes)

        def fixed_blocks() -> Iterator[Block]:
            yield from self.blocks(self.heights)
            reference.exchange()
            for name, window, values in background.blocks(balanced):
                yield f"{name}_reference", window, values

        return Layout(tuple(variables), attributes, fixed_blocks)

    def _coordinates(self, bounds: bool) -> Iterator[Variable]:
        """With CF's bounds, each point stands for its part of a cell."""
        domain = self.state.domain
        if bounds:
            yield Variable(ENDS, (ENDS,), {"units": "1", "long_name": "end of a cell"}, values=np.arange(2.0))
        for axis, line in self.axes.items():
            link = {"bounds": axis + BOUNDS} if bounds else {}
            yield Variable(axis, (axis,), {**self.describe_coordinate(axis), **link}, values=line)
            if axis in ("lon", "lat"):
                ends = line[:, None] + (line[1] - line[0]) * np.array([-0.5, 0.5])
                ends = ends.clip(-90, 90) if axis == "lat" else ends
            else:
                cells = domain.mesh.edges(domain.dim - 1 if axis == "z" else "xy".index(axis))
                edges = np.interp(np.arange(len(line) + 1) / (domain.degree + 1), np.arange(len(cells)), cells)
                ends = np.column_stack([edges[:-1], edges[1:]])
            if bounds:
                yield Variable(axis + BOUNDS, (axis, ENDS), {}, values=ends)  # they inherit their axis's attributes

    def _heights_of(self, name: str) -> dict[str, str]:
        """CF's link from a variable to the heights of its points."""
        fitting = [height for height, axes in self.heights.items() if set(axes) <= set(self.dimensions[name])]
        return {"coordinates": " ".join(fitting)} if fitting else {}

    def _western_edge(self, name: str) -> np.ndarray | None:
        """A variable at the first x, on the first rank."""
        *window, along = self.window.values()
        parts = self.comm.gather((tuple(window), self.values(name)[..., 0].copy()) if along.start == 0 else None)
        if parts is None:
            return None
        edge = np.empty([len(line) for line in self.axes.values()][:-1])
        for place, values in filter(None, parts):
            edge[place] = values
        return edge

    def _arguments(self, diagnostic: Diagnostic) -> list[str]:
        """A parameter with a default keeps it, unless it names a field of the model or a coordinate."""
        stored = [*(name for name in self.names if name not in self._analysed), *self.axes, *self.heights]
        known = [*stored, *self._analysed, *UNWRITTEN, "time", "dt"]
        backgrounds = [name + BACKGROUND for name in (*self.names, *UNWRITTEN)]
        try:
            parameters = inspect.signature(diagnostic.function).parameters.values()
        except ValueError:
            raise InputError(f"diagnostic {diagnostic.name!r} needs a function with named parameters") from None
        bound = diagnostic.function.keywords if isinstance(diagnostic.function, functools.partial) else {}
        for parameter in parameters:
            if parameter.name not in known + backgrounds and parameter.default is parameter.empty:
                raise InputError(
                    f"diagnostic {diagnostic.name!r} asks for {parameter.name!r}{nearest(parameter.name, known)}, "
                    f"but this case has {', '.join(known)}"
                )
        filled = [each.name for each in parameters if each.name in stored or each.default is each.empty]
        return [name for name in filled if name not in bound]
