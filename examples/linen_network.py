"""A Linen network beside the built-in EEGNet."""

from ml_collections import ConfigDict
from plain_networks import ShallowConvNet

import jaxeeg

jaxeeg.register_network("shallow", lambda info: ShallowConvNet(len(info.classes)))


def get_config(preset: str = "") -> ConfigDict:
    """Takes the presets of `resTL`."""
    return jaxeeg.load_config(f"resTL:{preset}", {"methods": "baseline", "model.name": "eegnet,shallow"})
