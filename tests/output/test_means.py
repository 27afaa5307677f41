"""Means in time: their values, and that neither a stop, a kill nor a branch shows in them."""

import errno
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import runs
import xarray
from runs import assert_same_output, hilly, read, run, storm
from slicing import assert_holds, averaged, sliced

import pymoist as pm
from launch import launch_python
from pymoist import Output
from pymoist.output.netcdf import layout
from pymoist.output.sampler import Sampler

OUTPUTS = [
    Output("mean", ["w", "r_c", "rain_rate"], every=10, mean=True),
    Output("levels", ["T", "altitude"], every=10, mean=True, pressure=85000, x=[100, 3000]),
    Output("plan", ["w"], every=6, z=1000),
]


def assert_same_files(folder, other):
    for output in OUTPUTS:
        assert (folder / f"{output.name}.nc").read_bytes() == (other / f"{output.name}.nc").read_bytes(), output.name


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(storm(outputs=OUTPUTS), tmp_path_factory.mktemp("unbroken"))


def assert_means_of_steps(result, every_step):
    for output in OUTPUTS[:2]:
        with result.to_xarray(output.name) as found, every_step.to_xarray() as steps:
            assert found.time_bounds.values.tolist() == [[0, 10], [10, 20], [20, 24]]
            assert found.time.values.tolist() == [10, 20, 24]
            assert_holds(found, averaged(sliced(steps, output, {"x": 7e3}), found.time_bounds.values))


def test_a_mean_is_that_of_the_steps(tmp_path, unbroken):
    assert_means_of_steps(unbroken, run(storm(output_every=2.0), tmp_path))


def test_xarray_decodes_a_mean(unbroken):
    with xarray.open_dataset(unbroken.folder / "mean.nc", decode_coords="all") as found:
        assert found.w.cell_methods == "time: mean" and "cell_methods" not in found.w_reference.attrs
        assert (found.time_bounds[:, 1] == found.time).all() and found.time.dtype.kind == "M"


def test_outputs_change_nothing_else(tmp_path, unbroken):
    plain = run(storm(), tmp_path).folder
    assert (plain / "series.csv").read_bytes() == (unbroken.folder / "series.csv").read_bytes()
    np.testing.assert_equal(read(plain), read(unbroken.folder))


def test_chosen_steps_land_on_an_output_and_weigh_by_their_lengths(tmp_path):
    output = Output("mean", ["w", "u"], every=37, mean=True, z=[100, 1000])
    experiment = hilly(1, (5, 3), dt="auto", end=90.0, output_every=None, outputs=[output])
    model = pm.Model(experiment)
    records = [model.to_xarray(output.variables)]
    while model.time < 90:
        model.step()
        records.append(model.to_xarray(output.variables))
    steps = xarray.concat([sliced(each, output) for each in records], "time")
    assert np.ptp(np.diff(steps.time)) > 1
    with run(experiment, tmp_path / "whole").to_xarray("mean") as found:
        assert found.time_bounds.values.tolist() == [[0, 37], [37, 74], [74, 90]]
        assert_holds(found, averaged(steps, found.time_bounds.values))
    for end in (50.0, 74.0, 90.0):
        run(replace(experiment, end=end), tmp_path / "parts", restart=True)
    assert (tmp_path / "parts/mean.nc").read_bytes() == (tmp_path / "whole/mean.nc").read_bytes()


def test_moving_the_end_gives_the_unbroken_files(tmp_path, unbroken):
    for end, bounds in ((0, []), (4, [0, 4]), (4, [0, 4]), (10, [0, 10]), (14, [0, 10, 10, 14])):
        with run(storm(end=end, outputs=OUTPUTS), tmp_path, restart=True).to_xarray("mean") as found:
            assert found.time_bounds.values.ravel().tolist() == bounds
    run(storm(outputs=OUTPUTS), tmp_path, restart=True)
    assert_same_files(tmp_path, unbroken.folder)


def kill_at_22_s(folder, ranks=1, **changes):
    """Its checkpoint is at 14 s. Its files are those of this process, down to the script that they name."""
    script = f"""
import signal, pymoist as pm
from pymoist import Output
from pymoist.output.netcdf import layout
from runs import run, storm
layout.VIEWS, __file__ = {layout.VIEWS}, {getattr(sys.modules["__main__"], "__file__", "")!r}
kill = pm.Callback(lambda now: now.time == 22 and signal.raise_signal(signal.SIGKILL), 2)
run(storm(outputs={OUTPUTS}, callbacks=[kill], **{changes}), {str(folder)!r}, checkpoint_every=14)
"""
    assert launch_python(script, ranks, env={"PYTHONPATH": str(Path(runs.__file__).parent)}).returncode in (-9, 9, 137)


