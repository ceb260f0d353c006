"""The networks as their papers state them: slow, obvious, and built on XLA's own convolution.

Each takes the fast network's variables, and returns the logits and the new running statistics.
"""

import jax
import jax.numpy as jnp


class Norms:
    def __init__(self, variables, train):
        self.variables, self.train, self.seen = variables, train, {}

    def __call__(self, x, path, axis=1):
        params, running = self.variables["params"], self.variables["batch_stats"]
        for name in path.split("/"):
            params, running = params[name], running[name]
        x = jnp.moveaxis(x, axis, -1)
        flat = x.reshape(-1, x.shape[-1])
        mean, var = (flat.mean(0), flat.var(0)) if self.train else (running["mean"], running["var"])
        self.seen[f"{path}/mean"] = 0.9 * running["mean"] + 0.1 * mean
        self.seen[f"{path}/var"] = 0.9 * running["var"] + 0.1 * var
        return jnp.moveaxis((x - mean) / jnp.sqrt(var + 1e-5) * params["scale"] + params["bias"], -1, axis)


def conv(x, kernel, padding="VALID", groups=1, dilation=None):
    return jax.lax.conv_general_dilated(
        x, kernel, (1,) * (x.ndim - 2), padding, rhs_dilation=dilation, feature_group_count=groups
    )


def pool(x, size, stride=None, reduce=jnp.mean):
    starts = range(0, x.shape[-1] - size + 1, stride or size)
    return jnp.stack([reduce(x[..., start : start + size], -1) for start in starts], -1)


def linear(params, x):
    return x @ params["kernel"] + params.get("bias", 0)


def front(params, x, norm, path):
    x = norm(conv(x[:, None], params["temporal"][:, None, None], "SAME"), f"{path}/norm")
    filters, depth, channels = params["spatial"].shape
    return conv(x, params["spatial"].reshape(filters * depth, 1, channels, 1), groups=filters)[:, :, 0]


def eegnet_stem(params, x, norm):
    return pool(jax.nn.elu(norm(front(params["stem"]["front"], x, norm, "stem/front"), "stem/norm")), 4)


def eegnet(variables, x, train):
    params, norm = variables["params"], Norms(variables, train)
    x = conv(eegnet_stem(params, x, norm), params["depthwise"]["kernel"][:, None], "SAME", groups=16)
    x = pool(jax.nn.elu(norm(conv(x, params["pointwise"][..., None]), "norm")), 8)
    return linear(params["head"]["dense"], x.reshape(len(x), -1)), norm.seen


def split_eegnet(variables, x, train):
    params, norm = variables["params"], Norms(variables, train)
    x = jax.nn.elu(norm(conv(eegnet_stem(params, x, norm), params["splitter"]["kernel"].T, "SAME"), "norm"))
    maps = {}
    for name, half in (("subject", x[:, :16]), ("task", x[:, 16:])):
        half = conv(half, params[name]["depthwise"]["kernel"][:, None], [(8, 8)], groups=16)
        maps[name] = pool(jax.nn.elu(norm(half, f"{name}/norm")), 8).reshape(len(x), -1)
    return linear(params["head"]["dense"], maps["task"]), norm.seen
