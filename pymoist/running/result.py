"""How a run ends: with a result, or stopped early."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pymoist.errors import InputError, nearest

if TYPE_CHECKING:
    import xarray

STOPPED_STATUS = 75  # EX_TEMPFAIL


@dataclass(frozen=True)
class Result:
    """A finished run, as `run` returns it. It is the same on every MPI rank.

    Attributes:
        folder: the path of the folder with the run's files.
        summary: the contents of summary.json, a dictionary with the final time, the fields' extrema, the drifts of mass
            and energy, and the cost.

    Example:
        >>> from dataclasses import replace
        >>> from pymoist.cases import dry_bubble
        >>> result = pm.run(replace(dry_bubble(cells=(20, 10)), end=2.0), quiet=True, picture=False)
        >>> (result.folder / "fields.nc").exists()
        True
    """

    folder: Path
    summary: dict[str, Any] = field(repr=False)

    def to_xarray(self, name: str = "fields") -> "xarray.Dataset":
        """Open one of the run's netCDF files. Values are read only when they are used.

        Args:
            name: the file's name, "fields", "profiles", "budgets", "parcels", or that of an `Output`.

        Returns:
            An xarray Dataset of all the file's records, with `time` in seconds. If the experiment has a date, the
            coordinate `date` gives that of each record.

        Example:
            >>> from dataclasses import replace
            >>> from pymoist.cases import dry_bubble
            >>> result = pm.run(replace(dry_bubble(cells=(20, 10)), end=2.0), quiet=True, picture=False)
            >>> with result.to_xarray() as fields:
            ...     print(fields.w.dims)
            ('time', 'z', 'x')
        """
        from pymoist.output.netcdf.dates import with_dates
        from pymoist.output.netcdf.reading import open_dataset

        path = self.folder / f"{str(name).removesuffix('.nc')}.nc"
        if not path.exists() and name != "fields":
            found = sorted(each.stem for each in self.folder.glob("*.nc"))
            hint = nearest(path.stem, found) or f"; it has {', '.join(found) or 'none'}"
            raise InputError(f"{self.folder} has no output {name!r}{hint}")
        dataset = open_dataset(path)
        link = {key: text for key, text in dataset["time"].attrs.items() if key == "bounds"}
        dataset["time"].attrs = {"long_name": "time", "units": "s", **link}
        bounds = [each.attrs["bounds"] for each in dataset.coords.values() if "bounds" in each.attrs]
        dataset.coords.update({name: dataset[name].variable for name in bounds})  # in place: a copy would not close
        return with_dates(dataset)


class Stopped(SystemExit):
    """A signal or the limit on wall time ended a run early. Calling `run` again with restart=True continues it.

    The run has written a checkpoint, unless it was still being set up. If nothing catches this exception, the script
    exits with status 75.

    Args:
        reason: why the run stopped, which is also the exception's text.

    Example:
        >>> def finished(experiment):
        ...     try:
        ...         pm.run(experiment, restart=True, max_walltime="1h", quiet=True, picture=False)
        ...     except pm.Stopped:
        ...         return False  # call it again to go on
        ...     return True
        >>> from dataclasses import replace
        >>> from pymoist.cases import dry_bubble
        >>> finished(replace(dry_bubble(cells=(20, 10)), end=2.0))
        True
    """

    def __init__(self, reason: str = "") -> None:
        super().__init__(STOPPED_STATUS)
        self.reason = reason

    def __str__(self) -> str:
        return self.reason
