"""The files for ParaView, read back by the rules of VTK's XML format."""

import shutil
import zlib
from base64 import b64decode
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from released import FOLDERS, RELEASED
from weather_runs import RADIUS, SPEED, run_region, write_globe

from pymoist.cli.main import main


def arrays(path):
    """By name, with the points' axes of a structured grid in NumPy's order."""
    root, found = ElementTree.parse(path).getroot(), {}
    assert root.get("compressor") == "vtkZLibDataCompressor"
    for array in root.iter("DataArray"):
        text = array.text or root.find("AppendedData").text[1 + int(array.get("offset")) :]
        blocks = int.from_bytes(b64decode(text[:8])[:4], "little")
        head = -(-4 * (3 + blocks) // 3) * 4
        ends = np.cumsum([0, *np.frombuffer(b64decode(text[:head]), "u4")[3:]])
        packed = b64decode(text[head : head + -(-int(ends[-1]) // 3) * 4])
        raw = b"".join(zlib.decompress(packed[a:b]) for a, b in zip(ends, ends[1:], strict=False))
        values = np.frombuffer(raw, array.get("type").lower())[: int(array.get("NumberOfTuples"))]
        if (extent := root[0].get("WholeExtent")) and not array.get("Name").endswith("_coordinates"):
            values = values.reshape(*(int(end) + 1 for end in extent.split()[:0:-2]), -1)
        else:
            values = values.reshape(-1, int(array.get("NumberOfComponents")))
        found[array.get("Name")] = values[..., 0] if values.shape[-1] == 1 else values
    return found


def series(index):
    """The time and the arrays of each file."""
    listed = ElementTree.parse(index).iter("DataSet")
    return [(float(each.get("timestep")), arrays(index.parent / each.get("file"))) for each in listed]


def export(folder, options=""):
    return main(["export", str(folder), *options.split(), "--vtk"])


def test_the_sphere_is_a_closed_shell_with_cartesian_winds(tmp_path):
    write_globe(tmp_path)
    assert export(tmp_path, "--time 2011-01-15T18 --exaggeration 100") == 0
    ((time, air),), ((_, ground),) = (series(tmp_path / "vtk" / f"{name}.pvd") for name in ("fields", "fields_ground"))
    points = air["points"].astype(float)
    radii = np.linalg.norm(points, axis=-1)
    assert time == 21600 and np.array_equal(points[:, :, 0], points[:, :, -1])
    assert abs(points[:, [0, -1], :, :2]).max() < 1
    np.testing.assert_allclose(air["T"], 290 - (radii - RADIUS) / 100 / 200, atol=1e-3)
    up = points / radii[..., None]
    np.testing.assert_allclose(air["wind"], SPEED * np.cross([1, 0, 0], up) + 0.1 * up, atol=0.03)
    np.testing.assert_allclose((air["stretched_wind"] * up).sum(axis=-1), 10, atol=0.02)
    assert np.linalg.norm(ground["points"], axis=-1).max() == pytest.approx(RADIUS + 3e5)
    assert ground["surface_rain"].max() == pytest.approx(1) and "T" not in ground


def test_nothing_is_replaced_unasked_and_only_an_export_is_ever_removed(tmp_path, capsys):
    write_globe(tmp_path)
    assert export(tmp_path, "--field surface_rain") == 0
    folder = tmp_path / "vtk" / "fields_ground"
    (folder / "notes.vts").write_text("mine")
    assert export(tmp_path) == 2 and "--overwrite" in capsys.readouterr().err
    assert len(list(tmp_path.glob("vtk/**/*.*"))) == 5
    assert export(tmp_path, "--field surface_rain --times 5h 1d --overwrite") == 0
    assert sorted(path.name for path in folder.iterdir()) == ["0000.vts", "0001.vts", "notes.vts"]
    assert [time for time, _ in series(folder.with_suffix(".pvd"))] == [21600, 43200]


@pytest.mark.parametrize(
    "options, message",
    [
        ("--field t", "has no field 't'"),
        ("--times 1h 2h", "no record from 3600 to 7200 s"),
        ("--exaggeration 0", "must be positive"),
        ("--out fields.nc/sub", "cannot write fields.nc/sub"),
    ],
)
def test_refusal(tmp_path, monkeypatch, capsys, options, message):
    write_globe(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert export(".", options) == 2 and message in capsys.readouterr().err and not (tmp_path / "vtk").exists()


@pytest.mark.parametrize("name", RELEASED)
def test_released_folders(tmp_path, name):
    shutil.copy(FOLDERS / name / "fields.nc", tmp_path)
    assert export(tmp_path, "--field u,w") == 0
    *_, (time, last) = series(tmp_path / "vtk" / "fields.pvd")
    with h5py.File(tmp_path / "fields.nc") as file:
        u = last["u"][:, 1:-1, :-1] if "lon" in file else last["u"]
        assert time == file["time"][-1] and np.array_equal(u.ravel(), file["u"][-1].ravel())
        if "altitude" in file and "x" in file:
            np.testing.assert_allclose(last["points"][..., 2].ravel(), file["altitude"][...].ravel(), rtol=1e-6)
        elif "x" in file:
            assert all(np.array_equal(last[f"{axis}_coordinates"], file[axis]) for axis in "xyz" if axis in file)


def test_a_regions_parcels_and_outputs(tmp_path):
    run_region(tmp_path)
    with h5py.File(tmp_path / "parcels.nc", "r+") as file:  # as if the second had gone round a periodic box
        file["x"].attrs["period"] = 200e3
        file["x"][:2, 1] = 199e3
    assert [export(tmp_path, name) for name in ("", "levels", "cuts")] == [0, 0, 0]
    ((_, paths),), points, cuts = (
        series(tmp_path / "vtk" / f"{name}.pvd") for name in ("parcels_paths", "parcels", "cuts")
    )
    lines = [paths["time"][line].tolist() for line in np.split(paths["connectivity"], paths["offsets"][:-1])]
    assert lines == [[0, 20, 40], [0, 20], [40, 60, 80]] and set(paths["types"]) == {4}
    np.testing.assert_allclose(points[-1][1]["points"], [[50.8e3, 20e3, 3e3]], atol=10)
    assert [(time, *np.unique(each["points"][..., 1])) for time, each in cuts[-2:]] == [(80, 50e3), (80, 90e3)]
    *_, (_, levels) = series(tmp_path / "vtk" / "levels.pvd")
    heights, known = levels["points"][..., 2], np.isfinite(levels["u"])
    assert not known.all() and (np.diff(heights, axis=0) > 0).all()
    np.testing.assert_allclose(heights[known], levels["altitude"][known], rtol=1e-6)
