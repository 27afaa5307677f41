"""The air of an earlier pymoist run, on its own levels."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoist.constants import C_PD, EARTH_RADIUS, R_D
from pymoist.errors import InputError
from pymoist.thermodynamics import Gas
from pymoist.weather.catalogue import EPOCH, GROUND, Catalogue, Stack
from pymoist.weather.cubic import Array
from pymoist.weather.formats import cf
from pymoist.weather.formats.names import pascals
from pymoist.weather.formats.netcdf import Slabs
from pymoist.weather.grids import Axis, Grid, LonLat, Projected
from pymoist.weather.projections import Unusable, from_cf
from pymoist.weather.stencil import Stencil

if TYPE_CHECKING:
    from xarray import Dataset

UNDATED = datetime(2000, 1, 1)  # from which the files of a run without a date count their time
BUCKET = 150.0  # kg/m2, unless the run's settings give its land another
ON_GROUND = {
    **{name: name for name in ("surface_altitude", "surface_pressure", "land", "land_temperature")},
    "slab_temperature": "sea_temperature",
    "surface_temperature": "skin_temperature",
    "soil_water": "soil_wetness",
}
HEATS = ("theta_vd", "theta_d", "T")
WINDS = r"(u|v|u_east|v_north)(_reference)?"
WATER = r"[rn]_[vcrisg](_reference)?"


def is_run(dataset: "Dataset") -> bool:
    """Whether it has a run's levels, or else is pymoist's and is not on pressure levels."""
    is_ours = str(dataset.attrs.get("source")).startswith("pymoist")
    if "z" in dataset.dims:
        return not pascals(dataset["z"].attrs.get("units"))
    return is_ours and "pressure" not in dataset.dims


@dataclass(frozen=True)
class Run:
    """What a run's file says of the run.

    Attributes:
        date: of its time 0.
        cadence: the seconds between the records that it planned, or 0.
        motion: the velocity of its mesh, to which its x, y and winds are relative.
        is_mean: whether its records are means over time.
    """

    date: datetime | None
    gas: Gas
    cadence: float
    motion: tuple[float, ...]
    is_mean: bool


def scan(dataset: "Dataset", home: "Path | Dataset", label: str, catalogue: Catalogue) -> Run:
    """Add a run's variables."""
    attributes, settings = dataset.attrs, dict[str, Any]()
    with suppress(KeyError, TypeError, ValueError):
        settings = json.loads(attributes["restart_settings"])
    x, y = ("lon", "lat") if "lon" in dataset.dims else ("x", "y")
    if "slices" in attributes or not all(axis in dataset.dims and axis in dataset.variables for axis in (x, "z")):
        raise InputError(f"{label} holds no whole fields; give the run's fields.nc, or an Output that is not sliced")
    if empty := [name for name, size in dataset.sizes.items() if not size]:
        raise InputError(f"{label} has no values: its dimension {empty[0]} is empty")
    date, times = _times(dataset, label)
    try:
        grid = _grid(dataset, settings)
    except Unusable as kind:
        raise InputError(f"{label} has {kind}") from None
    bucket = next((value for key, value in settings.items() if re.fullmatch(r"process\..*\.bucket", key)), BUCKET)
    winds = {} if {"u", "v"} & set(dataset.variables) else {"u_east": "u", "v_north": "v"}
    for key in map(str, dataset.variables):
        variable = dataset[key]
        name = winds.get(key, key) if "z" in variable.dims else ON_GROUND.get(key)
        if name and key != "z" and set(variable.dims) <= {"time", "z", y, x}:
            clock = ("time",) * ("time" in variable.dims)
            levels = dataset["z"].values.astype(float) if "z" in variable.dims else np.array([GROUND])
            units = (1 / (bucket or np.inf) if key == "soil_water" else 1.0, 0.0)
            along_grid = variable.attrs.get("standard_name") not in ("eastward_wind", "northward_wind")
            when = times if clock or "time" not in dataset.dims else None
            slabs = Slabs.of(home, variable, x, y, "z", clock)
            catalogue.add(Stack(name, label, grid, when, levels, slabs, units, along_grid))
    output = attributes.get("pymoist_output")
    cadence = settings.get(f"Output.{output}.every" if output else "output_every")
    gas = Gas(float(attributes.get("planet_gas_constant", R_D)), float(attributes.get("planet_heat_capacity", C_PD)))
    motion = tuple(map(float, np.ravel(attributes.get("mesh_motion", settings.get("motion", ())))))
    return Run(
        date, gas, cadence if isinstance(cadence, float | int) else 0.0, motion, "time_bounds" in dataset.variables
    )


