"""The linear system of the implicit step, for increments (v', rho', theta') (Bendall et al., 2020, section 3.5).

With b = weight (the paper's dt/2), bars for the reference, m = 1/(1 + r_t) of the reference, w the vertical velocity,
Theta' = d_theta - b w' d(theta_bar)/dz and Pi' = kappa/(1 - kappa) Pi_bar (Theta'/theta_bar + rho'/rho_bar), both
taken pointwise, and for all test functions psi, phi and gamma:

    (psi, v') - b c_pd [(div(m theta_bar psi), Pi') - <[m theta_bar psi], {Pi'}>]
              - b c_pd [(d(m Theta' psi_z)/dz, Pi_bar) - <[m Theta' psi_z], {Pi_bar}>] = d_v(psi)
    (phi, rho') - b [(grad phi, rho_bar v') - <[phi v'], {rho_bar}>] = (phi, d_rho)
    (gamma, theta') = (gamma, Theta')

where <> integrates over inner faces, [] is a jump and {} a mean. Residuals and increments are laid out like
`State.dynamic`. d_v, the paper's Delta v, is in weak form and zero on walls; d_rho and d_theta are nodal values.
"""

from dataclasses import dataclass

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
