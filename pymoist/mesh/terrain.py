"""The ground's height at the vertices of a mesh, and the terrain that is refused."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pymoist.errors import InputError
from pymoist.mesh.region import DEGREES

STEEPEST = 60.0  # degrees
THINNEST = 0.01  # of a layer's depth over ground at sea level
SLOPE_MARGIN = 0.05  # the smoothing aims this share under its limit, and so reaches the limit in few iterations
MOST_SMOOTHINGS = 20_000
Vertices = Mapping[str, np.ndarray]  # x [and y], or lon and lat; a region has all four


def in_order(coordinates: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    """What a function gets that names no coordinate. A region's lon and lat are given only by name."""
    return [at for name, at in coordinates.items() if not ("x" in coordinates and name in DEGREES)]


def describe_place(coordinates: Mapping[str, Any]) -> str:
    """Such as "x = 500 m, z = 0 m"."""
    return ", ".join(f"{name} = {at:.6g}{' m' if name in 'xyz' else ''}" for name, at in coordinates.items())


def _place(vertices: Vertices, flat_index: np.intp) -> str:
    return describe_place({name: values.flat[flat_index] for name, values in vertices.items()})


def ground_heights(terrain: Callable[..., Any] | float, vertices: Vertices) -> np.ndarray:
    """The terrain at vertices, whose coordinates all have one shape."""
    try:
        with np.errstate(all="ignore"):
            result = _call(terrain, vertices) if callable(terrain) else terrain
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the terrain, called with NumPy arrays, raised {type(error).__name__}: {error}") from error
    try:
        if isinstance(result, bool) or not callable(terrain) and np.ndim(result):
            raise TypeError
        heights = np.ma.asarray(result).astype(float, casting="same_kind").filled(np.nan)
        heights = np.broadcast_to(heights, next(iter(vertices.values())).shape).copy()
    except (TypeError, ValueError):
        names = " and ".join(vertices)
        hint = "" if callable(terrain) else ", or what read_terrain makes of a file"
        raise InputError(
            f"the terrain must be a function of {names} that gives a height for each point{hint}"
        ) from None
    if not np.isfinite(heights).all():
        raise InputError(f"the terrain has no finite height at {_place(vertices, np.isfinite(heights).argmin())}")
    return heights


def _call(function: Callable[..., Any], vertices: Vertices) -> Any:
    """Parameters named after coordinates get those; a function with none of them gets the first ones, in order."""
    given = {name: values.copy() for name, values in vertices.items()}
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return function(*in_order(given))
    required = [p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    if any(p.name in ("x", "y", "z", "lon", "lat") for p in parameters):
        if set(required) <= set(given):
            known = [p for p in parameters if p.name in given]
            positional = [given[p.name] for p in known if p.kind is p.POSITIONAL_ONLY]
            return function(*positional, **{p.name: given[p.name] for p in known if p.kind is not p.POSITIONAL_ONLY})
    elif len(required) == len(in_order(given)) or any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return function(*in_order(given))
    raise InputError(
        f"the terrain takes ({', '.join(required)}), but its parameters must be among ({', '.join(given)}) here"
    )


def check_slopes(heights: np.ndarray, vertices: Vertices, points: np.ndarray, periodic: Sequence[bool]) -> None:
    """Refuse ground that is too steep between two vertices, which lie at `points` (..., component) in metres."""
    for axis, joined in zip((-1, -2), periodic, strict=False):
        rise = np.abs(np.diff(heights, axis=axis))
        angles = np.degrees(np.arctan2(rise, np.linalg.norm(np.diff(points, axis=axis - 1), axis=-1)))
        if angles.max() > STEEPEST:
            starts = {name: np.delete(values, -1, axis) for name, values in vertices.items()}
            last = np.unravel_index(angles.argmax(), angles.shape)[axis] == angles.shape[axis] - 1
            seam = "; a periodic side must be as high as the one opposite" * bool(last and joined)
            raise InputError(
                f"the terrain slopes by {angles.max():.0f} degrees at {_place(starts, angles.argmax())}, but the limit "
                f"is {STEEPEST:g}: smooth it{seam}"
            )


def with_gentler_slopes(
    heights: np.ndarray, points: np.ndarray, degrees: float, shared: np.ndarray | None = None
) -> np.ndarray:
    """The ground nearest to `heights`, by least squares, whose gradient is within the angle at each cell's corners.

    It keeps the mean height, and the ground away from steep slopes. The vertices lie at `points` (..., component) in
    metres, and those at one place in `shared` keep one height. Each corner's constraint has a multiplier, which is a
    flow of ground down the slope; they are found by the accelerated gradient method of Beck and Teboulle (2009).
    """
    axes, limit = (-1, -2)[: heights.ndim], math.tan(math.radians(degrees))
    lengths = [np.linalg.norm(np.diff(points, axis=axis - 1), axis=-1) for axis in axes]
    ends = (slice(None, -1), slice(1, None))
    # For each of a cell's corners, the edges along x [and y] that meet there.
    corners: list[Any] = [((..., row, slice(None)), (..., column)) for row, column in itertools.product(ends, ends)]
    corners = corners if len(axes) == 2 else [(...,)]
    if shared is not None:
        _, ids, copies = np.unique(shared.reshape(heights.size, -1), axis=0, return_inverse=True, return_counts=True)

    def gradients(ground: np.ndarray) -> np.ndarray:
        slopes = [np.diff(ground, axis=axis) / length for axis, length in zip(axes, lengths, strict=True)]
        return np.array([[slope[edge] for slope, edge in zip(slopes, edges, strict=True)] for edges in corners])

    def after(flows: np.ndarray) -> np.ndarray:
        ground = heights.astype(float)
        for number, (axis, length) in enumerate(zip(axes, lengths, strict=True)):
            flow = np.zeros(length.shape)
            for edges, each in zip(corners, flows, strict=True):
                flow[edges[number]] += each[number]
            ground += np.diff(flow / length, axis=axis, prepend=0, append=0)
        if shared is not None:
            ground = (np.bincount(ids.ravel(), ground.ravel()) / copies)[ids].reshape(heights.shape)
        return ground

    def sizes(vectors: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt(np.einsum("ca...,ca...->c...", vectors, vectors))[:, None])

    step = 1 / (4 * len(corners) * sum(length.min() ** -2 for length in lengths))
    ground, aim = heights, limit * (1 - SLOPE_MARGIN)
    flows = ahead = np.zeros_like(gradients(heights))
    for count in range(MOST_SMOOTHINGS):
        if sizes(slopes := gradients(ground)).max() <= limit:
            return ground
        new = ahead + step * slopes
        new *= 1 - step * aim / np.maximum(sizes(new), step * aim)
        flows, ahead = new, new + count / (count + 3) * (new - flows)
        ground = after(ahead)
    raise InputError(f"the terrain cannot be smoothed to slopes of {degrees:g} degrees; allow steeper ones")


def check_layers(heights: np.ndarray, vertices: Vertices, levels: np.ndarray, following: np.ndarray) -> None:
    """Refuse ground so high that it squeezes a layer to nothing. `following` is each level's share of its height."""
    squeeze = -np.diff(following) / np.diff(levels)
    if heights.max() * squeeze.max() > 1 - THINNEST:
        raise InputError(
            f"the terrain, {heights.max():.6g} m high at {_place(vertices, heights.argmax())}, turns layer "
            f"{squeeze.argmax() + 1} inside out: it must stay under {(1 - THINNEST) / squeeze.max():.6g} m, "
            "or the layers must flatten more slowly"
        )
