"""What is wrong with an analysis is named, in one line."""

import zipfile
from functools import partial

import analysis_files as files
import numpy as np
import pytest
import xarray

import pymoist as pm


def small(air=None, **settings):
    grid = {"lon": [-10, 0, 10, 20], "lat": [60, 50, 40], "times": (0, 6), "levels": (1000, 850, 700, 500, 300, 200)}
    return files.dataset({"u": lambda lon, lat, p, hours: np.sin(lon * lat + p)} | (air or {}), **grid | settings)


def refused(words, action, *arguments):
    with pytest.raises(pm.InputError, match=words) as caught:
        action(*arguments)
    assert "\n" not in str(caught.value)


def read_all(given):
    source = pm.read_analysis(given)
    places = source._at([0.0], [50.0], 0.0)
    return [places.air(name, record) for name in sorted(source._air) for record in range(len(source.dates))]


def zipped(data, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(files.old_cds(data, path.with_name("inside")), "data.nc")
    return path


def with_records(data, path):
    data.to_netcdf(path, engine="scipy", unlimited_dims=["valid_time"])
    return path


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning", "error:Cannot close")
@pytest.mark.parametrize(
    "write", [files.old_cds, with_records, files.new_cds, files.grib, partial(files.grib, edition=1), zipped]
)
def test_a_truncated_file(tmp_path, write):
    whole = write(small(), tmp_path / "whole").read_bytes()
    for size in (30, len(whole) // 3 + 1, len(whole) - 3):
        (tmp_path / "cut").write_bytes(whole[:size])
        refused("^cut is truncated", pm.read_analysis, tmp_path / "cut")


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        (b"", "a.grib is empty"),
        (b"<!DOCTYPE html>", "is a web page"),
        (b"BZh91AY", "bunzip2"),
        (b"CDF\5", "nccopy"),
        (b"1000 288", "neither GRIB nor netCDF"),
    ],
)
def test_a_file_of_another_kind(tmp_path, contents, words):
    (tmp_path / "a.grib").write_bytes(contents)
    refused(words, pm.read_analysis, tmp_path)


def test_no_file(tmp_path):
    refused("a.nc: there is no such file", pm.read_analysis, tmp_path / "a.nc")
    refused("matches no GRIB or netCDF file", pm.read_analysis, tmp_path / "*.nc")
    refused("holds no GRIB or netCDF file", pm.read_analysis, tmp_path)
    refused("given no file", pm.read_analysis, [])
    refused("not a DataArray", pm.read_analysis, small().t)
    source = pm.read_analysis(files.new_cds(small(), tmp_path / "a.nc"))
    (tmp_path / "a.nc").unlink()
    refused("cannot read a.nc: No such file", read_all, source)


def without(name, **place):
    data = small()
    return [data.drop_vars(name), data[[name]].drop_sel(place)]


def blank(name, level):
    data = small()
    data[name].loc[{"pressure_level": level, "valid_time": "2020-03-01T06"}] = np.nan
    return data


def in_units(name, units, factor=1.0):
    data = small()
    return data.assign({name: (factor * data[name]).assign_attrs(units=units)})


REFUSED = {
    r"has no northward wind \(v\) on pressure levels$": lambda: small({"v": None}),
    r"has no humidity \(q or r\) .* dry=True": lambda: small({"q": None}),
    "has no geopotential, temperature or wind on pressure levels": lambda: small().isel(pressure_level=0, drop=True),
    r"lacks the temperature \(t\) at 500 hPa$": lambda: without("t", pressure_level=500),
    r"lacks the specific humidity \(q\) at 700 hPa$": lambda: without("q", pressure_level=700),
    r"lacks the eastward wind \(u\) on 2020-03-01 06:00": lambda: without("u", valid_time=files.START + 21600),
    "at 850 hPa on 2020-03-01 12:00": lambda: [small(), small(times=[12]).drop_sel(pressure_level=850)],
    "no level between 700 and 300 hPa": lambda: small().drop_sel(pressure_level=500),
    "no level below 500 hPa": lambda: small().isel(pressure_level=slice(3, None)),
    "has only the level of 500 hPa": lambda: small().sel(pressure_level=500),
    "different grids: .* 4 x 3 points over longitudes -10 to 20 .* 0 to 30": lambda: [
        small(),
        small(times=[12], lon=[0, 10, 20, 30]),
    ],
    "an ensemble of 2; select one number": lambda: xarray.concat([small(), small()], "number"),
    "has model levels": lambda: small().assign_coords(pressure_level=np.arange(132, 138)),
    "a single row or column": lambda: small(lat=[50]),
    "neither axes of longitude and latitude": lambda: small().drop_vars("latitude"),
    "has no values of z": lambda: small(times=[]),
    "the calendar 360_day": lambda: small().assign_coords(
        valid_time=("valid_time", [0, 1], {"units": "days since 2000-1-1", "calendar": "360_day"})
    ),
    "gives t in 'degF'": lambda: in_units("t", "degF"),
    r"gives the temperature \(t\) as 21.67 in SI units at 200 hPa": lambda: in_units("t", "K", 0.1),
    r"gives the geopotential \(z or gh\) as 1.15\de\+05": lambda: in_units("z", "m"),
    r"missing values of the temperature \(t\) at 700 hPa on 2020-03-01 06:00": lambda: blank("t", 700),
    r"missing values of the eastward wind \(u\) at 200 hPa": lambda: blank("u", 200),
}


