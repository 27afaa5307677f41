"""What keeps the flow through open sides from drifting over terrain.

Klemp and Wilhelmson's condition takes any divergence on the edge for a passing wave. Over a slope, or in a standing
wave, the divergence lasts, and the wind on the face would change for ever. But a wave that leaves also changes the
pressure: in each vertical mode, of speed c, its outward wind is p / (rho c). So the *slip* is counted: the change that
the condition has made to a face, less what the edge's hydrostatic pressure accounts for. It is then worn down.

Nor does anything hold the air that flows in, which has the edge's own values. So the edge's *gain* of each field from
the dynamics is counted too, and the inflow flushes that out.

In steady flow this leaves the face as if the ground outside went on sloping for a short way, and then were level.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from pymoist.dynamics.sides.outside import areas_of
from pymoist.elements import ENDS
from pymoist.experiment.fields import NUMBERS
from pymoist.mesh import EARTH
from pymoist.spaces import State
from pymoist.spaces.edge import Edge
from pymoist.spaces.state import GAIN
from pymoist.transport.boundary_fluxes import BoundaryFluxes

# That short way is so many nodes, and as far again as the side's steepest slope takes to rise by so many metres. The
# anchor thus fades with that slope, and leaves a wind of about N times that rise. On level ground it would only hold
# back what is no wave, such as a cold pool. Only a column's mean wind goes by the steepest slope anywhere.
NODES, RISE = 2.0, 10.0  # on the Earth; the rise goes with a planet's scale height
LEVEL = 1e-7  # a slope whose anchor would take years to act
LIGHTNESS = "the lightness"  # beside the names of fields


class Anchor:
    """Keeps the gains of `State.outside`, and its slip in m/s outwards."""

    def __init__(
        self,
        state: State,
        reference: State,
        edges: Sequence[Edge],
        weights: Sequence[np.ndarray],
        boundary_fluxes: BoundaryFluxes,
    ) -> None:
        self._state, self._edges, self._domain = state, edges, state.domain
        mesh = state.domain.mesh
        self._sloping = [edge for edge in edges if mesh.steepest(edge.axis, edge.side) > LEVEL]
        self._steepest = mesh.steepest()
        self._modes = {edge: self._find_modes(edge, reference) for edge in self._sloping}
        self._weights = {e: w / w.sum(axis=(2, 3), keepdims=True) for e, w in zip(edges, weights, strict=True)}
        self._grips = {edge: self._grip(edge, mesh.steepest(edge.axis, edge.side)) for edge in edges}
        self._gains = {
            edge: {name.removeprefix(GAIN): gain for name, gain in state.outside[edge].items() if name.startswith(GAIN)}
            for edge in edges
        }
        fields = {name: areas_of(state, name) for name in "uv"[: mesh.dim - 1]}
        fields["theta_vd"] = reference["theta_vd"].data
        self._means = {(edge, name): edge.cells(data).mean(axis=0) for edge in edges for name, data in fields.items()}
        self._boundary_fluxes = boundary_fluxes
        self._last: dict[Edge, dict[str, np.ndarray]] = {}

    def bind(self, dt: float, reaches: Sequence[np.ndarray], kept: Mapping[tuple[Edge, str], np.ndarray]) -> None:
        """Take a new step, in which a wave crosses these shares of a cell, and the sponge keeps those."""
        self._dt, self._kept, self._shares, self._winds = dt, kept, {}, {}
        for edge, reach in zip(self._edges, reaches, strict=True):
            own, whole = (reach * edge.width * grip for grip in (self._grips[edge], self._grip(edge, self._steepest)))
            self._shares[edge] = own, whole - own
        for edge, (squares, shapes, rhs) in self._modes.items():
            # A wave that outruns the step must be met more stiffly, or the face would overshoot.
            speeds = np.maximum(np.sqrt(squares), self._domain.mesh.wave_speed)
            speeds = np.maximum(speeds, squares * (dt * (self._domain.degree + 1) ** 2 / edge.width))
            self._winds[edge] = ((shapes / speeds[:, None]) @ rhs).swapaxes(1, 2)

    def hold(self, edge: Edge, change: np.ndarray, forced: Mapping[str, np.ndarray]) -> np.ndarray:
        """First in a step: the change of a face's outward wind, less a share of its slip.

        `forced` is the change of the wind outside. That, and the sponge's work on the theta_vd outside, are no gain.
        """
        slip = self._state.outside[edge]["slip"]
        own, more = self._shares[edge]
        change = change - own * slip - more * (self._weights[edge] * slip).sum(axis=(2, 3), keepdims=True)
        slip += change
        if edge not in self._sloping:
            return change
        last = self._last[edge] = self._look(edge)
        resting, gain = self._means[edge, "theta_vd"], self._gains[edge]["theta_vd"]
        warming = (self._kept[edge, "theta_vd"] - 1) * (last["theta_vd"] - gain - resting)
        last[LIGHTNESS] += (self._rising(warming) / self._rising(last["theta_vd"]))[..., 1:]
        last["theta_vd"] += warming
        for name in forced.keys() & last.keys():
            last[name] += forced[name] * self._means[edge, name]
        return change

    def flush(self, inflows: Mapping[Edge, np.ndarray]) -> None:
        """Last in a step: take a share of the gains out of the cells that air flows into, at these speeds."""
        self.count()
        for edge in (edge for edge in self._sloping if inflows[edge].any()):
            share = np.expm1(inflows[edge] * (-self._dt * self._grips[edge]))
            with self._boundary_fluxes.adjusting(edge):
                kept = dict[str, np.ndarray]()  # of each species, by its number: the particles keep their size
                for name, gain in self._gains[edge].items():
                    values = edge.cells(self._state[name].data)
                    flushed = values * kept[name] if name in kept else values + share * gain
                    if name not in ("u", "v"):
                        flushed = np.maximum(flushed, np.minimum(values, 0))
                    if NUMBERS.get(name) in self._state.numbers:
                        kept[NUMBERS[name]] = np.divide(flushed, values, out=np.ones_like(values), where=values > 0)
                        flushed = values * kept[NUMBERS[name]]
                    edge.set_cells(self._state[name].data, flushed)
        self.count()

    def count(self) -> None:
        """Take the change of the edge since the last call for the work of the dynamics."""
        layers = self._domain.layers
        for edge in self._sloping:
            old, new = self._last[edge], self._look(edge)
            winds = (new[LIGHTNESS] - old[LIGHTNESS]) @ self._winds[edge]
            slip = self._state.outside[edge]["slip"]
            slip[..., :layers] -= winds.reshape(*winds.shape[:2], layers, -1).swapaxes(2, 3)
            for name, gain in self._gains[edge].items():
                gain[..., :layers] += (new[name] - old[name])[..., :layers]
            self._last[edge] = new

    def skip(self) -> None:
        """Take it for that of the air outside too."""
        self._last = {edge: self._look(edge) for edge in self._sloping}

    def _grip(self, edge: Edge, slope: float) -> float:
        """The inverse of that short way, in 1/m."""
        mesh = self._domain.mesh
        rise = RISE * (mesh.gas.r_d / EARTH.gas_constant) * (EARTH.gravity / mesh.gravity)
        return slope / (NODES * edge.width / (self._domain.degree + 1) * slope + rise)

    def _look(self, edge: Edge) -> dict[str, np.ndarray]:
        means = {name: edge.cells(self._state[name].data).mean(axis=0) for name in self._gains[edge]}
        return means | {LIGHTNESS: self._lightness(edge, self._state)}

    def _rising(self, values: np.ndarray) -> np.ndarray:
        """From (column, line, z node, layer) to (column, line, node), without the lid's."""
        return values[..., : self._domain.layers].swapaxes(2, 3).reshape(*values.shape[:2], -1)

    def _lightness(self, edge: Edge, state: State) -> np.ndarray:
        """The logarithm of the density potential temperature on the side, at the inner nodes of V_theta."""
        water = sum(edge.cells(state[name].data) for name in state.species)
        theta = edge.cells(state["theta_vd"].data) / (1 + water)
        on_side = np.tensordot(self._domain.rho.element[0].at(ENDS[edge.side])[0], theta, 1)
        return np.asarray(np.log(np.abs(self._rising(on_side)[..., 1:])))

    def _find_modes(self, edge: Edge, reference: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each column: the modes' speeds squared, their shapes, and their p / rho for a change of `_lightness`.

        Each vertical node of rho_d stands for a layer of its own.
        """
        domain, gravity = self._domain, self._domain.mesh.gravity
        depths = domain.geometry.part(edge.columns).depths(domain.geometry.lines)
        depths = np.repeat(depths.reshape(len(depths), -1, domain.layers).mean(axis=1), domain.degree + 1, axis=1)
        depths /= domain.degree + 1
        rho = self._rising(edge.cells(reference["rho_d"].data).mean(axis=0)).mean(axis=1)
        lightness = self._lightness(edge, reference).mean(axis=1)
        rises = np.maximum(np.gradient(lightness, axis=1), 0) if lightness.shape[1] > 1 else 0 * lightness
        roots, count = np.sqrt(rho * depths), rho.shape[1]
        # From the levels to the layers above them, less the column's mean; weighted so that the modes are orthogonal.
        above = np.tri(count, count - 1, -1)
        sums = roots[..., None] * (above - (roots**2 @ above / (roots**2).sum(axis=1, keepdims=True))[:, None])
        stiffness = 2 * gravity * rises / (rho[:, 1:] + rho[:, :-1])
        squares, shapes = np.linalg.eigh((sums * stiffness[:, None]) @ sums.swapaxes(1, 2))
        rhs = shapes.swapaxes(1, 2) @ (sums * (gravity * (depths[:, 1:] + depths[:, :-1]) / 2)[:, None])
        return np.maximum(squares, 0), shapes / roots[..., None], rhs
