"""What a run has counted so far, which a checkpoint carries to the next job."""

from dataclasses import dataclass, field

from pymoist.dynamics.step import StepReport


@dataclass
class Tally:
    """`latest` describes the last step, for its row of the series. The field names are part of the checkpoint.

    `tick` is the time on the plan's clock, and `dt` the last step's length if the model chose it.
    `first_time` and `first_step` are where the run began, if it is a branch or took over a live model.
    `origin` is the fingerprint of the initial state, if the settings do not describe it in full.
    `petsc_options` are those of the last job that could change its answer.
    """

    step: int = 0
    tick: int = 0
    dt: float = 0.0
    first_time: float = 0.0
    first_step: int = 0
    initial_budgets: dict[str, float] = field(default_factory=dict)
    initial_energies: dict[str, float] = field(default_factory=dict)
    latest: dict[str, float] = field(default_factory=lambda: {"courant": 0.0, "substeps": 0, "linear_iterations": 0})
    linear_iterations: int = 0
    linear_solves: int = 0
    subcycled_steps: int = 0
    most_substeps: int = 1
    largest_courant: float = 0.0
    seconds_per_step: float = 0.0
    origin: dict[str, list[float]] = field(default_factory=dict)
    petsc_options: str = ""

    def add(self, report: StepReport, tick: int) -> None:
        courant, substeps, iterations = float(report.courant), int(report.substeps), int(report.linear_iterations)
        self.step, self.tick = self.step + 1, tick
        self.latest = {"courant": courant, "substeps": substeps, "linear_iterations": iterations}
        self.linear_iterations += iterations
        self.linear_solves += int(report.linear_solves)
        self.subcycled_steps += substeps > 1
        self.most_substeps = max(self.most_substeps, substeps)
        self.largest_courant = max(self.largest_courant, courant)

    def drift(self, budgets: dict[str, float]) -> dict[str, float]:
        """(final - initial) / initial; the plain difference for a budget that began at zero."""
        return {name: (budgets[name] - first) / (first or 1.0) for name, first in self.initial_budgets.items()}
