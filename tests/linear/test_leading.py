import jax
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from jaxeeg._internal.hardware import accelerator_paths
from jaxeeg.linear import eigen
from jaxeeg.linear.leading import leading_direction, quick_eigenvector, quick_whitener


def with_spectrum(rng, values, batch=6):
    rotations = np.linalg.qr(rng.normal(size=(batch, len(values), len(values))))[0]
    return rotations * values @ rotations.mT


def quotient(v, a, b):
    return np.einsum("bi,bij,bj->b", v, a, v) / np.einsum("bi,bij,bj->b", v, b, v)


@given(
    st.integers(0, 1000), st.sampled_from([1, 9, 20]), st.sampled_from([1e-12, 1.0, 1e10]), st.floats(-2, 2)
)
def test_the_leading_vector_is_scipys_at_any_scale_and_sign(seed, size, scale, offset):
    rng = np.random.default_rng(seed)
    b = scale * with_spectrum(rng, np.geomspace(1e-3, 1, size))
    root = np.linalg.cholesky(b)
    a = root @ with_spectrum(rng, offset + np.linspace(-1, 1, size)) @ root.mT
    ours = np.asarray(quick_eigenvector(a, b), float)
    theirs = np.array([scipy.linalg.eigh(*pair)[1][:, -1] for pair in zip(a, b, strict=True)])
    np.testing.assert_allclose(np.abs(np.einsum("bi,bij,bj->b", ours, b, theirs)), 1, atol=1e-3)


@pytest.mark.parametrize("accelerator", [False, True])
def test_an_average_reference_gets_no_weight_in_the_direction_that_it_lacks(accelerator, rng):
    centring = np.eye(8) - 1 / 8
    a, b = (centring @ with_spectrum(rng, np.linspace(1, 5, 8)) @ centring for _ in range(2))
    with accelerator_paths(accelerator):
        v = np.asarray(quick_eigenvector(-a, b), float)  # so that the lacking direction's 0 would win
    best = [scipy.linalg.eigh(-x[1:, 1:], y[1:, 1:])[0][-1] for x, y in zip(a, b, strict=True)]
    np.testing.assert_allclose(quotient(v, -a, b), best, rtol=1e-4)
    np.testing.assert_allclose(v.sum(1), 0, atol=1e-5)


@pytest.mark.parametrize("gap", [0, 1e-6, 1e-4, 1e-2])
def test_repeated_eigenvalues_give_a_vector_of_their_space(gap, rng):
    a = with_spectrum(rng, np.array([0.1, 0.5, 0.9, 1 - gap, 1 - gap, 1]), batch=1100)
    v = np.asarray(leading_direction(a), float)
    np.testing.assert_allclose((a @ v[..., None])[..., 0], v, atol=2e-5)
    np.testing.assert_allclose(np.linalg.norm(v, axis=1), 1, atol=1e-5)


@pytest.mark.parametrize("weakest", [0, 1e-7, 3e-6, 1e-3])
def test_the_quick_whitener_keeps_the_directions_that_the_full_one_does(weakest, rng):
    covariances = np.zeros((7, 6, 6), np.float32)  # a flat channel, and a flat recording
    covariances[:6, :5, :5] = with_spectrum(rng, np.array([weakest, 0.1, 0.3, 0.5, 1]))
    expected = eigen.gram(eigen.whitener(covariances))
    for whiten in (quick_whitener, jax.vmap(quick_whitener)):
        np.testing.assert_allclose(eigen.gram(whiten(covariances)), expected, atol=1e-3 * expected.max())


def test_the_quick_vector_is_the_full_decompositions_but_for_its_sign(rng):
    a, b = (with_spectrum(rng, np.linspace(1, 5, 9)) for _ in range(2))
    quick, full = quick_eigenvector(a, b), eigen.leading_eigenvector(a, b)
    np.testing.assert_allclose(quick * np.sign(np.sum(quick * full, 1, keepdims=True)), full, atol=1e-4)
