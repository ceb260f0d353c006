"""The rivals of iTRCA against their literal forms."""

import jax
import jax.numpy as jnp
import literal_ssvep as literal
import numpy as np
import pytest

from jaxeeg import Decoder, load_config
from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.methods.ssvep import within
from jaxeeg.methods.ssvep.window import SsvepSettings
from jaxeeg.training.examples import Examples

WINDOW = 0.6

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def people():
    """Seven sources, so that `cssft` leaves some out, in different units; and a target."""
    cohort = load_cohort(DataSettings("simulated_ssvep", n_subjects=8, n_classes=4, n_blocks=3))
    everyone = [cohort.trials.take(cohort.rows(subject)) for subject in cohort.subjects]
    everyone[1].signals[...] *= 30
    target = everyone[0]
    sources = cohort.from_trials(zip(cohort.subjects[1:], everyone[1:], strict=True))
    return target.take(np.arange(4)), target.take(np.arange(4, 12)), everyone[1:], sources


def by_class(trials):
    return literal.bands(np.stack([trials.signals[trials.labels == k] for k in range(4)]), 250, WINDOW)


def waves_of(info):
    return literal.references(info.frequencies, info.phases, round(250 * WINDOW), 250)


@pytest.mark.parametrize("method", ["transrca", "dgtf", "cssft", "tdca", "lst", "stcca"])
def test_scores_equal_the_literal_ones(method, people):
    tests, calibration, each, cohort = people
    sources, waves = [by_class(source) for source in each], waves_of(cohort.info)
    if method == "cssft":
        sources = literal.best_by_fbcca(sources, waves)
    banded = literal.bands(tests.signals, 250, WINDOW)
    expected = literal.over_bands(getattr(literal, method), banded, by_class(calibration), sources, waves)

    decoder = Decoder.train(load_config("itrca", {"protocol.windows": WINDOW, "devices": 1}), method, cohort)
    decoder = decoder if decoder.ready else decoder.adapt(calibration)
    np.testing.assert_allclose(decoder.scores(tests.signals), expected, atol=1e-3)


def test_same_equals_the_literal_one_given_the_same_noise(people):
    tests, calibration, _, cohort = people
    key, own = jax.random.key(0), by_class(calibration)
    noise = np.array(jax.random.normal(key, (3, 4, 3, *own.shape[-2:])), float)  # copy, class, band
    by_band = iter(noise.transpose(2, 1, 0, 3, 4))
    banded = literal.bands(tests.signals, 250, WINDOW)
    expected = literal.over_bands(
        lambda *inputs: literal.same(*inputs, next(by_band)), banded, own, [], waves_of(cohort.info)
    )

    method = within.same(cohort.info, ssvep=SsvepSettings(window=WINDOW))

    @jax.jit
    def scores(signals, labels, tested):
        examples = Examples.of(method.encoder.apply(signals), labels, jnp.asarray(len(labels)), 1)
        return method.predict(method.final.start(key, examples), method.encoder.apply(tested))

    ours = scores(calibration.signals, calibration.labels, tests.signals)
    np.testing.assert_allclose(ours, expected, atol=1e-3)
