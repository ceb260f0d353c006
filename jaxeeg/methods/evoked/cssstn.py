"""CSSSTN: Yang, Chen, Peng, Chen and Kong, "A Class-sensitive Subject-to-subject Semantic Style Transfer
Network for EEG Classification in RSVP Tasks" (2025), Section 4.

Section 4.1 trains a CNN on the scalograms of each person, with classes weighted as in equation 3: T on the
target, and S on the golden subject. Section 4.2 trains a generator G to restyle the target's scalograms for
S. Both CNNs ride along in G's variables, as the frozen collections `source` and `target`.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxeeg._internal.fields import setting
from jaxeeg.errors import require, unknown
from jaxeeg.info import Info
from jaxeeg.methods.evoked.networks import ScalogramSettings, layers, own_training, scalogram_classifier
from jaxeeg.methods.evoked.restyling_features import restyling_features
from jaxeeg.methods.evoked.voting import Votes, VoteSettings, voting_method
from jaxeeg.methods.interface import Method, Scope, Stage, State, trained
from jaxeeg.methods.parts.classifier import Classifier, Signals
from jaxeeg.models.generator import Generator
from jaxeeg.models.scalogram_cnn import Maps
from jaxeeg.training import losses
from jaxeeg.training.examples import Batch, Examples, in_chunks
from jaxeeg.training.loop import Task, TrainSettings, Variables

_LAYERS = {"first": (0,), "second": (1,), "all": (0, 1, 2)}
_ABLATIONS: dict[str, dict[str, Any]] = {  # the paper's Table 5
    "none": {},
    "no_content": {"content_weight": 0.0},
    "no_style": {"style_weight": 0.0},
    "no_semantic": {"semantic_weight": 0.0},
    "no_class": {"class_templates": False},
    "second_layer": {"layer": "second"},
    "all_layers": {"layer": "all"},
}
_BANK = 128  # source trials that CSSSTN's forerunners draw from
_MOST_PAIRS = 2**26  # of positions, which the generator's attention holds at once outside training

Activations = Float[Array, "batch feature"]


@dataclass(frozen=True)
class GeneratorSettings:
    """G's size and epochs. The rest of its schedule is `train`'s."""

    width: int = setting(8, "the generator's features")
    epochs: int = setting(4, "its epochs of training")

    def __post_init__(self) -> None:
        require(self.width >= 1 and self.epochs >= 1, "width and epochs must be 1 or more.")


@dataclass(frozen=True)
class StyleSettings:
    """The terms of equation 8. `ablation` changes one key, so that a sweep of it takes them in turn."""

    style_weight: float = setting(1.0, "the weight of the style loss")
    content_weight: float = setting(1.0, "the weight of the content loss")
    semantic_weight: float = setting(1.0, "the weight of the semantic loss")
    layer: str = setting("first", "where style and content are compared: `first`, `second` or `all`")
    class_templates: bool = setting(True, "if false, one template serves all classes")
    ablation: str = setting(
        "none", "`none`, `no_content`, `no_style`, `no_semantic`, `no_class`, `second_layer` or `all_layers`"
    )

    def __post_init__(self) -> None:
        if self.ablation not in _ABLATIONS:
            raise unknown("style.ablation", self.ablation, _ABLATIONS)
        if self.layer not in _LAYERS:
            raise unknown("style.layer", self.layer, _LAYERS)
        weights = (self.style_weight, self.content_weight, self.semantic_weight)
        require(min(weights) >= 0, "style_weight and the other weights must be 0 or more.")


@functools.lru_cache(maxsize=8)  # so that the methods that share it trace it once
def golden_subject(classifier: Classifier, train: TrainSettings) -> Stage:
    """Section 4.1: picks the source whose CNN validates best, with their class means (equation 4)."""
    n_classes = len(classifier.info.classes)

    def describe(key: PRNGKeyArray, examples: Examples, learnt: State) -> State:
        def sums(batch: Batch) -> Array:
            members = batch.members(n_classes).T
            return jnp.tensordot(members, classifier.inputs(learnt["variables"], batch.signals), 1)

        counts, totals = examples.class_counts(n_classes), examples.sum(sums)
        merit = learnt["diagnostics"]["curves"]["validation_accuracy"].max()
        sound = jnp.isfinite(learnt["diagnostics"]["curves"]["loss"]).all() & (counts.min() > 0)
        return {
            "variables": learnt["variables"],
            "templates": totals / jnp.maximum(counts, 1)[:, None, None, None],
            "template": totals.sum(0) / examples.count,
            "bank": examples.take(jax.random.randint(key, (_BANK,), 0, examples.count)).signals,
            "merit": jnp.where(sound, merit, -1),
        }

    def choose(_: PRNGKeyArray, __: Examples, sources: State) -> State:
        best = jax.tree.map(lambda each: each[sources["merit"].argmax()], sources)
        return best | {"diagnostics": {"golden": {"merit": sources["merit"]}}}

    learnt = classifier.from_scratch("training", Scope.SUBJECT, train)
    described = Stage("style", Scope.SUBJECT, describe, (learnt,))
    return Stage("choosing", Scope.SOURCES, choose, (described,))


def divergence(wanted: Activations, got: Activations) -> Float[Array, ""]:
    """Equation 5's distance: the mean of KL(softmax wanted ‖ softmax got)."""
    return jnp.sum(jax.nn.softmax(wanted) * (jax.nn.log_softmax(wanted) - jax.nn.log_softmax(got)), -1).mean()


