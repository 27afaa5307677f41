"""The terrain and the planets that a mesh refuses."""

from dataclasses import replace

import numpy as np
import pytest

import pymoist as pm


def box(terrain, **options):
    return pm.Mesh.box(4e3, 3e3, 2e3, (8, 6, 4), terrain=terrain, **options)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: box(lambda x, y: np.where((x == 500) & (y == 1e3), np.nan, 0)), "height at x = 500 m, y = 1000 m"),
        (lambda: box(lambda x: np.ma.masked_where(x == 1e3, 0 * x)), "no finite height at x = 1000 m"),
        (lambda: box(lambda y: 900.0 * (y == 1500)), "slopes by 61 degrees at x = 0 m, y = 1000 m.*smooth it$"),
        (lambda: box(lambda x: 0.3 * x), "x = 3500 m.*a periodic side must be as high"),
        (lambda: box(lambda x: 900.0 * (x == 4e3), walls="x"), "x = 3500 m.*smooth it$"),
        (lambda: box(1990.0), "turns layer 1 inside out: it must stay under 1980 m"),
        (lambda: box(700.0, flattening=6), "turns layer 1 inside out"),
        (lambda: box(600.0, flat_above=500), "must stay under 495 m"),
        (lambda: box(0.0, flat_above=2001), "above the lid"),
        (lambda: box(0.0, flattening=0.5), "between 1 and 20"),
        (lambda: box(lambda lon, lat: 0.0), r"takes \(lon, lat\), but .* \(x, y\)"),
        (lambda: box(lambda x, z: 0.0), r"takes \(x, z\)"),
        (lambda: box(lambda x: 1.0 if x > 0 else 0.0), "called with NumPy arrays, raised ValueError"),
        (lambda: box(lambda x: None), "gives a height for each point"),
        (lambda: box(lambda x: 1j * x), "gives a height for each point"),
        (lambda: box(np.zeros((7, 9))), "must be a function of x and y"),
        (lambda: box("alps.nc"), "read_terrain"),
        (
            lambda: pm.Mesh.sphere(1e4, 1e4, (4, 3), terrain=lambda lat: 9e3 * (lat > 89)),
            "slopes by .* lon = .* lat = ",
        ),
        (lambda: pm.Mesh.sphere(1e5, 1e4, (4, 4, 3)), "a sphere needs 2 cell counts"),
        (lambda: pm.Mesh.sphere(1e5, 1e4, (1, 3)), "at least 2 columns"),
        (lambda: pm.Mesh.sphere(1e5, 1e4, (4, 3), gravity=-9.8), "gravity must be a positive number"),
        (lambda: pm.Mesh.sphere(1e5, 1e4, (4, 3), rotation=86400), "radians a second"),
    ],
)
def test_refusal(make, message):
    with pytest.raises(pm.InputError, match=message):
        make()


@pytest.mark.parametrize("planet", [{"gravity": 3.7}, {"rotation": 1e-4}])
def test_a_box_refuses_another_planet(planet):
    with pytest.raises(pm.InputError, match="only Mesh.sphere"):
        replace(pm.Mesh.slice(4e3, 4e3, (4, 8)), **planet)
