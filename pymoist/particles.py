"""Keeps `import pymoist.particles` working, for scripts written against the second release."""

import sys

from pymoist.hydrometeors import single_moment

sys.modules[__name__] = single_moment
