"""The memory of kernels' arrays."""

import contextlib
import ctypes
import math
import mmap

import numpy as np

LANES = 4  # the layers in one vector of kernels/simd.h
HUGE_PAGE = 2**21


def layer_stride(layers: int, single: bool = False) -> int:
    """The doubles that hold the layers and the lid's level, in whole vectors. A double holds two `single` ones."""
    return (layers // (1 + single) + LANES) // LANES * LANES


def guarded_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros aligned to a cache line, with more zeros either side: kernels read one layer past each end.

    Large arrays ask for huge pages, and take no memory until they are written.
    """
    size = math.prod(shape)
    if 8 * size >= HUGE_PAGE and hasattr(mmap, "MADV_HUGEPAGE"):
        pages = mmap.mmap(-1, 8 * (size + 24), flags=mmap.MAP_PRIVATE)
        with contextlib.suppress(OSError):  # a kernel without huge pages
            pages.madvise(mmap.MADV_HUGEPAGE)
        memory = np.frombuffer(pages)
    else:
        memory = np.zeros(size + 24)
    start = 8 + -memory.ctypes.data // 8 % 8
    return memory[start : start + size].reshape(shape)


def discard(array: np.ndarray) -> None:
    """Let a large array of `guarded_zeros` take no memory until it is next written. Its values may become zeros."""
    pages = getattr(getattr(array.base, "base", None), "obj", None)
    if isinstance(pages, mmap.mmap):
        pages.madvise(mmap.MADV_DONTNEED)


def release_freed_memory() -> None:
    """Hand back what glibc keeps of the set-up's temporary arrays. Those of `guarded_zeros` could not reuse it."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
