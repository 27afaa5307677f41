"""Transport of rho_d that keeps sound waves stable in a wind."""

import numpy as np

from pymoist.experiment.scheme import Scheme
from pymoist.spaces import Domain
from pymoist.transport.pipeline import Pipeline, Stage


class SplitContinuity:
    """rho_new = rho - dt div(q_mean u), where q is advected from rho (1 - (1 - off_centring) dt div v_old).

    The paper's stages, in continuity form, smear div u along the wind. The implicit solve expects it in place, so in
    a wind the outer loop amplifies sound. Here the stages are advective: the old velocity's divergence travels
    with the air, and the new one's acts where it is. Mass stays exact, and the flux is still that of `stores[2]`.
    """

    def __init__(self, domain: Domain, pipeline: Pipeline, dt: float, scheme: Scheme) -> None:
        self._domain, self._stores, self._time = domain, pipeline.stores, (1 - scheme.off_centring) * dt
        self._q = domain.zeros(domain.nodes)
        self._lift = domain.kernel("transport.lift", space="rho")
        self._expand, self._stage = domain.kernel("continuity.expand"), domain.kernel("continuity.stage")
        self._finish = {last: domain.kernel("continuity.finish", last=last) for last in (True, False)}
        self._advected = False

    def begin(self, rho: np.ndarray, velocity: np.ndarray, again: bool) -> None:
        """Collective: start from a density and the old velocity, which has fresh ghosts. `again`: from the same."""
        if self._advected or not again:
            self._expand(self._q, rho, velocity, self._time)
            self._exchange()
        self._advected = False

    def chain(self, out: np.ndarray, rho: np.ndarray, wind: np.ndarray, dt: float, last: bool) -> list[Stage]:
        """Collective: the stages of the next sub-step. It may overwrite q: its neighbours are lifted by then."""
        (base, first, mean), finish = self._stores, self._finish[last]
        if self._advected:
            self._exchange()
        self._advected |= not last
        return [
            lambda sweep: self._lift.over(sweep, base, self._q),
            lambda sweep: self._stage.over(sweep, first, base, base, wind, dt / 3),
            lambda sweep: self._stage.over(sweep, mean, base, first, wind, dt / 2),
            lambda sweep: finish.over(sweep, out, self._q, rho, base, mean, wind, dt),
        ]

    def _exchange(self) -> None:
        if self._domain.degree == 0:  # only recovery reads the neighbours
            self._domain.exchange(self._q)
