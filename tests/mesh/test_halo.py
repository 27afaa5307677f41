"""Halos of any depth on one rank, and the model that asks for one."""

from dataclasses import replace

import halos
import numpy as np
import pytest
from flows import box
from mpi4py import MPI

import pymoist as pm
from pymoist.model import memory, start
from pymoist.spaces import Domain


@pytest.mark.parametrize("name", halos.BOXES)
def test_offsets_wrap_or_stop_at_the_sides_of_a_box(name):
    halos.check_box(halos.BOXES[name], 0, 3)


@pytest.mark.parametrize(("n", "degree", "depth"), [(3, 0, 3), (3, 1, 3), (5, 1, 3), (7, 0, 6), (2, 1, 1)])
def test_every_ghost_of_the_sphere_is_right(n, degree, depth):
    halos.check_sphere(n, degree, depth)


def test_a_dm_lays_fields_out_as_the_arrays_do():
    halos.check_dm(halos.BOXES["open box over a hill"], 1, 3)


@pytest.mark.parametrize("degree", [0, 1])
def test_a_deep_halo_changes_no_bit(monkeypatch, degree):
    halos.check_same_steps(monkeypatch, "global_moist_wave", degree)


def test_every_way_of_starting_gets_the_depth(monkeypatch, tmp_path):
    calls, depths = halos.deepen(monkeypatch), []
    monkeypatch.setattr(start, "Domain", lambda *given: depths.append(given[4]) or Domain(*given))
    first = halos.experiment("global_moist_wave", 0)
    first, quiet = replace(first, end=first.dt, output_every=first.dt), {"quiet": True, "picture": False}
    pm.run(first, tmp_path, **quiet)
    pm.run(replace(first, end=2 * first.dt), tmp_path, restart=True, **quiet)
    for origin in (tmp_path, tmp_path / "fields.nc"):
        pm.Model(replace(first, start=origin, end=3 * first.dt)).step()
    assert depths == [3] * 4 and len(calls) == 4 and min(calls) > 0.1


def test_the_estimate_of_memory_counts_the_deeper_rings(monkeypatch):
    sphere, hill = (halos.experiment(name, 0) for name in ("global_moist_wave", "orographic_rain"))
    hill = replace(hill, mesh=box((20, 20, 6), "y"), sponge=None)
    before = [memory.estimate(each) for each in (sphere, hill)]
    halos.deepen(monkeypatch)
    assert memory.estimate(sphere) / before[0] == pytest.approx((3**2 + 9**2 - 5**2) / 3**2)
    assert memory.estimate(hill) == before[1]
    assert memory.estimate(hill, 4) / before[1] == pytest.approx((10**2 + 16 * 13 - 12 * 11) / 10**2)


def test_a_scheme_too_deep_for_a_panel_is_refused(monkeypatch):
    halos.deepen(monkeypatch, 4)
    with pytest.raises(
        pm.InputError, match=r"^a halo 4 cells deep needs at least 4 columns along a panel's side, not 3$"
    ):
        pm.Model(halos.experiment("global_moist_wave", 0))


@pytest.mark.parametrize("depth", [0, -1, 1.5, None])
def test_a_depth_is_a_count_of_cells(depth):
    with pytest.raises(pm.InputError, match="depth must be a whole number"):
        Domain(box((4, 2)), 0, MPI.COMM_SELF, halo_depth=depth)


def test_an_exchange_deeper_than_the_halo_is_refused():
    with pytest.raises(ValueError, match="3 rings of a halo that is 2 deep"):
        Domain(box((4, 2)), 0, MPI.COMM_SELF, halo_depth=2).exchange(np.zeros((4, 1, 4)), depth=3)
