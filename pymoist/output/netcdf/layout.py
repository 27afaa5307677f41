"""What fields.nc contains: its variables with their CF attributes, and how they are laid out in a new file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from pymoist.output.hdf5 import lay_out, open_file
from pymoist.output.netcdf import views
from pymoist.output.netcdf.attributes import set_attributes

FORMAT_VERSION = 1
CHUNK_BYTES = 2**26
MOST_VIEWS = 8

# name: (units, long name, CF standard name)
DESCRIPTIONS = {
    "time": ("seconds since 2000-01-01 00:00:00", "time", "time"),  # CF requires a date; this one means nothing
    "x": ("m", "x", "projection_x_coordinate"),
    "y": ("m", "y", "projection_y_coordinate"),
    "z": ("m", "height", "height"),
    "u": ("m s-1", "velocity along x", "x_wind"),
    "v": ("m s-1", "velocity along y", "y_wind"),
    "w": ("m s-1", "vertical velocity", "upward_air_velocity"),
    "rho_d": ("kg m-3", "density of dry air", ""),
    "theta_vd": ("K", "virtual dry potential temperature", ""),
    "r_v": ("kg kg-1", "mixing ratio of vapour", "humidity_mixing_ratio"),
    "r_c": ("kg kg-1", "mixing ratio of cloud water", "cloud_liquid_water_mixing_ratio"),
    "r_r": ("kg kg-1", "mixing ratio of rain", ""),
    "surface_rain": ("kg m-2", "accumulated rain at the ground", "rainfall_amount"),
    "theta_e": ("K", "wet equivalent potential temperature", "air_equivalent_potential_temperature"),
    "T": ("K", "temperature", "air_temperature"),
    "p": ("Pa", "pressure", "air_pressure"),
}
AXES = {
    "time": {"axis": "T", "calendar": "standard"},
    "x": {"axis": "X"},
    "y": {"axis": "Y"},
    "z": {"axis": "Z", "positive": "up"},
}


def describe(name: str) -> dict[str, str]:
    """The CF attributes of one of the model's variables; any other name is a tracer's."""
    units, long_name, standard_name = DESCRIPTIONS.get(name, ("kg kg-1", f"mixing ratio of {name}", ""))
    attributes = {"units": units, "long_name": long_name, "standard_name": standard_name}
    return {key: value for key, value in attributes.items() if value} | AXES.get(name, {})


@dataclass(frozen=True)
class Variable:
    """A variable of fields.nc. One without a time dimension brings its `values`."""

    name: str
    dimensions: tuple[str, ...]
    attributes: Mapping[str, str]
    dtype: str = "f8"
    values: np.ndarray | None = None


@dataclass(frozen=True)
class Layout:
    """All variables, coordinates included, and the global attributes."""

    variables: tuple[Variable, ...]
    attributes: Mapping[str, str]

    @property
    def recorded(self) -> list[str]:
        return [variable.name for variable in self.variables if variable.values is None]

    def create(self, path: Path, capacity: int, earlier: h5py.File | None = None) -> None:
        """Write a file with room for so many records, and with the attributes that a user gave to an earlier one.

        The room is a hole in the file, which takes no disk space.
        """
        with open_file(path, "w") as file:
            store = file.create_group("store")
            for _ in range(min(max(capacity, 2), MOST_VIEWS)):
                self._fill_view(views.new_view(file), capacity, earlier)
            for variable in self.variables:
                shape, options = self._storage(variable, capacity)
                dataset = lay_out(store, variable.name, shape, variable.dtype, **options)
                if variable.values is not None:
                    dataset[...] = variable.values
        views.share_store(path)

    def _fill_view(self, view: h5py.Group, capacity: int, earlier: h5py.File | None) -> None:
        set_attributes(view, self.attributes, earlier)
        view.attrs["format_version"] = np.int32(FORMAT_VERSION)
        datasets = {}
        for variable in self.variables:
            shape, options = self._storage(variable, capacity)
            dataset = view.create_dataset(
                variable.name, shape, variable.dtype, track_times=False, track_order=False, **options
            )
            datasets[variable.name] = dataset
            set_attributes(dataset, variable.attributes, earlier.get(variable.name) if earlier else None)
            if variable.dimensions == (variable.name,):
                dataset.make_scale(variable.name)
            else:
                for axis, name in enumerate(variable.dimensions):
                    h5py.h5ds.attach_scale(dataset.id, datasets[name].id, axis)

    def _storage(self, variable: Variable, capacity: int) -> tuple[tuple[int, ...], dict[str, tuple]]:
        """The shape, and the chunks: whole layers of one record."""
        if variable.values is not None:
            return variable.values.shape, {}
        sizes = {other.name: len(other.values) for other in self.variables if other.values is not None}
        shape = [sizes[name] for name in variable.dimensions[1:]]
        if shape:
            parts = math.ceil(8 * math.prod(shape) / CHUNK_BYTES)
            chunks = (1, math.ceil(shape[0] / parts), *shape[1:])
        else:
            chunks = (min(capacity, 512),)
        return (capacity, *shape), {"chunks": chunks, "maxshape": (None, *shape)}
