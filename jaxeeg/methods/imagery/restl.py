"""Our anchored ResTL. Stage 1 and equation 5 are those of `restl_paper.py`; this is what differs.

In the published form the signals overshoot their classes, so the weights learn nothing from them, while the
batch-norm statistics drift away from real trials. So here:

1. The statistics are those of the person's rest, taken before stage 2 and again after stage 3.
2. Calibration ends once the signals are likely enough to be of their classes.
3. Fine-tuning runs the network as it decodes, with no dropout and fixed statistics, and at a higher rate.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from jaxeeg.info import Info
from jaxeeg.methods.imagery import restl_paper as paper
from jaxeeg.methods.imagery.resting import with_rest_statistics
from jaxeeg.methods.imagery.restl_features import with_features
from jaxeeg.methods.imagery.restl_paper import DisentangleSettings, Labels, Loss, Objective, RestlSettings
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State, trained
from jaxeeg.methods.parts.aligned import UNALIGNED, Aligning
from jaxeeg.methods.parts.classifier import Classifier, Signals
from jaxeeg.models.catalogue import ModelSettings, disentangled_network
from jaxeeg.training.examples import Examples
from jaxeeg.training.loop import Task, TrainSettings, Variables
from jaxeeg.training.losses import cross_entropy


class _Descent(NamedTuple):
    signals: Signals
    moments: optax.OptState
    step: Int[Array, ""]
    confident: Bool[Array, ""]


def _descend_until_confident(loss: Loss, z: Signals, labels: Labels, settings: RestlSettings) -> Signals:
    """The signals stop together, so that they keep the spread that the rest gave them."""
    adam = optax.adam(settings.step_size)

    def unfinished(state: _Descent) -> Bool[Array, ""]:
        return (state.step < settings.steps) & ~state.confident

    def step(state: _Descent) -> _Descent:
        gradient, logits = jax.grad(loss, has_aux=True)(state.signals)
        updates, moments = adam.update(gradient, state.moments)
        confident = jnp.exp(-cross_entropy(logits, labels)).mean() > settings.confidence
        return _Descent(state.signals + updates, moments, state.step + 1, confident)

    start = _Descent(z, adam.init(z), jnp.array(0), jnp.array(False))
    return jax.lax.while_loop(unfinished, step, start).signals


def adapted(
    name: str, classifier: Classifier, source: Stage, objective: Objective, settings: RestlSettings
) -> Method:
    """Returns stages 2 and 3: anchored, unless the settings ask for the published ones."""
    if not settings.anchored:
        return paper.adapted(name, classifier, source, objective, settings)
    anchored, train = with_rest_statistics(classifier, source), settings.fine_tuning(settings.rate_factor)
    calibrated = paper.calibration(name, classifier, anchored, objective, settings, _descend_until_confident)

    def task(_: PRNGKeyArray, examples: Examples, network: State, signals: State) -> Task:
        trials = paper.calibrated_examples(classifier, examples, signals)

        def as_in_decoding(variables: Variables, _: PRNGKeyArray, picks: Array) -> tuple[State, Variables]:
            batch = trials.take(picks)
            logits = jnp.asarray(classifier.network.apply(variables, batch.signals, False))
            return {"loss": cross_entropy(logits, batch.labels).mean()}, {}

        task = classifier.task(network["variables"], trials, train)
        return task._replace(loss=as_in_decoding, last_batch=settings.last_batch)

    tuned = trained("fine-tuning", Scope.TARGET, task, train, (anchored, calibrated))
    final = with_rest_statistics(classifier, tuned, "final statistics")
    return Method(Access.REST, final, classifier.predict)


def restl(
    info: Info,
    *,
    model: ModelSettings,
    train: TrainSettings,
    disentangle: DisentangleSettings,
    restl: RestlSettings,
    align: Aligning = UNALIGNED,
) -> Method:
    """ResTL with its calibration and fine-tuning anchored to the statistics of the person's rest."""
    align = align.or_else("rest" if restl.anchored else "none")
    classifier = align.classifier(info, disentangled_network(info, model), train)
    source = paper.disentangling(classifier, train, disentangle)
    method = adapted("calibration", classifier, source, paper.calibration_objective(classifier, restl), restl)
    return align.method(info, with_features(method, classifier, source))
