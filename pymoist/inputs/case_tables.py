"""Experiments that a case file describes table by table, without naming a case."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

from pymoist.errors import InputError, check_count, nearest
from pymoist.experiment.atmospheres import quantities
from pymoist.experiment.description import Experiment
from pymoist.experiment.driving.ground import SourceTerrain
from pymoist.experiment.values import convert, shown
from pymoist.inputs import vocabulary
from pymoist.inputs.forecast import tables as weather
from pymoist.inputs.grids import with_arrays
from pymoist.inputs.parameters import Parameter, locate, parameters, read_arguments, record, refuse_unknown, storable
from pymoist.inputs.terrain.reader import read_terrain
from pymoist.mesh import FittedTerrain, Mesh, Planet

WEATHER: dict[str, Callable[..., Any]] = {"boundaries": weather.boundaries, "analysis": weather.analysis}
TABLES = ("planet", "mesh", "atmosphere", "sponge", "coriolis", *WEATHER)
LISTS = ("perturbations", "tracers", "physics")
NEEDED = ("cells", "dt", "end", "mesh", "atmosphere")

Table = dict[str, Any]


def amend(written: Table, changes: Mapping[str, Any], common: Iterable[str]) -> Table:
    """A file's settings after changes to names such as dt, atmosphere.theta and perturbations.1.amplitude."""
    names = ["name", *common, *TABLES, *LISTS]
    heads = [*written, *(name.split(".")[0] for name in changes)]
    if "terrain" in heads:
        raise InputError("terrain is part of the mesh: write [mesh.terrain], or --set mesh.terrain.KEY=VALUE")
    for name in (name for name in changes if name not in ("case", *names)):
        if homes := [home for home, table in _tables(written) if name in table]:
            raise InputError(f"{name} stands in a table; write {' or '.join(f'{home}.{name}' for home in homes)}")
    refuse_unknown(heads, ["case", *names], "a case file")
    if isinstance(written.get("planet"), str):
        written = written | {"planet": {"name": written["planet"]}}
    for name in (*TABLES, *LISTS):
        if name in written:
            _check_shape(name, written[name], common)
    if "terrain" in written.get("mesh", ()):
        _check_shape("mesh.terrain", written["mesh"]["terrain"], common)
    given = deepcopy(written)
    for name, value in changes.items():
        table, key = _target(given, "planet.name" if name == "planet" else name)
        if key == "file" and name.split(".")[0] in WEATHER:  # which may be several
            table[key] = storable(Parameter(tuple[Path, ...], None).read(value, name, Path.cwd()))
        else:
            table[key] = str(locate(value, Path.cwd())) if key == "file" else value
    return given


def _tables(written: Table) -> Iterator[tuple[str, Table]]:
    """A file's tables, by their names in --set."""
    for name, value in written.items():
        parts = enumerate(value, start=1) if isinstance(value, list) else [(0, value)]
        yield from ((name + f".{number}" * bool(number), part) for number, part in parts if isinstance(part, dict))


def build(given: Table, common: Mapping[str, Any], name: str, folder: Path) -> tuple[Experiment, Table]:
    """The experiment, and its tables with every default filled in. Files are named from `folder`."""
    implied = ["atmosphere"] * bool(WEATHER.keys() & given.keys())
    if missing := [key for key in NEEDED if key not in (*given, *implied)]:
        raise InputError(f'name a case, as in case = "moist_bubble", or describe one; that needs {", ".join(missing)}')
    tables = {key: deepcopy(given[key]) for key in (*TABLES, *LISTS) if key in given}
    parts: Table = {"perturbations": [], "tracers": {}, "physics": [], "date": common.get("date")}

    with _within("[planet]"):
        parts["planet"] = _make(vocabulary.planet, tables.get("planet", {}), folder)
    for key in (key for key in WEATHER if key in tables):
        with _within(f"[{key}]"):
            parts |= _make(WEATHER[key], tables[key], folder)
    mesh = _mesh(tables, common["cells"], parts["planet"], folder, _source_ground(parts, common.get("degree", 0)))
    if "atmosphere" in tables:
        with _within("[atmosphere]"):
            air = partial(_kind(tables["atmosphere"], vocabulary.ATMOSPHERES), mesh)
            parts["atmosphere"] = _make(air, tables["atmosphere"], folder, "kind")
            parts["atmosphere"]._check(quantities(mesh))
    for key in ("sponge", "coriolis"):
        if key in tables:
            with _within(f"[{key}]"):
                parts[key] = _make(getattr(vocabulary, key), tables[key], folder)
    for key in LISTS:
        for number, table in enumerate(tables.get(key, ()), start=1):
            with _within(f"[[{key}]] number {number}"):
                _add(parts, key, table, mesh, folder)
    name = convert(given.get("name", name), str, "name")
    parts["degree"] = common.get("degree", 0)  # on which the relaxation zone's width depends
    return Experiment(name=name, mesh=mesh, dt=common["dt"], end=common["end"], **parts), tables


def _source_ground(parts: Table, degree: int) -> Callable[[], SourceTerrain]:
    """What the terrain's shape "analysis" calls."""

    def terrain() -> SourceTerrain:
        boundaries = parts.get("boundaries")
        if not (source := parts.get("start") or boundaries and boundaries.source):
            raise InputError('the shape "analysis" needs a table [analysis] or [boundaries]')
        return SourceTerrain(source, degree, boundaries and boundaries.origin or ())

    return terrain


