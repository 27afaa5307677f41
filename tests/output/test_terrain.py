"""Output over terrain: true heights, the background by column, and restarts."""

import numpy as np
import pytest
import xarray
from runs import assert_same_output, hilly, read, run

import pymoist as pm


@pytest.mark.parametrize("degree, cells", [(0, (7, 6)), (1, (5, 4, 3))])
def test_heights_are_true_in_the_file_in_diagnostics_and_in_snapshots(tmp_path, degree, cells):
    own = [pm.Diagnostic("above", lambda z, surface_altitude: z - surface_altitude)]
    seen = []
    experiment = hilly(degree, cells, end=0.0, diagnostics=own, callbacks=[pm.Callback(seen.append, 2.0)])
    ds = run(experiment, tmp_path).to_xarray()
    mesh = experiment.mesh
    corners = {axis: mesh.edges(number) for number, axis in enumerate(mesh.coordinates[:-1])}
    ground = xarray.DataArray(mesh.ground, corners, list(corners)[::-1]).interp({axis: ds[axis] for axis in corners})
    following = ds.z.copy(data=np.interp(ds.z, mesh.levels, (1 - np.array(mesh.levels) / 3e3) ** 2))
    np.testing.assert_allclose(ds.surface_altitude, ground, atol=1e-9)
    np.testing.assert_allclose(ds.altitude, ds.z + following * ground, atol=1e-9)
    assert {"altitude", "surface_altitude"} <= set(ds.w.coords) and ds.altitude.standard_name == "altitude"
    np.testing.assert_allclose(ds.above[0], ds.altitude - ds.surface_altitude, atol=1e-9)
    np.testing.assert_allclose(ds.theta_vd_reference, 300 + 0.004 * ds.altitude, atol=1e-9)
    np.testing.assert_array_equal(ds.p[0], ds.p_reference)
    for gather in (False, True):
        xarray.testing.assert_equal(seen[0].to_xarray(gather).above, ds.above[0])


@pytest.mark.long
def test_a_restart_changes_no_byte_even_after_another_tool_rewrote_the_file(tmp_path):
    run(hilly(), tmp_path / "whole")
    for name in ("parts", "rewritten"):
        run(hilly(end=2.0), tmp_path / name)
    path = tmp_path / "rewritten/fields.nc"
    xarray.load_dataset(path, decode_cf=False).to_netcdf(path, engine="h5netcdf")
    for name in ("parts", "rewritten"):
        run(hilly(), tmp_path / name, restart=True)
    assert_same_output(tmp_path / "parts", tmp_path / "whole")
    np.testing.assert_equal(read(tmp_path / "rewritten"), read(tmp_path / "whole"))


def test_a_restart_over_other_ground_is_refused(tmp_path):
    run(hilly(end=0.0), tmp_path)
    with pytest.raises(pm.InputError, match="cannot restart: levels .* over terrain .* the terrain or"):
        run(hilly(top=201.0), tmp_path, restart=True)


def test_a_tracer_cannot_take_the_name_of_a_height(tmp_path):
    with pytest.raises(pm.InputError, match="'altitude' is the model's own"):
        run(hilly(tracers={"altitude": 1.0}), tmp_path)
