"""A run's own files as a source."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import runs
import xarray

import pymoist as pm

RELEASED = Path(__file__).parents[1] / "running/released"


def own_points(source, fields):
    """The source at the file's own points, and a function that arranges one of the file's variables likewise."""
    plane = fields.u.isel(time=0, z=0, drop=True)
    across = [fields[name] for name in (("lon", "lat") if source._geographic else ("x", "y")) if name in fields.coords]
    x, *y = (each.broadcast_like(plane).transpose(*plane.dims).values.ravel() for each in across)

    def arranged(variable):
        variable = variable.isel(time=-1, missing_dims="ignore").broadcast_like(plane).transpose(..., *plane.dims)
        return variable.values.reshape(*variable.shape[: -plane.ndim], -1)

    return source._at(x, y[0] if y else None, source._spacing), arranged


@pytest.mark.parametrize(
    ("name", "form"), [("box", "decoded"), ("open_ice", "undecoded"), ("sphere", "folder"), ("terrain", "folder")]
)
def test_released_files_give_back_their_own_values(name, form):
    with xarray.open_dataset(RELEASED / name / "fields.nc", decode_times=form == "decoded") as fields:
        source = pm.read_analysis(RELEASED / name if form == "folder" else fields)
        places, arranged = own_points(source, fields)
        assert source.date is None and source.dates == [] and not source._hydrostatic
        assert source._global == source._geographic == (name == "sphere")
        assert source._seconds[0] == 0 and len(source._seconds) == 3 and ("v" in source._air) == (name != "terrain")
        for each in ("u", "w", "theta_vd", "p", "p_reference"):
            np.testing.assert_allclose(places.air(each, 2), arranged(fields[each]), rtol=1e-12, atol=1e-13)
        np.testing.assert_allclose(places.air("altitude", 2), arranged(fields.get("altitude", fields.z)))
        ground = arranged(fields.get("surface_altitude", 0 * fields.z[0]))
        np.testing.assert_allclose(places.ground("surface_altitude", 0), ground, atol=1e-10)


def test_only_periodic_sides_lead_round():
    box = pm.read_analysis(RELEASED / "box")  # periodic along x, with walls along y
    u = box._at([0.0, 4e3, 700, -3300], [0.0, 0, 3e3, 3e3], 0).air("u", 2)
    np.testing.assert_array_equal(u[:, ::2], u[:, 1::2])
    with pytest.raises(
        pm.InputError, match="y = 3100 to 3100 m, but box/fields.nc covers x = 0 to 4000 m and y = 0 to"
    ):
        box._at([0.0], [3100.0], 0)
    with pytest.raises(pm.InputError, match="outside the data"):
        pm.read_analysis(RELEASED / "open_ice")._at([-100.0], [10.0], 0)


@pytest.mark.parametrize("kept", [("theta_vd", "rho_d"), ("theta_d", "p"), ("T", "rho_d")])
def test_pressure_and_temperature_are_derived(kept):
    with xarray.open_dataset(RELEASED / "open_ice/fields.nc") as fields:
        places, arranged = own_points(pm.read_analysis(fields[["u", "v", "r_v", *kept]]), fields)
        for name in "pT":  # sampling alone parts them, in layers of 1500 m
            np.testing.assert_allclose(places.air(name, 2), arranged(fields[name]), rtol=1e-2)
        if "rho_d" in kept:
            law = places.air("rho_d", 2) * places.air("T", 2) * (287 + 461 * places.air("r_v", 2))
            np.testing.assert_allclose(places.air("p", 2), law, rtol=1e-12)


@pytest.fixture(scope="module")
def region(tmp_path_factory):
    experiment = pm.Experiment(
        mesh=pm.Mesh.box(6e5, 6e5, 6e3, cells=(3, 3, 3), centre=(179.0, 70.0), terrain=lambda x: x / 6e3),
        degree=1,
        dt=10.0,
        end=30.0,
        output_every=20.0,
        date=datetime(2011, 1, 15, 12),
        atmosphere=pm.HumidAir(theta=lambda z: 280 + 4e-3 * z, relative_humidity=0.5, u=10.0),
        physics=[
            pm.SlabOcean(temperature=275.0),
            pm.Land(where=lambda x: 1.0 * (x > 3e5), temperature=260.0, bucket=100.0, water=20.0),
            pm.SurfaceLayer(roughness=0.01),
        ],
        variables="u v u_east v_north T p land slab_temperature land_temperature soil_water".split(),  # noqa: SIM905
        outputs=[pm.Output("plane", "T", z=3e3), pm.Output("winds", ["u_east", "v_north"], every=10.0)],
    )
    return pm.run(experiment, tmp_path_factory.mktemp("runs") / "region", picture=False, quiet=True)


def test_a_region_gives_eastward_winds_its_date_and_its_ground(region):
    fields = region.to_xarray()
    for given in (region, region.folder / "fields.nc", fields, xarray.open_dataset(region.folder / "fields.nc")):
        source = pm.read_analysis(given)
        assert source.dates == [datetime(2011, 1, 15, 12, 0, second) for second in (0, 20, 30)]
        assert source._centre == pytest.approx((179, 70)) and source._spacing == pytest.approx(1e5)
        source._require(0, 30)
    places, arranged = own_points(source, fields)
    assert np.abs(fields.v_north - fields.v).max() > 1
    np.testing.assert_allclose(places.air("u", 2), arranged(fields.u_east), atol=1e-9)
    np.testing.assert_allclose(places.air("v", 2), arranged(fields.v_north), atol=1e-9)
    np.testing.assert_allclose(places.air("v_reference", 0), arranged(fields.v_north[:1]), atol=0.05)
    np.testing.assert_allclose(places.ground("skin_temperature", 0), 275 - 15 * (arranged(fields.land) >= 0.5))
    np.testing.assert_allclose(places.ground("sea_temperature", 0), 275)
    np.testing.assert_allclose(places.ground("soil_wetness", 0), 0.2)
    winds = own_points(pm.read_analysis(region.folder / "winds.nc"), fields)[0]
    np.testing.assert_allclose(winds.air("v", 3), arranged(fields.v_north), atol=1e-9)


def test_what_cannot_drive_a_run_is_named(region):
    gapped = region.to_xarray("winds").isel(time=[0, 1, 3])
    refusals = {
        "plane.nc holds no whole fields": lambda: pm.read_analysis(region.folder / "plane.nc"),
        "channel/fields.nc has no v": lambda: pm.read_analysis(RELEASED / "channel"),
        "lost its region's map": lambda: pm.read_analysis(region.to_xarray().drop_vars("crs")),
        "are not parts of one run": lambda: pm.read_analysis([region, RELEASED / "box"]),
        "2011-01-15 12:00:20 is missing": lambda: pm.read_analysis(gapped)._require(0, 30),
        "cannot drive a slice": lambda: pm.read_analysis(RELEASED / "box")._at([0.0], None, 0),
    }
    for words, action in refusals.items():
        with pytest.raises(pm.InputError, match=words):
            action()


def test_a_models_datasets_are_records():
    model = pm.Model(replace(runs.storm(), date=datetime(2020, 1, 1)))
    records = [model.to_xarray()]
    model.step()
    source = pm.read_analysis(records := [*records, model.to_xarray()])
    assert source.dates == [datetime(2020, 1, 1, 0, 0, second) for second in (0, 2)]
    for record, fields in enumerate(records):
        np.testing.assert_allclose(source._at(fields.x.values, None, 0).air("dye", record), fields.dye)
