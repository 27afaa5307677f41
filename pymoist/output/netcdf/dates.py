"""The date of a run's time 0, as its files and its Datasets state it."""

from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import xarray

START_DATE = "start_date"
YEARS = range(1678, 2200)  # in which a run can start, and keep within xarray's dates


def start_date(date: datetime | None) -> dict[str, str]:
    """The global attribute, if there is a date."""
    return {START_DATE: date.replace(tzinfo=None).isoformat(" ")} if date else {}


def with_dates(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """In place: beside `time`, in seconds, a dated run's Dataset gains the coordinate `date`."""
    start = dataset.attrs.get(START_DATE)
    if start and "date" not in dataset.variables and datetime.fromisoformat(start).year in YEARS:
        since = np.rint(1e6 * dataset["time"].to_numpy()).astype("timedelta64[us]")
        dataset.coords["date"] = dataset["time"].dims, np.datetime64(start, "ns") + since, {"long_name": "date (UTC)"}
    return dataset
