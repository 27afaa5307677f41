"""profiles.nc: means, variances and resolved vertical fluxes along each level of the output points, by area."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from mpi4py import MPI

from pymoist.output.blocks import Block
from pymoist.output.netcdf.layout import Layout, Variable, describe
from pymoist.output.sampler import Sampler
from pymoist.output.streams.stream import Kept, Source

CLOUDY = 1e-6  # kg/kg of cloud water and cloud ice
VARYING = ("u", "v", "w", "theta_d", "r_v")
ADVECTED = ("u", "v", "theta_d", "r_v", "r_c")
SQUARED = {"m s-1": "m2 s-2", "K": "K2", "kg kg-1": "kg2 kg-2"}
OF_CLOUD = {
    "cloud_fraction": ("1", "share of the level that is in cloud"),
    "cloud_cover": ("1", "share of the columns that hold cloud"),
    "liquid_water_path": ("kg m-2", "mean cloud water over the ground"),
}


class Profiles(Source):
    """The first rank alone holds its samples."""

    def __init__(self, sampler: Sampler, attributes: Mapping[str, str], kept: Kept) -> None:
        self._sampler, self._comm = sampler, sampler.comm
        state, domain = sampler.state, sampler.state.domain
        areas = domain.samples.spread(domain.geometry.areas)[0]
        self._weights = areas / self._comm.allreduce(areas.sum())
        wanted = "w", "u", "v", "rho_d", "theta_d", "theta_vd", "theta_e", "T", "p", *state.species
        self._names = [name for name in wanted if name in sampler.names]
        self._cloudy = bool(state.species)
        # A file that was begun with a statistic in a tracer's place goes on with it.
        hidden = [name for name, (_, words) in self._statistics() if kept.ticks and kept.names.get(name) == words]
        self._tracers = [name for name in state.tracers if name not in hidden]
        self.layout = self._layout(attributes)
        sizes = {name: max(each.shape, default=1) for name, each in self.layout.recorded.items() if name != "time"}
        self.extents = {name: ((size,), (slice(0, size * (self._comm.rank == 0)),)) for name, size in sizes.items()}

    def sample(self) -> Iterator[Block]:
        for name, values in self._measure().items():
            window = self.extents[name][1]
            yield name, window, np.atleast_1d(values)[window]

    def arranged(self, samples: Iterable[Block]) -> Iterator[Block]:
        return ((name, (), values) for name, _, values in samples)

    def _layout(self, attributes: Mapping[str, str]) -> Layout:
        """A tracer takes the place of a statistic of its name."""
        sampler = self._sampler
        own = sampler.attributes
        tracers = {name: (own[name]["units"], f"mean {own[name]['long_name']}") for name in self._tracers}
        variables = [Variable("time", ("time",), describe("time"))]
        variables.append(Variable("z", ("z",), sampler.describe_coordinate("z"), values=sampler.axes["z"]))
        for name, (units, words) in (dict(self._statistics()) | tracers).items():
            dimensions = ("time",) if name in list(OF_CLOUD)[1:] and name not in tracers else ("time", "z")
            variables.append(Variable(name, dimensions, {"units": units, "long_name": words}))
        return Layout(tuple(variables), attributes)

    def _statistics(self) -> Iterator[tuple[str, tuple[str, str]]]:
        for name in self._names:
            units, words = (self._sampler.attributes[name][key] for key in ("units", "long_name"))
            yield name, (units, f"mean {words}")
            if name in VARYING:
                yield f"{name}_variance", (SQUARED[units], f"variance of {words}")
            if name in ADVECTED:
                yield (
                    f"{name}_flux",
                    ("m2 s-2" if name in "uv" else f"{units} m s-1", f"resolved upward flux of {words}"),
                )
        yield from OF_CLOUD.items() if self._cloudy else ()

    def _mean(self, values: np.ndarray) -> np.ndarray:
        total = np.array(np.tensordot(values, self._weights, self._weights.ndim))
        self._comm.Allreduce(MPI.IN_PLACE, total, MPI.SUM)
        return total

    def _measure(self) -> dict[str, np.ndarray]:
        sampler, found = self._sampler, {}
        for name in self._names:
            values = sampler.on_mesh(name)
            found[name] = self._mean(values)
            values -= found[name].reshape(-1, *[1] * self._weights.ndim)
            if name == "w":
                rising = values
            if name in VARYING:
                found[f"{name}_variance"] = self._mean(values**2)
            if name in ADVECTED:
                found[f"{name}_flux"] = self._mean(values * rising)
        if self._cloudy:
            cloud = sampler.on_mesh("r_c")
            found["liquid_water_path"] = self._mean((cloud * sampler.on_mesh("mass")).sum(axis=0))
            inside = (cloud + sampler.on_mesh("r_i") if sampler.state.frozen else cloud) > CLOUDY
            found["cloud_fraction"], found["cloud_cover"] = self._mean(inside), self._mean(inside.any(axis=0))
        return found | {name: self._mean(sampler.on_mesh(name)) for name in self._tracers}
