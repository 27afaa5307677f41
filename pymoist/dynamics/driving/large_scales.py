"""Spectral nudging on the sphere (von Storch et al., 2000): the long waves of the wind and of theta_vd follow a source.

On each level, the difference from the source is projected on the spherical harmonics up to some degree. The wind is
taken as three Cartesian components, which are smooth at the poles. Water and mass are left to the model.
"""

import numpy as np
from mpi4py import MPI

from pymoist.diagnostics import ground_areas
from pymoist.diagnostics.winds import wind_fields
from pymoist.dynamics.driving.targets import Drive, Targets
from pymoist.mesh import cube
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.spaces import Domain, Field
from pymoist.timing import timed, timers

TIMESCALE = 6 * 3600.0


def harmonics(lon: np.ndarray, lat: np.ndarray, degree: int) -> np.ndarray:
    """(harmonic, point): the real ones up to that degree, each with a mean square of 1."""
    from scipy.special import gammaln, lpmv

    rows = []
    for n, m in zip(*np.tril_indices(degree + 1), strict=True):
        scale = np.sqrt((2 * n + 1) * (2 if m else 1) * np.exp(gammaln(n - m + 1) - gammaln(n + m + 1)))
        legendre = scale * lpmv(m, n, np.sin(np.radians(lat)))
        rows += [legendre * wave(m * np.radians(lon)) for wave in (np.cos, np.sin)[: 1 + bool(m)]]
    return np.array(rows)


class LowPass:
    """Collective: keeps the long waves of arrays (row, point), whose points are this rank's lines of nodes."""

    def __init__(self, domain: Domain, lon: np.ndarray, lat: np.ndarray, degree: int) -> None:
        self._comm, self._basis = domain.comm, harmonics(lon, lat, degree)
        self._areas = Field(domain.surface, ground_areas(domain)[..., None]).values().ravel()
        self._areas /= domain.comm.allreduce(self._areas.sum())

    def __call__(self, values: np.ndarray) -> np.ndarray:
        amplitudes = (values * self._areas) @ self._basis.T
        self._comm.Allreduce(MPI.IN_PLACE, amplitudes, MPI.SUM)
        timers.reduced()
        return np.asarray(amplitudes @ self._basis)


class LargeScales(BaseProcess):
    """The process that an experiment's `boundaries` become on a sphere."""

    name, _term, _changes = "the boundaries", "boundaries", ("u", "v", "w", "theta_vd")

    def __init__(self, drive: Drive) -> None:
        self._drive = drive

    def attach(self, host: Host) -> Action:
        state, domain, given = host.state, host.state.domain, self._drive.boundaries
        lon, lat, z = domain.theta.coordinates()
        lon, lat, waves = lon.ravel(), lat.ravel(), given._waves(domain.mesh, domain.degree)
        low_pass = None if waves is None else LowPass(domain, lon, lat, waves)
        compass = np.ascontiguousarray(cube.compass(lon, lat).transpose(1, 2, 0))[:, :, None]
        rise = np.clip((z - z[0]) / given.above - 1, 0, 1) if given.above else np.ones_like(z)
        rates = np.sin(np.pi / 2 * rise) ** 2 / (given.timescale or TIMESCALE)
        targets, (array, winds) = Targets(self._drive, lambda target: [target.dynamic]), wind_fields(state)
        theta = Field(domain.theta, domain.zeros(domain.nodes))

        def step(time: float, dt: float) -> None:
            targets.move(time, dt)
            with timed("boundaries"):
                domain.exchange(fluxes=state.velocity)
                difference = targets[0]
                difference -= state.dynamic
                theta.data[...] = difference[:, -domain.nodes :]
                domain.kernel("winds.at_nodes")(array, difference[:, : state.velocity.shape[1]])
                u, v, heat = (each.values().reshape(len(z), -1) for each in (winds["u"], winds["v"], theta))
                if low_pass:
                    parts = np.concatenate([u * compass[0] + v * compass[1], [heat]])
                    parts = low_pass(parts.reshape(-1, len(lon))).reshape(parts.shape)
                    (u, v), heat = (compass * parts[:3]).sum(axis=1), parts[3]
                shares = -np.expm1(-dt * rates)
                for field, values in ((winds["u"], u), (winds["v"], v), (theta, heat)):
                    field.assign(shares * values.reshape(domain.theta.local_shape))
                winds["w"].assign(0.0)
                domain.exchange(array)
                domain.kernel("winds.accelerate")(state.velocity, array, 1.0)
                state["theta_vd"].data[: domain.owned] += theta.data[: domain.owned]

        return Action(step)
