"""The advecting wind as the air that each sweep moves, and the limits that it sets on the step."""

import math

import numpy as np
from mpi4py import MPI

from pymoist.errors import RunError
from pymoist.kernels import sweeps
from pymoist.spaces import Domain
from pymoist.timing import timed, timers
from pymoist.transport.swept.lattice import Lattices
from pymoist.transport.wind import Wind

HALO_DEPTH = sweeps.MARGINS  # two cells for a quartic, up to four that the air may cross, one for a shifted volume
MOST_SIDEWAYS = 0.75  # of the columns that the air may cross along an axis, at which a chosen step aims
MOST_EMPTIED = 0.7  # the share of a volume that the sweeps of a chosen step may take
TAYLOR_GALERKIN = 3**-0.5  # the Courant number up to which the quick estimate is a stable scheme itself
SPARE = 1.1  # the masses of the water's sweeps differ a little from the volumes


class SweptWind(Wind):
    """It never sub-cycles. Its CFL ratio is the larger of the step's two limits.

    Attributes:
        air: in volumes, laid out as kernels/forms/swept.py says, with so many `rings` of fresh ghosts.
        old: the velocity at the start of the step.
        reach: how many rings of ghosts the sweeps read. The answer does not depend on it.
        passed: the mass that the last sweeps of rho_d moved through each face, laid out like the air.
    """

    def __init__(self, domain: Domain, dt: float) -> None:
        super().__init__(domain, dt)
        self.domain, self.old = domain, self.fluxes
        self.lattices, self._volumes, self.reach = Lattices(domain), domain.kernel("swept.volumes"), 3
        self.air, self.passed = domain.zeros(domain.dim + 2), domain.zeros(domain.dim + 1)
        self._blended, self._columns = self.fluxes, min(HALO_DEPTH - 1, domain.base.depth) - 2
        crossed = ("one column", "two columns", "three columns", "four columns")[self._columns - 1]
        self._too_fast = f"in one step the wind empties a cell along an axis, or crosses more than {crossed}"
        self._rates = np.zeros((domain.base.size, domain.dim - 1, 1))
        self._given: tuple[np.ndarray, np.ndarray, float] | None = None

    def measure(self, old: np.ndarray, new: np.ndarray, weight: float) -> None:
        """Of the `old` wind alone, which is the state's own in any arithmetic."""
        self._gather(self._domain.kernel("swept.limits")(old, 0.5 * self.dt))

    def update(self, old: np.ndarray, new: np.ndarray, weight: float) -> None:
        """The work waits for `prepare` or `allow_estimate`."""
        self._given, self.fluxes, self.old = (old, new, weight), old, old

    def allow_estimate(self, again: bool) -> bool:
        """Collective: whether the wind is slow enough for a quick estimate. Otherwise the predictor takes the sweeps.

        A disturbance can grow only by its whole way along a grid line, so the mean over each line counts.
        `fluxes` becomes the advecting wind, which is the old one unless the step has been estimated before.
        """
        if again and self._given:
            self.fluxes = self._blended
            self._blend.over(self._everywhere, self.fluxes, self._cfl_ratios, *self._given, self.dt)
        domain = self._domain
        domain.kernel("swept.sideways")(self._rates, self.fluxes)
        rates, shape = self._rates[: domain.owned, :, 0].T, domain.mesh.shape[:-1]
        if domain.mesh.spherical:  # whose jets follow no grid line
            means, operation = rates.max(keepdims=True), MPI.MAX
        else:
            lines = domain.base.position[: domain.owned, ::-1].T * (domain.dim == 3)
            sums = (np.bincount(line, rate, max(shape)) for line, rate in zip(lines, rates, strict=True))
            means, operation = np.stack([each / count for each, count in zip(sums, shape, strict=True)]), MPI.SUM
        with timed("reductions"):
            timers.reduced()
            domain.comm.Allreduce(MPI.IN_PLACE, means, operation)
        return bool(means.max() * self.dt <= TAYLOR_GALERKIN)

    @property
    def is_prepared(self) -> bool:
        return self._given is None

    def prepare(self) -> None:
        """Collective: make the `air`, once for each update."""
        if not self._given:
            return
        domain, (old, new, weight), self._given = self._domain, self._given, None
        sideways, left = self._gather(self._volumes(self.air, old, new, (1 - weight) * self.dt, weight * self.dt))
        if not left > 0:
            raise RunError(self._too_fast)
        far = domain.face_ghosts, slice(domain.dim - 1)
        self.air[far] = self.dt * ((1 - weight) * old[far] + weight * new[far])
        self.reach = self._reach_for(sideways, left)
        self._share_air(left)

    def _reach_for(self, sideways: float, left: float) -> int:
        return 2 + math.ceil(min(max(SPARE * sideways / min(left, 1), 1), self._columns))

    def _share_air(self, left: float) -> None:
        """`left` is the least share of a volume that the sweeps leave."""
        self._domain.exchange(fluxes=self.air, depth=self.rings)

    def share(self, *scalars: np.ndarray, depth: int) -> None:
        """Collective: give fields the ghosts that go with the air's."""
        self._domain.exchange(*scalars, depth=depth)

    @property
    def rings(self) -> int:
        """Of ghosts that the sweeps need: one more than the reach, for volumes that are shifted sideways."""
        return self.reach + 1

    def check(self, lattices: Lattices) -> None:
        """Collective: raise RunError if any sweep since the last check has failed."""
        failed, lattices.failed = lattices.failed, False
        with timed("reductions"):
            timers.reduced()
            if self._domain.comm.allreduce(failed, MPI.LOR):
                raise RunError(self._too_fast)

    def _gather(self, reported: tuple[float, ...]) -> tuple[float, float]:
        """The largest Courant number along a horizontal axis, and the least share of a volume that the sweeps leave."""
        largest = np.array(reported)
        largest[np.isnan(largest)] = math.inf
        with timed("reductions"):
            self._domain.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
            timers.reduced()
        self.courant, sideways, emptied = largest.tolist()
        self.cfl_ratio = max(sideways / (MOST_SIDEWAYS * self._columns), (1 + emptied) / MOST_EMPTIED)
        return sideways, -emptied
