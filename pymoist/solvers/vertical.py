"""The vertical element matrices of the linear system, for each unique column.

The scalar unknown is P, the moments of weight c_pd m theta_bar Pi' against the vertical basis of V_rho: all that the
horizontal velocity feels. With rho' written in terms of it, each vertical line of nodes obeys

    W w - G P = d_w - H d_theta
    C P + E w + spreading div_h(u) = d_rho + heating d_theta
"""

from dataclasses import dataclass

import numpy as np

from pymoist.elements import Basis, equispaced, gauss
from pymoist.solvers.linearisation import Linearisation


@dataclass(frozen=True)
class Matrices:
    """Each is indexed (unique column, layer, ...). See the module's equations; `rising` is E for rho' itself."""

    w: np.ndarray
    gradient: np.ndarray
    buoyancy: np.ndarray
    compressibility: np.ndarray
    coupling: np.ndarray
    heating: np.ndarray
    spreading: np.ndarray
    rising: np.ndarray
    lapse: np.ndarray
    stiffness: np.ndarray  # what multiplies the horizontal Laplacian's eigenvalue, once u is eliminated

    def hybridised(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """K, L, J and S with w broken, which leaves K P - L t = rhs in each cell, and S t - J P = 0 on the levels.

        The horizontal Laplacian's part of K is left out.
        """
        outward = np.eye(self.w.shape[-1])[[0, -1]] * [[-1], [1]]
        inverse = small_inverse(self.w)
        from_pressure, from_traces = inverse @ self.gradient, inverse @ outward.T
        local = self.compressibility + self.coupling @ from_pressure
        return local, self.coupling @ from_traces, outward @ from_pressure, outward @ from_traces


def small_inverse(matrices: np.ndarray) -> np.ndarray:
    """The inverses of many matrices; of 1 x 1 or 2 x 2 ones, far sooner than by one LAPACK call for each."""
    if matrices.shape[-1] != 2:
        return np.reciprocal(matrices) if matrices.shape[-1] == 1 else np.linalg.inv(matrices)
    determinant = matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    adjugate = np.swapaxes(matrices[..., ::-1, ::-1], -1, -2) * [[1, -1], [-1, 1]]
    return np.asarray(adjugate / determinant[..., None, None])


def _face_means(ends: np.ndarray) -> np.ndarray:
    """Means across each level of (unique column, layer, end, 1) values; one-sided at the floor and the lid."""
    means = ends.copy()
    means[:, 1:, 0] = means[:, :-1, 1] = (ends[:, 1:, 0] + ends[:, :-1, 1]) / 2
    return means


def vertical_matrices(linearisation: Linearisation) -> Matrices:
    domain, weight, gas = linearisation.reference.domain, linearisation.weight, linearisation.reference.domain.gas
    phi, psi = domain.rho.element[-1], domain.theta.element[-1]
    rule, ends, outward = gauss(domain.degree + 2), equispaced(2), np.array([-1.0, 1.0])
    profiles = linearisation.profiles
    depth, area = profiles.depth[..., None], profiles.area[..., None]
    rate = weight / (area * depth)
    rho, theta, water = profiles.rho_d, profiles.theta_vd, profiles.r_t

    def at(values: np.ndarray, points: Basis, derivative: bool = False) -> np.ndarray:
        """(unique column, layer, point, 1), ready to scale a basis's (point, function) matrix."""
        basis = phi if values.shape[-1] == len(phi) else psi
        return np.asarray(values @ basis.at(points, derivative).T)[..., None]

    def integral(tests: np.ndarray, trials: np.ndarray, weights: np.ndarray = rule.weights) -> np.ndarray:
        return np.asarray(np.swapaxes(tests, -1, -2) * weights @ trials)

    pi = gas.exner(at(rho, rule), at(theta, rule))
    pi_faces = _face_means(gas.exner(at(rho, ends), at(theta, ends)))
    dry = 1 / (1 + at(water, rule))
    dry_psi = dry * psi.at(rule)
    dry_psi_slope = dry * (psi.at(rule, True) - dry_psi * at(water, rule, True))
    theta_psi_slope = at(theta, rule) * dry_psi_slope + at(theta, rule, True) * dry_psi
    lapse_rate = at(theta, psi, True)[..., 0]

    def of_exner(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """P, and the term in w's equation, for trial functions that change rho theta by this fraction."""
        pi_prime = weight * gas.c_pd * gas.kappa / (1 - gas.kappa) * pi * change
        return integral(dry * at(theta, rule) * phi.at(rule), pi_prime), -integral(theta_psi_slope, pi_prime)

    def of_theta(factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, buoyancy included, for Theta' = factor times each basis function; `factor` is nodal."""
        values = at(factor, rule) * psi.at(rule)
        slopes = at(factor, rule, True) * psi.at(rule) + at(factor, rule) * psi.at(rule, True)
        inside = integral(dry_psi_slope, pi * values) + integral(dry_psi, pi * slopes)
        faces = integral(psi.at(ends) / (1 + at(water, ends)), pi_faces * at(factor, ends) * psi.at(ends), outward)
        moments, force = of_exner(values / at(theta, rule))
        return moments, force - weight * gas.c_pd * (inside - faces)

    p_rho, w_rho = of_exner(phi.at(rule) / at(rho, rule))
    p_theta, w_theta = of_theta(np.ones_like(theta))
    p_w, w_w = of_theta(-rate[..., 0] * lapse_rate)
    flux = integral(phi.at(ends), _face_means(at(rho, ends)) * psi.at(ends), outward)
    rising = rate * (flux - integral(phi.at(rule, True), at(rho, rule) * psi.at(rule))) / phi.weights[:, None]
    compressibility = small_inverse(p_rho)
    gradient = -w_rho @ compressibility
    return Matrices(
        w=depth / area * profiles.w_mass + w_w + gradient @ p_w,
        gradient=gradient,
        buoyancy=w_theta + gradient @ p_theta,
        compressibility=compressibility,
        coupling=rising - compressibility @ p_w,
        heating=compressibility @ p_theta,
        spreading=rate[..., 0] * rho,
        rising=rising,
        lapse=weight * integral(psi.at(rule), at(theta, rule, True) * psi.at(rule)),
        stiffness=weight * rho / phi.weights,
    )
