"""`pymoist sounding`, and the parcels behind its figures."""

import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from balloons import KNOT, igra, levels, spc, table, truth
from matplotlib.image import imread

from pymoist import thermodynamics as th
from pymoist.cli.main import main
from pymoist.constants import GRAVITY
from pymoist.convective_indices import Environment, lift, pseudoadiabat, standard_parcels
from pymoist.inputs.soundings.reader import parse
from pymoist.plotting.skew_t import skew_t

AIR = Environment.of(parse(spc(), "mine").sounding)


def test_a_pseudoadiabat_keeps_boltons_theta_e():
    p = np.geomspace(1e5, 2e4, 60)
    T = pseudoadiabat(293.15, p)
    r = th.saturation_mixing_ratio(T, p)
    theta_e = T * (1e5 / (p - th.saturation_pressure(T))) ** 0.2854 * np.exp((3036 / T - 1.78) * r * (1 + 0.448 * r))
    assert np.ptp(theta_e) < 1.5 and theta_e[0] - T[0] > 40


def test_cape_and_cin_are_the_integrals_of_a_known_buoyancy():
    """The surroundings are made from the parcel's own path, with a thin buoyant layer under the cap."""
    start = (0, AIR.T[0] / th.exner_from_pressure(AIR.p[0]), AIR.r_v[0])
    T = lift(AIR, *start).T
    vapour = np.minimum(AIR.r_v[0], th.saturation_mixing_ratio(T, AIR.p))
    buoyancy = np.interp(AIR.z, [0, 900, 1e3, 1100, 1500, 2e3, 6e3, 10e3, 11e3], [0, 0, 0.01, 0, -0.1, 0, 0.3, 0, -0.1])
    parcel = lift(replace(AIR, T=T / (1 + buoyancy / GRAVITY), r_v=vapour), *start)
    assert (parcel.cape, parcel.cin) == pytest.approx((1200, -45), abs=0.5)
    assert (parcel.lcl, parcel.lfc, parcel.el) == pytest.approx((125 * 4, 2e3, 10e3), abs=25)


def test_the_most_unstable_parcel_starts_above_a_cold_night():
    parcels = standard_parcels(replace(AIR, T=AIR.T - 8 * (AIR.z < 300), r_v=AIR.r_v * np.where(AIR.z < 300, 0.6, 1)))
    assert parcels["most unstable"].z[0] == pytest.approx(300, abs=20)
    assert parcels["most unstable"].cape > parcels["mixed layer"].cape >= parcels["surface"].cape


def test_cape_and_storm_motion_beside_metpy(tmp_path, capsys):
    calc, units = pytest.importorskip("metpy.calc"), pytest.importorskip("metpy.units").units
    profile = AIR.p[::5] * units.Pa, AIR.T[::5] * units.K, AIR.dew_point[::5] * units.K
    theirs = (calc.surface_based_cape_cin, calc.mixed_layer_cape_cin, calc.most_unstable_cape_cin)
    for parcel, function in zip(standard_parcels(AIR).values(), theirs, strict=True):
        assert parcel.cape == pytest.approx(function(*profile)[0].m, abs=50)  # 0.15 K along a path of 10 km
    (tmp_path / "air").write_text(spc())
    assert main(["sounding", str(tmp_path / "air"), "--out", str(tmp_path / "a.svg")]) == 0
    right, left = np.array(re.findall(r"mover \((\S+), (\S+)\)", capsys.readouterr().out), float)
    assert left - right == pytest.approx(15 * np.array([-3, 22]) / np.hypot(3, 22), abs=0.15)


def test_storm_motion_and_helicity_of_a_straight_and_a_circular_hodograph(tmp_path, capsys):
    (tmp_path / "air").write_text("1000 300 0\n0 300 0 0 2\n8000 330 0 40 2")
    assert main(["sounding", str(tmp_path / "air"), "--out", str(tmp_path / "a.svg")]) == 0
    report = capsys.readouterr().out
    assert "Mean wind 0-6 km (15.0, 2.0) m/s" in report
    assert re.search(r"Right mover \(15.0, -5.5\) m/s, helicity 0-3 km 11[23] ", report)  # 7.5 m/s times 15 m/s
    assert re.search(r"Left  mover \(15.0, 9.5\) m/s, helicity 0-3 km -11[23] ", report)
    turn = np.pi * AIR.z / 3000
    veering = replace(AIR, u=3 - 10 * np.cos(turn), v=10 * np.sin(turn))
    assert veering.helicity(3000, 3) == pytest.approx(100 * np.pi, rel=1e-3)


def test_the_command_reports_and_draws_without_metpy(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "metpy", None)
    (tmp_path / "air.txt").write_text(igra(3, 0) + igra(0, 12))
    assert main(["sounding", "air.txt"]) == 2
    assert "--launch 1" in capsys.readouterr().err
    assert main(["sounding", "air.txt", "--launch", "2"]) == 0
    report = capsys.readouterr().out
    for words in (
        "IGRA 2, ZZM00099001 2011-04-27 12:00",
        "at 420 m in the file",
        "ground are left out: 1",
        "extend=true",
    ):
        assert words in report
    cape = float(re.search(r"surface +(\d+)", report)[1])
    assert cape == pytest.approx(standard_parcels(AIR)["surface"].cape, rel=0.01)
    z, _, _, u, v = truth(np.linspace(962, 400, 200))
    shear = np.interp(6000, z - z[0], np.hypot(u - u[0], v - v[0]))
    assert float(re.search(r"0-6 km +(\S+)", report)[1]) == pytest.approx(shear, abs=0.2)
    assert imread("air_skewt.png").std() > 0.05


def test_a_sounding_that_ends_in_the_cloud_says_so(tmp_path, capsys):
    (tmp_path / "air").write_text(table(rows=levels()[:6]))
    assert main(["sounding", str(tmp_path / "air"), "--out", str(tmp_path / "a.svg")]) == 0
    assert re.search(r"(?s)surface[ 0-9-]+ -\n.*CAPE is cut short", capsys.readouterr().out)


def test_the_diagram_shows_the_air_and_the_wind_in_knots():
    chart, barbs, *_ = skew_t(AIR, standard_parcels(AIR)["surface"], "", "").axes
    lines = {line.get_label(): line.get_xydata() for line in chart.lines}
    assert lines["Temperature"][0] - lines["Dew point"][0] == pytest.approx([4, 0], abs=0.01)
    assert lines["Temperature"][[0, -1], 1] == pytest.approx([962, 150], abs=0.1)
    assert (barbs.collections[0].u[0], barbs.collections[0].v[0]) == pytest.approx((-4 / KNOT, 7 / KNOT), abs=0.01)


def test_dry_shallow_air_has_no_cape_and_no_shear(tmp_path, capsys):
    (tmp_path / "air").write_text("1000 280 0\n100 280.3 0 5 0")
    assert main(["sounding", str(tmp_path / "air"), "--out", str(tmp_path / "a.pdf")]) == 0
    assert re.search(r"(?s)surface +0 +0 +- +- +-.*0-1 km above the top", capsys.readouterr().out)


def test_the_released_name_of_the_module_still_imports():
    from pymoist.parcels import lift as released

    assert released is lift
