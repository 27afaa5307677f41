"""Notices about ground that the mesh does not hold as its author meant."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.description import Experiment
from pymoist.mesh import Mesh
from pymoist.mesh.description import FittedTerrain
from pymoist.mesh.terrain import ground_heights

FEWEST_CELLS = 8  # along an axis; nobody expects fewer to hold a mountain
MISSED = 1 / 3  # of the relief; a witch of Agnesi misses this if its half width is a quarter of a cell
CLIFF = 0.1  # of the relief


def about_terrain(experiment: Experiment) -> Iterator[str]:
    mesh = experiment.mesh
    if mesh.terrain is None or mesh.spherical:
        return
    if not isinstance(mesh.terrain, FittedTerrain):  # which is averaged, and joined at the sides, for its mesh
        with suppress(InputError):  # a function that has values only at the cells' corners
            yield from _about_function(mesh, mesh.terrain)
    if experiment.sponge is not None and (axes := experiment.sponge._side_axes(mesh)):
        inside, sides = mesh.ground, experiment.sponge.sides
        for axis in axes:
            inside = inside.compress(
                np.abs(mesh.edges(axis) - mesh.lengths[axis] / 2) <= mesh.lengths[axis] / 2 - sides, -1 - axis
            )
        if inside.size and np.ptp(inside) < np.ptp(mesh.ground) / 2:
            yield (
                f"most of the terrain's relief lies in the sponge's sides, {sides:g} m wide, which damp the flow over "
                "it; narrow them, or widen the domain"
            )


def _about_function(mesh: Mesh, terrain: Callable[..., Any] | float) -> Iterator[str]:
    vertices = mesh.vertices()[0]
    corners = ground_heights(terrain, vertices)
    for axis in (axis for axis in range(mesh.dim - 1) if mesh.shape[axis] >= FEWEST_CELLS):
        name, lines = "xy"[axis], np.moveaxis(corners, -1 - axis, 0)
        middles = {key: _middles(vertices[key], axis) for key in "xy"[: mesh.dim - 1]}
        if mesh.region:
            middles["lon"], middles["lat"] = mesh.region.degrees(*middles.values())
        between = ground_heights(terrain, middles)
        relief = np.ptp(np.append(corners, between))
        jump = np.abs(lines[-1] - lines[0]).max()
        if not mesh.bounded[axis] and jump > max(CLIFF * relief, np.abs(np.diff(lines, axis=0)).max()):
            yield (
                f"the terrain differs by {jump:.3g} m between the periodic sides in {name}, which makes a cliff there; "
                f"{name} runs from 0 to {mesh.lengths[axis]:g} m"
            )
        elif (
            relief > 1e-9 * np.abs(corners).max() and np.abs(between - _middles(corners, axis)).max() > MISSED * relief
        ):
            yield (
                f"the terrain has features narrower than the cells' {mesh.edges(axis)[1]:g} m along {name}; take more "
                "cells, and check that its lengths are in metres"
            )


def _middles(values: np.ndarray, axis: int) -> np.ndarray:
    return np.asarray(np.delete(values, 0, -1 - axis) + np.delete(values, -1, -1 - axis)) / 2
