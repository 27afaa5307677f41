"""Interpolation from the cubed sphere's output points to a regular grid of longitudes and latitudes.

The points form a mesh of their own: quadrilaterals within the panels and across their edges, and a triangle at each
corner of the cube. A value is a bilinear or linear mean of its cell's points, so it is second order, and bounded.
"""

from itertools import product

import numpy as np
from scipy import sparse

from pymoist.mesh import cube
from pymoist.mesh.partition import owners, partition
from pymoist.spaces import Domain

SQUARE = np.array([[0, 1, 0, 1], [0, 0, 1, 1]])[:, None]  # (axis, 1, corner)

SLAB = 8  # levels are interpolated so many at a time, to save memory


def stencils(m: int, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For unit vectors, four of the centres of m x m parts of each panel: their stacked numbers, and their weights."""
    panel = np.argmax(targets @ cube.FRAMES[:, 0].T, axis=1)
    height, *across = np.einsum("tac,tc->at", cube.FRAMES[panel], targets)
    across, last = np.array(across) / height, np.tan(np.pi / 4 * (1 - 1 / m))
    # Between the last rows of two panels, follow the great circle that crosses their edge squarely.
    followed = across * np.minimum((1 + last) / (1 + np.abs(across[::-1])), 1)
    cornered = (np.abs(followed) > last).all(axis=0)
    place = (np.arctan(np.where(np.abs(followed[::-1]) > last, followed, across)) * 4 / np.pi + 1) * m / 2 - 0.5
    low = np.floor(place).astype(int)
    low = np.where(np.abs(followed) > last, np.where(across > 0, m - 1, -1), np.clip(low, 0, m - 2))
    share = np.clip(place - low, 0, 1)[..., None]
    x, y = low[..., None] + SQUARE
    weights = np.where(SQUARE, share, 1 - share).prod(axis=0)
    missing = (x % m != x) & (y % m != y)  # the fourth point, at a corner
    position = cube.cell_at(m, panel[:, None], np.where(missing, np.clip(x, 0, m - 1), x), y)[0]

    triangle = cornered[:, None] & ~missing
    column, row = position[triangle].reshape(-1, 3, 2).T + 0.5
    points = cube.direction(m, (row // m).astype(int), column, row % m).transpose(1, 2, 0)
    shares = np.maximum(np.linalg.solve(points, targets[cornered, :, None])[..., 0], 0)
    weights[missing], weights[triangle] = 0, (shares / shares.sum(axis=1, keepdims=True)).ravel()
    return position, weights


class LonLat:
    """The grid, with as many points on the equator as the mesh has, cut into one block for each rank. Collective.

    Attributes:
        lon, lat: the whole axes, in degrees.
        window: this rank's slices of lat and lon.
    """

    def __init__(self, domain: Domain) -> None:
        comm, side = domain.comm, domain.degree + 1
        m, self._domain = domain.mesh.shape[0] * side, domain
        self.lon, self.lat = np.arange(4 * m) * 90 / m, (np.arange(2 * m) + 0.5 - m) * 90 / m
        along, rows = partition((4 * m, 2 * m), comm.size)[comm.rank]
        self.window = slice(rows.start, rows.stop), slice(along.start, along.stop)
        self._compass = cube.compass(self.lon[along], self.lat[rows, None])
        position, weights = stencils(m, np.cross(*np.moveaxis(self._compass, -2, 0)).reshape(-1, 3))

        x, y = position.reshape(-1, 2).T
        ranks = owners(domain.base.rectangles, x // side, y // side)
        wanted, index = np.unique(np.stack([ranks, y, x], axis=1), axis=0, return_inverse=True)
        self._matrix = sparse.csr_array((weights.ravel(), index.ravel(), np.arange(0, len(x) + 1, 4)))
        asked = comm.alltoall(np.split(wanted[:, 1:], np.searchsorted(wanted[:, 0], np.arange(1, comm.size))))
        self._sent = (np.concatenate(asked) - [part.start for part in domain.surface.window]).T
        self._counts = np.array([len(each) for each in asked]), np.bincount(wanted[:, 0], minlength=comm.size)

    def scalar(self, values: np.ndarray) -> np.ndarray:
        """This rank's block ([z,] lat, lon), from every rank's ([z,] y, x) at the output points."""
        if values.ndim == 3 and len(values) > SLAB:
            block = np.empty((len(values), *self._compass.shape[:2]))
            for first in range(0, len(values), SLAB):
                block[first : first + SLAB] = self.scalar(values[first : first + SLAB])
            return block
        outgoing = np.ascontiguousarray(values[(..., *self._sent)].T, dtype=float)
        levels, incoming = int(np.prod(values.shape[:-2])), np.empty((self._counts[1].sum(), *values.shape[:-2]))
        self._domain.comm.Alltoallv([outgoing, self._counts[0] * levels], [incoming, self._counts[1] * levels])
        return np.ascontiguousarray((self._matrix @ incoming).T).reshape(*values.shape[:-2], *self._compass.shape[:2])

    def wind(self, east: np.ndarray, north: np.ndarray, component: int) -> np.ndarray:
        """The eastward (0) or northward (1) wind, by way of Cartesian components, which are smooth at the poles."""
        compass = cube.compass(*self._domain.samples.coordinates()[:2])
        block = np.zeros((len(east), *self._compass.shape[:2]))
        for slab, c in product((slice(first, first + SLAB) for first in range(0, len(east), SLAB)), range(3)):
            cartesian = east[slab] * compass[..., 0, c] + north[slab] * compass[..., 1, c]
            block[slab] += self.scalar(cartesian) * self._compass[..., component, c]
        return block
