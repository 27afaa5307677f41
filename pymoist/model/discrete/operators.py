"""M and L of M dx/dt = L x, as maps that call the kernels of the step. `probing.Map` says what each is given.

The rows of rho_d are nodal in those kernels, so here they are weighted by their nodes' volumes.
"""

import numpy as np

from pymoist.dynamics.sponge import Relaxation, damping
from pymoist.experiment.forces import Coriolis, Sponge, coriolis_parameter
from pymoist.spaces import Domain, State
from pymoist.transport.pipeline import working_planes

# The forcing's derivative is a central difference of fourth order, as (multiple of the step, weight). This relative
# step balances truncation and round-off, at about 1e-13.
STEP, DIFFERENCES = 2.0**-10, ((1, 2 / 3), (2, -1 / 12))
INSTANT = 2.0**-100  # seconds: a step in which relaxation takes off exactly its rate times the step
SCALARS = {"rho_d": "rho", "theta_vd": "theta"}  # and the names of their spaces in transport


class MassMap:
    """The integrals of each test function times its field."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._planes = domain, (domain.dim + 2) * domain.nodes
        self._nothing, self._volumes = domain.nothing(self._planes), _volumes(domain)
        self._sides = [domain.zeros(self._planes) for _ in range(2 * bool(domain.edges))]
        self._inertia, self._residual = (
            domain.kernel("inertia.multiply"),
            domain.kernel("forcing.residual", scalars=True),
        )

    def __call__(self, out: np.ndarray, probe: np.ndarray, is_velocity: bool) -> None:
        domain, nothing = self._domain, self._nothing
        if not is_velocity:
            self._residual(out, nothing, probe, *[nothing] * 3, 0.0, *[nothing] * 3, 1.0, 0.0)
            _rho(domain, out)[...] *= self._volumes
        self._inertia(out, nothing, probe, 1.0)
        if self._sides:
            domain.kernel("faces.inertia")(*self._sides, probe)
        for edge in domain.edges:
            part = np.s_[:, edge.axis * domain.nodes :]
            edge.set_face(out[part], edge.cells(self._sides[edge.side][part])[0])


class LinearMap:
    """The derivative of the weak tendencies about the reference without its wind, as the step tends to zero.

    Making it and calling it are collective. Probes of a scalar must be about as large as the reference's values.
    """

    def __init__(self, reference: State, coriolis: Coriolis | None, sponge: Sponge | None) -> None:
        self._domain = domain = reference.domain
        self._planes, self._velocity = reference.dynamic.shape[1], np.s_[:, : domain.dim * domain.nodes]
        self._nothing, self._volumes = domain.nothing(self._planes), _volumes(domain)
        self._rest, self._state, self._plus, self._minus = (domain.zeros(self._planes) for _ in range(4))
        self._rest[...] = reference.dynamic
        self._rest[self._velocity] = 0
        self._moist, self._water = bool(reference.species), (*reference.water(), reference.frozen)
        self._carried = [self._injected(reference[name].data, space) for name, space in SCALARS.items()]
        self._background, self._climb = reference["theta_vd"].data, domain.zeros(1)
        f = coriolis_parameter(domain.geometry, coriolis, domain.geometry.corners)
        self._parameter = None if f is None else np.ascontiguousarray(f.reshape(-1, 4, 1))
        self._damping = domain.column_table(damping(domain, sponge), np.arange(domain.base.size)) if sponge else None
        self._rates, self._mass = _relaxation_rates(domain, sponge) if sponge else None, MassMap(domain)

    @property
    def below(self) -> int:
        """How many layers down a row reads."""
        return 1 + self._climbs

    @property
    def _climbs(self) -> bool:
        """Whether transport lifts the background with a lumped mass (kernels/forms/climbing.py)."""
        return self._domain.degree == 0 and self._domain.mesh.terrain is not None

    def __call__(self, out: np.ndarray, probe: np.ndarray, is_velocity: bool) -> None:
        if is_velocity:
            self._of_wind(out, probe)
        else:
            self._of_scalar(out, probe)
        if self._rates is not None:
            self._mass(self._plus, np.multiply(self._rates, probe, out=self._state), is_velocity)
            rows = self._velocity if is_velocity else np.s_[:, -self._domain.nodes :]
            out[rows] -= self._plus[rows]

    def _of_scalar(self, out: np.ndarray, probe: np.ndarray) -> None:
        """The pressure gradient and buoyancy."""
        for multiple, weight in DIFFERENCES:
            for result, sign in ((self._plus, 1), (self._minus, -1)):
                np.add(self._rest, probe * (sign * multiple * STEP), out=self._state)
                self._force(result, self._state, scalars=False)
            out[self._velocity] += (self._plus[self._velocity] - self._minus[self._velocity]) * (weight / STEP)

    def _of_wind(self, out: np.ndarray, wind: np.ndarray) -> None:
        """Upwinding is linear in the wind but for its sign, so transport gives the part that is odd in the wind."""
        domain, plus, minus, velocity = self._domain, self._plus, self._minus, self._velocity
        self._transport(plus, wind)
        self._transport(minus, np.negative(wind, out=self._state))
        state = np.add(self._rest, wind, out=self._state)
        if self._moist:  # only then does divergence change theta_vd
            self._force(out, state, scalars=True)
        out += (plus - minus) / 2
        _rho(domain, out)[...] *= self._volumes
        out[velocity] = 0
        if self._damping is not None:
            self._force(plus, state, scalars=False, w_mass=self._damping)
            self._force(minus, state, scalars=False, w_mass=self._nothing)
            out[velocity] = minus[velocity] - plus[velocity]
        if self._parameter is not None:
            domain.kernel("forcing.coriolis")(out, wind, self._parameter, 1.0)

    def _force(self, out: np.ndarray, state: np.ndarray, scalars: bool, w_mass: np.ndarray | None = None) -> None:
        """F(state); or, given a vertical matrix for w, the velocity's mass matrix with that in it."""
        nothing, kernel = self._nothing, self._domain.kernel("forcing.residual", scalars=scalars)
        matrix, factors = (nothing, (0.0, 1.0)) if w_mass is None else (w_mass, (1.0, 0.0))
        kernel(out, nothing, state, *self._water, matrix, nothing, nothing, *factors)

    def _injected(self, field: np.ndarray, space: str) -> np.ndarray:
        """A field of the reference in the space in which transport steps it, with fresh ghosts."""
        domain = self._domain
        store, rows = domain.zeros(working_planes(domain)), np.arange(domain.base.size, dtype=np.int32)
        domain.kernel("transport.inject", space=space)(store, field)
        ((pieces,),) = domain.halo.staged([store], [rows], [2 + domain.degree * (space != "rho")], "faces")
        domain.halo.exchange_pieces(pieces, "faces")
        return store

    def _transport(self, out: np.ndarray, wind: np.ndarray) -> None:
        """The rates at which a wind changes the reference's rho_d and theta_vd."""
        domain, nothing = self._domain, self._nothing
        for index, (space, carried) in enumerate(zip(SCALARS.values(), self._carried, strict=True), domain.dim):
            rows = out[:, index * domain.nodes :]
            domain.kernel("transport.finish", space=space)(rows, self._climb, nothing, carried, wind, 1.0)
        if self._climbs:
            domain.kernel("climbing.lumped")(self._climb, wind)
            domain.kernel("climbing.correct")(rows, self._background, self._climb, wind, 1.0)


def _rho(domain: Domain, array: np.ndarray) -> np.ndarray:
    """The layers of rho_d in an array like `State.dynamic`."""
    return array[:, domain.dim * domain.nodes : (domain.dim + 1) * domain.nodes, : domain.layers]


def _volumes(domain: Domain) -> np.ndarray:
    """What each of those nodes stands for, in m3; m2 in a slice."""
    geometry = domain.geometry
    lines = (geometry.areas[..., None] * geometry.depths(geometry.lines)).reshape(domain.base.size, -1, domain.layers)
    return np.repeat(lines / domain.nodes, domain.degree + 1, axis=1)


def _relaxation_rates(domain: Domain, sponge: Sponge) -> np.ndarray:
    """Collective: the sponge's rate at each node of an array like `State.dynamic`, in 1/s, with fresh ghosts."""
    target, rates = State(domain), State(domain).dynamic
    target.dynamic[...] = 1 / INSTANT
    Relaxation(target, sponge, INSTANT)(rates)
    domain.exchange(fluxes=rates)
    return np.abs(rates, out=rates)
