"""The large studies as a competent user would script them: python benchmarks/large_peers.py NAME FOLDER.

Each takes a process a core, and prints its accuracy. This file must not import JAX or jaxeeg.
"""

import functools
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.signal
from joblib import Parallel, delayed

sys.path[0] = str(Path(__file__).resolve().parents[1])

from benchmarks import numpy_ssvep

_SHRINKAGE = 0.01


def _band_pass(length: int) -> np.ndarray:
    sections = scipy.signal.butter(4, (8, 30), "bandpass", fs=100, output="sos")
    return scipy.signal.sosfiltfilt(sections, np.eye(length), padtype="even", padlen=length - 1).astype("f4")


def _recentred(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Takes our route: each person is whitened by their own mean covariance, and mapped once."""
    stored = np.load(path)
    x = stored["x"]
    x = (x.reshape(-1, x.shape[-1]) @ _band_pass(x.shape[-1])).reshape(x.shape)
    covariances, identity = x @ x.mT / x.shape[-1], np.eye(x.shape[1], dtype="f4")
    mean = covariances.mean(0)
    values, vectors = np.linalg.eigh(mean * (1 + _SHRINKAGE * identity))
    whitener = vectors / np.sqrt(values) @ vectors.T
    return whitener @ (covariances - mean) @ whitener + identity, stored["y"]


def _by_pyriemann(path: Path) -> tuple[np.ndarray, np.ndarray]:
    from pyriemann.geometry.tangentspace import tangent_space

    covariances, labels = _recentred(path)
    return tangent_space(covariances, np.eye(covariances.shape[-1])).astype("f4"), labels


def _by_numpy(path: Path) -> tuple[np.ndarray, np.ndarray]:
    covariances, labels = _recentred(path)
    values, vectors = np.linalg.eigh(covariances)
    rows, columns = np.triu_indices(covariances.shape[-1])
    logarithms = vectors * np.log(values)[:, None] @ vectors.mT
    return logarithms[:, rows, columns] * np.where(rows == columns, 1, 2**0.5).astype("f4"), labels


def _left_out(vectors: np.ndarray, labels: np.ndarray, target: int) -> float:
    from sklearn.linear_model import LogisticRegressionCV
    from sklearn.model_selection import PredefinedSplit

    sources = np.delete(np.arange(len(vectors)), target)
    groups = PredefinedSplit((np.arange(len(sources)) % 4).repeat(labels.shape[1]))
    model = LogisticRegressionCV(Cs=np.logspace(-4, 0, 5), cv=groups, scoring="neg_log_loss")
    model.fit(vectors[sources].reshape(-1, vectors.shape[-1]), labels[sources].ravel())
    return float(np.mean(model.predict(vectors[target]) == labels[target]))


def _tangent(mapped: Callable, paths: list[Path], parallel: Parallel) -> list[float]:
    """Leaves each person out, with scikit-learn's regression. Its penalty is chosen on four groups."""
    vectors, labels = map(np.stack, zip(*parallel(map(delayed(mapped), paths)), strict=True))
    return parallel(delayed(_left_out)(vectors, labels, target) for target in range(len(paths)))


def _filter_bank(length: int, kept: int) -> np.ndarray:
    matrices = []
    for low in (8, 16, 24):
        order, edges = scipy.signal.cheb1ord((low, 88), (low - 2, 98), 3, 40, fs=250)
        sections = scipy.signal.cheby1(order, 0.5, edges, "bandpass", output="sos", fs=250)
        padding = min(3 * (2 * len(sections) + 1), length - 1)
        matrices.append(scipy.signal.sosfiltfilt(sections, np.eye(length), padlen=padding)[:, -kept:])
    bank = np.stack(matrices, 1)
    return (bank - bank.mean(-1, keepdims=True)).reshape(length, -1).astype("f4")


def _ssvep_accuracies(blocks: np.ndarray, sources: np.ndarray) -> list[float]:
    """Leaves each block out, for TRCA, iTRCA, SS-iTRCA and ensemble TRCA. They share what they can."""
    grams, of_sources, hits = blocks @ blocks.mT, sources @ sources.mT, []
    all_sums, all_grams = blocks.sum(0), grams.sum(0)
    for tests, of_tests in zip(blocks, grams, strict=True):
        sums = all_sums - tests
        filters, waves = numpy_ssvep.trca(sums, all_grams - of_tests)
        own = numpy_ssvep.matched_scores(filters, waves, tests)
        similarity = np.abs(sources @ waves[..., None])
        best = similarity.max(-2, keepdims=True)
        kept = (best <= 0.5) | (similarity > 0.9 * best)
        general = numpy_ssvep.general_term(sums, sources, of_sources)
        selected = numpy_ssvep.general_term(sums, sources * kept, of_sources * (kept & kept.mT))
        transfers = [own + numpy_ssvep.matched_scores(*term, tests) for term in (general, selected)]
        scores = np.stack([own, *transfers, numpy_ssvep.ensemble_scores(filters, sums, tests)])
        hits.append(np.mean(scores.argmax(-1) == np.arange(len(tests))))
    return hits


def _ssvep_window(paths: list[Path], kept: int) -> float:
    length = 35 + kept  # from the onset, with a latency of 0.14 s
    bank, people = _filter_bank(length, kept), []
    for path in paths:
        x = np.load(path)["x"][..., :length]
        x = (x.reshape(-1, length) @ bank).reshape(6, 40, -1, 3, kept)
        people.append(np.ascontiguousarray(x.swapaxes(2, 3)))
    components = np.stack([numpy_ssvep.trca(*numpy_ssvep.moments(blocks))[1] for blocks in people], -2)
    numbers = range(len(paths))
    return float(np.mean([_ssvep_accuracies(people[n], np.delete(components, n, -2)) for n in numbers]))


def _ssvep(paths: list[Path], parallel: Parallel) -> list[float]:
    """Five windows, of which the longest goes first."""
    return parallel(delayed(_ssvep_window)(paths, kept) for kept in (250, 200, 150, 100, 50))


if __name__ == "__main__":
    studies: dict[str, Callable[[list[Path], Parallel], list[float]]] = {
        "tangent_by_pyriemann": functools.partial(_tangent, _by_pyriemann),
        "tangent_by_numpy": functools.partial(_tangent, _by_numpy),
        "ssvep_by_numpy": _ssvep,
    }
    files = sorted(Path(sys.argv[2]).glob("*.npz"), key=lambda path: int(path.stem[1:]))
    print(np.mean(studies[sys.argv[1]](files, Parallel(-1))))
