"""The statistics of profiles.nc, which docs/statistics.md defines."""
