"""Settings shared by all tests."""

import gc
import os
import sys

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

# The same examples on every run, and no verdict that depends on the machine's speed.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture(scope="module", autouse=True)
def short_garbage_collections(request):
    """Every run collects garbage, and to search the libraries and the tests for it takes longer than a small run.

    Under MPI it is left alone: ranks that froze different objects could free PETSc's communicator at different times.
    """
    if not request.config.getoption("--with-mpi"):
        gc.collect()
        gc.freeze()


@pytest.fixture(scope="module", autouse=True)
def quick_files(request):
    """Most of a small run's time goes on the eight copies of each netCDF header, and on waiting for the disk.

    So runs in this process keep two copies and do not wait. Child processes and `real_files` modules are unchanged.
    """
    with pytest.MonkeyPatch.context() as patch:
        if not request.node.get_closest_marker("real_files"):
            patch.setattr("pymoist.output.netcdf.layout.VIEWS", 2)
            patch.setattr(os, "fsync", os.fstat)  # which still fails on a closed file
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Under mpiexec, a failure on one rank ends them all: the others would wait for it in their next collective."""
    report = yield
    if report.failed and item.config.getoption("--with-mpi"):
        from mpi4py import MPI

        if MPI.COMM_WORLD.size > 1:
            print(f"\nFAILED {item.nodeid} on rank {MPI.COMM_WORLD.rank}\n{report.longreprtext}", file=sys.stderr)
            sys.stderr.flush()
            MPI.COMM_WORLD.Abort(1)
    return report
