"""The closed-form solvers and signal transforms, as studies run them, each beside its fastest peer."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.signal
from jaxtyping import Float

from benchmarks import numpy_ssvep
from benchmarks.harness import Case, compiled, require_close
from jaxeeg.data.cohort import Cohort
from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.engine.compiler import Effort
from jaxeeg.methods.registry import METHODS
from jaxeeg.methods.ssvep.window import Ssvep, SsvepSettings
from jaxeeg.signal import wavelets
from jaxeeg.signal.emd import empirical_modes
from jaxeeg.signal.recombination import band_filters, recombine
from jaxeeg.training.examples import LARGE, Examples


class _Size(NamedTuple):
    subjects: int
    blocks: int
    classes: int


_BENCHMARK, _SMALL = _Size(35, 6, 40), _Size(10, 5, 12)


def _require_agreement(ours: np.ndarray, theirs: np.ndarray, share: float) -> str:
    agreement = np.mean(ours == theirs)
    assert agreement >= share, f"Only {agreement:.1%} of the predictions agree."
    return f"{agreement:.1%} of the predictions agree"


def _ssvep_trials(size: _Size) -> tuple[Cohort, Float[np.ndarray, "subject block label band channel time"]]:
    """Returns a simulated cohort, and its windows of 1 s in three sub-bands."""
    settings = DataSettings(
        "simulated_ssvep", n_subjects=size.subjects, n_blocks=size.blocks, n_classes=size.classes
    )
    cohort = load_cohort(settings)
    order = np.lexsort((cohort.trials.labels, cohort.trials.blocks, cohort.owners))
    x = np.asarray(Ssvep(cohort.info, SsvepSettings()).encode(jnp.asarray(cohort.trials.signals[order])))
    return cohort, x.reshape(*size, *x.shape[1:])


def _ssvep_case(method_name: str, size: _Size) -> Case:
    """Each subject's last block is decoded, after a fit on the others. Times are per subject."""
    cohort, x = _ssvep_trials(size)
    method, view = (
        METHODS[method_name](cohort.info, ssvep=SsvepSettings()),
        Ssvep(cohort.info, SsvepSettings()),
    )
    each, known = size.blocks * size.classes, (size.blocks - 1) * size.classes
    labels, bases = jnp.arange(known) % size.classes, view.bases()
    components = (
        numpy_ssvep.trca(*numpy_ssvep.moments(x.swapaxes(0, 1)))[1] if method_name == "itrca" else None
    )
    others = np.array([np.delete(np.arange(size.subjects), subject) for subject in range(size.subjects)])

    def ours(pool: jax.Array, components: jax.Array | None) -> jax.Array:
        def lane(subject: jax.Array) -> jax.Array:
            rows = each * subject + jnp.arange(each)
            examples = Examples.of(pool[:known], labels, jnp.asarray(known), 32)
            examples = dataclasses.replace(examples, _signal_pool=pool, _pool_rows=rows[:known])
            needs = [] if components is None else [{"waves": components[jnp.asarray(others)[subject]]}]
            return method.predict(method.final.start(None, examples, *needs), pool[rows[known:]])

        return jax.lax.map(lane, jnp.arange(size.subjects))

    def of_subject(subject: int) -> np.ndarray:
        tests = x[subject, -1]
        if method_name == "fbcca":
            return numpy_ssvep.cca_scores(tests, bases)
        sums, grams = numpy_ssvep.moments(x[subject, :-1])
        filters, waves = numpy_ssvep.trca(sums, grams)
        if components is None:
            return numpy_ssvep.ensemble_scores(filters, sums, tests)
        general = numpy_ssvep.general_term(sums, np.moveaxis(components[others[subject]], 0, -2))
        return numpy_ssvep.matched_scores(filters, waves, tests) + numpy_ssvep.matched_scores(*general, tests)

    def theirs() -> np.ndarray:
        return np.stack([of_subject(subject) for subject in range(size.subjects)])

    program = compiled(ours, x.reshape(-1, *x.shape[3:]), components, effort=Effort.CLOSED_FORM)
    require_close(program.run(), theirs(), 2e-3)
    agreement = _require_agreement(np.argmax(program.run(), -1), theirs().argmax(-1), 0.99)
    return Case(program, {"batched NumPy": theirs}, size.subjects, size.subjects, lambda: agreement)


SSVEP_CASES = {
    f"{name}{suffix}": functools.partial(_ssvep_case, method, size)
    for name, method in (("etrca", "etrca"), ("cca", "fbcca"), ("itrca", "itrca"))
    for suffix, size in (("", _BENCHMARK), ("_small", _SMALL))
}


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

    ours = compiled(
        fit_and_decode, trials.signals[:960], labels, trials.signals[960:], effort=Effort.CLOSED_FORM
    )
    require_close(ours.run(), theirs(), 0.02)
    return Case(ours, {"pyRiemann": theirs})
