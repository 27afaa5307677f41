"""fields.nc is whole at every moment, to every reader."""

import os
import shutil
import subprocess

import h5py
import numpy as np
import pytest
import xarray
from mpi4py import MPI

from pymoist.output import hdf5
from pymoist.output.netcdf import fields, layout
from pymoist.output.netcdf.fields import FieldsFile
from pymoist.output.netcdf.layout import Layout, Variable, describe

SHAPE = (5, 3)
LAYOUT = Layout(
    (
        Variable("time", ("time",), describe("time")),
        Variable("z", ("z",), describe("z"), values=np.arange(5.0)),
        Variable("x", ("x",), describe("x"), values=np.arange(3.0)),
        Variable("w", ("time", "z", "x"), describe("w")),
        Variable("surface_rain", ("time", "x"), describe("surface_rain"), "f4"),
    ),
    {"source": "pymoist", "title": "θ"},
)


def values(record):
    return np.arange(15.0).reshape(SHAPE) + 100 * record + 1


def append(file, count):
    for record in range(file.records, file.records + count):
        window = tuple(slice(0, size) for size in SHAPE)
        file.append(10.0 * record, [("w", window, values(record)), ("surface_rain", window[1:], values(record)[0])])


def whole_records(path):
    """Their number, after checking every value."""
    with h5py.File(path) as file:
        count = len(file["time"])
        expected = np.array([values(record) for record in range(count)]).reshape(count, *SHAPE)
        assert file["time"][()].tolist() == [10.0 * record for record in range(count)]
        assert np.array_equal(file["w"], expected) and np.array_equal(file["surface_rain"], expected[:, 0])
    return count


def test_the_file_is_whole_after_every_single_write(tmp_path, monkeypatch):
    """This passes through growing the file, and through taking it back to a checkpoint."""
    path, seen = tmp_path / "fields.nc", []
    monkeypatch.setattr(fields, "FIRST_CAPACITY", 2)

    def watched(write):
        def wrapper(*arguments):
            result = write(*arguments)
            if path.exists():
                seen.append(path.read_bytes())
            return result

        return wrapper

    monkeypatch.setattr(os, "pwrite", watched(os.pwrite))
    monkeypatch.setattr(hdf5._Stream, "write", watched(hdf5._Stream.write))
    append(FieldsFile(path, MPI.COMM_SELF, LAYOUT, planned=5), 4)
    file = FieldsFile(path, MPI.COMM_SELF, LAYOUT, planned=5, kept=2)
    append(file, 3)
    file.finish()
    monkeypatch.undo()

    counts = []
    for before, image in zip([b"", *seen], seen, strict=False):
        if image != before:
            (tmp_path / "killed.nc").write_bytes(image)
            counts.append(whole_records(tmp_path / "killed.nc"))
    assert len(counts) > 30
    assert [count for last, count in zip([-1, *counts], counts, strict=False) if count != last] == [
        0,
        1,
        2,
        3,
        4,
        2,
        3,
        4,
        5,
    ]


def test_a_reader_neither_blocks_the_run_nor_sees_it_change(tmp_path):
    path = tmp_path / "fields.nc"
    file = FieldsFile(path, MPI.COMM_SELF, LAYOUT, planned=20)
    append(file, 2)
    with h5py.File(path) as reader:
        assert len(reader["time"]) == 2
        append(file, layout.MOST_VIEWS - 1)
        assert np.array_equal(reader["w"], [values(0), values(1)])  # first opened only now
    assert whole_records(path) == layout.MOST_VIEWS + 1


def test_records_of_several_chunks_survive_growth(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "CHUNK_BYTES", 50)
    monkeypatch.setattr(fields, "FIRST_CAPACITY", 2)
    append(FieldsFile(tmp_path / "fields.nc", MPI.COMM_SELF, LAYOUT, planned=5), 5)
    assert whole_records(tmp_path / "fields.nc") == 5
    with h5py.File(tmp_path / "fields.nc") as file:
        assert file["w"].chunks == (1, 2, 3)


def test_a_file_that_another_tool_rewrote_can_be_continued(tmp_path):
    path = tmp_path / "fields.nc"
    append(FieldsFile(path, MPI.COMM_SELF, LAYOUT, planned=4), 3)
    xarray.load_dataset(path, decode_times=False).to_netcdf(path, engine="h5netcdf")
    append(FieldsFile(path, MPI.COMM_SELF, LAYOUT, planned=4, kept=2), 2)
    assert whole_records(path) == 4


@pytest.mark.skipif(not shutil.which("ncdump"), reason="needs the netCDF tools")
@pytest.mark.parametrize("count", [0, 2])
def test_netcdf_reads_an_unfinished_file(tmp_path, count):
    append(FieldsFile(tmp_path / "fields.nc", MPI.COMM_SELF, LAYOUT, planned=9), count)
    text = subprocess.run(["ncdump", tmp_path / "fields.nc"], capture_output=True, text=True, check=True).stdout
    assert f"time = UNLIMITED ; // ({count} currently)" in text
    assert "double w(time, z, x)" in text and 'w:units = "m s-1"' in text and "group" not in text
    assert ("113, 114, 115" in text) == (count == 2)
