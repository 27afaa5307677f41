"""A run keeps to its own folder, files and handles."""

import copy
import os
import pickle
import shutil
from dataclasses import replace

import pytest
import xarray
from released import assert_told, notices
from runs import assert_close_fields, contents, read, run

import pymoist as pm

BASE = pm.Experiment(
    mesh=pm.Mesh.slice(800, 800, (4, 4)), dt=1, end=4, output_every=2, atmosphere=pm.DryAir(theta=300), variables=["T"]
)
OTHER = replace(BASE, atmosphere=pm.DryAir(theta=310))


def during(action, step=1):
    return replace(BASE, callbacks=[pm.Callback(lambda snapshot: snapshot.step == step and action(), every=1)])


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return run(BASE, tmp_path_factory.mktemp("finished")).folder


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The working folder, in which `link` leads to `a`."""
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        os.mkdir(name)
    os.symlink("a", "link")
    return tmp_path


@pytest.mark.parametrize(
    "move, place",
    [
        (lambda: os.rename("a/run", "a/old"), "a/old"),
        (lambda: os.rename("a", "old") or os.mkdir("a"), "old/run"),
        (lambda: os.remove("link") or os.symlink("b", "link"), "a/run"),
        (lambda: os.chdir("b"), "a/run"),
    ],
    ids=["folder", "parent", "link", "working folder"],
)
def test_a_job_follows_its_folder(home, finished, capsys, move, place):
    second = {}
    result = run(during(lambda: move() or second.update(contents(run(OTHER, "link/run").folder))), "link/run")
    assert contents(home.cwd() / "link/run") == second
    assert result.folder.resolve() == home / place and contents(result.folder).keys() == contents(finished).keys()
    assert_close_fields(read(result.folder), read(finished), 0.0)
    assert_told(notices(capsys.readouterr().err), ["was moved during the run"] * (home.cwd() == home))


@pytest.mark.parametrize("step", [1, 4])
@pytest.mark.parametrize("take", [shutil.rmtree, lambda name: os.remove(f"{name}/.pymoist.lock")])
def test_a_job_whose_folder_is_taken_writes_nothing_more(home, take, step):
    second = {}
    with pytest.raises(pm.RunError, match="^the folder run was removed, emptied or taken by another job"):
        run(
            during(lambda: take("run") or second.update(contents(run(OTHER, "run", overwrite=True).folder)), step),
            "run",
        )
    assert contents(home / "run") == second


def test_a_job_does_not_write_into_a_file_that_was_moved_in(home, finished):
    shutil.copy(finished / "fields.nc", "other.nc")
    with pytest.raises(pm.RunError, match="fields.nc was replaced"):
        run(during(lambda: os.rename("other.nc", "run/fields.nc")), "run")
    assert (home / "run/fields.nc").read_bytes() == (finished / "fields.nc").read_bytes()


def test_a_lock_file_that_was_cleaned_away_is_taken_again(home):
    locked = []

    def look(snapshot):
        locked.append(os.path.exists("run/.pymoist.lock"))
        if snapshot.step == 0:
            os.remove("run/.pymoist.lock")

    run(replace(BASE, callbacks=[pm.Callback(look, every=2)]), "run")
    assert locked == [True] * 3 and ".pymoist.lock" not in os.listdir("run")


def test_a_move_during_set_up_is_refused_and_spares_the_newcomer(home, finished):
    def swap(x):
        os.rename("run", "old")
        shutil.copytree(finished, "run")
        return 0 * x

    with pytest.raises(pm.InputError, match="moved or removed during set-up"):
        run(replace(BASE, tracers={"dye": swap}), "run", overwrite=True)
    assert contents(home / "run") == contents(finished) and os.listdir("old") == []


def test_without_proc_a_move_ends_the_job(home, monkeypatch):
    monkeypatch.setattr("pymoist.output.folder.DESCRIPTORS", home / "nowhere")
    second = {}
    with pytest.raises(pm.RunError, match="writes nothing more"):
        run(during(lambda: os.rename("run", "old") or second.update(contents(run(OTHER, "run").folder))), "run")
    assert contents(home / "run") == second


NAMES = "case.toml fields.nc series.csv summary.json last_good.nc overview.png traceback.txt fields.nc.partial"


@pytest.mark.parametrize("name", NAMES.split())
@pytest.mark.parametrize("option", ["overwrite", "restart"])
def test_a_users_file_beside_a_run_is_never_removed(tmp_path, finished, name, option):
    folder = shutil.copytree(finished, tmp_path / "run")
    (folder / name).write_text('{"pymoist": "my notes"}')
    before = contents(folder)
    with pytest.raises(pm.InputError, match=f"{name} was not written by pymoist"):
        run(BASE, folder, **{option: True})
    assert contents(folder) == before


def test_what_a_run_leaves_in_any_state_is_its_own(tmp_path, finished):
    run(BASE, tmp_path, picture=True)
    with pytest.raises(ZeroDivisionError):
        run(during(lambda: 1 / 0), tmp_path, overwrite=True)
    with pytest.raises(pm.RunError, match="last_good.nc"):
        run(replace(BASE, physics=[pm.Process("fail", lambda: 1 / 0)]), tmp_path, overwrite=True)
    for name, data in contents(finished).items():
        (tmp_path / f"{name}.partial").write_bytes(data[:5])
    (tmp_path / "traceback.txt").touch()
    os.truncate(tmp_path / "fields.nc", (tmp_path / "fields.nc").stat().st_size // 2)
    run(BASE, tmp_path, overwrite=True)
    assert contents(tmp_path).keys() == contents(finished).keys()


@pytest.mark.parametrize("name, notice", [("overview.png", "no picture was drawn"), ("summary.json", "no summary")])
def test_a_file_that_the_user_writes_during_the_run_stays(tmp_path, capsys, name, notice):
    run(during(lambda: (tmp_path / name).write_text("mine")), tmp_path, picture=name == "overview.png")
    assert (tmp_path / name).read_text() == "mine"
    assert_told(notices(capsys.readouterr().err), [notice])


@pytest.mark.parametrize("name", ["last_good.nc", "traceback.txt"])
def test_so_it_does_if_the_run_fails(tmp_path, name):
    def fail(*_):
        return (tmp_path / name).write_text("mine") / 0

    failing = during(fail) if name == "traceback.txt" else replace(BASE, physics=[pm.Process("fail", fail)])
    with pytest.raises((pm.RunError, ZeroDivisionError)):
        run(failing, tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_long_settings_do_not_hide_a_files_mark(tmp_path, capsys):
    crowded = replace(BASE, end=0, perturbations=[pm.ThetaPerturbation(pm.Bubble(1e-3, (400, 300), 300))] * 400)
    for _ in range(2):
        run(crowded, tmp_path, overwrite=True)
    assert notices(capsys.readouterr().err) == [] and "profiles.nc" in contents(tmp_path)


def test_each_dataset_shows_the_records_of_its_time(tmp_path):
    def by_name():
        return xarray.open_dataset(tmp_path / "fields.nc", engine="h5netcdf", decode_times=False)

    opened = []
    for end in (2, 4, 6):
        result = run(replace(BASE, end=end), tmp_path, restart=True)
        opened += [result.to_xarray(), by_name()]
    assert [len(each["T"].values) for each in opened] == [2, 2, 3, 3, 4, 4]
    for each in opened:
        each.close()


def test_a_dataset_can_be_copied_pickled_and_read_after_closing(finished):
    with pm.Result(finished, {}).to_xarray() as data:
        twins = [copy.deepcopy(data), pickle.loads(pickle.dumps(data))]
    for each in (data, *twins):
        with each:
            assert (each["T"].values == read(finished)["T"]).all()


def test_a_run_closes_its_files_however_it_ends(tmp_path, finished):
    before = os.listdir("/dev/fd")
    run(BASE, tmp_path).to_xarray().close()
    with pytest.raises(ZeroDivisionError):
        run(during(lambda: 1 / 0), tmp_path, overwrite=True)
    with pytest.raises(pm.InputError):
        run(BASE, tmp_path)
    assert len(os.listdir("/dev/fd")) <= len(before)
