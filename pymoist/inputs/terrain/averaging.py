"""From a grid of heights to a mesh's vertices: a Gaussian mean of the heights, taken as linear between their points."""

import math

import numpy as np
from scipy import sparse

REACH = 4  # standard deviations
MOST_SAMPLES = 2**22  # at a time


def deviation(points: np.ndarray, cell: float, smooth: float) -> float:
    """Half a cell for points that are much finer than the cells, and nothing for coarser ones; and the smoothing."""
    excess = cell**2 - np.median(np.diff(points)) ** 2
    return math.sqrt(excess / 4 * (excess > 1e-6 * cell**2) + smooth**2)


def weights(points: np.ndarray, targets: np.ndarray, sigma: float) -> sparse.csr_matrix:
    """(target, point). The ground is mirrored at the first and the last target, so nothing beyond them counts."""
    steps = math.ceil(2 * REACH * min(sigma / np.median(np.diff(points)), len(points)))
    offsets = np.linspace(-REACH, REACH, 2 * max(steps, 2 * REACH) + 1) if sigma else np.zeros(1)
    shares = np.exp(-(offsets**2) / 2) / np.exp(-(offsets**2) / 2).sum()
    low, span = targets[0], targets[-1] - targets[0] or np.inf
    parts = []
    for some in np.array_split(targets, min(len(targets), 1 + len(targets) * len(offsets) // MOST_SAMPLES)):
        places = np.abs(some[:, None] + sigma * offsets - low) % (2 * span)
        index = np.interp(low + np.minimum(places, 2 * span - places), points, np.arange(len(points))).round(9)
        below = np.minimum(index.astype(int), len(points) - 2)
        values = np.stack([shares * (below + 1 - index), shares * (index - below)])
        rows = np.broadcast_to(np.arange(len(some))[:, None], values.shape)
        columns = np.stack([below, below + 1])
        parts.append(sparse.csr_matrix((values.ravel(), (rows.ravel(), columns.ravel())), (len(some), len(points))))
    matrix = sparse.vstack(parts, format="csr")
    matrix.eliminate_zeros()
    return matrix


def on_sphere(
    heights: np.ndarray, lon: np.ndarray, lat: np.ndarray, places: list[np.ndarray], cell: float, smooth: float
) -> np.ndarray:
    """A grid whose last longitude repeats its first, at the places (lon, lat). All lengths are in degrees of arc."""
    from scipy import ndimage  # these two take a third of a second to load, and 25 MB
    from scipy.interpolate import RegularGridInterpolator

    sigma = deviation(lat, cell, smooth)
    inner = np.abs(lat) < 90 - 1e-4
    south, north = (np.full(len(lon), heights[end, :-1].mean()) for end in (0, -1))
    heights, lat = np.vstack([south, heights[inner], north]), np.array([-90, *lat[inner], 90])
    rows = np.linspace(-90, 90, math.ceil(720 / cell) + 1) if sigma else lat
    by_area = weights(lat, rows, sigma) @ sparse.diags(np.cos(np.radians(lat)))
    even = np.linspace(lon[0], lon[-1], len(lon))
    means = (weights(lon, even[:-1], 0) @ (by_area @ heights).T / (by_area @ np.ones(len(lat)))).T
    for row, shrink in zip(means, np.cos(np.radians(rows)), strict=True):
        if points := deviation(even * shrink, cell if sigma else 0, smooth) / shrink / (even[1] - even[0]):
            row[:] = ndimage.gaussian_filter1d(row, points, mode="wrap") if points < len(row) / 2 else row.mean()
    interpolate = RegularGridInterpolator(
        (rows, even), np.hstack([means, means[:, :1]]), bounds_error=False, fill_value=None
    )
    return np.asarray(interpolate((places[1], lon[0] + (places[0] - lon[0]) % 360)))
