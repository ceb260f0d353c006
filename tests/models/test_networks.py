import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
import scipy.fft
from comparing import close, random_variables
from flax import traverse_util

from jaxeeg.info import Info
from jaxeeg.models.catalogue import ModelSettings, disentangled_network, plain_network
from jaxeeg.models.kernels import attention, block_transform, convolution
from jaxeeg.models.kernels.attention import SelfAttention, attend
from jaxeeg.models.layers import keep_mask

INFO = Info(64.0, tuple("abcde"), ("x", "y", "z"), 171)
NETWORKS = {
    "eegnet": (plain_network, "eegnet", literal.eegnet),
    "split eegnet": (disentangled_network, "eegnet", literal.split_eegnet),
    "deepconvnet": (plain_network, "deepconvnet", literal.deepconvnet),
    "atcnet": (plain_network, "atcnet", literal.atcnet),
    "conformer": (plain_network, "conformer", literal.conformer),
}


@pytest.mark.parametrize(
    ("name", "train", "native"),
    [*((name, True, False) for name in NETWORKS), ("eegnet", False, False), ("eegnet", True, True)],
)
def test_fast_network_equals_the_literal_one(name, train, native, rng, monkeypatch):
    monkeypatch.setenv("JAXEEG_ACCELERATOR_PATHS", str(int(native)))
    build, model, reference = NETWORKS[name]
    network = build(INFO, ModelSettings(model))
    x = rng.normal(0.5, 1, (4, 5, INFO.n_times)).astype(np.float32)
    variables, weights = random_variables(network, x, rng), rng.normal(size=(4, 3))
    if model == "deepconvnet":  # it pools before the batch norm, whose gain may be negative
        variables["params"]["norm1"]["scale"][::2] *= -1

    def fast(variables, x, train):
        logits, changed = network.apply(variables, x, train, mutable=["batch_stats"])
        return logits, traverse_util.flatten_dict(changed["batch_stats"], sep="/")

    def everything(forward):
        def loss(params, x):
            logits, statistics = forward(variables | {"params": params}, x, train)
            return jnp.sum(weights * logits), (logits, statistics)

        (by_params, by_input), outputs = jax.jit(jax.grad(loss, (0, 1), has_aux=True))(variables["params"], x)
        return by_params, by_input, *outputs

    for ours, theirs in zip(everything(fast), everything(reference), strict=True):
        close(ours, theirs)


@pytest.mark.parametrize(
    ("rank", "size", "padding", "stride", "dilation"),
    [
        (1, 3, (1, 1), 1, 1),
        (1, 4, (6, 0), 1, 2),
        (2, 4, (1, 1), 2, 1),
        (2, 4, (0, 0), 4, 1),
        (2, 3, (1, 1), 2, 1),
        (2, 5, (2, 2), 1, 1),
    ],
)
def test_convolution_equals_xlas(rank, size, padding, stride, dilation, rng, monkeypatch):
    x = rng.normal(size=(2, *(13, 10)[:rank], 3)).astype(np.float32)
    kernel = rng.normal(size=(*(size,) * rank, 3, 4)).astype(np.float32)

    def both(native):
        monkeypatch.setenv("JAXEEG_ACCELERATOR_PATHS", str(int(native)))

        def total(x, kernel):
            y = convolution.convolve(x, kernel, padding, stride, dilation)
            return jnp.sin(y).sum(), y

        return jax.jit(jax.grad(total, (0, 1), has_aux=True))(x, kernel)

    close(both(False), both(True))


@pytest.mark.parametrize(("times", "size"), [(90, 25), (77, 16), (41, 8), (40, 7)])
def test_the_block_transform_equals_xlas_convolution(times, size, rng):
    x = rng.normal(size=(2, times, 40)).astype(np.float32)
    kernel = rng.normal(size=(size, 40, 60)).astype(np.float32) / 30
    assert block_transform.best_step(times + 4 - size, *kernel.shape)

    def with_slopes(convolve):
        y, pull = jax.vjp(convolve, x, kernel)
        return y, pull(jnp.sin(y))

    ours = jax.jit(lambda: with_slopes(lambda x, w: convolution.convolve(x, w, (1, 2))))()
    layout = ("NHC", "HIO", "NHC")
    close(
        ours, with_slopes(lambda x, w: jax.lax.conv_general_dilated(x, w, (1,), [(1, 2)], None, None, layout))
    )


@pytest.mark.parametrize(("length", "size"), [(300, 125), (128, 129), (40, 6)])
def test_the_banded_product_equals_a_correlation_over_several_blocks(length, size, rng):
    x, kernels, padding = rng.normal(size=(2, 1, length)), rng.normal(size=(2, size)), convolution.same(size)
    expected = [np.correlate(np.pad(trace[0], padding), taps) for trace, taps in zip(x, kernels, strict=True)]
    ours = jax.jit(convolution.banded, static_argnums=2)(x, kernels, padding)
    np.testing.assert_allclose(ours[:, 0], expected, atol=1e-4)


@pytest.mark.parametrize("rate", [0.25, 0.5])
def test_dropout_masks_keep_their_share_and_are_independent(rate):
    first, second = (np.asarray(keep_mask(jax.random.key(seed), (400, 500), rate), float) for seed in (0, 1))
    assert first.mean() == pytest.approx(1 - rate, abs=0.005)
    for other in (second, np.roll(first, 1, 0), np.roll(first, 1, 1)):
        assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.01


def test_max_norm_shrinks_only_what_exceeds_it(rng):
    network = plain_network(INFO, ModelSettings())
    params = random_variables(network, np.zeros((1, 5, INFO.n_times), np.float32), rng)["params"]
    params["stem"]["front"]["spatial"][0] *= 100
    before, after = (p["stem"]["front"]["spatial"] for p in (params, network.constrain(params)))
    np.testing.assert_allclose(np.linalg.norm(after[0], axis=-1), 1, rtol=1e-5)
    np.testing.assert_allclose(after[1:], before[1:], rtol=1e-6)


def test_attention_without_dropout_equals_the_softmax_form(rng):
    queries, keys, values = rng.normal(size=(3, 2, 4, 9)).astype(np.float32)
    close(attend(queries, keys, values).mT, jax.nn.softmax(queries.mT @ keys) @ values.mT)


def test_narrow_heads_own_gradient_equals_autodiffs_under_the_same_dropout(rng, monkeypatch):
    layer, x = SelfAttention(3, 4, 12, 0.5), rng.normal(size=(2, 9, 12)).astype(np.float32) * 3
    variables = random_variables(layer, x, rng)

    def loss(variables, x):
        return jnp.sum(jnp.sin(layer.apply(variables, x, True, rngs={"dropout": jax.random.key(1)})))

    value, slopes = jax.value_and_grad(loss, (0, 1))(variables, x)
    monkeypatch.setattr(attention, "_NARROW", 0)
    expected, expected_slopes = jax.value_and_grad(loss, (0, 1))(variables, x)
    assert float(value) == pytest.approx(float(expected), rel=1e-5)
    close(slopes, expected_slopes, 1e-5)


def test_fft_lengths_are_scipys():
    for length in range(1, 3000):
        assert convolution.fft_length(2 * length - 4, 5) == 2 * scipy.fft.next_fast_len(length, real=True)
