"""fields.nc is whole at every moment, to every reader."""

import itertools
import os
import shutil
import subprocess
from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray
from mpi4py import MPI

from pymoist.output.netcdf import fields, layout, records
from pymoist.output.netcdf.fields import FieldsFile
from pymoist.output.netcdf.layout import Layout, Variable, describe

pytestmark = pytest.mark.real_files
SHAPE = (5, 3)
LAYOUT = Layout(
    (
        Variable("time", ("time",), describe("time")),
        Variable("z", ("z",), describe("z"), values=np.arange(5.0)),
        Variable("x", ("x",), describe("x"), values=np.arange(3.0)),
        Variable("w", ("time", "z", "x"), {"units": "m s-1", "long_name": "vertical velocity"}),
        Variable("surface_rain", ("time", "x"), {"units": "kg m-2", "long_name": "rain"}, "f4"),
    ),
    {"source": "pymoist", "title": "θ", "settings": "end = 5.0\n"},
)
LATER = replace(LAYOUT, attributes={**LAYOUT.attributes, "settings": "end = 1000.5\n"})


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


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


def write(path, count, plan=LAYOUT, kept=0):
    file = FieldsFile(path, MPI.COMM_SELF, plan, count, kept)
    append(file, count - kept)
    file.finish()
    return path.read_bytes()


def images_after_each_write(path, monkeypatch, action):
    seen = []

    def watched(change):
        def wrapper(*arguments):
            result = change(*arguments)
            if path.exists() and [image := path.read_bytes()] != seen[-1:]:
                seen.append(image)
            return result

        return wrapper

    with monkeypatch.context() as patch:
        for name in ("pwrite", "ftruncate"):
            patch.setattr(os, name, watched(getattr(os, name)))
        action()
    return seen


def test_the_file_is_whole_after_every_single_write(tmp_path, monkeypatch):
    """This passes through a second level of the index, a user's edit, a new end, and going back to a checkpoint."""
    path, counts = tmp_path / "fields.nc", []
    monkeypatch.setattr(layout, "VIEWS", 3)
    monkeypatch.setattr(records, "AHEAD", 2)
    write(path, 63)
    images = images_after_each_write(path, monkeypatch, lambda: write(path, 66, kept=63))
    with h5py.File(path, "r+") as file:
        file["w"].attrs["note"] = "mine"
    images += images_after_each_write(path, monkeypatch, lambda: write(path, 65, LATER, kept=63))
    for image in images:
        (tmp_path / "killed.nc").write_bytes(image)
        counts.append(whole_records(tmp_path / "killed.nc"))
    assert len(counts) > 100
    assert [count for count, _ in itertools.groupby(counts)] == [63, 64, 65, 66, 63, 64, 65]


def test_a_kill_after_any_write_leaves_no_trace_in_the_finished_file(tmp_path, monkeypatch):
    path = tmp_path / "fields.nc"
    monkeypatch.setattr(layout, "VIEWS", 2)
    expected = write(path, 2, LATER)
    write(path, 1)
    images = images_after_each_write(path, monkeypatch, lambda: write(path, 3, kept=1))
    assert len(images) > 30
    for image in images:
        path.write_bytes(image)
        assert write(path, 2, LATER, kept=1) == expected


def test_a_reader_neither_blocks_the_run_nor_sees_it_change(tmp_path):
    path = tmp_path / "fields.nc"
    file = FieldsFile(path, MPI.COMM_SELF, LAYOUT, planned=80)
    append(file, 2)
    with h5py.File(path) as reader:
        rain = reader["surface_rain"]
        append(file, layout.VIEWS - 1)
        assert np.array_equal(reader["w"], [values(0), values(1)])  # first opened only now
        append(file, 70)
        file.finish()
        write(path, 90, LATER, kept=file.records)
        assert np.array_equal(rain, [values(0)[0], values(1)[0]])  # first read only now
    assert whole_records(path) == 90


def test_a_long_file_grows_in_place_and_can_be_taken_back(tmp_path, monkeypatch):
    """Records of five chunks, which reach a third level of the index."""
    path = tmp_path / "fields.nc"
    monkeypatch.setattr(layout, "CHUNK_BYTES", 25)
    monkeypatch.setattr(records, "AHEAD", 16)
    short = write(path, 14)
    (tmp_path / "link.nc").hardlink_to(path)
    write(path, 830, LATER, kept=14)
    assert whole_records(tmp_path / "link.nc") == 830
    with h5py.File(path) as file, h5py.File(tmp_path / "copy.h5", "w") as copy:
        file.copy("w", copy, without_attrs=True)  # the library walks the whole index
        assert copy["w"].id.get_num_chunks() == 5 * 830 and np.array_equal(copy["w"], file["w"])
    assert write(path, 14, kept=12) == short


def test_the_last_chunk_of_a_record_may_be_short(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "CHUNK_BYTES", 50)
    write(tmp_path / "fields.nc", 5)
    assert whole_records(tmp_path / "fields.nc") == 5
    with h5py.File(tmp_path / "fields.nc") as file:
        assert file["w"].chunks == (1, 2, 3)


def test_edits_survive_in_place_wherever_they_come(tmp_path):
    path = tmp_path / "fields.nc"
    file = FieldsFile(path, MPI.COMM_SELF, LAYOUT, planned=9)
    append(file, 3)
    (tmp_path / "link.nc").hardlink_to(path)
    with h5py.File(path, "r+") as edited:  # as after a kill
        edited["w"].attrs["weights"] = np.arange(900.0)
        del edited["w"].attrs["units"]
    longer = replace(LAYOUT, attributes={**LAYOUT.attributes, "settings": "x" * 70_000})
    for count, plan, kept in [(5, LAYOUT, 2), (4, longer, 4), (12, LAYOUT, 1)]:
        write(path, count, plan, kept)
        assert whole_records(tmp_path / "link.nc") == count
        with h5py.File(path) as found:
            assert found["w"].attrs["weights"].sum() == 900 * 899 / 2 and "units" not in found["w"].attrs
            assert found.attrs["settings"].decode() == plan.attributes["settings"]


def test_a_kill_while_edits_are_passed_on_loses_none(tmp_path, monkeypatch):
    path = tmp_path / "fields.nc"
    monkeypatch.setattr(layout, "VIEWS", 2)
    write(path, 1)
    with h5py.File(path, "r+") as file:
        file["w"].attrs["note"] = file.attrs["author"] = "mine"
    for image in images_after_each_write(path, monkeypatch, lambda: FieldsFile(path, MPI.COMM_SELF, LATER, 2, 1)):
        path.write_bytes(image)
        write(path, 2, LATER, kept=1)
        with h5py.File(path) as file:
            assert file["w"].attrs["note"] == file.attrs["author"] == "mine"
        assert whole_records(path) == 2


def test_a_file_that_the_library_lengthened_can_be_continued(tmp_path):
    path = tmp_path / "fields.nc"
    expected = write(path, 4)
    write(path, 2)
    with h5py.File(path, "r+") as file:
        file["w"].resize(70, axis=0)
        file["w"][2:] = 7.0
        assert np.array_equal(file["w"][1], values(1)) and np.all(file["w"][2:] == 7)
    assert write(path, 4, kept=2) == expected


def test_a_file_that_another_tool_rewrote_can_be_continued(tmp_path, monkeypatch):
    monkeypatch.setattr(fields, "COPIED_VALUES", 6)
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
