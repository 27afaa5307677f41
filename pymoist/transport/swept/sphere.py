"""The sweeps of the dynamic fields on the sphere; kernels/forms/globe.py has the method for the horizontal wind."""

import numpy as np
from mpi4py import MPI

from pymoist.elements import ENDS, replaced
from pymoist.kernels.sweep import Sweep
from pymoist.mesh.geometry import Geometry
from pymoist.spaces import Domain
from pymoist.timing import timed, timers
from pymoist.transport.scalars.substeps import parts
from pymoist.transport.swept.continued import ContinuedHalo
from pymoist.transport.swept.lattice import CELLS
from pymoist.transport.swept.sloping import SlopingTransport
from pymoist.transport.swept.wind import HALO_DEPTH, SweptWind

# The weights of four faces in a cell's mean: within a panel, and next to its low and its high edge.
TO_CENTRES = np.array([[-1, 13, 13, -1], [0, 10, 16, -2], [-2, 16, 10, 0]]) / 24


def _ghosts(domain: Domain, depth: int) -> Sweep:
    return domain.sweeps.over(domain.base.within(depth)[domain.owned :], np.arange(domain.base.size))


def _continued_halo(domain: Domain, depth: int, air: bool) -> ContinuedHalo:
    return ContinuedHalo(domain.base, depth, air)


class SphereWind(SweptWind):
    """The ghosts of its air, and of the fields that it shares, continue each panel's own lines."""

    @property
    def rings(self) -> int:
        """No volumes are shifted sideways."""
        return self.reach

    def _share_air(self, left: float) -> None:
        """The wind may cross the continued lines faster than any panel's own, and so need a longer reach."""
        domain, shared = self.domain, 0
        while shared < self.reach:
            domain.kept(_continued_halo, shared := self.reach, True).fill(self.air)
            (sideways,) = domain.kernel("globe.sideways").over(domain.kept(_ghosts, shared), self.air)
            with timed("reductions"):
                timers.reduced()
                self.reach = max(shared, self._reach_for(domain.comm.allreduce(sideways, MPI.MAX), left))

    def share(self, *scalars: np.ndarray, depth: int) -> None:
        self.domain.kept(_continued_halo, depth, False).fill(*scalars)


def centre_frames(geometry: Geometry) -> np.ndarray:
    """The table of `globe.to_centres`."""
    n, centres = geometry.mesh.shape[0], geometry.lines
    cells, winds = geometry.position % n, geometry.tangents(centres) / geometry.areas[..., None, None]
    weights = TO_CENTRES[(cells == 0) + 2 * (cells == n - 1)]
    by_axis = np.concatenate([weights, winds[:, 0, 0]], axis=-1).reshape(len(cells), -1)
    return np.hstack([by_axis, geometry.curvature(centres)[:, 0, 0]])[..., None]


def face_normals(geometry: Geometry) -> np.ndarray:
    """The table of `globe.to_faces`."""
    normals = []
    for axis in geometry.axes:
        face = replaced(geometry.lines, axis, ENDS[0])
        along = geometry.tangents(face)[:, 0, 0, 1 - axis]
        normals.append(np.cross(along, geometry.directions(face)[:, 0, 0]) * (1 - 2 * axis))
    return np.hstack(normals)[..., None]


class SphereTransport(SlopingTransport):
    """The horizontal wind shares the volumes, and the sweeps, of rho_d."""

    halo_depth = HALO_DEPTH - 1

    @staticmethod
    def make_wind(domain: Domain, dt: float) -> SweptWind:
        return SphereWind(domain, dt)

    def _set_up(self) -> None:
        super()._set_up()
        domain = self._domain
        self._old, self._new = (domain.work.array("dynamics", f"{age} components", 3) for age in ("old", "new"))
        self._frames, self._normals = centre_frames(domain.geometry), face_normals(domain.geometry)
        self._lines = domain.sweeps.along_lines()

    def _load(self, star: np.ndarray, old_velocity: np.ndarray, early: float) -> None:
        super()._load(star, old_velocity, early)
        domain, wind = self._domain, self._wind
        if domain.halo.parallel:
            domain.exchange(fluxes=star[:, :2], depth=2)
        domain.kernel("globe.to_centres").over(
            self._lines, self._old, star, wind.lattices.depths, self._frames, wind.dt
        )

    def _share(self, star: np.ndarray, depth: int, theta: np.ndarray) -> None:
        self._wind.share(self._old, self._expanded, self._levels, theta, depth=max(depth, 2))

    def _sweep_layers(self, star: np.ndarray) -> None:
        wind = self._wind
        targets, sources = [*parts(self._new, 1), self._moved[:, 3:4]], [*parts(self._old, 1), self._expanded]
        wind.lattices.run("rho", CELLS, targets, sources, wind.air, wind.reach, fluxes=wind.passed)
        self._to_faces(star)

    def _estimate_sides(self, star: np.ndarray) -> None:
        self._domain.kernel("globe.estimate")(self._new, self._old, self._wind.fluxes, self._wind.dt)
        self._to_faces(star)

    def _to_faces(self, star: np.ndarray) -> None:
        self._wind.share(self._new, depth=2)
        given = self._wind.lattices.depths, self._normals, self._wind.dt
        self._domain.kernel("globe.to_faces").over(self._lines, self._moved, star, self._new, self._old, *given)
