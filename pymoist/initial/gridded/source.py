"""One record of a Dataset like fields.nc: what it holds, whether that makes sense, and reading a part of it."""

import json
import re
from collections.abc import Mapping
from itertools import product

import numpy as np
import xarray

from pymoist.errors import InputError
from pymoist.experiment.atmospheres import quantities
from pymoist.experiment.fields import LANDED, NUMBERS, WATER
from pymoist.experiment.quantity import Array, Quantity
from pymoist.experiment.quantity.gridded import METRES
from pymoist.mesh import EARTH, Mesh

BACKGROUND = "_reference"
RATIO = ("kg kg-1", "1", "g g-1")
# Each variable's units as they may be spelt, the first being ours.
UNITS = {
    **dict.fromkeys(("x", "y", "z", "altitude", "surface_altitude"), METRES),
    **dict.fromkeys(("u", "v", "w"), ("m s-1",)),
    **dict.fromkeys(("theta_vd", "theta_d", "T"), ("K", "kelvin", "degK")),
    **dict.fromkeys(("p", "surface_pressure"), ("Pa", "pascal")),
    **dict.fromkeys(WATER, RATIO),
    "rho_d": ("kg m-3",),
    **dict.fromkeys(NUMBERS.values(), ("kg-1", "1/kg", "#/kg")),
    **dict.fromkeys(("surface_rain", *LANDED.values()), ("kg m-2", "mm")),
}


class Source:
    """The last record of a Dataset, for a mesh. It reads no field until it is asked for a part of one.

    Attributes:
        axes: the names of its dimensions, in the order z, y, x, whether it has them or not.
        sizes: along each; 1 if it lacks that dimension.
        records: how many the Dataset has.
    """

    def __init__(self, dataset: xarray.Dataset, mesh: Mesh) -> None:
        self.records = dataset.sizes.get("time", 1)
        if empty := [name for name, size in dataset.sizes.items() if not size]:
            raise InputError(f"the start has no values: its dimension {empty[0]} is empty")
        if "altitude" in dataset.dims and "z" not in dataset:  # as `at_heights` names it
            dataset = dataset.rename(altitude="z")
        self.dataset, self.mesh = dataset.isel(time=-1, missing_dims="ignore"), mesh
        self.axes = ("z", *mesh.coordinates[-2::-1]) if mesh.dim == 3 else ("z", "y", "x")
        self.sizes = [self.dataset.sizes.get(axis, 1) for axis in self.axes]
        self._ranges = ranges(mesh, "the start's ")

    def __contains__(self, name: str) -> bool:
        return name in self.dataset.variables

    def check(self, name: str, on_the_ground: bool = False) -> None:
        """Refuse a variable of the wrong type, dimensions or units."""
        variable, mesh = self.dataset[name], self.mesh
        if variable.dtype.kind not in "biuf":
            raise InputError(f"the start's {name} must hold real numbers, not {variable.dtype}")
        allowed = mesh.coordinates[: mesh.dim - on_the_ground][::-1]
        for axis, size in variable.sizes.items():
            if axis not in allowed and (size > 1 or {"x", "lon"} & {axis}):
                on_levels = axis in ("pressure", "plev", "lev", "level", "pressure_level", "isobaricInhPa")
                cure = "pass it through read_analysis" if on_levels else f"rename {axis}, or select one value of it"
                raise InputError(
                    f"the start's {name} lies along ({', '.join(map(str, variable.dims))}), but on this mesh it can "
                    f"lie only along ({', '.join(allowed)}); {cure}"
                )
        units, known = str(variable.attrs.get("units", "")).strip(), UNITS.get(name.removesuffix(BACKGROUND))
        inherited = units == "m"  # xarray hands a coordinate's units on to what is computed from it
        if units and known and not inherited and _plain(units) not in map(_plain, known):
            raise InputError(f"the start's {name} is in {units}; give it in {known[0]}")

    def line(self, axis: str) -> Array:
        """A coordinate's values, as they are stored."""
        if axis not in self.dataset.coords:
            raise InputError(f"the start's dimension {axis} has no coordinate; give it one with assign_coords")
        self.check(axis)
        line = np.atleast_1d(self.dataset[axis].to_numpy()).astype(float)
        if not np.isfinite(line).all() or len(np.unique(line)) < len(line):
            raise InputError(f"the values of the start's {axis} must be finite, and each given once")
        return line

    def read(self, name: str, levels: slice, rows: np.ndarray, columns: np.ndarray) -> Array:
        """Some levels, at rising numbers along y and x, with length 1 along the axes that the variable lacks."""
        variable = self.dataset[name].variable
        variable = variable.isel({axis: 0 for axis in variable.dims if axis not in self.axes})
        z, y, x = self.axes
        runs = [_runs(each) if axis in variable.dims else [slice(None)] for axis, each in ((y, rows), (x, columns))]
        try:
            parts = [
                variable.isel({z: levels, y: row, x: column}, missing_dims="ignore").compute().set_dims(self.axes).data
                for row, column in product(*runs)
            ]
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"the start's {name} cannot be read: {error}") from None
        width = len(runs[1])
        values = np.block([parts[first : first + width] for first in range(0, len(parts), width)]).astype(float)
        if not np.isfinite(values).all():
            raise InputError(
                f"the start's {name} has missing or infinite values, as levels that cut through the ground do; "
                "fill them first, or start from the model's own levels"
            )
        if quantity := self._ranges.get(name.removesuffix(BACKGROUND)):
            quantity._check_range(values)
        return values

    def placed(self, name: str) -> Array:
        """The whole of a variable that is already in the model's columns."""
        return np.asarray(self.dataset[name])

    def motion(self) -> Array:
        """The velocity, along x and y, of the source's mesh relative to ours. Only our own output states one."""
        attributes = self.dataset.attrs
        try:
            stated = attributes.get("mesh_motion")
            stated = json.loads(attributes["restart_settings"])["motion"] if stated is None else stated
            theirs = np.array([*np.ravel(stated), 0, 0], float)
        except (KeyError, TypeError, ValueError):
            return np.zeros(2)
        return np.asarray(theirs[:2] - (*self.mesh.motion, 0, 0)[:2])


def _runs(numbers: np.ndarray) -> list[slice]:
    return [slice(run[0], run[-1] + 1) for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)]


def _plain(units: str) -> str:
    """So that kg/m3, kg m**-3 and kg.m^-3 are one."""
    over, _, under = re.sub(r"[\s*^.]", "", units.lower()).partition("/")
    return over + re.sub(r"([a-z]+)(\d?)", lambda found: f"{found[1]}-{found[2] or 1}", under)


def ranges(mesh: Mesh, whose: str = "") -> Mapping[str, Quantity]:
    """They catch Celsius and g/kg where no units are stated. Water may have the undershoots of transport."""
    air, coldest = quantities(mesh), 100 if mesh.planet._resembles(EARTH) else 10
    ends = {
        **dict.fromkeys(("u", "v", "w"), (air["u"].low, air["u"].high)),
        **dict.fromkeys(("theta_vd", "theta_d"), (air["theta"].low, air["theta"].high)),
        **dict.fromkeys(WATER, (-0.01, air["total_water"].high)),
        "surface_pressure": (air["surface_pressure"].low, air["surface_pressure"].high),
        "T": (coldest, 2000),
        "p": (1e-12, air["surface_pressure"].high),
        "rho_d": (1e-18, 1000),
    }
    return {name: Quantity(whose + name, *each, UNITS[name][0]) for name, each in ends.items()}
