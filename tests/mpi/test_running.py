"""On several ranks: released folders continue, nothing passes in silence, and a run keeps to itself."""

import os
import shutil
import signal
from contextlib import suppress
from dataclasses import replace

import pytest
from mpi4py import MPI
from released import FOLDERS, RELEASED, assert_told, notices
from runs import assert_close_fields, assert_same_output, contents, hilly, planet, read, run, storm

import pymoist as pm
from pymoist.inputs.resolve import resolve

pytestmark = [pytest.mark.mpi, pytest.mark.long]
WORLD = MPI.COMM_WORLD
FIRST, LAST = WORLD.rank == 0, WORLD.rank == WORLD.size - 1


@pytest.fixture
def shared(tmp_path):
    yield WORLD.bcast(tmp_path)
    WORLD.Barrier()


@pytest.fixture
def told(capsys):
    return lambda: WORLD.bcast(notices(capsys.readouterr().err))


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_folder_continues_as_on_one_rank(shared, told, name):
    end, phrases = RELEASED[name]
    experiment = resolve(FOLDERS / name / "case.toml", end=1.5 * end)
    if FIRST:
        shutil.copytree(FOLDERS / name, shared / "all")
        run(experiment, shutil.copytree(FOLDERS / name, shared / "one"), restart=True, comm=MPI.COMM_SELF)
    told()
    run(experiment, shared / "all", restart=True)
    assert_told(told(), phrases)
    assert_close_fields(*({key: read(shared / each)[key] for key in "uw"} for each in ("all", "one")), 1e-3)


@pytest.mark.parametrize("case, degree, cells", [(storm, 1, (5, 3)), (hilly, 0, (5, 4, 3)), (planet, 0, (3, 3))])
def test_the_initial_state_is_known_again_on_other_ranks(shared, told, case, degree, cells):
    first = case(degree, cells, end=0.0, variables=["w"], tracers={"dye": lambda z: z / 1e3})
    if FIRST:
        run(first, shared, comm=MPI.COMM_SELF)
    told()
    run(first, shared, restart=True)
    assert told() == []
    run(replace(first, tracers={"dye": lambda z: z / 1e3 + 1e-3 * LAST}), shared, restart=True)
    assert_told(told(), ["initial dye,"])


def test_a_late_signal_on_one_rank_stops_the_script_on_all(shared):
    warn = pm.Callback(lambda snapshot: snapshot.step == 1 and LAST and signal.raise_signal(signal.SIGTERM), 2.0)
    with pytest.raises(pm.Stopped, match="SIGTERM after the run had finished"):
        run(storm(end=2.0, callbacks=[warn]), shared)


def test_an_edit_on_one_rank_is_known_to_all(shared, told):
    def edit(r_v):
        r_v += LAST
        return {}

    with pytest.raises(pm.RunError, match="sets r_v in place"):
        run(storm(physics=[pm.Process("edit", edit)]), shared)
    run(storm(end=4.0, physics=[pm.Process("edit", lambda r_v: edit(r_v) | {"u": 0.0})]), shared, overwrite=True)
    assert_told(told(), ["changes r_v in place"])


@pytest.mark.parametrize("writers", ["all", "first"])
def test_every_rank_follows_the_folder(shared, writers):
    def swap(snapshot):
        if snapshot.step == 1 and FIRST:
            os.rename(shared / "run", shared / "old")
            shutil.copytree(shared / "whole", shared / "run")
        WORLD.Barrier()

    run(storm(end=4.0), shared / "whole")
    result = run(storm(end=4.0, callbacks=[pm.Callback(swap, 2.0)]), shared / "run", writers=writers)
    assert result.folder == shared / "old" and contents(shared / "run") == contents(shared / "whole")
    assert_same_output(shared / "old", shared / "whole")


def in_use():
    """Open MPI gives out the lowest free handles, so the last of many counts those in use."""
    counts = []
    for make in (MPI.COMM_SELF.Dup, MPI.DOUBLE.Dup):
        probes = [make() for _ in range(200)]
        counts.append(probes[-1].py2f())
        for probe in probes:
            probe.Free()
    return counts


@pytest.mark.skipif(MPI.get_vendor()[0] != "Open MPI", reason="other libraries number their handles in other ways")
@pytest.mark.parametrize(
    "experiment",
    [
        storm(0, (5, 4, 3), dt="auto", end=20.0),
        storm(1, (5, 3), end=2.0, scheme=pm.Scheme(solver="multigrid")),
        storm(end=4.0, scheme=pm.Scheme(relinearise=1)),
        storm(end=2.0, scheme=pm.Scheme(solver="patch")),
        storm(end=2.0, scheme=pm.Scheme(solver="direct")),
        planet(end=10.0, prescribed_wind=False),
        storm(physics=[pm.Process("fail", lambda: 1 / 0)]),
        storm(mesh=pm.Mesh.slice(7e3, 3e3, (7, 6), open=True), physics=[pm.Process("fail", lambda: 1 / 0)]),
        storm(callbacks=[pm.Callback(lambda snapshot: 1 / 0, 2.0)]),
        storm(callbacks=[pm.Callback(lambda snapshot: signal.raise_signal(signal.SIGUSR1), 2.0)]),
        storm(variables=["nothing"]),
    ],
)
def test_a_run_frees_its_communicators_and_datatypes_however_it_ends(shared, experiment):
    counts = []
    for _ in range(2):
        comm = WORLD.Dup()
        with suppress(pm.InputError, pm.RunError, pm.Stopped, ZeroDivisionError):
            run(replace(experiment, variables=experiment.variables or ["w"]), shared, overwrite=True, comm=comm)
        comm.Free()
        counts.append(in_use())
    assert counts[1] == counts[0]
