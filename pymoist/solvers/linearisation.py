"""The linear system of the implicit step, for increments (v', rho', theta') (Bendall et al., 2020, section 3.5).

With b = weight (the paper's dt/2), bars for the reference, m = 1/(1 + r_t) of the reference, w the vertical velocity,
Theta' = d_theta - b w' d(theta_bar)/dz and Pi' = kappa/(1 - kappa) Pi_bar (Theta'/theta_bar + rho'/rho_bar), both
taken pointwise, and for all test functions psi, phi and gamma:

    (psi, v') - b c_pd [(div(m theta_bar psi), Pi') - <[m theta_bar psi], {Pi'}>]
              - b c_pd [(d(m Theta' psi_z)/dz, Pi_bar) - <[m Theta' psi_z], {Pi_bar}>] = d_v(psi)
    (phi, rho') - b [(grad phi, rho_bar v') - <[phi v'], {rho_bar}>] = (phi, d_rho)
    (gamma, theta') = (gamma, Theta')

where <> integrates over inner faces, [] is a jump and {} a mean.

Each column takes its own horizontal mean of the reference. Where neighbouring columns differ, the horizontal terms
are those of `hybrid.hybridisation`, which differ from these as little as the columns do. That is enough for a
quasi-Newton step. So is leaving out, over terrain, the terms that join the flux through the floors to those through the
sides: w is then that flux, and an iteration leaves about the sine of the slope of its error.

At degree 1 a column's lines of nodes differ in area on the sphere, and in depth over terrain. With their mean, the
iterations overshoot vertical sound on some lines, and an odd number of them amplifies it. A `stiff` system takes the
least area and the highest ground, so that they approach it from one side.

Residuals and increments are laid out like `State.dynamic`. d_v, the paper's Delta v, is in weak form
and zero on walls; d_rho and d_theta are nodal values.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymoist.elements import gauss
from pymoist.spaces import Domain, State


@dataclass(frozen=True)
class Profiles:
    """Which unique column each column is, and those columns' horizontal means, indexed (unique column, layer, node).

    `inertia` is what a flux along a layer weighs over one on level ground, since it also lifts the air.
    """

    unique_ids: np.ndarray
    rho_d: np.ndarray
    theta_vd: np.ndarray
    r_t: np.ndarray
    area: np.ndarray
    depth: np.ndarray
    inertia: np.ndarray
    w_mass: np.ndarray


def column_areas(domain: Domain, stiff: bool) -> np.ndarray:
    """Ghosts included."""
    areas = domain.geometry.areas
    return np.asarray((np.min if stiff else np.mean)(areas.reshape(len(areas), -1), axis=1))


def _shapes(domain: Domain, stiff: bool) -> np.ndarray:
    """(column, 4): the area, the ground's height that the system takes, its squared slope, and its central height."""
    geometry, centre, size = domain.geometry, (gauss(1),) * (domain.dim - 1), domain.base.size
    rises = np.stack([geometry.ground(geometry.corners, axis) for axis in geometry.axes], axis=-1)
    slopes = ((rises / np.linalg.norm(geometry.tangents(centre), axis=-1)) ** 2).sum(axis=-1)
    middle = geometry.ground(centre).ravel()
    ground = geometry.ground(geometry.lines).reshape(size, -1).max(axis=1) if stiff else middle
    return np.stack([column_areas(domain, stiff), ground, slopes.reshape(size, -1).mean(axis=1), middle], axis=1)


@dataclass(frozen=True)
class Linearisation:
    """What defines the system above.

    Attributes:
        reference: the reference state, with fresh ghosts.
        weight: off-centring times the time step, in seconds.
        w_mass: ([column,] layer, i, j), w's vertical mass matrix on the unit interval, with the sponge's damping.
        single: whether residuals and increments are floats. The reference is in double precision.
    """

    reference: State
    weight: float
    w_mass: np.ndarray
    stiff: bool = False
    single: bool = False

    @property
    def domain(self) -> Domain:
        """That in whose precision the solver works."""
        return self.reference.domain.narrow if self.single else self.reference.domain

    @cached_property
    def profiles(self) -> Profiles:
        """The unique columns, with the first ring of ghosts. Deeper ones are not read, and count as column 0."""
        reference, domain = self.reference, self.reference.domain
        geometry, mesh, shapes = domain.geometry, domain.mesh, domain.kept(_shapes, self.stiff)
        fields = reference["rho_d"].data, reference["theta_vd"].data, sum(reference.water(), np.zeros(1))
        means = np.stack([domain.column_means(field) for field in fields], axis=1)[domain.base.hosts]
        rows = np.hstack([means.reshape(len(means), -1), shapes])
        rows[domain.base.ring > 1] = rows[0]
        seen: dict[bytes, int] = {}
        keys = rows.view(f"V{rows[0].nbytes}").ravel().tolist()
        firsts, unique_ids = np.unique([seen.setdefault(key, i) for i, key in enumerate(keys)], return_inverse=True)
        rho, *continuous = means[firsts].transpose(1, 0, 3, 2)
        whole = [np.concatenate([field[:, :-1], field[:, 1:, :1]], axis=-1) for field in continuous]
        rho, theta, water = (field[:, : domain.layers] for field in (rho, *whole))
        area, ground, slope, _ = shapes[firsts].T[..., None, None]
        depth = np.diff(mesh.levels)[:, None] + np.diff(mesh.following)[:, None] * ground
        lapse = np.maximum(np.log(theta[..., -1:] / theta[..., :1]), 0) / depth
        w_mass = np.broadcast_to(self.w_mass, (len(means), *self.w_mass.shape[-3:]))[firsts]
        w_inertia = w_mass.sum(axis=(2, 3))[..., None] + self.weight**2 * mesh.gravity * lapse
        inertia = 1 + slope * geometry.in_layers(mesh.following, gauss(1)).T ** 2 * w_inertia
        return Profiles(unique_ids, rho, theta, water, area, depth, inertia, w_mass)
