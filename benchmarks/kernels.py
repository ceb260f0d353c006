"""The closed-form solvers and signal transforms, as studies run them, each beside its fastest peer."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import scipy.signal

from benchmarks.harness import Case, compiled, require_close
from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.methods.registry import METHODS
from jaxeeg.methods.ssvep.window import SsvepSettings
from jaxeeg.signal import filter_bank, wavelets
from jaxeeg.signal.emd import empirical_modes
from jaxeeg.signal.recombination import band_filters, recombine
from jaxeeg.training.examples import LARGE, Examples


def _require_agreement(ours: np.ndarray, theirs: np.ndarray, share: float) -> str:
    agreement = np.mean(ours == theirs)
    assert agreement >= share, f"Only {agreement:.1%} of the predictions agree."
    return f"{agreement:.1%} of the predictions agree"


def etrca() -> Case:
    """Fits on 4 blocks and decodes a fifth, for 35 lanes: 12 classes, 8 channels, 1 s, three bands."""
    cohort = load_cohort(DataSettings("simulated_ssvep", n_subjects=35, n_blocks=5))
    method = METHODS["etrca"](cohort.info, ssvep=SsvepSettings(n_channels=8))
    assert method.encoder is not None
    order = np.lexsort((cohort.trials.labels, cohort.trials.blocks, cohort.owners))
    x = np.asarray(method.encoder.apply(jnp.asarray(cohort.trials.signals[order]))).reshape(35, 60, 3, 8, -1)
    labels, weights = np.arange(48) % 12, filter_bank.band_weights(3)

    def lane(pool: jax.Array, subject: jax.Array) -> jax.Array:
        rows = 60 * subject + jnp.arange(60)
        known = Examples.of(pool[:48], jnp.asarray(labels), jnp.asarray(48), 32)
        state = method.final.start(None, dataclasses.replace(known, _signal_pool=pool, _pool_rows=rows[:48]))
        return method.predict(state, pool[rows[48:]])

    def theirs() -> np.ndarray:
        known, tests = x[:, :48].reshape(35, 4, 12, 3, 8, -1), x[:, 48:].swapaxes(1, 2)
        sums, within = known.sum(1), (known @ known.mT).sum(1)
        root = np.linalg.inv(np.linalg.cholesky(within))
        filters = np.linalg.eigh(root @ (sums @ sums.mT) @ root.mT)[1][..., -1:].mT @ root
        filters, sums = filters[..., 0, :].swapaxes(1, 2)[:, :, None], sums.swapaxes(1, 2)
        seen, wanted = ((filters @ trials).reshape(35, 3, 12, -1) for trials in (tests, sums))
        norms = np.linalg.norm(seen, axis=-1)[..., None] * np.linalg.norm(wanted, axis=-1)[..., None, :]
        r = seen @ wanted.mT / norms
        return np.einsum("b,nbtk->ntk", weights, r * np.abs(r))

    ours = compiled(
        lambda x: jax.lax.map(functools.partial(lane, x.reshape(-1, *x.shape[2:])), jnp.arange(35)),
        x,
        closed_form=True,
    )
    agreement = _require_agreement(np.argmax(ours.run(), -1), theirs().argmax(-1), 0.99)
    return Case(ours, {"batched NumPy": theirs}, remark=lambda: agreement)


def recombination() -> Case:
    """64 new trials of 60 × 160, with noise."""
    rng = np.random.default_rng(0)
    donors = list(rng.normal(size=(3, 64, 60, 160)).astype(np.float32))
    bands = band_filters(160, 200, (0, 8, 15, 45), 64)

    def rms(x: np.ndarray) -> np.ndarray:
        return np.sqrt(np.einsum("nt,nt->n", x, x) / x.shape[-1])[:, None]

    def theirs(noise: float = 0.01) -> np.ndarray:
        traces = [donor.reshape(-1, 160) for donor in donors]
        made = np.concatenate(list(map(np.matmul, traces, bands.analyses)), -1) @ bands.synthesis
        wanted = sum(map(rms, traces)) / 3
        return made * (wanted / rms(made)) + wanted * noise**0.5 * rng.standard_normal(made.shape, np.float32)

    require_close(recombine(jax.random.key(0), donors, bands, 0).reshape(-1, 160), theirs(0), 1e-4)
    return Case(compiled(recombine, jax.random.key(0), donors, bands), {"batched NumPy": theirs})


def emd() -> Case:
    """Two modes of 512 samples, after ten sifts each. Times are per trace."""
    from PyEMD import EMD

    lowpass = scipy.signal.butter(4, 30, fs=256, output="sos")
    x = scipy.signal.sosfiltfilt(lowpass, np.random.default_rng(0).normal(size=(512, 512))).astype(np.float32)
    ours = compiled(functools.partial(empirical_modes, n_modes=2), x)

    def theirs() -> list[np.ndarray]:
        return [EMD(FIXE=10).emd(trace.astype(float), max_imf=2)[0] for trace in x[:32]]

    require_close(ours.run()[:32, 0, 160:-160], np.array(theirs())[:, 160:-160], 0.02)
    return Case(ours, {"EMD-signal": theirs}, len(x), 32)


def cwt() -> Case:
    """32 trials of 62 × 250, at 28 scales, resized to 64 × 64."""
    x = np.random.default_rng(0).normal(size=(32, 62, 250)).astype(np.float32)
    scales = np.arange(2.0, 30.0)
    ours = compiled(wavelets.square_maps(250, scales, 64), x)
    by_scale = wavelets.morlet_matrix(250, scales) @ wavelets.resize_matrix(250, 64)
    rows = wavelets.resize_matrix(28, 64).T
    whole = (rows @ by_scale).reshape(250, -1).astype("f4")
    by_scale, rows = by_scale.reshape(250, -1).astype("f4"), rows.astype("f4")
    theirs = {
        "batched NumPy, one product": lambda: x.reshape(-1, 250) @ whole,
        "batched NumPy, two products": lambda: rows @ (x.reshape(-1, 250) @ by_scale).reshape(-1, 28, 64),
    }
    for peer in theirs.values():
        require_close(ours.run(), peer().reshape(32, 62, 64, 64))
    return Case(ours, theirs, len(x), len(x))


def xdawn_riemann() -> Case:
    """Fits 960 trials of 8 × 250, and decodes 240."""
    from pyriemann.estimation import XdawnCovariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    settings = DataSettings(
        "simulated_rsvp", n_subjects=1, n_trials=1200, sfreq=250, band=(2, 30), continuous=True
    )
    trials = load_cohort(settings).trials
    method, x, labels = (
        METHODS["xdawn_riemann"](trials.info),
        trials.signals.astype(float),
        trials.labels[:960],
    )

    def fit_and_decode(known: jax.Array, labels: jax.Array, tests: jax.Array) -> jax.Array:
        return method.predict(
            method.final.start(None, Examples.of(known, labels, jnp.asarray(960), LARGE)), tests
        )

    def theirs() -> np.ndarray:
        peer = make_pipeline(XdawnCovariances(2), TangentSpace(), LogisticRegression(class_weight="balanced"))
        return peer.fit(x[:960], labels).predict_proba(x[960:])

    ours = compiled(fit_and_decode, trials.signals[:960], labels, trials.signals[960:], closed_form=True)
    require_close(ours.run(), theirs(), 0.02)
    return Case(ours, {"pyRiemann": theirs})
