"""The registry of a model's fields, from which their storage, halos, checkpoints and metadata follow."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from pymoist.errors import InputError, nearest
from pymoist.experiment.quantity import Given, Quantity
from pymoist.experiment.values import check_text, check_truth
from pymoist.mesh import Mesh

WARM, ICE = ("r_v", "r_c", "r_r"), ("r_i", "r_s", "r_g")
WATER = WARM + ICE
NUMBERS = {"r_r": "n_r", "r_i": "n_i", "r_s": "n_s", "r_g": "n_g"}  # of each species' particles, with two moments
LANDED = {"r_i": "surface_snow", "r_s": "surface_snow", "r_g": "surface_hail"}  # and their parts of surface_rain
ROLES = ("advected", "surface", "stored")
RESERVED_NAMES = frozenset(
    ["time", "x", "y", "z", "u", "v", "w", "rho_d", "theta_vd", *WARM, "surface_rain"]
    + ["T", "p", "theta_e", "theta_d", "exner"]
)


@dataclass(frozen=True)
class FieldSpec:
    """Declares a new field, in which a `Process` keeps its own state. It goes in that process's `fields`.

    The field is written to the output and to checkpoints like the model's own, and any process may read it.

    Args:
        name: by which processes and outputs ask for the field.
        role: "advected" is a mixing ratio, transported and mixed like a tracer. "surface" has one value at each place
            on the ground. "stored" has one value at each node of the air, and is not transported.
        initial: its value at time 0, as a number, a table of [height, value] rows, a function of the coordinates or an
            xarray DataArray.
        units: in UDUNITS spelling, such as "W m-2".
        long_name, standard_name: its attributes in the netCDF files, by the CF conventions.
        diagnosed: whether processes return the field's new value, in place of its rate of change.

    Example:
        >>> age = pm.FieldSpec("age", "advected", units="s", long_name="time spent above 1 km")
        >>> physics = [pm.Process("clock", lambda z: {"age": 1.0 * (z > 1e3)}, fields=[age])]
    """

    name: str
    role: str
    initial: Given = 0.0
    _: KW_ONLY
    units: str = "1"
    long_name: str = ""
    standard_name: str = ""
    diagnosed: bool = False

    def __post_init__(self) -> None:
        check_name("field", self.name)
        if self.name in ("dt", "mass", "lon", "lat"):
            raise InputError(f"a process's parameter {self.name!r} has a meaning already; give the field another name")
        if self.role not in ROLES:
            hint = nearest("advected" if self.role in ("tracer", "scalar") else str(self.role), ROLES)
            raise InputError(f"the role of {self.name} must be advected, surface or stored, not {self.role!r}{hint}")
        if self.role == "surface" and isinstance(self.initial, list | tuple):
            raise InputError(f"{self.name} is on the surface, so its initial value cannot be a table of heights")
        object.__setattr__(self, "initial", self._quantity.accept(self.initial))
        for key in ("units", "long_name", "standard_name"):
            if not isinstance(getattr(self, key), str):
                raise InputError(f"the {key} of field {self.name!r} must be text")
            check_text(getattr(self, key), f"the {key} of field {self.name!r}")
        check_truth(diagnosed=self.diagnosed)

    @property
    def _quantity(self) -> Quantity:
        return Quantity(f"the initial {self.name}")


@dataclass(frozen=True)
class ModelField(FieldSpec):
    """One of the model's own. Its role may also be "dynamic": the implicit step solves for it.

    Attributes:
        budget: for a total on the ground, the budget that it belongs to and its sign there.
        listed: whether users see it.
    """

    budget: tuple[str, int] | None = None
    listed: bool = True

    def __post_init__(self) -> None:
        pass


def _field(name: str, role: str, units: str, long_name: str, standard_name: str = "") -> ModelField:
    return ModelField(name, role, units=units, long_name=long_name, standard_name=standard_name)


def _species(name: str, words: str, standard_name: str = "") -> ModelField:
    return _field(name, "advected", "kg kg-1", f"mixing ratio of {words}", standard_name)


def _number(name: str, words: str) -> ModelField:
    return _field(name, "advected", "kg-1", f"number of {words} per mass of dry air")


def _total(name: str, budget: str, sign: int, words: str, standard_name: str = "") -> ModelField:
    """So far, for each m2 of ground."""
    units = "J m-2" if budget == "energy" else "kg m-2"
    return replace(_field(name, "surface", units, f"accumulated {words}", standard_name), budget=(budget, sign))


MODEL_FIELDS = {
    field.name: field
    for field in (
        _field("u", "dynamic", "m s-1", "velocity along x", "x_wind"),
        _field("v", "dynamic", "m s-1", "velocity along y", "y_wind"),
        _field("w", "dynamic", "m s-1", "vertical velocity", "upward_air_velocity"),
        _field("rho_d", "dynamic", "kg m-3", "density of dry air"),
        _field("theta_vd", "dynamic", "K", "virtual dry potential temperature"),
        _species("r_v", "vapour", "humidity_mixing_ratio"),
        _species("r_c", "cloud water", "cloud_liquid_water_mixing_ratio"),
        _species("r_r", "rain"),
        _species("r_i", "cloud ice", "cloud_ice_mixing_ratio"),
        _species("r_s", "snow"),
        _species("r_g", "graupel"),
        _number("n_r", "raindrops"),
        _number("n_i", "cloud ice crystals"),
        _number("n_s", "snowflakes"),
        _number("n_g", "graupel particles or hailstones"),
        _total("surface_rain", "water", 1, "rain at the ground", "rainfall_amount"),
        _field("surface_snow", "surface", "kg m-2", "accumulated snow and cloud ice at the ground", "snowfall_amount"),
        _field("surface_hail", "surface", "kg m-2", "accumulated graupel or hail at the ground"),
        _total("surface_evaporation", "water", -1, "evaporation from the ground", "water_evaporation_amount"),
        _total("outflow_air", "dry_mass", 1, "dry air that has left through the sides"),
        _total("outflow_water", "water", 1, "water that has left through the sides"),
        _total("outflow_energy", "energy", 1, "energy that has left through the sides"),
        replace(_total("water source", "water", -1, "water that processes have added"), listed=False),
        replace(_total("energy source", "energy", -1, "energy that processes have added"), listed=False),
        ModelField("top energy", "surface", listed=False),  # radiation, downward through the lid
        ModelField("surface energy", "surface", listed=False),  # all that has warmed the surface from above
        ModelField("carried energy", "surface", listed=False),  # what water has taken from the air besides
    )
}
BALANCE = tuple(MODEL_FIELDS[f"{place} energy"] for place in ("top", "surface", "carried"))
RAIN, EVAPORATION = MODEL_FIELDS["surface_rain"], MODEL_FIELDS["surface_evaporation"]
WATER_SOURCE, ENERGY_SOURCE = MODEL_FIELDS["water source"], MODEL_FIELDS["energy source"]
# What the ground's processes applied in the last step, by the variable that shows it. No user's name can clash.
APPLIED = {
    name: ModelField(f"applied {name}", "surface", listed=False)
    for name in ("friction_velocity", "sensible_heat_flux", "latent_heat_flux", "surface_temperature")
}
# What radiation applies until its next call. The tendency is of theta_vd, and the top's flux is the net one at the lid.
RADIATIVE = {
    name: ModelField(f"applied {name}", "stored" if name.startswith("radiative") else "surface", listed=False)
    for name in (
        *("radiative_tendency", "radiative_heating", "top_flux"),
        *("outgoing_longwave", "absorbed_shortwave", "surface_shortwave", "surface_longwave"),
    )
}
RAIN_SEEN = ModelField("rain that the surface has taken", "surface", listed=False)
LAND = ModelField("mask of the land", "surface", listed=False)
KEPT = APPLIED | RADIATIVE | {RAIN_SEEN.name: RAIN_SEEN, "land": LAND}


class Registry(Mapping[str, FieldSpec]):
    """The fields of one model by name: u, [v,] w, rho_d, theta_vd, the water, the tracers, and then the others.

    Attributes:
        dynamic: what the implicit step solves for.
        species: the water.
        tracers: what else is transported. It begins with any `numbers` of the water's particles.
        surface, stored: those of these roles.
        unlisted: the model's own accounts, which are checkpointed but are not among the names.
        applied: those of KEPT that it has, which are not among them either.
    """

    def __init__(
        self, mesh: Mesh, species: Collection[str] = (), tracers: Iterable[str] = (), declared: Iterable[FieldSpec] = ()
    ) -> None:
        self.species, declared = tuple(name for name in WATER if name in species), list(declared)
        wanted = {"u", *"v" * (mesh.dim == 3), "w", "rho_d", "theta_vd", *self.species}
        wanted |= {"surface_rain"} if "r_r" in species else set()
        wanted |= (
            {"outflow_air", *["outflow_water"] * bool(self.species), "outflow_energy"} if any(mesh.open) else set()
        )
        wanted |= {field.name for field in declared if isinstance(field, ModelField)}
        self.applied = {name: field for name, field in KEPT.items() if field.name in wanted}
        fields: dict[str, FieldSpec] = {name: field for name, field in MODEL_FIELDS.items() if name in wanted}
        if "n_g" in fields:
            fields["r_g"] = _species("r_g", "graupel or hail")
        added = [_species(name, name) for name in tracers]
        for field in (*added, *(field for field in declared if not isinstance(field, ModelField))):
            if fields.get(field.name) is field:  # several processes share it
                continue
            if field.name in (*fields, "v", *WARM, "surface_rain"):
                raise InputError(f"the model has a field called {field.name!r} already; choose another name")
            fields[field.name] = field
        order = sorted(fields.values(), key=lambda field: ("dynamic", *ROLES).index(field.role))
        self.unlisted = {field.name: field for field in order if not getattr(field, "listed", True)}
        self._fields = {field.name: field for field in order if field.name not in self.unlisted}
        self.dynamic, self.surface, self.stored = map(self._of_role, ("dynamic", "surface", "stored"))
        self.tracers = self._of_role("advected")[len(self.species) :]
        self.numbers = tuple(name for name in NUMBERS.values() if fields.get(name) is MODEL_FIELDS[name])

    def _of_role(self, role: str) -> tuple[str, ...]:
        return tuple(name for name, field in self._fields.items() if field.role == role)

    def __getitem__(self, name: str) -> FieldSpec:
        return self._fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def totals(self, budget: str) -> list[tuple[str, int]]:
        """The listed totals on the ground that belong to a budget, with their signs."""
        found = ((name, getattr(self[name], "budget", None)) for name in self.surface)
        return [(name, entry[1]) for name, entry in found if entry and entry[0] == budget]

    def attributes(self, name: str) -> dict[str, str]:
        """CF's, for one field."""
        field = self[name]
        found = {"units": field.units or "1", "long_name": field.long_name or name}
        return found | ({"standard_name": field.standard_name} if field.standard_name else {})


def check_name(kind: str, name: object) -> None:
    """Refuse what cannot name a user's tracer, field or diagnostic."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
        raise InputError(f"a {kind}'s name must be a letter, then letters, digits or underscores, not {name!r}")
    if name in RESERVED_NAMES or name.endswith("_reference"):
        raise InputError(f"the name {name!r} is the model's own; give the {kind} another")


def declared_by(physics: Iterable[Any]) -> Iterator[FieldSpec]:
    """The fields that some processes declare.

    One that has only `bind` may mean something else by `fields`, and asks for the evaporation among its `species`.
    """
    for process in physics:
        if isinstance(fields := getattr(process, "fields", ()), list | tuple):
            yield from (each for each in fields if isinstance(each, FieldSpec))
        if EVAPORATION.name in process.species:
            yield EVAPORATION
