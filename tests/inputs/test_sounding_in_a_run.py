"""A sounding stands at its true height in a run, which says where its air is made up."""

import re
from dataclasses import replace

import numpy as np
import pytest
from commands import ROOT
from runs import read, run

import pymoist as pm
from pymoist.constants import GRAVITY, R_D
from pymoist.inputs.resolve import resolve
from pymoist.reporting.corrections import about_corrections
from pymoist.reporting.soundings import about_sounding
from pymoist.spaces import Domain

STATION, LID = 1600.0, 9e3
Z = np.arange(STATION, 11e3, 200)
TITLES = "pressure (hPa),height (m),temperature (C),RH (%),u (m/s),v (m/s)"
FREE = (
    'cells = [4, 30]\ndt = 1\nend = 0\n[mesh]\nsize = [8e3, 9e3]\nwalls = ""\n[mesh.terrain]\nfile = "ground.csv"\n'
    '[atmosphere]\nkind = "sounding"\nfile = "balloon.csv"\n'
)


def truth(z):
    """The temperature and pressure of dry air."""
    T = 290 - 0.0065 * z
    return T, 1.02e5 * (T / 290) ** (GRAVITY / (R_D * 0.0065))


@pytest.fixture
def balloon(tmp_path):
    def balloon(blank=None, titles=TITLES, zero=0.0, z=Z, **options):
        """`blank` has, by a column's number, the heights above the station between which it is missing."""
        T, p = truth(z)
        table = np.column_stack([p / 100, z - zero, T - 273.15, 0 * z, z / 1e3, 0 * z, STATION + 0 * z])
        for column, (low, high) in (blank or {}).items():
            table[(z - STATION > low) & (z - STATION < high), column] = np.nan
        np.savetxt(tmp_path / "balloon.csv", table[:, : titles.count(",") + 1], "%.8g", ",", header=titles, comments="")
        return pm.MoistAir.from_sounding(pm.read_sounding(tmp_path / "balloon.csv", **options))

    return balloon


@pytest.fixture
def mapped(tmp_path):
    def mapped(low, high=None):
        (tmp_path / "ground.csv").write_text(f"x (km),height (m)\n0,{low}\n4,{high or low}\n8,{low}\n")
        return pm.read_terrain(tmp_path / "ground.csv")

    return mapped


def over(terrain, air, lid=LID, **changes):
    return pm.Experiment(mesh=pm.Mesh.slice(8e3, lid, (4, 30), terrain=terrain), dt=1, end=0, atmosphere=air, **changes)


@pytest.fixture
def start(tmp_path, capsys):
    def start(experiment):
        fields = read(run(experiment, tmp_path / "run", overwrite=True).folder)
        return fields, [line for line in capsys.readouterr().err.splitlines() if "sounding" in line]

    return start


def assert_true_air(fields, zero=0.0, pascals=15):
    np.testing.assert_allclose(fields["surface_pressure"][0], truth(fields["surface_altitude"] + zero)[1], atol=pascals)
    np.testing.assert_allclose(fields["T"][0], truth(fields["altitude"] + zero)[0], atol=0.05)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("low, high, made_up", [(1600, 2100, 0), (900, 1900, 700), (0, 0, 1600)])
def test_over_a_terrain_file_it_stands_at_its_station(balloon, mapped, start, degree, low, high, made_up):
    fields, notices = start(over(mapped(low, high), balloon(), degree=degree))
    assert_true_air(fields)
    assert "station's height, 1600 m" in notices[0] and len(notices) == 1 + bool(made_up)
    assert not made_up or f"up to {made_up} m below the sounding's station" in notices[1]


def test_over_a_function_it_stands_at_zero_unless_it_is_given_an_altitude(balloon, mapped, start):
    def hill(x):
        return 300 * np.sin(np.pi * x / 8e3) ** 2

    for terrain, altitude, zero in ((hill, None, STATION), (mapped(0, 300), 0, STATION), (STATION, STATION, 0)):
        fields, notices = start(over(terrain, balloon(altitude=altitude)))
        assert_true_air(fields, zero)
        assert not notices
    assert re.search("lowest 1600 m lie under the ground.*altitude to 1600", start(over(STATION, balloon()))[1][0])


def test_it_follows_a_change_of_mesh_and_takes_targets_along(balloon, mapped):
    air = balloon()
    parts = {"physics": [pm.Nudging(1e-3, u=air.u)], "coriolis": pm.Coriolis(1e-4, geostrophic=(air.u, air.v))}
    high = over(mapped(STATION), air, **parts)
    for experiment, wind in ((high, 3.0), (replace(high, mesh=over(None, air).mesh), 4.6)):
        profiles = experiment.atmosphere.u, experiment.physics[0].u, experiment.coriolis.geostrophic[0]
        np.testing.assert_allclose([each(np.array(3e3)) for each in profiles], wind, atol=1e-3)


def test_a_function_that_stays_behind_is_named(balloon, mapped, start):
    air = balloon()
    assert "function for u" in start(over(mapped(STATION), replace(air, u=lambda z: air.u(z) - 3)))[1][1]


