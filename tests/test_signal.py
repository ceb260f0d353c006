import hypothesis
import hypothesis.strategies as st
import jax
import numpy as np
import pytest
import scipy.interpolate
import scipy.signal
import scipy.stats
from sklearn.preprocessing import PowerTransformer

from jaxeeg.info import Info
from jaxeeg.methods.augmentation import AugmentSettings, recombined
from jaxeeg.methods.scaling import YEO_JOHNSON
from jaxeeg.signal import features
from jaxeeg.signal.emd import decompose
from jaxeeg.signal.noise import gaussian, random_words
from jaxeeg.signal.recombination import band_filters, recombine
from jaxeeg.training.examples import Examples

KEY = jax.random.key(0)
BANDS = band_filters(160, 200, (0, 8, 15, 45), 64)
TIMES = np.arange(512) / 256
decomposed = jax.jit(decompose, static_argnums=(1, 2))


def tone(hz, times=TIMES[:160] * 256 / 200):
    return np.sin(2 * np.pi * hz * times)


def test_recombination_equals_scipys_stft(rng):
    donors = rng.normal(size=(3, 5, 160))
    spectra = scipy.signal.stft(donors, nperseg=64)[2]
    mixed = np.zeros_like(spectra[0])
    for donor, bins in enumerate((slice(0, 3), slice(3, 5), slice(5, 15))):
        mixed[:, bins] = spectra[donor, :, bins]
    expected = scipy.signal.istft(mixed, nperseg=64)[1][:, :160]
    expected *= np.sqrt((donors**2).mean(-1)).mean(0)[:, None] / np.sqrt(
        (expected**2).mean(-1, keepdims=True)
    )
    np.testing.assert_allclose(recombine(KEY, donors, BANDS, 0), expected, atol=1e-4)


def test_each_band_comes_from_its_donor():
    donors = np.stack([tone(2) + tone(35), tone(11) + tone(30), tone(25) + tone(1.25)])[:, None]
    made = np.asarray(recombine(KEY, donors, BANDS, 0))[0, 32:-32]
    waves = np.stack([tone(hz)[32:-32] for hz in (2, 11, 25, 35, 30)], 1)
    shares = np.linalg.lstsq(waves, made)[0]
    assert shares[:3].min() > 0.6 and np.abs(shares[3:]).max() < 0.02


def test_three_copies_give_back_the_band_and_noise_has_its_power():
    inside = np.hanning(160) * (tone(3) + tone(12) + tone(30))
    copies = np.tile(inside + np.hanning(160) * tone(80), (3, 200, 1))
    clean = recombine(KEY, copies, BANDS, 0)
    assert np.corrcoef(clean[0], inside)[0, 1] > 0.9999
    assert np.var(recombine(KEY, copies, BANDS) - clean) == pytest.approx(0.01 * np.mean(copies**2), rel=0.05)


def test_noise_equals_scipys_normal_quantiles_far_into_the_tails():
    uniform = (np.asarray(random_words(KEY, 2**22) >> 9) + 0.5) / 2**23
    noise = jax.jit(gaussian, static_argnums=1)(KEY, (2**10, 2**12))
    np.testing.assert_allclose(noise.ravel(), scipy.stats.norm.ppf(uniform), atol=1e-5, rtol=0)
    assert noise.min() < -4.5 and noise.max() > 4.5


def test_donors_are_real_trials_of_the_same_class():
    labels = np.arange(12) % 2
    signals = np.where(labels, 1, -1)[:, None, None] * (tone(2) + tone(11) + tone(25)).astype(np.float32)
    signals[8:] = np.nan
    examples = Examples.of(jax.numpy.asarray(signals), jax.numpy.asarray(labels), 8, 8)
    made = recombined(
        KEY, examples, np.arange(8), Info(200, ("a",), ("x", "y"), 160), AugmentSettings(noise=0)
    )
    np.testing.assert_allclose(made[..., 32:-32], signals[:8, :, 32:-32], atol=0.05)


