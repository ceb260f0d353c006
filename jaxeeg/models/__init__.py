"""Flax networks and layers. The names in `__all__` are public; see docs/library.md."""

from jaxeeg._internal.lazy import exporter, lister

_HOMES = {
    "ATCNet": "atcnet",
    "CRAM": "cram",
    "Conformer": "conformer",
    "Conv": "kernels.convolution",
    "DeepConvNet": "deepconvnet",
    "Depthwise": "kernels.convolution",
    "Dropout": "layers",
    "EEGNet": "eegnet",
    "FoldedConv": "kernels.convolution",
    "FrontEnd": "kernels.front_end",
    "GCRAM": "gcram",
    "HSCNN": "hs_cnn",
    "Network": "layers",
    "TCFormer": "tcformer",
    "average_pool": "layers",
}
__all__ = list(_HOMES)
__getattr__ = exporter(__name__, _HOMES)
__dir__ = lister(__name__, _HOMES)
