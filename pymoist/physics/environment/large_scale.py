"""The flow that is too large for the domain: its subsidence, its tendencies, and nudging towards it.

A profile is a number, a table of [height, value] rows, or a function or a DataArray of the coordinates and time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoist import constants
from pymoist.errors import InputError, RunError
from pymoist.experiment.atmospheres import QUANTITIES
from pymoist.experiment.fields import WARM
from pymoist.experiment.quantity import Given, Quantity
from pymoist.experiment.values import check_truth
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.environment.lines import (
    ALL,
    Lines,
    background_exner,
    batches,
    compact,
    face_speeds,
    kernels,
    places,
    table,
)
from pymoist.physics.prescribed import Prescribed

if TYPE_CHECKING:
    from pymoist.mesh import Mesh
    from pymoist.spaces import Space, State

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


def _check_mesh(mesh: Mesh, label: str, means: bool = False, v: object = None) -> None:
    if means and mesh.curved:
        raise InputError(f"{label} needs a flat slice or box; over terrain and on the sphere leave means false")
    if v is not None and mesh.dim == 2:
        raise InputError(f"a slice has no v for the {label}; a box, even one cell wide, has")


def _given(process: Tendency | Nudging) -> dict[str, Any]:
    return {name: value for name in TARGETS if (value := getattr(process, name)) is not None}


def _profile(
    lines: Lines, name: str, given: dict[str, Any], quantity: Quantity, time: float, only_z: bool = False
) -> np.ndarray:
    """One of the given fields, against this rank's (z, [y,] x) nodes."""
    if name in lines.winds:
        return face_speeds(lines.space(name), given.get("u", 0.0), given.get("v", 0.0), quantity, time, only_z)
    return quantity.evaluate(given[name], places(lines.space(name), only_z), time)


def _conserved_means(reference: State) -> Callable[..., dict[str, np.ndarray]]:
    """Collective: a function like `Lines.means`. Given r_c, it gives theta_l as theta_d, and r_v + r_c as r_v."""
    domain = reference.domain
    exner = domain.comm.bcast(table(domain.theta, background_exner(reference))[:1, :1].copy())
    latent = np.divide(constants.L_V_REF / domain.gas.c_pd, exner, out=0 * exner, where=exner > 0)

    def conserved(of: Lines, names: list[str]) -> dict[str, np.ndarray]:
        means = of.means(names)
        if (cloud := means.pop("r_c", None)) is not None:
            shares = {"theta_d": -latent, "r_v": 1.0}
            means |= {name: means[name] + shares[name] * cloud for name in shares.keys() & means.keys()}
        return means

    return conserved


@dataclass(frozen=True)
class Subsidence(BaseProcess):
    """Vertical advection by a prescribed large-scale velocity w.

    For heat, water, tracers and the horizontal wind, it adds dq/dt = -w dq/dz, by upwind differences.

    Args:
        w: a profile in m/s, negative where the air sinks. A profile is a number, a table of [height, value] rows, or a
            function or xarray DataArray of the coordinates and `time`.
        means: whether to advect the horizontal means, so that every column changes alike and eddies are not affected.
            The changes of liquid water potential temperature and of vapour plus cloud are then given to theta_d and the
            vapour. It needs a flat slice or box.
        wind: whether u and v are advected too.

    Example:
        >>> physics = [pm.Subsidence(lambda z: -0.0065 * np.minimum(z / 1500, 1), means=True)]
    """

    w: Given
    means: bool = False
    wind: bool = True

    def __post_init__(self) -> None:
        self._accept("w", SINKING)
        check_truth(means=self.means, wind=self.wind)

    @property
    def name(self) -> str:
        return "subsidence" + " of means" * self.means

    def attach(self, host: Host) -> Action:
        state, reference = host.state, host.reference
        domain, lines, background = state.domain, Lines(state), Lines(reference)
        _check_mesh(domain.mesh, self.name, self.means)
        winds = lines.winds if self.wind and domain.rho.shape[0] > 1 else ()
        falling = (*state.species[2:], *state.numbers) if self.means else ()
        names = [name for name in ("theta_d", *state.species, *state.tracers, *winds) if name not in falling]
        sinking = _Sinking(self, host, [lines.space(name) for name in ("theta_d", *winds)])
        conserved = _conserved_means(reference) if self.means and state.species else Lines.means

        # Air that enters through the floor or the lid continues the background's gradient.
        ends = {}
        resting = conserved(background, names).items() if self.means else ((n, background.read(n)) for n in names)
        for name, values in resting:
            top = lines.space(name).shape[0] - 1
            ends[name] = compact(values[..., [1, top]] - values[..., [0, top - 1]])

        def change(name: str, values: np.ndarray, part: slice, shares: dict[Space, Any]) -> np.ndarray:
            space, result = lines.space(name), np.zeros(values.shape)
            from_above, from_below = (share[part] for share in shares[space])
            kernels().upwind(result, values, from_above, from_below, ends[name][part], space.shape[0])
            return result

        def of_means(time: float, dt: float) -> None:
            shares, means = sinking.shares(time, dt), conserved(lines, names)
            lines.add_to_means({name: change(name, mean, slice(1), shares) for name, mean in means.items()})

        def pointwise(time: float, dt: float) -> None:
            shares = sinking.shares(time, dt)
            for part in batches(domain):
                lines.add(part, {name: change(name, lines.read(name, part), part, shares) for name in names})

        step = of_means if self.means else pointwise
        return Action(step, longest_step=sinking.longest_step, refusal=sinking.refusal, numbers=sinking.last)


