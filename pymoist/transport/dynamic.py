"""Transport of the velocity, rho_d and theta_vd."""

import numpy as np

from pymoist.experiment.scheme import Scheme
from pymoist.spaces import Domain
from pymoist.spaces.mass import Mass
from pymoist.timing import timed
from pymoist.transport.components import Components, component_count
from pymoist.transport.continuity import SplitContinuity
from pymoist.transport.momentum import ThetaMethod
from pymoist.transport.pipeline import extend
from pymoist.transport.single import SingleTransport
from pymoist.transport.upwind import Upwind
from pymoist.transport.water.mass_flux import MassFlux
from pymoist.transport.wind import Wind


class DynamicTransport:
    """Leaves the velocity and theta_vd in weak form, which is how the implicit residual wants them.

    `background` is the reference's theta_vd, for kernels/forms/climbing.py.
    """

    def __init__(
        self,
        domain: Domain,
        mass: Mass,
        wind: Wind,
        scheme: Scheme,
        mass_flux: MassFlux | None = None,
        background: np.ndarray | None = None,
    ) -> None:
        self._domain, self._mass, self._wind, self._mass_flux = domain, mass, wind, mass_flux
        self._midway = domain.zeros((domain.dim + 2) * domain.nodes)  # untouched, so free, until a step sub-cycles
        self._first, self._components, self._single = domain.dim * domain.nodes, None, None
        if domain.degree:
            self._upwind, self._theta_method = (
                Upwind(domain, wind, ["rho", "theta"]),
                ThetaMethod(domain, mass, wind, scheme),
            )
        elif mass.curved:
            self._upwind = Upwind(domain, wind, [*["theta"] * component_count(domain), "rho", "theta"])
            self._components = Components(domain, mass.curved, self._upwind)
        elif scheme.arithmetic == "mixed" and background is not None:
            self._upwind, self._single = Upwind(domain, wind, ["rho"]), SingleTransport(domain, wind, background)
        else:
            self._upwind, self._first = Upwind(domain, wind, [*range(domain.dim), "rho", "theta"]), 0
        self._collect = None if domain.degree or self._single else domain.kernel("transport.collect")
        self._background = None if domain.degree or domain.mesh.terrain is None else background
        if self._background is not None:
            self._climb = domain.zeros(1)
            self._lumped, self._correct = domain.kernel("climbing.lumped"), domain.kernel("climbing.correct")
        self._star_is_injected = False
        split = scheme.continuity == "split"
        self._continuity = SplitContinuity(domain, self._upwind, scheme) if split else None

    def advect(
        self,
        predicted: np.ndarray,
        star: np.ndarray,
        old_velocity: np.ndarray,
        again: bool = False,
        quick: bool = False,
    ) -> None:
        """Collective. The first two are laid out like `State.dynamic`, and the last two have fresh ghosts.

        `again` says that `star` and `old_velocity` are those of the last call. `quick` takes `Upwind`'s quick steps.
        """
        if self._continuity:
            rho = self._mass.part(star, self._domain.dim)
            self._continuity.begin(rho, old_velocity, self._wind.fluxes, self._wind.dt)
        if self._background is not None:
            self._lumped(self._climb, self._wind.fluxes)
        if self._single:
            self._single.follow_wind()
        source, self._star_is_injected = star, again and self._star_is_injected
        for _ in range(self._wind.substeps - 1):
            self._substep(predicted, source, False, quick)
            self._star_is_injected = False
            self._unknowns(predicted, source)
            source = self._midway
        self._substep(predicted, source, True, quick)
        self._star_is_injected = source is star
        if self._domain.degree:
            with timed("velocity transport"):
                self._theta_method.advect(predicted[:, : self._first], star[:, : self._first], again)

    def _unknowns(self, weak: np.ndarray, before: np.ndarray) -> None:
        """Leave a sub-step's result in `_midway`, with fresh ghosts."""
        if self._domain.degree:  # whose velocity takes no sub-steps
            self._mass.theta.solve(self._mass.part(weak, self._domain.dim + 1))
        else:
            self._mass.solve_dynamic(weak, before)
        np.copyto(self._midway, weak)
        self._domain.exchange(fluxes=self._midway)

    def _substep(self, out: np.ndarray, q: np.ndarray, last: bool, quick: bool) -> None:
        wind, upwind, dim, dt = self._wind, self._upwind, self._domain.dim, self._upwind.dt
        chains = self._components.chains(out, q, wind.fluxes, self._star_is_injected, quick) if self._components else []
        for field in range(self._first // self._domain.nodes, dim + (1 if self._single else 2)):
            parts = self._mass.part(out, field), self._mass.part(q, field)
            if field == dim and self._continuity:
                chains.append(self._continuity.chain(*parts, wind.fluxes, last, quick))
            else:
                chains.append(upwind.chain(len(chains), *parts, quick))
        density = len(chains) - (1 if self._single else 2)
        add_flux = self._mass_flux.watch(upwind.mean, wind.fluxes, dt) if self._mass_flux else None
        if add_flux:
            chains[density] = extend(chains[density], add_flux)
        upwind.pipeline.run(chains)
        if add_flux and self._domain.edges:
            add_flux(upwind.pipeline.face_ghosts[density])
        if self._single:
            self._single.step(out, q, self._star_is_injected, quick)
        if self._collect:
            self._domain.exchange(links=upwind.shared_faces, reach="low")
            self._collect(out, upwind.shared_faces)
        if self._background is not None:
            self._correct(self._mass.part(out, self._domain.dim + 1), self._background, self._climb, wind.fluxes, dt)
