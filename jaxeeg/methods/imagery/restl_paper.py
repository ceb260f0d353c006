"""ResTL as published: An, Kang, Kim, Chikontwe, Shen and Park, "Subject-Adaptive Transfer Learning Using
Resting State EEG Signals for Cross-Subject EEG Motor Imagery Classification" (MICCAI 2024), Section 2.

1. On the sources, a network learns task features f and subject features g (equations 1 to 4).
2. Each rest window z of the target is calibrated into every class, by descent on the input (equation 5).
3. The network is fine-tuned on those signals (equation 6).

d is the Euclidean distance, P_k the prototype of class k, and m the margin. Equations 1 and 2 are printed
with a minus in front, which would reward what the text says they punish; here they have none.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxeeg._internal.fields import setting
from jaxeeg.errors import require
from jaxeeg.info import Info
from jaxeeg.methods.imagery.resting import drawn_rest, encode, map_rest_windows
from jaxeeg.methods.imagery.restl_features import with_features
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State, trained
from jaxeeg.methods.parts.aligned import UNALIGNED, Aligning
from jaxeeg.methods.parts.classifier import Classifier, Signals
from jaxeeg.models.catalogue import ModelSettings, disentangled_network
from jaxeeg.training.examples import Examples
from jaxeeg.training.loop import Task, TrainSettings, Variables
from jaxeeg.training.losses import cross_entropy, distance

_MARGIN = 1.0

Features = Float[Array, "batch feature"]
Labels = Int[Array, " batch"]
Prototypes = Float[Array, "label feature"]
Loss = Callable[[Signals], tuple[Float[Array, ""], Float[Array, "trial label"]]]
"""From signals to what is minimised, and their logits."""
Objective = Callable[[Variables, Labels, Signals], Loss]
"""From the frozen network's variables, the wanted classes and the rest windows to a loss."""


@dataclass(frozen=True)
class DisentangleSettings:
    """λ₁, λ₂ and ε of equations 3 and 4."""

    task_weight: float = setting(
        0.5, "the weight of the loss that draws task features to their class's prototype"
    )
    subject_weight: float = setting(0.05, "the weight of the loss that tells people apart")
    prototype_rate: float = setting(1e-5, "how fast the prototypes drift")


@dataclass(frozen=True)
class RestlSettings:
    """Stages 2 and 3, with γ₁ and γ₂ of equation 5. Only `restl.py` reads the last three keys."""

    start: str = setting("rest", "make signals from `rest` or from `noise`")
    steps: int = setting(300, "the steps that turn a window into a class")
    step_size: float = setting(5e-3, "their size")
    task_weight: float = setting(1.0, "the weight of the prototypes' loss in those steps")
    subject_weight: float = setting(10.0, "the weight of keeping the person's own features")
    epochs: int = setting(10, "epochs of fine-tuning")
    learning_rate: float = setting(5e-5, "the rate of fine-tuning")
    batch_size: int = setting(128, "made signals in a batch")
    last_batch: bool = setting(True, "keep an epoch's last partial batch, as the authors do")
    anchored: bool = setting(
        True, "use our anchored stages 2 and 3; if false, the authors', as `restl_paper` does"
    )
    confidence: float = setting(
        0.9, "anchored: the mean probability of their classes at which signals are finished"
    )
    rate_factor: float = setting(20.0, "anchored: the factor on the rate of fine-tuning")

    def __post_init__(self) -> None:
        require(self.start in ("rest", "noise"), f"start must be rest or noise, not {self.start!r}.")
        require(self.steps >= 0 and self.step_size > 0, "steps must be 0 or more, and step_size above 0.")
        require(0 < self.confidence <= 1, f"confidence must be above 0 and at most 1, not {self.confidence}.")
        require(self.rate_factor > 0, f"rate_factor must be above 0, not {self.rate_factor}.")
        self.fine_tuning()

    def fine_tuning(self, factor: float = 1.0) -> TrainSettings:
        """Returns the schedule of stage 3, at a multiple of its rate."""
        return TrainSettings(self.epochs, self.batch_size, factor * self.learning_rate)


# Stage 1: feature disentanglement


def task_loss(f: Features, labels: Labels, prototypes: Prototypes) -> Float[Array, " batch"]:
    """Equation 1, for each trial: d(f, P_y) + Σ_{j≠y} max(0, d(f, P_y) − d(f, P_j) + m)."""
    distances, is_own = distance(f[:, None], prototypes), jax.nn.one_hot(labels, len(prototypes))
    to_own = jnp.sum(is_own * distances, -1)
    return to_own + jnp.sum((1 - is_own) * jax.nn.relu(to_own[:, None] - distances + _MARGIN), -1)


