"""Turns a traced cell into the lines of one Cython function."""

import itertools
import textwrap
from collections import Counter
from typing import Any

from kernels.generator.arguments import Argument, Array, Columns, Double, Layers, Staged
from kernels.generator.cell import Cell
from kernels.generator.expression import Expr, is_constant

POWER, EARLY = "exner_power", "early"
# Operations that one vector instruction does not cover, in floating-point operations.
WORK = {"vexp": 25, "vlog": 25, POWER: 28, "half_power": 4, EARLY: 0, "neg": 0, "keep": 0, "below": 0, "carried": 0}
LEAVES = ("load", "layers", "entry", "scalar", "layer_table", "column_table")
TYPES = {4: "float", 8: "double"}
LONGEST_TERM, LONGEST_LINE = 36, 108


def _wrapped(call: str) -> list[str]:
    """A function call with a line for each argument."""
    name, _, arguments = call[:-1].partition("(")
    parts, depth = [""], 0
    for character in arguments:
        depth += (character == "(") - (character == ")")
        parts[-1] += character
        if character == "," and depth == 0:
            parts.append("")
    return [f"{name}(", *(f"    {part.strip()}" for part in parts), ")"]


class Source:
    """The pieces that `element_loop.pyx.in` needs. Uniform values are computed once a column, and constants once.

    The processor waits on a long chain of steps. So `early_loops` over the column find the values that a form marks as
    `early`, and the bases of the Exner function's powers, which are then raised together.
    """

    def __init__(self, name: str, summary: str, cell: Cell, arguments: dict[str, Any]) -> None:
        self.name, self.summary, self.cell, self.arguments = name, summary, cell, arguments
        self._size = 4 if cell.single else 8
        self.levels = int(cell.has_levels)
        self.staged = any(isinstance(argument, Staged) for argument in arguments.values())
        self.constant_lines: list[str] = []
        self.column_lines: list[str] = []
        self.layer_lines: list[str] = []
        self.closing_lines: list[str] = []
        self.declarations: list[str] = []
        self.results: list[str] = []
        self._closing: list[str] = []
        self._names: dict[Expr, str] = {}
        self._variables: list[str] = []
        self._pointers: dict[str, tuple[str, int]] = {}
        self._planes: dict[str, set[int]] = {name: set() for name in arguments}
        self._streams: dict[tuple[str, tuple[int, ...]], tuple[int, set[int]]] = {}
        self._carries: Counter[int] = Counter()
        self._uses: Counter[Expr] = Counter()
        self._work = 0
        self._loaded: set[tuple[str, int]] = set()
        outputs = [*cell.stores.values(), *(v for _, v in [*cell.surface_stores.values(), *cell.reductions])]
        if cell.top is not None:
            count = f"<Py_ssize_t>v.lane({self._leaf(cell.top)}, 0)"
            self.column_lines.append(f"top = min({count}, sweep.layers + {self.levels})")
        self._count(*outputs)
        self._kept: dict[Expr, str] = {}
        self._spare = 0  # planes in which they are kept
        self.early_loops = [self._early_loop(values) for values in self._by_loop()]
        self._compute(outputs)
        self._write_outputs()
        self._prefetch()
        self._declare()

    def _size_of(self, name: str) -> int:
        """The bytes in each of an argument's numbers."""
        argument = self.arguments[name]
        if isinstance(argument, Double | Columns) or not self.cell.mixed:
            return 8
        return self._size if isinstance(argument, Layers) else 4

    def _data(self, name: str) -> str:
        size = self._size_of(name)
        return f"{name}_.data" if size == self._size else f"(<{TYPES[size]}*>{name}_.data)"

    def _access(self, verb: str, name: str) -> str:
        size = self._size_of(name)
        return f"v.{verb}" if size == self._size else f"v.{verb}_{TYPES[size]}s"

    def _by_loop(self) -> list[list[Expr]]:
        """The early values and the powers, each in the first loop that can find it."""
        depths: dict[Expr, int] = {}
        for value in sorted(self._uses, key=lambda value: value.serial):
            depths[value] = max((depths[a] for a in value.args if isinstance(a, Expr)), default=0)
            depths[value] += value.op in (POWER, EARLY)
        marked = [value for value in depths if value.op in (POWER, EARLY)]
        loops = range(1, max(depths.values(), default=0) + 1)
        return [[each for each in marked if depths[each] == loop] for loop in loops]

    def _early_loop(self, values: list[Expr]) -> tuple[list[str], int, int, str]:
        """Its lines, the plane at which its powers begin, their number, and their exponent."""
        powers, others = ([value for value in values if value.op == op] for op in (POWER, EARLY))
        places = {value: f"spare + {self._spare + i} * n + k" for i, value in enumerate(others)}
        first = self._spare + len(others)
        places |= {p: f"spare + {first} * n + {len(powers)} * k + {i} * LANES" for i, p in enumerate(powers)}
        self._spare = first + (len(powers) + 3 if powers else 0)
        self._compute([value.args[0] for value in values], {value.args[0]: place for value, place in places.items()})
        if any(value.op == "carried" for value in self._uses):
            raise ValueError(f"{self.name} needs a value from another column in an early loop")
        self._names = {value: name for value, name in self._names.items() if value.uniform}
        lines, self.layer_lines, self._closing = self.layer_lines + self._closing, [], []
        self._kept |= places
        (exponent,) = {self._vector(power.args[1]) for power in powers} or {""}
        return lines, first, len(powers), exponent

    def _compute(self, outputs: list[Any], places: dict[Expr, str] | None = None) -> None:
        self._uses.clear()
        self._count(*outputs, raised=True)
        # In the order in which the form worked, a whole tensor at a time: few values are alive at once, and
        # neighbouring lines are independent. Following each output back in turn gives neither.
        for value in sorted(self._uses, key=lambda value: value.serial):
            if places and value in places:
                self.layer_lines.append(f"v.store({places[value]}, {self._term(value)})")
            elif value.op not in (*LEAVES, POWER, EARLY, "added"):
                self._term(value)

    def _count(self, *values: Any, raised: bool = False) -> None:
        """Count the uses of all that these need; not within powers and early values, if those are already `raised`."""
        for value in values:
            if isinstance(value, Expr):
                first = value not in self._uses
                self._uses[value] += 1 + (value.op in ("below", "carried"))
                if first and not (raised and value.op in (POWER, EARLY)):
                    self._count(*value.args, raised=raised)

    def _write_outputs(self) -> None:
        cell = self.cell
        writes = []
        for (name, plane), value in cell.stores.items():
            place = self._address(name, plane, cell.here)
            if isinstance(value, Expr) and value.op == "added":
                writes.append(f"v.store_sum({place}, {self._read(value.args[0])}, {self._variable(value.args[1])})")
            else:
                writes.append(f"{self._access('store', name)}({place}, {self._variable(value)})")
        for kind, value in cell.reductions:
            total = f"total{len(self.results)}"
            term = self._variable(value)
            self.declarations.append(f"cdef v.vec {total} = v.splat({0.0 if kind == 'sum' else cell.lowest})")
            writes.append(f"{total} = {total} + {term}" if kind == "sum" else f"{total} = v.vmax({total}, {term})")
            self.results.append(f"{kind}([v.lane({total}, k) for k in range(LANES)])")
        for (name, entry), (kind, value) in cell.surface_stores.items():
            term, place = self._variable(value), f"{self._data(name)}[column * {name}_.step + {entry}]"
            self._planes[name].add(entry)
            if kind == "sum":
                total = f"sum{len(self.closing_lines)}"  # in a register, where each addition waits less for the last
                self.declarations.append(f"cdef double {total}")
                self.column_lines.append(f"{total} = {place}")
                writes.append(f"{total} = v.plus_lanes({total}, {term})")
                self.closing_lines.append(f"{place} = {total}")
            else:
                largest = self._assign("v.splat(0.0)", self.column_lines)
                writes.append(f"{largest} = v.vmax({largest}, {term})")
                self.closing_lines.append(f"{place} = v.largest({largest})")
        self.carries = max(self._carries.values(), default=0)
        if self.carries:
            writes = ["if written:", *(f"    {line}" for line in writes)]
        self.layer_lines += self._closing + writes

    def _prefetch(self) -> None:
        """Ask for the next column's data in address order. The processor cannot follow dozens of short streams."""
        requests = []
        for (name, across), (lead, planes) in self._streams.items():
            row = self._row(name, (lead, *across), "ahead")
            for first in sorted(plane for plane in planes if plane - 1 not in planes):
                count = next(count for count in itertools.count() if first + count not in planes)
                size = self._size_of(name)
                pointer = self._pointer(f"{self._data(name)} + {row} * {name}_.step + {first} * n", size)
                requests.append(f"v.prefetch({pointer} + {count} * k, v.cache_lines({count * size} * LANES))")
        self.layer_lines[:0] = requests

    def _declare(self) -> None:
        written = {name for name, _ in [*self.cell.stores, *self.cell.surface_stores]}
        self.parameters = [name if isinstance(a, Argument) else f"double {name}" for name, a in self.arguments.items()]
        moved = 0
        for name, argument in self.arguments.items():
            if self._planes[name]:
                rows = "sweep.columns" if isinstance(argument, Array | Columns) else "1"
                rows = "sweep.slot_count" if isinstance(argument, Staged) else rows
                shape = f"{rows}, {max(self._planes[name]) + 1}, {1 if isinstance(argument, Columns) else 'n'}"
                size = self._size_of(name)
                self.declarations.append(f"cdef Block {name}_ = block_of({size}, {name}, {shape}, {name in written})")
                if isinstance(argument, Array) and not isinstance(argument, Staged):
                    moved += size * sum(each == name for each, _ in [*self.cell.stores, *self._loaded])
        for pointer, size in self._pointers.values():
            self.declarations.append(f"cdef {'v.real' if size == self._size else TYPES[size]}* {pointer}")
        self.declarations += [
            f"cdef v.vec {part.rstrip(',')}" for part in textwrap.wrap(", ".join(self._variables), 90)
        ]
        self.costs = (self._work, moved, self.carries + self._spare, self.cell.depends_on_planet)

    def _pointer(self, target: str, size: int) -> str:
        if target not in self._pointers:
            self._pointers[target] = f"p{len(self._pointers)}", size
            self.column_lines.append(f"{self._pointers[target][0]} = {target}")
        return self._pointers[target][0]

    def _column(self, at: tuple[int, ...], table: str = "near") -> str:
        if max(map(abs, at), default=0) > 1:
            raise ValueError(f"{self.name} reads more than one column away")
        return f"{table}[{4 + sum(step * 3**axis for axis, step in enumerate(at))}]"

    def _place(self, target: str, plane: int, above: int = 0, size: int = 0) -> str:
        shift = f" {'+' if above > 0 else '-'} {abs(above)}" if above else ""
        return f"{self._pointer(target, size or self._size)} + {f'{plane} * n + ' if plane else ''}k{shift}"

    def _read(self, entry: Expr) -> str:
        """The address of an array's entry."""
        self._loaded.add(entry.args[:2])
        return self._address(*entry.args)

    def _address(self, name: str, plane: int, at: tuple[int, ...], far: int | None = None) -> str:
        self._planes[name].add(plane)
        lead, planes = self._streams.get((name, at[1:-1]), (at[0], set()))
        self._streams[name, at[1:-1]] = max(lead, at[0]), planes | {plane}
        row = self._row(name, at[:-1], "near")
        if far is not None:
            host = tuple(step * (axis != far) for axis, step in enumerate(at[:-1]))
            row = f"sweep.far_faces[2 * {self._column(host)} + {far}]"
        return self._place(f"{self._data(name)} + {row} * {name}_.step", plane, at[-1], self._size_of(name))

    def _row(self, name: str, at: tuple[int, ...], table: str) -> str:
        column = self._column(at, table)
        return f"sweep.slots[{column}]" if isinstance(self.arguments[name], Staged) else column

    def _leaf(self, value: Expr) -> str:
        op, args = value.op, value.args
        if op == "load":
            return f"{self._access('load', args[0])}({self._read(value)})"
        if op == "layer_table":
            table = f"sweep.{'single_' * self.cell.single}layer_table.data"
            return f"v.load({self._place(table, *args)})"
        if op == "column_table":
            table = "(<double*>sweep.column_table.data)" if self.cell.single else "sweep.column_table.data"
            return f"v.splat({table}[{self._column(args[1])} * sweep.column_table.step + {args[0]}])"
        if op == "scalar":
            return f"v.splat({args[0]})"
        self._planes[args[0]].add(args[1])
        if op == "layers":
            return f"v.load({self._place(f'{args[0]}_.data', *args[1:])})"
        return f"v.splat({self._data(args[0])}[column * {args[0]}_.step + {args[1]}])"

    def _carry(self, op: str, args: tuple[Any, ...]) -> str:
        value = self._variable(args[-1])
        if op == "below":
            lower = self._assign("v.splat(0.0)", self.column_lines)
            self._closing.append(f"{lower} = {value}")
            return f"v.shift_up({lower}, {value})"
        row = "carry.data + (1 + sweep.warm_order[3 * visit + 2]) * carry.step" if args[0] else "carry.data"
        place = self._place(row, self._carries[args[0]])
        self._carries[args[0]] += 1
        self._closing.append(f"v.store({place}, {value})")
        return f"v.load({place})"

    def _assign(self, text: str, lines: list[str]) -> str:
        self._variables.append(f"t{len(self._variables)}")
        line = f"{self._variables[-1]} = {text}"
        if len(line) <= LONGEST_LINE:
            lines.append(line)
        else:
            lines += [f"{self._variables[-1]} = (", *(f"    {part}" for part in _wrapped(text)), ")"]
        return self._variables[-1]

    def _variable(self, value: Any) -> str:
        """A variable that holds the value, so that later stores cannot change it."""
        text = self._vector(value)
        if not text.isidentifier():
            text = self._assign(text, self.layer_lines)
            if isinstance(value, Expr):
                self._names[value] = text
        return text

    def _vector(self, value: Any) -> str:
        return self._term(value) if isinstance(value, Expr) else f"v.splat({float(value)!r})"

    def _term(self, value: Any) -> str:
        if not isinstance(value, Expr):
            return self._vector(value) if self.cell.single else repr(float(value))
        if value not in self._names:
            op, args = value.op, value.args
            if op in LEAVES:
                text = self._leaf(value)
            elif op == "-" and self.cell.single and all(map(self.cell.is_double, args)):
                text = f"v.difference({self._read(args[0])}, {self._read(args[1])})"
            elif op in ("below", "carried"):
                text = self._carry(op, args)
            elif op in (POWER, EARLY):
                text = f"v.load({self._kept[value]})"
            elif op == "neg":
                text = f"(-{self._term(args[0])})"
            elif op == "/":  # Cython would cast a plain number to the vector type
                text = f"({self._vector(args[0])} / {self._term(args[1])})"
            elif op in "+-*":
                text = f"({self._term(args[0])} {op} {self._term(args[1])})"
            elif op == "half_power":
                text = f"v.{op}({self._term(args[0])}, {self._vector(args[1])}, {args[2]})"
            else:
                text = f"v.{op}({', '.join(self._vector(arg) for arg in args)})"
            self._work += 0 if value.uniform or op in LEAVES else WORK.get(op, 1)
            if value.uniform or self._uses[value] > 1 or len(text) > LONGEST_TERM:
                once = self.constant_lines if is_constant(value) else self.column_lines
                text = self._assign(text, once if value.uniform else self.layer_lines)
            self._names[value] = text
        return self._names[value]
