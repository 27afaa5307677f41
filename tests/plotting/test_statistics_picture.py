"""The picture of a large-eddy simulation, whose lines must be the means of profiles.nc."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import pymoist as pm
from pymoist.cases import CASES
from pymoist.cli.main import main
from pymoist.plotting import Fields
from pymoist.plotting.statistics import _usual, is_les, statistics


def short(case, folder, **changes):
    case = replace(case, **{"end": 2, "profiles_every": 1, "dt": 1, **changes})
    return pm.run(case, folder, comm=MPI.COMM_SELF, picture=False)


def dry(heat_flux):
    return CASES["convective_layer"](cells=(3, 3, 8), heat_flux=heat_flux)


@pytest.fixture(scope="module")
def deck(tmp_path_factory):
    return short(CASES["dycoms"](cells=(3, 3, 12)), tmp_path_factory.mktemp("deck"), end=8)


def test_the_lines_are_means_over_each_quarter_and_whole_series(deck):
    with Fields(deck.folder, "profiles.nc") as profiles, deck.to_xarray("profiles") as data:
        figure = statistics(profiles, ["liquid_water_path", "u_ground+v_ground"])
        wind, path = figure.axes
        quarters = [data[name].coarsen(time=2).mean() for name in ("u_ground", "v_ground")]
        np.testing.assert_allclose([line.get_xdata() for line in wind.lines], np.concatenate(quarters), rtol=1e-12)
        np.testing.assert_array_equal(path.lines[0].get_ydata(), data.liquid_water_path)
    assert [text.get_text() for text in figure.legends[0].texts] == ["0 to 2 s", "2 to 4 s", "4 to 6 s", "6 to 8 s"]


def test_a_long_run_is_averaged_over_single_hours(deck):
    with Fields(deck.folder, "profiles.nc") as profiles:
        profiles.times, profiles.starts = 1800 * profiles.times + 18000, 1800 * profiles.starts + 18000
        assert [text.get_text() for text in statistics(profiles, ["tke"]).legends[0].texts][-2:] == [
            "7 to 8 h",
            "8 to 9 h",
        ]


def test_the_panels_suit_the_boundary_layer(deck, tmp_path):
    runs = {"liquid_water_path": deck, "stress_depth": short(dry(-0.01), tmp_path / "night")}
    runs["surface_temperature"] = short(dry(0.1), tmp_path / "day")
    for own, result in runs.items():
        with Fields(result.folder, "profiles.nc") as profiles:
            assert is_les(result.folder) and runs.keys() & {group[0] for group in _usual(profiles)} == {own}


def test_the_overview_is_the_statistics_only_with_means_in_time(deck, tmp_path, monkeypatch):
    monkeypatch.setattr("pymoist.plotting.statistics.DECK", "cloud_cover")  # a whole picture takes seconds
    (deck.folder / "series.csv").unlink()
    assert main(["plot", str(deck.folder), "--statistics"]) == main(["plot", str(deck.folder)]) == 0
    assert (deck.folder / "overview.png").read_bytes() == (deck.folder / "statistics.png").read_bytes()
    moments = short(dry(0.1), tmp_path, profiles_mean=False, end=0).folder
    assert not is_les(moments) and main(["plot", str(moments), "--statistics", "--field", "theta_d"]) == 0


@pytest.mark.parametrize(
    "words, cause",
    [
        ("--field tke+theta_l", "must share their units"),
        ("--field w+friction_velocity", "profiles or time series"),
        ("--field tkee", "has no field 'tkee'"),
        ("--z 100", "does not go with --z"),
    ],
)
def test_refusals(deck, capsys, words, cause):
    assert main(["plot", str(deck.folder), "--statistics", *words.split()]) == 2
    assert cause in capsys.readouterr().err
