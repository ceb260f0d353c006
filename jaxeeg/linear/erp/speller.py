"""Spelling with no labels: of all symbols, only the attended one explains the signal.

After whitening by an autoregression, a selection's signal is Z = X₀ A + Xₛ W + noise. X₀ places a smooth
basis at every flash, and Xₛ at those that light the symbol s. A, the response to any flash, is projected out.
W, the target response, has the prior N(M, vI), and is integrated out. With G = XₛᵀXₛ and B = XₛᵀZ, each
summed with those of the earlier selections under their own probabilities,

    log p(Z | s) = ½ tr[(B + M/v)ᵀ (G + I/v)⁻¹ (B + M/v)] − ½ ‖M‖²/v − (C/2) log det(I + vG) + constant.

G follows from the flashes' times, so epochs that overlap count once.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxeeg._internal.checks import Axes
from jaxeeg._internal.trees import chosen
from jaxeeg.errors import require
from jaxeeg.linear.eigen import inverse_root, precise

State = dict[str, Any]

_RATE = 32.0  # Hz
_ORDER = 2  # of the autoregression
_LATEST, _SHORTEST = 0.82, 0.4  # seconds after a flash that are used, and that are needed
_PEAK, _WIDTH, _SMOOTHNESS = 0.3, 0.2, 0.03  # seconds, of the response's prior
_AMPLITUDE = 0.25  # of the response at its peak, in deviations of the noise
_FACTORS = 18
_TEMPER = 0.7  # of the evidence, since the whitened noise is neither quite white nor normal
_SHRINKAGE = 3e-3
_LOUDEST = 2.0  # times the usual power, beyond which a sample counts for less
_SETTLED, _LEVEL_MEMORY, _NOISE_MEMORY = 20, 200, 4000  # flashes
_OVERLAPPING = 32  # earlier flashes that an epoch may overlap
_REMEMBERED = 16  # selections that are judged again
# The prior's variance, and its mean as a multiple of the sources' response. The evidence weighs the three.
_VARIANCES, _MULTIPLES = (1.0, 0.5, 0.5), (0.0, 0.5, 1.0)


class Flash(NamedTuple):
    """One flash: its binned epoch, the symbols that it lit, and the seconds since the flash before."""

    epoch: Float[Array, "channel bin"]
    lit: Float[Array, " symbol"]
    gap: Float[Array, ""]
    begins_selection: Bool[Array, ""]


@dataclass(frozen=True)
class Design:
    """What the epochs' rate, length and start in seconds fix."""

    sfreq: float
    n_times: int
    start: float = 0.0

    def __post_init__(self) -> None:
        end = self.start + self.n_times / self.sfreq
        require(
            self.start <= 0.1 and end >= _SHORTEST and self.sfreq >= _RATE,
            f"its trials must hold 0.1 to {_SHORTEST} s after the flash, at {_RATE:g} Hz or more.",
        )

    @cached_property
    def _seconds(self) -> Float[np.ndarray, " bin"]:
        last = min(self.start + (self.n_times - 1) / self.sfreq, _LATEST)
        return np.arange(max(math.ceil(self.start * _RATE), -_ORDER), int(last * _RATE) + 1) / _RATE

    @cached_property
    def binning(self) -> Float[np.ndarray, "time bin"]:
        """Triangular averages, which bring epochs to the working rate."""
        times = self.start + np.arange(self.n_times) / self.sfreq
        weights = np.maximum(1 - _RATE * np.abs(times[:, None] - self._seconds), 0)
        return (weights / weights.sum(0)).astype(np.float32)

    @cached_property
    def basis(self) -> Float[np.ndarray, "bin factor"]:
        """A root of the response's prior covariance, on the bins that have all their lags."""
        seconds = self._seconds[_ORDER:]
        envelope = _AMPLITUDE * np.exp(-0.5 * ((seconds - _PEAK) / _WIDTH) ** 2)
        kernel = np.exp(-0.5 * ((seconds[:, None] - seconds) / _SMOOTHNESS) ** 2)
        values, vectors = np.linalg.eigh(envelope[:, None] * kernel * envelope)
        # A fixed sign, so that a saved state means the same on every machine.
        vectors *= np.sign(np.exp(seconds * _RATE / -4) @ vectors)
        return (vectors * np.sqrt(values.clip(0)))[:, -_FACTORS:].astype(np.float32)

    @cached_property
    def overlaps(self) -> Float[np.ndarray, "bins_apart factor factor"]:
        """The products of the basis with itself at a flash that comes so many bins later."""
        basis = self.basis
        return np.stack([basis.T @ np.eye(len(basis), k=-d, dtype="f") @ basis for d in range(len(basis))])


