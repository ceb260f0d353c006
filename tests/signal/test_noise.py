import jax
import jax.numpy as jnp
import pytest

from jaxeeg.models import EEGNet
from jaxeeg.signal.noise import gaussian


@pytest.mark.parametrize("impl", ["threefry2x32", "rbg", "unsafe_rbg"])
def test_every_kind_of_key_serves(impl):
    first, second = (gaussian(jax.random.key(seed, impl=impl), (4000,)) for seed in (0, 1))
    assert abs(first.std() - 1) < 0.05 and abs(first @ second) / 4000 < 0.06
    jax.eval_shape(
        lambda key: EEGNet(2).init(key, jnp.zeros((1, 4, 128)), False), jax.random.key(0, impl=impl)
    )
