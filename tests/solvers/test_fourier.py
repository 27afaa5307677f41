"""The transforms along an axis, against SciPy's."""

import numpy as np
import pytest
from scipy import fftpack

from pymoist.mesh.storage import lanes, layer_stride
from pymoist.solvers.transform.fourier import LARGEST_RADIX, Fourier


@pytest.mark.parametrize("kind", ["rfft", "dct", "dst"])
@pytest.mark.parametrize("planes, vectors, more", [(1, 0, 3), (1, 1, 0), (3, 2, 2)])
def test_every_length_has_scipys_transform_and_its_inverse(kind, planes, vectors, more):
    prime, layers = 401, vectors * lanes(float) + more
    stride = layer_stride(layers)
    assert prime > LARGEST_RADIX
    for n in [*range(1, 33), 49, 77, 100, 120, 128, 199, prime, 2 * prime, 1000]:
        start = np.random.default_rng(n).normal(size=(2, n, 3, 2, planes, stride)) * (np.arange(stride) < layers)
        array, expected = start.copy(), start.copy()
        expected[:, :, :, 1] = getattr(fftpack, kind)(start[:, :, :, 1], axis=1)
        transform = Fourier(array, 1, layers, kind)
        transform.apply()
        np.testing.assert_allclose(array, expected, rtol=0, atol=2e-14 * n**0.5, err_msg=f"{n}")
        transform.apply(inverse=True)
        np.testing.assert_allclose(array, start, rtol=0, atol=2e-14, err_msg=f"{n}")
        assert not array[..., layers:].any()  # or one solve would change the last bits of the next
