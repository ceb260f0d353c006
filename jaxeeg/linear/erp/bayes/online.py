"""Online adaptation to a person's evoked responses, with no labels; see docs/evoked-bayes.md."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from jaxeeg.linear.eigen import eigh, precise
from jaxeeg.linear.erp import discriminant as evoked
from jaxeeg.linear.erp import toeplitz
from jaxeeg.linear.erp.bayes import decoder as evoked_bayes
from jaxeeg.linear.erp.bayes import mixture as evoked_mixture
from jaxeeg.linear.erp.bayes import prior as evoked_prior
from jaxeeg.linear.erp.discriminant import Features, Statistics

MEMORY = 1024  # trials
_CYCLE = 16  # trials between two fits of the classes
_SETTLED, _SETTLED_CYCLE = 128, 64  # after so many trials, the noise is fitted so much less often
_ODD = 4.0  # a trial this many times louder or quieter than usual teaches nothing
_MARGIN = 5.0, 2.0  # the nats and the factor by which another sign or lag must separate better
_ENOUGH = 400  # trials, by which classes should have shown
_WEAKEST = 1e-5  # of the strongest axis; weaker ones are rounding errors
_SILENT = 1e-30  # the power of a constant channel
_LOUDEST = 1e15  # beyond it, a trial's power would overflow, and block every later fit

_Tree = dict[str, Any]


def summarize(scaling: dict[str, Array], halves: list[Statistics]) -> _Tree:
    """Returns what `start` needs of one source, from what `evoked_bayes.observe` gave."""
    whole = jax.tree.map(jnp.add, *halves)
    return evoked_prior.summarize(*halves) | {"scaling": scaling, "statistics": whole._asdict()}


@precise
def start(
    sources: _Tree, shares: Float[Array, " label"] | None = None, memory: int = MEMORY, robust: bool = True
) -> _Tree:
    """Returns the state before the first trial, whose model is the sources' own discriminant."""
    prior, usable = evoked_prior.prior_from(sources, robust), evoked_prior.usable_sources(sources, robust)
    counted = jnp.float32(usable | (not robust))
    pooled = Statistics(**jax.tree.map(lambda each: jnp.tensordot(counted, each, 1), sources["statistics"]))
    scaling = jax.tree.map(lambda stacked: jnp.median(stacked, 0), sources["scaling"])
    expected, noise = prior.gain * prior.mean, pooled.noise()
    # The sources' noise counts as one cycle of the person's own trials.
    shrinkage = evoked_bayes.noise_shrinkage(noise, jnp.float32(_CYCLE), prior.redundancy)
    weights = toeplitz.solve(noise, shrinkage, expected)[0]
    of_gain = jnp.sqrt(prior.gain_variance / (len(expected) - 1)) * prior.mean
    factors = jnp.concatenate([of_gain, prior.factors])
    shares = pooled.counts + 1 if shares is None else shares
    return {
        "prior": {
            "expected": expected,
            "factors": factors,
            "redundancy": prior.redundancy,
            "shares": shares / shares.sum(),
        },
        "trials": jnp.zeros((memory, *expected.shape[1:])),
        "count": jnp.zeros((), jnp.int32),
        "noise": {"scaling": scaling, "lags": noise, "shrinkage": shrinkage},
        "solved": jnp.zeros_like(factors),
        "axes": {"filters": jnp.zeros_like(factors), "variances": jnp.zeros(len(factors))},
        "model": {"scaling": scaling, **evoked.discriminant(pooled, expected, weights)},
    } | ({"separation": jnp.zeros(())} if robust else {})


def _filled(state: _Tree) -> Bool[Array, " trial"]:
    return jnp.arange(len(state["trials"])) < state["count"]


def _powers(trials: Features, centre: Float[Array, "channel 1"]) -> Float[Array, "trial channel"]:
    return jnp.mean((trials - centre) ** 2, -1) + _SILENT


def _usable(state: _Tree, scaling: dict[str, Array]) -> tuple[Features, Float[Array, " trial"]]:
    """Returns the remembered trials' features, and 1 for each trial of a usual amplitude."""
    amplitudes = jnp.sqrt(_powers(state["trials"], scaling["centre"])) / scaling["scale"].T
    levels = jnp.log(jnp.clip(amplitudes, _ODD**-2, _ODD**2))  # so that one broken channel does not decide
    live = scaling["scale"][:, 0] < _LOUDEST
    usual = jnp.abs(levels @ live) < jnp.log(_ODD) * live.sum()
    return evoked.features(scaling, state["trials"]), jnp.float32(usual & _filled(state))


def _fit_noise(state: _Tree) -> _Tree:
    """Returns the channels' scaling, and the covariance of all classes together."""

    def median(values: Float[Array, "trial channel"]) -> Float[Array, "channel 1"]:
        return jnp.nanquantile(jnp.where(_filled(state), values.T, jnp.nan), 0.5, 1, method="lower")[:, None]

    centre = median(state["trials"].mean(-1))
    power = median(_powers(state["trials"], centre))
    scale = jnp.where(power > 2 * _SILENT, jnp.sqrt(power), _LOUDEST)  # which mutes a flat channel
    scaling = state["noise"]["scaling"] | {"centre": centre, "scale": scale}
    features, usable = _usable(state, scaling)
    seen = Statistics.of(features, usable[:, None])
    lags = seen.noise()
    shrinkage = evoked_bayes.noise_shrinkage(lags, seen.freedom, state["prior"]["redundancy"])
    return {"scaling": scaling, "lags": lags, "shrinkage": shrinkage}


