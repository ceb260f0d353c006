import numpy as np
import pytest
import pywt
import skimage.transform

from jaxeeg._internal.hardware import accelerator_paths
from jaxeeg.methods.evoked.networks import ScalogramSettings
from jaxeeg.signal import wavelets


@pytest.mark.parametrize(("scales", "lowest", "highest"), [("band", 2, 30), ("authors", 7, 101.6)])
def test_scalograms_equal_pywavelets_resized(scales, lowest, highest, rng):
    x, scales = rng.normal(size=250), ScalogramSettings(scales=scales).wavelet_scales(250)
    coefficients, hz = pywt.cwt(x, scales, "morl", 1 / 250)
    np.testing.assert_allclose(hz[[-1, 0]], [lowest, highest], atol=0.05)
    np.testing.assert_allclose(
        wavelets.scalograms(x, wavelets.morlet_matrix(250, scales)), coefficients, atol=1e-4
    )
    for size in (16, 64):
        ours = wavelets.scalograms(x, wavelets.scalogram_matrix(250, scales, size))
        np.testing.assert_allclose(ours, skimage.transform.resize(coefficients, (size, size)), atol=1e-4)


@pytest.mark.parametrize("accelerator", [False, True])
@pytest.mark.parametrize("size", [8, 28, 29, 64, 128])
def test_square_maps_equal_the_one_matrix(size, accelerator, rng):
    x, scales = rng.normal(size=(2, 3, 100)).astype(np.float32), np.arange(2.0, 30.0)
    with accelerator_paths(accelerator):
        maps = wavelets.square_maps(100, scales, size)(x)
    np.testing.assert_allclose(
        maps, np.tensordot(x, wavelets.scalogram_matrix(100, scales, size), 1), atol=1e-5
    )
