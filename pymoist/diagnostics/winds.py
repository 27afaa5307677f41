"""The true wind: room for it at the nodes of V_theta, and its values at the output points."""

import numpy as np

from pymoist.spaces import Field, State


def wind_fields(state: State) -> tuple[np.ndarray, dict[str, Field]]:
    """A new array with room in V_theta for each component of the wind, and its fields."""
    domain, nodes = state.domain, state.domain.nodes
    array = domain.zeros(domain.dim * nodes)
    names = enumerate("uw" if domain.dim == 2 else "uvw")
    return array, {name: Field(domain.theta, array[:, axis * nodes : (axis + 1) * nodes]) for axis, name in names}


class Winds:
    """At the output points, as new (z, [y,] x) arrays. Ghosts must be fresh.

    The Piola map gives v = (t_x U + t_y V) / (area depth), and w = W / area + v . grad z along the layer.
    """

    def __init__(self, state: State) -> None:
        domain = state.domain
        geometry, space, names = domain.geometry, domain.samples, "uv"[: domain.dim - 1]
        self._state, self._shape = state, space.local_shape
        following = geometry.in_layers(domain.mesh.following, domain.sample_basis)
        self._following = following.T.reshape(-1, *[1] * len(names))
        area, tangents = geometry.metric(space.across)[0], geometry.compass_tangents(space.across)
        # For each true component, what each speed through a side adds to it. Those that add nothing are left out.
        self._shares: dict[str, dict[str, np.ndarray]] = {name: {} for name in (*names, "w")}
        self._inverse_widths = {}
        for axis, side in enumerate(names):
            length = geometry.face_lengths(space.across, axis)
            self._inverse_widths[side] = space.spread(length / area)
            rises = *np.moveaxis(tangents[..., axis, :], -1, 0), geometry.ground(space.across, derivative=axis)
            for shares, rise in zip(self._shares.values(), rises, strict=True):
                if rise.any():
                    shares[side] = space.spread(rise * length / area)

    def component(self, name: str, layers: range | None = None) -> np.ndarray:
        """u or v, along x or y or to the east or the north, or the upward w; in all layers, or only in these."""
        following = self._following[self._state.domain.levels_of(layers)] if layers else self._following
        if name == "w":
            return self._add(self._state["w"].sample(layers=layers), "w", following, layers)
        return self._add(np.zeros((len(following), *self._shape[1:])), name, 1.0, layers)

    def climbing(self) -> np.ndarray:
        """The w of air that follows its layer."""
        return self._add(np.zeros(self._shape), "w", self._following)

    def outflow(self) -> np.ndarray:
        """The divergence of the fluxes through the cells' sides, in 1/s."""
        sides = enumerate(self._inverse_widths.items())
        return np.asarray(sum(inverse * self._state[side].sample(derivative=axis) for axis, (side, inverse) in sides))

    def _add(self, wind: np.ndarray, name: str, scale: np.ndarray | float, layers: range | None = None) -> np.ndarray:
        for side, share in self._shares[name].items():
            wind += scale * share * self._state[side].sample(layers=layers)
        return wind
