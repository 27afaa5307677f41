"""What to run: a checked description that holds no arrays and starts no MPI."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from pymoist.errors import InputError, check_count, nearest
from pymoist.experiment.atmospheres import Atmosphere, quantities
from pymoist.experiment.driving.air import MeanAir
from pymoist.experiment.driving.implied import completed, mean_of, placing_of
from pymoist.experiment.driving.placing import Placing
from pymoist.experiment.fields import (
    ENERGY_SOURCE,
    WATER_SOURCE,
    FieldSpec,
    ModelField,
    Registry,
    check_name,
    declared_by,
)
from pymoist.experiment.forces import Coriolis, Sponge
from pymoist.experiment.outputs import PRECISIONS, Output, Parcels, check_outputs
from pymoist.experiment.perturbations import AirPerturbation, Perturbation
from pymoist.experiment.scheme import Scheme
from pymoist.experiment.sounding import standing_in
from pymoist.experiment.values import check_seconds, check_text, parse_date, shown
from pymoist.mesh import EARTH, Mesh, Planet
from pymoist.mesh.planet import GAS
from pymoist.weather.analysis import Analysis

Time: TypeAlias = float | Any  # given as seconds or as text such as "15min", and kept as seconds
AUTO = "auto"
BUDGETS, ALL_RATES = "budgets", "rates"  # the name of their file, and what asks for all single rates
MOST_STEPS = 10**9
OPTIONAL_TIMES = ("output_every", "profiles_every", "digital_filter")
OPEN_NAMES = ("outflow_air", "outflow_water", "outflow_energy")
SPHERE_NAMES, TERRAIN_NAMES = ("lon", "lat", "surface_pressure"), ("altitude", "surface_altitude", "surface_pressure")


@dataclass(frozen=True)
class Diagnostic:
    """An output variable that you compute from the model's fields. It goes in an experiment's `diagnostics`.

    It is written to fields.nc, and an `Output` or `Model.to_xarray` may ask for it by name.

    Args:
        name: the variable's name.
        function: computes the variable. The names of its parameters choose what it is given: any output variable, a
            tracer, a coordinate, or `mass`, the dry air that each point stands for in kg/m2. Each is a NumPy array of
            this MPI rank's columns at the output points, indexed (z, [y,] x), or (z, lat, lon) on the sphere. It
            returns an array of that shape, or one without z.
        units: the variable's units, in UDUNITS spelling such as "kg m-3".
        long_name: the label for plots. By default it is the name.

    Example:
        >>> cloud_path = pm.Diagnostic("cloud_path", lambda mass, r_c: (mass * r_c).sum(axis=0), units="kg m-2")
        >>> diagnostics = [cloud_path]
    """

    name: str
    function: Callable[..., ArrayLike]
    units: str = "1"
    long_name: str = ""

    def __post_init__(self) -> None:
        check_name("diagnostic", self.name)
        if not callable(self.function):
            raise InputError(f"diagnostic {self.name!r} needs a function, not {self.function!r}")
        if not isinstance(self.units, str) or not isinstance(self.long_name, str):
            raise InputError(f"the units and long_name of diagnostic {self.name!r} must be text")
        for key in ("units", "long_name"):
            check_text(getattr(self, key), f"the {key} of diagnostic {self.name!r}")


@dataclass(frozen=True)
class Callback:
    """A function that `run` calls at regular intervals, to watch the run. It goes in an experiment's `callbacks`.

    It sees a copy of the state. To change the state, write a `Process` or step a `Model`.

    Args:
        function: is called on every MPI rank with a `Snapshot`, first at time 0.
        every: the model time between calls, in seconds or as text such as "10min".

    Example:
        >>> def report(snapshot):
        ...     if snapshot.rank == 0:
        ...         print(f"{snapshot.time:.0f} s: updraught {snapshot.extrema['w'][1]:.2f} m/s")
        >>> callbacks = [pm.Callback(report, every="5min")]
    """

    function: Callable[[Any], object]
    every: Time

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"a callback needs a function, not {self.function!r}")
        object.__setattr__(self, "every", check_seconds("a callback's every", self.every))


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """The complete description of a run: its mesh, its initial air, its physics and its output.

    Give it to `run` or to `Model`. It cannot be changed; make a variant with `dataclasses.replace`. All arguments are
    keywords. Each time is in model seconds, or is text with a unit, such as "15min", "6h" or "10d".

    Args:
        name: labels the output, and names the default folder, runs/NAME.
        mesh: the domain and its cells, a `Mesh`.
        planet: the gravity, the dry gas and a sphere's rotation, a `Planet`.
        degree: the degree of the finite elements, 0 or 1. Degree 1 has twice as many points along each side of a cell.
        dt: the time step. With "auto", the model chooses the longest step that is stable and accurate as it goes.
        end: the time at which the run finishes.
        date: the date of time 0, a `datetime` in UTC. It dates the output, and places the `Sun`. By default there is
            none, or it is the first date of an analysis from which the run starts.
        output_every: the time between the records of fields.nc. By default only the first and last states are written.
        profiles_every: the time between the records of profiles.nc, which holds horizontal means and other statistics.
            By default it is `output_every`.
        profiles_mean: whether each record of profiles.nc is the mean over its interval, or else an instant.
        atmosphere: the background state, an `Atmosphere`, which the model puts in hydrostatic balance. A run from an
            analysis, or with `boundaries`, may leave it out to use their horizontal mean, or give "dry" for that mean
            without water.
        start: the initial state, if it is not the atmosphere plus the perturbations. A run's folder continues from its
            checkpoint and its time, with these settings. An xarray Dataset or a netCDF file like fields.nc, on any
            grid, gives the fields at time 0. An `Analysis` gives its weather at the `date`. By default a run with
            `boundaries` starts from their source.
        digital_filter: the span of a digital filter, which removes oscillations of shorter period from a start on
            gridded fields or an analysis. By default there is no filter.
        boundaries: weather that the sides of a box, or the large scales of a sphere, follow in time. Give `Boundaries`,
            an `Analysis`, or anything that `read_analysis` takes.
        perturbations: a list of `Perturbation` objects, added to the background in order.
        physics: a list of processes, such as `Condensation`. They act at the end of each step, in this order.
        tracers: a dictionary of passive tracers. It gives each name an initial mixing ratio, as a number or a function
            of the coordinates.
        scheme: the numerical choices, a `Scheme`.
        coriolis: the rotation of a box, a `Coriolis`. By default a box does not rotate. A sphere and a region turn with
            their planet.
        sponge: a `Sponge`, which absorbs waves under the lid and along the sides. By default there is none.
        prescribed_wind: whether to hold the initial wind fixed and only transport fields with it, as in a test of
            advection.
        diagnostics: a list of `Diagnostic` objects, your own output variables.
        callbacks: a list of `Callback` objects, your own functions that watch the run.
        variables: the names of the variables in fields.nc. By default it has the model's fields and the commonest
            derived variables.
        precision: of the numbers in fields.nc, "double" or "single".
        outputs: a list of `Output` and `Parcels` objects, each of which writes one more file.
        budgets: the fields whose tendencies are written term by term to budgets.nc, as means between the records of
            fields.nc. It may name "theta_d", "u", "v", "w", "vorticity", a water species, a tracer, a microphysical
            rate, or "rates" for all such rates.
        notes: extra rows for the header that a run prints, as a dictionary of labels and lines of text.
        settings: the contents of the case file that describes this experiment. The command line fills it in.

    Example:
        >>> experiment = pm.Experiment(
        ...     name="thermal",
        ...     mesh=pm.Mesh.slice(width=20e3, height=10e3, cells=(40, 20)),
        ...     dt=5.0,
        ...     end="10min",
        ...     atmosphere=pm.SaturatedAir(theta_e=320.0, total_water=0.02),
        ...     perturbations=[pm.ThetaPerturbation(pm.Bubble(2.0, centre=(10e3, 2e3), radius=2e3))],
        ...     physics=[pm.Condensation()],
        ... )
        >>> experiment.end
        600.0
    """

    name: str = "experiment"
    mesh: Mesh
    planet: Planet = EARTH
    degree: int = 0
    dt: Time
    end: Time
    date: datetime | None = None
    output_every: Time | None = None
    profiles_every: Time | None = None
    profiles_mean: bool = False
    atmosphere: Atmosphere | Any = None
    start: Any = None
    digital_filter: Time | None = None
    boundaries: Any = None
    perturbations: Sequence[Perturbation] = ()
    physics: Sequence[Any] = ()
    tracers: Mapping[str, Callable[..., ArrayLike] | float] = field(default_factory=dict)
    scheme: Scheme = Scheme()
    coriolis: Coriolis | None = None
    sponge: Sponge | None = None
    prescribed_wind: bool = False
    diagnostics: Sequence[Diagnostic] = ()
    callbacks: Sequence[Callback] = ()
    variables: Sequence[str] | None = None
    precision: str = "double"
    outputs: Sequence[Output | Parcels] = ()
    budgets: Sequence[str] = ()
    notes: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    _implied: Mapping[str, tuple[Any, Any]] = field(default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip(". ") or "/" in self.name:
            raise InputError(f"an experiment's name must be able to name a folder, not {self.name!r}")
        check_text(self.name, "an experiment's name")
        if isinstance(self.degree, bool) or not isinstance(self.degree, Integral) or self.degree not in (0, 1):
            raise InputError(f"degree must be 0 or 1, not {self.degree!r}")
        if self.precision not in PRECISIONS:
            hint = nearest(str(self.precision), PRECISIONS)
            raise InputError(f"precision must be double or single, not {self.precision!r}{hint}")
        if not isinstance(self.profiles_mean, bool):
            raise InputError(f"profiles_mean must be true or false, not {shown(self.profiles_mean)}")
        self._check_times()
        self._check_start()
        self._complete()
        self._check_parts()
        self._check_planet()
        self._check_forces()
        self._check_names()
        check_outputs(self.outputs, self.mesh)
        self._check_budgets()
        for name in ("atmosphere", "physics", "coriolis"):
            object.__setattr__(self, name, standing_in(self.mesh, getattr(self, name)))

    @property
    def _species(self) -> list[str]:
        """The water that the air or any process needs."""
        return list(dict.fromkeys(name for part in (self.atmosphere, *self.physics) for name in part.species))

    @property
    def _declared(self) -> list[FieldSpec]:
        """The processes' own fields, and the accounts of what they bring into the air."""
        sources = any(getattr(each, "_is_source", True) for each in self.physics)
        sources = sources or getattr(self.sponge, "restores_water", False)
        sources = sources or self.boundaries is not None and self.mesh.spherical
        return [*declared_by(self.physics), *[ENERGY_SOURCE, *[WATER_SOURCE] * bool(self._species)] * sources]

    @property
    def _sources(self) -> list[Analysis]:
        """Of the start and of the boundaries."""
        given = self.start, self.boundaries and self.boundaries.source
        return [each for each in given if isinstance(each, Analysis)]

    @property
    def _mean_air(self) -> MeanAir | None:
        return mean_of(vars(self))

    def _placing(self, source: Analysis) -> Placing:
        """Of the start's or the boundaries' source."""
        return placing_of(vars(self), source)

    def _inputs(self) -> Iterator[tuple[Any, bool]]:
        """What may be a prescribed input, and whether a table of it would be one of times."""
        for process in self.physics:
            yield from getattr(process, "_inputs", tuple)()
        if self.coriolis and isinstance(self.coriolis.geostrophic, tuple):
            yield from ((wind, False) for wind in self.coriolis.geostrophic)

    def _check_times(self) -> None:
        if isinstance(self.date, str):
            object.__setattr__(self, "date", parse_date(self.date, "date"))
        if self.date is not None and (not isinstance(self.date, datetime) or self.date.utcoffset()):
            raise InputError(f"date must be a datetime in UTC, not {shown(self.date)}")
        automatic = isinstance(self.dt, str) and self.dt == AUTO
        intervals = [name for name in OPTIONAL_TIMES if getattr(self, name) is not None]
        for name in (*["dt"] * (not automatic), "end", *intervals):
            object.__setattr__(
                self, name, check_seconds(name, getattr(self, name), zero=name in ("end", "digital_filter"))
            )
        if not automatic and self.end / self.dt > MOST_STEPS:
            raise InputError(f"end = {self.end:g} s at dt = {self.dt:g} s is more than {MOST_STEPS:,} steps")

    def _check_parts(self) -> None:
        for name in ("perturbations", "physics", "diagnostics", "callbacks"):
            if not isinstance(getattr(self, name), list | tuple):
                raise InputError(f"{name} must be a list, even of one item")
        if not isinstance(self.tracers, Mapping):
            raise InputError("tracers must be a dictionary of names and functions of the coordinates")
        if not isinstance(self.notes, Mapping) or not all(
            isinstance(text, str) for row in self.notes.items() for text in row
        ):
            raise InputError("notes must be a dictionary of labels and lines of text")
        for name in ("perturbations", "tracers", "diagnostics", "callbacks"):
            check_count("the experiment", len(getattr(self, name)), name)
        check_count("the experiment", len(self.physics), "processes")
        expected: list[tuple[str, Sequence[object], str, str]] = [
            ("atmosphere", [self.atmosphere], "_base", "an Atmosphere"),
            ("scheme", [self.scheme], "limiter", "a Scheme"),
            ("physics", self.physics, "bind", "processes"),
            ("diagnostics", self.diagnostics, "units", "Diagnostic(name, function)"),
            ("callbacks", self.callbacks, "every", "Callback(function, every)"),
        ]
        for name, items, attribute, kind in expected:
            for item in items:
                if isinstance(item, type):
                    raise InputError(f"{name} was given the class {item.__name__}; write {item.__name__}(...)")
                if not hasattr(item, attribute):
                    hint = "; wrap it as Process(name, function)" * (name == "physics" and callable(item))
                    raise InputError(f"{name} takes {kind}, not a {type(item).__name__}{hint}")

    def _complete(self) -> None:
        """Put the mesh on its planet, and fill in what follows from a source of weather."""
        if not isinstance(self.mesh, Mesh):
            given = "the class; write Mesh.box(...)" if self.mesh is Mesh else f"a {type(self.mesh).__name__}"
            raise InputError(f"mesh takes a Mesh, not {given}")
        if not isinstance(self.planet, Planet):
            raise InputError(f"planet takes EARTH, MARS or a Planet(...), not {self.planet!r}")
        vars(self).update(completed(vars(self) | {"mesh": self.mesh.on(self.planet)}))

    def _check_planet(self) -> None:
        self.atmosphere._check(quantities(self.mesh))
        for each in self.perturbations:
            if isinstance(each, AirPerturbation):
                each._check(self.mesh)
        for each in self.physics:
            if getattr(each, "_fitted_to_earth", False) and not self.planet._resembles(EARTH, *GAS):
                raise InputError(
                    f"the rates of {each.name} are fitted to the Earth's air, and this planet has another gas; "
                    "take Condensation() alone, or write a Process"
                )

    def _check_start(self) -> None:
        if isinstance(self.start, str | os.PathLike) and os.fspath(self.start):
            object.__setattr__(self, "start", Path(self.start).expanduser().absolute())
        elif self.start is not None and not (hasattr(self.start, "data_vars") or isinstance(self.start, Analysis)):
            given = f"a {type(self.start).__name__}" if hasattr(self.start, "to_xarray") else shown(self.start)
            given = "a DataArray; call its to_dataset()" if hasattr(self.start, "to_dataset") else given
            raise InputError(
                f"start must be a run's folder, a netCDF file or an xarray Dataset, not {given}; "
                "give an analysis as read_analysis(files)"
            )

    def _check_forces(self) -> None:
        if self.mesh.spherical and self.coriolis is not None:
            raise InputError("a sphere takes no coriolis: its mesh has the rotation, as in Mesh.sphere(rotation=...)")
        if self.mesh.region and self.coriolis is not None:
            raise InputError(
                "a region takes no coriolis: each column has that of its latitude, on the experiment's planet"
            )
        if self.prescribed_wind and any(self.mesh.open):
            raise InputError("a prescribed wind needs periodic sides or walls, and this mesh is open")
        if self.prescribed_wind and (self.boundaries is not None or self.digital_filter):
            raise InputError("a prescribed wind stays as it starts, so it takes no boundaries and no digital_filter")
        if self.digital_filter and (
            any(self.mesh.open) and not self.boundaries or getattr(self.coriolis, "geostrophic", 0)
        ):
            raise InputError(
                "the digital_filter runs backwards, which neither a geostrophic wind nor undriven open sides can"
            )
        if isinstance(self.sponge, Sponge):
            self.sponge._side_axes(self.mesh)

    def _check_names(self) -> None:
        for name in self.tracers:
            check_name("tracer", name)
        own = {id(each): each.name for each in self._declared if not isinstance(each, ModelField)}
        names = [*self.tracers, *own.values(), *(diagnostic.name for diagnostic in self.diagnostics)]
        taken = SPHERE_NAMES * self.mesh.spherical + TERRAIN_NAMES * (self.mesh.terrain is not None)
        model_fields = [each for each in self._declared if isinstance(each, ModelField)]
        if clash := [name for name in names if name in (*self._species, *(each.name for each in model_fields))]:
            raise InputError(f"the name {clash[0]!r} is the model's own with this physics; choose another")
        taken += OPEN_NAMES * any(self.mesh.open) + ("lon", "lat", "crs") * bool(self.mesh.region)
        for name, count in Counter(names).items():
            if name in taken:
                raise InputError(f"the name {name!r} is the model's own on this mesh; choose another")
            if count > 1:
                kinds = "fields, tracers" if name in own.values() else "tracers"
                raise InputError(f"two {kinds} or diagnostics are named {name!r}")
        chosen = self.variables
        if chosen is not None and not (
            isinstance(chosen, list | tuple) and chosen and all(isinstance(name, str) for name in chosen)
        ):
            raise InputError(f"variables must be a list of at least one name, not {chosen!r}")

    def _check_budgets(self) -> None:
        names = [self.budgets] if isinstance(self.budgets, str) else self.budgets
        if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
            raise InputError(f'budgets must be a list of names, such as ["theta_d", "w"], not {shown(names)}')
        object.__setattr__(self, "budgets", tuple(dict.fromkeys(names)))
        if not names:
            return
        if any(output.name.lower() == BUDGETS for output in self.outputs):
            raise InputError(f"the budgets go to {BUDGETS}.nc, so the output of that name needs another")
        fields = Registry(self.mesh, self._species, self.tracers, self._declared)
        rates = [name for each in self.physics if hasattr(each, "attach") for name in getattr(each, "rates", ())]
        known = ["theta_d", *fields.dynamic[:-2], *["vorticity"] * (self.mesh.dim == 3)]
        known += [name for name, each in fields.items() if each.role == "advected"]
        known += [*dict.fromkeys(rates), *[ALL_RATES] * bool(rates)]
        if unknown := [name for name in names if name not in known]:
            problem = f"there is no budget of {shown(unknown[0])}{nearest(unknown[0], known)}"
            raise InputError(f"{problem}; this experiment has {', '.join(known)}")


def require_experiment(owner: str, given: object) -> None:
    if not isinstance(given, Experiment):
        hint = "; call the function first" if callable(given) else ""
        raise InputError(f"{owner} takes an Experiment, not a {type(given).__name__}{hint}")
