"""The model's fields and the user's diagnostics at the output points, one rank's block and one variable at a time."""

import functools
import inspect
from collections.abc import Mapping, Sequence

import numpy as np

from pymoist.diagnostics.points import LastStep, Points
from pymoist.diagnostics.variables import VARIABLES, Derived
from pymoist.errors import InputError, nearest
from pymoist.experiment.description import Diagnostic
from pymoist.experiment.forces import Coriolis
from pymoist.mesh.region import DEGREES
from pymoist.output.netcdf.layout import BACKGROUND, ON_SPHERE, OVER_TERRAIN, WITH_ICE, describe
from pymoist.output.netcdf.lonlat import LonLat
from pymoist.output.netcdf.maps import describe_degrees
from pymoist.spaces import State

UNWRITTEN = ("exner", "mass")  # what a diagnostic may ask for, as a process may


class Sampler:
    """Samples one state, whose ghosts must be fresh. Creating it tries each of the user's diagnostics.

    The diagnostics may also ask for the values of a `reference`, whose ghosts must be fresh. `last_step` gives the
    length of the step that led to the state, and the state before it. `coriolis` is the rotation of a box.
    `swaths` are offered beside the derived variables.
    On the sphere the points are a grid of longitudes and latitudes, and creating it and sampling are collective.

    Attributes:
        names: the model's own variables that are written by default.
        derived: the derived variables that this state has. A user's tracer, field or diagnostic hides one of its name.
        axes: the coordinates of the whole domain, in the order z, [y,] x, or z, lat, lon.
        window: this rank's slice of each.
        degrees: on a region, the lon and lat of this rank's points, as (y, x); otherwise empty.
        dimensions, attributes: of each variable that may be asked for.
        heights: over terrain, the dimensions of `altitude` and `surface_altitude`; otherwise empty.
    """

    def __init__(
        self,
        state: State,
        own: Sequence[Diagnostic] = (),
        reference: State | None = None,
        last_step: LastStep | None = None,
        coriolis: Coriolis | None = None,
        swaths: Mapping[str, Derived] | None = None,
    ) -> None:
        domain = state.domain
        self.state, self.comm, self._reference = state, domain.comm, reference or state
        self._points = Points(state, last_step, coriolis)
        self.diagnostics = self._points.diagnostics
        self.axes = dict(zip("zx" if domain.dim == 2 else "zyx", domain.sample_coordinates[::-1], strict=True))
        self.window = dict(zip(self.axes, domain.sample_window, strict=True))
        self._globe = globe = LonLat(domain) if domain.mesh.spherical else None
        if globe:
            self.axes = {"z": self.axes["z"], "lat": globe.lat, "lon": globe.lon}
            self.window = dict(zip(self.axes, (self.window["z"], *globe.window), strict=True))
        self.degrees: dict[str, np.ndarray] = {}
        if region := domain.mesh.region:
            y, x = np.ix_(*(self.axes[axis][self.window[axis]] for axis in "yx"))
            self.degrees = dict(zip(DEGREES, region.degrees(x, y), strict=True))
        self._own = {diagnostic.name: diagnostic for diagnostic in own}
        self._swaths = dict(swaths or {})
        offered = {name: each for name, each in (VARIABLES | self._swaths).items() if name not in (*state, *self._own)}
        self._refusals = {name: reason for name, each in offered.items() if (reason := each.refusal(state))}
        self.derived = {name: each for name, each in offered.items() if name not in self._refusals}
        self.names = [*state, *(name for name, each in self.derived.items() if each.default(state))]
        whole = tuple(self.axes)
        self.heights = {} if domain.mesh.terrain is None else {"altitude": whole, "surface_altitude": whole[1:]}
        self._needs = {diagnostic.name: self._arguments(diagnostic) for diagnostic in own}
        on_the_ground = (*state.on_the_ground, *(name for name, each in self.derived.items() if each.surface))
        self.dimensions = {name: whole[1:] if name in on_the_ground else whole for name in (*state, *self.derived)}
        self.attributes = {name: state.registry.attributes(name) for name in state}
        self.attributes |= {name: each.attributes(state) for name, each in self.derived.items()}
        self.attributes |= ON_SPHERE if globe else {}
        for name in WITH_ICE if state.frozen else ():
            self.attributes[name] |= WITH_ICE[name]
        for diagnostic in own:
            self.dimensions[diagnostic.name] = whole[-self.values(diagnostic.name).ndim :]
            self.attributes[diagnostic.name] = {
                "units": diagnostic.units or "1",
                "long_name": diagnostic.long_name or diagnostic.name,
            }

    def describe_coordinate(self, name: str) -> Mapping[str, str | float]:
        if name in ("x", "y"):
            mesh, axis = self.state.domain.mesh, "xy".index(name)
            if mesh.bounded[axis]:
                return describe(name) | {"sides": "open" if mesh.open[axis] else "walls"}
            return {**describe(name), "sides": "periodic", "period": float(mesh.lengths[axis])}
        if name in self.degrees:
            return describe_degrees(name)
        return OVER_TERRAIN[name] if self.heights and name in OVER_TERRAIN else describe(name)

    def choose(self, names: Sequence[str] | None) -> list[str]:
        """The named variables, or the default ones and the user's diagnostics, in the usual order."""
        if names is None:
            return [*self.names, *self._own]
        for name in names:
            if name in self._refusals:
                raise InputError(f"this case has no variable {name!r}: {self._refusals[name]}")
            if name not in (*self.dimensions, *self.heights, *self.degrees):
                hint = nearest(name, [*self.dimensions, *self._swaths])
                raise InputError(f"this case has no variable {name!r}{hint}; it has {', '.join(self.dimensions)}")
        return [name for name in self.dimensions if name in names]

    def values(self, name: str) -> np.ndarray:
        """This rank's block of a variable, or of a coordinate, as a new array. z is the true height."""
        shape, domain = tuple(part.stop - part.start for part in self.window.values()), self.state.domain
        if self.heights and name in ("z", "altitude"):
            return self._gridded(domain.samples.coordinates()[-1])
        if self.heights and name == "surface_altitude":
            return self._gridded(self._points.ground.copy())
        if name in self.degrees:
            return np.broadcast_to(self.degrees[name], shape).copy()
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
    def background(self) -> "Sampler":
        return Sampler(self._reference, coriolis=self._points.coriolis)

    def has_background(self, name: str) -> bool:
        """Whether a file holds the variable's background beside it."""
        without = (*self._reference.tracers, *self._reference.registry.stored, *self._own)
        wanted = self.derived[name].background if name in self.derived else name not in without
        return wanted and self.dimensions[name] == tuple(self.axes)

    def _argument(self, name: str) -> np.ndarray | float:
        """What a diagnostic's parameter of that name is given."""
        if name in (*self.state, *self.derived, *self.axes, *self.degrees, *self.heights):
            return self.values(name)
        if name.endswith(BACKGROUND):
            return self.background._argument(name.removesuffix(BACKGROUND))
        if name == "exner":
            return np.asarray(self.diagnostics.domain.gas.exner_from_pressure(self.values("p")))
        if name == "mass":
            return self._sampled(name)
        return {"time": self.state.time, "dt": self._points.last_step()[0]}[name]

    def _sampled(self, name: str) -> np.ndarray:
        return self.from_parts(name, {part: self.on_mesh(part) for part in self.parts([name]) or [name]})

    def parts(self, names: Sequence[str]) -> list[str]:
        """On the sphere, the variables from whose values `on_mesh` these follow linearly; a diagnostic has none."""
        wanted = {*names, *"uv" * bool({"u", "v"} & set(names))} if self._globe else set()
        return [name for name in self.dimensions if name in wanted and name not in self._own]

    def from_parts(self, name: str, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        if self._globe and name in ("u", "v"):
            return self._globe.wind(parts["u"], parts["v"], "uv".index(name))
        return self._gridded(parts[name])

    def on_mesh(self, name: str) -> np.ndarray:
        """One of the model's variables, or `mass`, at the output points of this rank's own columns."""
        if name in self.state:
            return self._points.sample(name)
        return self._points.mass() if name == "mass" else self.derived[name].function(self._points)

    def _gridded(self, values: np.ndarray) -> np.ndarray:
        return self._globe.scalar(values) if self._globe else values

    def _arguments(self, diagnostic: Diagnostic) -> list[str]:
        """A parameter with a default keeps it, unless it names a field of the model or a coordinate."""
        basic = [name for name in self.names if name not in self.derived or self.derived[name].basic]
        stored = [*basic, *self.axes, *self.degrees, *self.heights]
        known = [*stored, *(name for name in self.derived if name not in basic), *UNWRITTEN, "time", "dt"]
        backgrounds = [
            name + BACKGROUND for name in (*self.state, *self.derived, *UNWRITTEN) if name not in self._swaths
        ]
        try:
            parameters = inspect.signature(diagnostic.function).parameters.values()
        except ValueError:
            raise InputError(f"diagnostic {diagnostic.name!r} needs a function with named parameters") from None
        bound = diagnostic.function.keywords if isinstance(diagnostic.function, functools.partial) else {}
        for parameter in parameters:
            if parameter.name not in known + backgrounds and parameter.default is parameter.empty:
                asks = f"diagnostic {diagnostic.name!r} asks for {parameter.name!r}"
                if reason := self._refusals.get(parameter.name.removesuffix(BACKGROUND)):
                    raise InputError(f"{asks}, which this case does not have: {reason}")
                if parameter.name.endswith("_mean"):
                    raise InputError(f"{asks}, but only a process is given means; profiles.nc has those of the fields")
                raise InputError(f"{asks}{nearest(parameter.name, known)}, but this case has {', '.join(known)}")
        filled = [each.name for each in parameters if each.name in stored or each.default is each.empty]
        return [name for name in filled if name not in bound]
