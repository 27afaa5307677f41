"""The wind on which the Coriolis force does not act."""

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.forces import GEOSTROPHIC, Coriolis
from pymoist.physics.environment.lines import face_speeds, places
from pymoist.physics.prescribed import Prescribed
from pymoist.spaces import State


def balanced_wind(reference: State, coriolis: Coriolis | None) -> Prescribed | None:
    """Collective: the geostrophic wind less the mesh's motion, as fluxes with fresh ghosts; None without either."""
    domain, mesh = reference.domain, reference.domain.mesh
    if coriolis is None or not (coriolis.geostrophic or any(mesh.motion)):
        return None
    if isinstance(coriolis.geostrophic, str):
        return Prescribed(reference, (), lambda time: reference.dynamic)
    wind, (u, v) = State(domain), coriolis.geostrophic or (0.0, 0.0)

    def evaluate(time: float) -> State:
        for axis, name in enumerate("uv"):
            space = wind[name].space
            speeds = face_speeds(space, u, v, GEOSTROPHIC, time) - (mesh.motion or (0.0, 0.0))[axis]
            if mesh.walls[axis] and np.abs(speeds * (places(space)["xy"[axis]] == 0)).max() > 1e-9:
                raise InputError(f"the geostrophic wind blows through the walls in {'xy'[axis]}: make its {name} zero")
            wind[name].assign(speeds)
        return wind

    def with_ghosts(wind: State, dt: float) -> np.ndarray:
        wind.exchange()
        return wind.compacted().dynamic

    return Prescribed(reference, (u, v), evaluate, with_ghosts)
