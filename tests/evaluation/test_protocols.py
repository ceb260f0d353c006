"""Sessions, shots and tuning, none of which may let a test label move a decision."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recordings import CHANNELS, SFREQ, study, write_cohort

from jaxeeg import InputError, cohort_from_arrays, load_config, load_weights, run_study, write_report
from jaxeeg.data import sessions
from jaxeeg.evaluation import conditions
from jaxeeg.evaluation.study import checked
from jaxeeg.report import sweeps
from jaxeeg.report.ranking import finding

N_TRIALS = 48
SHRINKAGES = tuple(np.linspace(0, 0.8, 5).round(2).tolist())


def people(effect=1.25, names=("1", "2"), count=4, seed=0):
    """Each has equally long sessions. The second class is stronger at one channel."""
    rng = np.random.default_rng(seed)
    labels = rng.permuted(np.tile([0, 0, 1, 1], (count * N_TRIALS // 4, 1)), axis=1).ravel()
    signals = rng.normal(size=(len(labels), len(CHANNELS), 32))
    signals[labels == 1, 2] *= effect
    cohort = cohort_from_arrays(signals, labels, np.arange(count).repeat(N_TRIALS), SFREQ, CHANNELS)
    return with_trials(cohort, sessions=np.tile(np.repeat(names, N_TRIALS // len(names)), count))


def with_trials(cohort, **arrays):
    return dataclasses.replace(cohort, trials=dataclasses.replace(cohort.trials, **arrays))


def planned(overrides, cohort, spec="resTL"):
    config = checked(load_config(spec, {"methods": "csp"} | overrides))
    return conditions.plan(config, cohort, config["methods"])


@pytest.mark.parametrize(
    ("names", "order", "assumed"),
    [
        (("day10", "day2", "day3"), ["day2", "day3", "day10"], False),
        (("2026-02-01", "2025-12-31"), ["2025-12-31", "2026-02-01"], False),
        (("0train", "1test"), ["0train", "1test"], False),
        (("E", "T"), ["T", "E"], True),
        (("post", "pre"), ["pre", "post"], True),
        (("01022026", "31122025"), ["01022026", "31122025"], True),
    ],
)
def test_a_session_is_calibrated_on_earlier_ones_and_a_guessed_order_is_said(names, order, assumed):
    cohort = people(names=names)
    (condition,), notices = planned({"protocol.name": "sessions"}, cohort)
    assert [split.session for split in condition.splits] == order[1:] * 4
    for split in condition.splits:
        assert set(cohort.trials.sessions[split.calibration]) == set(order[: order.index(split.session)])
    assert any(f"assumed to be {' then '.join(order)}" in notice for notice in notices) == assumed


def test_the_order_can_be_given_or_ignored():
    for keys, tested in (({"protocol.session_order": "2,1"}, "1"), ({"protocol.later_sessions": True}, "12")):
        (condition,), _ = planned({"protocol.name": "sessions"} | keys, people())
        assert "".join(split.session for split in condition.splits) == tested * 4
    with pytest.raises(InputError, match="lacks the session b"):
        sessions.in_order(["a", "b"], ["a"])
    with pytest.raises(InputError, match=r"Put \{session\} into"):
        planned({"protocol.name": "sessions"}, people(names=("",)))


@given(
    st.sampled_from(["subjects", "sessions", "folds"]),
    st.sampled_from(["earliest", "random"]),
    st.integers(0, 9),
)
def test_shots_are_nested_and_every_method_is_tested_on_the_same_trials(protocol, order, seed):
    cohort = people(seed=seed)
    keys = {"protocol.name": protocol, "protocol.calibration_order": order, "protocol.shots": "2,5"}
    (few, more, *others), _ = planned(keys | {"methods": "csp,tangent_unlabelled,ocular"}, cohort)
    for small, large, *rest in zip(*(each.splits for each in (few, more, *others)), strict=True):
        assert np.bincount(cohort.trials.labels[small.calibration]).tolist() == [2, 2]
        assert np.bincount(cohort.trials.labels[large.calibration]).tolist() == [5, 5]
        assert set(small.calibration) < set(large.calibration) and not set(large.calibration) & set(
            large.test
        )
        assert all(np.array_equal(split.test, small.test) for split in (large, *rest))
        assert protocol == "folds" or large.calibration.max() < large.test.min()


def test_too_many_shots_are_named():
    with pytest.raises(InputError, match="Give fewer shots"):
        planned({"protocol.shots": 12}, people())
    _, notices = planned({"protocol.name": "sessions", "protocol.shots": "5,13"}, people())
    assert "Skipped csp, shots=13: subject 0 has too few trials" in notices[0]


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [
        {"methods": "csp", "protocol.name": "sessions"},
        {"methods": "csp", "protocol.shots": "3,6"},
        {"methods": "csp", "protocol.name": "sessions", "csp.shrinkage": SHRINKAGES, "protocol.tune": True},
        {"methods": "tangent_unlabelled", "align.shrinkage": (0.001, 0.1, 1), "protocol.tune": True},
        {
            "methods": "baseline",
            "train.epochs": 1,
            "train.learning_rate": (0.01, 0.001),
            "protocol.tune": True,
        },
    ],
    ids=["sessions", "shots", "inner folds", "held-out sources", "validation"],
)
def test_other_test_labels_move_no_decision(keys, tmp_path):
    cohort = people()
    before = study("resTL", tmp_path / "before", keys, cohort)[1].query("subject == '0'")
    labels = cohort.trials.labels.copy()
    labels[before["trial"].unique()] ^= 1
    after = study("resTL", tmp_path / "after", keys, with_trials(cohort, labels=labels))[1].query(
        "subject == '0'"
    )
    assert (before["label"] != after["label"]).all() and ("tuned" in set(after["variant"])) == (len(keys) > 2)
    np.testing.assert_allclose(before["score_1"], after["score_1"], atol=1e-6)


@pytest.mark.exhaustive
def test_tuning_twenty_settings_on_noise_stays_within_guessing(tmp_path):
    keys = {"methods": "csp", "protocol.name": "folds", "protocol.folds": 2, "protocol.tune": True}
    sweep = {"csp.shrinkage": SHRINKAGES, "csp.n_filters": (1, 2, 3, 4)}
    results, _ = study("resTL", tmp_path, keys | sweep, people(effect=1))
    run, tuned = write_report(tmp_path), results.query("variant == 'tuned'")
    low, high = run.guessing("tuned")[1]
    by_the_test = results.groupby(["subject", "fold"])["balanced_accuracy"].max().mean()
    assert low <= tuned["balanced_accuracy"].mean() <= min(high, by_the_test - 0.04)
    assert finding(run).table["method"].tolist() == ["csp, tuned"]
    assert next(sweeps.tuned(run)).table["splits"].sum() == len(tuned) == 8


@pytest.mark.long
def test_a_network_is_tuned_by_the_training_that_the_sweep_has(tmp_path):
    keys = {
        "methods": "baseline",
        "train.epochs": 4,
        "train.learning_rate": (1e-9, 0.01),
        "protocol.groups": 2,
    }
    study("resTL", tmp_path, keys, people(effect=3))
    assert finding(write_report(tmp_path)).verdicts[""].startswith("No winner is named")
    stored = set((tmp_path / "checkpoints").glob("done-*"))
    results, _ = study("resTL", tmp_path, keys | {"protocol.tune": True}, people(effect=3))
    assert set((tmp_path / "checkpoints").glob("done-*")) == stored
    assert set(results.query("variant == 'tuned'")["chosen"]) == {"learning_rate=0.01"}
    tuned, chosen = (
        load_weights(tmp_path, "baseline", "0", variant=v) for v in ("tuned", "learning_rate=0.01")
    )
    np.testing.assert_equal(tuned, chosen)


@pytest.mark.long
def test_the_band_and_the_window_are_tuned_on_the_same_trials(tmp_path):
    """The burst is at 10 Hz in the first second. The longer window does not fit the last trial."""
    keys = {"data.root": write_cohort(tmp_path / "lab"), "methods": "csp", "protocol.name": "folds"}
    keys |= {"data.band": "(20,28),(8,12)", "data.trial": "(2.2,3.2),(0,1)", "data.use_rest": False}
    results, _ = study("resTL:files", tmp_path / "run", keys | {"protocol.tune": True, "protocol.folds": 2})
    assert results.groupby("variant")["n_test"].sum().tolist() == [57] * 5
    tuned = results.query("variant == 'tuned'")
    assert tuned["accuracy"].min() == 1 and all("trial=0,1" in chosen for chosen in tuned["chosen"])
    write_report(tmp_path / "run")
    assert "filtered from 20 to 28, or 8 to 12 Hz" in (tmp_path / "run/report.html").read_text()
    with pytest.raises(InputError, match="cannot be swept over a cohort"):
        run_study(load_config("resTL:files", keys), tmp_path / "arrays", people())
