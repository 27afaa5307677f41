"""Before the first step: the installation, the start of MPI and PETSc, signals, and the locale."""

import errno
import importlib.util
import os
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import h5py
import pytest
from runs import contents, run, storm

import pymoist as pm
from launch import PYMOIST, finish, launch, launch_python, start
from pymoist.parallel import libraries
from pymoist.parallel.failure import one_line

ROOT = Path(__file__).parents[2]
ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
SMALL = """
import os, sys
import pymoist as pm
def small(**more):
    return pm.Experiment(mesh=pm.Mesh.slice(6e3, 3e3, (6, 4)), dt=1, end=2, atmosphere=pm.DryAir(theta=300), **more)
"""
# Set-up that never returns to Python, and so never runs a handler of Python's.
STUCK = f"""{SMALL}
import itertools, signal
def stuck(x):
    signal.alarm(100)  # should the test fail
    os.write(1, b"%d\\n" % os.getpid())
    sum(itertools.repeat(0))
experiment = small(tracers={{"dye": stuck}})
if __name__ == "__main__":
    pm.run(experiment, "out", overwrite=True)
"""


@pytest.fixture
def build(monkeypatch):
    monkeypatch.setitem(sys.modules, "pythran", None)
    spec = importlib.util.spec_from_file_location("build_script", ROOT / "setup.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_pip_is_held_to_numpy_1_unless_petsc4py_loads_beside_a_later_one(build):
    import numpy

    assert build.numpy_limit() == (["numpy<2; python_version < '3.13'"] if numpy.__version__ < "2" else [])
    assert not any("petsc" in name for name in build.DEPENDENCIES)


@pytest.mark.parametrize("isa, expected", [("generic", set()), ("avx2", {"__AVX2__"})])
def test_inherited_flags_change_neither_the_instruction_set_nor_the_arithmetic(build, isa, expected):
    if not build.BASELINE:
        pytest.skip("the instruction sets are x86's")
    flags = ["-march=skylake-avx512", "-mavx512f", "-ffast-math", *build.common_flags(""), *build.ISA_FLAGS[isa]]
    command = ["cc", *flags, "-dM", "-E", "-xc", ROOT / "kernels/simd.h"]
    macros = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert {"__AVX2__", "__AVX512F__", "__FAST_MATH__"} & set(macros) == expected


def test_debians_petsc4py_is_found_without_petsc_dir(tmp_path, monkeypatch):
    homes = [tmp_path / f"petsc3.18/x86_64-{kind}/lib/python3/dist-packages" for kind in ("real", "complex")]
    for home in homes:
        (home / "petsc4py/lib").mkdir(parents=True)
        (home / f"petsc4py/lib/PETSc{sysconfig.get_config_var('EXT_SUFFIX')}").touch()
    with monkeypatch.context() as patch:
        patch.delenv("PETSC_DIR", raising=False)
        patch.delitem(sys.modules, "petsc4py", raising=False)
        patch.setattr(libraries, "DEBIAN_PETSC", tmp_path)
        patch.setattr(sys, "base_prefix", "/usr")
        patch.setattr(sys, "path", found := [])
        libraries.expose_petsc4py()
    assert found == [str(homes[0])]


@pytest.mark.parametrize(
    "package, failure, cure, ranks",
    [
        ("petsc4py", "ValueError('numpy.dtype size changed')", "pip install 'numpy<2'", 2),
        ("petsc4py", "ModuleNotFoundError(name='petsc4py')", "apt-get install python3-petsc4py", 1),
        (
            "mpi4py",
            "ImportError('libmpi.so.40: no such file')",
            "libmpi.so.40: no such file, on importing mpi4py: load",
            1,
        ),
        ("h5py", "ImportError('numpy.core.multiarray failed to import')", "h5py was built for NumPy 1", 1),
    ],
)
def test_a_library_that_does_not_load_gets_one_line_with_the_cure(tmp_path, package, failure, cure, ranks):
    (tmp_path / f"{package}.py").write_text(f"import sys\nprint('a page', file=sys.stderr)\nraise {failure}")
    env = {"PYTHONPATH": str(tmp_path), "PETSC_DIR": ""}
    done = launch(["run", "dry_bubble"], ranks, cwd=tmp_path, env=env)
    assert done.returncode == 2 and done.stderr.count(cure) == 1
    assert "Traceback" not in done.stderr and "a page" not in done.stderr
    script = SMALL + "try:\n    pm.run(small())\nexcept pm.InputError as error:\n    print(error)"
    assert cure in launch_python(script, cwd=tmp_path, env=env).stdout
    assert not (tmp_path / "runs").exists()


def test_a_petsc_error_gives_its_cause_wherever_the_frames_stand():
    error = type("Error", (RuntimeError,), {"__module__": "petsc4py.PETSc"})
    frame, cause = "[0] KSPSetUp() at itfunc.c:406", "[0] Zero pivot"
    for lines in ([frame, cause], [cause, frame]):
        assert one_line(error("\n".join(["error code 71", *lines]))) == "PETSc: Zero pivot"


def test_a_lone_process_shares_no_session_folder_and_asks_for_no_threads(tmp_path):
    script = """
import os
from pymoist.parallel.startup import start_mpi
MPI = start_mpi()
assert MPI.Query_thread() <= MPI.THREAD_FUNNELED
print(*os.listdir(os.environ["TMPDIR"]))
"""
    runs = [launch_python(script, env={"TMPDIR": str(tmp_path)}) for _ in range(2)]
    assert [done.returncode for done in runs] == [0, 0], runs[0].stderr
    assert not set(runs[0].stdout.split()) & set(runs[1].stdout.split()) and not list(tmp_path.iterdir())


@pytest.mark.long
def test_runs_on_any_communicators_follow_each_other(tmp_path):
    script = f"""{SMALL}
from mpi4py import MPI
world, extrema = MPI.COMM_WORLD, []
def go(out, comm, solver):
    warm = [pm.ThetaPerturbation(pm.Bubble(2.0, centre=(3e3, 1e3), radius=2e3))]
    experiment = small(perturbations=warm, scheme=pm.Scheme(solver=solver))
    summary = pm.run(experiment, out, comm=comm, quiet=True, picture=False).summary
    assert summary["ranks"] == (comm or world).size
    extrema.append(summary["extrema"]["w"][1])
if world.rank == 0:
    go("alone", MPI.COMM_SELF, "auto")
pair = world.Split(0 if world.rank < 2 else MPI.UNDEFINED)
try:
    go("pair", pair, "fieldsplit")
    pair.Free()
except pm.InputError as error:
    print(world.rank, error)
go("world", None, "multigrid")
if world.rank == 2:
    go("last", MPI.COMM_SELF, "auto")
extrema = world.allreduce(extrema)
assert len(extrema) == 7 and 0.99 * max(extrema) < min(extrema)
"""
    done = launch_python(script, ranks=3, cwd=tmp_path)
    assert done.returncode == 0 and done.stdout.startswith("2 comm must be a communicator"), done.stderr


def test_a_member_that_fails_does_not_leave_an_idle_rank_waiting(tmp_path):
    script = f"""{SMALL}
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 1:
    pm.run(small(callbacks=[pm.Callback(lambda snapshot: 1 / 0, every=1)]), "out", comm=MPI.COMM_SELF)
MPI.COMM_WORLD.Barrier()
"""
    done = launch_python(script, ranks=2, cwd=tmp_path)
    assert done.returncode == 1 and "ZeroDivisionError" in done.stderr


def signal_in_set_up(folder, command, number, ranks):
    (folder / "stuck.py").write_text(STUCK)
    job = start(command, ranks, cwd=folder)
    pids = [int(job.stdout.readline()) for _ in range(ranks)]
    os.kill(max(pids), number)
    return finish(job)


@pytest.mark.parametrize(
    "number, ranks, status", [(signal.SIGTERM, 1, 75), (signal.SIGINT, 1, 130), (signal.SIGUSR1, 2, 75)]
)
def test_a_signal_in_set_up_ends_all_ranks_and_leaves_nothing(tmp_path, number, ranks, status):
    done = signal_in_set_up(tmp_path, [*PYMOIST, "run", "stuck.py"], number, ranks)
    assert done.returncode == status and done.stdout.count("during set-up") == 1
    assert not (tmp_path / "runs").exists()


def test_a_signal_in_a_scripts_set_up_keeps_the_run_that_it_would_replace(tmp_path):
    before = contents(run(storm(end=2.0), tmp_path / "out").folder)
    assert signal_in_set_up(tmp_path, [sys.executable, "stuck.py"], signal.SIGTERM, 2).returncode == 75
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize("number, kind", [(signal.SIGUSR1, pm.Stopped), (signal.SIGINT, KeyboardInterrupt)])
def test_in_a_lone_script_such_a_signal_is_an_exception(tmp_path, number, kind):
    with pytest.raises(kind):
        run(storm(tracers={"dye": lambda x: signal.raise_signal(number) or x}), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("code", [errno.ENOLCK, 524])
def test_only_contention_is_taken_for_another_job(tmp_path, monkeypatch, capsys, code):
    def flock(*arguments):
        raise OSError(code, "not here")

    monkeypatch.setattr("fcntl.flock", flock)
    assert run(storm(end=2.0), tmp_path).summary["finished"] and "has no locks" in capsys.readouterr().err


def test_any_name_works_in_an_ascii_locale(tmp_path):
    name = "Zoë 雲"
    folder = tmp_path / os.fsdecode(name.encode())
    folder.mkdir()
    script = folder / "mine.py"
    script.write_text(
        SMALL + f"experiment = small(name={name!r})\nif __name__ == '__main__':\n    pm.run(experiment)", "utf-8"
    )
    first = launch_python(script, cwd=folder, env=ASCII)
    assert (first.returncode, first.stderr) == (0, "") and "Picture" in first.stdout
    out = folder / "runs" / folder.name
    again = launch(["run", out / "case.toml", "--restart", "--end", "3", "--out", out], cwd=folder, env=ASCII)
    assert (again.returncode, again.stderr) == (0, "") and name in again.stdout
    with h5py.File(out / "fields.nc") as file:
        assert file.attrs["case"].decode() == name and file["time"][-1] == 3
