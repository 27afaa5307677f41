"""Symbolic values that record arithmetic, fold constants and share repeated work."""

import itertools
from typing import Any

import numpy as np

_known: dict[tuple[Any, ...], "Expr"] = {}
_serial = itertools.count()


class Compound:
    """A value that is made of several, and does its own arithmetic."""


def _binary(method: Any) -> Any:
    """Leave operations with arrays to NumPy, which applies them entry by entry."""
    return lambda self, other: NotImplemented if isinstance(other, np.ndarray | Compound) else method(self, other)


class Expr:
    """One value in each layer of a column. `uniform` values are the same in all layers.

    Supports + - * / **, abs, < and > (which give masks for `where`), and NumPy's exp, log, sqrt, maximum and minimum.
    """

    def __init__(self, op: str, args: tuple[Any, ...], uniform: bool) -> None:
        self.op, self.args, self.uniform = op, args, uniform
        self.serial = next(_serial)

    __add__ = __radd__ = _binary(lambda a, b: _add(a, b))
    __sub__ = _binary(lambda a, b: _add(a, -b))
    __rsub__ = _binary(lambda a, b: _add(-a, b))
    __mul__ = __rmul__ = _binary(lambda a, b: _multiply(a, b))
    __truediv__ = _binary(lambda a, b: node("/", a, b) if isinstance(b, Expr) else a * (1 / b))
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
            if round(power, 14) in (2.5, 3.5):
                return self ** int(power) * self.sqrt()
            if abs(power - 0.4) < 1e-15:
                return node("two_fifths_power", self)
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
    return (a, b) if isinstance(b, Expr) and a.serial < b.serial else (b, a)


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
    if not isinstance(b, Expr):
        if b in (0, 1):
            return a if b else 0.0
        if a.op == "*" and not isinstance(a.args[0], Expr):
            return _multiply(a.args[1], b * a.args[0])
    return node("*", *_ordered(a, b))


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