def _mesh(tables: Table, cells: tuple[int, ...], planet: Planet, folder: Path, of_source: Callable[[], Any]) -> Mesh:
    table = tables["mesh"]
    ground = table.pop("terrain", None)
    terrain = None if ground is None else _terrain(ground, folder, "mesh.terrain", of_source)
    with _within("[mesh]"):
        if "size" in table and "radius" in table:
            raise InputError("it takes either a size, or the radius and height of a sphere")
        sphere = "radius" in table or "planet" in tables and "height" in table and "size" not in table
        box, globe = partial(vocabulary.mesh, cells, terrain), partial(vocabulary.sphere, cells, terrain, planet)
        mesh = _make(globe if sphere else box, table, folder).on(planet)
    if ground is not None:
        table["terrain"] = ground
    return mesh


def _terrain(table: Table, folder: Path, heading: str, of_source: Callable[[], Any]) -> FittedTerrain:
    """A shape, or a file or a list of tiles, whose `outside` may be such a table in turn."""
    function: Callable[..., Any] = read_terrain
    apart: Table = {}  # what is not a plain setting
    if "file" in table and isinstance(table.get("outside"), dict):
        apart["outside"] = table.pop("outside")
        function = partial(function, outside=_terrain(apart["outside"], folder, f"{heading}.outside", of_source))
    with _within(f"[{heading}]"):
        if ("file" in table) == ("shape" in table):
            raise InputError(f"it needs either a file, or a shape: one of {', '.join(vocabulary.HILLS)}")
        if "shape" in table:
            function = _kind(table, {**vocabulary.HILLS, "analysis": of_source}, "shape")
        elif isinstance(table["file"], list):
            apart["file"] = [str(locate(name, folder)) for name in convert(table.pop("file"), list[str], "file")]
            function = partial(function, apart["file"])
        terrain: FittedTerrain = _make(function, table, folder, "shape")
    table |= apart
    return terrain


def _add(parts: Table, key: str, table: Table, mesh: Mesh, folder: Path) -> None:
    if key == "perturbations":
        parts[key].append(_kind(table, vocabulary.PERTURBATIONS)(_shape(mesh, table, folder, "kind")))
    elif key == "physics":
        processes = _make(_kind(table, vocabulary.PHYSICS), table, folder, "kind")
        parts[key] += processes if isinstance(processes, list | tuple) else [processes]
    elif not isinstance(table.get("name"), str) or table["name"] in parts[key]:
        raise InputError('each tracer needs a name of its own, as in name = "smoke"')
    else:
        parts[key][table["name"]] = _shape(mesh, table, folder, "name")


def _shape(mesh: Mesh, table: Table, folder: Path, label: str) -> Any:
    """The bubble or the noise of a table."""
    if "shape" not in table and table.keys() & {"seed", "top"}:
        raise InputError('it needs shape = "noise" to take a seed or a top')
    if "shape" in table and _kind(table, vocabulary.SHAPES, "shape") is vocabulary.noise:
        return _make(vocabulary.noise, table, folder, label, "shape")
    return _make(partial(vocabulary.bubble, mesh), table, folder, label, "shape")


def _make(function: Callable[..., Any], table: Table, folder: Path, *labels: str) -> Any:
    """Call a function with a table's keys other than its labels, and leave the table with the values it used."""
    known = parameters(function)
    head = {label: table.pop(label) for label in labels if label in table}
    arguments = read_arguments(known, table, "it", folder)
    table.clear()
    table.update(head | record(known, arguments))
    return function(**{name: with_arrays(value, name) for name, value in arguments.items()})


def _kind(table: Table, kinds: Mapping[str, Callable[..., Any]], key: str = "kind") -> Callable[..., Any]:
    kind = table.get(key)
    if not isinstance(kind, str) or kind not in kinds:
        found = "is missing" if kind is None else f"is {shown(kind)}{nearest(str(kind).lower(), kinds)}"
        raise InputError(f"{key} {found}; it must be one of {', '.join(kinds)}")
    return kinds[kind]


def _check_shape(name: str, value: object, common: Iterable[str]) -> None:
    tables = value if name in LISTS else [value]
    heading = f"[[{name}]]" if name in LISTS else f"[{name}]"
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"write {name} as a table under the heading {heading}")
    if name in LISTS:
        check_count("it", len(tables), "processes" if name == "physics" else name)
    for key, entry in (item for table in tables for item in table.items() if isinstance(item[1], list)):
        check_count(f"{key} under {heading}", len(entry), "rows or values")
    for key in (*common, "start", "from"):
        if any(key in table for table in tables):
            raise InputError(f"{key} stands under {heading}; move it above the first heading")


def _target(given: Table, name: str) -> tuple[Table, str]:
    """The table and the key that a dotted name stands for."""
    head, *rest = name.split(".")
    if [head, *rest[:1]] == ["mesh", "terrain"]:
        if len(rest) < 2 or set(rest[1:-1]) - {"outside"}:
            raise InputError(f"cannot set {shown(name)}; write mesh.terrain.KEY")
        table = given.setdefault(head, {})
        for key in rest[:-1]:
            table[key] = table[key] if isinstance(table.get(key), dict) else {}
            table = table[key]
        return table, rest[-1]
    if head in TABLES and len(rest) == 1:
        return given.setdefault(head, {}), rest[0]
    if head in LISTS:
        tables = {str(number): table for number, table in enumerate(given.get(head, ()), start=1)}
        if len(rest) == 2 and rest[0] in tables:
            return tables[rest[0]], rest[1]
        raise InputError(
            f"cannot set {shown(name)}; write {head}.N.KEY, where N counts the file's {len(tables)} from 1"
        )
    if head in TABLES or rest or head == "case":
        example = f"{head}.KEY" if head in TABLES else "a name such as dt or atmosphere.theta"
        raise InputError(f"cannot set {shown(name)}; write {example}")
    return given, head


@contextmanager
def _within(heading: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        message = str(error)
        raise InputError(heading + (message[2:] if message.startswith("it ") else f": {message}")) from error