def _solve_factors(state: _Tree) -> Float[Array, "factor channel bin"]:
    """Returns S⁻¹ times the factors. Flat channels are left out, since they would seem free of noise."""
    lags, shrinkage = state["noise"]["lags"], state["noise"]["shrinkage"]
    live = jnp.diag(lags[0]) > toeplitz.FLAT
    return toeplitz.solve(lags, shrinkage, state["prior"]["factors"] * live[:, None])[0]


def _fit_axes(state: _Tree) -> _Tree:
    """Returns filters whose outputs have white noise, and independent responses of the given variances."""
    factors, solved = state["prior"]["factors"], state["solved"]
    variances, rotation = eigh(jnp.tensordot(factors, solved, ((1, 2), (1, 2))))
    strong = variances > _WEAKEST * variances[-1]
    rotation *= strong * jax.lax.rsqrt(jnp.where(strong, variances, 1))
    return {"filters": jnp.tensordot(rotation.T, solved, 1), "variances": strong * variances}


def _on_axes(state: _Tree, rows: Float[Array, "*batch channel bin"]) -> Float[Array, "*batch axis"]:
    return jnp.tensordot(rows, state["axes"]["filters"], ((-2, -1), (1, 2)))


def _likeliest_response(state: _Tree, points: Array, usable: Array) -> tuple[Array, Float[Array, ""]]:
    """Returns the sources' response with the sign and lag that the trials bear out, and by how many nats."""
    prior, variances = state["prior"], state["axes"]["variances"]
    candidates = evoked_prior.resembling(prior["expected"])
    separations = evoked_mixture.separations(
        points, usable, _on_axes(state, candidates), variances, prior["shares"]
    )
    nats, factor = _MARGIN
    best = jnp.where(
        separations.max() > nats + factor * jnp.maximum(separations[0], 0), separations.argmax(), 0
    )
    return candidates[best], separations[best]


def _fit_model(state: _Tree) -> _Tree:
    """Returns the discriminant of the classes that the remembered trials fall into."""
    prior, axes, scaling = state["prior"], state["axes"], state["noise"]["scaling"]
    features, usable = _usable(state, scaling)
    points, response, fitted = _on_axes(state, features), prior["expected"], {}
    if "separation" in state:
        response, fitted["separation"] = _likeliest_response(state, points, usable)
    matches, expected = jnp.tensordot(features, response, ((1, 2), (1, 2))), _on_axes(state, response)
    weights, bias = evoked_mixture.fit(points, matches, usable, expected, axes["variances"], prior["shares"])
    model = {"scaling": scaling, "weights": jnp.tensordot(weights, axes["filters"], 1), "bias": bias}
    return fitted | {"model": model}


def sees_classes(state: _Tree) -> Bool[Array, ""]:
    """Returns False if many trials have come, and do not fall into classes."""
    return (state["count"] < _ENOUGH) | (state["separation"] > _MARGIN[0])


class _Refit(NamedTuple):
    due: Bool[Array, ""]
    value: PyTree


def _refitted(
    state: _Tree, parts: Sequence[str], fit: Callable[[_Tree], _Tree], due: Bool[Array, ""]
) -> _Tree:
    """Replaces some parts of the state if that is due. Under vmap a `cond` would fit at every trial."""

    def once(carry: _Refit) -> _Refit:
        # Tied to the carry, the fit cannot be moved out of the loop by the compiler.
        tied, _ = jax.lax.optimization_barrier((state, carry.due))
        return _Refit(jnp.zeros((), bool), fit(tied))

    present = {part: state[part] for part in parts if part in state}
    return state | jax.lax.while_loop(lambda carry: carry.due, once, _Refit(due, present)).value


@precise
def step(state: _Tree, trial: Float[Array, "channel bin"]) -> tuple[Float[Array, " label"], _Tree]:
    """Returns a trial's log-probabilities by the model so far, and the state that remembers the trial.

    The four parts of a fit fall on successive trials, so that no step is long.
    """
    scores = evoked.log_probabilities(state["model"], trial[None])[0]
    oldest = state["count"] % len(state["trials"])
    trials = state["trials"].at[oldest].set(jnp.clip(trial, -_LOUDEST, _LOUDEST))
    count = state["count"] + 1
    state = state | {"trials": trials, "count": count}
    noise_cycle = jnp.where(count > _SETTLED, _SETTLED_CYCLE, _CYCLE)
    state = _refitted(
        state, ["noise"], lambda state: {"noise": _fit_noise(state)}, (count + 3) % noise_cycle == 0
    )
    state = _refitted(
        state, ["solved"], lambda state: {"solved": _solve_factors(state)}, (count + 2) % noise_cycle == 0
    )
    state = _refitted(
        state, ["axes"], lambda state: {"axes": _fit_axes(state)}, (count + 1) % noise_cycle == 0
    )
    return scores, _refitted(state, ["model", "separation"], _fit_model, count % _CYCLE == 0)
