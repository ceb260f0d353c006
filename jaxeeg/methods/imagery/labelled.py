"""Motor imagery from a person's own labelled trials: the field's usual decoders, and a fine-tuned network."""

import dataclasses
import itertools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxeeg._internal.fields import setting, taken_from
from jaxeeg.errors import NotApplicable, require
from jaxeeg.info import Info
from jaxeeg.linear import lda, logistic
from jaxeeg.linear.csp import log_powers, second_moments, spatial_filters
from jaxeeg.linear.eigen import covariances, precise
from jaxeeg.methods.interface import Access, Encoder, Method, Scope, Stage, State, trained
from jaxeeg.methods.parts.aligned import Aligning
from jaxeeg.methods.parts.classifier import Signals
from jaxeeg.methods.parts.tangent_space import fit_tangent, tangent_logits
from jaxeeg.models.catalogue import ModelSettings, plain_network
from jaxeeg.signal.filter_bank import HIGHEST_EDGE, in_bands
from jaxeeg.training.examples import Examples
from jaxeeg.training.loop import Task, TrainSettings

_EDGES = range(4, 41, 4)  # Hz, of the filter bank
_FEWEST_PER_CLASS = 2  # for a variance within it

_Moments = Float[Array, "trial band channel channel"]


@dataclass(frozen=True)
class CspSettings:
    """The spatial filters of `csp` and `fbcsp`."""

    n_filters: int = setting(4, "spatial filters in a band; with three classes or more, for each class")
    shrinkage: float = setting(0.0, "the share of each class's covariance that the identity replaces")
    n_features: int = setting(8, "how many of all bands' filters `fbcsp` keeps")
    band: tuple[float, ...] = taken_from("data.band", (4.0, 40.0))

    def __post_init__(self) -> None:
        require(min(self.n_filters, self.n_features) >= 1, "n_filters and n_features must be 1 or more.")
        require(0 <= self.shrinkage <= 1, f"shrinkage must be from 0 to 1, not {self.shrinkage}.")


@dataclass(frozen=True)
class FineTuneSettings:
    """How a network from the sources learns from the person's labels."""

    epochs: int = setting(5, "epochs of fine-tuning, of which the last is kept")
    learning_rate: float = setting(1e-3, "the rate of fine-tuning")

    def __post_init__(self) -> None:
        TrainSettings(self.epochs, learning_rate=self.learning_rate)


@precise
def _explained_variance(
    features: Float[Array, "trial feature"], members: Float[Array, "trial label"]
) -> Float[Array, " feature"]:
    """Returns the share of each feature's variance that lies between the classes."""
    real = members.sum(1)
    centred = features - real @ features / real.sum()
    between = jnp.sum((members.T @ centred) ** 2 / jnp.maximum(members.sum(0), 1)[:, None], 0)
    return between / jnp.maximum(real @ centred**2, 1e-30)


def _spatial_patterns(info: Info, settings: CspSettings, encoder: Encoder, selects: bool) -> Method:
    """Returns CSP in each band of the encoder's second moments, with LDA on the log powers."""
    n_classes, count = len(info.classes), min(settings.n_filters, len(info.channels))

    def features(filters: Float[Array, "band component channel"], moments: _Moments) -> Array:
        return jax.vmap(log_powers, (0, 1), 1)(filters, moments).reshape(len(moments), -1)

    @precise
    def fit(_: PRNGKeyArray, examples: Examples) -> State:
        batch = examples.take()
        members = batch.members(n_classes)
        means = jnp.tensordot((members / jnp.maximum(members.sum(0), 1)).T, batch.signals, 1)
        filters = jax.vmap(lambda band: spatial_filters(band, count, settings.shrinkage), 1)(means)
        values = features(filters, batch.signals)
        kept = jnp.arange(values.shape[1])
        if selects:
            kept = jax.lax.top_k(_explained_variance(values, members), min(settings.n_features, len(kept)))[1]
        return {"filters": filters, "kept": kept, "model": lda.fit(values[:, kept], members, shrunk=selects)}

    @precise
    def predict(state: State, moments: _Moments) -> Array:
        values = features(state["filters"], moments)[:, state["kept"]]
        return jax.nn.softmax(logistic.logits(state["model"], values))

    stage = Stage("spatial patterns", Scope.TARGET, fit)
    return Method(Access.LABELLED, stage, predict, encoder, fewest_per_class=_FEWEST_PER_CLASS)


def csp(info: Info, *, csp: CspSettings) -> Method:
    """Common spatial patterns with linear discriminant analysis, on the person alone."""
    encoder = Encoder("second moments", lambda trials: second_moments(trials[:, None]))
    return _spatial_patterns(info, csp, encoder, selects=False)


def fbcsp(info: Info, *, csp: CspSettings) -> Method:
    """Common spatial patterns in bands of 4 Hz, with shrinkage LDA on the most telling ones."""
    low, high = csp.band[0], min(csp.band[1], HIGHEST_EDGE * info.sfreq)
    clipped = ((max(start, low), min(end, high)) for start, end in itertools.pairwise(_EDGES))
    if not (bands := tuple((float(start), float(end)) for start, end in clipped if end - start >= 2)):
        raise NotApplicable("data.band leaves it no band between 4 and 40 Hz")

    def encode(trials: Signals) -> _Moments:
        return second_moments(in_bands(trials, info.sfreq, bands).swapaxes(1, 2))

    return _spatial_patterns(info, csp, Encoder("band moments", encode), selects=True)


def tangent(info: Info) -> Method:
    """Logistic regression in the tangent space of covariances, on the person alone."""

    def fit(_: PRNGKeyArray, examples: Examples) -> State:
        return fit_tangent(examples.signals, examples, len(info.classes), tuned=False)

    def predict(state: State, matrices: Float[Array, "trial channel channel"]) -> Array:
        return jax.nn.softmax(tangent_logits(state, matrices))

    encoder = Encoder("covariances", covariances)
    return Method(Access.LABELLED, Stage("tangent space", Scope.TARGET, fit), predict, encoder)


def fine_tuned(
    info: Info, *, model: ModelSettings, train: TrainSettings, fine_tune: FineTuneSettings, align: Aligning
) -> Method:
    """The network of `unlabelled_aligned`, fine-tuned whole on the person's labelled trials."""
    align = align.or_else("unlabelled")
    classifier = align.classifier(info, plain_network(info, model), train)
    gentle = dataclasses.replace(train, **vars(fine_tune))

    def task(_: PRNGKeyArray, examples: Examples, source: State) -> Task:
        # A fifth of so few trials could choose no epoch, so all are trained on.
        return classifier.task(source["variables"], dataclasses.replace(examples, roles=None), gentle)

    needs = (classifier.from_scratch("training", Scope.SOURCES, train),)
    final = trained("fine-tuning", Scope.TARGET, task, gentle, needs)
    return align.method(info, Method(Access.LABELLED, final, classifier.predict, fewest_per_class=1))
