"""Where points lie in a mesh."""

import inspect
import itertools
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from pymoist.elements import Basis, equispaced, gauss
from pymoist.errors import InputError
from pymoist.experiment.quantity import Array
from pymoist.mesh import Mesh
from pymoist.mesh.axis import Axis
from pymoist.mesh.geometry import Places
from pymoist.mesh.region import DEGREES


def offsets(lon: Array, lat: Array, centre_lon: float, centre_lat: float) -> tuple[Array, Array]:
    """The great-circle angle from a centre in radians, split by its bearing there into east and north."""
    turn, lat, centre = np.radians(lon - centre_lon), np.radians(lat), np.radians(centre_lat)
    east = np.cos(lat) * np.sin(turn)
    north = np.cos(centre) * np.sin(lat) - np.sin(centre) * np.cos(lat) * np.cos(turn)
    up = np.sin(centre) * np.sin(lat) + np.cos(centre) * np.cos(lat) * np.cos(turn)
    angle, bearing = np.arctan2(np.hypot(east, north), up), np.arctan2(east, north)
    return angle * np.sin(bearing), angle * np.cos(bearing)


def great_circle(lon: Array, lat: Array, centre_lon: float, centre_lat: float) -> Array:
    """The angle along a great circle between points on a sphere and a centre.

    Args:
        lon, lat: the points' longitudes and latitudes, in degrees.
        centre_lon, centre_lat: the centre's, in degrees.

    Returns:
        The angles in radians. Multiply them by the sphere's radius for distances.

    Example:
        >>> def mountain(lon, lat):
        ...     distance = pm.EARTH.radius * pm.great_circle(lon, lat, 90.0, 30.0)
        ...     return 2000 * np.exp(-((distance / 1500e3) ** 2))
        >>> round(float(np.degrees(pm.great_circle(0.0, 0.0, 90.0, 30.0))))
        90
    """
    return np.asarray(np.hypot(*offsets(lon, lat, centre_lon, centre_lat)))


def interpolated(function: Callable[..., Any], mesh: Mesh, degree: int) -> Callable[..., Array]:
    """A function as the mesh represents it: the finite-element field that equals it at the nodes of theta.

    Use it to build one initial field from another's discrete values, as the case `baroclinic_wave` does.

    Args:
        function: a function of any of the mesh's coordinates.
        mesh: the `Mesh`.
        degree: the degree of the finite elements, 0 or 1.

    Returns:
        A function with the same parameters. Over terrain, in a region and on the sphere it takes all the mesh's
        coordinates.

    Example:
        >>> mesh = pm.Mesh.slice(4e3, 2e3, cells=(4, 2))
        >>> profile = pm.interpolated(lambda z: (z / 1e3) ** 2, mesh, degree=0)
        >>> profile(np.array([0.0, 500.0, 1000.0]))  # linear within a layer
        array([0. , 0.5, 1. ])
    """
    signature = inspect.signature(function)
    names = mesh.coordinates + DEGREES * bool(mesh.region)
    if not set(signature.parameters) <= set(names):
        raise InputError(f"a function to interpolate must take its parameters from ({', '.join(names)})")
    if mesh.curved or mesh.region:
        return _in_curved_cells(function, mesh, degree)
    every = [Axis(mesh, direction, degree, continuous=direction == mesh.dim - 1) for direction in range(mesh.dim)]
    axes = {axis.name: axis for axis in every}

    def terms(axis: Axis, position: Array) -> list[tuple[Array, Array]]:
        """Each node of the cells that hold the positions, with the value of its basis function there."""
        cell = np.clip(np.searchsorted(axis.edges, position) - 1, 0, len(axis.widths) - 1)
        basis = _basis_at(axis.basis, (position - axis.edges[cell]) / axis.widths[cell])
        return [(nodes[cell], values) for nodes, values in zip(axis.place(axis.basis).T, basis, strict=True)]

    @wraps(function)
    def interpolant(*args: Array, **kwargs: Array) -> Array:
        positions = signature.bind(*args, **kwargs).arguments
        total = np.zeros(())
        for node in itertools.product(*(terms(axes[name], np.asarray(at)) for name, at in positions.items())):
            value = function(**{name: at for name, (at, _) in zip(positions, node, strict=True)})
            for _, weight in node:
                value = value * weight
            total = total + value
        return total

    return interpolant


def _basis_at(basis: Basis, within: Array) -> Array:
    return basis.at(Basis(tuple(within.ravel()))).T.reshape(-1, *within.shape)


def _in_curved_cells(function: Callable[..., Any], mesh: Mesh, degree: int) -> Callable[..., Array]:
    wanted, levels = inspect.signature(function).parameters, np.array(mesh.levels)
    lines, upward = (gauss(degree + 1),) * (mesh.dim - 1), equispaced(degree + 2)
    signature = inspect.Signature(
        [inspect.Parameter(n, inspect.Parameter.POSITIONAL_OR_KEYWORD) for n in mesh.coordinates]
    )

    def interpolant(*args: Array, **kwargs: Array) -> Array:
        *across, z = signature.bind(*args, **kwargs).arguments.values()
        places = Places(mesh, *across)
        ground = places.ground()
        layer = np.zeros(np.broadcast_shapes(np.shape(z), ground.shape), int)
        for level, share in zip(levels[1:-1], mesh.following[1:-1], strict=True):
            layer += z > level + share * ground
        low, high = (levels[k] + mesh.following[k] * ground for k in (layer, layer + 1))
        vertical = _basis_at(upward, np.asarray((z - low) / (high - low)))
        nodes = map(places.by_node, (places.geometry.ground(lines), *places.geometry.coordinates(lines)))
        total = np.zeros(())
        for weight, floor, *place in zip(places.weights(lines[0]), *nodes, strict=True):
            low, high = (levels[k] + mesh.following[k] * floor for k in (layer, layer + 1))
            for node, values in zip(upward.nodes, vertical, strict=True):
                point = mesh.named(*place, low + node * (high - low))
                total = total + weight * values * function(**{name: point[name] for name in wanted})
        return total

    interpolant.__signature__ = signature  # type: ignore[attr-defined]
    return interpolant
