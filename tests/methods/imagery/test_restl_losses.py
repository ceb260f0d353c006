"""ResTL's equations 1 to 6, against NumPy loops over the features that its network gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from comparing import random_variables
from scipy.special import log_softmax

from jaxeeg import Info
from jaxeeg.methods.imagery import restl_paper as paper
from jaxeeg.methods.parts.classifier import Classifier
from jaxeeg.methods.parts.scaling import unscaled
from jaxeeg.methods.registry import build_method
from jaxeeg.models.catalogue import ModelSettings, disentangled_network
from jaxeeg.training.examples import TRAIN, Examples
from jaxeeg.training.loop import TrainSettings

INFO = Info(64.0, ("C3", "Cz", "C4"), ("left", "right", "feet"), 64)
CLASSIFIER = Classifier(INFO, disentangled_network(INFO, ModelSettings()))
KEY = jax.random.key(0)


def d(a, b):
    return np.linalg.norm(np.float64(a) - b)


def literal_task_loss(f, label, prototypes):
    others = (prototype for j, prototype in enumerate(prototypes) if j != label)
    return d(f, prototypes[label]) + sum(max(0, d(f, prototypes[label]) - d(f, p) + 1) for p in others)


def hinges(g, others, subjects):
    """Returns for each anchor the loss of every triplet that may be drawn."""
    return [
        [
            max(0, d(g[i], others[p]) - d(g[i], others[n]) + 1)
            for p in np.flatnonzero(subjects == subject)
            for n in np.flatnonzero(subjects != subject)
            if p != i
        ]
        for i, subject in enumerate(subjects)
    ]


@pytest.fixture
def variables(rng):
    blank = np.zeros((1, 3, 64), np.float32)
    drawn = random_variables(CLASSIFIER.network, blank, rng) | {"scaling": unscaled()}
    width = jax.eval_shape(lambda: paper.encode(CLASSIFIER, drawn, blank)).task.shape[-1]
    return drawn | {"prototypes": {"centres": jnp.asarray(rng.normal(0, 0.3, (3, width)), float)}}


@pytest.mark.long
def test_triplets_are_drawn_from_the_anchors_own_subject_and_from_another(rng):
    subjects, (g, others) = np.array([0, 0, 0, 1, 1, 2]), rng.normal(size=(2, 6, 4))
    drawn = jax.vmap(lambda key: paper.triplet_loss(key, g, others, subjects))(jax.random.split(KEY, 4000))
    expected = np.mean([np.mean(each) for each in hinges(g, others, subjects) if each])
    assert drawn.mean() == pytest.approx(expected, abs=0.02) and drawn.std() > 0.05
    assert paper.triplet_loss(KEY, g, others, jnp.zeros(6, int)) == 0


def test_stage_1_has_the_terms_of_equation_3_and_the_drift_of_equation_4(variables, rng):
    # The second subject has one trial, so each anchor of the first has one triplet, whatever is drawn.
    subjects, labels = np.array([0, 0, 1]), np.array([0, 0, 2])
    trials, rest = rng.normal(size=(2, 3, 3, 64)).astype(np.float32)
    weights = paper.DisentangleSettings(task_weight=0.7, subject_weight=1.3, prototype_rate=0.1)

    @jax.jit
    def ours_and_features():
        indices, roles = jnp.arange(3), jnp.full((3, 1), TRAIN)
        arrays = map(jnp.asarray, (trials, rest, indices, 3, labels, subjects, subjects, roles))
        task = paper.disentangling_task(
            CLASSIFIER, TrainSettings(), weights, KEY, Examples(*arrays), unscaled()
        )
        options = {"method": "encode", "rngs": {"dropout": jax.random.split(KEY, 4)[0]}, "mutable": True}
        both = jnp.concatenate([trials, rest])
        return task.loss(variables, KEY, indices), CLASSIFIER.network.apply(variables, both, True, **options)[
            0
        ]

    (terms, changed), (logits, f, g) = jax.device_get(ours_and_features())
    prototypes, shares = variables["prototypes"]["centres"], np.array([0.25, 0.25, 0.5])  # equal by class
    pairs = ((g[:3], g[:3]), (g[3:], g[3:]), (g[:3], g[3:]))
    expected = {
        "loss": -shares @ log_softmax(logits[:3], 1)[range(3), labels],
        "task_loss": 0.7 * shares @ [literal_task_loss(f[i], labels[i], prototypes) for i in range(3)],
        "subject_loss": 1.3 * np.mean([hinges(*pair, subjects)[:2] for pair in pairs]),
    }
    assert min(expected.values()) > 0.1 and jax.tree.map(float, terms) == pytest.approx(expected, rel=1e-4)
    falls = [np.mean([d(f[0], prototypes[0]), d(f[1], prototypes[0])]), 0, d(f[2], prototypes[2])]
    np.testing.assert_allclose(changed["prototypes"]["centres"], prototypes - 0.1 * np.c_[falls], atol=1e-5)


def test_stage_2_minimises_equation_5(variables, rng):
    labels, (rest, z) = np.arange(3), 3 * rng.normal(size=(2, 3, 3, 64)).astype(np.float32)
    objective = paper.calibration_objective(
        CLASSIFIER, paper.RestlSettings(task_weight=0.6, subject_weight=7)
    )
    ours = jax.jit(lambda: objective(variables, labels, rest)(z)[0])()
    encode = jax.jit(lambda x: paper.encode(CLASSIFIER, variables, x))
    (logits, f, g), g_rest = jax.device_get((encode(z), encode(rest).subject))
    terms = [
        (
            -log_softmax(logits[i])[i],
            0.6 * literal_task_loss(f[i], i, variables["prototypes"]["centres"]),
            7 * d(g[i], g_rest[i]),
        )
        for i in range(3)
    ]
    assert np.min(terms) > 0.01 and ours == pytest.approx(np.sum(terms), rel=1e-4)


def test_the_published_descent_takes_all_of_adams_steps(rng):
    z, settings = rng.normal(size=(2, 3, 4)), paper.RestlSettings(steps=5, step_size=0.1)
    ours = paper.descend(
        lambda x: (jnp.sum(x**4), jnp.array([[9.0, 0]] * 2)), jnp.asarray(z), np.zeros(2, int), settings
    )
    m = v = 0
    for step in range(1, 6):
        m, v = 0.9 * m + 0.1 * 4 * z**3, 0.999 * v + 0.001 * (4 * z**3) ** 2
        z = z - 0.1 * m / (1 - 0.9**step) / (np.sqrt(v / (1 - 0.999**step)) + 1e-8)
    np.testing.assert_allclose(ours, z, atol=1e-4)


def test_restl_paper_is_restl_without_its_anchors():
    def stages(name, anchored):
        return [stage.name for stage in build_method(name, INFO, {"restl": {"anchored": anchored}}).stages]

    published = ["scaling", "disentangling", "calibration", "fine-tuning"]
    assert stages("restl_paper", True) == stages("restl", False) == published != stages("restl", True)
