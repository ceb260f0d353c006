"""The rival networks on simulated people whom they have not seen."""

import numpy as np
import pytest

from jaxeeg import Cohort, Decoder, load_cohort, load_config

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def people():
    cohort = load_cohort(load_config("resTL", {"data.n_subjects": 10}))
    return [(subject, cohort.trials.take(cohort.rows(subject))) for subject in cohort.subjects]


@pytest.mark.parametrize(
    ("method", "model"),
    [
        *(("baseline", model) for model in ("eegnet", "hs_cnn", "cram", "gcram", "tcformer")),
        ("bcm", "cram"),
        ("min2net", ""),
        ("jeon", ""),
    ],
)
def test_a_network_learns_the_simulated_cohort(method, model, people):
    config = load_config("resTL", {"model.name": model or "eegnet", "train.epochs": 20, "devices": 1})
    decoder, hits = Decoder.train(config, method, Cohort.from_trials(people[:6])), []
    for _, person in people[6:]:
        adapted = decoder if decoder.ready else decoder.adapt(person)
        hits.extend(adapted.scores(person.signals).argmax(1) == person.labels)
    assert np.mean(hits) > 0.65
