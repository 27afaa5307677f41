"""The equiangular cubed sphere.

Its six panels of n x n columns are stacked along y, which numbers the columns like those of an n x 6n box. The panels
are turned so that along each of the cube's edges a high side meets a low one. Every face therefore has one owner, and
its flux has the same sign in both cells.
"""

import numpy as np
from numpy.typing import ArrayLike

PANELS = 6
# For each panel, its centre and its two axes. The first is centred on 0 E, 0 N, and the third on the north pole.
FRAMES = np.array(
    [
        [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
        [[0, 1, 0], [-1, 0, 0], [0, 0, 1]],
        [[0, 0, 1], [-1, 0, 0], [0, -1, 0]],
        [[-1, 0, 0], [0, 0, -1], [0, -1, 0]],
        [[0, -1, 0], [0, 0, -1], [1, 0, 0]],
        [[0, 0, -1], [0, 1, 0], [1, 0, 0]],
    ]
)


def direction(n: int, panel: ArrayLike, x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """(..., 3): the unit vector x and y cells from a panel's low corner. They may be complex, for derivatives."""
    frame = FRAMES[np.asarray(panel)]
    across = [np.tan(np.pi / 4 * (2 * np.asarray(cells) - n) / n)[..., None] for cells in (x, y)]
    point = frame[..., 0, :] + across[0] * frame[..., 1, :] + across[1] * frame[..., 2, :]
    return np.asarray(point / np.sqrt(1 + across[0] ** 2 + across[1] ** 2))


def located(n: int, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The inverse of `direction`: the panel, x and y of vectors (point, 3)."""
    panel = np.argmax(directions @ FRAMES[:, 0].T, axis=1)
    height, *across = np.einsum("pac,pc->ap", FRAMES[panel], directions, order="C")
    x, y = ((np.arctan2(each, height) * (2 / np.pi) + 0.5) * n for each in across)
    return panel, x, y


def vertices(n: int) -> np.ndarray:
    """(panel, y, x, 3): the vertices on the cube itself. Those that panels share have the very same bits."""
    across = np.tan(np.pi / 4 * (2 * np.arange(n + 1) - n) / n)
    across[[0, -1]] = -1, 1
    across = (across - across[::-1]) / 2
    centre, along_x, along_y = FRAMES.swapaxes(0, 1)[:, :, None, None]
    return np.asarray(centre + across[:, None] * along_x + across[:, None, None] * along_y + 0.0)


def degrees(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The longitude, from 0 to 360, and the latitude of vectors (..., 3)."""
    # Copied, since for a strided array NumPy picks its vector or its scalar arctan2 by where the result lies in memory.
    x, y, z = np.array(np.moveaxis(points, -1, 0), order="C")
    return np.degrees(np.arctan2(y, x)) % 360 % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def upward(lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
    """(..., 3): the unit vector to each place, which is the inverse of `degrees`."""
    east, north = np.moveaxis(compass(np.asarray(lon), np.asarray(lat)), -2, 0)
    return np.cross(east, north)


def compass(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """(..., 2, 3): the unit vectors to the east and to the north."""
    lon, lat = np.radians(np.broadcast_arrays(lon, lat))
    east = [-np.sin(lon), np.cos(lon), np.zeros_like(lon)]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    return np.moveaxis(np.array([east, north]), (0, 1), (-2, -1))


def turned(turns: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point of the unit square in its owner's axes. Each turn takes (x, y) to (y, 1 - x)."""
    return np.choose(turns, [x, y, 1 - x, 1 - y]), np.choose(turns, [y, 1 - x, 1 - y, x])


def lattice(n: int, panel: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(..., 3): the point x and y cells from a panel's low corner, on a cube that spans -n to n in even steps.

    Beyond one edge, the panel is folded onto the next.
    """
    across = np.stack(np.broadcast_arrays(2 * x - n, 2 * y - n), axis=-1)
    within = np.clip(across, -n, n)
    height = n - np.abs(across - within).sum(axis=-1, keepdims=True)
    return np.asarray(np.einsum("...a,...ac->...c", np.concatenate([height, within], axis=-1), FRAMES[panel]))


def unfolded(n: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The panel, x and y of points of that cube. An edge counts to the first of its panels."""
    panel = np.argmax(points @ FRAMES[:, 0].T, axis=-1)
    x, y = ((points * FRAMES[panel, axis]).sum(axis=-1) for axis in (1, 2))
    return panel, (x + n) / 2, (y + n) / 2


def cell_at(n: int, panel: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stacked numbers (..., 2) of a panel's cell (x, y), perhaps beyond one edge; and the turns to its axes."""
    owner, *centre = unfolded(n, lattice(n, panel, x + 0.5, y + 0.5))
    _, *ahead = unfolded(n, lattice(n, panel, x + 0.75, y + 0.5))
    dx, dy = np.subtract(ahead, centre)
    position = np.stack([centre[0], centre[1] + n * owner], axis=-1).astype(int)
    return position, np.select([dx > 0, dy < 0, dx < 0], [0, 1, 2], 3)
