"""The speller's sums against the design matrix of one continuous signal."""

import jax
import numpy as np
import scipy.stats

from jaxeeg import linear
from jaxeeg.linear.erp import speller

DESIGN = speller.Design(32.0, 27)


def test_overlapping_epochs_give_the_gram_matrices_of_one_signal(rng):
    onsets, lit = np.cumsum(rng.integers(2, 6, 40)), rng.random((40, 3)) < 0.4
    length, n_factors = DESIGN.basis.shape
    placed = np.zeros((40, onsets[-1] + length, n_factors))
    noise, sums = speller._blank_noise(2), speller._blank_sums(DESIGN, 2, 3)
    observe = jax.jit(lambda *given: speller._observed(DESIGN, *given))
    for flash, (onset, gap) in enumerate(zip(onsets, np.diff(onsets, prepend=0) / 32, strict=True)):
        placed[flash, onset : onset + length] = DESIGN.basis
        noise, sums, _ = observe(
            noise, sums, speller.Flash(rng.normal(size=(2, 27)), 1.0 * lit[flash], gap, False)
        )
    common, designs = np.linalg.qr(placed.sum(0))[0], np.tensordot(lit.T, placed, 1)
    designs -= common @ (common.T @ designs)
    np.testing.assert_allclose(
        speller._contrasts(sums)["grams"] / speller._TEMPER, designs.mT @ designs, atol=5e-3
    )


def test_the_evidence_is_the_normal_density_with_the_response_integrated_out(rng):
    designs, signal, response = (
        rng.normal(size=(3, 12, 4)) / 3,
        rng.normal(size=(12, 2)),
        rng.normal(size=(4, 2)),
    )
    contrasts, nothing = (
        {"grams": designs.mT @ designs, "products": designs.mT @ signal},
        {"grams": 0, "products": 0},
    )

    def density(x, variance, multiple):
        normal = scipy.stats.multivariate_normal(cov=np.eye(12) + variance * x @ x.T)
        return np.prod(normal.pdf((signal - multiple * x @ response).T))

    for source, priors in (
        (None, [(1, 0)]),
        (response, zip(speller._VARIANCES, speller._MULTIPLES, strict=True)),
    ):
        expected = np.sum([[density(x, *prior) for x in designs] for prior in priors], 0)
        scores = speller._judged(contrasts, nothing, np.eye(2), source)
        np.testing.assert_allclose(np.exp(scores), expected / expected.sum(), atol=1e-4)


def session(rng, word, size):
    """One code for each of six symbols, with a response that is faint."""
    codes = np.concatenate([rng.permutation(6) for _ in range(4 * len(word))])
    selections = np.arange(len(codes)) // 24
    is_target, trials = codes == np.array(word)[selections], rng.normal(size=(len(codes), 4, 27))
    trials[is_target, :2] += size * np.exp(-0.5 * ((np.arange(27) - 11) / 2) ** 2)
    return trials, np.eye(6)[codes], np.arange(len(codes), dtype=float), selections, 1 * is_target


def test_earlier_selections_and_sources_make_it_surer_and_no_later_flash_counts(rng):
    word = rng.integers(6, size=24)
    trials, lit, onsets, selections, _ = session(rng, word, 0.8)
    source = session(rng, word, 0.8)
    sources = linear.erp_speller_response(source[0], source[4], source[2], 32)[None]
    spell = jax.jit(lambda trials, sources: linear.erp_speller(trials, lit, onsets, selections, 32, sources))
    alone, helped = (np.exp(spell(trials, each)[23::24][np.arange(24), word]) for each in (None, sources))
    assert alone[12:].mean() > alone[:4].mean() + 0.2 and helped[:4].mean() > alone[:4].mean() + 0.2
    changed = np.concatenate([trials[:100], -trials[100:]])
    np.testing.assert_array_equal(spell(changed, None)[:100], spell(trials, None)[:100])
