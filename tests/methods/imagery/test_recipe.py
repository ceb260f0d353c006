"""Augmentation and alignment as settings of imagery networks, on planted band power."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from recordings import CHANNELS, SFREQ, study

from jaxeeg import cohort_from_arrays, load_config, register_method, write_report
from jaxeeg.evaluation import conditions
from jaxeeg.evaluation.study import checked
from jaxeeg.methods.imagery.controls import baseline
from jaxeeg.methods.parts.classifier import Classifier
from jaxeeg.methods.parts.scaling import UNSCALED, unscaled
from jaxeeg.methods.registry import read_section
from jaxeeg.models.catalogue import ModelSettings, plain_network
from jaxeeg.report.cautions import warnings_of
from jaxeeg.report.rhythms import desynchronisation, patterns
from jaxeeg.training.examples import Examples
from jaxeeg.training.settings import TrainSettings

SHORT = {"train.epochs": 6, "protocol.groups": 2}
N_TRIALS = 24
MIRRORED = np.array([1, 0, 4, 3, 2, 5])


def people(gains=1.0, evoked=0.0):
    """The left hand weakens C4, and the right hand C3. `gains` are each person's, for each channel."""
    rng, owners = np.random.default_rng(0), np.repeat(np.arange(4), N_TRIALS)
    labels = rng.permutation(len(owners)) % 2
    rest, signals = windows = rng.normal(size=(2, len(owners), len(CHANNELS), 64))
    signals[np.arange(len(owners)), 4 - 2 * labels] *= 0.4
    signals[labels == 1, 3, 20:30] += evoked
    windows *= np.broadcast_to(gains, (4, len(CHANNELS)))[owners, :, None]
    names = np.array(["left", "right"])[labels]
    return cohort_from_arrays(signals, names, owners.astype(str), SFREQ, CHANNELS, rest=rest)


def planned(overrides, cohort, spec="resTL"):
    config = checked(load_config(spec, overrides))
    return conditions.plan(config, cohort, config["methods"])


@pytest.mark.long
def test_alignment_decodes_people_whose_gains_mislead_the_plain_network(tmp_path):
    gains = np.ones((4, len(CHANNELS)))
    gains[[0, 1], 2] = gains[[2, 3], 4] = 6
    methods = {"methods": "baseline,rest_aligned,unlabelled_aligned"}
    results, _ = study("resTL", tmp_path, SHORT | methods, people(gains))
    scores = results.groupby("method")["balanced_accuracy"].mean()
    assert scores["baseline"] < 0.75 and scores.drop("baseline").min() > 0.9


@pytest.mark.long
def test_a_batch_is_mirrored_with_its_labels_and_both_sides_get_the_same_scores():
    cohort = people()
    (condition,), _ = planned({"methods": "baseline"}, cohort)
    train = read_section(condition.variant.config, "train", TrainSettings)
    classifier = Classifier(cohort.info, plain_network(cohort.info, ModelSettings()), UNSCALED, mirrors=True)
    signals, labels = map(jnp.asarray, (cohort.trials.signals, cohort.trials.labels))
    variables, examples = (
        classifier.init(jax.random.key(0), unscaled()),
        Examples.of(signals, labels, len(labels), 1),
    )
    x, batch = classifier.drawn(jax.random.key(0), variables, examples, jnp.arange(len(labels)), train)
    assert 0.3 < np.mean(batch.labels != labels) < 0.7
    np.testing.assert_array_equal(x.std(-1).argmin(1), 4 - 2 * batch.labels)
    logits, across = (classifier.logits(variables, signals[:, rows]) for rows in (np.arange(6), MIRRORED))
    np.testing.assert_allclose(logits, across[:, ::-1], atol=1e-6)


@pytest.mark.parametrize(
    ("by", "access"), [("none", "none"), ("rest", "rest"), ("unlabelled", "unlabelled"), ("online", "stream")]
)
def test_a_network_has_the_access_of_its_alignment(by, access):
    protocol = "stream" if by == "online" else "subjects"
    chosen = {"methods": "disentangled,min2net", "align.by": by, "protocol.name": protocol}
    found, _ = planned(chosen, people())
    assert {condition.method.access.value for condition in found} == {access}


def test_the_baseline_stays_unaligned():
    (condition,), _ = planned({"methods": "baseline", "align.by": "rest"}, people())
    assert condition.method.access.value == "none"


def test_nobody_learns_from_their_own_group():
    (condition,), _ = planned({"methods": "baseline", "protocol.groups": 2}, people())
    assert [split.sources for split in condition.splits] == [("1", "3"), ("0", "2")] * 2


@pytest.mark.parametrize(("evoked", "shift"), [(0, 1), (3, 1), (3, 0)])
def test_shifts_that_would_destroy_an_evoked_response_are_named(evoked, shift):
    chosen = {"methods": "baseline", "train.shift": shift, "train.flip": False}
    _, notices = planned(chosen, people(evoked=evoked))
    assert any("--config.train.shift=0" in notice for notice in notices) == bool(evoked and shift)


@pytest.mark.parametrize(
    ("given", "rate"), [({}, 3e-4), ({"train.learning_rate": 0.01}, 0.01), ({"train.default_rate": 0}, 3e-3)]
)
def test_a_network_takes_its_own_rate_unless_one_is_given(given, rate, registries):
    seen = []

    def spy(info, *, model: ModelSettings, train: TrainSettings):
        seen.append(train.learning_rate)
        return baseline(info, model=model, train=train)

    register_method("spy", spy)
    planned({"methods": "spy", "model.name": "cram"} | given, people())
    assert seen[-1] == rate


@pytest.mark.long
@pytest.mark.parametrize("rate", [1e-9, 3e-3])
def test_the_report_warns_of_a_network_that_has_not_learnt_and_shows_what_one_follows(rate, tmp_path):
    study("resTL", tmp_path, SHORT | {"methods": "baseline", "train.learning_rate": rate}, people())
    run = write_report(tmp_path)
    assert any("validate at chance" in text for text in warnings_of(run)) == (rate < 1e-6)
    change = run.described("rhythms")["change"].mean((2, 3))  # by class, at C3 and C4
    np.testing.assert_allclose(change, 20 * np.log10([[1, 0.4], [0.4, 1]]), atol=1)
    assert [block.name for part in (patterns, desynchronisation) for block in part(run)] == [
        "patterns",
        "desynchronisation",
    ]
