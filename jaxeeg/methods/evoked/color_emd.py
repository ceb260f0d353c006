"""The study of primary colours decoded from four channels by empirical mode decomposition, "Methods and
Materials". It numbers no equation.

Each channel is sifted into intrinsic modes (its steps 1 to 8, in `signal/emd.py`). Each mode gives energy,
fractal and statistical features (its Figure 1, in `signal/features.py`), for five classical classifiers.
A decoder's state is its training features and the chosen setting; the classifier is refitted from them.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxeeg._internal.fields import setting
from jaxeeg.errors import require, unknown
from jaxeeg.info import Info
from jaxeeg.methods.interface import Access, Encoder, Method, Scope, Stage, State
from jaxeeg.signal import features
from jaxeeg.signal.emd import empirical_modes
from jaxeeg.training.examples import TRAIN, VALIDATE

_FEATURE_SETS = {"all": features.NAMES, "statistical": features.STATISTICS, "mean": ("mean",)}
_CANDIDATES: dict[str, tuple[Any, ...]] = {
    "forest": (3, 6),  # depth
    "svm": ("linear", "rbf", "sigmoid", "poly"),
    "knn": (1, 3, 5, 9),
    "tree": (2, 4, 6, None),  # depth
    "bayes": (1e-9, 1e-2),  # variance added, as a share of the largest
}
_TITLES = {
    "forest": "A random forest",
    "svm": "A support vector machine",
    "knn": "Nearest neighbours",
    "tree": "A decision tree",
    "bayes": "Gaussian naive Bayes",
}
_SHORTEST = 20  # samples, for Higuchi's longest lag
_BAND_EDGES = (1.0, 4.0, 8.0, 13.0, 20.0, 30.0)  # Hz

_Features = Float[np.ndarray, "trial feature"]


@dataclass(frozen=True)
class EmdSettings:
    """Which features the classifiers get."""

    features: str = setting("all", "`all`, `statistical` or `mean`")
    modes: int = setting(2, "how many modes give features")
    sifts: int = setting(10, "sifts for each mode")
    residue: bool = setting(False, "whether the remainder gives features too")

    def __post_init__(self) -> None:
        if self.features not in _FEATURE_SETS:
            raise unknown("emd.features", self.features, _FEATURE_SETS)
        require(1 <= self.modes <= 16 and self.sifts >= 1, "modes must be from 1 to 16, and sifts 1 or more.")


def _fitted(kind: str, choice: int, seed: int, x: _Features, labels: Int[np.ndarray, " trial"]) -> Any:
    # These imports take a second, which other experiments need not wait for.
    from sklearn import ensemble, naive_bayes, neighbors, pipeline, preprocessing, svm, tree

    value, fair = _CANDIDATES[kind][choice], {"class_weight": "balanced", "random_state": seed}
    present = len(np.unique(labels))
    classifiers: dict[str, Callable[[], Any]] = {
        "forest": lambda: ensemble.RandomForestClassifier(40, max_depth=value, **fair),
        "svm": lambda: svm.SVC(C=1 / x.shape[1] if value == "linear" else 1, kernel=value, **fair),
        "knn": lambda: neighbors.KNeighborsClassifier(min(value, len(x))),
        "tree": lambda: tree.DecisionTreeClassifier(max_depth=value, **fair),
        "bayes": lambda: naive_bayes.GaussianNB(priors=np.full(present, 1 / present), var_smoothing=value),
    }
    model = pipeline.make_pipeline(preprocessing.StandardScaler(), classifiers[kind]())
    return model.fit(x.astype(float), labels)


def _scores(
    kind: str, fitted: Any, x: _Features, labels: Int[np.ndarray, " seen"]
) -> Float[np.ndarray, "trial label"]:
    x = x.astype(float)
    if kind == "svm":
        margins = fitted.decision_function(x)
        return margins if margins.ndim == 2 else np.stack([-margins, margins], 1)
    chances = fitted.predict_proba(x)
    if kind == "knn":  # it takes no class weights, so its votes are weighed here
        chances = chances / np.unique(labels, return_counts=True)[1]
    return chances / chances.sum(1, keepdims=True)


@functools.lru_cache(maxsize=1)
def _refitted(kind: str, choice: int, seed: int, x: bytes, labels: bytes) -> Any:
    classes = np.frombuffer(labels, np.int32)
    return _fitted(kind, choice, seed, np.frombuffer(x, np.float32).reshape(len(classes), -1), classes)


def _validated(
    kind: str, choice: int, seed: int, x: _Features, labels: np.ndarray, roles: np.ndarray
) -> float:
    """Returns a candidate's balanced accuracy over the inner folds."""
    hits = np.zeros(len(labels))
    for role in roles.T:
        train, held_out = role == TRAIN, role == VALIDATE
        if held_out.any() and len(seen := np.unique(labels[train])) > 1:
            scores = _scores(
                kind, _fitted(kind, choice, seed, x[train], labels[train]), x[held_out], labels[train]
            )
            hits[held_out] = seen[scores.argmax(1)] == labels[held_out]
    return float(np.mean(np.bincount(labels, hits) / np.bincount(labels)))


