"""Decisions by one network or two, with the second vote and the threshold set on validation."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxeeg._internal.fields import setting
from jaxeeg.linear.eigen import precise
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State
from jaxeeg.methods.parts.classifier import FEWEST_PER_CLASS, Signals
from jaxeeg.training.examples import Batch, Examples

_WEIGHTS = (0.0, 0.25, 0.5, 1.0)

Votes = Float[Array, "trial voter label"]
"""The logits of the network that always counts in full, and perhaps of a second."""


@dataclass(frozen=True)
class VoteSettings:
    """How votes become a decision. Unless `validated`, raw logits are summed."""

    validated: bool = setting(True, "set the golden subject's vote and the threshold on validation trials")


@precise
def choose_vote(votes: Votes, members: Float[Array, "trial label"]) -> dict[str, Array]:
    """Returns the voters' `weights` that part the classes best, and the `offsets` that centre their sum.

    Validation may hold only a handful of a rare class, among which accuracy is mostly ties and luck. So the
    weight goes by Fisher's ratio, and the threshold lies midway between the classes' means.
    """
    counts = members.sum(0)
    shares = members / jnp.maximum(counts, 1)
    votes -= votes.mean(-1, keepdims=True)

    def judge(weights: Float[Array, " voter"]) -> tuple[Array, Array]:
        logits = jnp.sum(votes * weights[:, None], 1)
        means = shares.T @ logits
        middle = means.mean(0)
        spread = shares.sum(1) @ jnp.sum((logits - members @ means) ** 2, -1)
        return jnp.trace(means - middle) * jax.lax.rsqrt(spread + 1e-12), -middle

    candidates = jnp.array([(1.0, weight) for weight in _WEIGHTS] if votes.shape[1] == 2 else [(1.0,)])
    ratios, offsets = jax.vmap(judge)(candidates)
    complete = counts.min() > 0
    best = jnp.where(complete, ratios.argmax(), 0)
    return {"weights": candidates[best], "offsets": complete * offsets[best]}


def voting_method(
    learnt: Stage,
    votes: Callable[[State, Signals], Votes],
    settings: VoteSettings,
    inspect: Callable[[State, Examples], State] | None = None,
) -> Method:
    """Returns the method that decides by the votes of the networks in a stage's output."""

    def choose(_: PRNGKeyArray, examples: Examples, networks: State) -> State:
        def judged(batch: Batch) -> tuple[Votes, Array]:
            given = votes(networks, batch.signals)
            return given, batch.members(given.shape[-1])

        vote = choose_vote(*examples.split()[1].map(judged))
        return networks | {"vote": vote, "diagnostics": {"vote": vote}}

    def predict(state: State, trials: Signals) -> Float[Array, "trial label"]:
        given = votes(state, trials)
        if not settings.validated:
            return jax.nn.softmax(given.sum(1))
        return jax.nn.softmax(
            jnp.sum(given * state["vote"]["weights"][:, None], 1) + state["vote"]["offsets"]
        )

    final = Stage("voting", Scope.TARGET, choose, (learnt,)) if settings.validated else learnt
    return Method(Access.LABELLED, final, predict, inspect=inspect, fewest_per_class=FEWEST_PER_CLASS)
