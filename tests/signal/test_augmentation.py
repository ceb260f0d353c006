import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxeeg import InputError
from jaxeeg.signal import drop_channels, flip_signs, mirror_trials, shift_trials

seeds = st.integers(0, 2**31 - 1)


def trials_of(seed):
    return np.random.default_rng(seed).normal(size=(40, 3, 20)).astype(np.float32)


@given(seeds, st.sampled_from([0.0, 0.2, 1.0]))
def test_a_shift_rolls_all_channels_of_a_trial_by_one_step_within_the_share(seed, share):
    trials = trials_of(seed)
    moved = np.asarray(shift_trials(jax.random.key(seed), trials, share))
    steps = [
        next(step for step in range(-10, 10) if np.array_equal(np.roll(before, step, -1), after))
        for before, after in zip(trials, moved, strict=True)
    ]
    assert np.abs(steps).max() <= 10 * share
    assert (min(steps) < 0 < max(steps)) == (share > 0)


@given(seeds)
def test_a_flip_turns_whole_trials(seed):
    trials = trials_of(seed)
    signs = np.asarray(flip_signs(jax.random.key(seed), trials)) / trials
    assert set(signs.mean((1, 2))) == {-1, 1}


@given(seeds)
def test_a_mirrored_trial_changes_its_label_with_its_hemispheres(seed):
    trials, labels = trials_of(seed), np.arange(40) % 3
    names = (("C3", "Cz", "C4"), ("left_hand", "feet", "right_hand"))
    x, y = mirror_trials(jax.random.key(seed), trials, labels, *names)
    changed = (np.asarray(x) != trials).any((1, 2))
    assert 0 < changed.sum() < 40
    np.testing.assert_array_equal(x[changed], trials[changed, ::-1])
    np.testing.assert_array_equal(y, np.where(changed, 2 - labels, labels))


@pytest.mark.parametrize(
    "names", [(("C3", "Cz", "C6"), ("left", "right")), (("C3", "Cz", "C4"), ("hands", "feet"))]
)
def test_nothing_is_mirrored_without_counterparts(names):
    trials, labels = trials_of(0), np.arange(40) % 2
    x, y = mirror_trials(jax.random.key(0), trials, labels, *names)
    assert np.array_equal(x, trials) and np.array_equal(y, labels)


def test_channels_are_dropped_whole_at_the_rate():
    kept = np.asarray(drop_channels(jax.random.key(0), np.ones((200, 20, 5)), 0.25)).mean(-1)
    assert set(kept.ravel()) == {0, 1} and kept.mean() == pytest.approx(0.75, abs=0.02)


def test_bad_arguments_are_named():
    key, trials = jax.random.key(0), trials_of(0)
    with pytest.raises(InputError, match="share must be"):
        shift_trials(key, trials, 2)
    with pytest.raises(InputError, match="channels has 2 names"):
        mirror_trials(key, trials, np.zeros(40, int), ["C3", "C4"], ["left", "right"])
