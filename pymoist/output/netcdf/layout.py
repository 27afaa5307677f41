"""What a recorded file contains: its variables with their CF attributes, and how they are laid out in a new file."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np

from pymoist.output.blocks import Block, Place
from pymoist.output.hdf5 import lay_out, open_file
from pymoist.output.netcdf import views
from pymoist.output.netcdf.attributes import copy_edits, set_attributes
from pymoist.output.netcdf.dates import START_DATE
from pymoist.output.netcdf.index import Chunks

FORMAT_VERSION = 1
CHUNK_BYTES = 2**26
VIEWS = 8
TIMES_IN_CHUNK = 512
MARK_LENGTH = 100  # characters
BACKGROUND = "_reference"
BOUNDS, ENDS = "_bounds", "nv"  # the suffix of a coordinate's bounds, and their second dimension

# name: (units, long name, CF standard name)
DESCRIPTIONS = {
    "time": ("seconds since 2000-01-01 00:00:00", "time", "time"),  # CF requires a date; this one means nothing
    "x": ("m", "x", "projection_x_coordinate"),
    "y": ("m", "y", "projection_y_coordinate"),
    "lon": ("degrees_east", "longitude", "longitude"),
    "lat": ("degrees_north", "latitude", "latitude"),
    "z": ("m", "height", "height"),
}
AXES = {
    "time": {"axis": "T", "calendar": "standard"},
    "x": {"axis": "X"},
    "y": {"axis": "Y"},
    "lon": {"axis": "X"},
    "lat": {"axis": "Y"},
    "z": {"axis": "Z", "positive": "up"},
}
# What a file on the sphere, or over terrain, says in place of the above.
ON_SPHERE = {
    "u": {"units": "m s-1", "long_name": "eastward wind", "standard_name": "eastward_wind"},
    "v": {"units": "m s-1", "long_name": "northward wind", "standard_name": "northward_wind"},
}
# With ice, what reaches the ground is snow and graupel too.
WITH_ICE = {
    "surface_rain": {"long_name": "accumulated precipitation at the ground", "standard_name": "precipitation_amount"},
}
OVER_TERRAIN = {
    "z": {"units": "m", "long_name": "height of the level over ground at sea level", **AXES["z"]},
    "altitude": {"units": "m", "long_name": "height", "standard_name": "altitude", "positive": "up"},
    "surface_altitude": {"units": "m", "long_name": "height of the ground", "standard_name": "surface_altitude"},
}


def describe(name: str) -> dict[str, str]:
    """The CF attributes of a coordinate."""
    attributes = zip(("units", "long_name", "standard_name"), DESCRIPTIONS[name], strict=True)
    return {key: value for key, value in attributes if value} | AXES.get(name, {})


@dataclass(frozen=True)
class Variable:
    """A variable of a file. One without a time dimension brings its `values`, unless the ranks write it."""

    name: str
    dimensions: tuple[str, ...]
    attributes: Mapping[str, str | float]
    dtype: str = "f8"
    values: np.ndarray | None = None


CELL_ENDS = Variable(ENDS, (ENDS,), {"units": "1", "long_name": "end of a cell"}, values=np.arange(2.0))


@dataclass(frozen=True)
class Layout:
    """All variables, coordinates included, and the global attributes.

    Attributes:
        fixed_blocks: gives this rank's blocks of the `fixed` variables.
    """

    variables: tuple[Variable, ...]
    attributes: Mapping[str, str]
    fixed_blocks: Callable[[], Iterable[Block]] = tuple

    def shape(self, variable: Variable) -> tuple[int, ...]:
        """Without time."""
        return tuple(self._sizes[name] for name in variable.dimensions if name != "time")

    @cached_property
    def _sizes(self) -> dict[str, int]:
        return {each.name: each.values.size for each in self.variables if each.values is not None}

    @property
    def fixed(self) -> list[Variable]:
        """The variables without records that are too large for one rank."""
        return [each for each in self.variables if each.values is None and "time" not in each.dimensions]

    @property
    def recorded(self) -> dict[str, Chunks]:
        """The variables that have records. A chunk is whole layers of one record."""
        found = {}
        for variable in (each for each in self.variables if "time" in each.dimensions):
            shape = self.shape(variable)
            parts = math.ceil(8 * math.prod(shape) / CHUNK_BYTES)
            chunk = (1, math.ceil(shape[0] / parts), *shape[1:]) if shape else (TIMES_IN_CHUNK,)
            found[variable.name] = Chunks(shape, chunk, variable.dtype)
        return found

    def create(self, path: Path, earlier: h5py.File | None = None) -> dict[str, Place]:
        """Write a file of no records, with an earlier one's background and the attributes that a user gave it.

        Returns where the `fixed` variables go.
        """
        places = {}
        with open_file(path, "w") as file:
            # A file that is cut short is known by its title, and the views' own lie far from the beginning.
            set_attributes(file, {"title": self.attributes.get("title", "")[:MARK_LENGTH]})
            constants = file.create_group("constants")
            for view in views.new_views(file, VIEWS):
                self._fill_view(view)
                if earlier:
                    copy_edits(view, earlier, removals=False)
            for variable in self.variables:
                if variable.values is not None:
                    kept = earlier.get(variable.name) if earlier and variable.name.endswith(BACKGROUND) else None
                    values = variable.values if kept is None else kept[()]
                    lay_out(constants, variable.name, variable.values.shape, variable.dtype)[...] = values
            for variable in self.fixed:
                dataset = lay_out(constants, variable.name, self.shape(variable), variable.dtype)
                places[variable.name] = Place(dataset.id.get_offset(), dataset.shape, variable.dtype)
        views.share_constants(path)
        return places

    def _fill_view(self, view: h5py.Group) -> None:
        set_attributes(view, self.attributes)
        view.attrs["format_version"] = np.int32(FORMAT_VERSION)
        datasets, patterns, recorded = {}, {}, self.recorded
        for variable in self.variables:
            like = recorded.get(variable.name) or (self.shape(variable), variable.dtype)
            if like not in patterns:
                shape = self.shape(variable)
                storage: dict[str, object] = {"shape": shape}
                if isinstance(like, Chunks):
                    storage = {"shape": (0, *shape), "maxshape": (None, *shape), "chunks": like.chunk}
                dataset = view.create_dataset(
                    variable.name, dtype=variable.dtype, track_times=False, track_order=False, **storage
                )
                patterns[like] = dataset.id.get_type(), dataset.id.get_space(), dataset.id.get_create_plist()
            else:  # which is several times as quick
                dataset = h5py.Dataset(h5py.h5d.create(view.id, variable.name.encode(), *patterns[like]))
            datasets[variable.name] = dataset
            dated = variable.name == "time" and (date := self.attributes.get(START_DATE))
            set_attributes(dataset, {**variable.attributes, **({"units": f"seconds since {date}"} if dated else {})})
            if variable.dimensions == (variable.name,):
                dataset.make_scale(variable.name)
            else:
                for axis, name in enumerate(variable.dimensions):
                    h5py.h5ds.attach_scale(dataset.id, datasets[name].id, axis)