def triplet_loss(key: PRNGKeyArray, g: Features, others: Features, subjects: Labels) -> Float[Array, ""]:
    """Equation 2: the mean of max(0, d(g, g_p) − d(g, g_n) + m), with g_p and g_n drawn from `others`.

    The positive is another trial of the anchor's subject, and the negative one of another subject.
    An anchor that lacks either in the batch is left out.
    """
    alike = subjects[:, None] == subjects
    candidates = jnp.stack([alike & ~jnp.eye(len(subjects), dtype=bool), ~alike])
    drawn = jnp.where(candidates, jax.random.uniform(key, alike.shape), -1).argmax(-1)
    to_positive, to_negative = distance(g, jax.nn.one_hot(drawn, len(subjects)) @ others)
    complete = candidates.any(-1).all(0)
    hinges = jax.nn.relu(to_positive - to_negative + _MARGIN)
    return jnp.sum(complete * hinges) / jnp.maximum(complete.sum(), 1)


def drifted(prototypes: Prototypes, f: Features, labels: Labels, rate: float) -> Prototypes:
    """Equation 4: every coordinate of P_y falls by ε times the class's mean d(f, P_y)."""
    members = jax.nn.one_hot(labels, len(prototypes))
    spread = distance(f, prototypes[labels]) @ members / jnp.maximum(members.sum(0), 1)
    return prototypes - rate * spread[:, None]


def disentangling_task(
    classifier: Classifier,
    train: TrainSettings,
    weights: DisentangleSettings,
    key: PRNGKeyArray,
    examples: Examples,
    scaling: PyTree,
) -> Task:
    """Equation 3: L_CE + λ₁ L_task + λ₂ L_sub, with classes weighted equally."""
    info, (network_key, prototype_key) = classifier.info, jax.random.split(key)
    fresh, training = classifier.init(network_key, scaling), examples.split()[0]
    blank = jnp.zeros((1, len(info.channels), info.n_times))
    width = jax.eval_shape(lambda: encode(classifier, fresh, blank)).task.shape[-1]
    fresh["prototypes"] = {"centres": jax.random.normal(prototype_key, (len(info.classes), width))}
    by_class = classifier.class_weights(training, train)

    def loss(variables: Variables, key: PRNGKeyArray, picks: Array) -> tuple[dict[str, Array], Variables]:
        dropout_key, *triplet_keys = jax.random.split(key, 4)
        input_key = jax.random.fold_in(key, 4)
        (x, batch), size = classifier.drawn(input_key, variables, training, picks, train), len(picks)
        both = [x, drawn_rest(input_key, classifier, variables, batch, train)]
        (logits, f, g), changed = classifier.network.apply(
            variables,
            jnp.concatenate(both),
            True,
            method="encode",
            rngs={"dropout": dropout_key},
            mutable=["batch_stats"],
        )
        f, g_task, g_rest = f[:size], g[:size], g[size:]
        prototypes, shares = variables["prototypes"]["centres"], by_class[batch.labels] / size
        pairs = zip(triplet_keys, (g_task, g_rest, g_task), (g_task, g_rest, g_rest), strict=True)
        subject_loss = jnp.stack([triplet_loss(*pair, batch.subjects) for pair in pairs]).mean()
        terms = {
            "loss": shares @ cross_entropy(logits[:size], batch.labels, train.label_smoothing),
            "task_loss": weights.task_weight * shares @ task_loss(f, batch.labels, prototypes),
            "subject_loss": weights.subject_weight * subject_loss,
        }
        moved = drifted(prototypes, f, batch.labels, weights.prototype_rate)
        return terms, {**changed, "prototypes": {"centres": moved}}

    return classifier.task(fresh, examples, train)._replace(loss=loss)


@functools.lru_cache(maxsize=8)  # so that the methods that share it trace it once
def disentangling(classifier: Classifier, train: TrainSettings, weights: DisentangleSettings) -> Stage:
    """Returns stage 1."""
    task = functools.partial(disentangling_task, classifier, train, weights)
    scaling = classifier.scaling(Scope.SOURCES)
    return trained("disentangling", Scope.SOURCES, task, train, (scaling,), reads_rest=True)


# Stage 2: calibration of resting EEG


