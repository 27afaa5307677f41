"""A model's fields as DataArrays at this rank's own nodes, and the way back.

Only setting is collective, so the velocity's ghosts must be fresh.
"""

import re
from functools import cached_property
from typing import Any

import numpy as np
import xarray

from pymoist.diagnostics.variables import VARIABLES
from pymoist.diagnostics.winds import Winds
from pymoist.dynamics.step import Stepper
from pymoist.errors import InputError, nearest, refusing_together
from pymoist.experiment.quantity import Quantity
from pymoist.experiment.shapes import on_mesh
from pymoist.initial.gridded.source import ranges
from pymoist.initial.gridded.unknowns import set_wind
from pymoist.output.netcdf.layout import ON_SPHERE, OVER_TERRAIN, describe
from pymoist.physics.nodal import NodalView
from pymoist.spaces import Space

DERIVED = ("theta_d", "T", "p", "theta_e")
NORMAL = {"u_normal": "u", "v_normal": "v"}  # the sphere's own unknowns


def _hint(name: object, names: list[str]) -> str:
    if not isinstance(name, str):
        return " (give one name at a time)"
    if name in VARIABLES:
        return f' (it is derived, and to_xarray("{name}") computes it)'
    if name == "v":
        return ", being a slice"
    usual = {"theta": "theta_d", "rho": "rho_d"}.get(name.lower(), re.sub("^q_?", "r_", name.lower()))
    return nearest(usual if usual in names else name, names)


