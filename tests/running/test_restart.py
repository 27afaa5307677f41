"""Checkpoints: a restart changes nothing, and a failure loses nothing."""

import errno
import os
import resource
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from runs import assert_same_output, contents, read, run, storm

import pymoist as pm


def at(time, action):
    return [pm.Callback(lambda snapshot: snapshot.time == time and action(), every=2.0)]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(storm(), tmp_path_factory.mktemp("unbroken"))


@pytest.fixture(scope="module")
def stopped_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopped")
    with pytest.raises(pm.Stopped, match="SIGUSR1 at t = 10 s"):
        run(storm(callbacks=at(10, lambda: signal.raise_signal(signal.SIGUSR1))), folder)
    return folder


@pytest.fixture
def stopped(stopped_once, tmp_path):
    return shutil.copytree(stopped_once, tmp_path / "run")


@pytest.mark.parametrize("degree, cells", [(0, (7, 6)), (1, (4, 3)), (0, (4, 3, 4)), (1, (3, 2, 3))])
def test_moving_the_end_gives_the_unbroken_run(tmp_path, degree, cells):
    """The first end lies off both schedules, so its record and row must go."""
    scheme = pm.Scheme(limiter=True)
    whole = run(storm(degree, cells, end=12.0, scheme=scheme), tmp_path / "whole")
    run(storm(degree, cells, end=6.0, scheme=scheme), tmp_path / "parts")
    (tmp_path / "link.nc").hardlink_to(tmp_path / "parts/fields.nc")
    parts = run(storm(degree, cells, end=12.0, scheme=scheme), tmp_path / "parts", restart=True)
    assert (tmp_path / "link.nc").samefile(parts.folder / "fields.nc")  # no copy
    assert_same_output(parts.folder, whole.folder)
    for key in ("steps", "extrema", "drift", "linear_iterations_per_solve", "largest_courant"):
        assert parts.summary[key] == whole.summary[key]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_after_the_step(tmp_path, unbroken, number):
    with pytest.raises(pm.Stopped) as stop:
        run(storm(callbacks=at(16, lambda: signal.raise_signal(number))), tmp_path)
    assert stop.value.code == 75 and read(tmp_path)["time"].tolist() == [0, 8, 16]
    times = []
    run(storm(callbacks=[pm.Callback(lambda snapshot: times.append(snapshot.time), 4.0)]), tmp_path, restart=True)
    assert times == [20, 24]
    assert_same_output(tmp_path, unbroken.folder)


def test_jobs_with_no_time_still_advance(tmp_path):
    for _ in range(2):
        with pytest.raises(pm.Stopped, match="wall-time limit"):
            run(storm(end=6.0), tmp_path, restart=True, max_walltime=1e-6)
    assert run(storm(end=6.0), tmp_path, restart=True, max_walltime=1e-6).summary["steps"] == 3


@pytest.mark.parametrize("every", [None, 6.0, 16.0])
def test_output_beyond_the_checkpoint_stands_once(tmp_path, unbroken, every):
    with pytest.raises(ZeroDivisionError):
        run(storm(callbacks=at(16 if every == 6 else 20, lambda: 1 / 0)), tmp_path, checkpoint_every=every)
    assert "ZeroDivisionError" in (tmp_path / "traceback.txt").read_text()
    with open(tmp_path / "series.csv", "a") as file:
        file.write("1")  # as a kill might leave it
    run(storm(), tmp_path, restart=True)
    assert_same_output(tmp_path, unbroken.folder)
    assert not (tmp_path / "traceback.txt").exists()


def test_restarting_a_finished_run_changes_nothing(tmp_path, unbroken):
    shutil.copytree(unbroken.folder, tmp_path, dirs_exist_ok=True)
    assert run(storm(), tmp_path, restart=True).summary["drift"] == unbroken.summary["drift"]
    assert_same_output(tmp_path, unbroken.folder)


@pytest.mark.parametrize("end", [24.0, 32.0])
@pytest.mark.long
def test_a_restart_keeps_the_attributes_that_a_user_added(stopped, end):
    notes = {"author": "Zoë", "title": "mine", "weights": [1.5, 2.5], **{f"n{i}": i for i in range(9)}}
    with h5py.File(stopped / "fields.nc", "r+") as file:
        file["w"].attrs.update(notes | {"long_name": "updraught"})
        file["x"].attrs["note"] = np.bytes_("east")
        file.attrs.modify("history", np.bytes_("edited"))
        file.attrs["author"] = "Zoë"
    (stopped / "link.nc").hardlink_to(stopped / "fields.nc")
    for later in (end, end + 8):
        run(storm(end=later), stopped, restart=True)
        assert (stopped / "link.nc").samefile(stopped / "fields.nc")
        with h5py.File(stopped / "fields.nc") as file:
            assert {key: np.asarray(file["w"].attrs[key]).tolist() for key in notes} == notes
            assert (file["w"].attrs["long_name"], file["x"].attrs["note"]) == ("updraught", b"east")
            assert (file.attrs["author"], file.attrs["history"]) == ("Zoë", b"edited")
            assert f"end = {later}".encode() in file.attrs["settings"] and file["time"][-1] == later


