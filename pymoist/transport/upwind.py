"""Unlimited upwind transport with SSPRK-3."""

from collections.abc import Sequence

import numpy as np

from pymoist.kernels.sweep import Sweep
from pymoist.spaces import Domain
from pymoist.spaces.kernel import Kernel
from pymoist.transport.fast import Inject
from pymoist.transport.pipeline import Chain, Pipeline, Stage, extend, working_planes
from pymoist.transport.wind import Wind

REACH = 4  # columns: how far a field can spread in one sub-step


class Upwind:
    """Steps several fields with one wind. Each field's space is "rho", "theta" or a velocity component's axis.

    The operator L is linear and fixed during a step, so SSPRK-3 is q + L (q + L/2 (q + L/3 q)). The field in the outer
    brackets is the `mean` over the step: its upwind flux is the flux of the whole step.

    A `quick` step is q + L q at degree 0. At degree 1, where that lets waves grow, it is q + L (q + L/2 q).
    """

    def __init__(self, domain: Domain, wind: Wind, spaces: Sequence[str | int]) -> None:
        self._domain, self._wind, self._degree = domain, wind, domain.degree
        depths = [2 + domain.degree * (space != "rho") for space in spaces]
        self.pipeline = Pipeline(domain, len(spaces), 4, working_planes(domain), reach="faces", depths=depths)
        self.mean = self.pipeline.stores[2]
        # The implicit solve's increment is spent by the time of each transport.
        self.shared_faces = domain.work.array("dynamics", "increment", (domain.dim + 2) * domain.nodes)[:, : domain.dim]
        self.stages = {s: domain.kernel("transport.stage", space="rho" if s == "rho" else "theta") for s in set(spaces)}
        self._ends = {
            s: [domain.kernel(f"transport.{end}", space=s) for end in ("inject", "finish")] for s in set(spaces)
        }

    @property
    def dt(self) -> float:
        """Of a sub-step."""
        return self._wind.dt / self._wind.substeps

    def between(self, inject: Inject, stage: Kernel, finish: Stage, quick: bool) -> Chain:
        """Collective: the chain that takes a field through its `mean` to its finish."""
        (base, first, mean), wind, fast, dt = self.pipeline.stores, self._wind.fluxes, self._wind.fast, self.dt
        better = fast.mean(inject, stage, wind, dt) if fast.substeps > 1 else None

        def injected(sweep: Sweep) -> None:
            inject(sweep, base)

        def third(sweep: Sweep) -> None:
            stage.over(sweep, first, base, base, wind, dt / 3)

        def half(sweep: Sweep) -> None:
            stage.over(sweep, mean, first if quick else base, first, wind, dt / 2)

        chain: Chain = [injected, third, half]
        if quick and self._degree:
            chain = [None, lambda sweep: inject(sweep, first), half]
        elif quick:
            chain = [None, None, lambda sweep: inject(sweep, mean)]
        if better is not None:
            chain = extend(chain, lambda sweep: sweep.paste(mean, better, fast.places))
        return [*chain, finish]

    def chain(
        self, space: str | int, out: np.ndarray, q: np.ndarray, quick: bool = False, start: np.ndarray | None = None
    ) -> Chain:
        """Collective: take one field, with fresh ghosts, to nodal values of rho_d or the weak form of another.

        Its increment is added to `start`, by default the field itself.
        """
        wind, dt = self._wind.fluxes, self.dt
        inject, finish = self._ends[space]
        return self.between(
            lambda sweep, store: inject.over(sweep, store, q),
            self.stages[space],
            lambda sweep: finish.over(
                sweep, out, self.shared_faces, q if start is None else start, self.mean, wind, dt
            ),
            quick,
        )


def collect(domain: Domain, out: np.ndarray, shared_faces: np.ndarray) -> None:
    """Collective: add to a velocity's weak form what each cell contributes to its high faces, which others store."""
    domain.exchange(links=shared_faces, reach="low")
    domain.kernel("transport.collect")(out, shared_faces)
