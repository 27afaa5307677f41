"""The points at which a file holds its variables, and the description of such a file."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from pymoist.output.blocks import Block, Window
from pymoist.output.netcdf.layout import BACKGROUND, BOUNDS, CELL_ENDS, ENDS, Layout, Variable, describe
from pymoist.output.netcdf.maps import degrees_of_grid, grid_mapping
from pymoist.output.sampler import Sampler


class Grid:
    """All of a sampler's points. Methods are collective.

    Attributes:
        axes, window, heights: as the sampler's, but those of the file.
    """

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler
        self.axes, self.window, self.heights = dict(sampler.axes), dict(sampler.window), dict(sampler.heights)

    def dimensions(self, name: str) -> tuple[str, ...]:
        return self.heights.get(name) or self.sampler.dimensions[name]

    def extent(self, name: str) -> tuple[tuple[int, ...], Window]:
        """The whole shape of a variable's sample, and this rank's part."""
        dimensions = self.dimensions(name)
        return tuple(len(self.axes[axis]) for axis in dimensions), tuple(self.window[axis] for axis in dimensions)

    def sample(self, names: Iterable[str]) -> Iterator[Block]:
        for name in names:
            yield name, self.extent(name)[1], self.sampler.values(name)

    def arranged(self, samples: Iterable[Block]) -> Iterator[Block]:
        """The file's blocks."""
        return iter(samples)

    def blocks(self, names: Iterable[str]) -> Iterator[Block]:
        return self.arranged(self.sample(names))

    def layout(self, names: Sequence[str], dtype: str, attributes: Mapping[str, str], bounds: bool = True) -> Layout:
        """A file of these variables, with their background, which is uniform along x in a plain, flat box."""
        sampler = self.sampler
        whole, mesh = tuple(self.axes), sampler.state.domain.mesh
        variables = [Variable("time", ("time",), describe("time"))]
        bounds = bounds and not {ENDS, *(axis + BOUNDS for axis in whole)} & set(names)
        variables += [CELL_ENDS] * bounds + [each for axis in whole for each in self._coordinate(axis, bounds)]
        planet = {}
        variables += degrees_of_grid(mesh.region, self.axes["x"], self.axes["y"]) if mesh.region else []
        if mesh.spherical or mesh.region:
            variables.append(grid_mapping(mesh, sampler.dimensions))
            planet["grid_mapping"] = variables[-1].name
        for name, axes in self.heights.items():
            placed = {"coordinates": " ".join(sampler.degrees)} if sampler.degrees else {}
            variables.append(Variable(name, axes, {**sampler.describe_coordinate(name), **placed, **planet}))
        for name in names:
            labels = {**self._described(name), **self._about_points(name, dtype), **planet}
            variables.append(Variable(name, ("time", *self.dimensions(name)), labels, dtype))
        background = self._of_background()
        balanced = [name for name in names if name in sampler.dimensions and sampler.has_background(name)]
        uniform = not (mesh.curved or mesh.region)
        for name in balanced:
            described = self._described(name)
            labels = {"units": described["units"], "long_name": f"background {described['long_name']}"}
            labels |= {**self._about_points(name, dtype), **planet}
            profile = background._western_edge(name) if uniform else None
            variables.append(Variable(name + BACKGROUND, whole[:-1] if uniform else whole, labels, dtype, profile))
        if uniform:
            return Layout(tuple(variables), attributes)

        def fixed_blocks() -> Iterator[Block]:
            yield from self.blocks(self.heights)
            background.sampler.state.exchange()
            for name, window, values in background.blocks(balanced):
                yield name + BACKGROUND, window, values

        return Layout(tuple(variables), attributes, fixed_blocks)

    def _of_background(self) -> "Grid":
        return Grid(self.sampler.background)

    def _described(self, name: str) -> Mapping[str, str]:
        return self.sampler.attributes[name]

    def _coordinate(self, axis: str, bounds: bool) -> Iterator[Variable]:
        """With CF's bounds, each point stands for its part of a cell."""
        domain, line = self.sampler.state.domain, self.axes[axis]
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

    def _about_points(self, name: str, dtype: str) -> dict[str, str | float]:
        """CF's link from a variable to the heights of its points, and in a region to their lon and lat."""
        fitting = [height for height, axes in self.heights.items() if set(axes) <= set(self.dimensions(name))]
        fitting += self.sampler.degrees
        return {"coordinates": " ".join(fitting)} if fitting else {}

    def _western_edge(self, name: str) -> np.ndarray | None:
        """A variable at the first x, on the first rank."""
        ((_, (*window, along), values),) = self.blocks([name])
        western = along.start == 0 < along.stop
        parts = self.sampler.comm.gather((tuple(window), values[..., 0].copy()) if western else None)
        if parts is None:
            return None
        edge = np.empty([len(line) for line in self.axes.values()][:-1])
        for place, values in filter(None, parts):
            edge[place] = values
        return edge
