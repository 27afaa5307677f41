"""Helpers for an opened fields.nc, or for a snapshot: other levels, zonal means, the flux of momentum, and spectra."""
