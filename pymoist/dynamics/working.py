"""The copies of the state on which a step works in mixed arithmetic.

They hold floats. rho_d and theta_vd lack a constant for each layer, the middle of the reference's range there, so they
keep the digits that vary. Only a step's changes return to the state, in double precision.
"""

import numpy as np
from mpi4py import MPI
from numpy.lib.stride_tricks import as_strided

from pymoist.diagnostics.forces import resting_force
from pymoist.experiment.description import Experiment
from pymoist.experiment.fields import WARM
from pymoist.parallel.database import given
from pymoist.parallel.solver_options import PREFIXES
from pymoist.spaces import State


def why_double(experiment: Experiment) -> str:
    """What keeps a run that asks for mixed arithmetic in double precision, if anything."""
    scheme = experiment.scheme
    if experiment.degree:
        return "it needs degree 0"
    if scheme.transport == "recovered":
        return ""
    if experiment.prescribed_wind:
        return "water and tracers are always transported in double precision"
    if scheme.solver not in ("auto", "multigrid"):
        return f"the solver {scheme.solver} has no single precision"
    return "PETSc's options for the solvers need double precision" if given(*PREFIXES) else ""


class Working:
    """`now` is the start of the step and `new` the latest estimate of its end. Their water is vapour, liquid and ice.

    Attributes:
        reference: the reference, likewise.
        table: its thermodynamics, as `departures.tabulate` gives them.
        water: its total water.
        force: the weak force on its air, were that at rest, less any `imbalance`.
    """

    def __init__(self, reference: State, imbalance: np.ndarray | None) -> None:
        self._domain = domain = reference.domain.narrow
        self._species = WARM[: 3 if reference.frozen else min(len(reference.species), 2)]
        self._near = domain.sweeps.over(domain.base.within(1), np.arange(domain.base.size))
        domain.sweeps.set_constants(*(_middles(reference, name) for name in ("rho_d", "theta_vd")))
        self.now, self.new = State(domain, self._species), State(domain, self._species)
        self.load(reference)
        self.reference = self.now.copy().compacted()
        force = resting_force(reference)
        rows = slice(None if self.reference.dynamic.strides[0] else 1)
        self.force = self._table((force if imbalance is None else force - imbalance)[rows])
        vapour, cloud, rain = (each[rows if self._species else slice(1)] for each in self.reference.water())
        self.table = domain.zeros(9)
        if not self.force.strides[0]:  # all columns write the one that is stored
            self.table = as_strided(self.table, self.table.shape, (0, *self.table.strides[1:]))
        domain.kernel("departures.tabulate").over(self._near, self.table, reference.dynamic, *reference.water())
        self.water = self._table(vapour + cloud + rain)

    def _table(self, values: np.ndarray) -> np.ndarray:
        return self._domain.column_table(values.swapaxes(1, 2), np.arange(self._domain.base.size))

    def load(self, before: State) -> None:
        """Make both copies, with fresh ghosts, from a state that has them."""
        domain, now, new = self._domain, self.now, self.new
        domain.kernel("departures.load").over(self._near, now.dynamic, new.dynamic, before.dynamic)
        (vapour, cloud, rain), none = before.water(), before.domain.nothing(1)
        sums = [(vapour, none), (cloud, none), (rain, none)] if before.frozen else [(vapour, none), (cloud, rain)]
        for name, parts in zip(self._species, sums, strict=False):
            domain.kernel("departures.load_water").over(self._near, now[name].data, new[name].data, *parts)

    def take_sides(self, state: State) -> None:
        """Collective: give `new` a state's flow through the open sides."""
        self._domain.copy_edges(self.new.velocity, state.velocity)
        self._domain.exchange(fluxes=self.new.velocity)

    def unload(self, state: State, passed: np.ndarray) -> None:
        """Collective: add the step's changes, given the mass that has passed each face. Ghosts are left fresh."""
        self._domain.exchange(fluxes=passed[:, : self._domain.dim - 1], reach="high")
        self._domain.kernel("departures.unload")(state.dynamic, self.new.dynamic, self.now.dynamic, passed)
        self._domain.exchange(fluxes=state.dynamic)


def _middles(reference: State, name: str) -> np.ndarray:
    """Collective."""
    values = reference[name].data[: reference.domain.owned, 0]
    ends = np.stack([values.max(axis=0), -values.min(axis=0)])
    reference.domain.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    return np.asarray((ends[0] - ends[1]) / 2, dtype=np.float32)
