import jax
import numpy as np
import pytest

from jaxeeg import load_config
from jaxeeg.methods.evoked.voting import choose_vote
from jaxeeg.training.examples import in_chunks

LABELS = np.arange(400) % 8 == 0
MEMBERS = np.float32(np.eye(2)[LABELS.astype(int)])

choose = jax.jit(choose_vote)


def as_votes(*margins):
    return np.float32(np.stack(margins, 1)[..., None] * [-0.5, 0.5])


@pytest.mark.parametrize(("signal", "noise", "weight"), [(2, 1, 1), (0, 5, 0), (-2, 1, 0), (8, 4, 0.25)])
def test_the_source_counts_by_what_it_adds_and_its_lean_is_removed(signal, noise, weight, rng):
    """For independent normal votes, the best weights go by signal over variance."""
    own, borrowed = 2 * LABELS + rng.normal(size=400), signal * LABELS + noise * rng.normal(size=400) - 9
    vote = choose(as_votes(own, borrowed), MEMBERS)
    assert vote["weights"].tolist() == [1, weight]
    summed = own + weight * borrowed
    assert -np.diff(vote["offsets"])[0] == pytest.approx(
        (summed[LABELS].mean() + summed[~LABELS].mean()) / 2, 1e-4
    )


def test_validation_that_lacks_a_class_leaves_the_decision_to_the_target(rng):
    vote = choose(as_votes(*rng.normal(size=(2, 400))), MEMBERS * np.float32([1, 0]))
    assert vote["weights"].tolist() == [1, 0] and not vote["offsets"].any()


def test_the_papers_preset_keeps_the_raw_sum():
    assert load_config("cssstn").vote.validated and not load_config("cssstn:tsinghua").vote.validated


def test_chunks_are_small_and_give_every_trial_its_row(rng):
    trials, sizes = np.float32(rng.normal(size=(11, 2, 3))), []
    rows = jax.jit(lambda x: in_chunks(lambda chunk: sizes.append(len(chunk)) or chunk[:, 0], x, 4))(trials)
    assert sizes == [4] and np.array_equal(rows, trials[:, 0])
