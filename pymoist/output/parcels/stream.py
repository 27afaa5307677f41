"""A file of parcels' trajectories, in CF's multidimensional form: each variable is indexed (time, parcel)."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from pymoist.errors import InputError
from pymoist.experiment.outputs import Parcels
from pymoist.experiment.plan import Plan
from pymoist.mesh import cube
from pymoist.mesh.partition import split
from pymoist.output.blocks import Block
from pymoist.output.checkpoint import BlockArray
from pymoist.output.folder import Folder
from pymoist.output.folder.marks import OUTPUT_MARK, output_title
from pymoist.output.netcdf.layout import OVER_TERRAIN, Layout, Variable, describe
from pymoist.output.netcdf.maps import grid_mapping
from pymoist.output.parcels.flock import LEFT, NUMBER, WIDTH, ByNumber, Flock
from pymoist.output.parcels.lattice import Lattice
from pymoist.output.parcels.wind import Wind
from pymoist.output.sampler import Sampler
from pymoist.output.streams.stream import Arrays, Kept, Source, Stream
from pymoist.output.streams.variables import DTYPES
from pymoist.timing import timed

PARCEL, GROUND = "parcel", "surface_altitude"
OF_CHART = ("x", "y", "z", "panel")
# Beyond the outermost output points, only these may leave the range that they have at those points.
UNBOUNDED = ("u", "v", "w", "rho_d", "theta_vd", "theta_d", "theta_e", "theta_l", "T", "p")


class Trajectories(Source):
    """The places of a `flock`, and variables there. Each rank writes its `share` of the parcels' numbers."""

    def __init__(self, parcels: Parcels, sampler: Sampler, precision: str, attributes: Mapping[str, str]) -> None:
        self.sampler, self.lattice = sampler, Lattice(sampler.state.domain)
        self.flock, self._mesh, self._total = Flock(self.lattice), self.lattice.domain.mesh, len(parcels._rows)
        share = split(self._total, sampler.comm.size)[sampler.comm.rank]
        self.share, self._dtype = slice(share.start, share.stop), DTYPES[parcels.precision or precision]
        self._places = (*self._mesh.coordinates, *sampler.degrees)
        try:
            self._names = self._chosen(parcels.variables)
        except InputError as error:
            raise InputError(f"output {parcels.name!r}: {error}") from None
        self.extents = dict.fromkeys((*self._places, *self._names), ((self._total,), (self.share,)))
        marks = {"title": f"{output_title(parcels.name)} of {attributes['case']}", OUTPUT_MARK: parcels.name}
        self.layout = Layout(tuple(self._variables()), {**attributes, **marks, "featureType": "trajectory"})

    def _chosen(self, asked: Iterable[str]) -> list[str]:
        sampler = self.sampler
        asked = [name for name in asked if name not in self._places]
        names = sampler.choose(asked) + [GROUND] * (GROUND in asked and GROUND in sampler.heights)
        if PARCEL in names:
            raise InputError(f"it needs the name {PARCEL!r} for a coordinate; give that variable another")
        own = [name for name in names if name not in (*sampler.state, *sampler.derived, *sampler.heights)]
        if own and self._mesh.spherical:
            raise InputError(
                f"on a sphere, parcels cannot sample the diagnostic {own[0]!r}; sample the variables that it needs"
            )
        return names

    def _variables(self) -> Iterator[Variable]:
        sampler, mesh, dimensions = self.sampler, self._mesh, ("time", PARCEL)
        missing: dict[str, Any] = {"_FillValue": np.dtype(self._dtype).type(np.nan)}
        yield Variable("time", ("time",), describe("time"))
        labels = {"long_name": "number of the parcel", "cf_role": "trajectory_id"}
        yield Variable(PARCEL, (PARCEL,), labels, "i4", np.arange(self._total, dtype=np.int32))
        placed = {"coordinates": " ".join(("time", *self._places))}
        if mesh.region:
            yield (mapping := grid_mapping(mesh, self._names))
            placed["grid_mapping"] = mapping.name
        for name in self._places:
            described = (
                OVER_TERRAIN["altitude"] if name == "z" and sampler.heights else sampler.describe_coordinate(name)
            )
            motion = {"mesh_motion": mesh.motion["xy".index(name)]} if mesh.motion and name != "z" else {}
            yield Variable(name, dimensions, {**described, **motion, **missing}, self._dtype)
        for name in self._names:
            described = sampler.attributes.get(name) or OVER_TERRAIN[name]
            yield Variable(name, dimensions, {**described, **placed, **missing}, self._dtype)

    def by_number(self) -> ByNumber:
        return ByNumber(self.sampler.comm, self.flock.parcels, self._total)

    def sample(self) -> Iterator[Block]:
        ordered, places = self.by_number(), self.lattice.chart.coordinates(self.flock.parcels)
        for name, values in self._mesh.named(*places).items():
            yield name, (self.share,), ordered(values)
        for name in self._names:
            yield name, (self.share,), ordered(self._values(name, places))

    def arranged(self, samples: Iterable[Block]) -> Iterator[Block]:
        return iter(samples)

    def _values(self, name: str, places: tuple[np.ndarray, ...]) -> np.ndarray:
        sampler, flock, comm = self.sampler, self.flock, self.sampler.comm
        if name in sampler.heights:
            return self.lattice.chart.ground(flock.parcels)
        if self._mesh.spherical and name in ("u", "v"):  # by way of Cartesian components, which are smooth at a pole
            here = cube.compass(*self.lattice.domain.samples.coordinates()[:2])
            east, north, there = sampler.on_mesh("u"), sampler.on_mesh("v"), cube.compass(*places[:2])
            cartesian = (flock.interpolate(east * here[..., 0, c] + north * here[..., 1, c]) for c in range(3))
            return np.asarray(sum(each * there[:, "uv".index(name), c] for c, each in enumerate(cartesian)))
        samples = sampler.on_mesh(name) if self._mesh.spherical else sampler.values(name)
        found = flock.interpolate(samples)
        if name not in UNBOUNDED:
            low, high = np.fmin.reduce(samples, None, initial=np.inf), np.fmax.reduce(samples, None, initial=-np.inf)
            found.clip(comm.allreduce(low, MPI.MIN), comm.allreduce(high, MPI.MAX), out=found)
        return found


