"""The flow that is too large for the domain: its subsidence, its tendencies, and nudging towards it.

A profile is a number, a table of [height, value] rows, or a function of the coordinates.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pymoist import constants
from pymoist.errors import InputError, refusing_together
from pymoist.experiment.atmospheres import QUANTITIES
from pymoist.experiment.quantity import Given, Quantity
from pymoist.physics.environment.lines import Lines, background_exner, batches, compact, face_speeds, places, table
from pymoist.physics.microphysics import RAIN, Step

if TYPE_CHECKING:
    from pymoist.mesh import Mesh
    from pymoist.spaces import State

SINKING = Quantity("the subsidence's w", -1, 1, "m/s")
NUDGING = Quantity("the rate of nudging", 0, 10, "per second")
TENDENCIES = {
    "theta_d": Quantity("the tendency of theta_d", -0.1, 0.1, "K/s"),
    "r_v": Quantity("the tendency of r_v", -1e-5, 1e-5, "kg/kg per second"),
    **dict.fromkeys("uv", Quantity("the tendency of the wind", -0.1, 0.1, "m/s2")),
}
TARGETS = {
    name: replace(QUANTITIES[kind], name=f"the target of {label}")
    for name, kind, label in [("theta_d", "theta", "theta_d"), ("r_v", "vapour", "r_v")]
    + [(name, name, "the wind") for name in "uv"]
}


def _check_truth(**flags: object) -> None:
    for name, flag in flags.items():
        if not isinstance(flag, bool):
            raise InputError(f"{name} must be true or false, not {flag!r}")


def _check_mesh(mesh: Mesh, label: str, means: bool = False, v: object = None) -> None:
    if means and mesh.curved:
        raise InputError(f"{label} needs a flat slice or box; over terrain and on the sphere leave means false")
    if v is not None and mesh.dim == 2:
        raise InputError(f"a slice has no v for the {label}; a box, even one cell wide, has")


def _given(process: Tendency | Nudging) -> dict[str, Any]:
    return {name: value for name in TARGETS if (value := getattr(process, name)) is not None}


def _profile(lines: Lines, name: str, given: dict[str, Any], quantity: Quantity, only_z: bool = False) -> np.ndarray:
    """One of the given fields, against this rank's (z, [y,] x) nodes."""
    if name in lines.winds:
        return face_speeds(lines.space(name), given.get("u", 0.0), given.get("v", 0.0), quantity, only_z)
    return quantity.evaluate(given[name], places(lines.space(name), only_z))


@dataclass(frozen=True)
class Subsidence:
    """dq/dt = -w dq/dz for heat, water, tracers and the horizontal wind, by upwind differences.

    Attributes:
        w: a profile in m/s, negative where air sinks.
        means: take the gradients of the horizontal means, so that every column changes alike. Those of the liquid
            water potential temperature and of vapour plus cloud then change theta_d and the vapour.
        wind: whether u and v subside too.
    """

    w: Given
    means: bool = False
    wind: bool = True
    species: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        SINKING.check(self.w)
        _check_truth(means=self.means, wind=self.wind)

    @property
    def name(self) -> str:
        return "subsidence" + " of means" * self.means

    def bind(self, state: State, reference: State, dt: float) -> Step:
        domain, lines, background = state.domain, Lines(state), Lines(reference)
        _check_mesh(domain.mesh, self.name, self.means)
        winds = lines.winds if self.wind and domain.rho.shape[0] > 1 else ()
        names = ["theta_d", *state.species[: 2 if self.means else None], *state.tracers, *winds]
        with refusing_together(domain.comm):
            shares = {lines.space(name): self._shares(lines, name, dt) for name in ("theta_d", *winds)}
        if self.means and state.species:
            exner = table(domain.theta, background_exner(reference))
            exner = domain.comm.bcast(exner[:1, :1].copy())
            latent = np.divide(constants.L_V_REF / domain.gas.c_pd, exner, out=0 * exner, where=exner > 0)

        def conserved(of: Lines) -> dict[str, np.ndarray]:
            means = of.means(names)
            if "r_c" in means:
                cloud = means.pop("r_c")
                means |= {"theta_d": means["theta_d"] - latent * cloud, "r_v": means["r_v"] + cloud}
            return means

        # Air that enters through the floor or the lid continues the background's gradient.
        ends = {}
        for name, values in conserved(background).items() if self.means else ((n, background.read(n)) for n in names):
            top = lines.space(name).shape[0] - 1
            ends[name] = compact(values[..., [1, top]] - values[..., [0, top - 1]])

        def change(name: str, values: np.ndarray, part: slice) -> np.ndarray:
            space = lines.space(name)
            rises = np.zeros((*values.shape[:2], values.shape[2] + 1))
            np.subtract(values[..., 1:], values[..., :-1], out=rises[..., 1:-1])
            rises[..., 0], rises[..., space.shape[0]] = ends[name][part, :, 0], ends[name][part, :, 1]
            from_above, from_below = (share[part, : values.shape[1]] for share in shares[space])
            return np.asarray(from_above * rises[..., 1:] - from_below * rises[..., :-1])

        def of_means() -> None:
            lines.add_to_means({name: change(name, mean, slice(1)) for name, mean in conserved(lines).items()})

        def pointwise() -> None:
            for part in batches(domain):
                lines.add(part, {name: change(name, lines.read(name, part), part) for name in names})

        return of_means if self.means else pointwise

    def _shares(self, lines: Lines, name: str, dt: float) -> list[np.ndarray]:
        """The Courant numbers of the air that each node gets from above and from below."""
        space = lines.space(name)
        nodes = places(space, self.means)
        moved, gaps = dt * SINKING.evaluate(self.w, nodes), np.diff(nodes["z"], axis=0)
        above, below = np.concatenate([gaps, gaps[-1:]]), np.concatenate([gaps[:1], gaps])
        shares = np.maximum(-moved, 0) / above, np.maximum(moved, 0) / below
        if (most := max(share.max() for share in shares)) > 1:
            raise InputError(f"the subsidence passes {most:.3g} nodes in a step: is its w in m/s? If so, shorten dt")
        return [table(space, share) for share in shares]


