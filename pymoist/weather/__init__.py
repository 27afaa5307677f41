"""Analyses and earlier runs as sources of weather: their grids, variables and times. Nothing here needs MPI."""
