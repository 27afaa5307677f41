"""Transport at degree 1: upwind DG for rho_d, embedded DG for theta_vd, and the theta method for the velocity."""

import numpy as np
from petsc4py import PETSc

from pymoist.errors import InputError, SolverError
from pymoist.parallel.solver_options import ksp_options, meets_a_tolerance, refusal, refusing_bad_options
from pymoist.spaces.petsc_objects import PythonObjects, Shell, as_vector, weakly
from pymoist.timing import timed, timers
from pymoist.transport.dynamic.runge_kutta import RungeKuttaTransport
from pymoist.transport.upwind import collect

TOLERANCE = 1e-3


class GalerkinTransport(RungeKuttaTransport):
    """The velocity takes no sub-steps: M v_new = M v - dt A m, at the midpoint m = (v + v_new) / 2.

    GMRES (options prefix `momentum_`) corrects a guess of m. Its error reaches v_new only through dt A, so a loose
    solve suffices.

    The vector-invariant form needs the kinetic energy of m in the wind u. The paper's u.m/2 leaves a force
    grad(u.(u - m))/2 that the advective form lacks. For fast sound m is far from u, and in a wind that force amplifies
    it. The tangent u.m - u.u/2 leaves only (m - u).grad u, and that not on w, where in a shear it would do the same.
    """

    def _set_up(self) -> None:
        super()._set_up()
        domain, scheme = self._domain, self._scheme
        self._advection = domain.kernel("momentum.advection", form=self._form())
        self._energy = (0.5, 0.0) if scheme.continuity == "paper" else (1.0, -0.5)
        self._tangent = float(scheme.continuity != "paper")
        planes = domain.dim * domain.nodes
        self._rhs, self._change, self._midpoint = (domain.zeros(planes) for _ in range(3))
        self._shared_faces = domain.zeros(planes)
        self._vectors = as_vector(domain, self._rhs), as_vector(domain, self._change)
        self._midpoint_vector = as_vector(domain, self._midpoint)
        self._ksp = PETSc.KSP().create(domain.comm)
        self._ksp.setOptionsPrefix("momentum_")
        self._python, size = PythonObjects(domain.comm), self._vectors[0].getSizes()
        self._ksp.setOperators(self._python.matrix(Shell(domain, planes, weakly(self._operator)), size))
        tolerance = PETSc.Options().getReal("ksp_rtol", TOLERANCE)
        settings = {"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 300, "ksp_rtol": tolerance}
        with refusing_bad_options(), ksp_options("momentum_", settings, exact=False):
            self._ksp.setFromOptions()
            self._ksp.setUp()
        if not meets_a_tolerance(self._ksp):
            raise refusal("the solve for the transport of the velocity must test its residual")
        self._enough = self._atol = self._ksp.getTolerances()[1]

    def _spaces(self) -> list[str | int]:
        return ["rho", "theta"]

    def _form(self) -> str:
        """The variant of the kernel."""
        form = self._scheme.velocity_transport
        return "cancelled" if form == "vector_invariant" and self._scheme.continuity != "paper" else form

    def advect(
        self, predicted: np.ndarray, star: np.ndarray, old_velocity: np.ndarray, again: bool, quick: bool
    ) -> None:
        super().advect(predicted, star, old_velocity, again, quick)
        with timed("velocity transport"):
            self._advect_velocity(self._mass.velocity(predicted), self._mass.velocity(star), again)

    def _substep(self, out: np.ndarray, q: np.ndarray, again: bool, last: bool, quick: bool) -> None:
        self._run([self._rho_chain(out, q, last, quick), self._theta_chain(out, q, quick)])

    def _invert_mass(self, weak: np.ndarray, before: np.ndarray) -> None:
        self._mass.theta.solve(self._mass.part(weak, self._domain.dim + 1))

    def _apply(self, out: np.ndarray, *arguments: np.ndarray | float) -> None:
        self._advection(out, self._shared_faces, *arguments, self._tangent)

    def _operator(self, out: np.ndarray, change: np.ndarray) -> None:
        self._domain.exchange(fluxes=change)
        self._apply(out, change, change, self._wind.fluxes, self._wind.dt / 2, self._energy[0], 0.0)
        self._velocity_mass.precondition(out)

    def _advect_velocity(self, weak: np.ndarray, velocity: np.ndarray, again: bool) -> None:
        """Collective: the weak form of the transported velocity, from one with fresh ghosts.

        With `again` the velocity is that of the last call and only the wind has changed, so the last midpoint is the
        first guess, and the last call's accuracy is enough.
        """
        owned, midpoint, rhs, matrix = self._domain.owned, self._midpoint, self._rhs, self._velocity_mass
        if not again:
            np.copyto(midpoint, velocity)
        self._apply(weak, velocity, midpoint, self._wind.fluxes, -self._wind.dt, *self._energy)
        if matrix.needs_guess:
            np.subtract(np.add(midpoint, midpoint, out=self._change), velocity, out=self._change)
        matrix.estimate(rhs, weak, self._change)
        self._change[self._domain.face_ghosts] = 0
        rhs[:owned] += velocity[:owned]
        self._vectors[0].stateIncrease()
        self._vectors[0].axpby(-1.0, 0.5, self._midpoint_vector)
        if not again:
            self._enough = max(self._atol, self._ksp.rtol * self._vectors[0].norm())
        self._ksp.setTolerances(atol=self._enough if again else self._atol)
        self._ksp.solve(*self._vectors)
        timers.reduced(1 + (not again) + 2 * self._ksp.getIterationNumber(), by_petsc=True)
        if self._ksp.getConvergedReason() < 0:
            raise SolverError("the solve for the transport of the velocity failed")
        if self._ksp.getIterationNumber():
            self._domain.exchange(fluxes=self._change)
            midpoint += self._change
            self._apply(weak, velocity, midpoint, self._wind.fluxes, -self._wind.dt, *self._energy)


class CurvedGalerkinTransport(GalerkinTransport):
    """On a curved mesh a ghost cannot find its own contributions to the shared faces, so they are exchanged."""

    def _form(self) -> str:
        if self._scheme.velocity_transport == "advective":
            raise InputError("at degree 1, terrain and the sphere need velocity_transport=vector_invariant")
        return self._scheme.velocity_transport

    def _apply(self, out: np.ndarray, *arguments: np.ndarray | float) -> None:
        super()._apply(out, *arguments)
        collect(self._domain, out, self._shared_faces)
