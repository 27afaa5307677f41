"""The Exner pressure at the nodes of V_theta, from the model's own hydrostatic relation.

With t = theta_vd / (1 + r_t), and N the basis function of a layer's floor, the weak form of the vertical force in
that layer balances if

    c_pd t Pi (on the floor) = (g, N) - c_pd (Pi, d(t N)/dz)

and likewise on its top. Pi on the right comes from the layer's own density, so nothing is extrapolated. In balanced
air the two layers that share a level agree, and the ground has the pressure that the air was built from. In other air
they err in opposite ways, and their mean, weighted by distance, is of second order.
"""

import numpy as np

from pymoist.elements import equispaced, gauss
from pymoist.thermodynamics import Gas


def exner_in_layer(
    gas: Gas, rho_d: np.ndarray, theta_vd: np.ndarray, r_t: np.ndarray, geopotential: np.ndarray
) -> np.ndarray:
    """Pi as one layer sees it at its own nodes of V_theta. The arrays hold numbers or the kernel generator's symbols.

    The last axis runs over the layer's vertical nodes. `geopotential` is g times its depth, with a last axis of one.
    """
    count = theta_vd.shape[-1]
    basis, rule = equispaced(count), gauss(count)
    values, slopes = basis.at(rule), basis.at(rule, derivative=True)
    theta, dry = theta_vd @ values.T, 1 / (1 + r_t @ values.T)
    exner = gas.exner(rho_d @ gauss(count - 1).at(rule).T, theta) * dry
    slope = theta_vd @ slopes.T - (theta * dry) * (r_t @ slopes.T)
    ends, drop = [0, -1], geopotential / gas.c_pd
    outward = rule.weights[:, None] * [-1, 1]
    tested = (exner * slope) @ (outward * values[:, ends]) + (exner * theta) @ (outward * slopes[:, ends])
    inverse = (1 + r_t[..., ends]) / theta_vd[..., ends]
    levels = (tested + drop * (basis.weights[0] * np.array([1, -1]))) * inverse
    if count == 2:
        return np.asarray(levels)
    # The middle is Hermite's cubic through the two levels, whose slopes are hydrostatic.
    middle = levels @ [[0.5], [0.5]] + drop * (inverse @ [[-0.125], [0.125]])
    return np.concatenate([levels[..., :1], middle, levels[..., 1:]], axis=-1)