def _blank_sums(design: Design, n_channels: int, n_symbols: int) -> State:
    """The products of a selection so far. The last row is X₀'s, and the signal is not yet whitened."""
    n_factors, rows = design.basis.shape[1], n_symbols + 1
    return {
        "grams": jnp.zeros((rows, n_factors, n_factors)),
        "with_any": jnp.zeros((rows, n_factors, n_factors)),
        "products": jnp.zeros((rows, n_factors, (_ORDER + 1) * n_channels)),
        "ages": jnp.zeros(_OVERLAPPING),
        "lit": jnp.zeros((_OVERLAPPING, rows)),
    }


def _blank_noise(n_channels: int) -> State:
    return {
        "moments": jnp.zeros(((_ORDER + 1) * n_channels,) * 2),
        "count": jnp.zeros(()),
        "level": jnp.zeros(()),
    }


def _whitening(noise: State) -> Float[Array, "lagged channel"]:
    """Returns the filter to the autoregression's errors. Its root is symmetric, so channels stay in place."""
    moments, size = noise["moments"], len(noise["moments"]) // (_ORDER + 1)
    moments += _SHRINKAGE * jnp.diag(jnp.diag(moments))
    root = inverse_root(moments[size:, size:])
    weights = root @ root @ moments[size:, :size]
    errors = moments[:size, :size] - moments[:size, size:] @ weights
    return jnp.vstack([jnp.eye(size), -weights]) @ inverse_root(errors)


def _observed(design: Design, noise: State, sums: State, flash: Flash) -> tuple[State, State, Array]:
    """Adds a flash to the noise's moments and a selection's sums. Also returns the whitening so far."""
    epoch, length = flash.epoch, len(design.basis)
    count = jnp.minimum(noise["count"] + 1, _NOISE_MEMORY)
    # Epochs are scaled by the recent level, or by their own if that is far higher, so no artefact dominates.
    own = jnp.log(jnp.mean(epoch**2) + 1e-30)
    level = noise["level"] + (own - noise["level"]) / jnp.minimum(count, _LEVEL_MEMORY)
    epoch *= jnp.exp(-jnp.maximum(level, own - math.log(_LOUDEST)) / 2)
    lagged = jnp.vstack([epoch[:, _ORDER - lag :][:, :length] for lag in range(_ORDER + 1)])
    whitening = _whitening(noise)
    loudness = jnp.mean((whitening.T @ lagged) ** 2, 0) * (noise["count"] >= _SETTLED)
    lagged *= jax.lax.rsqrt(jnp.maximum(loudness / _LOUDEST, 1))
    moments = noise["moments"] + (lagged @ lagged.T / length - noise["moments"]) / count

    lit, ages, alone = jnp.append(flash.lit, 1), sums["ages"] + flash.gap * _RATE, design.overlaps[0]
    nearness = jnp.maximum(1 - jnp.abs(ages[:, None] - jnp.arange(length)), 0)
    earlier = jnp.tensordot(sums["lit"].T @ nearness, design.overlaps, 1)
    where = lit[:, None, None]
    sums = {
        "grams": sums["grams"] + where * (earlier + earlier.mT + alone),
        "with_any": sums["with_any"] + earlier + where * (earlier[-1].T + alone),
        "products": sums["products"] + where * (lagged @ design.basis).T,
        "ages": jnp.append(ages[1:], 0),
        "lit": jnp.vstack([sums["lit"][1:], lit]),
    }
    return {"moments": moments, "count": count, "level": level}, sums, whitening


