"""pymoist.run: its files, the user's extensions, and what it refuses."""

import json
import signal

import numpy as np
import pytest
import xarray
from mpi4py import MPI
from runs import contents, read, run, series, storm

import pymoist as pm
from pymoist.kernels import VECTOR
from pymoist.model import memory
from pymoist.output.folder import Folder
from pymoist.spaces import Domain, State


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    snapshots = []
    diagnostics = [
        pm.Diagnostic("cloud", lambda rho_d, r_c: rho_d * r_c, units="kg m-3"),
        pm.Diagnostic("top", lambda z, x: (z + x).max(axis=0), units="m", long_name="height of the top point, plus x"),
    ]
    experiment = storm(end=26.0, diagnostics=diagnostics, callbacks=[pm.Callback(snapshots.append, every=12.0)])
    return run(experiment, tmp_path_factory.mktemp("run"), picture=True), snapshots


def test_the_files_agree_with_each_other(finished):
    result, _ = finished
    names = {"case.toml", "checkpoint.h5", "fields.nc", "overview.png", "profiles.nc", "series.csv", "summary.json"}
    assert set(contents(result.folder)) == names
    summary, rows, fields = (
        json.loads((result.folder / "summary.json").read_text()),
        series(result.folder),
        read(result.folder),
    )
    assert summary == result.summary
    assert [summary[key] for key in ("case", "degree", "cells", "ranks", "steps", "time")] == [
        "storm",
        0,
        [7, 6],
        1,
        13,
        26,
    ]
    assert min(summary[key] for key in ("setup_seconds", "seconds_per_step", "peak_memory_mb")) > 0
    assert summary["linear_iterations_per_solve"] > 0
    assert fields["time"].tolist() == [0, 8, 16, 24, 26] and rows["step"].tolist() == [0, 4, 8, 10, 12, 13]
    assert summary["extrema"]["w"] == [rows["w_min"][-1], rows["w_max"][-1]]
    assert summary["extrema"]["rho_d"] == [fields["rho_d"][-1].min(), fields["rho_d"][-1].max()]
    assert summary["drift"]["energy"] == (rows["energy"][-1] - rows["energy"][0]) / rows["energy"][0]
    assert rows["dry_mass"][0] == pytest.approx(fields["rho_d"][0].sum() * 1000 * 500, rel=1e-13)
    assert fields["x"].tolist() == list(range(500, 7000, 1000)) and fields["z"].tolist() == list(range(250, 3000, 500))
    assert np.allclose(fields["theta_vd_reference"], fields["theta_vd"][0, :, -1], rtol=1e-10)
    assert fields["surface_rain"].shape == (5, 7) and fields["surface_rain"][-1].min() > 0


def test_xarray_draws_a_labelled_picture(finished):
    from matplotlib.figure import Figure

    with xarray.open_dataset(finished[0].folder / "fields.nc") as data:
        assert data.w.dims == ("time", "z", "x") and data.time.dtype.kind == "M"
        assert data.attrs["source"] == f"pymoist {pm.__version__}" and "dt = 2.0" in data.attrs["settings"]
        labelled = [variable for name, variable in data.items() if not name.endswith("_bounds")]  # those inherit theirs
        assert all({"units", "long_name"} <= variable.attrs.keys() for variable in labelled)
        mesh = data.w.isel(time=-1).plot(ax=Figure().subplots())
    assert (mesh.axes.get_xlabel(), mesh.axes.get_ylabel()) == ("x [m]", "height [m]")
    assert mesh.colorbar.ax.get_ylabel() == "vertical velocity [m s-1]"


def test_diagnostics_are_written(finished):
    with finished[0].to_xarray() as data:
        assert np.array_equal(data.cloud, data.rho_d * data.r_c) and data.cloud.units == "kg m-3"
        assert data.top.dims == ("time", "x") and np.array_equal(data.top.sel(time=8), 2750 + data.x)


def test_callbacks_get_copies_of_the_state_on_their_schedule(finished):
    result, snapshots = finished
    assert [(each.step, each.time) for each in snapshots] == [(0, 0), (6, 12), (12, 24)]
    with result.to_xarray() as data:
        for snapshot in snapshots[::2]:
            record = data.sel(time=snapshot.time).drop_vars([name for name in data if name.endswith("_reference")])
            xarray.testing.assert_equal(snapshot.to_xarray(), record.drop_dims("nv"))
    assert snapshots[0].budgets["water"] == series(result.folder)["water"][0]


