"""The points at which a file holds its variables, and the description of such a file."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from pymoist.output.blocks import Block
from pymoist.output.netcdf.layout import BACKGROUND, BOUNDS, ENDS, Layout, Variable, describe, grid_mapping
from pymoist.output.sampler import Sampler


class Grid:
    """All of a sampler's points. Methods are collective."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler

    def blocks(self, names: Iterable[str]) -> Iterator[Block]:
        sampler = self.sampler
        for name in names:
            dimensions = sampler.heights.get(name) or sampler.dimensions[name]
            yield name, tuple(sampler.window[axis] for axis in dimensions), sampler.values(name)

    def layout(self, names: Sequence[str], dtype: str, attributes: Mapping[str, str], bounds: bool = True) -> Layout:
        """A file of these variables, with their background, which is uniform along x in a flat box."""
        sampler = self.sampler
        whole, mesh = tuple(sampler.axes), sampler.state.domain.mesh
        variables = [Variable("time", ("time",), describe("time"))]
        variables += self._coordinates(bounds and not {ENDS, *(axis + BOUNDS for axis in whole)} & set(names))
        planet = {}
        if "lon" in whole:
            variables.append(grid_mapping(mesh.radius, sampler.dimensions))
            planet["grid_mapping"] = variables[-1].name
        for name, axes in sampler.heights.items():
            variables.append(Variable(name, axes, {**sampler.describe_coordinate(name), **planet}))
        for name in names:
            labels = sampler.attributes[name] | self._heights_of(name) | planet
            variables.append(Variable(name, ("time", *sampler.dimensions[name]), labels, dtype))
        background, curved = Grid(sampler.background), mesh.curved
        balanced = list(filter(sampler.has_background, names))
        for name in balanced:
            described = sampler.attributes[name]
            labels = {"units": described["units"], "long_name": f"background {described['long_name']}"}
            if curved:
                variables.append(Variable(name + BACKGROUND, whole, labels | self._heights_of(name) | planet, dtype))
            else:
                variables.append(Variable(name + BACKGROUND, whole[:-1], labels, dtype, background._western_edge(name)))
        if not curved:
            return Layout(tuple(variables), attributes)

        def fixed_blocks() -> Iterator[Block]:
            yield from self.blocks(sampler.heights)
            background.sampler.state.exchange()
            for name, window, values in background.blocks(balanced):
                yield name + BACKGROUND, window, values

        return Layout(tuple(variables), attributes, fixed_blocks)

    def _coordinates(self, bounds: bool) -> Iterator[Variable]:
        """With CF's bounds, each point stands for its part of a cell."""
        domain = self.sampler.state.domain
        if bounds:
            yield Variable(ENDS, (ENDS,), {"units": "1", "long_name": "end of a cell"}, values=np.arange(2.0))
        for axis, line in self.sampler.axes.items():
            link = {"bounds": axis + BOUNDS} if bounds else {}
            yield Variable(axis, (axis,), {**self.sampler.describe_coordinate(axis), **link}, values=line)
            if axis in ("lon", "lat"):
                ends = line[:, None] + (line[1] - line[0]) * np.array([-0.5, 0.5])
                ends = ends.clip(-90, 90) if axis == "lat" else ends
            else:
                cells = domain.mesh.edges(domain.dim - 1 if axis == "z" else "xy".index(axis))
                edges = np.interp(np.arange(len(line) + 1) / (domain.degree + 1), np.arange(len(cells)), cells)
                ends = np.column_stack([edges[:-1], edges[1:]])
            if bounds:
                yield Variable(axis + BOUNDS, (axis, ENDS), {}, values=ends)  # they inherit their axis's attributes

    def _heights_of(self, name: str) -> dict[str, str]:
        """CF's link from a variable to the heights of its points."""
        dimensions = set(self.sampler.dimensions[name])
        fitting = [height for height, axes in self.sampler.heights.items() if set(axes) <= dimensions]
        return {"coordinates": " ".join(fitting)} if fitting else {}

    def _western_edge(self, name: str) -> np.ndarray | None:
        """A variable at the first x, on the first rank."""
        sampler = self.sampler
        *window, along = sampler.window.values()
        parts = sampler.comm.gather((tuple(window), sampler.values(name)[..., 0].copy()) if along.start == 0 else None)
        if parts is None:
            return None
        edge = np.empty([len(line) for line in sampler.axes.values()][:-1])
        for place, values in filter(None, parts):
            edge[place] = values
        return edge
