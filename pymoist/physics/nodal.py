"""A state as plain (z, [y,] x) arrays at the nodes of V_theta, by name."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from pymoist.diagnostics import DERIVED, Diagnostics, ground_areas, surface_pressure
from pymoist.diagnostics.surface import surface_value
from pymoist.diagnostics.winds import wind_fields
from pymoist.experiment.fields import APPLIED
from pymoist.spaces import Field, State, transfer


class NodalView:
    """Gives each field, T, p, theta_e, theta_d, exner, and `mass`: the dry air that a node stands for, in kg/m2.

    Attributes:
        of_ground: what it also gives, as ([y,] x) arrays: the pressure there and its height.
        of_the_run: what it gives if the run has it: the relative humidity, and the ground's latest fluxes.
    """

    def __init__(self, state: State) -> None:
        self.state, self.domain = state, state.domain
        self.names = (*state, *DERIVED, "theta_d", "exner", "mass")
        self.of_ground = [name for name in ("surface_pressure", "surface_altitude") if name not in state]
        offered = [*["relative_humidity"] * ("r_v" in state), *(name for name in APPLIED if name in state.applied)]
        self.of_the_run = [name for name in offered if name not in state]
        self._scratch = self.domain.theta.field()

    @cached_property
    def _winds(self) -> tuple[np.ndarray, dict[str, Field]]:
        return wind_fields(self.state)

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return Diagnostics(self.state)

    def read(self, names: Collection[str], fresh: bool = False) -> dict[str, np.ndarray]:
        """New arrays of this rank's columns. Collective, unless the velocity's ghosts are `fresh`."""
        fields = self._diagnostics.fields() if set(names) & set(DERIVED) else dict(self.state)
        if {"u", "v", *("w" * self.domain.mesh.curved)} & set(names):
            if not fresh:
                self.domain.exchange(fluxes=self.state.velocity)
            self.domain.kernel("winds.at_nodes")(self._winds[0], self.state.velocity)
            fields |= self._winds[1]
        return {name: self._values(name, fields) for name in names}

    def relative_humidity(self) -> np.ndarray:
        """Over water."""
        gas, (exner, theta_d, r_v) = self.domain.gas, self.read(["exner", "theta_d", "r_v"]).values()
        with np.errstate(all="ignore"):
            return np.asarray(gas.relative_humidity(theta_d * exner, gas.pressure(exner), r_v))

    def _values(self, name: str, fields: dict[str, Field]) -> np.ndarray:
        if name in self.of_ground:
            ground = self.domain.surface
            if name == "surface_pressure":
                return surface_pressure(self.state).values()
            return np.array(ground.spread(self.domain.geometry.ground(ground.across)))
        if name in self.of_the_run:
            applied = surface_value(self.state, name)
            return self.relative_humidity() if applied is None else applied.values()
        if name == "theta_d":
            r_v = fields["r_v"].values() if "r_v" in fields else 0.0
            return np.asarray(fields["theta_vd"].values() / self.domain.gas.virtual_factor(r_v))
        if name == "exner":
            transfer.exner_at_nodes(self._scratch.data, self.state)
        elif name == "rho_d":
            transfer.density_at_nodes(self._scratch.data, self.state)
        elif name == "mass":
            transfer.nodal_mass(self._scratch, self.state["rho_d"])
            self._scratch.data[...] /= np.repeat(ground_areas(self.domain), self.domain.degree + 1, axis=1)
        else:
            return fields[name].values()
        return self._scratch.values()
