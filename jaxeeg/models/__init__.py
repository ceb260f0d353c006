"""Flax networks. The names in `__all__` are public; see docs/library.md."""

from jaxeeg._internal.lazy import exporter

_HOMES = {
    "ATCNet": "atcnet",
    "CRAM": "cram",
    "Conformer": "conformer",
    "DeepConvNet": "deepconvnet",
    "EEGNet": "eegnet",
    "GCRAM": "gcram",
    "HSCNN": "hs_cnn",
    "Network": "layers",
    "TCFormer": "tcformer",
}
__all__ = list(_HOMES)
__getattr__ = exporter(__name__, _HOMES)