def test_padding_changes_no_donor(rng):
    signals, labels = rng.normal(size=(12, 1, 160)).astype(np.float32), jax.numpy.arange(12) % 2
    info = Info(200, ("a",), ("x", "y"), 160)
    made = [
        recombined(KEY, Examples.of(signals[:n], labels[:n], 8, 8), np.arange(8), info, AugmentSettings())
        for n in (8, 12)
    ]
    np.testing.assert_array_equal(*made)


def test_yeo_johnson_equals_scikit_learns_and_ignores_padding(rng):
    x = np.stack(
        [rng.lognormal(size=70), -rng.gamma(2, size=70), rng.normal(size=70), rng.standard_t(2, 70)], 1
    )
    padded = np.concatenate([x, np.full((9, 4), 1e3)]).astype(np.float32)
    scaling = jax.jit(lambda x: YEO_JOHNSON.fit(Examples.of(x, None, 70, 64)))(padded)
    theirs = PowerTransformer().fit(scipy.stats.zscore(x))
    np.testing.assert_allclose(scaling["exponents"], theirs.lambdas_, atol=2e-3)
    np.testing.assert_allclose(
        YEO_JOHNSON.apply(scaling, x), theirs.transform(scipy.stats.zscore(x)), atol=2e-3
    )


@hypothesis.given(st.integers(0, 2**16), st.sampled_from([0, 1e-6, 1, 1e4]))
def test_modes_and_residue_sum_to_the_signal(seed, scale):
    x = scale * np.random.default_rng(seed).normal(size=(3, 64)).cumsum(-1)
    modes = np.asarray(decomposed(x, 7, 10))
    np.testing.assert_allclose(modes.sum(1), x, atol=1e-4 * scale)
    assert not modes[:, -2].any() or scale
    assert np.isfinite(features.describe(modes)).all()


def test_a_sift_removes_the_mean_of_scipys_splines(rng):
    x = rng.normal(size=200)

    def envelope(x):
        peaks = scipy.signal.argrelmax(x)[0]
        heights = [max(x[0], x[peaks[0]]), *x[peaks], max(x[-1], x[peaks[-1]])]
        return scipy.interpolate.CubicSpline([0, *peaks, 199], heights, bc_type="natural")(range(200))

    np.testing.assert_allclose(decomposed(x, 1, 1)[0], x - (envelope(x) - envelope(-x)) / 2, atol=1e-4)


def test_planted_tones_separate_as_in_emd_signal():
    from PyEMD import EMD

    tones = [tone(24, TIMES), 2 * tone(5, TIMES)]
    ours, theirs = decomposed(sum(tones), 2, 10), EMD(FIXE=10).emd(sum(tones), max_imf=2)
    for mode in (0, 1):
        np.testing.assert_allclose(ours[mode, 128:-128], tones[mode][128:-128], atol=0.1)
        np.testing.assert_allclose(ours[mode, 128:-128], theirs[mode, 128:-128], atol=(0.05, 0.15)[mode])


def test_features_equal_their_formulas(rng):
    x, lags = rng.normal(size=101).cumsum(), range(1, 10)
    lengths = [np.mean([np.abs(np.diff(x[m::k])).mean() * 100 / k**2 for m in range(k)]) for k in lags]
    turns = np.count_nonzero(np.diff(np.sign(np.diff(x))))
    expected = [
        np.log10(np.mean(x**2)),
        np.log10((x[0] ** 2 + sum(abs(x[n] ** 2 - x[n - 1] * x[n + 1]) for n in range(1, 100))) / 101),
        np.log(101) / (np.log(101) + np.log(101 / (101 + 0.4 * turns))),
        np.polyfit(-np.log(lags), np.log(lengths), 1)[0],
        *(
            f(x)
            for f in (
                np.min,
                np.max,
                np.mean,
                np.median,
                np.var,
                np.std,
                scipy.stats.kurtosis,
                scipy.stats.skew,
            )
        ),
    ]
    np.testing.assert_allclose(jax.jit(features.describe)(x), expected, atol=1e-4)
