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
quasi-Newton step. Residuals and increments are laid out like `State.dynamic`. d_v, the paper's Delta v, is in weak form
and zero on walls; d_rho and d_theta are nodal values.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymoist.spaces import State


@dataclass(frozen=True)
class Linearisation:
    """What defines the system above.

    Attributes:
        reference: the reference state, with fresh ghosts.
        weight: off-centring times the time step, in seconds.
        w_mass: (layer, i, j), the vertical mass matrix of w on the unit interval, the sponge's damping included.
    """

    reference: State
    weight: float
    w_mass: np.ndarray

    @cached_property
    def profiles(self) -> tuple[list[np.ndarray], np.ndarray]:
        """rho_d, theta_vd and r_t of each kind of column, indexed (kind, layer, node); and each column's kind."""
        reference, domain = self.reference, self.reference.domain
        fields = reference["rho_d"].data, reference["theta_vd"].data, sum(reference.water(), np.zeros(1))
        means = np.stack([domain.column_means(field) for field in fields], axis=1)
        seen: dict[bytes, int] = {}
        firsts, kinds = np.unique(
            [seen.setdefault(mean.tobytes(), i) for i, mean in enumerate(means)], return_inverse=True
        )
        rho, *continuous = means[firsts].transpose(1, 0, 3, 2)
        whole = [np.concatenate([field[:, :-1], field[:, 1:, :1]], axis=-1) for field in continuous]
        return [field[:, : domain.layers] for field in (rho, *whole)], kinds
