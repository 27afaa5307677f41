"""Transport of rho_d: the paper's, and one that keeps sound waves stable in a wind."""

import numpy as np

from pymoist.experiment.scheme import Scheme
from pymoist.spaces import Domain
from pymoist.transport.pipeline import Chain
from pymoist.transport.upwind import Upwind


class Continuity:
    """The paper's: every stage is in continuity form."""

    def __init__(self, domain: Domain, upwind: Upwind, scheme: Scheme) -> None:
        self._domain, self._upwind = domain, upwind

    def begin(self, rho: np.ndarray, velocity: np.ndarray, wind: np.ndarray, dt: float) -> None:
        """Collective: start from a density and the old velocity, which has fresh ghosts."""

    def chain(self, out: np.ndarray, rho: np.ndarray, wind: np.ndarray, last: bool, quick: bool) -> Chain:
        """Collective: the stages of the next sub-step."""
        return self._upwind.chain("rho", out, rho, quick)


class SplitContinuity(Continuity):
    """rho_new = rho - dt div(q_mean u), where q is advected from rho (1 - (1 - off_centring) dt div v_old).

    The paper's stages, in continuity form, smear div u along the wind. The implicit solve expects it in place, so in
    a wind the outer loop amplifies sound. Here the stages are advective: the old velocity's divergence travels
    with the air, and the new one's acts where it is. Mass stays exact, and the flux is still that of the mean.

    The same holds for w d(rho)/dz, which the stages take from u all along the path. So q first trades their share of
    it for the old velocity's. Otherwise vertical sound would grow in a wind, with steps of many minutes.
    """

    def __init__(self, domain: Domain, upwind: Upwind, scheme: Scheme) -> None:
        super().__init__(domain, upwind, scheme)
        self._share, self._q = 1 - scheme.off_centring, domain.zeros(domain.nodes)
        self._inject = domain.kernel("transport.inject", space="rho")
        self._expand, self._stage = domain.kernel("continuity.expand"), domain.kernel("continuity.stage")
        self._finish = {last: domain.kernel("continuity.finish", last=last) for last in (True, False)}
        self._advected = False

    def begin(self, rho: np.ndarray, velocity: np.ndarray, wind: np.ndarray, dt: float) -> None:
        self._expand(self._q, rho, velocity, wind, self._share * dt)
        self._exchange()
        self._advected = False

    def chain(self, out: np.ndarray, rho: np.ndarray, wind: np.ndarray, last: bool, quick: bool) -> Chain:
        """The chain may overwrite q: its neighbours are injected by then."""
        finish, mean, dt = self._finish[last], self._upwind.mean, self._upwind.dt
        if self._advected:
            self._exchange()
        self._advected |= not last
        return self._upwind.between(
            lambda sweep, store: self._inject.over(sweep, store, self._q),
            self._stage,
            lambda sweep: finish.over(sweep, out, self._q, rho, mean, wind, dt),
            quick,
        )

    def _exchange(self) -> None:
        if self._domain.degree == 0:  # only recovery reads the neighbours
            self._domain.exchange(self._q)


CONTINUITIES = {"paper": Continuity, "split": SplitContinuity}