def calibration_objective(classifier: Classifier, settings: RestlSettings) -> Objective:
    """Equation 5: L_CE + γ₁ L_task + γ₂ d(g, E_subject(z)), where g is that of the rest window."""

    def objective(variables: Variables, labels: Labels, rest: Signals) -> Loss:
        g_rest = encode(classifier, variables, rest).subject

        def loss(z: Signals) -> tuple[Array, Array]:
            logits, f, g = encode(classifier, variables, z)
            to_prototypes = task_loss(f, labels, variables["prototypes"]["centres"])
            each = cross_entropy(logits, labels) + settings.task_weight * to_prototypes
            return jnp.sum(each + settings.subject_weight * distance(g, g_rest)), logits

        return loss

    return objective


def descend(loss: Loss, z: Signals, labels: Labels, settings: RestlSettings) -> Signals:
    """Takes all of Adam's steps on the signals."""
    adam = optax.adam(settings.step_size)

    def step(_: Array, carry: tuple[Signals, optax.OptState]) -> tuple[Signals, optax.OptState]:
        z, moments = carry
        gradient, _ = jax.grad(loss, has_aux=True)(z)
        updates, moments = adam.update(gradient, moments)
        return z + updates, moments

    z, _ = jax.lax.fori_loop(0, settings.steps, step, (z, adam.init(z)))
    return z


def calibration(
    name: str,
    classifier: Classifier,
    network: Stage,
    objective: Objective,
    settings: RestlSettings,
    descend: Callable[[Loss, Signals, Labels, RestlSettings], Signals] = descend,
) -> Stage:
    """Returns stage 2, whose `signals` hold each rest window in every class. The network is frozen."""
    n_classes = len(classifier.info.classes)

    def calibrate(key: PRNGKeyArray, examples: Examples, state: State) -> State:
        variables = state["variables"]

        def in_every_class(key: PRNGKeyArray, windows: Signals) -> Signals:
            rest, labels = windows.repeat(n_classes, 0), jnp.tile(jnp.arange(n_classes), len(windows))
            z = rest if settings.start == "rest" else jax.random.uniform(key, rest.shape)
            return descend(objective(variables, labels, rest), z, labels, settings)

        return {"signals": map_rest_windows(in_every_class, key, classifier, variables, examples)}

    return Stage(name, Scope.TARGET, calibrate, (network,), reads_rest=True)


# Stage 3: model adaptation


def calibrated_examples(classifier: Classifier, examples: Examples, calibrated: State) -> Examples:
    """Returns the output of stage 2 as labelled trials."""
    n_classes, signals = len(classifier.info.classes), calibrated["signals"]
    labels = jnp.arange(len(signals)) % n_classes
    return Examples.of(signals, labels, examples.count * n_classes, 2 * examples.at_least)


def adapted(
    name: str, classifier: Classifier, source: Stage, objective: Objective, settings: RestlSettings
) -> Method:
    """Returns stages 2 and 3. Equation 6 is L_CE alone; with no label to select by, the last epoch stays."""
    calibrated, train = calibration(name, classifier, source, objective, settings), settings.fine_tuning()

    def task(_: PRNGKeyArray, examples: Examples, network: State, signals: State) -> Task:
        trials = calibrated_examples(classifier, examples, signals)
        task = classifier.task(network["variables"], trials, train, lambda _, batch: batch.signals)
        return task._replace(last_batch=settings.last_batch)

    final = trained("fine-tuning", Scope.TARGET, task, train, (source, calibrated))
    return Method(Access.REST, final, classifier.predict)


def restl_paper(
    info: Info,
    *,
    model: ModelSettings,
    train: TrainSettings,
    disentangle: DisentangleSettings,
    restl: RestlSettings,
    align: Aligning = UNALIGNED,
) -> Method:
    """ResTL as published: a disentangled network, fine-tuned on rest that it has turned into each class."""
    align = align.or_else("none")
    classifier = align.classifier(info, disentangled_network(info, model), train)
    source = disentangling(classifier, train, disentangle)
    method = adapted("calibration", classifier, source, calibration_objective(classifier, restl), restl)
    return align.method(info, with_features(method, classifier, source))


def disentangled(
    info: Info,
    *,
    model: ModelSettings,
    train: TrainSettings,
    disentangle: DisentangleSettings,
    align: Aligning = UNALIGNED,
) -> Method:
    """ResTL's network with no adaptation: the control for its last two stages."""
    align = align.or_else("none")
    classifier = align.classifier(info, disentangled_network(info, model), train)
    source = disentangling(classifier, train, disentangle)
    return align.method(info, Method(Access.NONE, source, classifier.predict))
