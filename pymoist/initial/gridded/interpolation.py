"""A source's departures from the model's background, at the model's output points."""

import math

import numpy as np
from mpi4py import MPI
from scipy.ndimage import maximum_filter1d

from pymoist.errors import InputError, refusing_together
from pymoist.experiment.quantity import Array
from pymoist.initial.gridded.footprint import Footprint, Formula, Reader
from pymoist.initial.gridded.source import BACKGROUND, Source
from pymoist.spaces import Domain
from pymoist.weather.cubic import Cubic

ROUNDING = 1e-6  # of a file in single precision
FAR = 1e9  # intervals


def variable(name: str) -> Formula:
    return lambda read: read(name)


class Interpolation:
    """Along the source's levels first, and then in true height. Arrays are (z, [y,] x). Everything is collective.

    A source that is `placed` is already in this rank's columns. Any background that it has is taken for the model's.

    Attributes:
        covered: whether each output point is above the source's ground.
        aligned: for each column, 1 if a placed source's levels are the model's, and 0 if any is off by a layer.
    """

    def __init__(self, source: Source, domain: Domain, placed: bool = False) -> None:
        self._source, self._comm, self._shape, self._placed = source, domain.comm, domain.samples.local_shape, placed
        heights = domain.samples.coordinates()[-1]
        self._heights = np.broadcast_to(heights, self._shape if heights[0].size > 1 else heights.shape)
        self._heights = self._heights.reshape(len(heights), -1)
        with refusing_together(self._comm):
            self._footprint = self._in_place if placed else Footprint(source, domain)
            self._levels = self._read_levels(domain)
        self._to_model, self._to_source = Cubic(self._levels, self._heights), Cubic(self._heights, self._levels, FAR)
        floor = 1.5 * self._levels[0] - 0.5 * self._levels[1] if len(self._levels) > 1 else -np.inf
        self.covered = self._spread(self._heights > floor)
        self.aligned: Array | float = 0.0
        if self._placed and len(self._levels) == len(self._heights) > 1:
            offsets = np.abs(self._levels - self._heights) / np.gradient(self._heights, axis=0)
            self.aligned = np.maximum(1 - offsets.max(axis=0), 0)

    def _in_place(self, formula: Formula, wind: bool) -> Array:
        return formula(self._source.placed)

    def _read_levels(self, domain: Domain) -> Array:
        source, self._order = self._source, np.zeros(1, int)
        if "altitude" in source and source.sizes[0] > 1:
            source.check("altitude")
            levels = self._footprint(variable("altitude"), False)
        elif "z" in source or source.sizes[0] > 1:
            levels = source.line("z")[:, None]
        else:
            return np.zeros((1, 1))
        self._order = np.argsort(levels[:, 0])
        levels = levels[self._order]
        if len(levels) != source.sizes[0] or not (np.diff(levels, axis=0) > 0).all():
            raise InputError("the start's altitude must rise or fall steadily along z, in every column alike")
        if self._placed or len(levels) == len(self._heights) == 1:
            return levels
        nominal = np.sort(source.line("z")) if "z" in source else levels[:, levels[0].argmin()]
        first = self._heights[0].min() if "altitude" in source else 0.0
        floor, top = 2 * nominal[0] - nominal[:2][-1], 2 * levels[-1] - levels[-2:][0]
        if (self._heights[-1] > top).any() or floor > max(first, domain.sample_coordinates[-1][0]):
            raise InputError(
                f"the start spans z = {levels.min():g} to {levels.max():g} m, "
                f"but the mesh reaches from the ground to {domain.mesh.levels[-1]:g} m"
            )
        return levels

    def _spread(self, columns: np.ndarray) -> np.ndarray:
        return np.broadcast_to(columns, (len(columns), math.prod(self._shape[1:]))).reshape(-1, *self._shape[1:])

    def _read(self, formula: Formula, wind: bool = False) -> Array:
        with refusing_together(self._comm):
            values = self._footprint(formula, wind)
        return values[self._order] if len(values) > 1 else values

    def surface(self, formula: Formula) -> Array:
        """A field on the ground, as ([y,] x)."""
        return np.asarray(self._spread(self._read(formula))[0])

    def largest(self, formula: Formula) -> float:
        """On the source's levels, in this rank's columns."""
        return float(self._read(formula).max())

    def values(self, formula: Formula) -> Array:
        """A field that has no background."""
        values = self._read(formula)
        return np.broadcast_to(self._spread(self._to_model(values) if len(values) > 1 else values), self._shape)

    def departure(self, formula: Formula, background: Reader, wind: bool = False, offset: float = 0.0) -> Array:
        """A formula of the source's variables plus an offset, less the same formula of the model's background.

        If the source has a background too, and its grid cannot tell that from the model's, the departure is from its
        own. That leaves none of the error of sampling on one grid and interpolating to another.
        """
        needs: list[str] = []

        def noting(name: str) -> Array:
            needs.append(name + BACKGROUND)
            return background(name)

        ours = formula(noting).reshape(len(self._heights), -1) - offset

        def theirs(read: Reader) -> Array:
            return formula(lambda name: read(name + BACKGROUND))

        has_own = all(name in self._source for name in needs)
        if has_own and (self._placed or self._alike(self._read(theirs, wind), ours)):
            return self._lifted(self._read(lambda read: formula(read) - theirs(read), wind), np.zeros_like(ours))
        return self._lifted(self._read(formula, wind), ours)

    def is_background(self, formula: Formula, background: Reader) -> bool:
        """Whether the source itself cannot be told from the model's background, in this formula."""
        return self._alike(self._read(formula), formula(background).reshape(len(self._heights), -1))

    def _lifted(self, values: Array, less: Array) -> Array:
        return self._spread(self._to_model(values - self._to_source(less)) if len(values) > 1 else values - less)

    def _alike(self, theirs: Array, ours: Array) -> bool:
        """Whether two backgrounds differ everywhere by less than the truncation errors of their grids."""
        if len(theirs) == 1:
            return False
        ends = np.array([-ours.min(axis=1), ours.max(axis=1)])
        self._comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
        sizes = () if self._placed else self._source.sizes[1:]
        sideways = ends.sum(axis=0) * sum(np.pi**2 / 4 / size**2 for size in sizes if size > 3)
        allowed = sideways[:, None] + ROUNDING * np.abs(ends).max()
        same_levels = len(theirs) == len(ours) and np.allclose(self._levels, self._heights, rtol=ROUNDING)
        if not self._comm.allreduce(same_levels, MPI.LAND):
            allowed = allowed + _truncation(ours, self._heights) + self._to_model(_truncation(theirs, self._levels))
        within = np.abs(self._lifted(theirs, ours)) <= self._spread(allowed)
        return bool(self._comm.allreduce(bool(within[self.covered].all()), MPI.LAND))


def _truncation(values: Array, heights: Array) -> Array:
    """Half the largest second difference near each point, which bounds the error of a layer's mean even at a kink.

    At the two points by each end, which take extrapolated values, it is the whole.
    """
    if len(values) < 3:
        return np.zeros_like(values)
    depths = np.diff(heights, axis=0)
    bends = np.abs(np.diff(np.diff(values, axis=0) / depths, axis=0)) * depths[1:] / 2
    bends = maximum_filter1d(np.pad(bends, ((1, 1), (0, 0)), "edge"), 3, axis=0)
    bends[[0, 1, -2, -1]] *= 2
    return np.asarray(bends)