@dataclass(frozen=True, kw_only=True)
class Tendency:
    """Steady rates of change, as from large-scale advection. Drying stops where the vapour is used up.

    Attributes:
        theta_d: a profile in K/s.
        r_v: in kg/kg per second.
        u, v: in m/s2.
    """

    theta_d: Given | None = None
    r_v: Given | None = None
    u: Given | None = None
    v: Given | None = None

    def __post_init__(self) -> None:
        if not _given(self):
            raise InputError("a tendency needs a rate for at least one of theta_d, r_v, u and v")
        for name, rate in _given(self).items():
            TENDENCIES[name].check(rate)

    @property
    def name(self) -> str:
        return f"tendency of {' and '.join(_given(self))}"

    @property
    def species(self) -> tuple[str, ...]:
        return () if self.r_v is None else RAIN[:2]

    def bind(self, state: State, reference: State, dt: float) -> Step:
        domain, lines, given = state.domain, Lines(state), _given(self)
        _check_mesh(domain.mesh, self.name, v=self.v)
        if domain.mesh.spherical and given.keys() & lines.winds:
            given = dict.fromkeys(lines.winds, 0.0) | given
        with refusing_together(domain.comm):
            changes = {n: table(lines.space(n), dt * _profile(lines, n, given, TENDENCIES[n])) for n in given}

        def step() -> None:
            for part in batches(domain):
                lines.add(part, {name: change[part] for name, change in changes.items()})

        return step


@dataclass(frozen=True)
class Nudging:
    """dq/dt = rate (target - q), integrated exactly over a step, for each field that has a target.

    Attributes:
        rate: a profile, in 1/s.
        theta_d, r_v, u, v: a profile to approach, or "background". The wind is that over the ground.
        means: use the horizontal mean of q, so that every column changes alike and eddies are not damped.
    """

    rate: Given
    _: KW_ONLY
    theta_d: Given | str | None = None
    r_v: Given | str | None = None
    u: Given | str | None = None
    v: Given | str | None = None
    means: bool = False

    def __post_init__(self) -> None:
        NUDGING.check(self.rate)
        _check_truth(means=self.means)
        if not _given(self):
            raise InputError('nudging needs a target for at least one of theta_d, r_v, u and v, as in u="background"')
        for name, target in _given(self).items():
            if not isinstance(target, str):
                TARGETS[name].check(target)
            elif target != "background":
                raise InputError(f'the target of {name} must be a profile or "background", not {target!r}')

    @property
    def name(self) -> str:
        return f"nudging of {'mean ' * self.means}{' and '.join(_given(self))}"

    @property
    def species(self) -> tuple[str, ...]:
        return () if self.r_v is None else RAIN[:2]

    def bind(self, state: State, reference: State, dt: float) -> Step:
        domain, lines, background, given = state.domain, Lines(state), Lines(reference), _given(self)
        mesh = domain.mesh
        _check_mesh(mesh, self.name, self.means, self.v)
        if mesh.spherical and len({(target is None, isinstance(target, str)) for target in (self.u, self.v)}) > 1:
            raise InputError('on the sphere u and v are nudged together: give two profiles, or "background" for both')
        resting = [name for name, target in given.items() if isinstance(target, str)]
        targets = background.means(resting) if self.means and resting else {}
        targets = targets or {name: compact(background.read(name)) for name in resting}
        shares, motion = {}, dict(zip(lines.winds, mesh.motion, strict=False))
        with refusing_together(domain.comm):
            for name in given:
                space = lines.space(name)
                shares[name] = table(space, -np.expm1(-dt * NUDGING.evaluate(self.rate, places(space, self.means))))
                if name not in resting:
                    values = _profile(lines, name, given, TARGETS[name].on(domain.mesh), self.means)
                    targets[name] = table(space, values - motion.get(name, 0.0))

        def of_means() -> None:
            means = lines.means(given).items()
            lines.add_to_means({name: shares[name][:1, :1] * (targets[name][:1, :1] - mean) for name, mean in means})

        def pointwise() -> None:
            for part in batches(domain):
                lines.add(part, {n: shares[n][part] * (targets[n][part] - lines.read(n, part)) for n in given})

        return of_means if self.means else pointwise