class _Sinking:
    """The Courant numbers of a subsidence. Methods are collective.

    Attributes:
        last: the most nodes that it passed in a second, when it was last evaluated.
    """

    def __init__(self, process: Subsidence, host: Host, spaces: list[Space]) -> None:
        self._comm, self._gaps, self.last = host.state.domain.comm, {}, {"nodes a second": 0.0}
        nodes = {space: places(space, process.means) for space in spaces}
        for space, named in nodes.items():
            gaps = np.diff(named["z"], axis=0)
            self._gaps[space] = np.concatenate([gaps, gaps[-1:]]), np.concatenate([gaps[:1], gaps])
        self._input = Prescribed(
            host.state,
            [process.w],
            lambda time: {space: SINKING.evaluate(process.w, nodes[space], time) for space in spaces},
            self._tables,
        )
        self._measure(self._input.values)

    def shares(self, time: float, dt: float) -> dict[Space, list[np.ndarray]]:
        """Of the air that each node gets in a step, from above and from below."""
        return dict(self._input(time, dt))

    def longest_step(self) -> float:
        return 1 / rate if (rate := self.last["nodes a second"]) else np.inf

    def refusal(self, dt: float) -> str:
        most = dt * self.last["nodes a second"]
        return f"the subsidence passes {most:.3g} nodes in a step: is its w in m/s? If so, shorten dt" * (most > 1)

    def _over_gaps(self, space: Space, moved: np.ndarray) -> list[np.ndarray]:
        above, below = self._gaps[space]
        return [np.maximum(-moved, 0) / above, np.maximum(moved, 0) / below]

    def _measure(self, speeds: dict[Space, np.ndarray]) -> None:
        rate = max(share.max() for space, w in speeds.items() for share in self._over_gaps(space, w))
        self.last["nodes a second"] = float(max(self._comm.allgather(rate)))

    def _tables(self, speeds: dict[Space, np.ndarray], dt: float) -> dict[Space, list[np.ndarray]]:
        self._measure(speeds)
        if problem := self.refusal(dt):
            raise RunError(problem)
        return {space: [table(space, each) for each in self._over_gaps(space, dt * w)] for space, w in speeds.items()}


@dataclass(frozen=True, kw_only=True)
class Tendency(BaseProcess):
    """Prescribed rates of change, as from large-scale horizontal advection.

    Give a profile for at least one field; the others do not change. A profile is a number, a table of [height, value]
    rows, or a function or xarray DataArray of the coordinates and `time`.

    Args:
        theta_d: the rate of change of the potential temperature, in K/s.
        r_v: that of the vapour mixing ratio, in kg/kg per second. Drying stops where the vapour is used up.
        u, v: those of the wind, in m/s2.

    Example:
        >>> physics = [pm.Tendency(theta_d=-2 / 86400, r_v=lambda z: -1.2e-8 * (z < 500))]
    """

    theta_d: Given | None = None
    r_v: Given | None = None
    u: Given | None = None
    v: Given | None = None

    def __post_init__(self) -> None:
        if not _given(self):
            raise InputError("a tendency needs a rate for at least one of theta_d, r_v, u and v")
        for name in _given(self):
            self._accept(name, TENDENCIES[name])

    @property
    def name(self) -> str:
        return f"tendency of {' and '.join(_given(self))}"

    @property
    def species(self) -> tuple[str, ...]:
        return () if self.r_v is None else WARM[:2]

    def attach(self, host: Host) -> Action:
        domain, lines, given = host.state.domain, Lines(host.state), _given(self)
        _check_mesh(domain.mesh, self.name, v=self.v)
        if given.keys() & lines.winds:  # either component may blow through either kind of face
            given = dict.fromkeys(lines.winds, 0.0) | given
        rates = Prescribed(
            host.state,
            given.values(),
            lambda time: {name: _profile(lines, name, given, TENDENCIES[name], time) for name in given},
            lambda values, dt: {
                name: table(lines.space(name), dt * rate) for name, rate in values.items() if rate.any()
            },
        )

        return Action(lambda time, dt: lines.add(ALL, rates(time, dt)))


