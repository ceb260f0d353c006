import numpy as np
import pytest
import pywt
import skimage.transform

from jaxeeg._internal.hardware import accelerator_paths
from jaxeeg.methods.evoked.networks import ScalogramSettings
from jaxeeg.signal import wavelets


def scalogram_matrix(length, scales, size):
    """Returns the transform and its resizing to a square map, as one matrix."""
    rows, columns = wavelets.resize_matrix(len(scales), size).T, wavelets.resize_matrix(length, size)
    return (rows @ wavelets.morlet_matrix(length, scales) @ columns).astype(np.float32)


@pytest.mark.parametrize(("scales", "lowest", "highest"), [("band", 2, 30), ("authors", 7, 101.6)])
def test_scalograms_equal_pywavelets_resized(scales, lowest, highest, rng):
    x, scales = rng.normal(size=250), ScalogramSettings(scales=scales).wavelet_scales(250)
    coefficients, hz = pywt.cwt(x, scales, "morl", 1 / 250)
    np.testing.assert_allclose(hz[[-1, 0]], [lowest, highest], atol=0.05)
    np.testing.assert_allclose(
        np.tensordot(x, wavelets.morlet_matrix(250, scales), 1), coefficients, atol=1e-4
    )
    for size in (16, 64):
        ours = np.tensordot(x, scalogram_matrix(250, scales, size), 1)
        np.testing.assert_allclose(ours, skimage.transform.resize(coefficients, (size, size)), atol=1e-4)


@pytest.mark.parametrize("accelerator", [False, True])
@pytest.mark.parametrize("size", [8, 28, 29, 64, 128])
def test_square_maps_equal_the_one_matrix(size, accelerator, rng):
    x, scales = rng.normal(size=(2, 3, 100)).astype(np.float32), np.arange(2.0, 30.0)
    with accelerator_paths(accelerator):
        maps = wavelets.square_maps(100, scales, size)(x)
    np.testing.assert_allclose(maps, np.tensordot(x, scalogram_matrix(100, scales, size), 1), atol=1e-5)
