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
