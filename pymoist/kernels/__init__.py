"""The compiled kernels, built from kernels/ in the source tree. Importing checks that this processor can run them."""

import functools
import importlib
from typing import TYPE_CHECKING, Any

from pymoist.errors import InputError

if TYPE_CHECKING:

    def __getattr__(name: str) -> Any: ...


try:
    _isa = importlib.import_module("pymoist.kernels.isa")
except ModuleNotFoundError:
    raise InputError("the kernels are not built: run `make setup`, or install pymoist with pip") from None

INSTRUCTION_SET: str = _isa.BUILT_FOR
VECTOR = 64 if INSTRUCTION_SET == "avx512" else 32  # the bytes in one vector of kernels/simd.h

if INSTRUCTION_SET not in _isa.AVAILABLE:
    raise InputError(
        f"the kernels were built for {INSTRUCTION_SET}, which this processor lacks: "
        f"rebuild with `PYMOIST_ISA={_isa.AVAILABLE[-1]} make setup`, or set that variable for pip"
    )


@functools.cache
def compiled(name: str, itemsize: int) -> Any:
    """A module as it is compiled for numbers of 8 or of 4 bytes."""
    return importlib.import_module(f"pymoist.kernels.{name}{'_single' * (itemsize == 4)}")
