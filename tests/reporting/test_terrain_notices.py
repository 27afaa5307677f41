"""Ground that the mesh does not hold as it was meant gets a notice."""

import re

import numpy as np
import pytest

import pymoist as pm
from pymoist.reporting.notices import about_start
from pymoist.reporting.terrain import about_terrain


def ridge(centre=60e3, half_width=8e3, height=100.0):
    return lambda along: height / (1 + ((along - centre) / half_width) ** 2)


def corners_only(along):
    return np.reshape(np.zeros(along.size // 61 * 61), along.shape)


@pytest.mark.parametrize("axis", ["slice", "x", "y"])
@pytest.mark.parametrize(
    "ground, sides, notice",
    [
        (ridge(), 30e3, None),
        (ridge(40e3), 20e3, None),
        (ridge(height=0.0), 30e3, None),
        (lambda along: 500.1 + 0 * along, 30e3, None),
        (corners_only, 0, None),
        (ridge(0.0), 0, "differs by 99.6 m between the periodic sides in AXIS"),
        (ridge(half_width=8.0), 0, "narrower than the cells' 2000 m along AXIS"),
        (ridge(61e3, 8.0), 0, "narrower than the cells"),
        (ridge(30e3, 4e3), 45e3, "relief lies in the sponge's sides"),
        (ridge(30e3, 4e3, -100.0), 45e3, "relief lies in the sponge's sides"),
    ],
)
def test_a_notice_is_given_where_it_is_due_and_only_there(ground, sides, notice, axis):
    if axis == "slice":
        mesh = pm.Mesh.slice(120e3, 10e3, (60, 4), terrain=lambda x: ground(x))
    else:
        cells = (60, 2, 4) if axis == "x" else (2, 60, 4)
        mesh = pm.Mesh.box(120e3, 120e3, 10e3, cells, terrain=lambda x, y: ground(x if axis == "x" else y))
    name = "y" if axis == "y" else "x"
    sponge = pm.Sponge(3e3, 0.1, sides=sides, sides_in=name) if sides else None
    found = list(about_terrain(pm.Experiment(mesh=mesh, dt=10, end=0, atmosphere=pm.DryAir(theta=300), sponge=sponge)))
    assert len(found) == bool(notice) and all(re.search(notice.replace("AXIS", name), each) for each in found), found


@pytest.mark.parametrize("walls", [False, True])
def test_half_a_ridge_may_stand_against_a_wall(walls):
    mesh = pm.Mesh.slice(120e3, 10e3, (60, 4), walls=walls, terrain=ridge(0.0))
    model = pm.Model(pm.Experiment(mesh=mesh, dt=10, end=0, atmosphere=pm.DryAir(theta=300)))
    assert ("cliff" in "".join(about_start(model.experiment, model._stepper.reference))) != walls


def test_a_region_may_lie_across_the_date_line():
    mesh = pm.Mesh.box(4e5, 4e5, 9e3, (9, 9, 4), centre=(180, 0), terrain=lambda lon: 99 * np.cos(np.radians(lon)))
    assert not list(about_terrain(pm.Experiment(mesh=mesh, dt=10, end=0, atmosphere=pm.DryAir(theta=300))))


def test_an_origin_with_its_latitude_first_is_refused(tmp_path):
    (tmp_path / "map.csv").write_text("lon,lat,height\n-106,40,0\n-105,40,0\n-106,41,0\n-105,41,0\n")
    with pytest.raises(pm.InputError, match=r"origin is \[longitude, latitude\].*-106"):
        pm.Mesh.box(9e3, 9e3, 9e3, (4, 4, 4), terrain=pm.read_terrain(tmp_path / "map.csv", origin=(40, -106)))
