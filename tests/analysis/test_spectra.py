"""Horizontal spectra: where a wave's variance lands, Parseval's sum, and what is refused."""

import numpy as np
import pytest
import xarray
from released import FOLDERS
from runs import storm

import pymoist as pm


def box(function, nx=16, ny=9):
    x, y = xarray.DataArray(np.arange(nx) * 50.0, dims="x"), xarray.DataArray(np.arange(ny) * 800 / 9, dims="y")
    return (function(2 * np.pi * x / 800, 2 * np.pi * y / 800) + 0 * x * y).assign_coords(x=x, y=y)


@pytest.mark.parametrize("along, place", [("x", 3), ("y", 4), (None, 5)])
def test_a_wave_has_its_variance_at_its_wavenumber(along, place):
    found = pm.spectrum(box(lambda x, y: 7 + 2 * np.sin(3 * x - 4 * y)), along)
    width = 2 * np.pi / 800
    np.testing.assert_allclose(found.wavenumber, width * np.arange(found.size))
    np.testing.assert_allclose(found * width, 2.0 * (np.arange(found.size) == place), atol=1e-12)


@pytest.mark.parametrize("along", ["x", "y", None])
def test_the_sum_is_the_variance_of_each_level(along):
    noise = pm.ThetaPerturbation(pm.Noise(1.0))
    data = pm.Model(storm(cells=(6, 5, 3), perturbations=[noise])).to_xarray()
    found = pm.spectrum(data, along)
    total = found.theta_d.sum("wavenumber") * found.wavenumber[1]
    np.testing.assert_allclose(total, data.theta_d.var(["x", "y"]), rtol=1e-10)
    assert found.theta_d.dims[-2:] == ("z", "wavenumber") and found.theta_d.units == "(K)2 m"


def test_what_is_not_periodic_is_refused_by_name():
    def sample(**sides):
        return pm.Model(storm(mesh=pm.Mesh.box(7e3, 5e3, 3e3, (4, 4, 2), **sides))).to_xarray().u

    def released(name):
        return xarray.load_dataset(FOLDERS / name / "fields.nc", decode_times=False, engine="h5netcdf")

    walled = sample(walls="y")
    assert pm.spectrum(walled, "x").sizes["wavenumber"] == 3
    for data, along, cause in [
        (walled, None, "in y are walls"),
        (sample(open="x"), "x", "in x are open"),
        (walled.isel(x=slice(3)), "x", "whole period of x"),
        (walled.isel(x=0), "x", "two or more points along x"),
        (walled, "z", "not along 'z'"),
        (walled.values, None, "not a ndarray"),
        (released("sphere"), None, "sphere"),
        (released("channel"), "y", "in y are walls"),
        (released("open_ice"), "x", "in x are open"),
    ]:
        with pytest.raises(pm.InputError, match=cause):
            pm.spectrum(data, along)
