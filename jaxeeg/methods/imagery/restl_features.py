"""Features of real and calibrated signals, for the report's version of the ResTL paper's Figure 2."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxeeg.methods.imagery.resting import encode
from jaxeeg.methods.interface import Method, Scope, Stage, State
from jaxeeg.methods.parts.classifier import Classifier, Signals
from jaxeeg.training.examples import Examples

_EMBEDDED = 64  # signals of each kind


def with_features(method: Method, classifier: Classifier, source: Stage) -> Method:
    """Returns a method that also reports samples of features, through the network as stage 1 left it."""
    n_classes = len(classifier.info.classes)

    def features(network: State, inputs: Signals) -> State:
        _, task, subject = encode(classifier, network["variables"], inputs)
        return {"task": task, "subject": subject}

    def of_sources(key: PRNGKeyArray, examples: Examples, network: State) -> State:
        batch = examples.take(jax.random.randint(key, (2 * _EMBEDDED,), 0, examples.count))
        subject = features(network, classifier.inputs(network["variables"], batch.signals))["subject"]
        return {"diagnostics": {"features": {"subject": subject, "owner": batch.subjects}}}

    def of_calibrated(_: PRNGKeyArray, examples: Examples, network: State, calibrated: State) -> State:
        picks = jnp.arange(_EMBEDDED // n_classes * n_classes) % (examples.count * n_classes)
        return {"diagnostics": {"features": features(network, calibrated["signals"][picks])}}

    def of_tests(network: State, tests: Examples) -> State:
        trials = tests.take(jnp.arange(_EMBEDDED)).signals
        return {"features": features(network, classifier.inputs(network["variables"], trials))}

    calibration = next(stage for stage in method.stages if stage.name == "calibration")
    reported = (
        Stage("sampling", Scope.SOURCES, of_sources, (source,)),
        Stage("calibrated signals", Scope.TARGET, of_calibrated, (source, calibration)),
    )
    return dataclasses.replace(method, reported=reported, inspect=of_tests, inspected=source)