@pytest.mark.parametrize("words", REFUSED)
def test_incomplete_or_impossible_air(words):
    refused(words, read_all, REFUSED[words]())


@pytest.mark.parametrize(
    ("sample", "words"),
    [("sh_pl_grib2", "spectral coefficients"), ("reduced_gg_pl_32_grib1", "a reduced Gaussian grid")]
    + [("gg_ml_grib2", "model levels"), ("rotated_ll_pl_grib2", "a rotated pole")],
)
def test_grib_of_a_kind_that_is_not_read(tmp_path, sample, words):
    import eccodes

    handle = eccodes.codes_grib_new_from_samples(sample.replace("gg_ml", "regular_gg_ml"))
    (tmp_path / "a").write_bytes(eccodes.codes_get_message(handle))
    eccodes.codes_release(handle)
    refused(f"^a has {words}, which cannot be read", pm.read_analysis, tmp_path / "a")


def test_a_narrow_hole_in_the_levels_gets_a_notice():
    assert pm.read_analysis(files.dataset())._notices == []
    (notice,) = pm.read_analysis(files.dataset().drop_sel(pressure_level=500))._notices
    assert "no level at 500 hPa, so the air is interpolated from 600 to 400 hPa" in notice


def test_an_ensemble_in_grib(tmp_path):
    for number in (1, 2):
        keys = {"productDefinitionTemplateNumber": 1, "perturbationNumber": number}
        files.grib(small(times=[0]), tmp_path / f"member{number}", keys=keys)
    assert pm.read_analysis(tmp_path / "member2").dates
    refused("member2 adds a second member of an ensemble", pm.read_analysis, tmp_path)


def test_a_region_outside_the_data():
    words = (
        "needs longitudes 5 to 25 and latitudes 45 to 50, but the Dataset covers longitudes -10 to 20 and latitudes 40"
    )
    refused(words, pm.read_analysis(small())._at, [5, 25], [45, 50], 0)


@pytest.mark.parametrize(
    ("hours", "missing"),
    [
        ((0, 6, 18, 24), "12:00"),
        ((0, 6, 18), "12:00"),
        ((0, 12, 18), "06:00"),
        ((0, 3, 9, 15, 18), "06:00"),
        ((0, 1, 3, 6, 7), "02:00"),
        ((0, 1, 2, 5, 8, 14, 17), "11:00"),
        ((0, 1, 2, 5, 8), None),
        ((0, 1, 2, 5), None),
        ((0, 6, 12, 15, 18), None),
        ((0, 24), None),
    ],
)
def test_a_gap_in_time_is_told_from_a_change_of_interval(hours, missing):
    source = pm.read_analysis(small(times=hours))
    if missing:
        refused(f"has a gap in time: 2020-03-01 {missing} is missing", source._require, 0, 3600 * hours[-1])
    else:
        assert source._require(0, 3600 * hours[-1]) is None


def test_only_the_span_that_is_needed_counts():
    source = pm.read_analysis(small(times=(0, 6, 18, 24)))
    source._require(0, 6 * 3600)
    source._require(18 * 3600, 24 * 3600)
    words = "covers 2020-03-01 00:00 to 2020-03-02 00:00, but is needed for 2020-03-01 18:00 to 2020-03-02 01:00"
    refused(words, source._require, 18 * 3600, 25 * 3600)


def test_fields_on_the_ground_that_are_not_there():
    source = pm.read_analysis(small(ground={"skt": 280.0, "sp": 1000.0}))
    refused("has no orography; give a terrain file", getattr, source, "terrain")
    refused(r"has no land; add the land-sea mask \(lsm\)", source.surface, "land")
    refused("did you mean 'sea_temperature'", source.surface, "sea_temp")
    refused("is needed for 2021-01-01", source.surface, "skin_temperature", "2021-01-01")
    refused("the date must be", source.surface, "skin_temperature", "March")
    refused("has a surface_pressure of 1000 in SI units", source.surface("surface_pressure"), 0, 50)
