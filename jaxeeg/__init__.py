"""Decode a new person's EEG from other people's recordings.

The names in `__all__` are the public interface. Each is imported on first use, so that the command line's
help need not wait for JAX.
"""

from jaxeeg._internal.lazy import exporter, lister

__version__ = "0.2.0"

_HOMES = {
    "Cohort": "data.cohort",
    "Decoder": "decoder.decoder",
    "Info": "info",
    "InputError": "errors",
    "LiveDecoder": "live.decoder",
    "MethodClassifier": "estimators",
    "Trials": "data.cohort",
    "cohort_from_arrays": "data.in_memory",
    "cohort_from_epochs": "data.in_memory",
    "inspect_path": "data.folders.inspection",
    "load_cohort": "data.loading",
    "load_config": "config.loading",
    "load_weights": "evaluation.weights",
    "run_study": "evaluation.study",
    "trials_from_arrays": "data.in_memory",
    "trials_from_epochs": "data.in_memory",
    "write_report": "report.page",
    # For networks, estimators, methods and recordings of your own
    "Access": "methods.interface",
    "Classifier": "methods.parts.classifier",
    "Encoder": "methods.interface",
    "Examples": "training.examples",
    "Method": "methods.interface",
    "ModelSettings": "models.catalogue",
    "NotApplicable": "errors",
    "Scope": "methods.interface",
    "Stage": "methods.interface",
    "TrainSettings": "training.loop",
    "check_method": "checking",
    "dataset_from_mne": "data.sources",
    "register_estimator": "methods.registry",
    "register_method": "methods.registry",
    "register_network": "models.catalogue",
    "register_source": "data.sources",
    "streaming": "methods.interface",
    "trained": "methods.interface",
}
__all__ = list(_HOMES)
__getattr__ = exporter(__name__, _HOMES)
__dir__ = lister(__name__, _HOMES)
