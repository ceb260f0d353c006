"""Our own decoder from rest alone: tangent spaces in three bands, and networks, all aligned by rest.

The sources are divided into groups of people. Every choice is made on the groups that a member did not train
on, which is the situation that the target will be in: each band's penalty, whether it uses mirrored trials,
each network's epoch, and the members' weights.
"""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxeeg._internal.fields import setting
from jaxeeg.errors import require
from jaxeeg.info import Info
from jaxeeg.methods.imagery.bands import aligned_bands, band_logits, band_members
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State, trained
from jaxeeg.methods.parts.alignment import AlignSettings, alignment, mixed, whitened
from jaxeeg.methods.parts.augmentation import AugmentSettings
from jaxeeg.methods.parts.classifier import Classifier, Signals
from jaxeeg.methods.parts.mirror import mirror_of
from jaxeeg.methods.parts.scaling import unscaled
from jaxeeg.models.catalogue import ModelSettings
from jaxeeg.training.examples import TRAIN, VALIDATE, Examples
from jaxeeg.training.loop import Task, TrainSettings, Variables
from jaxeeg.training.losses import cross_entropy, trial_weights

_RECOMBINATION = AugmentSettings(share=0.25)
_WEIGHING_STEPS = 300


@dataclass(frozen=True)
class FusionSettings:
    """The groups of sources. Each has a network, with a seed of its own, that validates on it."""

    groups: int = setting(4, "groups of sources, each of which validates one network")

    def __post_init__(self) -> None:
        require(2 <= self.groups <= 5, f"groups must be from 2 to 5, not {self.groups}.")


def network_member(
    classifier: Classifier, train: TrainSettings, aligning: Stage, group: int, count: int
) -> Stage:
    """Returns the stage that trains a network on aligned sources, and validates it on one of their groups."""
    mirror = mirror_of(classifier.info)

    def mirrored(key: PRNGKeyArray, x: Signals, labels: Array) -> tuple[Array, Array]:
        flip = jax.random.bernoulli(key, shape=labels.shape)
        x = jnp.where(flip[:, None, None], x[:, mirror.channels], x)
        return x, jnp.where(flip, jnp.asarray(mirror.classes)[labels], labels)

    def task(key: PRNGKeyArray, examples: Examples, aligned: State) -> Task:
        roles = jnp.where(examples.groups(count) == group, VALIDATE, TRAIN)[:, None]
        return classifier.task(
            classifier.init(key, unscaled()),
            dataclasses.replace(examples, roles=roles),
            train,
            lambda _, batch: whitened(aligned, batch),
            _RECOMBINATION,
            mirrored,
        )

    return trained(f"network {group + 1}", Scope.SOURCES, task, train, (aligning,))


class Networks(NamedTuple):
    """The networks of a fusion, one for each group of sources."""

    classifier: Classifier
    n_groups: int

    def stages(self, train: TrainSettings, align: AlignSettings) -> tuple[Stage, ...]:
        """Returns the stage that aligns the sources, and after it each network's."""
        aligning, groups = alignment(Scope.SOURCES, shrinkage=align.shrinkage), range(self.n_groups)
        return aligning, *(
            network_member(self.classifier, train, aligning, group, self.n_groups) for group in groups
        )

    @staticmethod
    def stacked(members: Sequence[State]) -> Variables:
        """Joins the outputs of the networks' stages."""
        return jax.tree.map(lambda *each: jnp.stack(each), *(member["variables"] for member in members))

    def logits(self, networks: Variables, x: Signals) -> Float[Array, "network trial label"]:
        """Returns each network's mean over whitened trials and their mirror images."""
        mirror = mirror_of(self.classifier.info)

        def one(variables: Variables) -> Array:
            logits = functools.partial(self.classifier.logits, variables)
            return (logits(x) + logits(x[:, mirror.channels])[:, mirror.classes]) / 2

        return jax.lax.map(one, networks)

    def held_out(
        self, networks: Variables, examples: Examples, aligned: State
    ) -> Float[Array, "trial label"]:
        """Returns each source trial's logits from the network that did not train on it."""
        logits = examples.map(lambda batch: self.logits(networks, whitened(aligned, batch)).swapaxes(0, 1))
        return logits[examples.rows, examples.groups(self.n_groups)]


def _member_weights(
    logits: Float[Array, "member trial label"], labels: Array, weights: Array
) -> Float[Array, " member"]:
    """Minimises the held-out loss over weights of 0 or more, with a pull towards equal ones."""
    equal = jnp.full(len(logits), 1 / len(logits))

    def loss(shares: Array) -> Array:
        error = weights @ cross_entropy(jnp.tensordot(shares, logits, 1), labels)
        return (error + jnp.sum((shares - equal) ** 2)) / weights.sum()

    rate = 1 / (jnp.sum(logits**2, (0, 2)) @ weights + 2) * weights.sum()  # within the loss's curvature
    return jax.lax.fori_loop(
        0, _WEIGHING_STEPS, lambda _, s: jnp.maximum(s - rate * jax.grad(loss)(s), 0), equal
    )


def weighed(info: Info, examples: Examples, held_out: Float[Array, "member trial label"]) -> State:
    """Returns the members' `shares` from their logits on held-out sources, and diagnostics."""
    labels, weights = jnp.asarray(examples.labels), trial_weights(examples, len(info.classes))
    shares = _member_weights(held_out, labels, weights)
    scores = (held_out.argmax(-1) == labels) @ weights / weights.sum()
    return {"shares": shares, "diagnostics": {"members": {"weight": shares, "accuracy": scores}}}


def rest_fusion(
    info: Info, *, model: ModelSettings, train: TrainSettings, fusion: FusionSettings, align: AlignSettings
) -> Method:
    """A weighted sum of tangent-space classifiers and networks, all aligned by rest."""
    networks = Networks(Classifier.of(info, model), fusion.groups)

    def weigh(_: PRNGKeyArray, examples: Examples, aligned: State, bands: State, *members: State) -> State:
        variables = networks.stacked(members)
        held_out = jnp.concatenate([bands["held_out"], networks.held_out(variables, examples, aligned)[None]])
        models = {name: values for name, values in bands.items() if name != "held_out"}
        return {"bands": models, "networks": variables} | weighed(info, examples, held_out)

    def adapt(_: PRNGKeyArray, examples: Examples, learnt: State) -> State:
        kept = {name: learnt[name] for name in ("networks", "shares")}
        return kept | aligned_bands(info, examples, learnt["bands"], align.shrinkage)

    def predict(state: State, trials: Signals) -> Array:
        each = networks.logits(state["networks"], mixed(state["whiteners"][0], trials))
        logits = jnp.concatenate([band_logits(info, state, trials), each.mean(0, keepdims=True)])
        return jax.nn.softmax(jnp.tensordot(state["shares"], logits, 1))

    aligning, *members = networks.stages(train, align)
    needs = (aligning, band_members(info, fusion.groups, align.shrinkage), *members)
    source = Stage("weighing", Scope.SOURCES, weigh, needs)
    return Method(Access.REST, Stage("aligning", Scope.TARGET, adapt, (source,), reads_rest=True), predict)
