"""From a DEPHY file to the parts of an experiment."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from pymoist import physics
from pymoist.errors import InputError
from pymoist.experiment.atmospheres import Atmosphere, CloudyAir, DryAir
from pymoist.experiment.forces import Coriolis
from pymoist.experiment.quantity import Given, Quantity
from pymoist.inputs.dephy.column import Column, grid
from pymoist.inputs.dephy.depth import suitable_height
from pymoist.inputs.dephy.file import DephyFile
from pymoist.inputs.dephy.forcing import Forcing, prescribed
from pymoist.inputs.dephy.ground import ground
from pymoist.inputs.dephy.radiation import radiation

EKMAN = 2 / 3 * np.exp(1j * np.radians(10))  # a boundary layer's mean wind over the free wind, in the north


@dataclass(frozen=True)
class DephyCase:
    """What a DEPHY file prescribes, from the ground up to `height` metres.

    Attributes:
        date, duration: when it starts, in UTC, and how many seconds it lasts.
        tke: the initial subgrid kinetic energy.
        forcing: the large-scale processes, and any radiation.
        motion: a speed for the mesh, near that of the boundary layer's wind.
        steady_aloft: whether the forcing leaves the air under the lid as it was, so that a sponge may restore it.
    """

    date: datetime
    duration: float
    height: float
    atmosphere: Atmosphere
    tke: Given
    ground: physics.SurfaceLayer
    forcing: list[Any]
    coriolis: Coriolis | None
    motion: tuple[float, float]
    steady_aloft: bool

    def physics(
        self,
        closure: str = "tke",
        microphysics: str = "warm_rain",
        length: float | None = None,
        flat: bool = False,
        stable_slopes: tuple[float, float] | None = None,
    ) -> list[Any]:
        """All the processes in order, by the names of the case's settings. `flat` cells take separate lengths."""
        mixing: dict[str, Any] = {"length": length, "lengths": "separate" if flat else None}
        closures: dict[str, Callable[[], Any]] = {
            "tke": lambda: physics.TKE(self.tke, **mixing),
            "smagorinsky": lambda: physics.Smagorinsky(**mixing),
            "boundary_layer": lambda: (
                physics.BoundaryLayer() if length is None else physics.BoundaryLayer(length=length)
            ),
        }
        clouds: dict[str, list[Any]] = {
            "condensation": [physics.Condensation()],
            "warm_rain": physics.warm_rain(),
            "ice": [physics.Ice()],
            "two_moment": [physics.TwoMoment()],
            "betts_miller": [physics.BettsMiller(), physics.LargeScaleRain()],
        }
        for name, value, known in (("closure", closure, closures), ("microphysics", microphysics, clouds)):
            if value not in known:
                raise InputError(f"{name} must be one of {', '.join(known)}, not {value!r}")
        ground, moist = replace(self.ground, stable_slopes=stable_slopes), bool(self.atmosphere.species)
        return [ground, *self.forcing, closures[closure](), *clouds[microphysics] * moist]


def read_dephy(path: str | os.PathLike[str], height: float | None = None) -> DephyCase:
    """Read a standard case in the DEPHY common format, in which single-column modellers share their cases.

    Args:
        path: the netCDF file, in either of the format's two forms, DEF or SCM.
        height: of the model's lid, in metres. By default it is estimated from the depth of the mixed layer and of the
            clouds.

    Returns:
        An object with the parts of an `Experiment`. They are its `atmosphere`, `coriolis` and `date`, its `duration` in
        seconds, the lid's `height` in metres, and a `motion` for the mesh in m/s. Its method `physics()` lists the
        surface layer, the large-scale forcing, a closure and the microphysics. The first two are also its `ground` and
        `forcing`.

    Raises:
        InputError: the file is damaged, or has a switch that the model cannot honour.

    Example:
        >>> case = pm.read_dephy("ARMCU_REF_DEF_driver.nc", height=3e3)
        >>> experiment = pm.Experiment(
        ...     mesh=pm.Mesh.box(4e3, 4e3, case.height, cells=(32, 32, 48)),
        ...     dt="auto",
        ...     end=case.duration,
        ...     atmosphere=case.atmosphere,
        ...     physics=case.physics(),
        ...     coriolis=case.coriolis,
        ... )
    """
    if height is not None:
        Quantity("the height", 10, 1e5, "m").check_number(height)
    try:
        return _read(DephyFile(Path(path)), height)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"cannot run {path}: {error}") from None


def _read(file: DephyFile, height: float | None) -> DephyCase:
    radiates = file.choice("radiation", ("off", "no", "tend", "on")) == "on"
    column = Column(file, height or 0.0)
    surface = ground(column)
    column.require(height := height or suitable_height(column, surface))
    forcing, z = Forcing(column, height), grid(height, column.z)
    processes, coriolis = list(forcing.processes()), forcing.coriolis()
    if radiates:
        processes.append(radiation(column))
    theta_l, r_t = (prescribed(z, np.interp(z, column.z, values)) for values in (column.theta_l, column.r_t))
    air = {"surface_pressure": column.surface_pressure, "u": forcing.profile("ua"), "v": forcing.profile("va")}
    moist = np.any(r_t) or any(process.species for process in (surface, *processes))

    def wind(u: str, v: str, low: float, high: float) -> np.ndarray:
        """(time, height), as complex numbers, between two shares of the lid's height."""
        east, north = (column.at(file.profile(name), height * np.linspace(low, high, 9)) for name in (u, v))
        return np.asarray(east[: len(north)] + 1j * north[: len(east)])

    turning = EKMAN.conjugate() if coriolis and coriolis.f < 0 else EKMAN
    motion = np.round(turning * wind("ua", "va", 0.05, 0.5).mean()) + 0.0
    balanced = not coriolis or np.allclose(wind("ug", "vg", 0.75, 1), wind("ua", "va", 0.75, 1), atol=0.01)
    return DephyCase(
        date=file.start,
        duration=file.duration,
        height=height,
        atmosphere=CloudyAir(theta_l=theta_l, total_water=r_t, **air) if moist else DryAir(theta=theta_l, **air),
        tke=np.maximum(forcing.profile("tke"), 0.0) if "tke" in file else 0.0,
        ground=surface,
        forcing=processes,
        coriolis=coriolis,
        motion=(float(motion.real), float(motion.imag)),
        steady_aloft=balanced and not processes,
    )