def squared_error(wanted: Activations, got: Activations) -> Float[Array, ""]:
    """Equation 6's distance."""
    return jnp.mean((wanted - got) ** 2)


class Style(NamedTuple):
    """What G imitates, which is where CSSSTN differs from its forerunners.

    Attributes:
        exemplars: From the golden subject's summary to the scalograms whose style is wanted.
        choose: From a key, a batch's labels and the number of exemplars to each trial's exemplar.
        distance: Compares S's activations for an exemplar and for a restyled trial.
    """

    exemplars: Callable[[State], Maps]
    choose: Callable[[PRNGKeyArray, Int[Array, " batch"], int], Int[Array, " batch"]]
    distance: Callable[[Activations, Activations], Float[Array, ""]]


def _oversampling(examples: Examples, n_classes: int) -> Callable[[Int[Array, " batch"]], Batch]:
    """Returns `take` for a set in which each class is repeated to the size of the largest."""
    members = (jax.nn.one_hot(examples.labels, n_classes, dtype=int) * examples.real[:, None]).T
    counts, so_far = members.sum(1), members.cumsum(1)

    def take(picks: Int[Array, " batch"]) -> Batch:
        labels = picks % n_classes
        ranks = picks // n_classes % jnp.maximum(counts[labels], 1)
        return examples.take(jnp.argmax(so_far[labels] > ranks[:, None], 1))

    return take


def style_transfer(
    classifier: Classifier,
    style: Style,
    terms: StyleSettings,
    scalogram: ScalogramSettings,
    sizes: GeneratorSettings,
    train: TrainSettings,
    vote: VoteSettings,
    target_votes: bool = True,
) -> Method:
    """Returns the method that trains G, and decides by T(x) + S(G(x)), or by S(G(x)) alone."""
    generator, n_classes = Generator(sizes.width), len(classifier.info.classes)
    compared, at_once = _LAYERS[terms.layer], min(max(_MOST_PAIRS // scalogram.size**4, 1), 64)

    def task(key: PRNGKeyArray, examples: Examples, golden: State, targets: State) -> Task:
        source, target = golden["variables"], targets["variables"]
        training, held_out = examples.split()
        take, exemplars = _oversampling(training, n_classes), style.exemplars(golden)
        styles = layers(classifier, source, exemplars)

        def loss(variables: Variables, key: PRNGKeyArray, picks: Array) -> tuple[dict[str, Array], Variables]:
            batch = take(picks)
            x = classifier.inputs(target, batch.signals)
            generated, changed = generator.apply(variables, x, True, mutable=["batch_stats"])
            h_source, h_target = layers(classifier, source, generated), layers(classifier, target, x)
            chosen = style.choose(key, batch.labels, len(exemplars))
            style_loss = sum(style.distance(styles[n][chosen], h_source[n]) for n in compared)  # equation 5
            content_loss = sum(squared_error(h_target[n], h_source[n]) for n in compared)  # equation 6
            semantic_loss = losses.cross_entropy(h_source[-1], batch.labels).mean()  # equation 7
            total = {  # equation 8
                "loss": terms.semantic_weight * semantic_loss,
                "style_loss": terms.style_weight * style_loss,
                "content_loss": terms.content_weight * content_loss,
            }
            return jax.tree.map(jnp.asarray, total), dict(changed)

        def validate(variables: Variables) -> losses.Validation:
            return losses.validate(
                lambda batch: votes(variables, batch.signals).sum(1), held_out, n_classes, train.select
            )

        fresh = dict(generator.init(key, exemplars[:1], False)) | {"source": source, "target": target}
        size = n_classes * training.class_counts(n_classes).astype(int).max()
        capacity, batch_size = n_classes * training.capacity, examples.batch_size(train.batch_size)
        return Task(fresh, loss, size, capacity, batch_size, lambda params: params, validate)

    def restyled(variables: Variables, trials: Signals) -> tuple[Maps, Maps]:
        x = classifier.inputs(variables["target"], trials)
        return x, jnp.asarray(generator.apply(variables, x, False))

    def votes(variables: Variables, trials: Signals) -> Votes:
        def of_chunk(chunk: Signals) -> Votes:
            x, generated = restyled(variables, chunk)
            by_source = layers(classifier, variables["source"], generated)[-1]
            if not target_votes:
                return by_source[:, None]
            return jnp.stack([layers(classifier, variables["target"], x)[-1], by_source], 1)

        return in_chunks(of_chunk, trials, at_once)

    needs = (golden_subject(classifier, train), own_training(classifier, train))
    learnt = trained("restyling", Scope.TARGET, task, dataclasses.replace(train, epochs=sizes.epochs), needs)
    inspect = restyling_features(classifier, restyled, at_once) if target_votes else None
    return voting_method(learnt, lambda state, trials: votes(state["variables"], trials), vote, inspect)


def cssstn(
    info: Info,
    *,
    scalogram: ScalogramSettings,
    train: TrainSettings,
    generator: GeneratorSettings,
    style: StyleSettings,
    vote: VoteSettings,
) -> Method:
    """Scalograms restyled towards a golden subject's class templates. That CNN and the target's vote."""
    terms = dataclasses.replace(style, **_ABLATIONS[style.ablation])

    def templates(golden: State) -> Maps:
        return golden["templates"] if terms.class_templates else golden["template"][None]

    of_the_class = Style(templates, lambda _, labels, count: labels % count, divergence)
    classifier = scalogram_classifier(info, scalogram, squeeze=False)
    return style_transfer(classifier, of_the_class, terms, scalogram, generator, train, vote)
