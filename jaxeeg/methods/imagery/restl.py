"""ResTL (An et al. 2024): motor imagery decoded after adapting on resting EEG alone.

1. A network learns task features f and subject features g on the sources.
2. Each rest window of the target is calibrated into every class, by gradient descent on the input.
3. The network is fine-tuned on those signals.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.errors import require
from jaxeeg.evolution import Evolving, added
from jaxeeg.info import Info
from jaxeeg.methods.imagery.resting import rest_inputs, statistics_of_rest, with_rest_statistics
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State, trained
from jaxeeg.methods.parts.classifier import Classifier, Signals
from jaxeeg.models.catalogue import ModelSettings, disentangled_network
from jaxeeg.models.disentangled import Encoding
from jaxeeg.training import losses
from jaxeeg.training.examples import Examples
from jaxeeg.training.loop import Task, TrainSettings, Variables

_GROUP = 8  # rest windows that are calibrated together; their activations fit a CPU's cache
_GROUPS_AT_ONCE = 8  # on an accelerator
_EMBEDDED = 64  # signals of each kind in the report's t-SNE

Loss = Callable[[Signals], tuple[Float[Array, ""], Float[Array, "trial label"]]]
"""From signals to what is minimised, and their logits."""

Objective = Callable[[Variables, Int[Array, " trial"], Signals], Loss]


@dataclass(frozen=True)
class DisentangleSettings:
    """The weights of the source losses, and the step by which prototypes drift."""

    task_weight: float = 0.5
    subject_weight: float = 0.05
    prototype_rate: float = 1e-5


@dataclass(frozen=True, repr=False)
class RestlSettings(Evolving):
    """Calibration and fine-tuning; docs/restl.md explains each key."""

    start: str = "rest"
    steps: int = 300
    step_size: float = 5e-3
    task_weight: float = 1.0
    subject_weight: float = 10.0
    epochs: int = 10
    learning_rate: float = 5e-5
    batch_size: int = 128
    last_batch: bool = added(False)
    anchored: bool = added(False)
    confidence: float = added(1.0)
    rate_factor: float = added(1.0)

    def __post_init__(self) -> None:
        require(self.start in ("rest", "noise"), f"start must be rest or noise, not {self.start!r}.")
        require(self.steps >= 0 and self.step_size > 0, "steps must be 0 or more, and step_size above 0.")
        require(0 < self.confidence <= 1, f"confidence must be above 0 and at most 1, not {self.confidence}.")
        require(self.rate_factor > 0, f"rate_factor must be above 0, not {self.rate_factor}.")
        self.fine_tuning()

    def fine_tuning(self) -> TrainSettings:
        """Returns the schedule of the last stage."""
        factor = self.rate_factor if self.anchored else 1
        return TrainSettings(self.epochs, self.batch_size, factor * self.learning_rate)


def _encode(classifier: Classifier, variables: Variables, inputs: Signals) -> Encoding:
    return Encoding(*classifier.network.apply(variables, inputs, False, method="encode"))


def _features(classifier: Classifier, variables: Variables, inputs: Signals) -> State:
    _, task, subject = _encode(classifier, variables, inputs)
    return {"features": {"task": task, "subject": subject}}


def pretraining(classifier: Classifier, train: TrainSettings, weights: DisentangleSettings) -> Stage:
    """Returns the first stage: cross-entropy, the prototype loss on f and triplet losses on g."""
    network, n_classes = classifier.network, len(classifier.info.classes)

    def task(key: PRNGKeyArray, examples: Examples, scaling: PyTree) -> Task:
        network_key, prototype_key = jax.random.split(key)
        fresh, training = classifier.init(network_key, scaling), examples.split()[0]
        blank = jnp.zeros((1, len(classifier.info.channels), classifier.info.n_times))
        width = jax.eval_shape(lambda: _encode(classifier, fresh, blank)).task.shape[-1]
        fresh["prototypes"] = {"centres": jax.random.normal(prototype_key, (n_classes, width))}
        class_weights = losses.class_weights(training.class_counts(n_classes))

        def loss(variables: Variables, key: PRNGKeyArray, picks: Array) -> tuple[dict[str, Array], Variables]:
            dropout_key, *triplet_keys = jax.random.split(key, 4)
            batch, size = training.take(picks), len(picks)
            both = [classifier.inputs(variables, batch.signals), rest_inputs(classifier, variables, batch)]
            (logits, f, g), changed = network.apply(
                variables,
                jnp.concatenate(both),
                True,
                method="encode",
                rngs={"dropout": dropout_key},
                mutable=["batch_stats"],
            )
            f = f[:size]
            centres = variables["prototypes"]["centres"]
            shares = class_weights[batch.labels] / size
            pairs = ((g[:size], g[:size]), (g[size:], g[size:]), (g[:size], g[size:]))
            triplets = [
                losses.triplet_loss(k, *p, batch.subjects) for k, p in zip(triplet_keys, pairs, strict=True)
            ]
            terms = {
                "loss": shares @ losses.cross_entropy(logits[:size], batch.labels),
                "task_loss": weights.task_weight * shares @ losses.prototype_loss(f, batch.labels, centres),
                "subject_loss": weights.subject_weight * jnp.stack(triplets).mean(),
            }
            members = jax.nn.one_hot(batch.labels, n_classes)
            spread = losses.distance(f, centres[batch.labels]) @ members / jnp.maximum(members.sum(0), 1)
            drifted = centres - weights.prototype_rate * spread[:, None]
            return terms, {**changed, "prototypes": {"centres": drifted}}

        return classifier.task(fresh, examples, train)._replace(loss=loss)

    needs = (classifier.scaling(Scope.SOURCES),)
    settings = (classifier.identity, weights)
    return trained("disentangling", Scope.SOURCES, task, train, needs, settings, reads_rest=True)


def _descend(loss: Loss, first: Signals, labels: Int[Array, " trial"], settings: RestlSettings) -> Signals:
    """Takes Adam's steps. Anchored, the last is that from signals whose classes are likely enough.

    They stop together, so that they keep the spread that the rest gave them.
    """
    adam = optax.adam(settings.step_size)

    def step(carry: PyTree) -> PyTree:
        signals, moments, steps, _ = carry
        slope, logits = jax.grad(loss, has_aux=True)(signals)
        updates, moments = adam.update(slope, moments)
        likely = jnp.exp(-losses.cross_entropy(logits, labels)).mean() > settings.confidence
        return signals + updates, moments, steps + 1, likely & settings.anchored

    start = (first, adam.init(first), 0, False)
    return jax.lax.while_loop(lambda carry: (carry[2] < settings.steps) & ~carry[3], step, start)[0]


def _over_groups(
    signals_of: Callable[[Array], Signals], count: Array, capacity: int, shape: tuple[int, ...]
) -> Signals:
    """Joins the signals of `count` groups, each of one `shape`, and leaves room for `capacity` groups."""
    width = min(_GROUPS_AT_ONCE, capacity) if on_accelerator() else 1

    def fill(turn: Array, signals: Array) -> Array:
        made = jax.vmap(signals_of)(turn * width + jnp.arange(width)) if width > 1 else signals_of(turn)[None]
        return signals.at[turn].set(made)

    signals = jax.lax.fori_loop(
        0, -(-count // width), fill, jnp.zeros((-(-capacity // width), width, *shape))
    )
    return signals.reshape(-1, *shape[1:])


def calibration(
    name: str,
    classifier: Classifier,
    source: Stage,
    objective: Objective,
    settings: RestlSettings,
    embed: bool = False,
) -> Stage:
    """Returns the stage that turns each rest window into a signal of every class.

    Adam descends on the function of the signals that `objective(variables, labels, rest)` returns, with
    the network frozen. The output's `statistics` are those that took the place of the sources' meanwhile.
    `embed` reports the features of some results.
    """
    info, n_classes = classifier.info, len(classifier.info.classes)

    def calibrate(key: PRNGKeyArray, examples: Examples, state: State) -> State:
        learnt, size = state["variables"], min(_GROUP, examples.at_least)
        statistics = statistics_of_rest(classifier, learnt, examples) if settings.anchored else {}
        variables, labels = learnt | statistics, jnp.tile(jnp.arange(n_classes), size)

        def one_group(group: Array) -> Signals:
            batch = examples.take((group * size + jnp.arange(size)) % examples.count)
            rest = rest_inputs(classifier, variables, batch).repeat(n_classes, 0)
            noise = jax.random.uniform(jax.random.fold_in(key, group), rest.shape)
            first = rest if settings.start == "rest" else noise
            return _descend(objective(variables, labels, rest), first, labels, settings)

        shape = (len(labels), len(info.channels), info.n_times)
        signals = _over_groups(one_group, -(-examples.count // size), -(-len(examples.rows) // size), shape)
        sample = signals[jnp.arange(_EMBEDDED // n_classes * n_classes) % (examples.count * n_classes)]
        diagnostics = _features(classifier, learnt, sample) if embed else {}
        return {"signals": signals, "diagnostics": diagnostics} | (
            {"statistics": statistics} if statistics else {}
        )

    return Stage(name, Scope.TARGET, calibrate, (source,), settings, reads_rest=True)


def fine_tuning(
    classifier: Classifier, source: Stage, calibrated: Stage, settings: RestlSettings, *reported: Stage
) -> Stage:
    """Returns the last stage. With no labelled trial to select an epoch by, the last one stays."""
    n_classes, train = len(classifier.info.classes), settings.fine_tuning()

    def task(_: PRNGKeyArray, examples: Examples, state: State, made: State, *__: State) -> Task:
        labels = jnp.arange(len(made["signals"])) % n_classes
        synthetic = Examples.of(made["signals"], labels, examples.count * n_classes, 2 * examples.at_least)
        variables = state["variables"] | made.get("statistics", {}) | {"source": state["variables"]}

        def as_in_decoding(variables: Variables, _: PRNGKeyArray, picks: Array) -> tuple[State, Variables]:
            """With no dropout, and statistics that cannot drift to the calibrated signals."""
            batch = synthetic.take(picks)
            logits = jnp.asarray(classifier.network.apply(variables, batch.signals, False))
            return {"loss": losses.cross_entropy(logits, batch.labels).mean()}, {}

        plain = classifier.task(variables, synthetic, train, lambda _, batch: batch.signals)
        return plain._replace(
            loss=as_in_decoding if settings.anchored else plain.loss, last_batch=settings.last_batch
        )

    tuned = trained("fine-tuning", Scope.TARGET, task, train, (source, calibrated, *reported))
    return with_rest_statistics(classifier, tuned) if settings.anchored else tuned


def restl(
    info: Info,
    *,
    model: ModelSettings,
    train: TrainSettings,
    disentangle: DisentangleSettings,
    restl: RestlSettings,
) -> Method:
    """ResTL: a disentangled network, fine-tuned on rest windows that it has turned into each class."""
    classifier = Classifier(info, disentangled_network(info, model))
    source = pretraining(classifier, train, disentangle)

    def objective(variables: Variables, labels: Array, rest: Signals) -> Loss:
        at_rest = _encode(classifier, variables, rest).subject

        def loss(signals: Signals) -> tuple[Array, Array]:
            logits, f, g = _encode(classifier, variables, signals)
            task_loss = losses.prototype_loss(f, labels, variables["prototypes"]["centres"])
            each = losses.cross_entropy(logits, labels) + restl.task_weight * task_loss
            return jnp.sum(each + restl.subject_weight * losses.distance(g, at_rest)), logits

        return loss

    def sample(key: PRNGKeyArray, examples: Examples, state: State) -> State:
        batch = examples.take(jax.random.randint(key, (2 * _EMBEDDED,), 0, examples.count))
        variables = state["variables"]
        subject = _encode(classifier, variables, classifier.inputs(variables, batch.signals)).subject
        return {"diagnostics": {"features": {"subject": subject, "owner": batch.subjects}}}

    def inspect(state: State, tests: Examples) -> State:
        variables = state["variables"]["source"]
        return _features(
            classifier, variables, classifier.inputs(variables, tests.take(jnp.arange(_EMBEDDED)).signals)
        )

    calibrated = calibration("calibration", classifier, source, objective, restl, embed=True)
    final = fine_tuning(
        classifier, source, calibrated, restl, Stage("sampling", Scope.SOURCES, sample, (source,))
    )
    return Method(Access.REST, final, classifier.predict, inspect=inspect)


def disentangled(
    info: Info, *, model: ModelSettings, train: TrainSettings, disentangle: DisentangleSettings
) -> Method:
    """ResTL's network with no adaptation: the control for its last two stages."""
    classifier = Classifier(info, disentangled_network(info, model))
    return Method(Access.NONE, pretraining(classifier, train, disentangle), classifier.predict)
