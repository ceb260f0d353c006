"""Transforms of arrays of samples. The names in `__all__` are public; see docs/library.md."""

from jaxeeg._internal.lazy import exporter

_HOMES = {
    "EMD_FEATURE_NAMES": "features",
    "emd_features": "features",
    "empirical_modes": "emd",
    "recombine_trials": "recombination",
    "scalogram": "wavelets",
    "sine_references": "references",
    "split_bands": "band_splitting",
}
__all__ = list(_HOMES)
__getattr__ = exporter(__name__, _HOMES)
