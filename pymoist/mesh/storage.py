"""The memory of kernels' arrays."""

import contextlib
import ctypes
import math
import mmap

import numpy as np
from numpy.typing import DTypeLike

HUGE_PAGE = 2**21


def lanes(dtype: DTypeLike) -> int:
    """The layers in one vector."""
    from pymoist.kernels import VECTOR  # late, since the build reads this module before there are any kernels

    return VECTOR // np.dtype(dtype).itemsize


def layer_stride(layers: int, dtype: DTypeLike = np.float64) -> int:
    """The numbers that hold the layers and the lid's level, in whole vectors."""
    return (layers // lanes(dtype) + 1) * lanes(dtype)


def guarded_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """Zeros aligned to a cache line, with more zeros either side: kernels read one layer past each end.

    Large arrays ask for huge pages, and take no memory until they are written.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size >= HUGE_PAGE and hasattr(mmap, "MADV_HUGEPAGE"):
        pages = mmap.mmap(-1, size + 192, flags=mmap.MAP_PRIVATE)
        with contextlib.suppress(OSError):  # a kernel without huge pages
            pages.madvise(mmap.MADV_HUGEPAGE)
        memory = np.frombuffer(pages, dtype)
    else:
        memory = np.zeros(math.prod(shape) + 192 // np.dtype(dtype).itemsize, dtype)
    start = (64 + -memory.ctypes.data % 64) // memory.itemsize
    return memory[start : start + math.prod(shape)].reshape(shape)


def discard(array: np.ndarray) -> None:
    """Let a large array of `guarded_zeros` take no memory until it is next written. Its values may become zeros."""
    pages = getattr(getattr(array.base, "base", None), "obj", None)
    if isinstance(pages, mmap.mmap):
        pages.madvise(mmap.MADV_DONTNEED)


def release_freed_memory() -> None:
    """Hand back what glibc keeps of the set-up's temporary arrays. Those of `guarded_zeros` could not reuse it."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
