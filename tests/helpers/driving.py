"""Analyses of flows whose future is known, and meshes to put them on."""

import atexit
import tempfile
from functools import cache
from pathlib import Path

import analysis_files
import numpy as np
import xarray
from analysis_files import G

import pymoist as pm
from pymoist.constants import R_D

T, SPEED, CENTRE = 280.0, 20.0, (10.0, 50.0)
SCALE_HEIGHT = R_D * T / G


def jet_height(lat, p):
    """Of isothermal air that turns as a solid body, which is steady."""
    lowering = (pm.EARTH.radius * pm.EARTH.rotation * SPEED + SPEED**2 / 2) * np.sin(np.radians(lat)) ** 2 / G
    return SCALE_HEIGHT * np.log(1e5 / p) - lowering


def jet(times=(0,), rising=0.0, ground=None, lon=None, lat=None, **air):
    """Its levels rise by so many metres an hour."""
    steady = {
        "z": lambda lon, lat, p, hours: G * (jet_height(lat, p) + rising * hours),
        "t": T,
        "u": lambda lon, lat, p, hours: SPEED * np.cos(np.radians(lat)),
    }
    return analysis_files.dataset(steady | air, times, lon, lat, ground=ground)


def mountain(lon, lat):
    return 2000 * np.exp(-((pm.great_circle(lon, lat, *CENTRE) / 0.05) ** 2))


def region(cells=(12, 10, 8), side=1200e3, **more):
    return pm.Mesh.box(side, side, 12e3, cells, centre=CENTRE, **more)


def globe(cells=(6, 8), **more):
    return pm.Mesh.sphere(pm.EARTH.radius, 12e3, cells, **more)


def driven(source, mesh=None, **changes):
    settings = {"dt": 300.0, "end": "1h", "scheme": pm.Scheme(off_centring=0.55), "boundaries": source}
    return pm.Experiment(mesh=mesh or region(), **settings | changes)


@cache
def example():
    """A file of two times, with humidity, a continent and a sea."""
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    ground = {"orog": lambda lon, lat, hours: 500 * np.maximum(np.sin(np.radians(lon)) * np.cos(np.radians(lat)), 0)}
    ground |= {"lsm": lambda lon, lat, hours: 1.0 * (lon < 180), "sst": 282.0, "skt": 278.0}
    jet((0, 48), ground=ground, q=lambda lon, lat, p, hours: 4e-3 * (p / 1e5) ** 3).to_netcdf(
        path := Path(folder.name, "jet.nc")
    )
    return path


def write_downloads(folder):
    """Small stand-ins for the files that the manual asks its reader to fetch."""
    import rasterio

    with xarray.open_dataset(example()) as data:
        analysis_files.grib(data.isel(valid_time=[0]).load(), folder / "gfs.grib2")
    lon, lat = np.arange(0.0, 360, 2), np.arange(-89.0, 90, 2)
    axes = {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})}
    relief = 500 * np.sin(np.radians(lon)) ** 2 * np.cos(np.radians(lat[:, None])) - 100
    xarray.Dataset({"elevation": (("lat", "lon"), relief, {"units": "m"})}, axes).to_netcdf(folder / "etopo20.cdf")
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.02, 0, -105.9, 0, -0.02, 40.55)}
    with rasterio.open(folder / "rmnp-dem.tif", "w", "GTiff", 20, 20, 1, dtype="float32", **place) as file:
        file.write(np.full((1, 20, 20), 800, "float32"))
