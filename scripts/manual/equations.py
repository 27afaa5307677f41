"""MathJax typesets the equations in the browser, as on GitHub. The build looks for the commonest slips in them."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger


def fault(latex: str) -> str:
    if len(re.findall(r"(?<!\\)\{", latex)) != len(re.findall(r"(?<!\\)\}", latex)):
        return "its braces do not match"
    try:
        unknown = re.search(r"\\(?!tag)[a-zA-Z]+", convert(latex))  # which it passes through as text
    except Exception as error:  # its exceptions share no other base
        return type(error).__name__
    return f"{unknown[0]} is not known" if unknown else ""


def check(app: Sphinx, doctree: nodes.document) -> None:
    for node in [*doctree.findall(nodes.math), *doctree.findall(nodes.math_block)]:
        latex = node.astext().strip().strip("`")  # GitHub also takes $`...`$
        node[:] = [nodes.Text(latex)]
        if problem := fault(latex):
            getLogger(__name__).warning("cannot typeset %s: %s", latex, problem, location=node)


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", check)
