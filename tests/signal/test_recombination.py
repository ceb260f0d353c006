import jax
import numpy as np
import pytest
import scipy.interpolate
import scipy.signal
import scipy.stats

from jaxeeg.info import Info
from jaxeeg.methods.parts.augmentation import AugmentSettings, recombined
from jaxeeg.signal.noise import gaussian, random_words
from jaxeeg.signal.recombination import band_filters, recombine
from jaxeeg.training.examples import Examples

KEY = jax.random.key(0)
BANDS = band_filters(160, 200, (0, 8, 15, 45), 64)
TIMES = np.arange(512) / 256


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
    augmented = np.asarray(recombine(KEY, donors, BANDS, 0))[0, 32:-32]
    tones = np.stack([tone(hz)[32:-32] for hz in (2, 11, 25, 35, 30)], 1)
    shares = np.linalg.lstsq(tones, augmented)[0]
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


def donors_of(signals, count):
    """Returns for each new trial the trial that gave each band. Trials differ by their tones' phases."""
    labels = jax.numpy.arange(len(signals)) % 2
    examples = Examples.of(jax.numpy.asarray(signals), labels, count, 8)
    info = Info(200, ("a",), ("x", "y"), 160)
    augmented = np.asarray(recombined(KEY, examples, np.arange(count), info, AugmentSettings(noise=0)))
    assert np.isfinite(augmented).all()
    phases = [np.angle(np.fft.rfft(x[:, 0, 40:120])[:, [1, 5, 12]]) for x in (augmented, signals[:count])]
    return np.cos(phases[0][:, None] - phases[1]).argmax(1)


def phased_tones():
    """Eight trials whose phases are far apart, and four of padding."""
    phases = 2 * np.pi * np.arange(12)[:, None, None] / 8
    signals = sum(np.sin(2 * np.pi * hz * np.arange(160) / 200 + phases) for hz in (2.5, 12.5, 30))
    signals[8:] = np.nan
    return signals.astype(np.float32)


def test_donors_are_other_real_trials_of_the_same_class():
    donors, parents = donors_of(phased_tones(), 8), np.arange(8)[:, None]
    assert (donors[:, :1] == parents).all() and (donors % 2 == parents % 2).all()
    assert (donors[:, 1:] != parents).mean() > 0.5 and (donors[:, 1] != donors[:, 2]).any()


def test_padding_changes_no_donor():
    padded, unpadded = donors_of(phased_tones(), 8), donors_of(phased_tones()[:8], 8)
    np.testing.assert_array_equal(padded, unpadded)
    assert (padded[:, 1] != np.arange(8)).any()
