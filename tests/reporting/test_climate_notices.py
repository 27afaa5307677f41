"""Notices about radiation, the sun and the surface."""

from dataclasses import replace
from datetime import datetime

import pytest

import pymoist as pm
from pymoist.cases import CASES
from pymoist.reporting.climate import about_climate, about_drift

PLANET = CASES["aquaplanet"](cells=(3, 8))
SEA, LAYER = pm.SlabOcean(), pm.SurfaceLayer(roughness=0.01)
NORTH = pm.Land(where=lambda lat: lat > 85)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"date": datetime(2020, 6, 1)}, "no notice of the date"),
        ({"physics": [pm.GreyRadiation(sun=pm.Sun(zenith=0.73)), SEA, LAYER]}, "in radians"),
        ({"physics": [pm.Radiation(ozone=[[1, 4e-6], [1000, 3e-8]]), SEA, LAYER]}, "in hPa"),
        ({"physics": [SEA]}, "without a SurfaceLayer"),
        ({"physics": [SEA, pm.Land(), LAYER]}, "leaves none for the slab"),
        ({"physics": [SEA, pm.Land(where=lambda lon: lon < -60), LAYER]}, "from 0 to 360"),
        ({"physics": [pm.Land(bucket=0.15), LAYER]}, "in metres"),
        ({"physics": [SEA, NORTH, pm.SurfaceLayer(roughness="sea")]}, "as smooth as water"),
        ({"physics": [pm.BettsMiller(timescale=2)]}, "for hours"),
    ],
)
def test_a_likely_mistake_gets_one_notice(changes, words):
    (notice,) = about_climate(replace(PLANET, **changes))
    assert words in notice


def test_another_planet_needs_its_own_day():
    def notices(sun):
        physics = [pm.GreyRadiation(sun=sun), SEA, NORTH, LAYER]
        return list(
            about_climate(replace(PLANET, mesh=pm.Mesh.sphere(3e6, 3e4, (3, 8), rotation=1e-5), physics=physics))
        )

    assert "give the Sun a day" in notices(pm.Sun())[0]
    assert not notices(pm.Sun(day="7d"))


def test_long_steps_with_radiation_need_the_settings_of_a_climate():
    assert not [*about_climate(PLANET), *about_drift(PLANET, 2400.0)]
    plain = replace(PLANET, scheme=pm.Scheme())
    first, second = about_drift(plain, 3600.0)
    assert first.endswith("take off_centring=0.55 and relinearise=120") and "conservative" in second
    assert not list(about_drift(plain, 40.0))


@pytest.mark.parametrize(
    ("radiation", "told"),
    [
        (pm.GreyRadiation(), True),
        (pm.Radiation(), True),
        (pm.GreyRadiation(sun=pm.Sun(contrast=0)), False),
        (pm.GreyRadiation(sun=pm.Sun(latitude=0)), False),
        (pm.Radiation(sun=pm.Sun(zenith=42)), False),
    ],
)
def test_a_column_is_told_if_it_lies_on_the_equator_by_default(radiation, told):
    mesh = pm.Mesh.box(1e5, 1e5, 2e4, (1, 1, 8))
    column = pm.Experiment(mesh=mesh, atmosphere=pm.DryAir(theta=300), dt=60, end=60, physics=[radiation, SEA, LAYER])
    assert ["the equator's sunlight" in notice for notice in about_climate(column)] == [True] * told