def test_the_lid_counts_from_sea_level_too(balloon, mapped, start):
    assert_true_air(start(over(mapped(STATION), balloon(), lid=10.7e3))[0])
    with pytest.raises(pm.InputError, match=r"ends at 10(799|800)[.0-9]* m, below the lid at 11000 m"):
        start(over(mapped(STATION), balloon(), lid=11e3))


def test_a_case_file_places_it_likewise(balloon, mapped, start, tmp_path):
    balloon(), mapped(STATION), (tmp_path / "case.toml").write_text(FREE)
    assert_true_air(start(resolve(tmp_path / "case.toml"))[0])
    mapped(0)
    start(resolve(tmp_path / "case.toml", assignments=["atmosphere.altitude=0"]))
    assert_true_air(start(resolve(tmp_path / "run/case.toml"))[0], STATION)


@pytest.mark.parametrize(
    "options, estimated",
    [
        ({"blank": {1: (-1, 1e5)}}, True),
        ({"zero": STATION}, True),
        ({"zero": 300, "titles": TITLES.replace("height", "height AGL")}, True),
        ({"zero": STATION, "titles": TITLES + ",elevation"}, False),
        ({"blank": {1: (-1, 500)}}, False),
    ],
)
def test_a_station_of_unknown_height_is_placed_by_its_pressure(balloon, mapped, start, options, estimated):
    fields, notices = start(over(mapped(STATION), balloon(**options)))
    assert ("standard atmosphere" in notices[0]) == estimated
    assert abs(fields["surface_pressure"] - truth(STATION)[1]).max() < (700 if estimated else 15)


@pytest.mark.parametrize(
    "options, notice",
    [
        ({}, None),
        ({"blank": {3: (1, 1e5)}}, r"no measured humidity from 0 to 9000 m \(the last relative humidity is held"),
        ({"blank": {3: (-1, 1900)}}, r"no measured humidity from 0 to 2000 m \(the first value"),
        ({"blank": {3: (900, 2300)}}, r"no measured humidity from 800 to 2400 m \(it is interpolated"),
        ({"blank": {3: (900, 1500)}}, None),
        ({"blank": {4: (5100, 1e5)}}, "no measured wind from 5000 to 9000 m"),
        ({"blank": {4: (8900, 1e5)}, "z": np.append(Z, 12e3)}, "no measured wind from 8800 to 9000 m"),
        ({"blank": {4: (9100, 1e5)}, "z": np.append(Z, 12e3)}, None),
        ({"blank": {2: (100, 4100)}}, "no measured temperature from 0 to 42.. m"),
        ({"z": Z[[0, 1, -1]]}, "no measured humidity or temperature or wind from 200 to 9000 m"),
        ({"z": Z[:21], "extend": True}, "humidity or temperature or wind from 4000 to 9000 m .*isothermal"),
        ({"blank": {2: (-1, 900)}, "z": np.append(Z, 12e3)}, "temperature starts 9.. m above its lowest wind"),
        ({"blank": {0: (-1, 1e5)}}, "with no pressures, the sounding's ground takes"),
    ],
)
@pytest.mark.long
def test_a_made_up_column_gets_a_notice(balloon, start, options, notice):
    notices = start(over(None, balloon(**options)))[1]
    assert len(notices) == (notice is not None) and all(re.search(notice, line) for line in notices), notices


def test_a_column_that_the_run_does_not_use_gets_none(balloon, start):
    assert not start(over(None, replace(balloon({3: (1, 1e5)}), vapour=0.0)))[1]


def test_a_run_of_an_earlier_release_is_told_that_its_sounding_stays(balloon, mapped):
    for terrain, told in ((mapped(STATION), True), (None, False)):
        experiment = over(terrain, balloon())
        notices = about_corrections(experiment, Domain(experiment.mesh, 0), {"settings": {"continuity": "split"}})
        assert any("keeps its sounding at z = 0" in notice for notice in notices) == told


@pytest.mark.parametrize(
    ("lid", "sponge", "rains", "above"),
    [(20e3, 5e3, True, None), (16e3, 6e3, True, "the sponge's base at 10000 m"), (11e3, 0, True, "the lid at 11000 m")]
    + [(16e3, 6e3, False, None), (4e3, 1e3, True, None)],
)
def test_a_domain_that_is_too_low_for_the_soundings_storms_gets_a_notice(lid, sponge, rains, above):
    air = pm.MoistAir.from_sounding(pm.read_sounding(ROOT / "examples/afternoon_sounding.txt", extend=True))
    parts = {"physics": pm.warm_rain() if rains else [], "sponge": pm.Sponge(sponge, 0.1) if sponge else None}
    experiment = pm.Experiment(mesh=pm.Mesh.slice(8e3, lid, (4, 20)), dt=1, end=0, atmosphere=air, **parts)
    notices = [each for each in about_sounding(experiment) if "equilibrium level" in each]
    assert len(notices) == bool(above) and all(
        re.search(rf"level, 1[12]\d\d\d m, is above {above}", n) for n in notices
    )
