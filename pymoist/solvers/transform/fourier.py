"""Fourier, cosine and sine transforms along one axis of an array, in place, in the layouts of `scipy.fftpack`.

Each is y_p = 2 Re(c_p Z_k), where Z is the complex transform of the line in some order and with some signs, and the
wave k depends on p (Makhoul, 1980). The rows of such a transform are orthogonal, which gives its inverse.
"""

import math
from typing import Literal

import numpy as np

from pymoist.kernels import compiled
from pymoist.mesh.storage import guarded_zeros, lanes
from pymoist.timing import timers

Kind = Literal["rfft", "dct", "dst"]
LARGEST_RADIX = 400  # a butterfly's cost grows with its radix, and beyond this SciPy's method for primes is faster


def _radices(n: int) -> list[int]:
    found = []
    for radix in (4, 2, *range(3, n + 1, 2)):
        while n % radix == 0:
            found.append(radix)
            n //= radix
    return found[::-1]


def _definition(kind: Kind, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The order, the signs, k and c."""
    p = np.arange(n)
    if kind == "rfft":
        return p, np.ones(n), (p + 1) // 2, np.where((p % 2 == 1) | (p == 0), 0.5, -0.5j)
    order, waves = np.concatenate([p[::2], p[1::2][::-1]]), p if kind == "dct" else p[::-1]
    return order, (1.0 if kind == "dct" else -1.0) ** order, waves, np.exp(-0.5j * np.pi / n * waves)


def _tables(kind: Kind, n: int, step: int, inverse: bool) -> tuple[np.ndarray, np.ndarray]:
    """The `sources` and `factors` of the kernel, for lines whose rows are `step` apart."""
    order, signs, waves, c = _definition(kind, n)
    p, pairs, weights = np.arange(n), np.stack([waves, -waves % n]), np.stack([c, c.conj()])
    alone = np.stack([signs, np.zeros(n)])
    if inverse:
        weights = weights / (2 * n * (abs(c) ** 2 + (c**2).real * (2 * waves % n == 0)))
        by_wave = np.argsort(pairs, axis=None, kind="stable").reshape(n, 2).T
        rows, before, terms, after, results = by_wave % n, weights.take(by_wave), (p, p), alone, order
    else:
        rows, before, terms, after, results = np.stack([order, order]), alone, pairs, weights, p
    shuffled = p.reshape(_radices(n)).T.ravel()
    factors = np.zeros((3, 2 * n), dtype=complex)
    factors[0], factors[1] = before.T[shuffled].ravel(), after.T.ravel()
    factors[2, :n] = np.exp(-2j * np.pi * np.fft.fftfreq(n))
    sources = np.array([*rows[:, shuffled] * step, *terms, results * step], dtype=np.int32)
    return sources, factors.view(float)[None]


class Fourier:
    """Transforms `array[:, :, :, part]` of a contiguous array with six axes, along the second.

    The last axis has so many `layers`, and then zeros.
    """

    def __init__(self, array: np.ndarray, part: int, layers: int, kind: Kind) -> None:
        _, n, inner, parts, planes, stride = array.shape
        self._lines, self._kind, self._rows = array[:, :, :, part], kind, array.reshape(-1, 1, planes * stride)
        self._radices, dtype = np.array(_radices(n), dtype=np.int32), array.dtype
        self._work = guarded_zeros((1, 2 * n, 2 * lanes(dtype)), dtype)
        self._transform = compiled("fourier", dtype.itemsize).transform
        self._starts = np.arange(len(self._rows), dtype=np.int32).reshape(array.shape[:4])[:, 0, :, part].flatten()
        used = np.tile(-(np.arange(stride) < layers).astype(f"i{dtype.itemsize}"), (1, 1, planes)).view(dtype)
        tables = (_tables(kind, n, inner * parts, inverse) for inverse in (False, True))
        self._tables = [(sources, factors.astype(dtype), used) for sources, factors in tables]

    def apply(self, inverse: bool = False) -> None:
        lines, n = self._lines, self._lines.shape[1]
        timers.worked(int(lines.size * 2.5 * math.log2(n)), 2 * lines.nbytes)
        if self._radices.max(initial=1) <= LARGEST_RADIX:
            self._transform(self._rows, self._starts, self._radices, *self._tables[inverse], self._work)
            return
        from scipy import fftpack  # only for large prime factors, since it is slow to load

        result = getattr(fftpack, "i" * inverse + self._kind)(lines, axis=1, overwrite_x=True)
        if inverse and self._kind != "rfft":  # not norm="ortho", with which older SciPy rescales the wrong sine
            result *= 0.5 / n
        lines[...] = result
