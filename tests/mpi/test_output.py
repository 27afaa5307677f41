"""Output and restarts on several ranks, written by all and through the first."""

import errno
import fcntl
import math
import os
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from runs import assert_close_fields, assert_same_output, hilly, planet, read, run, storm

import pymoist as pm
from pymoist.mesh.partition import partition
from pymoist.output import blocks, checkpoint, disk
from pymoist.spaces import Domain

pytestmark = [pytest.mark.mpi, pytest.mark.long]
WORLD = MPI.COMM_WORLD


@pytest.fixture
def shared(tmp_path):
    yield WORLD.bcast(tmp_path)
    WORLD.Barrier()


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: calls.append(arguments) or function(*arguments))
    return calls


@pytest.mark.parametrize("degree, cells", [(0, (5, 4, 3)), (1, (5, 3))])
def test_a_restart_and_the_route_of_output_change_no_byte(shared, degree, cells):
    run(storm(degree, cells, end=8.0), shared / "whole", writers="all")
    run(storm(degree, cells, end=4.0), shared / "parts", writers="first")
    run(storm(degree, cells, end=8.0), shared / "parts", writers="first", restart=True)
    assert_same_output(shared / "parts", shared / "whole")


@pytest.mark.parametrize("degree, cells, writers", [(0, (5, 4, 3), "all"), (1, (5, 3), "first")])
def test_every_rank_writes_its_heights_and_background_over_terrain(shared, degree, cells, writers):
    run(hilly(degree, cells, end=0.0), shared / "all", writers=writers)
    if WORLD.rank == 0:
        run(hilly(degree, cells, end=0.0), shared / "one", comm=MPI.COMM_SELF)
    WORLD.Barrier()
    found, expected = read(shared / "all"), read(shared / "one")
    for name in ("altitude", "surface_altitude", "theta_vd_reference", "p_reference", "u_reference"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("through_root", [False, True])
@pytest.mark.parametrize("columns, layers", [((40, 9), (6,)), ((9, 40), (6,)), ((2, 2), ()), ((7,), (2,)), ((7,), ())])
def test_blocks_move_as_whole_rows(shared, monkeypatch, columns, layers, through_root):
    rectangles = partition(columns, WORLD.size)
    shape = (*layers, *columns[::-1])
    window = tuple(slice(side.start, side.stop) for side in (*map(range, layers), *rectangles[WORLD.rank][::-1]))
    whole, path, place = (
        np.arange(math.prod(shape), dtype="f4").reshape(shape),
        shared / "raw",
        blocks.Place(3, shape, "f4"),
    )
    disk.on_root(WORLD, path, lambda: path.write_bytes(b"abc"))
    writes = counted(monkeypatch, os, "pwrite")
    blocks.write_blocks(path, WORLD, [("a", window, whole[window].astype(float))], {"a": place}, through_root)
    assert path.read_bytes() == b"abc" + whole.tobytes()
    assert WORLD.allreduce(len(writes)) <= WORLD.size + math.prod(layers) * len({each[1:] for each in rectangles})
    assert not (through_root and WORLD.rank and writes)
    np.testing.assert_array_equal(blocks.read_block(path, WORLD, window, place), whole[window])


@pytest.mark.parametrize("degree", [0, 1])
def test_a_checkpoint_keeps_one_cell_of_what_is_the_same_along_x(shared, degree):
    domain = Domain(pm.Mesh.box(9.0, 3.0, 1.0, (9, 3, 2)), degree)
    random, path = np.random.default_rng(0), shared / "checkpoint.h5"
    cell = random.random((*domain.theta.shape[:-1], degree + 1))
    arrays = {name: np.tile(cell, 9) for name in ("state/a", "reference/a", "other/last", "other/by_rank")}
    arrays["other/last"][-1, -1, -1] = 0
    arrays["other/by_rank"][..., (degree + 1) * domain.base.rectangles[0][0].stop :] = 0
    written, restored = ({name: domain.theta.field() for name in arrays} for _ in range(2))
    for name, values in arrays.items():
        written[name].set_dofs(values[domain.theta.window])
    checkpoint.write_checkpoint(path, WORLD, written, {})
    with checkpoint.open_file(path) as file:
        for name, values in arrays.items():
            np.testing.assert_array_equal(
                file[name], cell if np.all(values == np.tile(cell, 9)) and name != "state/a" else values
            )
    checkpoint.read_fields(path, WORLD, restored, checkpoint.read_header(path))
    for name in arrays:
        np.testing.assert_array_equal(restored[name].data, written[name].data)


@pytest.mark.parametrize(
    "kind, writers, direct", [("lustre", "auto", True), ("nfs4", "auto", False), ("nfs", "all", True)]
)
def test_one_rank_on_nfs_sends_all_output_through_the_first(shared, monkeypatch, kind, writers, direct):
    if WORLD.rank == WORLD.size - 1:
        device, mounts = shared.stat().st_dev, shared / "mounts"
        mounts.write_text(f"36 35 {os.major(device)}:{os.minor(device)} / /home rw shared:1 - {kind} server:/home rw\n")
        monkeypatch.setattr(disk, "MOUNTS", mounts)
    writes = counted(monkeypatch, os, "pwrite")
    run(storm(end=0.0), shared / "run", writers=writers)
    assert bool(writes) == (direct or WORLD.rank == 0)


def test_a_readers_locks_hold_no_rank_up(shared):
    """NFS turns a reader's flock into an fcntl lock on the whole file, which would stop any writer that locked."""
    run(storm(end=8.0), shared)
    with open(shared / "fields.nc", "rb") as reader:
        fcntl.flock(reader, fcntl.LOCK_SH)
        fcntl.lockf(reader, fcntl.LOCK_SH)
        run(storm(end=16.0), shared, restart=True)
        assert reader.read() == (shared / "fields.nc").read_bytes()
    assert read(shared)["time"].tolist() == [0, 8, 16]


def test_a_run_moves_between_numbers_of_ranks(shared):
    cells, snapshots = (5, 4, 3), []
    fewer = WORLD.Split(0 if WORLD.rank < 2 else MPI.UNDEFINED)
    if fewer:
        run(storm(0, cells, end=4.0), shared / "moved", comm=fewer)
    elif WORLD.rank == 2:
        run(storm(0, cells, end=8.0), shared / "alone", comm=MPI.COMM_SELF)
    WORLD.Barrier()
    run(storm(0, cells, end=8.0, callbacks=[pm.Callback(snapshots.append, 8.0)]), shared / "moved", restart=True)
    fields = read(shared / "moved")
    assert_close_fields(fields, read(shared / "alone"), 1e-3)

    whole, mine = snapshots[0].to_xarray(gather=True), snapshots[0].to_xarray()
    assert np.array_equal(whole.w, fields["w"][-1]) and np.array_equal(whole.surface_rain, fields["surface_rain"][-1])
    assert WORLD.allreduce(mine.w.size) == whole.w.size and mine.w.equals(whole.w.sel(x=mine.x, y=mine.y))


@pytest.mark.parametrize("writers, failing", [("first", 0), ("all", WORLD.size - 1)])
def test_a_failed_write_on_one_rank_reaches_all(shared, monkeypatch, writers, failing):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    run(storm(end=2.0), shared)
    if WORLD.rank == failing:
        monkeypatch.setattr(blocks, "write_at", full)
    with pytest.raises(pm.RunError, match=r"(fields|profiles)\.nc: no space left"):
        run(storm(end=4.0), shared, restart=True, writers=writers)
    monkeypatch.undo()
    assert run(storm(end=4.0), shared, restart=True).summary["steps"] == 2


@pytest.mark.parametrize("degree, cells, writers", [(0, (2, 3), "first"), (0, (7, 3), "all"), (1, (3, 2), "all")])
def test_the_sphere_is_written_as_on_one_rank(shared, degree, cells, writers):
    seen, own = [], [pm.Diagnostic("lowest", lambda u, lat: (u * lat)[0])]
    if WORLD.rank == 0:
        run(planet(degree, cells, diagnostics=own), shared / "alone", comm=MPI.COMM_SELF)
    run(
        planet(degree, cells, diagnostics=own, callbacks=[pm.Callback(seen.append, 10)]),
        shared / "all",
        writers=writers,
    )
    fields = read(shared / "all")
    assert_close_fields(fields, read(shared / "alone"), 1e-10)
    assert np.array_equal(seen[0].to_xarray(gather=True).v, fields["v"][0])
    assert WORLD.allreduce(seen[0].to_xarray().v.size) == fields["v"].size


@pytest.mark.parametrize(
    "case, degree, cells", [(hilly, 0, (5, 4, 3)), (hilly, 1, (5, 3)), (planet, 0, (5, 3)), (planet, 1, (3, 2))]
)
def test_a_curved_mesh_restarts_on_other_ranks(shared, case, degree, cells):
    first = case(degree, cells)
    half, whole = (replace(first, end=steps * first.dt, prescribed_wind=False) for steps in (1, 2))
    if WORLD.rank == 0:
        run(half, shared / "moved", comm=MPI.COMM_SELF)
    if WORLD.rank == WORLD.size - 1:
        run(whole, shared / "alone", comm=MPI.COMM_SELF)
    WORLD.Barrier()
    run(whole, shared / "moved", restart=True)
    assert_close_fields(read(shared / "moved"), read(shared / "alone"), 1e-3)


def test_ranks_that_disagree_on_the_folder_are_refused(shared):
    with pytest.raises(pm.InputError, match="different folders"):
        run(storm(), shared / str(WORLD.rank))