def _times(dataset: "Dataset", label: str) -> tuple[datetime | None, Array]:
    """The run's date, and the seconds since then."""
    stated = dataset.attrs.get("start_date")
    date = datetime.fromisoformat(stated) if stated else None
    if "time" not in dataset.variables:
        return date, np.zeros(1)
    time = dataset.variables["time"]
    units = str(time.attrs.get("units", time.encoding.get("units", "")))
    if time.dtype.kind in "iuf" and units.startswith("seconds since") and (date or "2000-01-01" in units):
        return date, np.atleast_1d(time.values).astype(float)  # as it was written, and not rounded
    seconds = np.atleast_1d(cf.seconds(time, label))
    if time.dtype.kind in "MO" or " since " in units:
        if not date and "2000-01-01" not in units:  # the attributes have been lost
            date = EPOCH + np.timedelta64(round(seconds[0]), "s").item()
        seconds = np.round(seconds - ((date or UNDATED) - EPOCH).total_seconds(), 6)
    return date, seconds


def _grid(dataset: "Dataset", settings: dict[str, Any]) -> Grid:
    """Its points are the middles of cells, so it reaches half a step beyond them."""
    if "lon" in dataset.dims:
        radius = float(dataset.attrs.get("planet_radius", settings.get("planet.radius", EARTH_RADIUS)))
        return LonLat(dataset["lon"].values, dataset["lat"].values, radius, margin=0.5)
    lines = [dataset[name].values if name in dataset.dims else [0.0] for name in "xy"]
    if mapping := cf.mapping_of(dataset, dataset["z"]):
        return Projected(Axis(lines[0], margin=0.5), Axis(lines[1], margin=0.5), from_cf(mapping))
    if "lon" in dataset.coords:
        raise Unusable("lost its region's map; keep the variable crs")
    # The setting has the walls along each axis, and then perhaps the open sides.
    closed = [word == "true" for word in re.findall("true|false", str(settings.get("walls")).lower())]
    lengths = settings.get("lengths", [])[:-1]
    periods = [0.0 if any(closed[axis :: len(lengths)]) else length for axis, length in enumerate(lengths)]
    return Grid(*(Axis(line, period, margin=0.5) for line, period in zip(lines, [*periods, 0.0, 0.0], strict=False)))


class EarlierRun:
    """The air of a run.

    Attributes:
        times: of the records, in seconds.
        levels: their z, from the ground up.
        names: of what it can give.
    """

    def __init__(self, catalogue: Catalogue, label: str, run: Run, dry: bool) -> None:
        self._catalogue, self._label, self._gas = catalogue, label, run.gas
        stored = {name for name in catalogue if name not in ON_GROUND.values()}
        self.grid = catalogue.grid(*catalogue)
        for name in "uv" if len(self.grid.y) > 1 else "u":
            if name not in stored:
                raise InputError(f"{label} has no {name}; name it among that run's variables")
        self.times, self.levels, self.along_grid = (
            catalogue.times("u"),
            catalogue.levels("u"),
            catalogue["u"][0].along_grid,
        )
        self.times = self.times if len(self.times) else np.zeros(1)
        self._stored = {name for name in stored if catalogue.counts(name, self.times, self.levels).all()}
        if lacking := sorted(stored - self._stored):
            raise InputError(f"the files of {label} differ: not all have {lacking[0]} at the same times and levels")
        heated = any(name in stored for name in HEATS)
        derived = {"p", "T"} if heated and {"p", "rho_d"} & stored else set()
        water = {name for name in stored if dry and re.fullmatch(WATER, name)}
        self.names = frozenset((stored | derived | {"altitude"}) - water)
        self.notices = [f"the records of {label} are means over time; each is taken at its own time"] * run.is_mean

    def values(self, name: str, record: int, stencil: Stencil) -> Array:
        """(level, place)."""
        if name not in self._stored:
            return self._derived(name, record, stencil)
        values, time = np.empty((len(self.levels), len(stencil))), self.times[record]
        for k, level in enumerate(self._catalogue.read(name, time, self.levels, stencil.cells)):
            if not np.isfinite(level).all():
                raise InputError(f"{self._label} has missing values of {name} at {time:g} s")
            values[k] = stencil(level, wind=bool(re.fullmatch(WINDS, name)))
        return np.maximum(values, 0, out=values) if re.fullmatch(WATER, name) else values

    def _derived(self, name: str, record: int, stencil: Stencil) -> Array:
        def read(name: str) -> Array:
            return self.values(name, record, stencil)

        if name == "altitude":
            return np.repeat(self.levels[:, None], len(stencil), axis=1)
        gas, heat = self._gas, next(name for name in HEATS if name in self._stored)
        factor = gas.virtual_factor(read("r_v")) if "r_v" in self._stored else 1.0
        virtual = read(heat) * (1.0 if heat == "theta_vd" else factor)
        if name == "T":
            return np.asarray(virtual / factor * gas.exner_from_pressure(read("p")))
        rho_d = read("rho_d")
        return np.asarray(rho_d * gas.r_d * virtual if heat == "T" else gas.pressure(gas.exner(rho_d, virtual)))
