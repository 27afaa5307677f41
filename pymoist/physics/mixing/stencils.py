"""The horizontal weights with which mixing differentiates on a curved mesh. Each is exact for a linear field.

They come from the true places of the points, so grid lines may be skew, and may bend at the cube's edges and meet in
threes at its corners. A point counts half parts (see kernels/forms/_lattice.py) from a column's low corner: odd along
every axis at a part, even along its own at a face, and even along both at an upright edge.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pymoist.elements import Basis, Element
from pymoist.mesh.geometry import cell_sizes

if TYPE_CHECKING:
    from pymoist.spaces import Domain

Point = tuple[int, ...]
SURROUNDING = list(itertools.product((0, 1), (-1, 0, 1), (-1, 0, 1)))  # low faces of parts: the axis, and steps to them


def _moved(point: Point, axis: int, step: int) -> Point:
    return tuple(i + step * (other == axis) for other, i in enumerate(point))


def beside(point: Point) -> list[Point]:
    """The low and the high neighbour along each axis: faces for a part or an edge, and those for a face."""
    return [_moved(point, axis, step) for axis in range(len(point)) for step in (-1, 1)]


def face_axis(face: Point) -> int:
    return [i % 2 for i in face].index(0)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray((a * b).sum(axis=-1))


def _outer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(a[:, :, None] * b[:, None])


class Stencils:
    """Makes tables (column, entry, 1) over terrain in a box. Vectors are (1, 3): one row serves all columns."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.mesh, self.geometry = domain, domain.mesh, domain.geometry
        self._samples: dict[tuple[object, Element], np.ndarray] = {}
        self.up, self.parts = domain.dim - 1, domain.degree + 1
        self.lines = [tuple(2 * i + 1 for i in index) for index in np.ndindex((self.parts,) * self.up)]
        self.faces = [_moved(line, axis, -1) for axis in range(self.up) for line in self.lines]

    def _within(self, point: Point, on_line: bool) -> tuple[np.ndarray, Element]:
        """The columns that hold a point, and its place in them. A part is at its centre, or `on_line` at its nodes."""
        centred = all(i % 2 for i in point) and not on_line
        gauss, neighbour, places = self.geometry.lines[0].nodes, 4, []
        for axis, i in enumerate(point):
            offset, half = (0, i) if i == 2 * self.parts else divmod(i, 2 * self.parts)
            neighbour += offset * 3**axis
            places.append(Basis((gauss[half // 2] if half % 2 and not centred else half / (2 * self.parts),)))
        return self.domain.base.neighbours[: self.domain.owned, neighbour], tuple(places)

    def _sample(self, function: Callable[[Element], np.ndarray], point: Point, on_line: bool = False) -> np.ndarray:
        columns, places = self._within(point, on_line)
        if (function, places) not in self._samples:
            self._samples[function, places] = function(places)[(slice(None), *(0,) * self.up)]
        return np.asarray(self._samples[function, places][columns])

    def _place(self, point: Point, on_line: bool = False) -> np.ndarray:
        place = np.zeros((1, 3))
        for axis, (i, basis) in enumerate(zip(point, self._within(point, on_line)[1], strict=True)):
            offset = 0 if i == 2 * self.parts else i // (2 * self.parts)
            place[0, axis] = (offset + basis.nodes[0]) * cell_sizes(self.mesh, axis)[0]
        return place

    def _vertical(self, point: Point) -> np.ndarray:
        return np.eye(3)[2:]

    def _normal(self, face: Point) -> np.ndarray:
        return np.eye(3)[None, face_axis(face)]

    def _frame(self, face: Point) -> np.ndarray:
        """(column, component, 3): a face's unit normal and, in 3D, the unit vector to its left."""
        normal = self._normal(face)
        return np.stack([normal, np.cross(self._vertical(face), normal)][: self.up], axis=1)

    def _level(self, point: Point, vectors: np.ndarray) -> np.ndarray:
        """Vectors (column, any, 3) without their parts along the vertical at a point."""
        vertical = self._vertical(point)[:, None]
        return np.asarray(vectors - _dot(vectors, vertical)[..., None] * vertical)

    def _derivative(self, point: Point, place: Callable[[Point], np.ndarray] | None = None) -> np.ndarray:
        """(column, neighbour, 3): what a unit at each point `beside` this one, at its `place`, adds to the gradient."""
        places = np.stack([(place or self._place)(near) for near in beside(point)], axis=1)
        chords = self._level(point, places[:, 1::2] - places[:, ::2])
        duals = np.linalg.solve(chords @ chords.swapaxes(1, 2), chords)
        return np.asarray(np.repeat(duals, 2, axis=1) * np.tile([[-1], [1]], (self.up, 1)))

    def _shear(self, point: Point, tensor: np.ndarray) -> np.ndarray:
        """(column, face beside the point, component): the weights of T_ij dv_j/dx_i, for T (column, 3, 3)."""
        frames = np.stack([self._level(point, self._frame(face)) for face in beside(point)], axis=1)
        return _dot((self._derivative(point) @ tensor)[:, :, None], frames)

    def _table(self, entries: list[np.ndarray]) -> np.ndarray:
        rows = np.hstack([entry.reshape(len(entry), -1) for entry in entries])[..., None]
        if len(rows) == 1:
            return np.broadcast_to(rows, (self.domain.base.size, *rows.shape[1:]))
        return np.pad(rows, ((0, self.domain.base.size - len(rows)), (0, 0), (0, 0)))

    def ground(self) -> np.ndarray:
        """The ground's height at the points from -2 to 2 parts + 1."""
        points = itertools.product(range(-2, 2 * self.parts + 2), repeat=self.up)
        return self._table([self._sample(self.geometry.ground, point) for point in points])

    def lengths(self) -> np.ndarray:
        """The width of the cell at each face."""
        lengths = [partial(self.geometry.face_lengths, axis=axis) for axis in range(self.up)]
        return self._table([self._sample(lengths[face_axis(face)], face) for face in self.faces])

    def tilts(self) -> np.ndarray:
        """Collective: an array for kernels, on the faces between the nodes of V_theta.

        It holds the rise from one node to the other, over the sum of the heights that their vertical differences span.
        """
        domain, mesh = self.domain, self.mesh
        halves = np.arange(-1, domain.layers * self.parts + 2) / self.parts
        levels, following = (np.interp(halves, range(domain.layers + 1), v) for v in (mesh.levels, mesh.following))
        tilts = domain.zeros(self.up * domain.nodes)
        for number, face in enumerate(self.faces):
            nodes = (_moved(face, face_axis(face), step) for step in (-1, 1))
            low, high = (self._sample(self.geometry.ground, node, on_line=True)[:, None] for node in nodes)
            spans = 2 * (levels[2:] - levels[:-2]) + (following[2:] - following[:-2]) * (low + high)
            self._fill(tilts, number, following[1:-1] * (high - low) / spans)
        domain.exchange(fluxes=tilts)
        return tilts

    def levers(self) -> np.ndarray:
        """An array for kernels, on the owned side faces of the parts.

        It holds how far a node rises with the ground, over the height between the nodes under and over it.
        """
        domain, geometry = self.domain, self.geometry
        nodes = (
            geometry.in_layers(np.array(v), geometry.lines[0]).T.ravel()
            for v in (self.mesh.levels, self.mesh.following)
        )
        levels, following = (np.pad(values, 1, mode="edge") for values in nodes)
        levers = domain.zeros(self.up * domain.nodes)
        for number, face in enumerate(self.faces if len(levels) > 3 else ()):
            ground = self._sample(geometry.ground, face)[:, None]
            self._fill(
                levers, number, following[1:-1] / (levels[2:] - levels[:-2] + (following[2:] - following[:-2]) * ground)
            )
        return levers

    def _fill(self, array: np.ndarray, number: int, values: np.ndarray) -> None:
        """Set one of the faces to values (owned column, node from the ground up)."""
        for node in range(self.parts):
            line = values[:, node :: self.parts]
            array[: len(line), number * self.parts + node, : line.shape[1]] = line

    def _past(self, face: Point, line: Point, step: int) -> np.ndarray:
        """The place of the next line along a face."""
        return self._place(_moved(line, 1 - face_axis(face), 2 * step), on_line=True)

    def normals(self) -> np.ndarray:
        """A scalar's gradient through each face, from its change across it and, in 3D, that past each of its nodes.

        Each side has its own gradient along the face, and they agree on the value there and on the normal gradient.
        """
        entries = []
        for face in self.faces:
            frame, distance, weights = self._frame(face), np.zeros(1), [np.ones(1)]
            for step in (-1, 1):
                line = _moved(face, face_axis(face), step)
                reach = _dot(frame, step * (self._place(line, on_line=True) - self._place(face))[:, None])
                distance = distance + reach[:, 0]
                if self.up == 2:
                    chord = _dot(frame, (self._past(face, line, 1) - self._past(face, line, -1))[:, None])
                    weights.append(-reach[:, 1] / chord[:, 1])
                    distance = distance + weights[-1] * chord[:, 0]
            entries += [weight / distance for weight in weights]
        return self._table(entries)

    def _tensors(self, face: Point, symmetric: bool) -> list[np.ndarray]:
        """For `_shear` at each point beside a face: the part of the stress there that pushes along the normal."""
        tensors = [_outer(dual, self._frame(face)[:, 0]) for dual in self._derivative(face).swapaxes(0, 1)]
        return [tensor + symmetric * tensor.swapaxes(1, 2) for tensor in tensors]

    def _force(self, face: Point, point: Point, tensor: np.ndarray, symmetric: bool) -> np.ndarray:
        return self._shear(point, tensor)

    def forces(self, symmetric: bool) -> np.ndarray:
        """For each face and each point beside it, what the wind there adds to the stress's divergence."""
        return self._table(
            [
                self._force(face, point, tensor, symmetric)
                for face in self.faces
                for point, tensor in zip(beside(face), self._tensors(face, symmetric), strict=True)
            ]
        )

    def strains(self) -> np.ndarray:
        """For each part, in a square frame of its own: the stretching along each axis, and the shear on its edges."""
        entries = []
        for part in self.lines:
            frame = self._level(part, self._frame(_moved(part, 0, -1))).swapaxes(0, 1)
            entries += [self._shear(part, _outer(unit, unit)) for unit in frame]
            for steps in itertools.product((-1, 1), repeat=2) if self.up == 2 else ():
                edge = (part[0] + steps[0], part[1] + steps[1])
                entries.append(self._shear(edge, _outer(*frame) + _outer(*frame[::-1])))
        return self._table(entries)


class SphereStencils(Stencils):
    """The same on the cubed sphere, where vectors are (owned column, 3)."""

    def _place(self, point: Point, on_line: bool = False) -> np.ndarray:
        return self.mesh.radius * self._sample(self.geometry.directions, point, on_line)

    def _vertical(self, point: Point) -> np.ndarray:
        return self._place(point) / self.mesh.radius

    def _normal(self, face: Point) -> np.ndarray:
        axis = face_axis(face)
        normal = (1 - 2 * axis) * np.cross(
            self._sample(self.geometry.tangents, face)[:, 1 - axis], self._vertical(face)
        )
        return np.asarray(normal / np.linalg.norm(normal, axis=1, keepdims=True))

    def _past(self, face: Point, line: Point, step: int) -> np.ndarray:
        """Over an edge of the cube the next line is this line's mirror image."""
        other, n = 1 - face_axis(face), self.mesh.shape[0]
        found, between = super()._past(face, line, step), _moved(line, other, step)
        if between[other] % (2 * self.parts):
            return found
        own, normal = self._place(line, on_line=True), self._frame(between)[:, 0]
        is_cut = self.geometry.position[: len(own), other] % n == (0 if step < 0 else n - 1)
        return np.where(is_cut[:, None], own - 2 * _dot(own, normal)[:, None] * normal, found)

    def _stored_faces(self) -> tuple[np.ndarray, np.ndarray]:
        """Collective: (column, axis, x part, y part, 3), the place and the normal of each flux, ghosts' too."""
        domain, found = self.domain, []
        for values in (self._place, lambda face: self._frame(face)[:, 0], lambda face: 1.0):
            array = domain.zeros(2 * domain.nodes)
            for number, face in enumerate(self.faces):
                array[: domain.owned, number * self.parts, :3] = values(face)
            domain.exchange(fluxes=array)
            found.append(array[:, :: self.parts, :3].reshape(-1, 2, self.parts, self.parts, 3))
        places, normals, signs = found
        return places * signs, normals

    def along_faces(self) -> np.ndarray:
        """Collective: the wind along each face, from the speeds through the SURROUNDING ones, above all the nearest.

        It is exact for a quadratic field. Its error would otherwise jump at the cube's edges, and be felt as a stress.
        """
        (places, normals), entries = self._stored_faces(), []
        neighbours, width = self.domain.base.neighbours[: self.domain.owned], cell_sizes(self.mesh, 0)[0] / self.parts
        for face in self.faces:
            frame, rows, scales = self._frame(face), [], []
            for axis, *steps in SURROUNDING:
                cells, parts = np.divmod(np.array(face) // 2 + steps, self.parts)
                at = (neighbours[:, 4 + cells @ (1, 3)], axis, *parts)
                x, y = _dot(frame, (places[at] - self._place(face))[:, None]).T / width
                powers = np.stack([x**0, x, y, x * x, x * y, y * y], axis=1)
                rows.append(_outer(_dot(frame, normals[at][:, None]), powers).reshape(-1, 12))
                scales.append(1 / (0.1 + x * x + y * y))
            scale = np.stack(scales, axis=1)
            fits = np.stack(rows, axis=1) * scale[..., None]
            entries.append(_dot(fits, np.linalg.inv(fits.swapaxes(1, 2) @ fits)[:, None, 6]) * scale)
        return self._table(entries)

    def _middle(self, axis: int, point: Point) -> np.ndarray:
        return (self._place(_moved(point, axis, -1)) + self._place(_moved(point, axis, 1))) / 2

    def _tensors(self, face: Point, symmetric: bool) -> list[np.ndarray]:
        """The same, changed so that every derivative is taken at its point.

        A difference belongs to the middle of its chord, which misses the point where a grid line bends.
        """
        tensors = super()._tensors(face, symmetric)
        found = np.stack(tensors, axis=1)
        for axis in (0, 1):
            derivative = self._derivative(face, partial(self._middle, axis))
            for point, tensor in zip(beside(face), tensors, strict=True):
                chord = self._place(_moved(point, axis, 1)) - self._place(_moved(point, axis, -1))
                change = _outer(chord, (self._derivative(point)[:, 2 * axis + 1, None] @ tensor)[:, 0])
                shares = _dot(derivative, (self._middle(axis, point) - self._place(point))[:, None])
                found -= shares[..., None, None] * change[:, None]
        return list(found.swapaxes(0, 1))

    def _force(self, face: Point, point: Point, tensor: np.ndarray, symmetric: bool) -> np.ndarray:
        """An unsymmetric stress would brake a solid rotation by K / radius^2, which is given back."""
        weights = super()._force(face, point, tensor, symmetric)
        if not symmetric:
            weights[:, beside(point).index(face), 0] += 0.25 / self.mesh.radius**2
        return weights
