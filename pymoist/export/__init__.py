"""A run's files in the formats of other programs: `space` places its points in three dimensions, for `paraview`."""
