"""Dates as logs and pictures show them."""

from datetime import datetime, timedelta


def date_at(start: datetime, time: float) -> str:
    """The date so many seconds after the start, such as 2011-01-17 06:00; with its seconds, if it has any."""
    try:
        date = start.replace(tzinfo=None) + timedelta(seconds=round(time))
    except OverflowError:
        return "after 9999"
    return date.isoformat(" ", "seconds" if date.second else "minutes")
