"""More networks as their sources state them, in the manner of `literal`."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from literal import Norms, conv, eegnet_stem, layer_norm, linear, pool

from jaxeeg.signal.filter_bank import bank_matrix


def hs_cnn(variables, x, train, sfreq, stride):
    params, features = variables["params"], []
    for band, matrix in enumerate(bank_matrix(sfreq, ((4, 7), (8, 13), (13, 32)), x.shape[-1])):
        weights = params[f"band{band}"]
        for branch in range(3):
            y = conv((x @ matrix)[:, None], weights[f"temporal{branch}"].T[:, None, None])[..., ::stride]
            y = conv(y, weights[f"spatial{branch}"].transpose(2, 0, 1)[..., None])[:, :, 0]
            features.append(pool(jax.nn.elu(y), 6, reduce=jnp.max).mT.reshape(len(x), -1))
    return linear(params["dense"], jax.nn.elu(linear(params["hidden"], jnp.concatenate(features, 1)))), {}


def lstm(params, x):
    """Flax's own cell, in each direction."""
    outputs = []
    for direction, recurrent in enumerate(params["recurrent"]):
        cell = {}
        for number, gate in enumerate("ifgo"):
            columns = 256 * direction + 64 * number + np.arange(64)
            bias = params["inputs"]["bias"][columns] + (gate == "f")
            cell[f"i{gate}"] = {"kernel": params["inputs"]["kernel"][:, columns]}
            cell[f"h{gate}"] = {"kernel": recurrent[:, columns % 256], "bias": bias}
        layer = nn.RNN(nn.OptimizedLSTMCell(64), reverse=bool(direction), keep_order=True)
        outputs.append(layer.apply({"params": {"cell": cell}}, x))
    return jnp.concatenate(outputs, -1)


def cram(variables, x, train, window, step, size, stride):
    params, norm = variables["params"], Norms(variables, train)
    windows = jnp.stack([x[..., at : at + window] for at in range(0, x.shape[-1] - window + 1, step)], 1)
    y = conv(windows.reshape(-1, x.shape[1], window), params["stem"]["conv"]["kernel"].T)
    y = pool(jax.nn.relu(norm(y, "stem/norm")), size, stride, jnp.max).mT.reshape(*windows.shape[:2], -1)
    task = params["task"]
    y = lstm(task["lstm2"], lstm(task["lstm1"], y))
    shares = jax.nn.softmax(jnp.tanh(linear(task["attention"], y)) @ task["context"]["kernel"][:, 0])
    return linear(params["head"]["dense"], jnp.einsum("bw,bwf->bf", shares, y)), norm.seen


def gcram(variables, x, train, positions, **lengths):
    edges = np.array(
        [[0 if a == b else 1 / np.linalg.norm(np.subtract(a, b)) for a in positions] for b in positions]
    )
    edges[edges < edges.mean()] = 0
    edges += np.diag(edges.mean(1))
    scaling = np.diag(edges.sum(1) ** -0.5)
    return cram(variables, scaling @ edges @ scaling @ x, train, **lengths)


