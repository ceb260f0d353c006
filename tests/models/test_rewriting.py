"""The fast forms of a user's convolutions and pools, against `lax`."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxeeg._internal.hardware import accelerator_paths
from jaxeeg.models.kernels.rewriting import accelerated


def assert_same(function, *arrays, rewritten=True):
    """Compares the values, and the gradients by every array."""
    fast = accelerated(function)
    text = str(jax.make_jaxpr(fast)(*arrays))
    if rewritten is not None:
        assert rewritten != ("conv_general_dilated" in text or "reduce_window" in text)
    weights = np.random.default_rng(1).normal(size=jax.eval_shape(function, *arrays).shape).astype("f4")

    def both(*arrays):
        pairs = [jax.vjp(form, *arrays) for form in (fast, function)]
        return [(value, *pull(weights)) for value, pull in pairs]

    for ours, theirs in zip(*jax.jit(both)(*arrays), strict=True):
        np.testing.assert_allclose(
            ours, theirs, atol=2e-4 * np.abs(theirs[np.isfinite(theirs)]).max(initial=1)
        )


def random_convolution(rng):
    """Returns a convolution with its input and kernel. Each option is ordinary more often than not."""
    rank, groups = rng.integers(1, 3), rng.choice([1, 1, 1, 2, 3, 20])
    features, new_features = (
        groups * rng.choice([1, 1, 2, 12 if groups < 20 else 2]),
        groups * rng.integers(1, 4),
    )

    def rarely(most):
        return tuple(int(n) for n in np.where(rng.random(rank) < 0.3, rng.integers(2, most + 1, rank), 1))

    strides, dilation, input_dilation = rarely(4), rarely(3), rarely(2) if rng.random() < 0.3 else (1,) * rank
    sizes = rng.permutation([rng.choice([1, 2, 3, 9, 18, 33]), rng.choice([1, 1, 2, 5])][:rank])
    lengths = (sizes - 1) * dilation + 1 + rng.choice([0, 3, 40], rank)
    padding = [tuple(rng.integers(-1, 6, 2).tolist()) if rng.random() < 0.5 else (0, 0) for _ in range(rank)]
    lengths += [-sum(min(side, 0) for side in pair) for pair in padding]
    space = "HW"[:rank]
    layout = ["".join(rng.permutation(list(axes + space))) for axes in ("NC", "IO", "NC")]
    of_x = {"N": 2, "C": features, **dict(zip(space, lengths, strict=True))}
    of_kernel = {"I": features // groups, "O": new_features, **dict(zip(space, sizes, strict=True))}
    x = rng.normal(size=[of_x[axis] for axis in layout[0]]).astype("f4")
    kernel = rng.normal(size=[of_kernel[axis] for axis in layout[1]]).astype("f4")
    # Options go by the order in which the kernel's layout names the axes.
    order = [space.index(axis) for axis in layout[1] if axis in space]
    options = [[option[axis] for axis in order] for option in (strides, padding, input_dilation, dilation)]
    return lambda x, k: lax.conv_general_dilated(x, k, *options, tuple(layout), int(groups)), x, kernel


@pytest.mark.parametrize("seed", range(40))
def test_any_convolution_keeps_its_values_and_gradients(seed):
    assert_same(*random_convolution(np.random.default_rng(seed)))


@pytest.mark.parametrize("seed", range(20))
def test_any_pool_keeps_its_values_and_gradients(seed):
    """Rounded inputs have many equal maxima, of which the first must get the gradient."""
    rng = np.random.default_rng(seed)
    rank = rng.integers(1, 3)
    window = tuple(rng.permutation([rng.choice([2, 3, 4, 12, 41]), rng.choice([1, 1, 2, 3])][:rank]).tolist())
    strides = tuple(int(rng.choice([size, 1, 2, 3])) for size in window)
    x = rng.normal(size=(2, *(size + rng.integers(0, 25) for size in window), 3)).round().astype("f4")
    pool, padding = (nn.avg_pool, nn.max_pool)[seed % 2], rng.choice(["VALID", "SAME"])
    is_rewritten = True if pool is nn.avg_pool or max(window) <= 4 else None
    assert_same(lambda x: pool(x, window, strides, padding), x, rewritten=is_rewritten)


@pytest.mark.parametrize("seed", range(8))
def test_two_convolutions_around_a_batch_norm_become_one(seed):
    rng = np.random.default_rng(seed)
    groups, strides, dilation = rng.choice([1, 4]), [(1, int(n)) for n in rng.integers(1, 3, 2)], 1 + seed % 2
    x, temporal, spatial, bias = (
        rng.normal(size=shape).astype("f4")
        for shape in ((3, 7, 50, 1), (1, 9, 1, 8), (3, 1, 8 // groups, 4), 8)
    )
    layout = ("NHWC", "HWIO", "NHWC")

    def network(x, temporal, spatial, bias, normalises):
        x = lax.conv_general_dilated(x, temporal, strides[0], "SAME", None, (1, dilation), layout) + bias
        x = (x - x.mean((0, 1, 2))) / x.std((0, 1, 2)) * 2 if normalises else x
        return lax.conv_general_dilated(x, spatial, strides[1], "VALID", None, (3, 1), layout, int(groups))

    assert_same(lambda *arrays: network(*arrays, seed < 4), x, temporal, spatial, bias)
    program = jax.jit(accelerated(lambda *arrays: network(*arrays, False))).lower(x, temporal, spatial, bias)
    assert f"3x7x{-(-50 // strides[0][1])}x8x" not in program.as_text(), "The wide activation is still made."


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_flaxs_batch_norm_takes_its_statistics_without_the_wide_activation(seed):
    rng = np.random.default_rng(seed)
    order = slice(None, None, 1 if seed % 2 else -1)  # time is the width, or the height
    size, padding = int(rng.integers(8, 20)), tuple(rng.integers(0, 9, 2).tolist())
    layers = [
        nn.Conv(8, (1, size)[order], padding=((0, 0), padding)[order], bias_init=nn.initializers.normal(1)),
        nn.BatchNorm(False),
        nn.Conv(4, (7, 1)[order], padding="VALID"),
    ]
    network, x = nn.Sequential(layers), rng.normal(2, size=(3, *(7, 50)[order], 1)).astype("f4")
    variables = network.init(jax.random.key(seed), x)

    def outputs(x, kernel):
        first = variables["params"]["layers_0"] | {"kernel": kernel}
        params = variables["params"] | {"layers_0": first}
        return network.apply(variables | {"params": params}, x, mutable=True)[0]

    kernel = variables["params"]["layers_0"]["kernel"]
    assert_same(outputs, x, kernel)
    wide = "x".join(map(str, (3, *(7, 50 + sum(padding) - size + 1)[order], 8)))
    assert wide in jax.jit(outputs).lower(x, kernel).as_text()
    assert wide not in jax.jit(accelerated(outputs)).lower(x, kernel).as_text()


def test_what_lies_between_two_convolutions_and_is_not_linear_is_kept(rng):
    x, temporal, spatial = (
        rng.normal(size=s).astype("f4") for s in ((3, 1, 7, 50), (8, 1, 1, 9), (2, 8, 7, 1))
    )
    for between in (jnp.tanh, lambda y: y * y, lambda y: y * jnp.arange(7.0)[:, None], lambda y: 1 - y):
        assert_same(
            lambda x, a, b, f=between: lax.conv(f(lax.conv(x, a, (1, 1), "SAME")), b, (1, 1), "VALID"),
            x,
            temporal,
            spatial,
        )


def test_loops_branches_and_jitted_functions_are_entered(rng):
    x, kernel = rng.normal(size=(2, 3, 20)).astype("f4"), rng.normal(size=(3, 3, 5)).astype("f4") / 4

    def network(x, kernel):
        layer = jax.checkpoint(jax.jit(lambda x: lax.conv(x, kernel, (1,), "SAME")))
        x, _ = lax.scan(lambda x, _: (jax.nn.relu(layer(x)), None), x, length=2)
        return lax.cond(x.sum() > 0, layer, jnp.negative, x)

    assert_same(network, x, kernel)


def test_three_axes_other_types_and_accelerators_keep_the_plain_form(rng):
    x, kernel = rng.normal(size=(2, 1, 4, 4, 9)).astype("f4"), rng.normal(size=(2, 1, 2, 2, 3)).astype("f4")
    assert_same(lambda x, k: lax.conv(x, k, (1, 1, 1), "SAME"), x, kernel, rewritten=False)
    flat = (x[:, :, 0], kernel[:, :, 0])
    in_halves = lambda x, k: lax.conv(x.astype("f2"), k.astype("f2"), (1, 1), "SAME").astype("f4")  # noqa: E731
    assert_same(in_halves, *flat, rewritten=False)
    with accelerator_paths():
        assert_same(lambda x, k: lax.conv(x, k, (1, 1), "SAME"), *flat, rewritten=False)
