"""fields.nc."""