class Access:
    """The unknowns of w are speeds through the levels, and on the sphere those of u and v are speeds through the sides.

    So the true w is given at the nodes of V_theta, and on the sphere u and v at the output points.
    """

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._state, self._view = stepper, stepper.state, NodalView(stepper.state)
        self._domain, self._mesh = stepper.state.domain, stepper.state.domain.mesh
        self._turned = ("u", "v") * self._mesh.spherical
        self._normal = NORMAL if self._mesh.spherical else {}
        self._before: tuple[float, np.ndarray] | None = None
        self._wanted: dict[str, np.ndarray] = {}
        self._afresh: set[str] = set()  # those that were set without regard to what they had been

    @cached_property
    def _winds(self) -> Winds:
        return Winds(self._state)

    def _space(self, name: str) -> Space:
        if name not in (names := [*self._state, *self._normal, *DERIVED]):
            raise InputError(f"the model has no field {name!r}{_hint(name, names)}; it has {', '.join(names)}")
        if name in self._turned:
            return self._domain.samples
        return self._domain.theta if name in DERIVED else self._state[self._normal.get(name, name)].space

    def _values(self, name: str) -> np.ndarray:
        if name in self._turned:
            return self._winds.component(name)
        if name in ("w", *DERIVED):
            return self._view.read([name], fresh=True)[name]
        return self._state[self._normal.get(name, name)].values()

    def read(self, name: str) -> xarray.DataArray:
        space, state = self._space(name), self._state
        if name in self._normal:
            attributes = {"long_name": "speed through the cells' sides", "units": "m s-1"}
        else:
            attributes = VARIABLES[name].attributes(state) if name in DERIVED else state.registry.attributes(name)
            attributes |= ON_SPHERE[name] if name in self._turned else {}
        return xarray.DataArray(self._values(name), *self._labels(space), name=name, attrs=attributes)

    def _labels(self, space: Space) -> tuple[dict[str, Any], tuple[str, ...]]:
        """The coordinates, and the dimensions. A coordinate that is not a line is left without one of its own."""
        dimensions = ("z",) * space.extruded + ("y", "x")[3 - self._domain.dim :]
        coordinates: dict[str, Any] = {"time": ((), self._state.time, {"long_name": "time", "units": "s"})}
        for name, at in space.places().items():
            if name in ("lon", "lat"):
                coordinates[name] = dimensions[-2:], at.reshape(space.local_shape[-2:]), describe(name)
            elif at.size == at.shape[dimensions.index(name)]:
                coordinates[name] = name, at.ravel(), describe(name)
            else:
                coordinates["altitude"] = dimensions, at, OVER_TERRAIN["altitude"]
                levels = self._domain.positions(self._domain.dim - 1, space.element[-1])
                coordinates[name] = name, levels, OVER_TERRAIN[name]
        return coordinates, dimensions

    def write(self, name: str, given: Any) -> None:
        state, space = self._state, self._space(name)
        if name not in (*state, *self._normal, "theta_d"):
            raise InputError(f"{name} follows from the model's fields; set theta_d, theta_vd or rho_d")
        if name in (*"uvw", *self._normal, "rho_d") and self._stepper.has_steady_flux:
            raise InputError(f"conservative transport in a prescribed wind needs {name} to stay as it is")
        with refusing_together(self._domain.comm):
            values = np.broadcast_to(self._evaluated(name, space, given), space.local_shape)
        with self._stepper.editing():
            if name == "theta_d":
                state["theta_vd"].assign(values * (state["theta_vd"].values() / self._values(name)))
            elif name not in (*"uvw", *self._normal):
                state[name].assign(values)
            else:
                self._blow(name, values, afresh=not isinstance(given, xarray.DataArray | np.ndarray))

    def _evaluated(self, name: str, space: Space, given: Any) -> np.ndarray:
        """An array that was read from these nodes, or a part of one, is taken as it is. Another is interpolated."""
        quantity = ranges(self._mesh).get(name, Quantity(name))
        if isinstance(given, xarray.DataArray):
            if not given.size:
                raise InputError(
                    f"the values for {name} are empty, as when fields that lie at different nodes are combined; "
                    "take those from to_xarray()"
                )
            own = xarray.DataArray(np.broadcast_to(0.0, space.local_shape), *self._labels(space))
            shared = given.coords.keys() & own.coords.keys() - {"time"}
            fits = all(own.sizes.get(axis) == size for axis, size in given.sizes.items())
            if fits and all(given[axis].variable.equals(own[axis].variable) for axis in shared):
                given = given.variable.set_dims(own.dims).to_numpy()
        if isinstance(given, np.ndarray):
            whole = given.ndim == len(space.local_shape)
            if given.ndim and not (
                whole and all(n in (1, m) for n, m in zip(given.shape, space.local_shape, strict=True))
            ):
                raise InputError(f"{name} has the shape {space.local_shape} on this rank, not {given.shape}")
            return quantity.evaluate(lambda *_: np.ma.filled(given, np.nan), space.places())
        if not space.extruded and isinstance(given, list | tuple):
            raise InputError(f"{name} is on the surface, so it cannot be set from a table of heights")
        quantity.check(given)
        return quantity.evaluate(on_mesh(given, self._mesh), space.places(), self._state.time)

    def _blow(self, name: str, values: np.ndarray, afresh: bool) -> None:
        """Set one true component of the wind, and keep the others."""
        state = self._state
        w = values if name == "w" else self._values("w")
        if name in self._turned:
            self._turn(name, values, afresh)
        elif name in self._normal:
            self._before = None
            state[self._normal[name]].assign(values)
        elif name != "w":
            field, change = state[name], state[name].space.field()
            change.assign(values - field.values())  # so that the high face of an open side changes as its neighbour
            field.data[...] += change.data
        self._domain.exchange(fluxes=state.velocity)
        state["w"].assign(state["w"].values() + (w - self._values("w")))

    def _turn(self, name: str, values: np.ndarray, afresh: bool) -> None:
        """Set the eastward or the northward wind, from the wind as it was before either was set at this time.

        With one new and one old component the wind is seldom smooth at the poles, and would leave noise behind.
        """
        state = self._state
        if self._before is None or self._before[0] != state.time:
            self._before, self._afresh = (state.time, state.velocity.copy()), set()
            self._wanted = {each: self._values(each) for each in self._turned}
        self._wanted[name] = values.copy()
        (self._afresh.add if afresh else self._afresh.discard)(name)
        state.velocity[...] = 0 if self._afresh == set(self._turned) else self._before[1]
        set_wind(state, self._wanted)
