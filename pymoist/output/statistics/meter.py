"""What the processes do to the mean profiles, measured across them in chosen steps."""

from collections.abc import Sequence

import numpy as np

from pymoist.dynamics.step import Stepper
from pymoist.output.statistics.lines import Lines, Operand, Term, level_sums
from pymoist.output.statistics.resolved import TRACER, Sample, added
from pymoist.physics.contract import BaseProcess
from pymoist.spaces import Field, transfer
from pymoist.timing import timed

SUBGRID, OTHER = "subgrid", "other"


class Meter:
    """Means here are weighted by dry mass. Scalars keep to their own nodes, and the wind to the output points.

    With `whole`, it also follows the processes that are not subgrid, and the Coriolis force. Methods are collective.

    Attributes:
        scalars, winds: the names of what it follows.
    """

    def __init__(self, stepper: Stepper, lines: Lines, carried: Sequence[str], whole: bool) -> None:
        self._stepper, self._lines, self._whole = stepper, lines, whole
        self._state = state = stepper.state
        self._names = {"theta_d": "theta_vd"} | {name: name for name in state.species}
        self._names |= {f"{TRACER}{name}/": name for name in carried}
        self.scalars, self.winds = list(self._names), "uv"[: state.domain.dim - 1]
        self._needed = any(whole or each._is_subgrid for each in stepper.processes.processes)
        self._phase = "means" if whole else "output"
        self._marks: list[tuple[str | None, Sample]] = []  # the sums before each kind of process, and after the last
        self._mass: Field | None = None
        self._geostrophic: np.ndarray | None = None

    def watch(self, wanted: bool) -> None:
        """Before each try of a step."""
        self._marks = []
        if wanted and self._needed:
            self._stepper.processes.watchers.append(self._mark)

    def _mark(self, process: BaseProcess | None) -> None:
        kind = None if process is None else SUBGRID if process._is_subgrid else OTHER if self._whole else None
        if kind != (self._marks[-1][0] if self._marks else None):
            with timed(self._phase):
                self._marks.append((kind, self._sums()))

    def _sums(self) -> Sample:
        """This rank's, of the mass and of the mass times each field, for each m2 of the whole ground."""
        state, domain, lines = self._state, self._state.domain, self._lines
        if not self._marks:  # processes leave the density as it is
            self._mass = self._mass or domain.theta.field()
            transfer.nodal_mass(self._mass, state["rho_d"])
        assert self._mass
        fields: dict[str, Operand] = {key: state[name].data for key, name in self._names.items()}
        terms: list[Term] = [(), *((name,) for name in fields)]
        lightness = bool(state.species) / domain.gas.epsilon
        nodes = level_sums(self._mass.data[: domain.owned], fields, terms, lightness=lightness)
        nodes = nodes.reshape(len(terms), -1, domain.degree + 1, domain.stride).sum(axis=1)
        scalars = nodes.swapaxes(1, 2).reshape(len(terms), -1)[:, : lines.count + 1] / lines.area

        domain.exchange(fluxes=state.velocity)
        names = *self.winds, "w"
        terms = [("rho_d", *(name,) * power) for power in (1, 2) for name in names]
        fields = {name: lines.operand(name) for name in ("rho_d", *names)}
        winds = lines.sums(lines.volumes, fields, [("rho_d",), *terms])
        lines.forget()
        return {"scalars": scalars, "winds": winds}

    def read(self) -> Sample:
        """The "scalars" and "winds" now, with TKE after the winds; and their rates of change by each kind of process.

        Those are the last step's. They are zero at time 0, and NaN if the step was not watched.
        """
        marks, stepper = self._marks or [(None, self._sums())], self._stepper
        self._mass = self._mass if self._whole else None  # which frees its memory between records
        parts = {f"{name} {number}": each for number, (_, sums) in enumerate(marks) for name, each in sums.items()}
        totals = added(self._state.domain.comm, parts)
        means = [_means(totals[f"scalars {number}"], totals[f"winds {number}"]) for number in range(len(marks))]
        found = means[-1] | {"mass of nodes": totals["scalars 0"][0]}
        known = self._marks or not (self._state.time and self._needed)
        for name, values in means[-1].items():
            found |= {f"{kind} {name}": np.full_like(values, 0.0 if known else np.nan) for kind in (SUBGRID, OTHER)}
            for (kind, _), before, after in zip(marks, means, means[1:], strict=False):
                if kind:
                    found[f"{kind} {name}"] += (after[name] - before[name]) / stepper.dt
        if self._whole and self.follows_wind and (coriolis := stepper.coriolis):
            u, v = found["winds"][:2] - self._balanced()
            found[f"{OTHER} winds"][:2] += coriolis.f * np.array([v, -u])
        return found

    @property
    def follows_scalars(self) -> bool:
        """Whether, below any sponge, only vertical transport changes a level's mean in the dynamics."""
        sponge = self._stepper.sponge
        return self._whole and not (any(self._state.domain.mesh.open) or sponge and sponge.sides)

    @property
    def follows_wind(self) -> bool:
        """Likewise, but for a Coriolis force with one f. Walls and terrain would push the air."""
        mesh, stepper = self._state.domain.mesh, self._stepper
        pushed = mesh.curved or any(mesh.walls) or stepper.coriolis and stepper.coriolis.beta
        return self.follows_scalars and not (pushed or stepper.solver is None)

    def _balanced(self) -> np.ndarray | float:
        """(u or v, z): the mean wind on which the Coriolis force did not act in the last step."""
        (fluxes, varies), domain = self._stepper.geostrophic(), self._state.domain
        if fluxes is None:
            return 0.0
        if varies or self._geostrophic is None:
            fields = map(Field, domain.velocity, np.split(fluxes[:, : 2 * domain.nodes], 2, axis=1))
            sums = np.array([np.tensordot(field.sample(), self._lines.shares) for field in fields])
            self._geostrophic = added(domain.comm, {"winds": sums})["winds"]
        return self._geostrophic


def _means(scalars: np.ndarray, winds: np.ndarray) -> Sample:
    means, squares = np.split(winds[1:] / winds[0], 2)
    return {"scalars": scalars[1:] / scalars[0], "winds": np.vstack([means[:-1], (squares - means**2).sum(axis=0) / 2])}
