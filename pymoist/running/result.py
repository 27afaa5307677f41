"""How a run ends: with a result, or stopped early."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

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

    def to_xarray(self) -> "xarray.Dataset":
        """All records of fields.nc, read only when they are used, with time in model seconds."""
        from pymoist.output.netcdf.reading import open_dataset

        dataset = open_dataset(self.folder / "fields.nc")
        dataset["time"].attrs = {"long_name": "time", "units": "s"}
        bounds = [each.attrs["bounds"] for each in dataset.coords.values() if "bounds" in each.attrs]
        dataset.coords.update({name: dataset[name].variable for name in bounds})  # in place: a copy would not close
        return dataset


class Stopped(SystemExit):
    """A signal or the wall-time limit ended the run, which has a checkpoint. Uncaught, it exits with status 75."""

    def __init__(self, reason: str = "") -> None:
        super().__init__(STOPPED_STATUS)
        self.reason = reason

    def __str__(self) -> str:
        return self.reason
