"""The choices of the `forecast` case, for any experiment to take."""

import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from typing import Any

import numpy as np

from pymoist.constants import SOUND
from pymoist.errors import InputError, nearest
from pymoist.experiment.description import Diagnostic
from pymoist.experiment.driving.boundaries import Boundaries
from pymoist.experiment.driving.ground import SourceTerrain, blended
from pymoist.experiment.driving.placing import Placing
from pymoist.experiment.fields import WATER
from pymoist.experiment.forces import Sponge
from pymoist.experiment.scheme import Scheme
from pymoist.inputs.forecast.domain import flat_mesh
from pymoist.inputs.forecast.surface import Ground
from pymoist.inputs.terrain.reader import read_terrain
from pymoist.physics import BettsMiller, BoundaryLayer, GreyRadiation, Ice, LargeScaleRain, Radiation, Sun, SurfaceLayer
from pymoist.weather.analysis import Analysis, read_analysis

HOUR = 3600.0
PHYSICS = ("full", "grey", "none")
STEEPEST = 25.0  # degrees
CONVECTION_RESOLVED = 10e3  # m between the nodes
RADIATION_SPEED, RADIATION_EVERY = 4.0, (600.0, 2 * HOUR)  # a node's width at this m/s, within these seconds
LONGEST_FILTER = 6 * HOUR
AIR = ("u", "v", "w", "T", "p", "rho_d", "theta_d", "surface_pressure", "sea_level_pressure")
SURFACE, LAND = ("surface_rain", "rain_rate", "surface_temperature"), ("land", "soil_water")