def grouped(params, x, padding="VALID", dilation=1):
    kernel = params["kernel"].T
    y = conv(x, kernel, padding, x.shape[1] // kernel.shape[1], (dilation,))
    return y + params["bias"][:, None] if "bias" in params else y


def rotary(x):
    angles = np.arange(x.shape[1])[:, None, None] / 10_000 ** (np.arange(12) % 6 / 6)
    return x * np.cos(angles) + jnp.stack([-x[..., 1::2], x[..., ::2]], -1).reshape(x.shape) * np.sin(angles)


def tcformer(variables, x, train):
    params, norm = variables["params"], Norms(variables, train)
    weights, front = params["embedding"], params["embedding"]["front"]
    x = jnp.concatenate(
        [conv(x[:, None], front[f"temporal{k}"][:, None, None], "SAME") for k in (20, 32, 64)], 1
    )
    x = conv(norm(x, "embedding/front/norm"), front["spatial"].reshape(192, 1, -1, 1), groups=96)[:, :, 0]
    x = pool(jax.nn.elu(norm(x, "embedding/norm1")), 8)
    x = norm(grouped(weights["reduce"], x), "embedding/norm2")
    x = jax.nn.elu(norm(grouped(weights["conv"], x, "SAME"), "embedding/norm3"))
    gates = grouped(weights["gate"], jax.nn.relu(grouped(weights["squeeze"], x.mean(-1, keepdims=True))))
    embedded = pool(x + x * jax.nn.sigmoid(gates).repeat(16, 1), 7)
    x = jax.nn.silu(norm(linear(params["mix"], embedded.mT), "mix_norm", -1))
    for block in (params["block0"], params["block1"]):
        y = layer_norm(block["norm1"], x, 1e-5)
        q, k, v = (
            linear(block["attention"][name], y).reshape(*x.shape[:2], -1, 12)
            for name in ("queries", "keys", "values")
        )
        y = jax.nn.dot_product_attention(rotary(q), rotary(k), v)
        x += linear(block["attention"]["output"], y.reshape(x.shape))
        y = linear(block["expand"], layer_norm(block["norm2"], x, 1e-5))
        x += linear(block["reduce"], jax.nn.gelu(y, approximate=False))
    x = jnp.concatenate([embedded, jax.nn.silu(norm(linear(params["reduce"], x).mT, "reduce_norm"))], 1)
    for dilation in (1, 2):
        y = x
        for name in (f"{dilation}a", f"{dilation}b"):
            y = grouped(params["head"][f"{name}_conv"], y, [(3 * dilation, 0)], dilation)
            y = jax.nn.elu(norm(y, f"head/{name}_norm"))
        x = jax.nn.elu(x + y)
    return grouped(params["head"]["logits"], x)[..., -1].reshape(len(x), 4, -1).mean(1), norm.seen


def transposed(params, x, stride):
    def strided(y):
        return jax.lax.conv(y, params["kernel"].transpose(1, 2, 0), (stride,), "SAME")

    longer = jax.ShapeDtypeStruct((len(x), len(params["bias"]), stride * x.shape[-1]), x.dtype)
    return jax.linear_transpose(strided, longer)(x)[0] + params["bias"][:, None]


def min2net(variables, x, train):
    """Its outputs are the logits, the code and the reconstruction."""
    params, norm, first_pool = variables["params"], Norms(variables, train), x.shape[-1] // 100
    for name, size in (("first", first_pool), ("second", 4)):
        x = pool(norm(jax.nn.elu(grouped(params[f"{name}_conv"], x, "SAME")), f"{name}_norm"), size)
    code = linear(params["code_dense"], x.mT.reshape(len(x), -1))
    x = jax.nn.elu(linear(params["decoder_dense"], code)).reshape(len(x), -1, 10).mT
    x = jax.nn.elu(transposed(params["third_conv"], x, 4))
    x = jax.nn.elu(transposed(params["fourth_conv"], x, first_pool))
    return (linear(params["dense"], code), code, x), norm.seen


@jax.custom_gradient
def reverse_gradient(x):
    return x, lambda slope: -slope


def jeon(variables, x, train):
    """Its outputs are the logits, and the three critics' estimates."""
    params, norm, batch = variables["params"], Norms(variables, train), len(x)
    x = jax.nn.elu(norm(conv(eegnet_stem(params, x, norm), params["splitter"][..., None]), "norm"))
    relevant, irrelevant = x[:, :16], x[:, 16:]
    # True pairs, and then false ones.
    left, right = np.arange(2 * batch) % batch, np.r_[np.arange(batch), np.arange(batch) - 1]

    def encoded(name, activation):
        y = conv(relevant, params[name]["depthwise"]["kernel"][:, None], "SAME", groups=16)
        return pool(activation(norm(y, f"{name}/norm")), 8).reshape(batch, -1)

    def narrowed(name, maps):
        flat = reverse_gradient(maps).reshape(batch, -1)
        return norm(linear(params["split_critic"][name], flat), f"split_critic/{name}_norm")

    def joined_scores(weights, steps):
        repeated = summary[right, None].repeat(steps.shape[1], 1)
        kernel = jnp.concatenate([weights["steps"]["kernel"], weights["summary"]["kernel"]])
        return (jnp.concatenate([steps[left], repeated], -1) @ kernel + weights["steps"]["bias"]).mean(1)

    summary = encoded("encoder", jax.nn.elu)
    y = jax.nn.elu(
        jnp.concatenate([narrowed("relevant", relevant)[left], narrowed("irrelevant", irrelevant)[right]], 1)
    )
    y = linear(params["split_critic"]["hidden"], y)
    if train:
        y = jnp.concatenate(
            [(half - half.mean(0)) / jnp.sqrt(half.var(0) + 1e-5) for half in jnp.split(y, 2)]
        )
    y = jax.nn.elu(norm(y, "split_critic/norm"))
    scores = (
        linear(params["split_critic"]["score"], y),
        joined_scores(params["global_critic"], encoded("critics_encoder", lambda y: y)[:, None]),
        joined_scores(params["local_critic"], relevant.mT),
    )
    estimates = (
        np.log(4) - jax.nn.softplus(-f[:batch]).mean() - jax.nn.softplus(f[batch:]).mean() for f in scores
    )
    return (linear(params["dense"], summary), *estimates), norm.seen
