"""Traces every form of a module, in every variant, and fills in the loop template."""

import importlib
import inspect
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

from Cython import Tempita

from kernels.generator.cell import Cell
from kernels.generator.expression import Expr, forget, node
from kernels.generator.source import Source

Form = Callable[..., None]
TEMPLATE = Path(__file__).parents[1] / "element_loop.pyx.in"
SINGLE = "_single"  # ends the name of a module's twin, which computes in floats
_variants: dict[Form, list[dict[str, Any]]] = {}
_mixed: dict[Form, tuple[str, list[dict[str, Any]]]] = {}


def kernel(
    dim: Sequence[int] = (2, 3),
    degree: Sequence[int] = (0, 1),
    curved: Sequence[bool] = (False, True),
    only: Callable[..., bool] = lambda **_: True,
    mixed: Literal["single", "double"] | None = None,
    mixed_only: Callable[..., bool] = lambda **_: True,
    double: bool = True,
    **options: Sequence[Any],
) -> Callable[[Form], Form]:
    """Mark `form(cell, output, inputs..., *, options)` to be compiled for each combination that `only` accepts.

    At run time `domain.kernel("module.form", option=value)` finds it. With `mixed`, those at degree 0 that
    `mixed_only` accepts are compiled for `domain.narrow` too. Its `Array`s hold floats, and `mixed` is the precision of
    the arithmetic and of the `Layers`. Without `double` there are no others.
    """
    choices = {"dim": dim, "degree": degree, **options, "curved": curved}
    combinations = [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]

    def mark(form: Form) -> Form:
        variants = [combination for combination in combinations if only(**combination)]
        _variants[form] = variants if double else []
        if mixed:
            _mixed[form] = mixed, [each for each in variants if each["degree"] == 0 and mixed_only(**each)]
        return form

    return mark


def _trace(form: Form, options: dict[str, Any], *kind: Any) -> tuple[Cell, dict[str, Any]]:
    """A cell of this kind after the form has run on it, and the kernel's arguments."""
    _, *parameters = inspect.signature(form, eval_str=True).parameters.values()
    forget()
    cell = Cell(*kind)
    arguments = {
        p.name: node("scalar", p.name, uniform=True) if p.annotation is Expr else p.annotation(p.name, cell)
        for p in parameters
        if p.kind is not p.KEYWORD_ONLY
    }
    form(cell, *arguments.values(), **options)
    return cell, arguments | (cell.planet if cell.depends_on_planet else {})


def _sources(form: Form, variants: list[dict[str, Any]], mixed: str | None = None) -> Iterator[Source]:
    universal = set()
    for options in map(dict, variants):
        dim, degree, curved = (options.pop(key) for key in ("dim", "degree", "curved"))
        name = "_".join([form.__name__, f"{dim}d_k{degree}", *(str(options[key]) for key in sorted(options))])
        name += "_mixed" * bool(mixed)
        if name in universal:
            continue
        cell, arguments = _trace(form, options, dim, degree, curved, mixed)
        if not cell.depends_on_shape and {**options, "dim": dim, "degree": degree, "curved": True} in variants:
            universal.add(name)
        name += "" if name in universal else "_curved" if curved else "_flat"
        summary = (form.__doc__ or name).splitlines()[0][:105]
        yield Source(name, summary, cell, arguments)


def render(name: str) -> str:
    """The Cython source of kernels/forms/NAME.py, or of its twin."""
    name, single = name.removesuffix(SINGLE), name.endswith(SINGLE)
    module, sources = importlib.import_module(f"kernels.forms.{name}"), list[Source]()
    for form in [form for form in _variants if form.__module__ == module.__name__]:
        sources += [] if single else _sources(form, _variants[form])
        arithmetic, variants = _mixed.get(form, (None, []))
        if (arithmetic == "single") == single:
            sources += _sources(form, variants, arithmetic)
    return str(Tempita.Template(TEMPLATE.read_text()).substitute(module=name, kernels=sources))
