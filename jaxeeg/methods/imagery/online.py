"""Our decoders that adapt online: `rest_fusion`'s kinds of members, recentred by the session so far.

A trial is whitened by the mean covariance of all trials and rest windows up to its own. The members' logits
are added, and lose their running mean, which is what remains of the person's lean towards a class.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxeeg.errors import require
from jaxeeg.info import Info
from jaxeeg.linear import logistic
from jaxeeg.linear.eigen import covariances
from jaxeeg.linear.riemann import shrunk_reference
from jaxeeg.methods.imagery.bands import banded, recentred_members
from jaxeeg.methods.imagery.rest_fusion import FusionSettings, NetworkMember, weighed
from jaxeeg.methods.interface import Arrival, Method, Scope, Stage, State, streaming
from jaxeeg.methods.parts.alignment import AlignSettings, mixed
from jaxeeg.methods.parts.robustness import ROBUST, RobustSettings, watching_level
from jaxeeg.methods.parts.running_covariance import no_covariance, observe
from jaxeeg.methods.parts.tangent_space import recentred_vectors
from jaxeeg.models.catalogue import ModelSettings
from jaxeeg.training.examples import Examples
from jaxeeg.training.loop import TrainSettings

_MEMORY = 100.0  # trials; earlier ones fade
_NO_LEAN = 5.0  # trials' worth of belief that the person leans to no class

_Logits = Float[Array, "member trial label"]


def _without_leans(logits: _Logits, examples: Examples) -> _Logits:
    """Removes each session's mean, as the online decoder comes to."""
    members = jax.nn.one_hot(examples.sessions, examples.n_sessions) * examples.real[:, None]
    means = members.T @ logits / jnp.maximum(members.sum(0), 1)[:, None]
    return logits - means[:, examples.sessions]


def _first_state(info: Info, examples: Examples, bands: State) -> State:
    unseen = no_covariance((len(bands["held_out"]), len(info.channels), len(info.channels)))
    session = {"trials": unseen, "rest": unseen, "lean": jnp.zeros(len(info.classes))}
    shares = weighed(info, examples, _without_leans(bands["held_out"], examples))
    return session | {"bands": bands["model"]} | shares


def _online(
    info: Info,
    first: Stage,
    shrinkage: float,
    robust: RobustSettings,
    networks: Callable[[State, Array], Array] | None = None,
) -> Method:
    """`networks` gives one more member's logits, from the state and a batch of whitened trials."""

    def band_covariances(window: Float[Array, "channel time"]) -> Float[Array, "band channel channel"]:
        return covariances(banded(info, window[None]))[0]

    def step(state: State, arrival: Arrival) -> tuple[Array, State]:
        matrices, rest = band_covariances(arrival.signal), state["rest"]
        trials, entered = observe(state["trials"], matrices, _MEMORY)
        if arrival.rest is not None:
            rest, _ = observe(rest, band_covariances(arrival.rest), _MEMORY)
        total = trials["count"] * trials["mean"] + rest["count"] * rest["mean"]
        reference = shrunk_reference(total / (trials["count"] + rest["count"]), shrinkage)

        members = jax.vmap(logistic.logits)(state["bands"], recentred_vectors(reference, matrices)[:, None])
        if networks:
            white = mixed(reference["whitener"][0], arrival.signal[None])
            members = jnp.concatenate([members, networks(state, white)[None]])
        lean = jnp.where(trials["count"] > 1, state["lean"], 0)
        logits = state["shares"] @ members[:, 0] - lean
        lean += entered * logits / (trials["count"] + _NO_LEAN)
        return jax.nn.softmax(logits), state | {"trials": trials, "rest": rest, "lean": lean}

    def restarted(state: State) -> State:
        """What was learnt from a resting recording, before any trial, stays."""
        unseen, had_trials = no_covariance(state["trials"]["mean"].shape), state["trials"]["count"] > 0
        rest = jax.tree.map(lambda new, old: jnp.where(had_trials, new, old), unseen, state["rest"])
        return state | {"trials": unseen, "rest": rest}

    return watching_level(streaming(first, step), restarted) if robust.enabled else streaming(first, step)


def _band_members(info: Info, fusion: FusionSettings, align: AlignSettings) -> Stage:
    require(align.shrinkage > 0, "align.shrinkage is 0, but a mean of a few trials needs some. Try 0.01.")
    return recentred_members(info, fusion.groups, align.shrinkage, by_rest=False)


def tangent_online(
    info: Info, *, fusion: FusionSettings, align: AlignSettings, robust: RobustSettings = ROBUST
) -> Method:
    """Tangent-space classifiers in three bands, recentred by the trials and the rest so far."""

    def start(_: PRNGKeyArray, examples: Examples, bands: State) -> State:
        return _first_state(info, examples, bands)

    first = Stage("weighing", Scope.SOURCES, start, (_band_members(info, fusion, align),))
    return _online(info, first, align.shrinkage, robust)


def online_fusion(
    info: Info,
    *,
    model: ModelSettings,
    train: TrainSettings,
    fusion: FusionSettings,
    align: AlignSettings,
    robust: RobustSettings = ROBUST,
) -> Method:
    """The members of `tangent_online` and a network, all aligned by the session so far."""
    network = NetworkMember.of(info, model, train, align, "unlabelled")

    def start(_: PRNGKeyArray, examples: Examples, bands: State, learnt: State) -> State:
        return network.joined(_first_state(info, examples, bands), learnt)

    first = Stage("weighing", Scope.SOURCES, start, (_band_members(info, fusion, align), network.training))
    return _online(
        info, first, align.shrinkage, robust, lambda state, x: network.logits(state["networks"], x)
    )
