"""A user's Flax modules: their errors, their fields, their optimisers, and watching them train."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx
from recordings import CHANNELS, SFREQ, study

import jaxeeg
from jaxeeg import InputError, models
from jaxeeg._internal import progress
from jaxeeg.engine import waves
from jaxeeg.models.catalogue import plain_network

pytestmark = pytest.mark.usefixtures("registries")
INFO = jaxeeg.Info(SFREQ, CHANNELS, ("a", "b"), 64)
KEYS = {"methods": "baseline", "model.name": "mine", "train.epochs": 3, "train.batch_size": 8}


class Small(nn.Module):
    outputs: int = 2
    sizes: tuple = (4,)

    @nn.compact
    def __call__(self, x, train):
        x = x.mT
        for size in self.sizes:
            x = nn.Dropout(0.1)(nn.BatchNorm(not train, momentum=0.5)(nn.Conv(size, 3)(x)), not train)
        return nn.Dense(self.outputs)(x.mean(1))


@pytest.fixture
def cohort(rng):
    labels, (rest, signals) = np.arange(72) % 2, rng.normal(size=(2, 72, 6, 64))
    signals[labels == 1, 2] += 2
    return jaxeeg.cohort_from_arrays(
        signals, labels, np.repeat(["a", "b", "c"], 24), SFREQ, CHANNELS, rest=rest
    )


def test_a_linen_network_gives_what_flax_gives():
    jaxeeg.register_network("mine", lambda info: Small())
    network, x = (
        plain_network(INFO, jaxeeg.ModelSettings("mine")),
        jax.random.normal(jax.random.key(1), (5, 6, 64)),
    )
    variables, rngs = network.init(jax.random.key(0), x, False), {"dropout": jax.random.key(2)}
    ours, theirs = (
        each.apply(variables, x, True, rngs=rngs, mutable=["batch_stats"]) for each in (network, Small())
    )
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), ours, theirs)


class Opposite(nn.Module):
    @nn.compact
    def __call__(self, x, deterministic=True):
        return Small()(x, not deterministic)


class ByKeyword(nn.Module):
    @nn.compact
    def __call__(self, x, *, training=False):
        return Small()(x, training)


class ByField(nn.Module):
    train: bool = False

    @nn.compact
    def __call__(self, x):
        return Small()(x, self.train)


@pytest.mark.parametrize("kind", [Opposite, ByKeyword, ByField])
def test_the_mode_is_given_by_its_name(kind, rng):
    jaxeeg.register_network("mine", lambda info: kind())
    network, x = plain_network(INFO, jaxeeg.ModelSettings("mine")), rng.normal(size=(5, 6, 64)).astype("f4")
    variables = network.init(jax.random.key(0), x, False)
    for train in (True, False):
        changed = network.apply(variables, x, train, mutable=["batch_stats"])[1]
        assert changed["batch_stats"]["Small_0"]["BatchNorm_0"]["mean"].any() == train
    with pytest.raises(InputError, match="needs a factory"):
        jaxeeg.register_network("mine", kind)


def test_a_plain_config_file_may_write_numbers_loosely_but_no_section(tmp_path):
    keys = {"methods": ("baseline",), "data": {"subjects": [1, 2]}, "train": {"decay": 1}}
    (file := tmp_path / "plain.py").write_text(f"def get_config():\n    return {keys}")
    config = jaxeeg.load_config(str(file), {"train.decay": "0.5"})
    assert (config.data.subjects, config.train.decay) == (("1", "2"), 0.5)
    file.write_text(file.read_text().replace("train", "trian"))
    with pytest.raises(InputError, match="Did you mean 'train'"):
        jaxeeg.load_config(str(file))


def test_an_nnx_network_with_a_fixed_seed_still_varies_with_the_studys():
    class Fixed(nnx.Module):
        def __init__(self):
            self.dense, self.dropout = nnx.Linear(6, 2, rngs=nnx.Rngs(0)), nnx.Dropout(0.5, rngs=nnx.Rngs(0))

        def __call__(self, x, train):
            return self.dense(self.dropout(x).mean(-1))

    jaxeeg.register_network("mine", lambda info: Fixed())
    network, x = plain_network(INFO, jaxeeg.ModelSettings("mine")), jnp.ones((3, 6, 64))
    keys = [jax.random.key(seed) for seed in (0, 1)]
    first, second = (network.init(key, x, False) for key in keys)
    assert not np.allclose(first["params"]["dense"]["kernel"], second["params"]["dense"]["kernel"])
    assert not np.allclose(*(network.apply(first, x, True, {"dropout": key}) for key in keys))
    assert np.allclose(*(network.apply(first, x, False, {"dropout": key}) for key in keys))


@pytest.mark.long
def test_it_serves_other_methods_and_a_tuple_field_is_swept(cohort, tmp_path):
    jaxeeg.register_network("mine", lambda info: Small())
    keys = {"methods": "rest_aligned,restl", "model.sizes": "(3,),(2,5)", "train.learning_rate": 0.03}
    keys |= {"train.flip": False}  # the planted class is a waveform
    results, _ = study("resTL", tmp_path, KEYS | keys, cohort)
    assert set(results["method"]) == {"rest_aligned"} and results["accuracy"].mean() > 0.9
    weights = jaxeeg.load_weights(tmp_path, "rest_aligned", "a", variant="sizes=(2, 5)")
    assert weights["variables"]["params"]["Conv_1"]["kernel"].shape == (3, 2, 5)
    with pytest.raises(InputError, match="variant= one of"):
        jaxeeg.load_weights(tmp_path, "rest_aligned", "a")
    with pytest.raises(InputError, match=r"model\.sizes"):
        jaxeeg.load_config("resTL", KEYS | {"model.size": 3})


class Mismatched(nn.Module):
    @nn.compact
    def __call__(self, x, train):
        return nn.Dense(2)(x[..., 0] @ jnp.ones((5, 5)))


@pytest.mark.long
@pytest.mark.parametrize(
    ("network", "message"),
    [
        (Mismatched(), r"(?s)6.*64.*test_own_networks.py.*jnp.ones\(\(5, 5\)\)"),
        (Small(3), "a column for each class"),
        ("a text", "no Flax module"),
    ],
)
def test_its_error_comes_before_any_other_method_trains(network, message, cohort, tmp_path, monkeypatch):
    monkeypatch.setattr(waves.Waves, "_run", None)
    jaxeeg.register_network("mine", lambda info: network)
    with pytest.raises(InputError, match=message):
        study("resTL", tmp_path, KEYS | {"model.name": "eegnet,mine"}, cohort)


def test_a_config_files_optimiser_is_used(cohort):
    jaxeeg.register_network("mine", lambda info: Small())
    biases = []
    for optimizer in (optax.set_to_zero(), lambda rate: optax.sgd(rate)):
        config = jaxeeg.load_config("resTL", KEYS)
        config.train.optimizer = optimizer
        weights = jaxeeg.Decoder.train(config, "baseline", cohort).weights
        biases.append(weights["variables"]["params"]["Dense_0"]["bias"])
    assert not biases[0].any() and biases[1].all()


def test_a_log_file_gets_progress_and_tensorboard_the_curves(cohort, tmp_path, monkeypatch, capsys):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    jaxeeg.register_network("mine", lambda info: Small())
    jaxeeg.run_study(jaxeeg.load_config("resTL", KEYS), tmp_path, cohort, tensorboard=True)
    lines = [line for line in capsys.readouterr().err.splitlines() if line.startswith("study: ")]
    assert len(lines) > 3 and "100%" in lines[-1] and "left (baseline: " in lines[0]
    runs = list((tmp_path / "tensorboard/baseline").iterdir())
    board = EventAccumulator(str(runs[0]), {"tensors": 0}).Reload()
    (tag,) = [tag for tag in board.Tags()["tensors"] if tag.endswith("validation_loss")]
    assert len(runs) == 3 and [event.step for event in board.Tensors(tag)] == [0, 1, 2]


def test_the_front_end_equals_its_plain_layers(rng):
    x = rng.normal(size=(4, 3, 42)).astype("f4")
    y, variables = models.FrontEnd(2, 9, 6).init_with_output(jax.random.key(0), x, False)
    front = variables["params"]["front"]
    filtered = jax.lax.conv(x[:, None], front["temporal"][:, None, None], (1, 1), "SAME")
    mixed = jnp.einsum("bfct,fdc->bfdt", filtered, front["spatial"]).reshape(4, 4, 7, 6)
    np.testing.assert_allclose(y, nn.elu(mixed).mean(-1), atol=1e-4)
