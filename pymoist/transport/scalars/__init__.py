"""The schemes that transport water and tracers."""
