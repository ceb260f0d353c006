import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

from jaxeeg import Info, load_config
from jaxeeg.errors import InputError
from jaxeeg.linear.eigen import covariances
from jaxeeg.linear.riemann import shrunk_reference
from jaxeeg.methods.parts import alignment
from jaxeeg.methods.parts.tangent_space import recentred_vectors, recentring, source_vectors
from jaxeeg.methods.registry import read_section
from jaxeeg.signal.mirror import mirror_of
from jaxeeg.training.examples import Examples

SHRINKAGE = load_config("resTL").align.shrinkage
N_CHANNELS = 7


@jax.jit
def vectors_of(trials, rest):
    return recentred_vectors(shrunk_reference(covariances(rest).mean(0), SHRINKAGE), covariances(trials))


def literal_vectors(trials, rest):
    mean = np.mean([np.cov(window, bias=True) for window in rest], 0)
    ridge = SHRINKAGE * np.diag(np.diag(mean))
    whitener = np.linalg.inv(scipy.linalg.sqrtm(mean + ridge))
    logs = np.array([scipy.linalg.logm(whitener @ (np.cov(x, bias=True) + ridge) @ whitener) for x in trials])
    rows, columns = np.triu_indices(len(mean))
    return logs[:, rows, columns] * np.where(rows == columns, 1, 2**0.5)


def examples_of(signals, count):
    return Examples.of(jnp.asarray(signals), jnp.zeros(len(signals), int), jnp.asarray(count), 1)


@pytest.fixture
def recording(rng):
    """Trials and rest of one head."""
    mixing = np.eye(N_CHANNELS) + 0.2 * rng.normal(size=(N_CHANNELS, N_CHANNELS))
    return mixing @ rng.normal(size=(2, 12, N_CHANNELS, 200))


def test_each_session_is_mapped_at_its_own_mean(recording):
    sessions = np.arange(12) % 2
    trials, rest = recording * np.array([1, 5])[sessions, None, None]
    examples = dataclasses.replace(
        examples_of(trials, 10), _rest_pool=jnp.asarray(rest), sessions=jnp.asarray(sessions), n_sessions=3
    )
    stage = recentring("test", lambda batch: batch.signals, lambda batch: batch.rest, SHRINKAGE, True)
    vectors = jax.jit(stage.start)(None, examples)["vectors"]
    for rows in (slice(0, 10, 2), slice(1, 10, 2)):
        np.testing.assert_allclose(vectors[rows], literal_vectors(trials[rows], rest[rows]), atol=1e-4)


def test_sources_of_unequal_size_are_joined_without_their_padding():
    recentred = {"vectors": jnp.arange(6.0).reshape(2, 3, 1), "real": jnp.array([[1, 0, 0], [1, 1, 0]], bool)}
    assert source_vectors(recentred, examples_of(np.zeros(4), 3))[:3, 0].tolist() == [0, 3, 4]


@pytest.mark.parametrize("fault", ["interpolated", "average reference", "flat", "weak"])
def test_a_direction_that_a_person_lacks_counts_for_nothing(fault, recording):
    identity = np.eye(N_CHANNELS)
    mixing = {
        "interpolated": np.vstack([identity[1:3].mean(0), identity[1:]]),
        "average reference": identity - 1 / N_CHANNELS,
        "flat": np.diag([0.0] + [1] * (N_CHANNELS - 1)),
        "weak": identity - 0.999 / N_CHANNELS,
    }[fault]
    whole, lacking = (np.linalg.norm(vectors_of(*x), axis=1) for x in (recording, mixing @ recording))
    assert (lacking < whole).all() and lacking.mean() > 0.7 * whole.mean()


def test_a_mirrored_vector_is_that_of_the_mirrored_recording(recording):
    mirror = mirror_of(Info(64.0, ("C3", "F8", "Cz", "C4", "P3", "F7", "P4"), ("left", "right"), 200))
    expected = vectors_of(*recording[:, :, mirror.channels])
    np.testing.assert_allclose(vectors_of(*recording)[:, mirror.pairs()], expected, atol=1e-4)


def test_recolouring_gives_white_trials_the_sources_correlations(recording):
    scaling = jax.jit(alignment.RECOLOURED.fit)(examples_of(recording[0], 12))
    mixing = alignment.RECOLOURED.apply(scaling, np.eye(N_CHANNELS))
    np.testing.assert_allclose(mixing @ mixing.T, np.corrcoef(np.hstack(recording[0])), atol=0.01)


def test_whitening_asks_for_full_precision(recording):
    def whiten(examples):
        return examples.aligned(jnp.eye(N_CHANNELS)[None]).take().signals

    assert "HIGHEST" in jax.jit(whiten).lower(examples_of(recording[0], 12)).as_text()


def test_a_shrinkage_too_small_for_float32_is_refused():
    with pytest.raises(InputError, match=r"align\.shrinkage must be"):
        read_section({"align": {"shrinkage": 1e-9}}, "align", alignment.AlignSettings)
