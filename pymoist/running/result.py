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
    """A finished run, the same on every rank.

    Attributes:
        folder: where its files are.
        summary: the contents of summary.json.
    """

    folder: Path
    summary: dict[str, Any] = field(repr=False)

    def to_xarray(self, name: str = "fields") -> "xarray.Dataset":
        """All records of "fields", "profiles" or an Output, read only when they are used, with time in seconds.

        If the experiment has a date, the coordinate `date` gives each record's.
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
    """A signal or the wall-time limit ended the run, which has a checkpoint. Uncaught, it exits with status 75."""

    def __init__(self, reason: str = "") -> None:
        super().__init__(STOPPED_STATUS)
        self.reason = reason

    def __str__(self) -> str:
        return self.reason
