"""The checks of the solvers and the signal transforms, on small trials with planted classes."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeeg import linear, signal
from jaxeeg.engine.compiler import Effort
from jaxeeg.linear import logistic, logistic_path, riemann
from jaxeeg.linear.eigen import covariances
from jaxeeg.selfcheck import float64
from jaxeeg.selfcheck.running import Check
from jaxeeg.signal.zero_phase import LONGEST_BY_MATRIX

_SFREQ, _CHANNELS, _TIMES = 250.0, 8, 200
_FREQUENCIES = (9.0, 11.0, 13.0, 15.0)
_PENALTY = 10.0
_ITERATIVE = 2e-2  # the tolerance of what repeats a fit, so that rounding grows

_Trials = Float[np.ndarray, "trial channel time"]


def _planted(waves: Float[np.ndarray, "label time"], labels: np.ndarray) -> _Trials:
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(len(labels), _CHANNELS, _TIMES))
    mixing = np.eye(_CHANNELS) + 0.2 * rng.normal(size=(_CHANNELS, _CHANNELS))
    return (mixing @ noise + np.linspace(0.2, 1, _CHANNELS)[:, None] * waves[labels, None]).astype(np.float32)


def _fitted(fit: Callable, apply: Callable, *arguments: object) -> Callable[[Array], Array]:
    return lambda trials: apply(fit(trials, *arguments), trials)


def _ssvep_checks() -> list[Check]:
    n_classes, labels = len(_FREQUENCIES), np.arange(24) % len(_FREQUENCIES)
    references = signal.sine_references(_FREQUENCIES, _SFREQ, _TIMES, harmonics=3)
    x, sources = _planted(references[:, 0], labels), references.swapaxes(0, 1)
    trca = _fitted(linear.fit_trca, linear.apply_trca, labels, n_classes)
    etrca = _fitted(linear.fit_ensemble_trca, linear.apply_ensemble_trca, labels, n_classes)
    bayes = _fitted(linear.fit_ssvep_bayes, linear.apply_ssvep_bayes, labels, _SFREQ, _FREQUENCIES)

    def itrca(trials: Array, components: Array) -> Array:
        return linear.apply_itrca(linear.fit_itrca(trials, labels, components), trials)  # type: ignore[arg-type]

    return [
        Check("cca", linear.cca_scores, (x, references), float64.cca, labels),
        Check("trca", trca, (x,), partial(float64.trca, n_classes=n_classes), labels),
        Check(
            "ensemble_trca", etrca, (x,), partial(float64.trca, n_classes=n_classes, ensemble=True), labels
        ),
        Check("itrca", itrca, (x, sources), float64.itrca, labels),
        Check("ssvep_bayes", bayes, (x,), None, labels, _ITERATIVE),
    ]


def _evoked_checks() -> list[Check]:
    labels, peak = np.arange(80) % 2, np.exp(-(((np.arange(_TIMES) / _SFREQ - 0.3) / 0.06) ** 2))
    waves = np.stack([0 * peak, 2 * peak])
    x, lit = _planted(waves, labels), np.eye(4, dtype=bool)[np.arange(80) % 4]
    xdawn = _fitted(linear.fit_xdawn, linear.apply_xdawn, labels, 2, 1)
    toeplitz = _fitted(linear.fit_toeplitz_lda, linear.apply_toeplitz_lda, labels, 2, _SFREQ)
    bayes = _fitted(linear.fit_evoked_bayes, linear.apply_evoked_bayes, labels, 2, _SFREQ)

    def spelt(flashes: Array) -> Array:
        return linear.erp_speller(flashes, lit, np.arange(80.0), np.zeros(80, int), _SFREQ)[-20:]

    return [
        Check("xdawn", lambda trials: xdawn(trials) ** 2, (x,)),  # a filter's sign is arbitrary
        Check("toeplitz_lda", toeplitz, (x,), None, labels, _ITERATIVE),
        Check("evoked_bayes", bayes, (x,), None, labels, _ITERATIVE),
        Check("erp_speller", spelt, (_planted(waves, lit[:, 2] * 1),), None, np.full(20, 2), _ITERATIVE),
    ]


def _imagery_checks() -> list[Check]:
    labels = np.arange(300) % 2
    x = _planted(np.sin(np.arange(_TIMES) / 4) * [[0.3], [0.6]], labels)
    features = float64.tangent_vectors(x).astype(np.float32)

    def vectors(trials: Array) -> Array:
        matrices = covariances(trials)
        return riemann.tangent_vectors(riemann.shrunk_reference(matrices.mean(0), 0.0), matrices)

    def regression(features: Array) -> Array:
        usages, groups = jnp.ones((1, len(labels))), jnp.arange(len(labels)) % 3
        model, _ = logistic_path.fit_validated(
            features, jnp.asarray(labels), usages, groups, 3, 2, (_PENALTY,)
        )
        return jax.nn.softmax(logistic.logits(model, features))

    return [
        Check("csp", _fitted(linear.fit_csp, linear.apply_csp, labels, 2, 1), (x,), float64.csp),
        Check("tangent_space", vectors, (x,), float64.tangent_vectors),
        Check("logistic", regression, (features,), partial(float64.logistic, penalty=_PENALTY)),
    ]


def _signal_checks() -> list[Check]:
    long = np.random.default_rng(0).standard_normal((6, 4, LONGEST_BY_MATRIX + 1), np.float32)
    short, literal = long[..., :_TIMES], partial(float64.band_pass, sfreq=_SFREQ)
    tones = np.sin(np.outer((0.9, 0.17), np.arange(_TIMES))).sum(0, dtype=np.float32)

    def first_band(trials: Array) -> Array:
        return signal.split_bands(trials, _SFREQ, n_bands=1)[0][0]

    def recombined(trials: Array) -> Array:
        return signal.recombine_trials(jax.random.key(0), trials, np.arange(6) % 2, _SFREQ)

    return [
        Check("filter_bank", first_band, (short,), literal),
        Check("long_filter_bank", first_band, (long,), literal),
        Check("scalogram", partial(signal.scalogram, sfreq=_SFREQ), (short,), tolerance=_ITERATIVE),
        Check("recombination", recombined, (short,), tolerance=_ITERATIVE),
        Check(
            "emd", partial(signal.empirical_modes, n_modes=1), (tones,), None, None, _ITERATIVE, Effort.FULL
        ),
    ]


def kernel_checks() -> list[Check]:
    """Returns a check of each solver and transform."""
    return [*_signal_checks(), *_ssvep_checks(), *_evoked_checks(), *_imagery_checks()]
