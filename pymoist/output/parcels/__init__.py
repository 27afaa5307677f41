"""Parcels: the `lattice` of the output points, the `wind` on it, the `flock` that it moves, and their `stream`."""
