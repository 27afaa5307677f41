"""Rectangles of heights that need not line up with the mesh, or with each other."""

from abc import ABC, abstractmethod

import numpy as np

from pymoist.inputs.terrain import degrees


class Tile(ABC):
    """Its points are numbered by column and row from 0, and each stands for the half step around it.

    Attributes:
        counts: of its columns and its rows.
        projection: the same text for tiles whose coordinates are the same.
    """

    counts: tuple[int, int]
    projection = ""

    def projected(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its own coordinates of places on the planet."""
        return lon, lat

    @abstractmethod
    def indices(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The column and the row, with their fractions, at its own coordinates. They go on beyond its edges."""

    @abstractmethod
    def bounds(self, in_degrees: bool = False) -> tuple[float, float, float, float]:
        """Its west, south, east and north edges, in its own coordinates or as longitudes and latitudes."""

    @abstractmethod
    def read(self, columns: slice, rows: slice, counts: tuple[int, int]) -> np.ndarray:
        """(row, column): a window's heights in metres, or NaN. It may be averaged to so many columns and rows."""


class GridTile(Tile):
    """Heights (y, x) in memory, on rising axes."""

    def __init__(self, values: np.ndarray, axes: list[np.ndarray]) -> None:
        self._values, self._axes, self.counts = values, axes, (len(axes[0]), len(axes[1]))

    def projected(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A global grid may stop one step short of the poles."""
        own = self._axes[1]
        reach = 90 - 1.01 * np.diff(own).max() if degrees.encircles(self._axes[0]) else np.inf
        return lon, lat.clip(own[0] if own[0] < -reach else -90, own[-1] if own[-1] > reach else 90)

    def indices(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def along(at: np.ndarray, points: np.ndarray) -> np.ndarray:
            below = (np.searchsorted(points, at) - 1).clip(0, len(points) - 2)
            return np.asarray(below + (at - points[below]) / np.diff(points)[below])

        return along(x, self._axes[0]), along(y, self._axes[1])

    def bounds(self, in_degrees: bool = False) -> tuple[float, float, float, float]:
        (west, east), (south, north) = (1.5 * each[[0, -1]] - 0.5 * each[[1, -2]] for each in self._axes)
        return west, south, east, north

    def read(self, columns: slice, rows: slice, counts: tuple[int, int]) -> np.ndarray:
        return self._values[rows, columns]
