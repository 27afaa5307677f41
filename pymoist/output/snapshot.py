"""The state at one moment, as a callback sees it."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoist.output.netcdf.dates import start_date, with_dates

if TYPE_CHECKING:
    import xarray

    from pymoist.output.sampler import Sampler


class Snapshot:
    """A copy of the state at one moment, which `run` gives to a `Callback`.

    You may keep it, and changing it does not change the run.

    Attributes:
        time: the model time, in seconds.
        date: the same moment as a `datetime` in UTC; None if the experiment has no date.
        step: the number of steps taken.
        rank: this process's MPI rank. Print or write on rank 0 only.
        extrema: for the name of each field, its (minimum, maximum) over the whole domain, in SI units.
        budgets: the whole domain's "dry_mass" and "water" in kg, and its "energy" in J. In a slice they are for each
            metre along y.

    Example:
        >>> from dataclasses import replace
        >>> from pymoist.cases import dry_bubble
        >>> snapshots = []
        >>> watched = replace(dry_bubble(cells=(20, 10)), end=4.0, callbacks=[pm.Callback(snapshots.append, 2.0)])
        >>> result = pm.run(watched, quiet=True, picture=False)
        >>> [snapshot.time for snapshot in snapshots]
        [0.0, 2.0, 4.0]
    """

    def __init__(self, sampler: "Sampler", step: int, time: float, start: datetime | None = None) -> None:
        from pymoist.output.netcdf.maps import grid_mapping

        self.time, self.step = time, step
        self.date = start and start + timedelta(seconds=time)
        self.rank: int = sampler.comm.rank
        self.extrema: dict[str, tuple[float, float]] = dict(sampler.diagnostics.extrema())
        self.budgets: dict[str, float] = dict(sampler.diagnostics.budgets())
        self._comm, self._axes, self._window = sampler.comm, sampler.axes, sampler.window
        self._dimensions = {name: sampler.dimensions[name] for name in sampler.choose(None)} | sampler.heights
        self._attributes: dict[str, Mapping[str, str | float]] = dict(sampler.attributes)
        self._attributes |= {
            name: dict(sampler.describe_coordinate(name))
            for name in (*sampler.axes, *sampler.heights, *sampler.degrees)
        }
        self._places, self._origin = [*sampler.heights, *sampler.degrees], _origin(sampler, start)
        self._values = {name: sampler.values(name) for name in self._dimensions}
        self._values |= {name: values.copy() for name, values in sampler.degrees.items()}
        self._dimensions |= dict.fromkeys(sampler.degrees, ("y", "x"))
        self._mapping = grid_mapping(sampler.state.domain.mesh, self._values) if sampler.degrees else None

    def to_xarray(self, gather: bool = False) -> "xarray.Dataset":
        """The variables at the output points, as in a record of fields.nc.

        Args:
            gather: whether every MPI rank gets the whole domain. All ranks must then call this together, and have the
                memory for it. Otherwise each gets its own columns, or on the sphere its own block of lat and lon.

        Returns:
            An xarray Dataset.

        Example:
            >>> def print_warmest(snapshot):
            ...     fields = snapshot.to_xarray(gather=True)
            ...     if snapshot.rank == 0:
            ...         print(float(fields.theta_vd.max()))
            >>> callbacks = [pm.Callback(print_warmest, every="1min")]
        """
        import xarray

        variables = {
            name: (self._dimensions[name], self._whole(name) if gather else values, self._attributes[name])
            for name, values in self._values.items()
        }
        coordinates = {
            axis: (axis, (line if gather else line[self._window[axis]]).copy(), self._attributes[axis])
            for axis, line in self._axes.items()
        }
        places = {name: variables.pop(name) for name in self._places}
        time = (), self.time, {"long_name": "time", "units": "s"}
        dataset = xarray.Dataset(variables, {**coordinates, **places, "time": time}, self._origin)
        if mapping := self._mapping:
            for variable in dataset.data_vars.values():
                variable.attrs["grid_mapping"] = mapping.name
            dataset[mapping.name] = (), 0, mapping.attributes
        return with_dates(dataset)

    def _whole(self, name: str) -> np.ndarray:
        dimensions = self._dimensions[name]
        whole = np.empty([len(self._axes[axis]) for axis in dimensions])
        for window, values in self._comm.allgather((tuple(map(self._window.get, dimensions)), self._values[name])):
            whole[window] = values
        return whole


def _origin(sampler: "Sampler", start: datetime | None) -> dict[str, Any]:
    """What a start from the Dataset, or its analysis, needs to know of the model."""
    mesh = sampler.state.domain.mesh
    return {"source": "pymoist", "mesh_motion": list(mesh.motion), **mesh.planet._attributes, **start_date(start)}


def gathered(sampler: "Sampler", names: Sequence[str], time: float, start: datetime | None = None) -> "xarray.Dataset":
    """Collective: on every rank, what a file of these variables would hold at this time."""
    import xarray

    from pymoist.output.streams.grid import Grid

    grid = Grid(sampler)
    layout, comm = grid.layout(names, "f8", {}), sampler.comm
    variables = {each.name: each for each in layout.variables}
    values = comm.bcast({name: each.values for name, each in variables.items() if each.values is not None})
    for name, window, block in chain(layout.fixed_blocks(), grid.blocks(names)):
        values[name] = np.empty([len(values[axis]) for axis in variables[name].dimensions if axis != "time"])
        for place, part in comm.allgather((window, block)):
            values[name][place] = part
    found = {
        name: (each.dimensions["time" in each.dimensions :], values[name], dict(each.attributes))
        for name, each in variables.items()
        if name != "time"
    }
    dataset = xarray.decode_cf(xarray.Dataset(found, attrs=_origin(sampler, start)), decode_times=False)
    bounds = [each.attrs["bounds"] for each in dataset.coords.values() if "bounds" in each.attrs]
    return with_dates(dataset.set_coords(bounds).assign_coords(time=((), time, {"long_name": "time", "units": "s"})))
