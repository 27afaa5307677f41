"""Transport of the degree-1 velocity by the theta method."""

import numpy as np
from petsc4py import PETSc

from pymoist.errors import InputError, RunError
from pymoist.experiment.scheme import Scheme
from pymoist.spaces import Domain
from pymoist.spaces.mass import Mass
from pymoist.spaces.petsc_objects import PythonObjects, Shell, as_vector, weakly
from pymoist.timing import timers
from pymoist.transport.wind import Wind

TOLERANCE = 1e-3


class ThetaMethod:
    """M v_new = M v - dt A m, at the midpoint m = (v + v_new) / 2.

    GMRES (options prefix `momentum_`) corrects a guess of m. Its error reaches v_new only through dt A, so a loose
    solve suffices.

    The vector-invariant form needs the kinetic energy of m in the wind u. The paper's u.m/2 leaves a force
    grad(u.(u - m))/2 that the advective form lacks. For fast sound m is far from u, and in a wind that force amplifies
    it. The tangent u.m - u.u/2 leaves only (m - u).grad u, and that not on w, where in a shear it would do the same.
    """

    def __init__(self, domain: Domain, mass: Mass, wind: Wind, scheme: Scheme) -> None:
        self._domain, self._mass, self._wind = domain, mass, wind
        if mass.curved and scheme.velocity_transport == "advective":
            raise InputError("at degree 1, terrain and the sphere need velocity_transport=vector_invariant")
        form = scheme.velocity_transport
        cancels = form == "vector_invariant" and scheme.continuity != "paper" and not mass.curved
        self._advection = domain.kernel("momentum.advection", form="cancelled" if cancels else form)
        self._energy = (0.5, 0.0) if scheme.continuity == "paper" else (1.0, -0.5)
        self._tangent = float(scheme.continuity != "paper")
        planes = domain.dim * domain.nodes
        self._rhs, self._change, self._midpoint = (domain.zeros(planes) for _ in range(3))
        self._shared_faces, self._collect = domain.zeros(planes), domain.kernel("transport.collect")
        self._vectors = as_vector(domain, self._rhs), as_vector(domain, self._change)
        self._midpoint_vector = as_vector(domain, self._midpoint)
        self._ksp = PETSc.KSP().create(domain.comm)
        self._ksp.setOptionsPrefix("momentum_")
        self._python, size = PythonObjects(domain.comm), self._vectors[0].getSizes()
        self._ksp.setOperators(self._python.matrix(Shell(domain, planes, weakly(self._operator)), size))
        self._ksp.setType(PETSc.KSP.Type.GMRES)
        self._ksp.getPC().setType(PETSc.PC.Type.NONE)
        self._ksp.setTolerances(rtol=PETSc.Options().getReal("ksp_rtol", TOLERANCE), max_it=300)
        self._ksp.setFromOptions()
        self._enough = self._atol = self._ksp.getTolerances()[1]

    def _apply(self, out: np.ndarray, *arguments: np.ndarray | float) -> None:
        self._advection(out, self._shared_faces, *arguments, self._tangent)
        if self._mass.curved:
            self._domain.exchange(links=self._shared_faces, reach="low")
            self._collect(out, self._shared_faces)

    def _operator(self, out: np.ndarray, change: np.ndarray) -> None:
        self._domain.exchange(fluxes=change)
        self._apply(out, change, change, self._wind.fluxes, self._wind.dt / 2, self._energy[0], 0.0)
        self._mass.solve_velocity(out)

    def advect(self, weak: np.ndarray, velocity: np.ndarray, again: bool = False) -> None:
        """Collective: the weak form of the transported velocity, from one with fresh ghosts.

        With `again` the velocity is that of the last call and only the wind has changed, so the last midpoint is the
        first guess, and the last call's accuracy is enough.
        """
        owned, midpoint, rhs = self._domain.owned, self._midpoint, self._rhs
        if not again:
            np.copyto(midpoint, velocity)
        self._apply(weak, velocity, midpoint, self._wind.fluxes, -self._wind.dt, *self._energy)
        if self._mass.curved or self._domain.edges:
            np.subtract(np.add(midpoint, midpoint, out=self._change), velocity, out=self._change)
        self._mass.estimate(rhs, weak, self._change)
        self._change[self._domain.face_ghosts] = 0
        rhs[:owned] += velocity[:owned]
        self._vectors[0].stateIncrease()
        self._vectors[0].axpby(-1.0, 0.5, self._midpoint_vector)
        if not again:
            self._enough = max(self._atol, self._ksp.rtol * self._vectors[0].norm())
        self._ksp.setTolerances(atol=self._enough if again else self._atol)
        self._ksp.solve(*self._vectors)
        timers.counts["reductions"] += 1 + (not again) + 2 * self._ksp.getIterationNumber()
        if self._ksp.getConvergedReason() < 0:
            raise RunError("the solve for the transport of the velocity failed")
        if self._ksp.getIterationNumber():
            self._domain.exchange(fluxes=self._change)
            midpoint += self._change
            self._apply(weak, velocity, midpoint, self._wind.fluxes, -self._wind.dt, *self._energy)
