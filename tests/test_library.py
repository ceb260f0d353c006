"""The public functions on plain arrays: their documentation, their checks, and their values against peers."""

import doctest
import re
from pathlib import Path

import chex
import jax
import literal_ssvep as literal
import numpy as np
import pytest
import pywt
import scipy.fft
from pyriemann.spatialfilters import Xdawn

from jaxeeg import InputError, linear, models, signal

PUBLIC = {name: package for package in (signal, linear, models) for name in package.__all__}
LABELS = np.arange(12) % 3
_RNG = np.random.default_rng(0)
# Three people, with an offset that the solvers must remove.
PEOPLE = (_RNG.normal(size=(3, 1, 4, 1)) * _RNG.normal(size=(3, 1, 60))[LABELS]).astype(np.float32)
PEOPLE += _RNG.normal(size=PEOPLE.shape) + 3
TRIALS, TESTS = PEOPLE[0], PEOPLE[0, :5] + _RNG.normal(size=(5, 4, 60)).astype(np.float32)


def centred(x):
    return x.astype(float) - x.mean(-1, keepdims=True)


def by_class(trials):
    return np.stack([centred(trials)[label == LABELS] for label in range(3)])[None]


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.isupper()])
def test_a_public_name_is_documented_and_its_example_runs(name):
    text = getattr(PUBLIC[name], name).__doc__
    assert "Args:" in text and "Returns:" in text
    assert re.search(r"\b(19|20)\d\d\)|et al|docs/", text), "It cites nothing."
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
    assert outcome.attempted and not outcome.failed


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs/library.md").read_text("utf-8")
    assert [name for name in PUBLIC if not re.search(rf"`{name}\b", page)] == []


