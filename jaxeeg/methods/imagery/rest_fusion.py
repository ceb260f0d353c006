"""Our own decoder from rest alone: tangent spaces in three bands, and a network, all aligned by rest.

The sources are divided into groups of people. Each band's penalty, its use of mirrored trials and its weight
are chosen on the groups that it did not train on, which is the situation that the target will be in.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxeeg._internal.fields import setting
from jaxeeg.errors import require
from jaxeeg.info import Info
from jaxeeg.methods.imagery.bands import aligned_bands, band_logits, band_members
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State
from jaxeeg.methods.parts.aligned import Aligning
from jaxeeg.methods.parts.alignment import AlignSettings, mixed
from jaxeeg.methods.parts.classifier import Classifier, Signals
from jaxeeg.models.catalogue import ModelSettings, plain_network
from jaxeeg.training.examples import Examples
from jaxeeg.training.loop import TrainSettings, Variables
from jaxeeg.training.losses import cross_entropy, trial_weights

_NETWORK_SHARE = 0.5
_WEIGHING_STEPS = 300


@dataclass(frozen=True)
class FusionSettings:
    """The groups of sources that the bands are validated on."""

    groups: int = setting(4, "groups of sources, each of which is held out in turn to weigh the bands")

    def __post_init__(self) -> None:
        require(2 <= self.groups <= 5, f"groups must be from 2 to 5, not {self.groups}.")


class NetworkMember(NamedTuple):
    """A fusion's network, and the stage that trains it on aligned sources."""

    classifier: Classifier
    training: Stage

    @classmethod
    def of(
        cls, info: Info, model: ModelSettings, train: TrainSettings, align: AlignSettings, by: str
    ) -> "NetworkMember":
        """Returns the network of `rest_aligned` or `unlabelled_aligned`, on white trials."""
        aligning = replace(Aligning.of(align, by), recolour=False)
        classifier = aligning.classifier(info, plain_network(info, model), train)
        training = aligning.stage(classifier.from_scratch("training", Scope.SOURCES, train))
        return cls(classifier._replace(mirrors=True), training)

    @staticmethod
    def joined(weighed: State, learnt: State) -> State:
        """Adds the trained network to a state that has the bands' `shares`."""
        shares = jnp.append((1 - _NETWORK_SHARE) * weighed["shares"], _NETWORK_SHARE)
        return weighed | {"shares": shares, "networks": jax.tree.map(lambda x: x[None], learnt["variables"])}

    def logits(self, networks: Variables, white: Signals) -> Float[Array, "trial label"]:
        """Returns the mean over a stack of networks, since a stored decoder may hold several."""
        return jax.lax.map(lambda variables: self.classifier.logits(variables, white), networks).mean(0)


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
    """A weighted sum of tangent-space classifiers and a network, all aligned by rest."""
    network = NetworkMember.of(info, model, train, align, "rest")

    def weigh(_: PRNGKeyArray, examples: Examples, bands: State, learnt: State) -> State:
        models = {name: values for name, values in bands.items() if name != "held_out"}
        return network.joined({"bands": models} | weighed(info, examples, bands["held_out"]), learnt)

    def adapt(_: PRNGKeyArray, examples: Examples, learnt: State) -> State:
        kept = {name: learnt[name] for name in ("networks", "shares")}
        return kept | aligned_bands(info, examples, learnt["bands"], align.shrinkage)

    def predict(state: State, trials: Signals) -> Array:
        of_network = network.logits(state["networks"], mixed(state["whiteners"][0], trials))
        logits = jnp.concatenate([band_logits(info, state, trials), of_network[None]])
        return jax.nn.softmax(jnp.tensordot(state["shares"], logits, 1))

    needs = (band_members(info, fusion.groups, align.shrinkage), network.training)
    source = Stage("weighing", Scope.SOURCES, weigh, needs)
    return Method(Access.REST, Stage("aligning", Scope.TARGET, adapt, (source,), reads_rest=True), predict)
