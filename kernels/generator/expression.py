"""Symbolic values that record arithmetic, fold constants and share repeated work."""

import itertools
import operator
from typing import Any

import numpy as np

_known: dict[tuple[Any, ...], "Expr"] = {}
_serial = itertools.count()
_PLAIN: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
}


class Compound:
    """A value that is made of several, and does its own arithmetic."""


def _binary(method: Any) -> Any:
    """Leave operations with arrays to NumPy, which applies them entry by entry."""
    return lambda self, other: NotImplemented if isinstance(other, np.ndarray | Compound) else method(self, other)


class Expr:
    """One value in each layer of a column. `uniform` values are the same in all layers.

    Supports + - * / **, abs, < and > (which give masks for `where`), and NumPy's exp, log, sqrt, maximum and minimum.
    A value that depends on the planet's constants alone is folded as a number is, and has its value `on_earth`.
    """

    def __init__(self, op: str, args: tuple[Any, ...], uniform: bool) -> None:
        self.op, self.args, self.uniform = op, args, uniform
        self.serial = next(_serial)
        self.on_earth: float | None = None
        if op in _PLAIN and all(map(is_constant, args)):
            self.on_earth = _PLAIN[op](*map(_on_earth, args))

    __add__ = __radd__ = _binary(lambda a, b: _add(a, b))
    __sub__ = _binary(lambda a, b: _add(a, -b))
    __rsub__ = _binary(lambda a, b: _add(-a, b))
    __mul__ = __rmul__ = _binary(lambda a, b: _multiply(a, b))
    __truediv__ = _binary(lambda a, b: a * (1 / b) if is_constant(b) else node("/", a, b))
    __rtruediv__ = _binary(lambda a, b: node("/", b, a) if b != 0 else 0.0)
    __lt__ = _binary(lambda a, b: node("less", a, b))
    __gt__ = _binary(lambda a, b: node("less", b, a))

    def __neg__(self) -> "Expr":
        return self.args[0] if self.op == "neg" else node("neg", self)

    def __abs__(self) -> "Expr":
        return node("vabs", self)

    def __pow__(self, power: Any) -> Any:
        if not isinstance(power, Expr):
            if power in (1, 2, 3, 4):
                return self if power == 1 else self ** (power // 2) * self ** (power - power // 2)
            if power == 0.5:
                return self.sqrt()
        if is_constant(power):  # the kernels have quick ways to raise to the Earth's powers, and check for them
            if (usual := round(_on_earth(power), 14)) in (2.5, 3.5):
                return node("half_power", self, power, usual)
            if usual == 0.4:
                return node("exner_power", self, power)
        return (power * self.log()).exp()

    def __bool__(self) -> bool:
        raise TypeError("a kernel cannot branch on a value: use where(), maximum() or minimum()")

    def exp(self) -> "Expr":
        return node("vexp", self)

    def log(self) -> "Expr":
        return node("vlog", self)

    def sqrt(self) -> "Expr":
        return node("vsqrt", self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc in (np.maximum, np.minimum):
            return (maximum if ufunc is np.maximum else minimum)(*inputs)
        plain = (value.item() if isinstance(value, np.generic) else value for value in inputs)
        return getattr(ufunc, method)(*(np.asarray(value, dtype=object) for value in plain), **options)


def is_constant(value: Any) -> bool:
    """Whether it is the same throughout a run."""
    return not isinstance(value, Expr) or value.on_earth is not None


def _on_earth(constant: Any) -> float:
    return float(getattr(constant, "on_earth", constant))


def node(op: str, *args: Any, uniform: bool | None = None) -> Expr:
    """The one Expr with this operation and these arguments."""
    args = tuple(float(arg) if isinstance(arg, np.floating) else arg for arg in args)
    key = (op, *args)
    if key not in _known:
        if uniform is None:
            uniform = all(arg.uniform for arg in args if isinstance(arg, Expr))
        _known[key] = Expr(op, args, uniform)
    return _known[key]


def forget() -> None:
    """Start a new kernel."""
    _known.clear()


def _negated(value: Any) -> bool:
    return value.op == "neg" if isinstance(value, Expr) else value < 0


def _ordered(a: Expr, b: Any) -> tuple[Any, Any]:
    """Numbers first, and then the other constants."""
    if not isinstance(b, Expr):
        return b, a
    return (a, b) if (not is_constant(a), a.serial) < (not is_constant(b), b.serial) else (b, a)


def _add(a: Expr, b: Any) -> Any:
    if not isinstance(b, Expr):
        return a if b == 0 else node("-", b, -a) if _negated(a) else node("+", a, b)
    if _negated(a) and _negated(b):
        return -_add(-a, -b)
    if _negated(a) or _negated(b):
        plus, minus = (b, -a) if _negated(a) else (a, -b)
        if plus is minus:
            return 0.0
        return node("-", plus, minus) if plus.serial < minus.serial else -node("-", minus, plus)
    return node("+", *_ordered(a, b))


def _multiply(a: Expr, b: Any) -> Any:
    if _negated(a):
        return -_multiply(-a, b)
    if _negated(b):
        return -_multiply(a, -b)
    if not isinstance(b, Expr) and b in (0, 1):
        return a if b else 0.0
    first, second = _ordered(a, b)
    scaled = is_constant(first) and second.op == "*" and is_constant(second.args[0])
    if scaled and not (is_constant(second) and any(isinstance(each, Expr) for each in (first, second.args[0]))):
        return _multiply(second.args[1], first * second.args[0])
    return node("*", first, second)


def _extreme(op: str, plain: Any) -> np.ufunc:
    def pick(a: Any, b: Any) -> Any:
        if not isinstance(b, Expr):
            a, b = b, a  # the instruction passes on a NaN in its second argument only
        return node(op, a, b) if isinstance(b, Expr) else plain(a, b)

    return np.frompyfunc(pick, 2, 1)


def _choose(mask: Expr, a: Any, b: Any) -> Any:
    if isinstance(b, Expr) or b != 0:
        return node("choose", mask, a, b)
    return node("keep", mask, a) if isinstance(a, Expr) or a != 0 else 0.0


def _early(value: Any) -> Any:
    return node("early", value) if isinstance(value, Expr) and not value.uniform else value


# These work entry by entry on arrays of values too; `maximum.reduce(values.ravel())` gives the largest.
maximum: Any = _extreme("vmax", max)
minimum: Any = _extreme("vmin", min)
where: Any = np.frompyfunc(_choose, 3, 1)
less: Any = np.frompyfunc(lambda a, b: node("less", a, b), 2, 1)
early: Any = np.frompyfunc(_early, 1, 1)  # found in a loop of its own, which cuts a long chain of steps in two
