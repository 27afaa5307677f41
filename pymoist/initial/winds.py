"""Initial winds in a box. Nodal values have the axes (z, [y,] x), with length one where the wind does not vary."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pymoist.errors import InputError
from pymoist.experiment.atmospheres import QUANTITIES, Atmosphere
from pymoist.experiment.perturbations import Flow, StreamFunction
from pymoist.experiment.quantity import Array, Coordinates, Given, Quantity
from pymoist.experiment.shapes import Noise
from pymoist.mesh import Mesh
from pymoist.mesh.axis import Axis, along
from pymoist.mesh.geometry import true_heights
from pymoist.spaces import State

COMPONENTS = {"x": "u", "y": "v", "z": "w"}
SLAB_POINTS = 1 << 20  # a wind is evaluated at about this many points at a time


def set_winds(state: State, reference: State, atmosphere: Atmosphere, flows: Sequence[Flow]) -> None:
    """Give both the atmosphere's wind, and the state the flows too, with the true w for the speed through levels."""
    domain = state.domain
    for direction, space in enumerate(domain.velocity):
        component = Component(domain.mesh, domain.degree, direction, space.window)
        wind = background_wind(atmosphere, component)
        reference[component.name].assign(wind)
        state[component.name].assign(sum((added_wind(each, component) for each in flows), wind))


def add_stream(state: State, stream: StreamFunction) -> None:
    """Add a stream function's fluxes."""
    domain = state.domain
    for direction, space in enumerate(domain.velocity):
        component = Component(domain.mesh, domain.degree, direction, space.window)
        wind = added_wind(stream, component)
        if component.name == "u":
            wind = wind * space.spread(np.diff(domain.mesh.levels) / domain.geometry.depths(space.across))
        state[component.name].assign(state[component.name].values() + wind)


