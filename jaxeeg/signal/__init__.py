"""Transforms of arrays of samples. The names in `__all__` are public; see docs/library.md."""

from jaxeeg._internal.lazy import exporter, lister

_HOMES = {
    "EMD_FEATURE_NAMES": "features",
    "drop_channels": "augmentation",
    "emd_features": "features",
    "empirical_modes": "emd",
    "flip_signs": "augmentation",
    "mirror_trials": "augmentation",
    "recombine_trials": "recombination",
    "scalogram": "wavelets",
    "shift_trials": "augmentation",
    "sine_references": "references",
    "split_bands": "band_splitting",
}
__all__ = list(_HOMES)
__getattr__ = exporter(__name__, _HOMES)
__dir__ = lister(__name__, _HOMES)
