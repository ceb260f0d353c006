"""The closed-form studies as a competent user would script them: python benchmarks/peers.py NAME DATA JOBS.

Each prints its balanced accuracy. This file must not import JAX or jaxeeg, for which it would be charged.
"""

import itertools
import sys
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed


def _recentred(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Takes our route: each person is whitened by their rest, and mapped once, at the identity."""
    import mne
    import scipy.signal
    from pyriemann.geometry.base import invsqrtm
    from pyriemann.geometry.tangentspace import tangent_space

    sections, rests, tasks, labels = (
        scipy.signal.butter(4, (8, 30), "bandpass", fs=160, output="sos"),
        [],
        [],
        [],
    )
    for path in sorted(folder.glob("*.edf")):
        raw = mne.io.read_raw_edf(path, verbose="error")
        x = raw.get_data() * 1e6
        for cue, _, label in mne.events_from_annotations(raw, {"T1": 1, "T2": 2}, verbose="error")[0]:
            rests.append(x[:, cue - 480 : cue])
            tasks.append(x[:, cue + 80 : cue + 480])
            labels.append(label)
    rest, task = (scipy.signal.sosfiltfilt(sections, np.stack(windows)) for windows in (rests, tasks))
    whitener = invsqrtm((rest @ rest.mT).mean(0) / rest.shape[-1])
    return tangent_space(whitener @ (task @ task.mT / task.shape[-1]) @ whitener, np.eye(64)), np.array(
        labels
    )


def _left_out(people: list[tuple[np.ndarray, np.ndarray]], target: int) -> float:
    from sklearn.linear_model import LogisticRegressionCV
    from sklearn.metrics import balanced_accuracy_score
    from sklearn.model_selection import PredefinedSplit

    sources = people[:target] + people[target + 1 :]
    groups = np.concatenate([np.full(len(labels), number % 4) for number, (_, labels) in enumerate(sources)])
    model = LogisticRegressionCV(Cs=np.logspace(-4, 0, 5), cv=PredefinedSplit(groups), scoring="neg_log_loss")
    vectors, labels = map(np.concatenate, zip(*sources, strict=True))
    model.fit(vectors.astype(np.float32), labels)
    return balanced_accuracy_score(people[target][1], model.predict(people[target][0]))


def tangent_study(data: Path, parallel: Parallel) -> list[float]:
    """pyRiemann's tangent space, leaving each of 16 people out."""
    people = parallel(map(delayed(_recentred), sorted((data / "eegmmidb").glob("S*"))))
    return parallel(delayed(_left_out)(people, target) for target in range(len(people)))


def _ssvep_accuracy(path: Path, seconds: float, n_blocks: int) -> float:
    import scipy.io
    from meegkit.trca import TRCA

    stored = scipy.io.loadmat(path)
    x, labels = stored["X"][36 : 36 + round(256 * seconds)].astype(float), stored["y"].ravel().astype(int) - 1
    blocks = np.argsort(labels, kind="stable").reshape(12, -1).T
    bank, hits = [[(8 * band, 88), (8 * band - 2, 98)] for band in (1, 2, 3)], []
    for fold, tests in enumerate(blocks):
        known = np.delete(blocks, fold, 0)[:n_blocks].ravel()
        model = TRCA(256, bank, ensemble=True).fit(x[..., known], labels[known])
        hits.append(model.predict(x[..., tests]) == labels[tests])
    return float(np.mean(hits))


def ssvep_study(data: Path, parallel: Parallel) -> list[float]:
    """meegkit's ensemble TRCA, at five windows, from two and three blocks. Its filters cannot take 0.2 s."""
    points = itertools.product(sorted((data / "nakanishi").glob("*.mat")), (0.3, 0.4, 0.6, 0.8, 1.0), (2, 3))
    return parallel(delayed(_ssvep_accuracy)(*point) for point in points)


def _speller_accuracy(path: Path) -> float:
    import mne
    import scipy.io
    from pyriemann.estimation import XdawnCovariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import balanced_accuracy_score
    from sklearn.pipeline import make_pipeline

    stored = scipy.io.loadmat(path)
    filtered, marks = (
        mne.filter.filter_data(stored["y"].T.astype(float), 250, 2, 30, verbose="error"),
        stored["trig"].ravel(),
    )
    onsets = np.flatnonzero(marks)
    x, labels, scores = np.stack([filtered[:, first : first + 250] for first in onsets]), marks[onsets], []
    for tests in np.array_split(np.arange(len(onsets)), 5):
        apart = (onsets <= onsets[tests[0]] - 250) | (onsets >= onsets[tests[-1]] + 250)
        model = make_pipeline(
            XdawnCovariances(2), TangentSpace(), LogisticRegression(class_weight="balanced")
        )
        scores.append(
            balanced_accuracy_score(labels[tests], model.fit(x[apart], labels[apart]).predict(x[tests]))
        )
    return float(np.mean(scores))


def xdawn_study(data: Path, parallel: Parallel) -> list[float]:
    """pyRiemann's xDAWN covariances, in five contiguous folds of each of five people."""
    return parallel(map(delayed(_speller_accuracy), sorted((data / "gtec_p300").glob("*.mat"))))


def _csp_accuracy(path: Path) -> float:
    import mne
    import scipy.io
    import scipy.signal
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.model_selection import StratifiedKFold, cross_val_score
    from sklearn.pipeline import make_pipeline

    stored = scipy.io.loadmat(path, simplify_cells=True)
    rate = stored["Info"]["srate"]
    x = stored["EEGDATA"].transpose(2, 0, 1)[..., round(0.5 * rate) : round(3 * rate)]
    x = scipy.signal.sosfiltfilt(scipy.signal.butter(4, (8, 30), "bandpass", fs=rate, output="sos"), x)
    model = make_pipeline(mne.decoding.CSP(), LinearDiscriminantAnalysis())
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    with mne.use_log_level("error"):
        return cross_val_score(model, x, stored["LABELS"], cv=folds, scoring="balanced_accuracy").mean()


def csp_study(data: Path, parallel: Parallel) -> list[float]:
    """MNE's CSP with scikit-learn's LDA, in five folds of each of four people."""
    return parallel(map(delayed(_csp_accuracy), sorted((data / "riken").glob("*.mat"))))


if __name__ == "__main__":
    studies = {study.__name__: study for study in (tangent_study, ssvep_study, xdawn_study, csp_study)}
    print(np.mean(studies[sys.argv[1]](Path(sys.argv[2]), Parallel(int(sys.argv[3])))))
