"""The statistics of profiles.nc, which docs/reference/statistics.md defines."""
