"""What tells CSSSTN from its forerunners: each one's losses and decision, against their formulas."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import log_softmax, rel_entr, softmax

from jaxeeg import Info
from jaxeeg.methods.evoked import cssstn
from jaxeeg.methods.evoked.networks import ScalogramSettings, scalogram_classifier
from jaxeeg.methods.registry import build_method
from jaxeeg.models.generator import Generator
from jaxeeg.training.examples import TRAIN, Examples

INFO = Info(64.0, ("Cz", "Pz", "Oz", "O1"), ("other", "target"), 32)
CONFIG = {"scalogram": {"size": 8, "width": 4}, "generator": {"width": 2}, "vote": {"validated": False}}
WEIGHTS = {"semantic_weight": 0.7, "style_weight": 1.9, "content_weight": 0.3}
TRIALS = np.random.default_rng(0).normal(size=(7, 4, 32)).astype(np.float32)
OWN, BORROWED, LABELS = TRIALS[:6], TRIALS[6:], np.arange(6) % 2
TEMPLATES = np.random.default_rng(1).uniform(-1, 1, (2, 8, 8, 4)).astype(np.float32)

pytestmark = pytest.mark.long


def filled(shapes, seed):
    """Stands in for trained variables. Variances and scales are positive."""
    rng = np.random.default_rng(seed)

    def values(path, leaf):
        positive = path[-1].key in ("var", "scale")
        return np.float32(rng.uniform(0.5, 1.5, leaf.shape) if positive else rng.normal(0, 0.3, leaf.shape))

    return jax.tree.map_with_path(values, shapes)


@pytest.mark.parametrize(
    ("name", "squeeze", "layers"),
    [("cssstn", False, [0]), ("ssstn", True, [0, 1, 2]), ("stnn", False, [0, 1, 2])],
)
def test_losses_and_decision_follow_the_paper(name, squeeze, layers, monkeypatch):
    tasks, trained = [], cssstn.trained
    monkeypatch.setattr(cssstn, "trained", lambda *parts: tasks.append(parts[2]) or trained(*parts))
    method, key = build_method(name, INFO, CONFIG | {"style": WEIGHTS}), jax.random.key(0)
    classifier = scalogram_classifier(INFO, ScalogramSettings(8, 4), squeeze)
    shapes = jax.eval_shape(classifier.init, key, {"scale": np.ones(4)})
    source, target = filled(shapes, 2), filled(shapes, 3)
    generator = filled(jax.eval_shape(lambda: Generator(2).init(key, TEMPLATES, False)), 4)
    variables = generator | {"source": source, "target": target}

    @jax.jit
    def ours_and_parts():
        examples = Examples.of(jnp.asarray(OWN), jnp.asarray(LABELS), jnp.int32(6), 4)
        examples = examples.replace(roles=jnp.full((6, 1), TRAIN))
        golden = {"variables": source, "templates": jnp.asarray(TEMPLATES), "bank": BORROWED.repeat(128, 0)}
        task = tasks[0](key, examples, golden, {"variables": target})
        through = functools.partial(classifier.network.apply, train=False, method="layers")
        maps = classifier.inputs(target, OWN)
        parts = (
            through(source, TEMPLATES[LABELS] if name == "cssstn" else classifier.inputs(source, BORROWED)),
            through(target, maps),
            through(source, Generator(2).apply(generator, maps, True, mutable=True)[0]),
            through(source, Generator(2).apply(generator, maps, False)),
        )
        decided = method.predict({"variables": variables}, OWN)
        return task.loss(variables, key, jnp.arange(6))[0], decided, parts

    terms, decided, parts = ours_and_parts()
    style, content, made, decoded = jax.tree.map(lambda h: np.float64(h).reshape(len(h), -1), parts)
    if name == "stnn":
        style_loss, content_loss = sum(np.mean((style[n] - made[n]) ** 2) for n in layers), 0
    else:
        style_loss = sum(rel_entr(softmax(style[n], 1), softmax(made[n], 1)).sum(1).mean() for n in layers)
        content_loss = sum(np.mean((content[n] - made[n]) ** 2) for n in layers)
    semantic_loss = -log_softmax(made[-1], 1)[np.arange(6), LABELS].mean()
    expected = {"loss": semantic_loss, "style_loss": style_loss, "content_loss": content_loss}
    if name == "cssstn":
        expected = {
            term: value * weight
            for (term, value), weight in zip(expected.items(), WEIGHTS.values(), strict=True)
        }
    assert jax.tree.map(float, terms) == pytest.approx(expected, rel=1e-3)
    np.testing.assert_allclose(decided, softmax(decoded[-1] + (name != "stnn") * content[-1], 1), atol=1e-5)


def test_se_cnn_is_the_cnn_on_electrodes_weighed_by_their_means():
    squeezing = scalogram_classifier(INFO, ScalogramSettings(8, 4), squeeze=True)
    variables = filled(jax.eval_shape(squeezing.init, jax.random.key(0), {"scale": np.ones(4)}), 2)
    maps, params = np.asarray(squeezing.inputs(variables, OWN)), variables["params"]
    summary = np.maximum(maps.mean((1, 2)) @ params["squeeze"]["kernel"], 0)
    gates = 1 / (1 + np.exp(-summary @ params["excite"]["kernel"]))
    plain = scalogram_classifier(INFO, ScalogramSettings(8, 4), squeeze=False).network
    expected = jax.jit(plain.apply, static_argnums=2)(variables, maps * gates[:, None, None], False)
    ours = jax.jit(build_method("se_cnn", INFO, CONFIG).predict)({"variables": variables}, OWN)
    np.testing.assert_allclose(ours, softmax(expected, 1), atol=1e-5)