def test_chosen_variables_in_single_precision(finished, tmp_path):
    run(storm(end=8.0, variables=["theta_e", "w"], precision="single"), tmp_path)
    fields = read(tmp_path)
    assert set(fields) == {
        "time",
        "x",
        "z",
        "nv",
        "x_bounds",
        "z_bounds",
        "w",
        "theta_e",
        "w_reference",
        "theta_e_reference",
    }
    assert fields["w"].dtype == np.float32 and fields["time"].dtype == np.float64
    assert np.array_equal(fields["w"], read(finished[0].folder)["w"][:2].astype(np.float32))


def test_the_log(tmp_path, capsys):
    result = run(storm(end=41.0), tmp_path, quiet=False)
    log = capsys.readouterr().out
    assert f"{result.summary['solver']} (chosen by auto)" in log and "note: end = 41 s is no multiple" in log
    assert "step 21  100%  t 42 s  Courant" in log and "\r" not in log
    table = log[log.index("  phase ") :].split("\n\n")[0].splitlines()[1:]
    shares = {line.rsplit(maxsplit=3)[0].strip(): float(line.split()[-1][:-1]) for line in table}
    assert {"transport", "output", "untimed"} <= shares.keys()
    assert shares.pop("total") == 100 == pytest.approx(sum(shares.values()), abs=0.1 * len(shares))


def test_the_log_says_when_transport_sub_cycles(tmp_path, capsys):
    gale = pm.DryAir(theta=300.0, u=100.0)
    result = run(storm(atmosphere=gale, physics=(), dt=30.0, end=60.0, prescribed_wind=True), tmp_path, quiet=False)
    assert capsys.readouterr().out.count("the Courant number is 3.00, so transport sub-cycles") == 1
    assert result.summary["subcycled_steps"] == 2 and series(tmp_path)["substeps"][-1] > 2


def test_a_failed_picture_does_not_fail_the_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("pymoist.plotting.overview", lambda folder: 1 / 0)
    assert run(storm(end=2.0), tmp_path, picture=True).summary["finished"]
    assert "no picture was drawn: division by zero" in capsys.readouterr().err


def test_a_run_leaves_the_process_as_it_found_it(tmp_path):
    from petsc4py import PETSc

    def handlers():
        return [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)]

    before, seen = handlers(), []
    look = pm.Callback(lambda snapshot: seen.append(PETSc.Options().getReal("shift")), every=10.0)
    run(storm(end=2.0, callbacks=[look]), tmp_path, petsc_options="-flag -shift -2.5")
    assert seen == [-2.5] and not {"flag", "shift"} & PETSc.Options().getAll().keys()
    assert handlers() == before


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"variables": ["thetae"]}, "did you mean 'theta_e'"),
        ({"variables": "w"}, "must be a list"),
        ({"precision": "half"}, "double or single"),
        ({"dt": float("nan")}, "dt must be a positive"),
        ({"dt": "0min"}, "dt must be a positive"),
        ({"end": "15m"}, "did you mean 'min'"),
        ({"dt": 1e-9}, "more than 1,000,000,000 steps"),
        ({"physics": [pm.Condensation]}, r"write Condensation\(...\)"),
        ({"tracers": {"T": 0.0}}, "the model's own"),
        ({"diagnostics": [pm.Diagnostic("dye", lambda w: w)]}, "two tracers or diagnostics"),
        ({"diagnostics": [pm.Diagnostic("d", lambda rho: rho)]}, "did you mean 'rho_d'"),
        ({"diagnostics": [pm.Diagnostic("d", lambda w: w.max())]}, r"shape \(6, 7\) or \(7,\)"),
    ],
)
def test_bad_input_costs_nothing_even_with_overwrite(finished, changes, message):
    folder = finished[0].folder
    before = contents(folder)
    with pytest.raises(pm.InputError, match=message):
        run(storm(**changes), folder, overwrite=True)
    assert contents(folder) == before


