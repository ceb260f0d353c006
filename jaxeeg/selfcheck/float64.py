"""The solvers by their definitions, in NumPy and SciPy. Trials come in whole blocks of all classes."""

import numpy as np
import scipy
from jaxtyping import Float

_Trials = Float[np.ndarray, "trial channel time"]
_Scores = Float[np.ndarray, "trial label"]


def _centred(x: np.ndarray) -> np.ndarray:
    return x - x.mean(-1, keepdims=True)


def _by_class(trials: _Trials, n_classes: int) -> list[_Trials]:
    return [trials[label::n_classes] for label in range(n_classes)]


def _cosine(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.vdot(first, second) / np.linalg.norm(first) / np.linalg.norm(second))


def _trca_filter(repeats: _Trials) -> Float[np.ndarray, " channel"]:
    summed = repeats.sum(0)
    return scipy.linalg.eigh(summed @ summed.T, (repeats @ repeats.mT).sum(0))[1][:, -1]


def band_pass(trials: _Trials, sfreq: float) -> _Trials:
    """The first sub-band of Chen et al. (2015)."""
    order, edges = scipy.signal.cheb1ord((8, 88), (6, 98), 3, 40, fs=sfreq)
    sections = scipy.signal.cheby1(order, 0.5, edges, "bandpass", output="sos", fs=sfreq)
    return scipy.signal.sosfiltfilt(sections, trials)


def cca(trials: _Trials, references: Float[np.ndarray, "label reference time"]) -> _Scores:
    """The cosine of the smallest angle between a trial's span and that of a class's references."""
    angles = [[scipy.linalg.subspace_angles(x.T, y.T).min() for y in references] for x in _centred(trials)]
    return np.cos(angles)


def trca(trials: _Trials, n_classes: int, ensemble: bool = False) -> _Scores:
    """Correlations with each class's template, through its filter or through all."""
    classes = _by_class(_centred(trials), n_classes)
    filters = np.array([_trca_filter(repeats) for repeats in classes])
    views = [
        (filters if ensemble else own, repeats.mean(0)) for own, repeats in zip(filters, classes, strict=True)
    ]
    return np.array([[_cosine(w @ x, w @ template) for w, template in views] for x in _centred(trials)])


def itrca(trials: _Trials, components: Float[np.ndarray, "source label time"]) -> _Scores:
    """TRCA's correlation, and that with the sources' mix which best matches the template."""
    general = []
    for repeats, sources in zip(
        _by_class(_centred(trials), components.shape[1]), components.swapaxes(0, 1), strict=True
    ):
        template, span = repeats.mean(0), scipy.linalg.orth(sources.T)
        w = scipy.linalg.eigh(template @ span @ span.T @ template.T, template @ template.T)[1][:, -1]
        general.append([_cosine(w @ x, w @ template @ span @ span.T) for x in _centred(trials)])
    return sum(r * np.abs(r) for r in (trca(trials, components.shape[1]), np.transpose(general)))  # type: ignore[return-value]


def csp(trials: _Trials) -> Float[np.ndarray, "trial 1"]:
    """The log power through the filter that parts two classes best."""
    first, second = ((x @ x.mT).mean(0) / x.shape[-1] for x in _by_class(trials, 2))
    shares, vectors = scipy.linalg.eigh(first, first + second)
    return np.log(np.mean((vectors[:, np.abs(shares - 0.5).argmax()] @ trials) ** 2, -1))[:, None]


def tangent_vectors(trials: _Trials) -> Float[np.ndarray, "trial feature"]:
    """The upper triangle of log(M^-½ C M^-½), for the trials' mean covariance M."""
    matrices = np.array([np.cov(x, bias=True) for x in trials])
    root = scipy.linalg.fractional_matrix_power(matrices.mean(0), -0.5)
    rows, columns = np.triu_indices(len(root))
    values, vectors = np.linalg.eigh(root @ matrices @ root)
    return (vectors * np.log(values)[:, None] @ vectors.mT)[:, rows, columns] * np.sqrt(2 - (rows == columns))


def logistic(features: Float[np.ndarray, "trial feature"], penalty: float) -> _Scores:
    """scikit-learn's probabilities, for two classes."""
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(C=1 / penalty, tol=1e-8).fit(features, np.arange(len(features)) % 2)
    return model.predict_proba(features)
