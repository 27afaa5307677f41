"""What an Output should hold, worked out from a fields.nc with a record at every step."""

import numpy as np
import xarray

import pymoist as pm


def sliced(fields, output, periods=()):
    """The output's variables at each of the records. `periods` has those of the axes that go round."""
    data = fields.load()
    if output.z:
        data = pm.at_heights(data, output.z).rename(altitude="z")
    if output.pressure:
        data = pm.at_pressures(data, output.pressure)
    data = data[list(output.variables)]
    for axis in ("y", "x", "lat", "lon"):
        if positions := getattr(output, axis):
            if period := dict(periods).get(axis):
                turns = [data.assign_coords({axis: data[axis] + turn * period}) for turn in (-1, 0, 1)]
                data = xarray.concat(turns, axis)
            line = data[axis].values
            low = np.searchsorted(line, np.clip(positions, line[0], line[-1]), "right") - 1
            high = np.minimum(np.searchsorted(line, positions), len(line) - 1)
            share = xarray.DataArray((positions - line[low]) / np.maximum(line[high] - line[low], 1e-9), dims=axis)
            below, above = (data.isel({axis: index}).drop_vars(axis) for index in (low, high))
            data = below + (above - below) * share.clip(0, 1)
    return data


def averaged(steps, bounds):
    """The means between each pair of bounds of the values at the end of each step."""
    times = steps["time"].values
    weights = np.diff(times, prepend=np.nan)
    means = []
    for start, end in bounds:
        inside = (times > start) & (times <= end)
        share = xarray.DataArray(weights[inside] / (end - start), dims="time")
        means.append((steps.isel(time=inside) * share).sum("time", skipna=False))
    return xarray.concat(means, "time")


def assert_holds(found, expected, tolerance=1e-13):
    for name, values in expected.data_vars.items():
        assert np.isfinite(values).any(), name
        scale = tolerance * float(np.abs(values).max())
        np.testing.assert_allclose(found[name], values.transpose(*found[name].dims), 0, scale, err_msg=name)
