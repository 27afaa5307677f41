"""`pymoist doctor`, and the refusal of another MPI's launcher."""

import pytest

from launch import launch
from pymoist.cli.doctor import faults
from pymoist.errors import InputError
from pymoist.parallel.launcher import check_launcher

OPEN_MPI = {"text": "4.0.0, on Open MPI v4.1.4", "libraries": ["/a/libmpi.so.40"]}
# What a rank is given by a launcher that its own MPI does not understand.
FOREIGN_LAUNCH = {"MV2_COMM_WORLD_SIZE": "4", "MV2_COMM_WORLD_RANK": "0"}


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_ranks_that_are_alone_are_refused(variable):
    check_launcher(4, {variable: "4"})
    check_launcher(1, {variable: "1"})
    with pytest.raises(InputError, match="started 4 ranks, but each finds itself alone"):
        check_launcher(1, {variable: "4"})


@pytest.mark.parametrize(
    "environment",
    [
        {"SLURM_NTASKS": "8"},  # a command of a batch script
        {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "1234"},  # a command of an interactive shell
        {"SLURM_STEP_NUM_TASKS": "8", "OMPI_COMM_WORLD_SIZE": "1"},  # mpiexec -n 1 inside srun
    ],
)
def test_a_serial_run_in_a_larger_allocation_is_allowed(environment):
    assert check_launcher(1, environment) is None


def test_a_foreign_launch_is_refused_before_anything_is_written(tmp_path):
    result = launch(
        ["run", "dry_bubble", "--cells", "4,4", "--end", "1", "--out", "run"], cwd=tmp_path, env=FOREIGN_LAUNCH
    )
    assert result.returncode == 2
    assert len(result.stderr.splitlines()) == 1 and "finds itself alone" in result.stderr
    assert not (tmp_path / "run").exists()


def test_doctor_reports_once_on_a_sound_installation():
    import h5py
    import petsc4py

    result = launch(["doctor"], ranks=2)
    assert result.returncode == 0, result.stdout + result.stderr
    rows = dict(line.split(maxsplit=1) for line in result.stdout.splitlines() if line)
    assert rows["petsc4py"].startswith(petsc4py.__version__)
    assert rows["h5py"].startswith(h5py.__version__)
    assert rows["launch"].startswith("2 rank(s) in one job")
    assert result.stdout.count("No fault found") == 1


def test_doctor_names_a_package_that_does_not_load(tmp_path):
    (tmp_path / "h5py.py").write_text("raise ImportError('libhdf5.so.200: no such file')")
    result = launch(["doctor"], env={"PYTHONPATH": str(tmp_path)})
    assert result.returncode == 1
    assert "fault: h5py: ImportError: libhdf5.so.200: no such file" in result.stdout


def test_mixed_mpi_libraries_are_faults():
    assert faults({"mpi4py": OPEN_MPI, "h5py": {"libraries": []}}, "mpiexec (OpenRTE) 4.1.4") == []
    [fault] = faults({"mpi4py": OPEN_MPI, "petsc4py": {"libraries": ["/b/libmpich.so.12"]}}, "")
    assert "more than one MPI library" in fault
    [fault] = faults({"mpi4py": OPEN_MPI}, "/usr/bin/mpiexec: HYDRA build details:")
    assert "belongs to MPICH, but pymoist uses Open MPI" in fault
