"""The land and the sea under a forecast, as maps. What the source lacks follows from its air and the model's ground."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pymoist.constants import T_REF
from pymoist.experiment.driving.placing import Placing
from pymoist.experiment.quantity import Array
from pymoist.mesh import cube
from pymoist.physics import Land, SlabOcean
from pymoist.weather.places import Places

LAPSE = 6.5e-3  # K/m
DEPTH = 50.0  # m of sea, whose temperature then changes by hundredths of a kelvin in a day
LAND_CAPACITY, BUCKET = 2e5, 150.0  # J/(m2 K), of the soil that a day's heat reaches; and kg/m2
ROUGHNESS = {"land": 0.1, "sea": 2e-4}  # m
ALBEDO = {"land": 0.2, "sea": 0.07, "sea ice": 0.6, "snow": 0.8}
SNOWY = 15.0  # K below freezing, at which land is taken to be all under snow
SHORE = 1.0  # m: with no mask, ground that is higher is land


class Ground:
    """Its methods are functions of the longitude and the latitude, in degrees."""

    def __init__(self, placing: Placing) -> None:
        self._placing, self._has = placing, placing.source._ground

    def surfaces(self) -> dict[str, Any]:
        """The sea and the land, if the mesh has any of each, by the names of their temperatures."""
        places, found = self._placing.mesh.vertices()[0], dict[str, Any]()
        is_land = self.land(places["lon"], places["lat"]) >= 0.5
        if not is_land.all():
            found["slab_temperature"] = SlabOcean(depth=DEPTH, temperature=self.sea_temperature, albedo=self.sea_albedo)
        if is_land.any():
            found["land_temperature"] = Land(
                where=self.land if found else 1.0,
                heat_capacity=LAND_CAPACITY,
                bucket=BUCKET,
                water=self.water if "soil_wetness" in self._has else None,
                temperature=self.land_temperature,
                albedo=self.land_albedo,
            )
        return found

    def in_words(self) -> str:
        given = {"land": "the land's mask", "sea_temperature": "the sea's temperature", "sea_ice": "sea ice"}
        given |= {"skin_temperature": "the land's temperature", "soil_wetness": "the soil's water"}
        otherwise = {"land": "land is where the ground is above sea level", "soil_wetness": "the soil is half full"}
        otherwise |= {
            "sea_temperature": "the sea is as warm as the air",
            "skin_temperature": "land is as warm as the air",
        }
        taken = [words for name, words in given.items() if name in self._has]
        parts = [f"the source gives {', '.join(taken)}"] * bool(taken)
        return "; ".join(parts + [words for name, words in otherwise.items() if name not in self._has])

    def land(self, lon: Array, lat: Array) -> Array:
        return self._given("land", lon, lat) if "land" in self._has else 1.0 * (self._height(lon, lat) > SHORE)

    def roughness(self, lon: Array, lat: Array) -> Array:
        return np.where(self.land(lon, lat) >= 0.5, ROUGHNESS["land"], ROUGHNESS["sea"])

    def water(self, lon: Array, lat: Array) -> Array:
        return BUCKET * self._given("soil_wetness", lon, lat).clip(0, 1)

    def land_temperature(self, lon: Array, lat: Array) -> Array:
        if not {"skin_temperature", "surface_altitude"} <= self._has:
            return self._air_temperature(lon, lat)
        rise = self._height(lon, lat) - self._given("surface_altitude", lon, lat)
        return self._given("skin_temperature", lon, lat) - LAPSE * rise

    def land_albedo(self, lon: Array, lat: Array) -> Array:
        return np.interp(self.land_temperature(lon, lat), (T_REF - SNOWY, T_REF), (ALBEDO["snow"], ALBEDO["land"]))

    def sea_temperature(self, lon: Array, lat: Array) -> Array:
        """Sea ice is a sea as cold as the ice's surface."""
        if "sea_temperature" not in self._has:
            return self._air_temperature(lon, lat)
        sea, ice = self._given("sea_temperature", lon, lat), self._ice(lon, lat)
        return sea + ice * np.minimum(self.land_temperature(lon, lat) - sea, 0) if ice.any() else sea

    def sea_albedo(self, lon: Array, lat: Array) -> Array:
        return ALBEDO["sea"] + (ALBEDO["sea ice"] - ALBEDO["sea"]) * self._ice(lon, lat)

    def _ice(self, lon: Array, lat: Array) -> Array:
        return self._given("sea_ice", lon, lat).clip(0, 1) if "sea_ice" in self._has else 0.0 * (lon + lat)

    def _read(self, lon: Array, lat: Array, take: Callable[[Places], Array]) -> Array:
        lon, lat = np.broadcast_arrays(lon, lat)
        return take(self._placing.source._at(lon.ravel(), lat.ravel(), self._placing.spacing)).reshape(lon.shape)

    def _given(self, name: str, lon: Array, lat: Array) -> Array:
        return self._read(lon, lat, lambda places: places.ground(name, self._placing.first))

    def _air_temperature(self, lon: Array, lat: Array) -> Array:
        """On the model's ground, by the standard lapse rate from the source's first level above that."""
        ground = self._height(lon, lat).ravel()

        def take(places: Places) -> Array:
            z, T = (places.air(name, self._placing.first) for name in ("altitude", "T"))
            first = np.minimum((z < ground).sum(axis=0), len(z) - 1), np.arange(len(ground))
            return np.asarray(T[first] + LAPSE * (z[first] - ground))

        return self._read(lon, lat, take)

    def _height(self, lon: Array, lat: Array) -> Array:
        """Of the model's ground: the mean of the four nearest vertices."""
        nearest = self._vertices[0].query(cube.upward(lon, lat), k=4)[1]
        return np.asarray(self._vertices[1][nearest].mean(axis=-1))

    @cached_property
    def _vertices(self) -> tuple[Any, Array]:
        from scipy.spatial import KDTree

        mesh = self._placing.mesh
        places = mesh.vertices()[0]
        points = cube.upward(places["lon"], places["lat"]).reshape(-1, 3)
        once = np.unique(points.round(9), axis=0, return_index=True)[1]  # panels share their edges
        return KDTree(points[once]), mesh.ground.ravel()[once]
