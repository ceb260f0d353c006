import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxeeg.training import loop, losses
from jaxeeg.training.examples import Examples

KEY = jax.random.key(0)


def examples_of(values, labels, count):
    return Examples.of(jnp.asarray(values, float), jnp.asarray(labels), jnp.asarray(count), 4)


def train(task, settings):
    state, advance = loop.start(task, settings), jax.jit(lambda *a: loop.run_epoch(task, settings, *a))
    for epoch in range(settings.epochs):
        state = advance(state, jax.random.fold_in(KEY, epoch), epoch)
    return loop.finish(state)


def mean_task(examples, validate=None):
    def loss(variables, _, picks):
        return {"loss": jnp.mean((examples.take(picks).signals - variables["params"]) ** 2)}, {}

    return loop.Task(
        {"params": jnp.zeros(())}, loss, examples.count, len(examples.rows), 4, lambda p: p, validate
    )


def test_padding_reaches_no_loss_and_its_amount_changes_nothing():
    values, settings = [1.0, 2, 3, 4, 5, 6, 7, 8, 9], loop.TrainSettings(5, 4, 0.5)
    results = [
        train(mean_task(examples_of(values + [np.nan] * n, [0] * (9 + n), 9)), settings) for n in (0, 30)
    ]
    assert results[0]["variables"]["params"] == results[1]["variables"]["params"] > 3


@pytest.mark.parametrize(("last_batch", "expected"), [(False, 8), (True, 10)])
def test_an_epoch_sees_every_example_only_with_the_last_batch(last_batch, expected):
    def loss(variables, _, picks):
        return {"loss": variables["params"]}, {"seen": variables["seen"].at[picks].set(1)}

    variables = {"params": jnp.zeros(()), "seen": jnp.zeros(12)}
    task = loop.Task(variables, loss, jnp.array(10), 12, 4, lambda p: p, last_batch=last_batch)
    seen = train(task, loop.TrainSettings(1, 4))["variables"]["seen"]
    assert seen[:10].sum() == seen.sum() == expected


def test_the_epoch_that_validates_best_is_kept():
    def validate(variables):
        error = jnp.abs(variables["params"] - 2)
        return loop.Validation(error, -error, -error)

    result = train(mean_task(examples_of([10.0] * 4, [0] * 4, 4), validate), loop.TrainSettings(12, 4, 0.5))
    curve = result["diagnostics"]["curves"]["validation_loss"]
    assert 0 < curve.argmin() < 11
    assert abs(result["variables"]["params"] - 2) == pytest.approx(curve.min())


def test_a_divergence_shows_in_the_parameters():
    task = mean_task(examples_of([1e30] * 4, [0] * 4, 4), lambda _: loop.Validation(0.0, 0.0, 0.0))
    assert np.isnan(train(task, loop.TrainSettings(2, 4))["variables"]["params"])


def test_the_rate_follows_its_drops():
    settings = loop.TrainSettings(200, learning_rate=0.01, drops=((0.225, 0.5), (0.5, 0.1)))
    np.testing.assert_allclose(
        [settings.rate(e) for e in (44, 45, 99, 100)], [0.01, 0.005, 0.005, 0.001], 1e-6
    )


def test_examples_sum_map_and_select_only_real_trials(rng):
    values = rng.normal(size=100)
    examples = examples_of(values, np.arange(100) % 3, 70)
    assert examples.sum(lambda batch: batch.weights @ batch.signals) == pytest.approx(values[:70].sum(), 1e-5)
    np.testing.assert_allclose(examples.map(lambda batch: 2 * batch.signals)[:70], 2 * values[:70], 1e-6)
    some = examples.where(examples.labels == 1)
    np.testing.assert_allclose(some.take().signals[: some.count], values[1:70:3], 1e-6)
    assert dataclasses.replace(examples, at_least=16).batch_size(64) == 16


def test_unequal_classes_select_by_balanced_accuracy():
    labels = np.array([0] * 18 + [1] * 2)
    scores = losses.validate(
        lambda b: jnp.zeros((len(b.labels), 2)).at[:, 0].set(1), examples_of(labels, labels, 20), 2, "loss"
    )
    assert scores.accuracy == pytest.approx(0.5)
    assert scores.merit == pytest.approx(0.5, abs=1e-3)


def test_the_recipe_equals_optaxs_adamw_with_clipping_and_a_warm_cosine():
    start = {"kernel": jnp.array([[3.0, -2.0]]), "bias": jnp.array([4.0])}

    def loss(params):
        return jnp.sum((params["kernel"] - 1) ** 4) + jnp.sum(params["bias"] ** 2)

    task = loop.Task(
        {"params": start}, lambda v, *_: ({"loss": loss(v["params"])}, {}), jnp.array(8), 8, 4, lambda p: p
    )
    options = {"weight_decay": 0.3, "schedule": "cosine", "warmup": 0.25, "clip_norm": 9.0}
    ours = train(task, loop.TrainSettings(10, 4, 0.2, **options))["variables"]["params"]
    rise, fall = optax.linear_schedule(0.04, 0.2, 4), optax.cosine_decay_schedule(0.2, 15)
    adamw = optax.adamw(
        optax.join_schedules([rise, fall], [5]), weight_decay=0.3, mask={"kernel": True, "bias": False}
    )
    optimizer, params = optax.chain(optax.clip_by_global_norm(9.0), adamw), start
    state = optimizer.init(params)
    for _ in range(20):
        updates, state = optimizer.update(jax.grad(loss)(params), state, params)
        params = optax.apply_updates(params, updates)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4), ours, params)


def test_the_last_epoch_is_kept_on_request_with_any_optimiser():
    task = mean_task(examples_of([10.0] * 4, [0] * 4, 4), lambda v: loop.Validation(0.0, 0.0, -v["params"]))
    settings = loop.TrainSettings(3, 4, 0.25, beta1=0, optimizer="sgd")
    kept = [train(task, dataclasses.replace(settings, select=select)) for select in ("loss", "last")]
    assert [each["variables"]["params"] for each in kept] == [5, 8.75]
