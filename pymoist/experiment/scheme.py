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
    """The numerical choices of the semi-implicit time step. It is an experiment's `scheme`.

    The defaults follow Bendall et al. (2020), "the paper", except where an argument says otherwise. `Scheme.fast` gives
    the settings that suit most simulations at degree 0.

    Args:
        limiter: whether the transport of water and tracers is kept from making new maxima and minima. Without it,
            mixing ratios can become negative.
        outer: the number of outer iterations in a step. Each updates the advecting velocity and transports the fields.
        inner: the number of quasi-Newton iterations, each with one linear solve, in an outer iteration.
        off_centring: the weight of the new time level in the pressure gradient and the other forces. 0.5 is centred and
            of second order. Larger values, up to 1, damp sound and gravity waves.
        velocity_transport: the form of momentum advection at degree 1, "vector_invariant" or "advective". Degree 0
            always uses the advective form.
        water_transport: "advective" transports mixing ratios. "conservative" transports the mass of each species in
            flux form, which conserves total water to round-off.
        continuity: "split" keeps sound waves stable in a mean wind. "paper" takes the paper's own continuity equation,
            kinetic energy, limiter and recovery of density, for comparisons with it.
        predictor: the work of the early outer iterations, which only estimate the advecting velocity and the water
            loading for the final one. "quick" gives them a cheaper transport and one inner iteration. "full" gives them
            the same work as the final one, as does continuity="paper".
        arithmetic: "double", or "mixed" to use single precision at degree 0 for most of a step (with recovered
            transport, for a small part of it). The state stays in double precision, and mass is conserved as exactly.
        relinearise: the number of steps after which the implicit solver is linearised afresh about the present state. 0
            keeps the linearisation about the background.
        solver: the linear solver, "auto", "multigrid", "patch", "fieldsplit" or "direct". "auto" chooses one that suits
            the mesh.
        transport: "recovered" is the paper's finite-element transport. "finite_volume" is cheaper and less diffusive,
            and always conserves water; it needs degree 0.
        implicit_coriolis: whether each linear solve includes the Coriolis force, which allows longer steps on a planet.
        dissipative_heating: whether the energy lost to friction, mixing and falling water returns as heat, "on", "off"
            or "auto". "auto" returns it in a run with radiation, a `SlabOcean`, `Land` or a `BoundaryLayer`.

    Example:
        >>> scheme = pm.Scheme(limiter=True, water_transport="conservative")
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
        """The settings of `--fast`: finite-volume transport, mixed arithmetic and the implicit Coriolis force.

        They need degree 0. Give the experiment dt="auto" too, as `--fast` does.

        Args:
            changes: any arguments of `Scheme`, which override these settings.

        Returns:
            A `Scheme`.

        Example:
            >>> scheme = pm.Scheme.fast(limiter=True)
            >>> scheme.transport, scheme.arithmetic
            ('finite_volume', 'mixed')
        """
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
        if self.solver == "transform":
            raise InputError("the transform cannot be asked for by name; solver=auto takes it wherever it applies")
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if value not in choices:
                raise InputError(
                    f"{name} must be one of {', '.join(choices)}, not {value!r}{nearest(str(value), choices)}"
                )
        if self.transport == "finite_volume" and self.continuity == "paper":
            raise InputError("continuity=paper is a form of the paper's transport, and needs transport=recovered")
