"""Where a file's points lie on the planet: CF's grid mapping, and a region's longitudes and latitudes."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from pymoist.errors import InputError
from pymoist.mesh import Mesh
from pymoist.mesh.region import DEGREES, Region
from pymoist.output.netcdf.layout import Variable, describe

if TYPE_CHECKING:
    import xarray

SAME_MAP, SAME_PLACE = 1e-3, 5.0  # m: the rounding of degrees in double and in single precision


def grid_mapping(mesh: Mesh, taken: Collection[str]) -> Variable:
    """CF's statement of a sphere or of a region's map, under a name that none of the user's variables has."""
    name = "crs"
    while name in taken:
        name += "_"
    labels: dict[str, str | float] = {"grid_mapping_name": "latitude_longitude", "long_name": "shape of the planet"}
    if region := mesh.region:
        labels = {
            "grid_mapping_name": "stereographic",
            "long_name": "map of the region",
            "longitude_of_projection_origin": region.centre[0],
            "latitude_of_projection_origin": region.centre[1],
            "scale_factor_at_projection_origin": 1.0,
            "false_easting": region.middle[0],
            "false_northing": region.middle[1],
        }
    return Variable(name, (), {**labels, "earth_radius": mesh.planet.radius}, "i4", np.zeros(()))


def describe_degrees(name: str) -> dict[str, str]:
    """The CF attributes of a region's lon or lat, which are not axes."""
    return {key: text for key, text in describe(name).items() if key != "axis"}


def degrees_of_grid(region: Region, x: np.ndarray, y: np.ndarray) -> list[Variable]:
    """lon and lat, where these lines cross."""
    found = zip(DEGREES, region.degrees(x, y[:, None]), strict=True)
    return [Variable(name, ("y", "x"), describe_degrees(name), values=values) for name, values in found]


def on_same_map(dataset: "xarray.Dataset", mesh: Mesh) -> "xarray.Dataset":
    """A start for a region, with x and y counted from its corner. One that lies on another map is refused."""
    if not mesh.region or not set(DEGREES) <= dataset.variables.keys():
        return dataset
    cure = "to interpolate it and turn its winds, give start=read_analysis(FOLDER), with the folder of its run"
    if not {"x", "y"} <= dataset.coords.keys():
        raise InputError(f"the start lies along lon and lat, and this region along x and y; {cure}")
    corners = dataset[["x", "y", *DEGREES]].isel(x=[0, -1], y=[0, -1], missing_dims="ignore")
    lon, lat, x, y = (corners[name].variable.set_dims(corners.sizes).to_numpy().ravel() for name in (*DEGREES, *"xy"))
    shifts = np.subtract(mesh.region.metres(lon.astype(float), lat.astype(float)), (x, y))
    if np.abs(shifts).max() < SAME_PLACE:
        return dataset
    if x.size == 4 and np.ptp(shifts, axis=1).max() < SAME_MAP:  # a region of another size
        moved = zip("xy", shifts.mean(axis=1).round(3), strict=True)
        return dataset.assign_coords({name: dataset[name].copy(data=dataset[name].data + by) for name, by in moved})
    raise InputError(
        "the start lies on another map than this region's, about ({:g}, {:g}); ".format(*mesh.centre) + cure
    )
