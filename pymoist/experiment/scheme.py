"""The numerical choices that every case offers."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from pymoist.errors import InputError, nearest

CHOICES = {
    "transport": ("recovered", "finite_volume"),
    "velocity_transport": ("vector_invariant", "advective"),
    "water_transport": ("advective", "conservative"),
    "continuity": ("split", "paper"),
    "predictor": ("quick", "full"),
    "arithmetic": ("double", "mixed"),
    "dissipative_heating": ("auto", "on", "off"),
    "solver": ("auto", "multigrid", "patch", "fieldsplit", "direct"),
}
FAST: dict[str, Any] = {"transport": "finite_volume", "arithmetic": "mixed", "implicit_coriolis": True}
MOST_ITERATIONS = 50


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """Settings of the semi-implicit step.

    Attributes:
        limiter: keep water and tracers within their bounds during transport.
        outer: transport iterations in a step.
        inner: quasi-Newton iterations after each transport.
        off_centring: weight of the new time in the forcing; 0.5 is centred, 1 is fully implicit.
        velocity_transport: form of the momentum transport at degree 1 (degree 0 is always advective).
        water_transport: "advective" carries mixing ratios; "conservative" carries their mass.
        continuity: "split" keeps sound stable in a wind. "paper" takes the paper's transport, for comparisons: its
            continuity equation, its kinetic energy, its limiter, and its recovery of rho_d for the physics.
        predictor: the outer iterations before the last only find its wind and its water. "quick" gives them a short
            transport and one inner iteration, and "full" the same work as the last. The paper's is always full.
        arithmetic: "mixed" takes most of a step in single precision at degree 0, or with recovered transport a small
            part of it. The state and the budgets stay in double, and mass and water as exact.
        relinearise: linearise the implicit step about the state every so many steps; 0 keeps the background.
        solver: the linear solver of the implicit step.
        transport: "recovered" is the paper's. "finite_volume" is sharper and cheaper, and always keeps water's mass;
            it needs degree 0.
        implicit_coriolis: take the Coriolis force into each implicit solve, which allows longer steps on a planet.
        dissipative_heating: return as heat the energy that friction, mixing and falling water would lose. "auto" does
            so in a run with radiation, a slab ocean, land or a BoundaryLayer.
    """

    limiter: bool = False
    outer: int = 2
    inner: int = 2
    off_centring: float = 0.5
    velocity_transport: str = "vector_invariant"
    water_transport: str = "advective"
    continuity: str = "split"
    predictor: str = "quick"
    arithmetic: str = "double"
    relinearise: int = 0
    solver: str = "auto"
    transport: str = "recovered"
    implicit_coriolis: bool = False
    dissipative_heating: str = "auto"

    @classmethod
    def fast(cls, **changes: Any) -> "Scheme":
        """For degree 0 and dt="auto": finite-volume transport, mixed arithmetic and the implicit Coriolis force."""
        return cls(**FAST | changes)

    @property
    def quick(self) -> bool:
        """Whether the predictor is the quick one."""
        return self.predictor == "quick" and self.continuity != "paper"

    @property
    def _solves(self) -> int:
        """In a step."""
        return self._solves_with(self.inner)

    def _solves_with(self, inner: int) -> int:
        return (self.outer - 1) * (1 if self.quick else inner) + inner

    def __post_init__(self) -> None:
        for name in ("limiter", "implicit_coriolis"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}")
        for name in ("outer", "inner"):
            count = getattr(self, name)
            if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= MOST_ITERATIONS:
                raise InputError(f"{name} must be a whole number from 1 to {MOST_ITERATIONS}, not {count!r}")
        if isinstance(self.relinearise, bool) or not isinstance(self.relinearise, Integral) or self.relinearise < 0:
            raise InputError(f"relinearise must be a whole number of steps, or 0 for never, not {self.relinearise!r}")
        weight = self.off_centring
        if isinstance(weight, bool) or not isinstance(weight, Real) or not 0.5 <= weight <= 1:
            raise InputError(f"off_centring must lie between 0.5 and 1, not {self.off_centring!r}")
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if value not in choices:
                raise InputError(
                    f"{name} must be one of {', '.join(choices)}, not {value!r}{nearest(str(value), choices)}"
                )
        if self.transport == "finite_volume" and self.continuity == "paper":
            raise InputError("continuity=paper is a form of the paper's transport, and needs transport=recovered")
