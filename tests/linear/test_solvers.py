import hypothesis
import hypothesis.strategies as st
import jax
import literal_ssvep as literal
import numpy as np
import pytest
import scipy.linalg

from jaxeeg.linear import eigen
from jaxeeg.linear.cca import cca
from jaxeeg.linear.ssvep import trca

seeds = st.integers(0, 2**16)


@hypothesis.given(seeds)
def test_generalised_eigenvalues_equal_scipys(seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 6, 30))
    values = jax.jit(eigen.generalized_eigh)(a @ a.T - b @ b.T, b @ b.T)[0]
    np.testing.assert_allclose(values[::-1], scipy.linalg.eigvalsh(a @ a.T - b @ b.T, b @ b.T), atol=1e-3)


@hypothesis.given(seeds)
def test_a_repeated_channel_or_an_average_reference_changes_no_component(seed):
    rng = np.random.default_rng(seed)
    trials = rng.normal(size=(4, 5, 60)) + rng.normal(size=(5, 1)) * rng.normal(size=60)
    trials -= trials.mean(1, keepdims=True)
    deficient = np.concatenate([trials, trials[:, :1]], 1)
    moments = trca.class_moments(eigen.center(deficient)[:, None], np.ones((4, 1)))
    ours = jax.jit(trca.class_filters)(moments)[0, 0] @ deficient.mean(0)
    full = trials[:, :4] - trials[:, :4].mean(-1, keepdims=True)
    assert abs(literal.r(ours, literal.trca_filter(full) @ full.mean(0))) > 0.999


def test_cca_stays_finite_with_more_sources_than_samples(rng):
    x, y = rng.normal(size=(9, 50)), rng.normal(size=(69, 50))
    a, b = jax.jit(cca)(x, y)
    assert literal.r(a @ x, b @ y) == pytest.approx(1, abs=1e-3)
