"""Keeps `pymoist.parcels` working, for scripts written when that was the name of `convective_indices`."""

import sys

from pymoist import convective_indices

sys.modules[__name__] = convective_indices