class Component:
    """This rank's part of the space of one velocity component."""

    def __init__(self, mesh: Mesh, degree: int, direction: int, window: Sequence[slice]) -> None:
        self.axes = [Axis(mesh, d, degree, continuous=d == direction) for d in reversed(range(mesh.dim))]
        self.normal = mesh.dim - 1 - direction
        self.name = COMPONENTS[self.axes[self.normal].name]
        self.mesh, self.window = mesh, window

    def coordinates(self, positions: Sequence[Array], along_x: bool = True) -> Coordinates:
        """The grid of the positions along each of self.axes, raised to its true heights."""
        grid = np.ix_(*positions)[::-1]
        places = self.mesh.named(*grid[:-1], true_heights(self.mesh, *grid))
        return places if along_x else {name: places[name] for name in self.mesh.coordinates[1:]}

    def nodes(self) -> list[Array]:
        """The positions of this rank's nodes along each of self.axes."""
        return [axis.nodes[part] for axis, part in zip(self.axes, self.window, strict=True)]

    def project(self, quantity: Quantity, given: Given, along_x: bool = True) -> Array:
        """The L2 projection with k + 2 Gauss points, and with no flow through the walls, the floor or the lid.

        The mass matrix couples a whole line along the normal, so every rank projects whole lines, a slab at a time.
        """
        per_cell = self.axes[0].degree + 1
        cells = [range(part.start // per_cell, part.stop // per_cell) for part in self.window]
        cells[self.normal] = range(len(self.axes[self.normal].widths))
        cut = 1 if self.normal == 0 else 0
        slab_points = (per_cell + 1) ** len(cells) * np.prod([len(c) for c in cells]) // len(cells[cut])
        thickness = max(1, int(SLAB_POINTS // slab_points))
        slabs = []
        for start in range(0, len(cells[cut]), thickness):
            slab = [c[start : start + thickness] if a == cut else c for a, c in enumerate(cells)]
            points = [axis.place(axis.rule)[c].ravel() for axis, c in zip(self.axes, slab, strict=True)]
            values = quantity.evaluate(given, self.coordinates(points, along_x))
            if values.shape[cut] == 1:
                return self._project_values(values)
            slabs.append(self._project_values(values))
        return np.concatenate(slabs, axis=cut)

    def _project_values(self, values: Array) -> Array:
        for a, axis in enumerate(self.axes):
            if a != self.normal and values.shape[a] > 1:
                values = along(partial(_project_in_each_cell, axis), values, a)
        normal = self.axes[self.normal]
        if values.shape[self.normal] == 1 and not (normal.closed and values.any()):
            return values
        return along(lambda rows: _project_line(normal, rows)[self.window[self.normal]], values, self.normal)


def _project_in_each_cell(axis: Axis, rows: Array) -> Array:
    local = axis.basis.mass(axis.rule) / axis.basis.weights[:, None]
    return (local @ rows.reshape(-1, len(axis.rule), rows.shape[1])).reshape(-1, rows.shape[1])


def _project_line(axis: Axis, rows: Array) -> Array:
    free = slice(1, -1) if axis.closed else slice(None)
    basis = axis.matrix(axis.rule)[:, free]
    tested = basis.T @ sparse.diags(np.outer(axis.widths, axis.rule.weights).ravel())
    result = np.zeros((len(axis.nodes), rows.shape[1]))
    if result[free].size:
        result[free] = splu((tested @ basis).tocsc()).solve(
            tested @ np.broadcast_to(rows, (basis.shape[0], rows.shape[1]))
        )
    return result


def background_wind(atmosphere: Atmosphere, component: Component) -> Array:
    """One component of an atmosphere's wind."""
    normal = component.axes[component.normal]
    if component.name == "w":
        return np.zeros(())
    quantity, given = QUANTITIES[component.name], getattr(atmosphere, component.name)
    if normal.closed:
        walls = [axis.edges[[0, -1]] if axis is normal else axis.place(axis.rule).ravel() for axis in component.axes]
        if np.abs(quantity.evaluate(given, component.coordinates(walls, along_x=False))).max() > 1e-9:
            raise InputError(
                f"the atmosphere's wind {component.name} blows through the walls in {normal.name}: "
                f"make {component.name} zero or remove those walls"
            )
    wind, motion = component.project(quantity, given, along_x=False), component.mesh.motion
    return wind - motion["uv".index(component.name)] if motion else wind


def added_wind(kind: Flow, component: Component) -> Array:
    """What a perturbation adds to one component. A stream function's is its flux over the flat face's area."""
    if isinstance(kind, StreamFunction):
        return _curl(kind, component)
    if len(component.axes) == 2 and (callable(kind.v) or np.any(kind.v)):
        raise InputError("a slice has no v to perturb")
    quantity, given = kind._quantity(component.name), getattr(kind, component.name)
    if isinstance(given, Noise):  # a projection would change its amplitude, and spread it above its top
        return quantity.evaluate(given, component.coordinates(component.nodes()))
    return component.project(quantity, given)


def _curl(kind: StreamFunction, component: Component) -> Array:
    if component.name == "v":
        return np.zeros(())
    # psi lies in the space that is continuous in both x and z, whose derivatives lie in the velocity's spaces.
    a = 0 if component.name == "u" else len(component.axes) - 1
    across = replace(component.axes[a], continuous=True)
    nodes = component.nodes()
    nodes[a] = across.nodes
    psi = kind._quantity.evaluate(kind.psi, component.coordinates(nodes))
    if isinstance(kind.psi, Noise):
        for axis, at in ((component.axes[end], np.ix_(*nodes)[end]) for end in (0, -1)):
            psi = psi * (axis.periodic | ~np.isin(at, axis.edges[[0, -1]]))
    slope = across.matrix(component.axes[a].basis, derivative=True)[component.window[a]]
    wind = along(slope.dot, np.broadcast_to(psi, [len(n) for n in nodes]), a) * (-1 if a == 0 else 1)

    normal = component.axes[component.normal]
    if normal.closed:
        ends = np.isin(nodes[component.normal], normal.edges[[0, -1]])
        through = np.compress(ends, wind, axis=component.normal)
        if np.abs(through).max(initial=0) > 1e-9 * max(1.0, np.abs(psi).max() / across.widths.min()):
            raise InputError(f"the stream function must be constant along the boundaries in {normal.name}")
    return wind