def _tuned(kind: str, encoder: Encoder, chosen: Callable[[Any], _Features]) -> Method:
    """Returns one of the classifiers, on the features that are `chosen` from the encoded trials."""

    def fit(key: PRNGKeyArray, examples: Any) -> State:
        x, labels, seed = chosen(examples.signals), examples.labels, int(jax.random.key_data(key)[0]) >> 1
        merits = [
            _validated(kind, choice, seed, x, labels, examples.roles)
            for choice in range(len(_CANDIDATES[kind]))
        ]
        return {
            "features": x,
            "labels": labels,
            "choice": np.int32(np.argmax(merits)),
            "seed": np.int32(seed),
        }

    def predict(state: State, encoded: Any) -> Any:
        x, labels = np.asarray(state["features"], np.float32), np.asarray(state["labels"], np.int32)
        fitted = _refitted(kind, int(state["choice"]), int(state["seed"]), x.tobytes(), labels.tobytes())
        return _scores(kind, fitted, chosen(encoded), labels).astype(np.float32)

    final = Stage(kind, Scope.TARGET, fit)
    return Method(
        Access.LABELLED, final, predict, encoder, on_host=True, fewest_per_class=2, margins=kind == "svm"
    )


def emd_method(kind: str) -> Callable[..., Method]:
    """Returns the factory for one of the classifiers."""

    def factory(info: Info, *, emd: EmdSettings) -> Method:
        require(info.n_times >= _SHORTEST, f"EMD needs {_SHORTEST} samples a trial. Lengthen data.trial.")
        columns = [features.NAMES.index(name) for name in _FEATURE_SETS[emd.features]]

        def encode(trials: Float[Array, "trial channel time"]) -> Float[Array, "trial channel mode feature"]:
            return features.describe(empirical_modes(trials, emd.modes, emd.sifts))

        def chosen(encoded: Any) -> _Features:
            return np.asarray(encoded)[:, :, : emd.modes + emd.residue, columns].reshape(len(encoded), -1)

        return _tuned(kind, Encoder("EMD features", encode), chosen)

    factory.__doc__ = f"{_TITLES[kind]} on features of intrinsic modes, tuned on inner folds."
    return factory


def band_power(info: Info) -> Method:
    """The support vector machine of `emd_svm` on plain log power in the classical bands: its control."""
    hz = np.fft.rfftfreq(info.n_times, 1 / info.sfreq)
    bands = np.stack([(hz >= low) & (hz < high) for low, high in itertools.pairwise(_BAND_EDGES)], 1)
    require(bands.any(), "Trials are too short for any band's power. Lengthen data.trial.")
    waves = np.hanning(info.n_times)[:, None] * np.exp(
        -2j * np.pi * np.outer(np.arange(info.n_times) / info.sfreq, hz[bands.any(1)])
    )
    members = bands[bands.any(1)][:, bands.any(0)].astype(np.float32)

    def encode(trials: Float[Array, "trial channel time"]) -> Float[Array, "trial channel band"]:
        power = (trials @ waves.real) ** 2 + (trials @ waves.imag) ** 2
        return jnp.log(power @ members + 1e-20)

    return _tuned("svm", Encoder("band power", encode), lambda x: np.asarray(x).reshape(len(x), -1))
