"""Specialises a form, written once in Python, into straight-line Cython for each dimension and degree.

A form runs at build time on symbolic values. Its arithmetic is recorded, zeros and repeats drop out, and what is
left becomes the body of the loop in `element_loop.pyx.in`.
"""

from kernels.generator.arguments import Array, Columns, Double, Layers, Scalar, Staged, assemble
from kernels.generator.cell import Cell
from kernels.generator.departure import Departure
from kernels.generator.expression import Expr, early, less, maximum, minimum, where
from kernels.generator.render import kernel
from kernels.generator.tensor import Function, contract, integrate

__all__ = [
    "Array", "Cell", "Columns", "Departure", "Double", "Expr", "Function", "Layers", "Scalar", "Staged",
    "assemble", "contract", "early", "integrate", "kernel", "less", "maximum", "minimum", "where",
]  # fmt: skip
