"""A record of an analysis or of an earlier run, as a state of the model. Everything is collective."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import xarray
from mpi4py import MPI

from pymoist.errors import InputError, refusing_together
from pymoist.experiment.description import Experiment
from pymoist.experiment.driving.air import read_air
from pymoist.experiment.driving.placing import Placing
from pymoist.experiment.fields import WATER
from pymoist.experiment.quantity import Array
from pymoist.initial.gridded import air, balance, unknowns
from pymoist.initial.gridded.interpolation import Interpolation, variable
from pymoist.initial.gridded.source import BACKGROUND, Source
from pymoist.initial.gridded.state import set_wind
from pymoist.physics.nodal import NodalView
from pymoist.spaces import State
from pymoist.weather.places import Places

CROSSING = "crossing"  # the speed at which air rises through the levels
FAR_FROM_MEAN = 5.0  # K
SEA_LEVEL = 200.0  # m: ground that is higher gets a notice under a flat mesh


class Weather:
    """A source, in the columns of this rank's output points.

    Attributes:
        scalars: the names of the water and the tracers that it gives.
    """

    def __init__(self, experiment: Experiment, placing: Placing, reference: State) -> None:
        self._placing, self._reference, self._domain = placing, reference, reference.domain
        source, shape = placing.source, self._domain.surface.local_shape
        self._points = [np.broadcast_to(at[0], shape).ravel() for at in self._domain.samples.coordinates()[:-1]]
        with refusing_together(self._domain.comm):
            self._places = placing.at(*self._points)
        self._mean = experiment._mean_air if source._hydrostatic else None
        # Column physics would rain an analysis's cloud out at once, and for ever along the sides.
        cloudy = not source._hydrostatic or any(getattr(each, "_saturates", False) for each in experiment.physics)
        names = [name for name in reference.species + reference.tracers if name in source._air]
        self.scalars = [name for name in names if cloudy or name not in WATER[1:]]
        self._shares_background = "p" + BACKGROUND in source._air and self._has_our_background()

    def _has_our_background(self) -> bool:
        """On the source's own columns, since interpolation along its sloping levels would blur the comparison."""
        with refusing_together(self._domain.comm):
            places = self._placing.nearest(*self._points)
            found = self._their_background(places, 0) | {"altitude": places.air("altitude", 0)}
        theirs = Interpolation(self._as_source(found), self._domain, placed=True)
        ours = partial(air.sampled, self._reference)
        formulas = [variable(name) for name in found if name not in ("altitude", "p")]
        formulas.append(lambda read: self._domain.gas.exner_from_pressure(read("p")))
        return all(theirs.is_background(formula, ours) for formula in formulas)

    def _their_background(self, places: Places, record: int) -> dict[str, Array]:
        cloud = [name for name in WATER[1:] if name in self.scalars and name + BACKGROUND in self._placing.source._air]
        found = read_air(self._placing, places, record, bool(self._reference.species), BACKGROUND)
        return found | {name: places.air(name + BACKGROUND, record) for name in cloud}

    def _as_source(self, found: dict[str, Array]) -> Source:
        dimensions = "z", self._domain.mesh.coordinates[0]
        return Source(xarray.Dataset({name: (dimensions, values) for name, values in found.items()}), self._domain.mesh)

    def give(self, state: State, record: int) -> Iterator[str]:
        """Replace the air of a state, whose ghosts are and stay fresh. Yields notices."""
        domain, reference, hydrostatic = self._domain, self._reference, self._placing.source._hydrostatic
        with refusing_together(domain.comm):
            source = self._read(record)
        interpolation = Interpolation(source, domain, placed=True)
        spacing = np.inf if hydrostatic else self._placing.source._spacing
        air.set_air(state, reference, source, interpolation, spacing)
        if hydrostatic and state.species:
            _take_excess_vapour(state)
        for name in (name for name in self.scalars if name in state.tracers):
            state[name].assign(unknowns.amounts_in_theta(domain, interpolation.values(variable(name))))
        yield from set_wind(source, state, reference, interpolation)
        crossing = (
            interpolation.values(variable(CROSSING)) if CROSSING in source else np.zeros(domain.samples.local_shape)
        )
        state["w"].assign(unknowns.in_theta(domain, crossing, closed=True))
        state.exchange()

    def _read(self, record: int) -> Source:
        placing, places, mesh = self._placing, self._places, self._domain.mesh
        has, winds = placing.source._air, "uv"[: mesh.dim - 1]
        found = read_air(placing, places, record, bool(self._reference.species))
        found["altitude"] = places.air("altitude", record)
        self._require_top(found["altitude"], found["p"])
        found |= {name: places.air(name, record) for name in (*self.scalars, "u", "v") if name in has - {*found}}
        found |= self._background(found["altitude"], record)
        if placing.source._geographic and mesh.region:
            turned = (found["u"] + 1j * found["v"]) * np.exp(-1j * mesh.region.turning(*self._points))
            found |= {"u": turned.real, "v": turned.imag}
        if "w" in has and not placing.source._hydrostatic and not mesh.spherical:
            found[CROSSING] = places.air("w", record)
            for name, slope in zip(winds, self._slopes, strict=True):
                found[CROSSING] = found[CROSSING] - slope * found.get(name, 0.0)
        return self._as_source(found)

    def _background(self, z: Array, record: int) -> dict[str, Array]:
        """The source's own, if it is the model's too: an earlier run's, or the mean of an analysis."""
        own = self._their_background(self._places, record) if self._shares_background else {}
        if mean := self._mean:
            own = {"theta_d": mean.theta_d(z), "p": self._domain.gas.pressure(mean.exner(z))}
            own |= {"r_v": mean.r_v(z) if mean.r_v else 0 * z}
        return {name + BACKGROUND: values for name, values in own.items()}

    @cached_property
    def _slopes(self) -> list[Array]:
        """Of the source's levels along x [and y], across each of the mesh's nodes."""
        placing, mesh, slopes = self._placing, self._domain.mesh, []
        for axis, at in enumerate(self._points):
            ends = [np.clip(at + half * placing.spacing, 0, mesh.lengths[axis]) for half in (-0.5, 0.5)]
            low, high = (placing.at(*self._points[:axis], end, *self._points[axis + 1 :]) for end in ends)
            slopes.append((high.air("altitude", 0) - low.air("altitude", 0)) / (ends[1] - ends[0]))
        return slopes

    def _require_top(self, z: Array, p: Array) -> None:
        """The highest output point may lie half an interval above the source's highest level."""
        reach, needed = 1.5 * z[-1] - 0.5 * z[-2], self._domain.samples.coordinates()[-1][-1].max()
        if reach[lowest := reach.argmin()] < needed:
            raise InputError(
                f"the highest level of {self._placing.source._label}, at {p[-1, lowest] / 100:.3g} hPa, is only "
                f"{z[-1, lowest]:.0f} m high in places, but the lid is at {self._domain.mesh.levels[-1]:.0f} m; "
                "lower the lid, or give higher levels"
            )

    def about_background(self, state: State) -> Iterator[str]:
        """Over terrain, only the background is spared the error of the pressure gradient along sloping levels."""
        if self._domain.mesh.terrain is not None:
            departure = air.sampled(state, "theta_d") - air.sampled(self._reference, "theta_d")
            if (worst := np.abs(balance.level_means(self._domain, departure)).max()) > FAR_FROM_MEAN:
                yield (
                    f"the atmosphere's theta is up to {worst:.0f} K from the mean of {self._placing.source._label}, so "
                    "false winds may grow over the terrain; leave the atmosphere out, to take that mean"
                )

    def about_ground(self) -> Iterator[str]:
        source = self._placing.source
        if self._domain.mesh.terrain is None and "surface_altitude" in source._ground:
            highest = max(self._domain.comm.allgather(self._places.ground("surface_altitude", 0).max()))
            if highest > SEA_LEVEL:
                yield (
                    f"the ground of {source._label} rises to {highest:.0f} m, but the mesh is flat, so the air under "
                    "that ground is made up; give the mesh the source's terrain"
                )


def _take_excess_vapour(state: State) -> None:
    """Interpolation can pass saturation, most of all in valleys under the source's ground. The air keeps its weight."""
    gas = state.domain.gas
    exner, theta_d, r_v = NodalView(state).read(["exner", "theta_d", "r_v"]).values()
    most = gas.saturation_mixing_ratio(theta_d * exner, gas.pressure(exner))
    kept, ground = np.where(most > 0, np.minimum(r_v, most), r_v), balance.ground_exner(state)
    if state.domain.comm.allreduce(bool((kept < r_v).any()), MPI.LOR):
        state["r_v"].assign(kept)
        state["theta_vd"].assign(theta_d * gas.virtual_factor(r_v) * (1 + kept) / (1 + r_v))
        balance.set_hydrostatic(state, ground)
