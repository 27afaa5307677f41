"""A source's fields on the ground, each from the best of the variables that its files have."""

import numpy as np

from pymoist.errors import InputError
from pymoist.weather.catalogue import GROUND, Catalogue, date_at, in_words
from pymoist.weather.cubic import Array
from pymoist.weather.grids import Grid
from pymoist.weather.stencil import Cells, Stencil

SKIN = ("skin_temperature", "screen_temperature", "land_temperature")
# What each field can be made from, best first; the range of its values; and what to download for it.
FIELDS = {
    "surface_altitude": (("surface_altitude",), (-2e4, 3e4), "the surface's geopotential (z) or orography"),
    "surface_pressure": (("surface_pressure",), (0, np.inf), "the surface pressure (sp) at every date"),
    "land": (("land", "ocean", "sea_temperature"), (0, 1), "the land-sea mask (lsm)"),
    "sea_temperature": (("sea_temperature", *SKIN[:2]), (0, np.inf), "the sea surface temperature (sst)"),
    "skin_temperature": (SKIN, (0, np.inf), "the skin temperature (skt)"),
    "sea_ice": (("sea_ice",), (0, 1), "the sea ice cover (siconc)"),
    "soil_wetness": (("soil_wetness", "soil_moisture"), (0, 1), "the top layer's soil water (swvl1)"),
}
# What an analysis of the Earth can have, in SI units.
RANGES = {"surface_altitude": (-1.2e4, 9e3), "surface_pressure": (2.5e4, 1.2e5), "land": (-0.01, 1.01)}
RANGES |= dict.fromkeys(("sea_temperature", "skin_temperature"), (150, 380))
WILTING, FIELD_CAPACITY = 0.1, 0.35  # m3/m3, of a loam: the wetness goes from 0 to 1 between them
NOWHERE = {"sea_temperature": 288.0, "sea_ice": 0.0, "soil_wetness": 0.5}  # in files with no sea, or with no land
STALE = 2 * 86400.0  # s


class Ground:
    """The fields of a source whose records have these times. A field takes the nearest of its own times.

    Attributes:
        names: of what it can give.
    """

    def __init__(self, catalogue: Catalogue, times: Array, label: str, is_run: bool) -> None:
        self._catalogue, self._times, self._label, self._is_run = catalogue, times, label, is_run
        self.notices: list[str] = []
        options = {name: [each for each in sources if each in catalogue] for name, (sources, _, _) in FIELDS.items()}
        self._sources = {name: found[0] for name, found in options.items() if found}
        if is_run and "sea_temperature" in catalogue:
            self._sources.setdefault("skin_temperature", "sea_temperature")
        self._grids = {name: catalogue.grid(source) for name, source in self._sources.items()}
        if not catalogue.counts("surface_pressure", times, np.array([GROUND])).all():
            self._sources.pop("surface_pressure", None)
        if self._sources.get("land") == "sea_temperature":
            whole = Cells.all_of(self._grids["land"])
            if is_run or not self._masked("land", times[0], whole).any():  # the sea has been continued over the land
                del self._sources["land"]
        is_flat = is_run and "altitude" not in catalogue
        self.names = frozenset([*self._sources, *["surface_altitude"] * is_flat])
        for name in ("sea_temperature", "skin_temperature"):
            own = catalogue.times(self._sources.get(name, ""))
            if not is_run and len(own) and times[0] and abs(own - times[0]).min() > STALE:
                date = in_words(date_at(own[abs(own - times[0]).argmin()]))
                self.notices.append(
                    f"the {name.replace('_', ' ')} of {label} is that of {date}, far from its first date"
                )

    def grid(self, name: str) -> Grid | None:
        return self._grids.get(name)

    def values(self, name: str, record: int, stencil: Stencil) -> Array:
        """At the places of a stencil on the field's own grid."""
        if name not in self._sources:  # the ground of a flat run
            return np.zeros(len(stencil))
        time, cells = self._times[record], stencil.cells
        values = self._masked(name, time, cells)
        if (missing := np.isnan(values)).any():
            values[missing] = self._nearest(name, time, Cells(cells.rows[missing], cells.columns[missing]))
        low, high = RANGES.get(name, (-np.inf, np.inf))
        if not self._is_run and len(wrong := values[(values < low) | (values > high)]):
            raise InputError(
                f"{self._label} has a {name} of {wrong[0]:.4g} in SI units, which cannot be; check its units"
            )
        return np.asarray(np.clip(stencil(values), *FIELDS[name][1]))

    def _read(self, source: str, time: float, cells: Cells) -> Array:
        own = self._catalogue.times(source)
        (values,) = self._catalogue.read(source, own[abs(own - time).argmin()] if len(own) else time, [GROUND], cells)
        if source.endswith("temperature"):  # some files have 0 K where there is none
            values[values == 0] = np.nan
        return values

    def _beside(self, name: str, other: str, time: float, cells: Cells) -> Array:
        """Another field at the same points; NaN if there is none on that grid."""
        if other in self._sources and self._grids[other].matches(self._grids[name]):
            return self._masked(other, time, cells)
        return np.full(len(cells), np.nan)

    def _masked(self, name: str, time: float, cells: Cells) -> Array:
        """With NaN where the field has no meaning."""
        source = self._sources[name]
        values = self._read(source, time, cells)
        if name == "land":
            return {"land": values, "ocean": 1 - values}.get(source, np.isnan(values).astype(float))
        if name == "skin_temperature" and self._is_run:
            return self._of_covers(values, time, cells)
        if name not in ("sea_temperature", "soil_wetness"):
            return values
        land = self._beside(name, "land", time, cells)
        if name == "soil_wetness":
            values = (values - WILTING) / (FIELD_CAPACITY - WILTING) if source == "soil_moisture" else values
            return np.where(land < 0.5, np.nan, values.clip(0, 1))
        if source != name or self._is_run:
            return np.where(land >= 0.5, np.nan, values)
        if (lakes := np.isnan(values) & (land < 0.5)).any():
            return np.where(lakes, self._beside(name, "skin_temperature", time, cells), values)
        return values

    def _of_covers(self, values: Array, time: float, cells: Cells) -> Array:
        """A run's skin temperature, from its land and its slab where it has them."""
        covers = [name for name in ("sea_temperature", "land_temperature") if name in self._catalogue]
        if len(covers) == 2 and "land" in self._sources:
            sea, land = (self._read(name, time, cells) for name in covers)
            return np.where(self._read("land", time, cells) >= 0.5, land, sea)
        return np.where(np.isnan(values), self._read(covers[0], time, cells), values) if covers else values

    def _nearest(self, name: str, time: float, cells: Cells) -> Array:
        """From the nearest points that have a value. These may be anywhere, so this one level is read whole."""
        from scipy.ndimage import binary_dilation
        from scipy.spatial import KDTree

        grid = self._grids[name]
        whole = self._masked(name, time, Cells.all_of(grid)).reshape(len(grid.y), len(grid.x))
        missing = np.isnan(whole)
        if name not in NOWHERE and (missing.all() or name in ("surface_altitude", "surface_pressure")):
            raise InputError(f"{self._label} has missing values of its {name}")
        if missing.all():
            skin = self._beside(name, "skin_temperature" if name == "sea_temperature" else "", time, cells)
            return np.where(np.isnan(skin), NOWHERE[name], skin)
        shore = binary_dilation(missing)
        shore[:, [0, -1]] = True
        rows, columns = np.nonzero(shore & ~missing)
        _, nearest = KDTree(grid.positions(rows, columns)).query(grid.positions(cells.rows, cells.columns))
        return np.asarray(whole[rows[nearest], columns[nearest]])