def test_a_mean_is_that_of_the_steps_through_a_kill_and_a_change_of_ranks(tmp_path):
    kill_at_22_s(tmp_path, 2, output_every=2.0)
    assert_means_of_steps(result := run(storm(outputs=OUTPUTS, output_every=2.0), tmp_path, restart=True), result)


def test_a_kill_after_a_checkpoint_in_mid_interval_changes_no_byte(tmp_path, unbroken):
    kill_at_22_s(tmp_path)
    assert read(tmp_path, "mean.nc")["time"].tolist() == [10, 20]
    run(storm(outputs=OUTPUTS), tmp_path, restart=True)
    assert_same_files(tmp_path, unbroken.folder)
    assert_same_output(tmp_path, unbroken.folder)


def test_a_full_disk_loses_no_sum(tmp_path, unbroken, monkeypatch):
    def full(path, *_):
        if path.name == "mean.nc" and (tmp_path / "checkpoint.h5").exists():
            raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch, pytest.raises(pm.RunError, match="cannot write .*mean.nc: no space"):
        patch.setattr("pymoist.output.netcdf.records.reserve", full)
        run(storm(outputs=OUTPUTS), tmp_path, checkpoint_every=14)
    run(storm(outputs=OUTPUTS), tmp_path, restart=True)
    assert_same_files(tmp_path, unbroken.folder)


def test_a_branch_takes_over_the_sums_of_the_same_output_only(tmp_path, unbroken):
    parent = run(storm(end=14.0, outputs=OUTPUTS), tmp_path / "parent").folder
    outputs = [OUTPUTS[0], replace(OUTPUTS[1], pressure=80000)]
    for end in (16.0, 24.0):
        branch = run(storm(start=parent, end=end, outputs=outputs), tmp_path / "branch", restart=True).folder
    found, expected = read(branch, "mean.nc"), read(unbroken.folder, "mean.nc")
    for name in ("time_bounds", "w", "r_c", "rain_rate"):
        np.testing.assert_array_equal(found[name], expected[name][1:])
    assert read(branch, "levels.nc")["time_bounds"].tolist() == [[14, 20], [20, 24]]


def test_a_restart_counts_the_means_that_were_moved_away(tmp_path, capsys):
    run(storm(end=20.0, output_every=10.0, outputs=OUTPUTS[:1]), tmp_path)
    (tmp_path / "mean.nc").unlink()
    run(storm(output_every=10.0, outputs=OUTPUTS[:1]), tmp_path, restart=True)
    assert "mean.nc lacks 2 of the records" in capsys.readouterr().err


def test_a_mean_that_xarray_rewrote_takes_more_records(tmp_path, unbroken):
    path = run(storm(end=14.0, outputs=OUTPUTS), tmp_path).folder / "levels.nc"
    xarray.load_dataset(path, engine="h5netcdf", decode_cf=False).to_netcdf(path, engine="h5netcdf")
    run(storm(outputs=OUTPUTS), tmp_path, restart=True)
    np.testing.assert_equal(read(tmp_path, "levels.nc"), read(unbroken.folder, "levels.nc"))


def test_a_live_model_averages_from_where_it_is(tmp_path):
    model = pm.Model(storm(end=12.0, outputs=OUTPUTS))
    model.advance(4)
    assert read(run(model, tmp_path).folder, "mean.nc")["time_bounds"].tolist() == [[4, 10], [10, 12]]


def test_a_mean_samples_only_its_variables_and_leaves_a_users_array_alone(tmp_path, monkeypatch):
    ones, sampled, values = np.ones((6, 7)), [], Sampler.values
    monkeypatch.setattr(Sampler, "values", lambda self, name: sampled.append(self.state.time) or values(self, name))
    outputs = [Output("mean", ["w", "one"], mean=True, z=1000), Output("whole", "one", mean=True)]
    run(storm(end=8.0, diagnostics=[pm.Diagnostic("one", lambda: ones)], outputs=outputs), tmp_path)
    assert sampled.count(4.0) == 3 and (ones == 1).all() and (read(tmp_path, "whole.nc")["one"] == 1).all()