def test_a_variable_that_a_user_added_is_not_dropped(stopped):
    with h5py.File(stopped / "fields.nc", "r+") as file:
        file["mask"] = np.ones(3)
    refused(stopped, "holds 'mask', which pymoist did not write")


def refused(folder, message, **changes):
    before = contents(folder)
    with pytest.raises(pm.InputError, match=message):
        run(storm(**changes), folder, restart=True)
    assert contents(folder) == before


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"dt": 1.0}, "dt is 2.0 in .*, but 1.0 now"),
        ({"cells": (8, 6)}, "cells is"),
        ({"degree": 1}, "degree is"),
        ({"output_every": None}, "output_every is 8.0 .* not set now"),
        ({"scheme": pm.Scheme(limiter=True)}, "limiter is false"),
        ({"precision": "single"}, "precision is"),
        ({"variables": ["w"]}, "variables is not set"),
        ({"tracers": {}}, "tracer names"),
        ({"physics": [pm.Condensation()]}, "process names"),
        ({"physics": [pm.Accretion(rate=1.0), *pm.warm_rain()[1:]]}, "accretion.rate"),
        ({"mesh": pm.Mesh.slice(7e3, 3e3, (7, 6), levels=pm.stretched(3e3, 6, 2.0))}, "levels"),
        ({"end": 8.0}, "the checkpoint is at 10 s"),
    ],
)
def test_other_settings_are_refused_by_name(stopped, changes, message):
    refused(stopped, message, **changes)


def test_a_run_without_its_checkpoint_is_not_begun_again(stopped):
    (stopped / "checkpoint.h5").unlink()
    refused(stopped, "checkpoint.h5 is missing")
    (stopped / "summary.json").unlink()
    refused(stopped, "dt is 2.0 in .*fields.nc", dt=1.0)


@pytest.mark.parametrize("damage", ["empty", "cut", "header", "state/w", "reference/rho_d"])
def test_a_damaged_checkpoint_is_refused(stopped, damage):
    path = stopped / "checkpoint.h5"
    data = bytearray(path.read_bytes())
    if damage in ("empty", "cut"):
        del data[0 if damage == "empty" else -8 :]
    else:
        with h5py.File(path) as file:
            data[file[damage].id.get_offset() + 64] ^= 1
    path.write_bytes(data)
    refused(stopped, "checkpoint.h5 is damaged")


def test_a_checkpoint_that_a_user_compressed_restarts(stopped, unbroken):
    with h5py.File(stopped / "checkpoint.h5", "r+") as file:
        assert file["reference/rho_d"].shape == (6, 1)
        for name in ("state/w", "reference/rho_d"):
            file.create_dataset(name, data=file.pop(name)[()], compression="gzip")
    run(storm(), stopped, restart=True)
    assert_same_output(stopped, unbroken.folder)


@pytest.mark.parametrize("name, version", [("checkpoint.h5", 3), ("fields.nc", 2)])
def test_a_newer_format_is_refused(stopped, name, version):
    with h5py.File(stopped / name, "r+") as file:
        file.attrs.modify("format_version", version)
    refused(stopped, f"{name} has format {version}")


@pytest.mark.parametrize("name, module", [("fields.nc", "netcdf.records"), ("checkpoint.h5", "checkpoint")])
def test_a_full_disk_gives_one_line_and_loses_nothing(stopped, unbroken, monkeypatch, name, module):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch:
        patch.setattr(f"pymoist.output.{module}.reserve", full)
        with pytest.raises(pm.RunError, match=f"^cannot write .*{name}: no space left on device"):
            run(storm(), stopped, restart=True)
    assert not list(stopped.glob("*.partial"))
    run(storm(), stopped, restart=True)
    assert_same_output(stopped, unbroken.folder)


@pytest.mark.parametrize("end", [24.0, 40.0])
def test_writes_that_the_system_refuses(stopped, unbroken, end):
    """A limit on the size of files binds root too."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20000, limits[1]))
    try:
        with pytest.raises(pm.RunError, match="^cannot write .*fields.nc: file too large$"):
            run(storm(end=end), stopped, restart=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    run(storm(), stopped, restart=True)
    assert_same_output(stopped, unbroken.folder)


def test_an_unwritable_folder_is_refused(stopped, monkeypatch):
    user = os.geteuid()
    monkeypatch.chdir(stopped)
    stopped.chmod(0o555)
    try:
        os.seteuid(user or 65534)  # permissions do not bind root
        refused(Path("."), "^cannot write to the folder .: permission denied$")
    finally:
        os.seteuid(user)
        stopped.chmod(0o755)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("stop", [8.0, 16.0])
@pytest.mark.long
def test_a_run_that_renews_its_linearisation_restarts_bit_for_bit(tmp_path, degree, stop):
    """It is stopped between two renewals, and just before one."""
    experiment = storm(degree, scheme=pm.Scheme(relinearise=3 if stop == 8 else 4, water_transport="conservative"))
    whole = run(experiment, tmp_path / "whole")
    run(storm(degree, scheme=experiment.scheme, end=stop), tmp_path / "parts")
    run(experiment, tmp_path / "parts", restart=True)
    assert_same_output(tmp_path / "parts", whole.folder)
    assert whole.summary["solver"] == "fieldsplit" and "linearising" in whole.summary["phase_seconds"]
    assert abs(whole.summary["drift"]["water"]) < 1e-13
