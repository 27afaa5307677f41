"""Splits the columns of a box into one compact rectangle for each rank."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np

from pymoist.errors import InputError

Rectangle = tuple[range, ...]  # cell numbers along x [and y]
GRID_ALLOWANCE = Fraction(3, 2)  # a grid may have so much more edge, since the transform solver needs one


def split(count: int, parts: int) -> list[range]:
    """Consecutive ranges whose lengths differ by at most one."""
    return [range(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def partition(columns: tuple[int, ...], ranks: int) -> list[Rectangle]:
    """Strips in y, each cut along x. They are cut alike if that is nearly as compact as any other way."""
    if ranks > math.prod(columns):
        raise InputError(f"{ranks} ranks are too many for {math.prod(columns)} columns: use at most one rank a column")
    if len(columns) == 1:
        return [(part,) for part in split(columns[0], ranks)]
    nx, ny = columns
    fitting = [strips for strips in range(1, min(ny, ranks) + 1) if -(-ranks // strips) <= nx]

    def edge(strips: int) -> Fraction:
        """Half the perimeter of an average block, with a handicap if the blocks form no grid."""
        return Fraction(nx * strips**2 + ny * ranks, ranks * strips) * (GRID_ALLOWANCE if ranks % strips else 1)

    strips = min(fitting, key=lambda strips: (edge(strips), ranks % strips > 0, -strips))
    shares = split(ranks, strips)
    # Each strip has one row, and of the rest a part that matches its ranks.
    starts = [number + (ny - strips) * share.start // ranks for number, share in enumerate(shares)]
    rows = [range(*ends) for ends in pairwise([*starts, ny])]
    return [(x, y) for y, share in zip(rows, shares, strict=True) for x in split(nx, len(share))]


def owners(rectangles: list[Rectangle], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The ranks whose rectangles hold these cells."""
    lefts, bottoms = np.array([[side.start for side in rectangle] for rectangle in rectangles]).T
    strips, width = bottoms[np.searchsorted(bottoms, y, side="right") - 1], rectangles[-1][0].stop
    return np.searchsorted(bottoms * width + lefts, strips * width + x, side="right") - 1


def is_regular(rectangles: list[Rectangle]) -> bool:
    """Whether the rectangles form a grid, so that every line of columns crosses whole rows of ranks."""
    return math.prod(len(set(ranges)) for ranges in zip(*rectangles, strict=True)) == len(rectangles)
