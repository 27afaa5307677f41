"""The sizes, fall speeds and echoes of rain, snow and other particles of water, for NumPy and for the kernels."""
