"""Keeps `from pymoist.driver.startup import start_mpi` working, for job scripts written against the first release."""

import sys

from pymoist.parallel import startup

sys.modules[f"{__name__}.startup"] = startup
