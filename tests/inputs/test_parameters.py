"""Settings that are several files, dates and lengths."""

import glob
from datetime import datetime
from pathlib import Path

import pytest

from pymoist import InputError
from pymoist.inputs.parameters import parameters
from pymoist.inputs.resolve import resolve
from pymoist.output.settings import case_text

CASE = """
from datetime import datetime
from pathlib import Path
from typing import Annotated

import pymoist as pm

Metres = Annotated[float, "m"]


def experiment(
    file: tuple[Path, ...] | None = None,
    when: datetime | None = None,
    side: Metres | tuple[Metres, Metres] = 1e3,
    count: Annotated[int, ["a note"]] = 1,
):
    mesh = pm.Mesh.slice(width=1e3, height=1e3, cells=(4, 4))
    return pm.Experiment(name="case", mesh=mesh, dt=1.0, end=1.0, atmosphere=pm.DryAir(theta=300.0), date=when)
"""
namespace = {}
exec(CASE, namespace)
KNOWN = parameters(namespace["experiment"])


def read(name, value, folder=Path("/data")):
    return KNOWN[name].read(value, name, folder)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("file", "a.nc", (Path("/data/a.nc"),)),
        ("file", "a.nc, /other/b.nc", (Path("/data/a.nc"), Path("/other/b.nc"))),
        ("file", ["a,b.nc", "gfs.f00[036]"], (Path("/data/a,b.nc"), Path("/data/gfs.f00[036]"))),
        ("when", "2011-01-15", datetime(2011, 1, 15)),
        ("when", "2011-01-15T12", datetime(2011, 1, 15, 12)),
        ("when", "2011-01-15 13:30+01:00", datetime(2011, 1, 15, 12, 30)),
        ("when", datetime(2011, 1, 15).date(), datetime(2011, 1, 15)),
        ("side", "500km", 5e5),
        ("side", 250, 250.0),
        ("side", "2.5 km,800", (2500.0, 800.0)),
        ("side", ["3km", 10], (3000.0, 10.0)),
        ("count", "3", 3),
    ],
)
def test_a_value_is_read_as_its_annotation_says(name, value, expected):
    assert read(name, value) == expected


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("file", [], "file names no file"),
        ("file", "a.nc,,b.nc", "not a usable file name"),
        ("file", 3, "file must be a list"),
        ("when", "15/01/2011", "when must be a date such as"),
        ("when", 20110115, "when must be a date such as"),
        ("side", "5 miles", "side must be a length such as"),
    ],
)
def test_a_bad_value_is_named(name, value, words):
    with pytest.raises(InputError, match=words):
        read(name, value)


def test_commas_and_brackets_in_real_names_are_kept(tmp_path):
    (folder := tmp_path / "data[1]").mkdir()
    (file := folder / "u,v.nc").touch()
    assert read("file", "u,v.nc", folder) == (file,)
    assert glob.glob(str(*read("file", "*.nc", folder))) == [str(file)]


def test_the_recorded_case_repeats_them_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.py").write_text(CASE)
    Path("first.toml").write_text('case = "case.py"\nwhen = 2011-01-15T12:00:00Z\n')
    first = resolve("first.toml", assignments=["file=a.nc,gfs.*", "side=2km,1km"])
    assert first.settings["file"] == [str(tmp_path / "a.nc"), str(tmp_path / "gfs.*")]
    assert first.settings["side"] == [2000.0, 1000.0]
    (tmp_path / "run").mkdir()
    (tmp_path / "run/case.toml").write_text(case_text(first))
    monkeypatch.chdir("/")
    again = resolve(tmp_path / "run/case.toml")
    assert again.settings == first.settings
    assert again.date == datetime(2011, 1, 15, 12)
