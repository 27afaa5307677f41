"""The stretches over which a column of an observed sounding is made up."""

from collections.abc import Iterator

import numpy as np

from pymoist.experiment.quantity import Array
from pymoist.experiment.sounding import Gap

HELD = 250.0  # m beyond a column's first or last value
LONG = 3000.0  # m, which is more than any two neighbouring standard levels are apart
# A shorter gap counts if it skips several levels that have every other column. Winds are reported more sparsely.
DROPOUT, SKIPPED = {"temperature": 1000.0, "humidity": 1000.0, "wind": 2000.0}, 3
BETWEEN = "it is interpolated"
ABOVE = {"humidity": "the last relative humidity is held, but vapour never rises", "wind": "the last value is held"}


def gaps(z: Array, measured: dict[str, np.ndarray], top: float) -> Iterator[Gap]:
    """From the levels' heights above the ground, and for each column the levels that have it."""
    for column, rows in measured.items():
        heights = np.unique(z[rows])
        others = np.unique(z[np.logical_and.reduce([each for name, each in measured.items() if name != column])])
        skipped = np.searchsorted(others, heights[1:]) - np.searchsorted(others, heights[:-1], "right")
        if heights[0] > HELD:
            yield Gap(column, 0.0, min(heights[0], top), "the first value is held")
        for at in np.flatnonzero(np.diff(heights) > np.where(skipped >= SKIPPED, DROPOUT[column], LONG)):
            if heights[at] < top:
                yield Gap(column, heights[at], min(heights[at + 1], top), BETWEEN)
        if heights[-1] < top - HELD:
            yield Gap(column, heights[-1], top, ABOVE[column])