class TestSolvers(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_trca_and_its_ensemble_equal_their_literal_forms(self):
        for method, fit, apply in (
            ("trca", linear.fit_trca, linear.apply_trca),
            ("etrca", linear.fit_ensemble_trca, linear.apply_ensemble_trca),
        ):
            r = self.variant(apply)(self.variant(fit, static_argnums=2)(TRIALS, LABELS, 3), TESTS)
            expected = literal.scores(method, centred(TESTS)[None], by_class(TRIALS), []) / 1.25
            chex.assert_trees_all_close(r * abs(r), expected, atol=1e-4)

    @chex.variants(with_jit=True, without_jit=True)
    def test_cca_equals_its_literal_form(self):
        x, y = PEOPLE[0, 0], PEOPLE[1, 0, :3]
        r = self.variant(linear.apply_cca)(self.variant(linear.fit_cca)(x, y), x, y)
        chex.assert_trees_all_close(r, literal.cca(centred(x), centred(y))[2], atol=1e-4)
        expected = [[literal.cca(centred(a), centred(b))[2] for b in PEOPLE[1, :2]] for a in TESTS]
        scores = self.variant(linear.cca_scores)(TESTS, PEOPLE[1, :2])
        chex.assert_trees_all_close(scores, np.array(expected), atol=1e-4)


@pytest.mark.parametrize(("method", "threshold"), [("itrca", None), ("ss_itrca", 0.9)])
def test_itrca_equals_its_literal_form(method, threshold):
    components = jax.jit(jax.vmap(lambda trials: linear.trca_components(trials, LABELS, 3)))(PEOPLE[1:])
    model = jax.jit(linear.fit_itrca, static_argnums=3)(TRIALS, LABELS, components, threshold)
    expected = literal.scores(method, centred(TESTS)[None], by_class(TRIALS), list(map(by_class, PEOPLE[1:])))
    chex.assert_trees_all_close(linear.apply_itrca(model, TESTS), expected / 1.25, atol=1e-4)


def test_xdawn_finds_pyriemanns_components():
    ours = linear.apply_xdawn(linear.fit_xdawn(TRIALS, LABELS, 3, n_filters=1), TESTS)
    theirs = Xdawn(1).fit(TRIALS.astype(float), LABELS).transform(TESTS)
    for component in range(3):
        assert abs(literal.r(np.asarray(ours[:, component]), theirs[:, component])) > 0.9999


def test_a_solver_is_traced_once_for_all_people_and_maps_over_them():
    chex.clear_trace_counter()
    fit = jax.jit(
        chex.assert_max_traces(lambda trials, labels: linear.fit_ensemble_trca(trials, labels, 3), 1)
    )
    singly = jax.tree.map(lambda *leaves: np.stack(leaves), *(fit(trials, LABELS) for trials in PEOPLE))
    mapped = jax.jit(jax.vmap(lambda trials: linear.fit_ensemble_trca(trials, LABELS, 3)))(PEOPLE)
    chex.assert_trees_all_close(mapped, singly, atol=1e-5)


def test_a_scalogram_equals_pywavelets():
    scales = pywt.frequency2scale("morl", np.geomspace(19.03, 4.137, 6) / 61)
    expected = pywt.cwt(centred(TRIALS[0]), scales, "morl")[0].swapaxes(0, 1)
    np.testing.assert_allclose(
        signal.scalogram(centred(TRIALS[0]), 61, (4.137, 19.03), 6), expected, atol=1e-4
    )


def test_bands_equal_scipys_filters(rng):
    x = rng.normal(size=(2, 3, 128))
    banded, _ = signal.split_bands(x, 256)
    np.testing.assert_allclose(centred(np.asarray(banded)), literal.bands(x, 256, 0.5, latency=0), atol=1e-4)


def test_recombined_trials_keep_their_lowest_band_and_take_the_next_from_their_class(rng):
    times = np.arange(256) / 128
    slow, fast = rng.uniform(0, 2 * np.pi, (2, 12, 1, 1))
    fast_hz = np.array([25, 32, 39])[LABELS, None, None]
    trials = np.sin(2 * np.pi * 3 * times + slow) + np.sin(2 * np.pi * fast_hz * times + fast)
    made = signal.recombine_trials(jax.random.key(0), trials, LABELS, 128, (0, 12, 50), 0.5, noise=0)
    new, old = scipy.fft.rfft(np.asarray(made)[:, 0]), scipy.fft.rfft(trials[:, 0])
    np.testing.assert_allclose(new[:, 6], old[:, 6], atol=6)
    donors = np.abs(new[:, None, 24:] - old[:, 24:]).sum(-1).argmin(1)
    assert (LABELS[donors] == LABELS).all() and (donors != np.arange(12)).sum() >= 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: linear.fit_trca(TRIALS[0], LABELS, 3), r"\(4, 60\).*\(trial, channel, time\)"),
        (lambda: linear.fit_trca(TRIALS, LABELS[:5], 3), r"labels has shape \(5,\).*trial=12"),
        (lambda: linear.fit_trca(TRIALS, LABELS + 1, 3), "from 0 to 2"),
        (lambda: linear.fit_xdawn(TRIALS, LABELS * 1.0, 3), "labels must be an array of integers"),
        (lambda: linear.fit_xdawn(TRIALS, ["left"] * 12, 3), "labels must be an array of integers"),
        (lambda: linear.apply_xdawn({"filters": np.eye(4)}, TRIALS.mT), r"\(12, 60, 4\).*channel=4"),
        (lambda: jax.jit(linear.fit_cca)(TRIALS[0], TRIALS[0, :, :9]), "time=60"),
        (lambda: signal.emd_features(LABELS), "floating-point"),
        (lambda: signal.scalogram(TRIALS, 40), "Nyquist"),
        (lambda: models.EEGNet(2).init(jax.random.key(0), TRIALS[0], False), "batch, channel, time"),
        (lambda: models.DeepConvNet(2).init(jax.random.key(0), TRIALS, False), "needs 121 samples"),
    ],
)
def test_a_wrong_array_is_named_with_its_shape_and_the_axes_expected(call, message):
    with pytest.raises(InputError, match=message):
        call()