class Forecast:
    """Chooses a mesh, physics and settings that suit a source of real weather, as the `forecast` case does.

    Its attributes are arguments for an `Experiment` of your own.

    Args:
        source: analyses or an earlier run, as an `Analysis` or anything that `read_analysis` takes.
        centre: the (longitude, latitude) of a region's middle, in degrees. By default the domain is the globe, or a
            region in the middle of a source that is not global.
        side: of a region, in metres, or a pair for its length and width. By default it is the largest that fits in the
            source, up to 3000 km.
        spacing: the width of a cell in metres, in place of `cells` or of `side`.
        cells: (n, nz) on the globe, or (nx, ny, nz) in a region. By default they are (48, 30) or (64, 64, 32), and half
            as many at degree 1.
        height: of the lid, in metres. By default it is 30 km on the globe and 20 km in a region, if the source reaches
            that.
        terrain: files for `read_terrain`, finest first, or any terrain that a `Mesh` takes. Where a file ends the next
            takes over, and last of all the source's own ground, which is the default. Consecutive GeoTIFF files are
            tiles of one map.
        physics: "full" has RRTMG's radiation, land and sea, a boundary layer and precipitation. "grey" has grey
            radiation in place of RRTMG. "none" leaves the air dry and adiabatic.
        nudge: whether the large scales of the globe follow the source. A region's sides always do.
        zone: the width of a region's relaxation zone, in cells. By default it is that of `Boundaries`.
        degree: the degree of the finite elements, 0 or 1.
        date: of the start, a `datetime` in UTC. By default it is that of the source's first record.

    Attributes:
        source: the `Analysis`, for the experiment's `start`.
        mesh: the `Mesh`, with its terrain.
        boundaries: the `Boundaries`, or None for a globe that is not nudged.
        atmosphere: "dry" without physics, and otherwise None, so that the background is the source's mean.
        physics: the list of processes.
        scheme: the `Scheme`.
        sponge: the `Sponge` under the lid.
        digital_filter: the span of the filter on the initial state, in seconds.
        end: a usual length for such a forecast, in seconds.
        output_every: the time between records, in seconds.
        variables: the names of the variables to write.
        diagnostics: for a run without physics, a `Diagnostic` that writes the source's land mask.
        notes: rows for the run's header, which describe these choices.

    Example:
        >>> chosen = pm.Forecast("era5.nc", centre=(8.0, 46.0), side=600e3, spacing=25e3, physics="grey")
        >>> experiment = pm.Experiment(
        ...     mesh=chosen.mesh,
        ...     boundaries=chosen.boundaries,
        ...     physics=chosen.physics,
        ...     scheme=chosen.scheme,
        ...     sponge=chosen.sponge,
        ...     dt="auto",
        ...     end="6h",
        ... )
    """

    def __init__(
        self,
        source: Any,
        *,
        centre: Sequence[float] | None = None,
        side: float | Sequence[float] | None = None,
        spacing: float | None = None,
        cells: Sequence[int] | None = None,
        height: float | None = None,
        terrain: Any = None,
        physics: str = "full",
        nudge: bool = False,
        zone: int | None = None,
        degree: int = 0,
        date: datetime | None = None,
    ) -> None:
        if physics not in PHYSICS:
            raise InputError(f"physics must be one of {', '.join(PHYSICS)}, not {physics!r}{nearest(physics, PHYSICS)}")
        self.source = source = _read(source, physics == "none")
        mesh = flat_mesh(source, centre, side, spacing, cells, height, degree, date)
        if zone is not None and mesh.spherical:
            raise InputError("zone is the width of a region's relaxation zone, and the globe has none")
        if nudge and not mesh.spherical:
            raise InputError("only the globe can be nudged; a region follows its source along its sides")
        self.boundaries = Boundaries(source, width=zone) if nudge or not mesh.spherical else None
        terrain, ground_words = self._terrain(terrain, degree)
        placing = Placing(source, replace(mesh, terrain=terrain), degree, (), date)
        if self.boundaries and not mesh.spherical:
            placing = replace(placing, mesh=blended(placing, self.boundaries._cells(mesh, degree)))
        self.mesh, depths = placing.mesh, np.diff(mesh.levels)
        self.notes = {
            "layers": f"{len(depths)}, from {depths[0]:.0f} m deep on the ground to {depths[-1]:.0f} m under the lid",
            "terrain": f"{ground_words}, from {self.mesh.ground.min():.0f} to {self.mesh.ground.max():.0f} m",
        }
        self.sponge = Sponge(mesh.levels[-1] / 4, 0.2, "w")
        self.atmosphere = "dry" if physics == "none" else None
        self.variables = list(AIR)
        self.physics = [] if physics == "none" else self._physics(placing, physics == "grey")
        self.diagnostics = []
        if "land" in source._ground and not self.physics:  # for the maps' coasts, and the physics of a nest
            land = Ground(placing).land
            self.diagnostics.append(Diagnostic("land", lambda lon, lat: land(lon[0], lat[0]), long_name="land's mask"))
            self.variables.append("land")
        self._choose_times(placing)

    def _terrain(self, given: Any, degree: int) -> tuple[Any, str]:
        own = SourceTerrain(self.source, degree) if "surface_altitude" in self.source._ground else None
        if given is None and own is None:
            raise InputError(f"{self.source._label} has no orography; add a file of the ground with --set terrain=FILE")
        if given is None:
            return own, "the source's"
        files = [given] if isinstance(given, str | os.PathLike) else given
        if not isinstance(files, list | tuple):
            return given, "as given"
        terrain: Any = own
        for is_tiff, group in groupby(
            reversed(files), lambda path: os.fspath(path).lower().endswith((".tif", ".tiff"))
        ):
            for each in [list(group)] if is_tiff else group:
                terrain = read_terrain(each, lowest=0.0, outside=terrain, steepest=STEEPEST)
        names = ", ".join(os.path.basename(each) for each in files) if len(files) < 4 else f"{len(files)} files"
        return terrain, f"{names}, with slopes of at most {STEEPEST:g} degrees"

    def _physics(self, placing: Placing, grey: bool) -> list[Any]:
        ground, spacing = Ground(placing), placing.spacing
        every = float(np.clip(spacing / RADIATION_SPEED // 300 * 300, *RADIATION_EVERY))
        stride = 3 if placing.mesh.spherical else 2
        radiation = GreyRadiation(sun=Sun(), every=every) if grey else Radiation(every=every, stride=stride)
        surfaces = ground.surfaces()
        resolved = spacing < CONVECTION_RESOLVED
        self.notes["surface"] = ground.in_words()
        self.notes["radiation"] = f"every {every / 60:g} minutes" + f", on one column in {stride**2}" * (not grey)
        self.notes["convection"] = (
            f"{'resolved' if resolved else 'parameterised'}, with nodes {spacing / 1e3:.3g} km apart"
        )
        clouds = [Ice(cloud_falls=True)] if resolved else [BettsMiller(), LargeScaleRain()]
        self.variables += [
            *(WATER if resolved else ["r_v"]),
            *SURFACE,
            *surfaces,
            *LAND * ("land_temperature" in surfaces),
        ]
        return [*surfaces.values(), radiation, SurfaceLayer(roughness=ground.roughness), BoundaryLayer(), *clouds]

    def _choose_times(self, placing: Placing) -> None:
        """The filter takes out the waves that cross a region twice in its span, at the speed of sound."""
        mesh, times = placing.mesh, placing.times
        self.digital_filter = min(float(np.ceil(2 * max(mesh.lengths[:2]) / SOUND / 60) * 60), LONGEST_FILTER)
        self.end = HOUR * (48 if mesh.spherical else 24 if placing.spacing >= CONVECTION_RESOLVED else 6)
        if self.boundaries and len(times) > 1:
            if times[-1] <= 0:
                raise InputError(f"{self.source._label} has no record after the start, for the boundaries to follow")
            self.end = min(self.end, float(times[-1]))
        self.output_every = HOUR * (3 if mesh.spherical else 1)
        shared: dict[str, Any] = {"off_centring": 0.55, "limiter": True, "water_transport": "conservative"}
        # In long steps, an odd number of solves amplifies vertical sound over convection that hits the tropopause.
        # Steep slopes need the third solve, and come only with short steps.
        shared |= {"relinearise": 100, "inner": 1 if placing.spacing >= CONVECTION_RESOLVED else 2}
        self.scheme = Scheme(**shared, implicit_coriolis=True) if placing.degree else Scheme.fast(**shared)


def _read(source: Any, dry: bool) -> Analysis:
    """A dry run needs no humidity, but takes its weight if the source has it."""
    try:
        return read_analysis(source)
    except InputError:
        if not dry:
            raise
        return read_analysis(source, dry=True)
