"""Dates as logs and pictures show them."""

from datetime import datetime, timedelta

DAY = 86400.0  # s


def in_days(time: float) -> str:
    """A time of two days or more, such as "12.5 d". A shorter one reads well in seconds, and gives ""."""
    return f"{time / DAY:.6g} d" if time >= 2 * DAY else ""


def date_at(start: datetime, time: float) -> str:
    """The date so many seconds after the start, such as 2011-01-17 06:00; with its seconds, if it has any."""
    try:
        date = start.replace(tzinfo=None) + timedelta(seconds=round(time))
    except OverflowError:
        return "after 9999"
    return date.isoformat(" ", "seconds" if date.second else "minutes")
