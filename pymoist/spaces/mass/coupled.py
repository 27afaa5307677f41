"""The velocity's mass matrix M on a curved mesh, where its components are coupled, and its inverse by iteration."""

import math

import numpy as np
from petsc4py import PETSc
from scipy.linalg import eigvalsh_tridiagonal

from pymoist.spaces.chebyshev import chebyshev_steps, sweeps_needed
from pymoist.spaces.domain import Domain

TOLERANCE = 1e-3  # of the change from the guess
LANCZOS_STEPS = 12


class CoupledMass:
    """Chebyshev sweeps with the P of kernels/forms/inertia.py. Their number is fixed, so they need no reduction.

    Methods are collective. Velocities come with fresh ghosts.
    """

    needs_guess, is_exact = True, False

    def __init__(self, domain: Domain) -> None:
        self._domain, planes = domain, domain.dim * domain.nodes
        self._multiply, self._precondition = domain.kernel("inertia.multiply"), domain.kernel("inertia.precondition")
        self._nothing = domain.nothing(planes)
        self._weak, self._residual = domain.zeros(planes), domain.zeros(planes)
        lowest, highest = self._spectrum()
        tolerance = min(PETSc.Options().getReal("ksp_rtol", TOLERANCE), TOLERANCE)
        self._steps = chebyshev_steps(lowest, highest, sweeps_needed(lowest, highest, tolerance))

    def multiply(self, out: np.ndarray, velocity: np.ndarray) -> None:
        self._multiply(out, self._nothing, velocity, 1.0)

    def precondition(self, array: np.ndarray) -> None:
        """P, in place."""
        np.copyto(self._residual, array)
        self._improve(array, self._nothing, 1.0, self._residual)

    def estimate(self, out: np.ndarray, weak: np.ndarray, guess: np.ndarray, step: float = 1.0) -> None:
        """out = guess + step P (weak - M guess)."""
        residual = weak
        if guess.strides[0]:  # otherwise it is `nothing`
            self._multiply(residual := self._residual, weak, guess, -1.0)
        out[self._domain.face_ghosts] = guess[self._domain.face_ghosts]
        self._improve(out, guess, step, residual)

    def solve(self, array: np.ndarray, guess: np.ndarray, leftover: np.ndarray | None = None) -> None:
        """Replace a weak form by its velocity, with fresh ghosts. `leftover` gets the residual."""
        weak = self._weak if leftover is None else leftover  # the first takes no memory until it is used
        np.copyto(weak, array)
        for step in self._steps:
            self.estimate(array, weak, guess, step)
            self._domain.exchange(fluxes=(guess := array))
        if leftover is not None:
            self._multiply(leftover, weak, array, -1.0)

    def _improve(self, out: np.ndarray, given: np.ndarray, step: float, residual: np.ndarray) -> None:
        self._domain.exchange(fluxes=residual)
        self._precondition(out, given, residual, step)

    def _spectrum(self) -> tuple[float, float]:
        """The range of P M's eigenvalues by Lanczos' method, rounded outwards so that it is the same on any ranks."""
        domain, owned, residual = self._domain, self._domain.owned, self._residual
        number = domain.base.position @ np.array([1.0, domain.mesh.shape[0]])[: domain.dim - 1]
        entry = np.arange(residual[0].size).reshape(residual[0].shape)
        direction, change = (domain.zeros(residual.shape[1]) for _ in range(2))
        residual[..., : domain.layers] = np.sin((1 + number[:, None, None] + 0.618 * entry) ** 2)[..., : domain.layers]
        residual[domain.face_ghosts] = 0
        self._improve(direction, self._nothing, 1.0, residual)  # which is zero on every boundary
        domain.exchange(fluxes=direction)
        self.multiply(residual, direction)
        direction.fill(0)

        def dot(a: np.ndarray, b: np.ndarray) -> float:
            return float(domain.comm.allreduce(np.vdot(*(each[:owned].astype(float, copy=False) for each in (a, b)))))

        diagonal: list[float] = []
        beside, last, inverse_step = [], 0.0, 0.0
        for _ in range(LANCZOS_STEPS):
            self._improve(change, self._nothing, 1.0, residual)
            size = dot(change, residual)
            if not size > (1e-9 if domain.single else 1e-20) * last:
                break
            ratio, last = size / last if diagonal else 0.0, size
            direction *= ratio
            direction += change
            domain.exchange(fluxes=direction)
            self.multiply(change, direction)
            beside.append(math.sqrt(ratio) * inverse_step)
            carried, inverse_step = ratio * inverse_step, dot(change, direction) / size
            diagonal.append(inverse_step + carried)
            residual -= change / inverse_step
        found = eigvalsh_tridiagonal(diagonal, beside[1:]) if diagonal else np.ones(1)
        return math.floor(found[0] * 49) / 50, math.ceil(found[-1] * 51) / 50
