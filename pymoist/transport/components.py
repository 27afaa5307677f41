"""Transport of the degree-0 velocity on a curved mesh; kernels/forms/components.py has the method."""

import numpy as np

from pymoist.spaces import Domain
from pymoist.spaces.mass.curved import CurvedMass
from pymoist.transport.pipeline import Chain
from pymoist.transport.upwind import Upwind


def component_count(domain: Domain) -> int:
    """w, and the Cartesian components of the horizontal wind, of which the sphere has three."""
    return domain.dim + domain.mesh.spherical


class Components:
    """Makes the chains of the leading fields of an `Upwind`, which add their increments to a weak form."""

    def __init__(self, domain: Domain, mass: CurvedMass, upwind: Upwind) -> None:
        self._domain, self._mass, self._upwind = domain, mass, upwind
        self._speeds = domain.zeros(domain.dim + 1)
        names = ("speeds", "inject_level", "inject_upward", "finish_level", "finish_upward")
        self._kernels = {name: domain.kernel(f"components.{name}") for name in names}
        geometry = domain.geometry
        tangents, (area, _) = geometry.tangents(geometry.corners), geometry.metric(geometry.corners)
        widths = np.stack([geometry.face_lengths(geometry.corners, axis) for axis in geometry.axes], axis=-1)

        curvature = np.zeros_like(tangents[..., :1, :])
        if domain.mesh.spherical:
            curvature[..., 0, :] = -geometry.directions(geometry.corners) / domain.mesh.radius

        def frames(vectors: np.ndarray) -> list[np.ndarray]:
            return [
                np.ascontiguousarray(each.reshape(len(each), -1, 1)) for each in np.moveaxis(vectors, (-1, -2), (0, 2))
            ]

        duals = tangents * (widths / area[..., None])[..., None]
        self._frames = list(zip(frames(duals), frames(curvature), frames(tangents), strict=True))

    def chains(self, out: np.ndarray, velocity: np.ndarray, wind: np.ndarray, again: bool, quick: bool) -> list[Chain]:
        """Collective: start `out` at M times a velocity with fresh ghosts. `again`: it is that of the last call."""
        kernels, upwind, speeds, dt = self._kernels, self._upwind, self._speeds, self._upwind.dt
        if not again:
            kernels["speeds"](speeds, velocity)
            self._domain.copy_edges(speeds, velocity, as_speeds=True)
            self._domain.exchange(fluxes=speeds[:, :-1])
        self._mass.multiply(out, velocity)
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