class ParcelStream(Stream):
    """Releases parcels and moves them at every step. A checkpoint keeps their places in the chart, to the last bit.

    Those whose time has passed when the stream begins are released then, unless it can `recall` them.
    """

    def __init__(
        self, parcels: Parcels, source: Trajectories, plan: Plan, folder: Folder, kept: Kept, tick: int
    ) -> None:
        super().__init__(parcels.name, source, plan, folder, kept, tick)
        self._source, self._identity, self._tick = source, parcels._identity, tick
        self._positions = parcels._rows[source.share]
        times = np.broadcast_to(parcels.release, len(parcels._rows))[source.share]
        self._order = np.argsort(times, kind="stable")
        self._times, self._released = times[self._order], 0
        self._wind = Wind(source.lattice, source.sampler.state)
        source.flock.place(self._release(tick))
        now, release = plan.clock.time(tick), np.ravel(parcels.release)
        self._late = f"output {self.name!r}: parcels due before {now:.10g} s are released then, as the output begins"
        source.notices = (self._late,) * bool(((release > 0) & (release < now)).any())
        mesh = source.lattice.domain.mesh
        if parcels._rows[:, -1].any() and not mesh.spherical and (parcels._rows * 1e3 <= mesh.lengths).all():
            source.notices += (f"output {self.name!r}: all parcels lie in the domain's corner; are they in km?",)
        if (latest := release.max()) > plan.clock.time(plan.last) * (1 + 1e-12):
            source.notices += (f"output {self.name!r}: the run ends before the release at {latest:.10g} s",)

    def _release(self, tick: int) -> np.ndarray:
        """Those of this rank's share that are due by this tick and not yet out, with the seconds since as LEFT."""
        now = self._plan.clock.time(tick)
        due = slice(self._released, int(np.searchsorted(self._times, now * (1 + 1e-12), side="right")))
        numbers, self._released = self._order[due], due.stop
        parcels = np.empty((len(numbers), WIDTH))
        if len(numbers):
            parcels[:, :LEFT] = self._source.lattice.chart.points(self._positions[numbers])
            parcels[:, LEFT], parcels[:, NUMBER] = now - self._times[due], numbers + self._source.share.start
        return parcels

    def follow(self, tick: int) -> None:
        start, self._tick = self._tick, tick
        if tick == start:
            return
        with timed("parcels"):
            dt, released = self._plan.clock.duration(tick - start), self._release(tick)
            released[:, LEFT] = (released[:, LEFT] / dt).clip(0, 1)
            self._wind.follow()
            self._source.flock.advance(self._wind, dt, released)

    def write(self, tick: int) -> None:
        with timed("parcels"):
            super().write(tick)

    def memory(self) -> tuple[dict[str, Any], Arrays]:
        arrays, ordered = self._blank(), self._source.by_number()
        for array, values in zip(arrays.values(), self._source.flock.parcels.T, strict=False):
            array.set_dofs(ordered(values))
        return super().memory()[0] | {"of": self._identity}, arrays

    def recall(self, notes: Mapping[str, Any], fill: Callable[[Arrays], None]) -> None:
        if notes.get("of") != self._identity:
            return
        source, arrays = self._source, self._blank()
        fill(arrays)
        numbers = np.arange(source.share.start, source.share.stop)
        parcels = np.column_stack([*(array.values for array in arrays.values()), np.ones(len(numbers)), numbers])
        source.flock.place(parcels[np.isfinite(parcels[:, 0])])
        source.notices = tuple(text for text in source.notices if text != self._late)

    def _blank(self) -> Arrays:
        extent = self.source.extents["z"]
        return {f"parcels/{self.name}/{name}": BlockArray(*extent) for name in OF_CHART}