@dataclass(frozen=True)
class Nudging(BaseProcess):
    """Newtonian relaxation of fields towards target profiles.

    For each field q that has a target, it integrates dq/dt = rate (target - q) exactly over a step. A target is a
    profile, or "background" for the experiment's atmosphere. A profile is a number, a table of [height, value] rows, or
    a function or xarray DataArray of the coordinates and `time`.

    Args:
        rate: a profile of the inverse of the relaxation time, in 1/s.
        theta_d: the target of the potential temperature, in K.
        r_v: the target of the vapour mixing ratio, in kg/kg.
        u, v: the targets of the wind over the ground, in m/s.
        means: whether to nudge the horizontal mean of q, so that every column changes alike and eddies are not damped.
            It needs a flat slice or box.
        with_cloud: whether, with `means`, the targets `theta_d` and `r_v` are those of the liquid water potential
            temperature and of vapour plus cloud.

    Example:
        >>> physics = [pm.Nudging(1 / 7200, u="background", v="background", means=True)]
    """

    rate: Given
    _: KW_ONLY
    theta_d: Given | str | None = None
    r_v: Given | str | None = None
    u: Given | str | None = None
    v: Given | str | None = None
    means: bool = False
    with_cloud: bool = False

    def __post_init__(self) -> None:
        self._accept("rate", NUDGING)
        check_truth(means=self.means, with_cloud=self.with_cloud)
        if self.with_cloud and not self.means:
            raise InputError("nudging takes with_cloud only with means")
        if not _given(self):
            raise InputError('nudging needs a target for at least one of theta_d, r_v, u and v, as in u="background"')
        for name, target in _given(self).items():
            if not isinstance(target, str):
                self._accept(name, TARGETS[name])
            elif target != "background":
                raise InputError(f'the target of {name} must be a profile or "background", not {target!r}')

    @property
    def name(self) -> str:
        return f"nudging of {'mean ' * self.means}{' and '.join(_given(self))}"

    @property
    def species(self) -> tuple[str, ...]:
        return () if self.r_v is None else WARM[:2]

    def attach(self, host: Host) -> Action:
        state, reference = host.state, host.reference
        domain, lines, background, given = state.domain, Lines(state), Lines(reference), _given(self)
        mesh = domain.mesh
        _check_mesh(mesh, self.name, self.means, self.v)
        if mesh.spherical and len({(target is None, isinstance(target, str)) for target in (self.u, self.v)}) > 1:
            raise InputError('on the sphere u and v are nudged together: give two profiles, or "background" for both')
        resting = [name for name, target in given.items() if isinstance(target, str)]
        cloud = ["r_c"] * (self.with_cloud and "r_c" in state)
        means_of = _conserved_means(reference) if cloud else Lines.means
        steady = means_of(background, resting + cloud) if self.means and resting else {}
        steady = steady or {name: compact(background.read(name)) for name in resting}
        motion = dict(zip(lines.winds, mesh.motion, strict=False))
        nodes = {name: places(lines.space(name), self.means) for name in given}

        def target(name: str, time: float) -> np.ndarray:
            if name in steady:
                return steady[name]
            values = _profile(lines, name, given, TARGETS[name].on(mesh), time, self.means)
            return table(lines.space(name), values - motion.get(name, 0.0))

        aims = Prescribed(state, given.values(), lambda time: {name: target(name, time) for name in given})
        rates = Prescribed(
            state,
            [self.rate],
            lambda time: {name: NUDGING.evaluate(self.rate, nodes[name], time) for name in given},
            lambda values, dt: {name: table(lines.space(name), -np.expm1(-dt * rate)) for name, rate in values.items()},
        )

        def of_means(time: float, dt: float) -> None:
            shares, targets, means = rates(time, dt), aims(time, dt), means_of(lines, [*given, *cloud]).items()
            lines.add_to_means({name: shares[name][:1, :1] * (targets[name][:1, :1] - mean) for name, mean in means})

        def pointwise(time: float, dt: float) -> None:
            shares, targets = rates(time, dt), aims(time, dt)
            for part in batches(domain):
                lines.add(part, {n: shares[n][part] * (targets[n][part] - lines.read(n, part)) for n in given})

        return Action(of_means if self.means else pointwise)