def _solved(matrices: Float[Array, "*batch n n"], sides: Float[Array, "*batch n m"]) -> tuple[Array, Array]:
    """Returns A⁻¹B and log det A, by elimination. JAX's batched LAPACK routines can deadlock."""
    size = matrices.shape[-1]

    def eliminate(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, log_determinant = carry
        pivot = table[..., index, index]
        row = table[..., index, :] / pivot[..., None]
        column = table[..., index] - (jnp.arange(size) == index)
        return table - column[..., None] * row[..., None, :], log_determinant + jnp.log(pivot)

    first = (jnp.concatenate([matrices, sides], -1), jnp.zeros(matrices.shape[:-2]))
    table, log_determinant = jax.lax.fori_loop(0, size, eliminate, first)
    return table[..., size:], log_determinant


def _contrasts(sums: State) -> State:
    """Returns each symbol's G and B, with the response to any flash projected out."""
    with_any, size = sums["with_any"][:-1], sums["grams"].shape[-1]
    inverse, _ = _solved(sums["grams"][-1] + 1e-3 * jnp.eye(size), jnp.eye(size))
    shares = with_any @ inverse
    return {
        "grams": _TEMPER * (sums["grams"][:-1] - shares @ with_any.mT),
        "products": _TEMPER * (sums["products"][:-1] - shares @ sums["products"][-1]),
    }


def _judged(
    selection: State, others: State, whitening: Array, response: Array | None
) -> Float[Array, " symbol"]:
    """Returns the symbols' log-probabilities, given the summed contrasts of `others`."""
    grams, products = selection["grams"] + others["grams"], selection["products"] + others["products"]
    products = products @ whitening
    size, n_channels = products.shape[1:]

    def evidence(variance: Array, mean: Array) -> Array:
        total = products + mean / variance
        solved, log_determinant = _solved(jnp.eye(size) + variance * grams, total)
        return (
            variance * jnp.sum(total * solved, (1, 2))
            - jnp.sum(mean**2) / variance
            - n_channels * log_determinant
        )

    if response is None:
        return jax.nn.log_softmax(evidence(jnp.ones(()), jnp.zeros(())) / 2)
    means = jnp.array(_MULTIPLES)[:, None, None] * response
    return jax.nn.log_softmax(jax.nn.logsumexp(jax.vmap(evidence)(jnp.array(_VARIANCES), means) / 2, 0))


def start(design: Design, n_channels: int, n_symbols: int, responses: Array | None = None) -> State:
    """Returns the state before any flash. `responses` are other people's, from `response_of`."""
    sums = _blank_sums(design, n_channels, n_symbols)
    blank = {name: sums[name][:-1] for name in ("grams", "products")}
    state = {
        "noise": _blank_noise(n_channels),
        "sums": sums,
        "recent": jax.tree.map(lambda rows: jnp.zeros((_REMEMBERED, *rows.shape)), blank),
        "expected": jax.tree.map(lambda rows: jnp.zeros((_REMEMBERED, *rows.shape[1:])), blank),
        "settled": jax.tree.map(lambda rows: rows[0], blank),
        "slot": jnp.zeros((), int),
        "turn": jnp.zeros((), int),
    }
    return state if responses is None else state | {"response": responses.mean(0)}


@precise
def step(design: Design, state: State, flash: Flash) -> tuple[Float[Array, " symbol"], State]:
    """Returns the symbols' log-probabilities after a flash, and the next state.

    Each flash also judges one earlier selection again, in turn, so that every step takes equally long.
    """
    begins, expected = flash.begins_selection, state["expected"]
    slot, turn = (state["slot"] + begins) % _REMEMBERED, (state["turn"] + 1) % _REMEMBERED
    settled = jax.tree.map(lambda total, rows: total + begins * rows[slot], state["settled"], expected)
    expected = jax.tree.map(lambda rows: rows.at[slot].set(0), expected)
    sums = chosen(begins, jax.tree.map(jnp.zeros_like, state["sums"]), state["sums"])
    noise, sums, whitening = _observed(design, state["noise"], sums, flash)
    recent = jax.tree.map(lambda rows, new: rows.at[slot].set(new), state["recent"], _contrasts(sums))

    def judge(expected: State, index: Array) -> tuple[State, Array]:
        selection, is_other = jax.tree.map(lambda rows: rows[index], recent), jnp.arange(_REMEMBERED) != index
        others = jax.tree.map(
            lambda total, rows: total + jnp.tensordot(1.0 * is_other, rows, 1), settled, expected
        )
        scores = _judged(selection, others, whitening, state.get("response"))
        mean = jax.tree.map(lambda rows: jnp.tensordot(jnp.exp(scores), rows, 1), selection)
        return jax.tree.map(lambda rows, new: rows.at[index].set(new), expected, mean), scores

    expected, scores = jax.lax.scan(judge, expected, jnp.stack([turn, slot]))
    changes = {"noise": noise, "sums": sums, "recent": recent, "expected": expected, "settled": settled}
    return scores[1], state | changes | {"slot": slot, "turn": turn}


@precise
def response_of(
    design: Design, flashes: Flash, real: Bool[Array, " flash"]
) -> Float[Array, "factor channel"]:
    """Returns one person's target response. Here `lit` has one column, which is 1 for a target."""
    n_channels = flashes.epoch.shape[1]

    def add(carry: tuple[State, State], given: tuple[Flash, Array]) -> tuple[tuple[State, State], None]:
        return chosen(given[1], _observed(design, *carry, given[0])[:2], carry), None

    first = (_blank_noise(n_channels), _blank_sums(design, n_channels, 1))
    noise, sums = jax.lax.scan(add, first, (flashes, real))[0]
    contrasts = _contrasts(sums)
    grams, products = contrasts["grams"][0], contrasts["products"][0]
    return _solved(jnp.eye(len(grams)) + grams, products @ _whitening(noise))[0]


def _flashes(design: Design, trials: Array, lit: Array, onsets: Array, begins: Array) -> Flash:
    return Flash(
        trials @ design.binning, lit.astype(float), jnp.abs(jnp.diff(onsets, prepend=onsets[0])), begins
    )


@precise
def erp_speller_response(
    trials: Float[Array, "flash channel time"],
    labels: Int[Array, " flash"],
    onsets: Float[Array, " flash"],
    sfreq: float,
) -> Float[Array, "factor channel"]:
    """Estimates one person's target response, as a source for `erp_speller`. See docs/speller.md.

    Args:
        trials: Band-passed epochs that start at their flashes, in recorded order.
        labels: 1 for a target, and otherwise 0.
        onsets: Each flash's time in seconds.
        sfreq: The sampling rate in Hz.

    Returns:
        The response, in the model's own basis.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import erp_speller_response
        >>> trials = np.random.default_rng(0).normal(size=(24, 3, 64))
        >>> erp_speller_response(trials, np.arange(24) % 2, np.arange(24.0), 64).shape
        (18, 3)
    """
    axes = Axes()
    trials, labels = axes.floats("trials", trials, "trial channel time"), axes.labels(labels, 2)
    design, onsets = Design(sfreq, trials.shape[-1]), axes.floats("onsets", onsets, "trial")
    flashes = _flashes(design, trials, labels[:, None], onsets, jnp.zeros(len(trials), bool))
    return response_of(design, flashes, jnp.ones(len(trials), bool))


@precise
def erp_speller(
    trials: Float[Array, "flash channel time"],
    lit: Bool[Array, "flash symbol"],
    onsets: Float[Array, " flash"],
    selections: Int[Array, " flash"],
    sfreq: float,
    sources: Float[Array, "source factor channel"] | None = None,
) -> Float[Array, "flash symbol"]:
    """Spells a session with no labels. No flash's result depends on a later one. See docs/speller.md.

    Args:
        trials: Band-passed epochs that start at their flashes, in recorded order.
        lit: Which symbols each flash lit.
        onsets: Each flash's time in seconds from the session's start.
        selections: A number for each flash, which changes where the next symbol begins.
        sfreq: The sampling rate in Hz.
        sources: Other people's `erp_speller_response`, stacked, for the same channels and epochs.

    Returns:
        After each flash, the logarithm of each symbol's probability in the selection under way.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import erp_speller
        >>> lit, trials = np.eye(4)[np.arange(80) % 4], np.random.default_rng(0).normal(size=(80, 3, 64))
        >>> trials[lit[:, 2] == 1, 0, 16:24] += 2
        >>> int(erp_speller(trials, lit, np.arange(80.0), np.zeros(80, int), 64)[-1].argmax())
        2
    """
    axes = Axes()
    trials = axes.floats("trials", trials, "flash channel time")
    lit = axes.floats("lit", jnp.asarray(lit, float), "flash symbol")
    onsets, selections = (
        axes.floats("onsets", onsets, "flash"),
        axes.integers("selections", selections, "flash"),
    )
    responses = None if sources is None else axes.floats("sources", sources, "source factor channel")
    design = Design(sfreq, trials.shape[-1])
    flashes = _flashes(design, trials, lit, onsets, jnp.diff(selections, prepend=selections[0]) != 0)
    first = start(design, trials.shape[1], lit.shape[1], responses)
    return jax.lax.scan(lambda state, flash: step(design, state, flash)[::-1], first, flashes)[1]
