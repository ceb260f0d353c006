"""braindecode's networks, holding our freshly initialised weights so that outputs can be compared."""

import warnings
from typing import Any

import numpy as np
import torch

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    from braindecode import models

warnings.filterwarnings("ignore", "Using padding='same'")


def _load(network: Any, weights: dict[str, np.ndarray]) -> Any:
    """Sets the named weights. Other biases become 0, as ours start."""
    state = network.state_dict()
    for name, value in state.items():
        if name.endswith("bias"):
            value.zero_()
    for name, value in weights.items():
        state[name].copy_(torch.tensor(np.array(value)).reshape(state[name].shape))
    for module in network.modules():
        if isinstance(module, torch.nn.modules.batchnorm._BatchNorm):
            module.reset_parameters()
            module.eps = 1e-5
    return network


def eegnet(params: Any, channels: int, times: int) -> Any:
    """braindecode pads the second convolution by (8, 8); the paper's (7, 8) drops its first output."""
    front = params["stem"]["front"]
    network = models.EEGNet(channels, 4, times, kernel_length=front["temporal"].shape[-1], drop_prob=0.5)
    network.conv_separable_depth.register_forward_hook(lambda _, __, output: output[..., 1:])
    weights = {
        "conv_temporal.weight": front["temporal"],
        "conv_spatial.parametrizations.weight.original": front["spatial"],
        "conv_separable_depth.weight": params["depthwise"]["kernel"],
        "conv_separable_point.weight": params["pointwise"],
        "final_layer.conv_classifier.weight": params["head"]["dense"]["kernel"].T,
    }
    return _load(network, weights)


def plain_eegnet(params: Any, channels: int, times: int) -> Any:
    """The example's EEGNet limits no norm, so braindecode's limit is lifted."""
    temporal, spatial, depthwise, pointwise = (params[f"Conv_{index}"]["kernel"].T for index in range(4))
    network = models.EEGNet(
        channels, 4, times, kernel_length=temporal.shape[2], drop_prob=0.5, conv_spatial_max_norm=1000
    )
    network.conv_separable_depth.register_forward_hook(lambda _, __, output: output[..., 1:])
    weights = {
        "conv_temporal.weight": temporal,
        "conv_spatial.parametrizations.weight.original": spatial,
        "conv_separable_depth.weight": depthwise,
        "conv_separable_point.weight": pointwise,
        "final_layer.conv_classifier.weight": params["Dense_0"]["kernel"].reshape(-1, 16, 4).T,
    }
    return _load(network, weights)


def plain_shallow(params: Any, channels: int, times: int) -> Any:
    """ShallowFBCSPNet, which folds its first two convolutions by hand."""
    weights = {
        "conv_time_spat.conv_time.weight": params["Conv_0"]["kernel"].T,
        "conv_time_spat.conv_spat.weight": params["Conv_1"]["kernel"].T,
        "final_layer.conv_classifier.weight": params["Dense_0"]["kernel"].reshape(-1, 40, 4).T,
    }
    return _load(models.ShallowFBCSPNet(channels, 4, times), weights)


def _folded(params: Any, temporal: str, spatial: str) -> dict[str, np.ndarray]:
    return {temporal: params["temporal"].T, spatial: params["spatial"].transpose(2, 0, 1)}


def _attention(params: Any, row: int, names: list[str]) -> dict[str, np.ndarray]:
    kernels = [*np.split(params["inputs"]["kernel"][row], 3, -1), params["output"]["kernel"][row]]
    return {f"{name}.weight": kernel.T for name, kernel in zip(names, kernels, strict=True)}


def deepconvnet(params: Any, channels: int, times: int) -> Any:
    """Deep4Net with the colour paper's kernels and pooling."""
    sizes = dict.fromkeys(("filter_time_length", "filter_length_2", "filter_length_3", "filter_length_4"), 8)
    network = models.Deep4Net(channels, 4, times, pool_time_length=2, pool_time_stride=2, **sizes)
    weights = {
        **_folded(params["front"], "conv_time_spat.conv_time.weight", "conv_time_spat.conv_spat.weight"),
        **{f"conv_{block + 1}.weight": params[f"conv{block}"]["kernel"].T for block in (1, 2, 3)},
        "final_layer.conv_classifier.weight": params["dense"]["kernel"].reshape(-1, 200, 4).T,
    }
    return _load(network, weights)


def atcnet(params: Any, channels: int, times: int) -> Any:
    """braindecode limits the last layers' norm where the original penalises it; the limit is lifted."""
    network = models.ATCNet(channels, 4, n_times=times, sfreq=250, max_norm_const=1e3)
    windows = params["windows"]
    weights = {
        "conv_block.conv1.weight": params["front"]["temporal"],
        "conv_block.conv2.weight": params["front"]["spatial"],
        "conv_block.conv3.weight": params["conv"]["kernel"].T,
    }
    for row in range(5):
        weights |= _attention(
            windows["attention"], row, [f"attention_blocks.{row}.mha.fc_{part}" for part in "qkvo"]
        )
        weights[f"final_layer.{row}.parametrizations.weight.original"] = windows["dense"]["kernel"][row].T
        for block, layer in np.ndindex(2, 2):
            kernel = windows[f"{block + 1}{'ab'[layer]}_conv"]["kernel"][row]
            weights[f"temporal_conv_nets.{row}.{block}.conv{layer + 1}.weight"] = kernel.T
    return _load(network, weights)


def conformer(params: Any, channels: int, times: int) -> Any:
    """braindecode divides scores by √4 where the paper has √40, which the queries' weights make up for."""
    stem, blocks, head = params["stem"], params["task"]["blocks"], params["head"]
    weights = {
        **_folded(
            stem["folded"], "patch_embedding.shallownet.0.weight", "patch_embedding.shallownet.1.weight"
        ),
        "patch_embedding.projection.0.weight": stem["projection"]["kernel"].T,
        "fc.fc.0.weight": head["first"]["kernel"].T,
        "fc.fc.3.weight": head["second"]["kernel"].T,
        "final_layer.weight": head["last"]["kernel"].T,
    }
    for row in range(6):
        parts = [f"transformer.{row}.0.fn.1.{part}" for part in ("queries", "keys", "values", "projection")]
        weights |= _attention(blocks["attention"], row, parts)
        weights[f"{parts[0]}.weight"] = weights[f"{parts[0]}.weight"] * (4 / 40) ** 0.5
        for place, name in ((0, "expand"), (3, "reduce")):
            weights[f"transformer.{row}.1.fn.1.{place}.weight"] = blocks[name]["kernel"][row].T
    return _load(models.EEGConformer(n_outputs=4, n_chans=channels, n_times=times), weights)
