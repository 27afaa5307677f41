"""Air that depends on height alone, and is as like an atmosphere as it can be over the slopes."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from pymoist.experiment.atmospheres import Atmosphere, quantities
from pymoist.experiment.quantity import Array, Given, Quantity
from pymoist.mesh import Mesh

SAMPLES = 8


def mean_over_slopes(atmosphere: Atmosphere, mesh: Mesh) -> Atmosphere:
    """The mean of its profiles, at rest. A place counts by the square of its slope, as the errors there do."""
    weights = sum(np.diff(mesh.ground, axis=axis, append=mesh.ground.take([-1], axis)) ** 2 for axis in (-1, -2))
    total = np.cumsum(weights)
    chosen = np.searchsorted(total, total[-1] * (np.arange(SAMPLES) + 0.5) / SAMPLES)
    vertices, names = mesh.vertices()[0], [name for name in mesh.coordinates[:-1] if name != "x"]
    places = [{name: np.array(vertices[name].flat[index]) for name in names} for index in chosen]

    def mean(quantity: Quantity, given: Given, **height: Array) -> Array:
        return np.asarray(sum(quantity.evaluate(given, place | height) for place in places) / SAMPLES)

    def profile(quantity: Quantity, given: Given) -> Given:
        return lambda z: mean(quantity, given, z=z)

    changes: dict[str, Any] = {"u": 0.0, "v": 0.0}
    for name, quantity in quantities(mesh).items():
        given = None if name in changes else getattr(atmosphere, name, None)
        if callable(given) and inspect.signature(given).parameters.keys() - {"z"}:
            changes[name] = float(mean(quantity, given)) if name == "surface_pressure" else profile(quantity, given)
    return replace(atmosphere, **changes)
