"""What becomes of a process that changes its arguments in place. They are copies, so the state never sees it."""

import ast
import inspect
import textwrap
from collections.abc import Callable
from typing import Any

ADVICE = "its arguments are copies, so to change the state it must return rates, such as (new - old) / dt"
WRITING_METHODS, WRITING_FUNCTIONS = ("fill", "put", "sort"), ("copyto", "put", "putmask", "place")


def only_writes(function: Callable[..., Any], name: str) -> bool:
    """Whether a function's source never returns a rate, and the last that it does with an argument is to write to it.

    Scratch space is read after it is written, so such a write can only have been meant for the state.
    """
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, TypeError, SyntaxError):
        return False
    nodes = list(ast.walk(tree))
    if any(ast.unparse(node) not in ("return {}", "return dict()") for node in nodes if isinstance(node, ast.Return)):
        return False
    uses = [node for node in nodes if isinstance(node, ast.Name) and node.id == name]
    last = max(uses, key=lambda node: (node.lineno, node.col_offset), default=tree)
    return any(name in _written(node) and last in ast.walk(node) for node in nodes)


def _written(statement: ast.AST) -> list[str]:
    """The names of the arrays that a statement writes to."""
    targets: list[ast.expr] = []
    match statement:
        case ast.Assign():
            targets = [target for target in statement.targets if isinstance(target, ast.Subscript)]
        case ast.AugAssign():
            targets = [statement.target]
        case ast.Expr(ast.Call(ast.Attribute(owner, method), arguments, keywords)):
            targets = [keyword.value for keyword in keywords if keyword.arg == "out"]
            targets += [owner] * (method in WRITING_METHODS) + arguments[: method in WRITING_FUNCTIONS]
    return [ast.unparse(target).partition("[")[0] for target in targets]
