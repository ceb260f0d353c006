"""An approximation of the baseline correction module, rebuilt from its paper's abstract."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxeeg.info import Info
from jaxeeg.methods.imagery.resting import drawn_rest, rest_inputs
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State, trained
from jaxeeg.methods.parts.aligned import UNALIGNED, Aligning
from jaxeeg.methods.parts.classifier import Signals
from jaxeeg.methods.parts.scaling import average
from jaxeeg.models.catalogue import ModelSettings, corrected_network
from jaxeeg.training import losses
from jaxeeg.training.examples import Batch, Examples
from jaxeeg.training.loop import Task, TrainSettings, Variables

_GATHERING = 0.1
_RATES = {"conformer": 5e-4}  # at the usual one, its features collapse onto a point


def _group_means(values: Float[Array, " batch *rest"], groups: Int[Array, " batch"]) -> Array:
    """Returns for each row the mean of its group's rows."""
    alike = groups[:, None] == groups
    return jnp.tensordot(alike / alike.sum(1, keepdims=True), values, 1)


def bcm(info: Info, *, model: ModelSettings, train: TrainSettings, align: Aligning = UNALIGNED) -> Method:
    """A network whose features are corrected by the mean features of the person's rest.

    Nothing is fine-tuned. In training, a batch's own rest windows serve.
    """
    align, train = align.or_else("none"), train.suited(_RATES.get(model.name))
    classifier, n_classes = align.classifier(info, corrected_network(info, model), train), len(info.classes)

    def forward(network: Any, x: Signals, rest: Signals, sessions: Array, train: bool) -> tuple[Array, Array]:
        maps, resting = jnp.split(network.features(jnp.concatenate([x, rest]), train), 2)
        return network.decide(maps, _group_means(resting, sessions), train)

    def run(variables: Variables, *arguments: Any, **options: Any) -> Any:
        return classifier.network.apply(variables, *arguments, **options)

    def task(key: PRNGKeyArray, examples: Examples, scaling: PyTree) -> Task:
        training, held_out = examples.split()
        weights = classifier.class_weights(training, train)

        def loss(variables: Variables, key: PRNGKeyArray, picks: Array) -> tuple[dict[str, Array], Variables]:
            x, batch = classifier.drawn(key, variables, training, picks, train)
            rest = drawn_rest(key, classifier, variables, batch, train)
            options = {"method": forward, "rngs": {"dropout": key}, "mutable": ["batch_stats"]}
            (logits, maps), changed = run(variables, x, rest, batch.sessions, True, **options)
            errors = weights[batch.labels] * losses.cross_entropy(logits, batch.labels, train.label_smoothing)
            spread = jnp.mean((maps - _group_means(maps, batch.labels)) ** 2)
            return {"loss": errors.mean(), "task_loss": _GATHERING * spread}, changed

        def validate(variables: Variables) -> losses.Validation:
            def logits_of(batch: Batch) -> Array:
                x = classifier.inputs(variables, batch.signals)
                rest = rest_inputs(classifier, variables, batch)
                return run(variables, x, rest, batch.sessions, False, method=forward)[0]

            return losses.validate(logits_of, held_out, n_classes, train.select)

        plain = classifier.task(classifier.init(key, scaling), examples, train)
        return plain._replace(loss=loss, validate=validate)

    def adapt(_: PRNGKeyArray, examples: Examples, state: State) -> State:
        variables = state["variables"]
        resting = average(
            examples,
            lambda b: run(variables, rest_inputs(classifier, variables, b), False, method="features"),
        )
        return {"variables": variables, "resting": resting}

    def predict(state: State, trials: Signals) -> Array:
        variables = state["variables"]
        maps = run(variables, classifier.inputs(variables, trials), False, method="features")
        return jax.nn.softmax(run(variables, maps, state["resting"], False, method="decide")[0])

    needs = (classifier.scaling(Scope.SOURCES),)
    source = trained("correcting", Scope.SOURCES, task, train, needs, reads_rest=True)
    final = Stage("rest features", Scope.TARGET, adapt, (source,), reads_rest=True)
    return align.method(info, Method(Access.REST, final, predict))
