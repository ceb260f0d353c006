"""The imagery methods that learn in use."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from scipy import linalg, special
from streaming import accuracies_after_disturbances, check_stream, stepped
from tiers import exhaustive_but_for

from jaxeeg import InputError, load_config
from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.methods.imagery.bands import banded
from jaxeeg.methods.registry import build_method
from jaxeeg.settings import plain

SETTINGS = {"train.epochs": 20, "train.learning_rate": 5e-3, "fusion.groups": 2}
NAMES = exhaustive_but_for(["tangent_online"], ["tangent_online", "online_fusion", "t_time"])

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def cohort():
    return load_cohort(DataSettings("simulated_imagery", n_subjects=3, n_trials=180, causal=True))


@pytest.fixture(scope="module")
def person(cohort):
    return cohort.trials.take(cohort.rows("03"))


@pytest.fixture(scope="module")
def checked(cohort, tmp_path_factory):
    @functools.cache
    def decoder(name):
        return check_stream("resTL", name, SETTINGS, cohort, tmp_path_factory.mktemp(name), atol=5e-3)

    return decoder


@pytest.mark.parametrize("name", NAMES)
def test_a_stream_is_causal_and_recovers_from_trouble(checked, person, name):
    accuracies = accuracies_after_disturbances(checked(name), person)
    assert accuracies["none"] > 0.75
    assert min(accuracies.values()) >= accuracies["none"] - 0.05


def test_tangent_online_recentres_by_the_trials_and_rest_so_far(checked, cohort, person):
    decoder, trials = checked("tangent_online"), person.take(np.arange(12))
    state, size = jax.device_get(decoder._state), len(cohort.info.channels)
    task, rest = (
        np.array(
            [[np.cov(band, bias=True) for band in window] for window in np.array(banded(cohort.info, x))]
        )
        for x in (trials.signals, trials.rest)
    )
    upper, earlier, expected = np.triu_indices(size), [], []
    for n in range(len(trials)):
        logits = 0
        for band, share in enumerate(state["shares"]):
            mean = np.concatenate([task[: n + 1, band], rest[: n + 1, band]]).mean(0)
            raised = 0.01 * np.diag(np.diag(mean))
            whitener = linalg.inv(linalg.sqrtm(mean + raised))
            values, vectors = linalg.eigh(whitener @ (task[n, band] + raised) @ whitener)
            tangent = (vectors * np.log(values) @ vectors.T * (2 - np.eye(size)) ** 0.5)[upper]
            logits += share * (tangent @ state["bands"]["weights"][band] + state["bands"]["bias"][band])
        expected.append(special.softmax(logits - np.sum(earlier, 0) / (n + 5)))
        earlier.append(logits)
    np.testing.assert_allclose(stepped(decoder, trials)[0], expected, atol=1e-3)


def test_a_session_that_opens_with_an_artefact_or_has_no_rest_is_decoded(checked, person):
    decoder, trials = checked("tangent_online"), person.take(np.arange(1, 101))
    artefact = person.signals[0] * np.where(np.arange(len(person.signals[0])) == 6, 1000, 1)[:, None]
    runs = [
        (decoder, trials),
        (decoder.step(artefact, artefact)[1], trials),
        (decoder, dataclasses.replace(trials, rest=None)),
    ]
    usual, *others = (np.mean(stepped(*run)[0].argmax(1) == trials.labels) for run in runs)
    assert min(others) >= usual - 0.05


def test_an_unshrunk_mean_is_refused(cohort):
    with pytest.raises(InputError, match=r"align\.shrinkage is 0"):
        build_method("tangent_online", cohort.info, plain(load_config("resTL", {"align.shrinkage": 0})))