def test_times_take_units_as_in_a_case_file():
    experiment = storm(dt="0.5 s", end="1.1h", output_every="1min", callbacks=[pm.Callback(print, every="2d")])
    assert (experiment.dt, experiment.end, experiment.output_every) == (0.5, 3960, 60)
    assert experiment.callbacks[0].every == 172800


def test_a_refused_run_leaves_no_folder(tmp_path):
    with pytest.raises(pm.InputError):
        run(storm(variables=["nothing"]), tmp_path / "a" / "b")
    assert list(tmp_path.iterdir()) == []


def test_a_grid_too_large_is_refused_with_the_estimate(tmp_path):
    gigabytes = memory.BYTES_PER_UNKNOWN_CELL * 8 * 1e12 / 1e9
    with pytest.raises(pm.InputError, match=f"need about {gigabytes:,.1f} GB of memory"):
        run(storm(degree=1, cells=(10**5, 10**5, 100)), tmp_path)


@pytest.mark.parametrize("degree, cells", [(0, (5, 3, 4)), (1, (5, 3))])
def test_a_grid_too_large_for_petscs_indices_is_refused(tmp_path, monkeypatch, degree, cells):
    experiment = storm(degree, cells)
    assert memory.largest_vector(experiment) == State(Domain(experiment.mesh, degree)).dynamic.size
    monkeypatch.setattr(memory, "INDICES", np.iinfo(np.int32))
    monkeypatch.setattr(memory, "available", lambda: 1e15)
    entries = {32: "2,768,240,640", 64: "2,852,126,720"}[VECTOR]
    with pytest.raises(pm.InputError, match=f"need vectors of {entries} entries, .* 32-bit .*--with-64-bit-indices$"):
        run(storm(cells=(2048, 2048, 128)), tmp_path)
    monkeypatch.setattr(memory, "INDICES", np.iinfo(np.int64))
    memory.check_memory(storm(cells=(2048, 2048, 128)), MPI.COMM_SELF)


def test_an_unknown_choice_of_writers_is_refused(tmp_path):
    with pytest.raises(pm.InputError, match="writers must be auto, all or first, not 'root'"):
        run(storm(), tmp_path, writers="root")


def test_overwriting_needs_consent_and_spares_other_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    run(storm(end=8.0), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(pm.InputError, match="--overwrite"):
        run(storm(end=2.0), tmp_path)
    assert contents(tmp_path) == before
    run(storm(end=2.0), tmp_path, overwrite=True)
    assert read(tmp_path)["time"].tolist() == series(tmp_path)["time"].tolist() == [0, 2]
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["case.toml", "fields.nc", "overview.png"])
@pytest.mark.parametrize("option", ["overwrite", "restart"])
def test_a_strangers_file_is_never_replaced(tmp_path, name, option):
    (tmp_path / name).write_text("mine")
    with pytest.raises(pm.InputError, match="was not written by pymoist"):
        run(storm(), tmp_path, **{option: True})
    assert contents(tmp_path) == {name: b"mine"}


def test_a_second_job_is_kept_out(tmp_path, monkeypatch):
    monkeypatch.setattr("pymoist.output.folder.LOCK_PATIENCE", 0.0)
    first = Folder(tmp_path)
    assert first.lock()
    for _ in range(2):  # a refused job must not break the lock
        with pytest.raises(pm.InputError, match="another job is writing"):
            run(storm(), tmp_path, overwrite=True)
    first.release()
    assert run(storm(end=0.0), tmp_path).summary["steps"] == 0


def test_a_blow_up_leaves_the_last_good_state_and_suggests_a_step(tmp_path):
    snapshots = []
    wild = storm(dt=400.0, end=4e5, output_every=None, scheme=pm.Scheme(outer=1, inner=1))
    wild = storm(**{**vars(wild), "callbacks": [pm.Callback(snapshots.append, every=400.0)]})
    with pytest.raises(pm.RunError, match=r"^step \d+ \(t = .*Courant.*last_good.nc; .*try --dt \d+$") as failure:
        run(wild, tmp_path)
    last = read(tmp_path, "last_good.nc")
    assert str(failure.value).startswith(f"step {snapshots[-1].step + 1} ")
    assert last["time"].tolist() == [snapshots[-1].time]
    assert np.isfinite(last["w"]).all() and np.array_equal(last["w"][0], snapshots[-1].to_xarray().w)
    assert read(tmp_path)["time"].tolist() == [0]
