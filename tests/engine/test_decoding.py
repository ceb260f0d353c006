"""The engine's part in online adaptation and dynamic stopping, through methods simple enough to follow."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from recordings import QUICK, as_raw, imagery, study, write_cohort
from streaming import check_stream

from jaxeeg import Decoder, InputError, cohort_from_arrays, load_config
from jaxeeg.cli import main
from jaxeeg.evaluation import conditions
from jaxeeg.evaluation.metrics import information_transfer_rate
from jaxeeg.evaluation.protocols import ProtocolSettings, make_splits
from jaxeeg.methods import registry
from jaxeeg.methods.interface import Access, Method, Scope, Stage, Unfolding, learns_in_use, streaming
from jaxeeg.settings import plain


@learns_in_use
def running_sum(info):
    def step(state, arrival):
        total = state["total"] + arrival.signal[:2].std(-1) ** 2
        return total, state | {"total": total}

    return streaming(
        Stage("zeros", Scope.TARGET, lambda *_: {"total": jnp.zeros(2), "fixed": jnp.ones(3)}), step
    )


def accumulating(info):
    def unfolded(_, trials):
        return jax.nn.log_softmax(trials.cumsum(-1).mT)

    first, unfolding = (
        Stage("nothing", Scope.TARGET, lambda *_: {"unused": jnp.zeros(1)}),
        Unfolding((0.1, 0.2, 0.3, 0.4), unfolded),
    )
    return Method(
        Access.NONE, first, lambda *inputs: unfolded(*inputs)[:, -1], calibrated=True, unfolding=unfolding
    )


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    for factory in (running_sum, accumulating):
        monkeypatch.setitem(registry.METHODS, factory.__name__, factory)


def people(rng, labels):
    signals = rng.normal(size=(2 * len(labels), 2, 4))
    return cohort_from_arrays(signals, np.tile(labels, 2), np.repeat(["a", "b"], len(labels)), 10)


def test_a_stream_takes_the_trials_in_order_and_survives_one_that_is_not_finite(rng, tmp_path):
    cohort = people(rng, [0, 1, 1, 0, 1, 0, 0, 1])
    decoder = check_stream("resTL", "running_sum", {}, cohort, tmp_path)
    signals = cohort.trials.signals[:8]
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "whole/predictions.csv").filter(regex="^score_")[:8],
        signals.var(-1).cumsum(0),
        1e-4,
    )
    for poison in (np.nan, 1e30):  # the second overflows within the step
        scores, poisoned = decoder.step(poison * signals[0])
        assert scores.tolist() == [0.5, 0.5]
        np.testing.assert_array_equal(poisoned.step(signals[1])[0], decoder.step(signals[1])[0])
    with pytest.raises(InputError, match=r"trial has shape \(8, 2, 4\)"):
        decoder.step(signals)


@pytest.mark.parametrize("labels", [np.repeat([0, 1, 2], 6), np.tile([0, 1, 2], 6)])
def test_an_order_that_gives_the_labels_away_is_shuffled_within_blocks(labels, rng):
    cohort = people(rng, labels)
    first, second = (make_splits(cohort, ProtocolSettings("stream"), 0, seed)[0].test for seed in (0, 1))
    assert sorted(first) == list(range(18)) and (first != second).any()
    blocks = labels[first].reshape(6, 3)
    assert (np.sort(blocks) == [0, 1, 2]).all() and len(np.unique(blocks, axis=0)) > 2


def test_methods_and_protocols_that_do_not_go_together_are_skipped(rng, tmp_path, caplog):
    cohort, methods = (
        people(rng, np.repeat([0, 1], 5)),
        {"methods": "running_sum,accumulating,tangent_unlabelled"},
    )
    results = study("resTL", tmp_path / "a", methods | {"protocol.name": "stream"}, cohort)[0]
    assert set(results["access"]) == {"stream", "none"} and "stored by class" in caplog.text
    assert "Skipped tangent_unlabelled: it needs the person's unlabelled data beforehand" in caplog.text
    with pytest.raises(InputError, match=r"needs protocol\.name=stream"):
        study("resTL", tmp_path / "b", {"methods": "running_sum"}, cohort)


def test_a_decision_comes_at_the_first_sure_moment(rng, tmp_path):
    cohort = people(rng, [0, 1, 1, 0, 1, 0, 0, 1])
    cohort.trials.signals[np.arange(16), cohort.trials.labels] += 1
    settings = {
        "methods": "accumulating",
        "protocol.name": "subjects",
        "protocol.windows": 0.4,
        "protocol.stop_at": 0.9,
    }
    results, predictions = study("itrca", tmp_path, settings | {"protocol.calibration_blocks": 1}, cohort)
    leads = np.diff(cohort.trials.signals.cumsum(-1), axis=1)[:, 0]
    moments = [next((n for n, lead in enumerate(trial) if abs(lead) > np.log(9)), 3) for trial in leads]
    assert len(set(moments)) > 2
    np.testing.assert_allclose(predictions["decision_s"], 0.1 * (np.array(moments) + 1), 1e-5)
    np.testing.assert_allclose(
        predictions["score_1"] - predictions["score_0"], leads[range(16), moments], atol=1e-4
    )
    first = results.iloc[0]
    assert first["decision_s"] == pytest.approx(0.1 * (np.mean(moments[:8]) + 1))
    assert first["itr"] == pytest.approx(
        information_transfer_rate(first["accuracy"], 2, first["decision_s"] + 0.5)
    )


def test_the_command_learns_through_a_recording_and_goes_on_from_what_it_saved(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    keys = [
        f"--config.{key}={value}"
        for key, value in (QUICK | {"data.root": write_cohort(tmp_path / "lab")}).items()
    ]
    assert main(["train", "--config=resTL:files", *keys, "--method=running_sum", "--out=first"]) == 0
    assert Decoder.load("first")._intake.plan.causal
    as_raw(*imagery(9)).save("session_raw.fif", verbose="error")
    assert main(["predict", "first", "session_raw.fif", "--learn", "--out=1.csv", "--save=second"]) == 0
    assert main(["predict", "second", "session_raw.fif", "--learn", "--out=2.csv"]) == 0
    assert "Accuracy on the 20 trials of known class" in capsys.readouterr().out
    once, twice = (pd.read_csv(f"{n}.csv").filter(regex="^score_").to_numpy() for n in (1, 2))
    np.testing.assert_allclose(twice, once + once[-1], 1e-4)
    assert main(["predict", "first", "session_raw.fif", "--save=third"]) == 2


def test_stopping_after_a_filter_of_the_whole_trial_gets_a_note(rng):
    cohort, settings = people(rng, [0, 1, 1, 0]), {"protocol.name": "subjects", "protocol.stop_at": 0.9}
    for notch, expected in ((0, 0), (50, 1)):
        config = plain(load_config("itrca", settings | {"data.notch": notch}))
        notices = conditions.plan(config, cohort, ["accumulating"])[1]
        assert sum("data.notch, an early decision" in notice for notice in notices) == expected
