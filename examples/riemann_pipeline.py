"""A pyRiemann pipeline, fitted on the sources, beside the built-in tangent space."""

from ml_collections import ConfigDict
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from sklearn.pipeline import make_pipeline

import jaxeeg

jaxeeg.register_estimator("riemann", make_pipeline(Covariances("oas"), MDM()), access="none")


def get_config(preset: str = "") -> ConfigDict:
    """Takes the presets of `resTL`."""
    return jaxeeg.load_config(f"resTL:{preset}", {"methods": "tangent_rest,riemann"})
