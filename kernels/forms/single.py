"""The steps of `transport` in single precision, eight layers at a time, for a flat box at degree 0."""

from kernels.forms import transport
from kernels.generator import in_single_precision

SPACES = ("theta", 0, 1, 2)


def _exists(dim: int, space: str | int, **_: object) -> bool:
    return isinstance(space, str) or space < dim


inject = in_single_precision(transport.inject, space=SPACES, only=_exists)
stage = in_single_precision(transport.stage, space=("theta",))
finish = in_single_precision(transport.finish, space=SPACES, only=_exists)
collect = in_single_precision(transport.collect)
