"""Recovered transport on a curved mesh; kernels/forms/components.py has the method for the velocity."""

import numpy as np

from pymoist.transport.dynamic.runge_kutta import RecoveredTransport
from pymoist.transport.pipeline import Chain


class CartesianTransport(RecoveredTransport):
    """Moves w and the Cartesian components of the horizontal wind, of which the sphere has three, as scalars."""

    def _set_up(self) -> None:
        domain = self._domain
        self._speeds = domain.zeros(domain.dim + 1)
        names = ("speeds", "inject_level", "inject_upward", "finish_level", "finish_upward")
        self._kernels = {name: domain.kernel(f"components.{name}") for name in names}
        geometry = domain.geometry
        tangents, (area, _) = geometry.tangents(geometry.corners), geometry.metric(geometry.corners)
        widths = np.stack([geometry.face_lengths(geometry.corners, axis) for axis in geometry.axes], axis=-1)
        curvature = geometry.curvature(geometry.corners)[..., None, :]

        def frames(vectors: np.ndarray) -> list[np.ndarray]:
            return [
                np.ascontiguousarray(each.reshape(len(each), -1, 1)) for each in np.moveaxis(vectors, (-1, -2), (0, 2))
            ]

        duals = tangents * (widths / area[..., None])[..., None]
        self._frames = list(zip(frames(duals), frames(curvature), frames(tangents), strict=True))
        super()._set_up()

    def _spaces(self) -> list[str | int]:
        return [*["theta"] * (len(self._frames) + 1), "rho", "theta"]

    def _velocity_chains(self, out: np.ndarray, q: np.ndarray, again: bool, quick: bool) -> list[Chain]:
        """Collective: start `out` at M times the velocity, to which the chains add their increments."""
        wind = self._wind.fluxes
        kernels, upwind, speeds, dt = self._kernels, self._upwind, self._speeds, self._upwind.dt
        if not again:
            kernels["speeds"](speeds, q)
            self._domain.copy_edges(speeds, q, as_speeds=True)
            self._domain.exchange(fluxes=speeds[:, :-1])
        self._velocity_mass.multiply(out, q)
        upwind.shared_faces.fill(0)

        def chain(kind: str, injecting: tuple[np.ndarray | float, ...], finishing: tuple[np.ndarray, ...]) -> Chain:
            inject, finish = kernels[f"inject_{kind}"], kernels[f"finish_{kind}"]
            return upwind.between(
                lambda sweep, store: inject.over(sweep, store, speeds, *injecting),
                upwind.stages["theta"],
                lambda sweep: finish.over(sweep, out, upwind.shared_faces, upwind.mean, wind, dt, *finishing),
                quick,
            )

        level = [chain("level", (dual, curvature, dt), (tangent,)) for dual, curvature, tangent in self._frames]
        return [*level, chain("upward", (), ())]


class TerrainTransport(CartesianTransport):
    """Also lifts the background's theta_vd along sloping layers as buoyancy expects (kernels/forms/climbing.py)."""

    def _set_up(self) -> None:
        super()._set_up()
        self._climb = self._domain.zeros(1)
        self._lumped, self._correct = (self._domain.kernel(f"climbing.{name}") for name in ("lumped", "correct"))

    def advect(
        self, predicted: np.ndarray, star: np.ndarray, old_velocity: np.ndarray, again: bool, quick: bool
    ) -> None:
        self._lumped(self._climb, self._wind.fluxes)
        super().advect(predicted, star, old_velocity, again, quick)

    def _substep(self, out: np.ndarray, q: np.ndarray, again: bool, last: bool, quick: bool) -> None:
        super()._substep(out, q, again, last, quick)
        theta = self._mass.part(out, self._domain.dim + 1)
        self._correct(theta, self._background, self._climb, self._wind.fluxes, self._upwind.dt)
