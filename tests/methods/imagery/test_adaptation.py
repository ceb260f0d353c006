"""ResTL's second and third stages, each judged by its own output."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from recordings import CHANNELS, SFREQ
from running import stage_outputs

from jaxeeg import cohort_from_arrays, load_config
from jaxeeg._internal.hardware import accelerator_paths
from jaxeeg.engine.inputs import Split
from jaxeeg.engine.runner import Runner
from jaxeeg.methods.imagery.restl_paper import RestlSettings
from jaxeeg.methods.parts.scaling import standardize
from jaxeeg.methods.registry import build_method
from jaxeeg.models.catalogue import ModelSettings, disentangled_network
from jaxeeg.settings import plain
from jaxeeg.training import losses
from jaxeeg.training.examples import Examples
from jaxeeg.training.loop import TrainSettings

N_TRIALS = 16
WANTED = np.arange(2 * N_TRIALS) % 2  # the class that each calibrated signal is meant to have
CALIBRATIONS = [("restl", "calibration"), ("deep_dream", "dreaming"), ("deep_inversion", "inversion")]
SETTINGS = {
    "train.epochs": 20,
    "train.batch_size": 8,
    "train.learning_rate": 1e-2,
    # The stages alone, with nothing around them.
    "train.epoch_steps": 0,
    "train.whiten": False,
    "align.by": "none",
}

pytestmark = pytest.mark.long


class Stages:
    """Computes methods for the last of three people, and each stage once."""

    def __init__(self):
        labels = np.arange(3 * N_TRIALS) % 2
        rest, signals = np.random.default_rng(0).normal(size=(2, len(labels), len(CHANNELS), 64))
        signals[np.arange(len(labels)), 2 + 2 * labels] += 3 * np.sin(2 * np.pi * 10 * np.arange(64) / SFREQ)
        subjects = np.repeat(["a", "b", "c"], N_TRIALS)
        self.cohort = cohort_from_arrays(signals, labels, subjects, SFREQ, CHANNELS, rest=rest)
        self.runner = Runner(jax.devices()[:1])
        self.network = network = disentangled_network(self.cohort.info, ModelSettings())
        self.encode = jax.jit(lambda variables, x: network.apply(variables, x, False, method="encode"))

    def outputs(self, name, overrides=None):
        """Returns each stage's output by its name."""
        config = plain(load_config("resTL", SETTINGS | (overrides or {})))
        method, rows = build_method(name, self.cohort.info, config), self.cohort.rows("c")
        outputs = stage_outputs(
            self.cohort, method, Split("c", "", None, ("a", "b"), rows, rows), self.runner
        )
        return {stage.name: output for stage, output in outputs.items()}


@pytest.fixture(scope="module")
def stages():
    return Stages()


@pytest.mark.parametrize(
    ("name", "stage"),
    [CALIBRATIONS[0], *(pytest.param(*case, marks=pytest.mark.exhaustive) for case in CALIBRATIONS[1:])],
)
def test_a_calibrated_signal_reaches_its_class_and_goes_no_further(stages, name, stage):
    outputs = stages.outputs(name)
    variables = outputs["rest statistics"]["variables"]
    logits = stages.encode(variables, outputs[stage]["signals"]).logits
    assert np.mean(logits.argmax(-1) == WANTED) > 0.95
    chances = jax.nn.softmax(logits)[np.arange(len(WANTED)), WANTED]
    assert 0.9 < chances.mean() < 0.93, "Calibration ends as the signals pass restl.confidence."


def test_fine_tuning_fits_the_weights_to_the_calibrated_signals(stages):
    outputs = stages.outputs("restl")
    before = outputs["rest statistics"]["variables"]
    signals = outputs["calibration"]["signals"]
    # Both get the same statistics, whose drift would change the loss with no learning at all.
    after = before | {"params": outputs["fine-tuning"]["variables"]["params"]}
    first, last = (
        losses.cross_entropy(stages.encode(v, signals).logits, WANTED).mean() for v in (before, after)
    )
    assert last < 0.9 * first


def test_the_statistics_are_those_of_rest_throughout(stages):
    outputs = stages.outputs("restl")
    tuned, final = (outputs[name]["variables"] for name in ("fine-tuning", "final statistics"))
    chex.assert_trees_all_equal(tuned["batch_stats"], outputs["rest statistics"]["variables"]["batch_stats"])
    chex.assert_trees_all_equal(final["params"], tuned["params"])
    # With the statistics of a batch, a network decodes that batch as it does in training.
    rest = standardize(final["scaling"], stages.cohort.trials.rest[stages.cohort.rows("c")])
    in_training = jax.jit(lambda: stages.network.apply(final, rest, True, mutable=["batch_stats"])[0])()
    np.testing.assert_allclose(stages.encode(final, rest).logits, in_training, atol=2e-3)


def test_an_accelerator_calibrates_the_same_signals(stages):
    plain_signals = stages.outputs("restl")["calibration"]["signals"]
    outputs, rows = stages.outputs("restl"), stages.cohort.rows("c")
    method = build_method("restl", stages.cohort.info, plain(load_config("resTL", SETTINGS)))
    calibrate = next(stage for stage in method.stages if stage.name == "calibration").start
    zeros = jnp.zeros(N_TRIALS, int)
    rest = Examples(
        None, jnp.asarray(stages.cohort.trials.rest), rows, N_TRIALS, None, zeros, zeros, None, N_TRIALS
    )
    with accelerator_paths():
        wide_signals = jax.jit(calibrate)(jax.random.key(0), rest, outputs["rest statistics"])["signals"]
    np.testing.assert_allclose(wide_signals, plain_signals, atol=0.02)


@pytest.mark.parametrize("preset", ["bciiv2a", "bciiv2b", "openbmi", "table1", "files+table3"])
def test_the_papers_presets_keep_the_authors_last_two_stages(preset):
    restl = load_config(f"resTL:{preset}").restl
    assert restl.last_batch and not restl.anchored
    assert RestlSettings(**restl).fine_tuning().learning_rate == 5e-5


def test_the_papers_rate_decays_for_ten_epochs():
    train = TrainSettings(**plain(load_config("resTL:bciiv2a").train))
    np.testing.assert_allclose(train.rate(np.arange(100)), 5e-4 * 0.99 ** np.arange(100).clip(0, 10), 1e-5)
