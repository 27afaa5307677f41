"""The standard pictures of long runs, drawn from short ones."""

from dataclasses import replace

import numpy as np
import pytest

import pymoist as pm
from pymoist.cases import CASES
from pymoist.cli.main import main
from pymoist.plotting.climate import climate, standard


def titles(figure):
    return {axes.get_title("left"): axes for axes in figure.axes}


def finished(experiment, folder):
    return pm.run(experiment, folder, quiet=True, picture=False).folder


def test_a_planet_shows_its_circulation_and_the_rain_of_its_means(tmp_path):
    folder = finished(replace(CASES["aquaplanet"](cells=(3, 8)), end="4h", output_every="2h"), tmp_path)
    panels = titles(climate(folder))
    assert {"Overturning streamfunction", "Eddy kinetic energy", "Rain", "Energy balance"} <= set(panels)
    with pm.Result(folder, {}).to_xarray("means") as means:
        np.testing.assert_allclose(panels["Water"].lines[0].get_ydata(), means.rain_rate[0].mean("lon") * 86400, 1e-5)
    assert standard(folder) is None  # too short to be a climate


def test_a_long_column_has_its_equilibrium_for_an_overview(tmp_path):
    column = pm.Experiment(
        mesh=pm.Mesh.slice(1e5, 2e4, (1, 6)),
        dt="12h",
        end="10d",
        output_every="2d",
        atmosphere=pm.DryAir(theta=lambda z: 280 + 8e-3 * z),
        physics=[pm.GreyRadiation(), pm.SlabOcean(wetness=0.0)],
        variables=["T", "surface_temperature"],
        prescribed_wind=True,
    )
    panels = titles(standard(finished(column, tmp_path)))
    assert set(panels) == {"Temperature of the ground", "Energy balance", "Temperature"}
    top, surface, stored, lost = (line.get_ydata() for line in panels["Energy balance"].lines)
    np.testing.assert_allclose(top, surface + stored + lost, atol=1e-6)


def test_the_cyclone_starts_as_its_paper_has_it(tmp_path, capsys):
    """20 m/s at the ground, 250 km from a low of 1003.85 hPa; these cells are 310 km wide."""
    folder = finished(replace(CASES["tropical_cyclone"](cells=(32, 6)), dt=60.0, end=60.0), tmp_path)
    panels = titles(standard(folder))
    assert 1003.85 < panels["Lowest surface pressure"].lines[0].get_ydata()[0] < 1009
    assert panels["Track, from the black dot"].lines[0].get_xydata()[0] == pytest.approx([180, 10], abs=2)
    assert main(["plot", str(folder), "--climate"]) != 0
    assert "needs rho_d" in capsys.readouterr().err
