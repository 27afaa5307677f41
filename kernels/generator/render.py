"""Traces every form of a module, in every variant, and fills in the loop template."""

import functools
import importlib
import inspect
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from Cython import Tempita

from kernels.generator.cell import Cell
from kernels.generator.expression import Expr, forget, node
from kernels.generator.source import Source

Form = Callable[..., None]
TEMPLATE = Path(__file__).parents[1] / "element_loop.pyx.in"
SINGLE = "single"  # the module that is compiled for floats
_variants: dict[Form, list[dict[str, Any]]] = {}


def kernel(
    dim: Sequence[int] = (2, 3),
    degree: Sequence[int] = (0, 1),
    curved: Sequence[bool] = (False, True),
    only: Callable[..., bool] = lambda **_: True,
    **options: Sequence[Any],
) -> Callable[[Form], Form]:
    """Mark `form(cell, output, inputs..., *, options)` to be compiled for each combination that `only` accepts.

    At run time `domain.kernel("module.form", option=value)` finds it.
    """
    choices = {"dim": dim, "degree": degree, **options, "curved": curved}
    combinations = [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]

    def mark(form: Form) -> Form:
        _variants[form] = [combination for combination in combinations if only(**combination)]
        return form

    return mark


def in_single_precision(form: Form, **choices: Any) -> Form:
    """A copy of a form for the module SINGLE. Its arrays hold floats, but are passed as doubles of half the stride."""
    twin = functools.wraps(form)(lambda *arguments, **options: form(*arguments, **options))
    twin.__module__ = f"kernels.forms.{SINGLE}"
    return kernel(degree=(0,), curved=(False,), **choices)(twin)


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
    return cell, arguments | cell.planet


def _sources(form: Form, single: bool) -> Iterator[Source]:
    universal = set()
    for options in map(dict, _variants[form]):
        dim, degree, curved = (options.pop(key) for key in ("dim", "degree", "curved"))
        name = "_".join([form.__name__, f"{dim}d_k{degree}", *(str(options[key]) for key in sorted(options))])
        if name in universal:
            continue
        cell, arguments = _trace(form, options, dim, degree, curved)
        if not cell.depends_on_shape and {**options, "dim": dim, "degree": degree, "curved": True} in _variants[form]:
            universal.add(name)
        name += "" if name in universal else "_curved" if curved else "_flat"
        summary = (form.__doc__ or name).splitlines()[0][:105]
        yield Source(name, summary, cell, arguments, single)
        if cell.depends_on_planet:
            yield Source(f"{name}_planet", summary, *_trace(form, options, dim, degree, curved, True), single)


def render(name: str) -> str:
    """The Cython source of kernels/forms/NAME.py."""
    module = importlib.import_module(f"kernels.forms.{name}")
    forms = [form for form in _variants if form.__module__ == module.__name__]
    sources = [source for form in forms for source in _sources(form, name == SINGLE)]
    return str(Tempita.Template(TEMPLATE.read_text()).substitute(module=name, kernels=sources, single=name == SINGLE))
