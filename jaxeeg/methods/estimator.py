"""Anything with `fit` and `predict` as a method, on the host.

A fitted estimator is a Python object, and nothing is ever pickled to disk. So a study keeps only its scores,
and a decoder keeps the trials that it was fitted on, and fits it again when it is loaded.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from jaxeeg._internal.fields import is_plain, setting
from jaxeeg.errors import require
from jaxeeg.info import Info
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State
from jaxeeg.training.examples import Examples

_SCOPES = {"none": Scope.SOURCES, "labelled": Scope.TARGET}

_Trials = Float[np.ndarray, "trial channel time"]
_Scores = Float[np.ndarray, "trial label"]


def _parameters(estimator: Any) -> dict[str, Any]:
    return estimator.get_params() if hasattr(estimator, "get_params") else {}


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seeds NumPy's global generator, from which scikit-learn draws where `random_state` is None."""
    before = np.random.get_state()
    np.random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(before)


def _fitted(template: Any, trials: _Trials, labels: Int[np.ndarray, " trial"], seed: int) -> Any:
    from sklearn.base import clone

    estimator = clone(template, safe=False)
    with _seeded(seed):
        estimator.fit(np.array(trials, float), np.array(labels, int))
    return estimator


def _scores(estimator: Any, trials: _Trials, n_classes: int) -> _Scores:
    """Returns probabilities, or else margins, or else 1 for the prediction. `predict` decides the winner."""
    x, rows = np.array(trials, float), np.arange(len(trials))
    predicted = np.asarray(estimator.predict(x.copy()))
    require(
        predicted.shape == rows.shape and np.isin(predicted, range(n_classes)).all(),
        f"The estimator's `predict` must give one of the classes 0 to {n_classes - 1} for each of {len(x)} "
        f"trials, and gives an array of shape {predicted.shape} that begins {predicted.ravel()[:4]}.",
    )
    predicted = predicted.astype(int)
    if hasattr(estimator, "predict_proba"):
        scores = np.array(estimator.predict_proba(x), np.float32)
    elif hasattr(estimator, "decision_function"):
        scores = np.array(estimator.decision_function(x), np.float32)
        scores = np.stack([-scores, scores], 1) if scores.ndim == 1 else scores
    else:
        return np.eye(n_classes, dtype=np.float32)[predicted]
    wanted = (len(x), n_classes)
    require(
        scores.shape == wanted, f"The estimator's scores have shape {scores.shape}, and must be {wanted}."
    )
    # An SVM's probabilities can disagree with its decision, and rounding can make a tie.
    overruled = np.nextafter(scores.max(1), np.float32(np.inf))
    scores[rows, predicted] = np.where(scores.argmax(1) == predicted, scores[rows, predicted], overruled)
    return scores


class EstimatorFactory:
    """Makes the method of an estimator. `parameters` is the dataclass of its config section."""

    def __init__(self, name: str, estimator: Any, access: str | Access) -> None:
        access = access.value if isinstance(access, Access) else access
        require(
            access in _SCOPES, f"The estimator {name!r} can have the access none or labelled, not {access!r}."
        )
        is_estimator = hasattr(estimator, "fit") and hasattr(estimator, "predict")
        require(
            is_estimator and not isinstance(estimator, type),
            f"The estimator {name!r} must be an object with `fit` and `predict`, and is {estimator!r}.",
        )
        self.name, self._estimator, self._access = name, estimator, access
        self._keys = {key.replace("-", "_"): key for key in _parameters(estimator) if _is_key(key, estimator)}
        defaults = {key: _parameters(estimator)[given] for key, given in self._keys.items()}
        fields = [
            (key, Any, setting(tuple(value) if isinstance(value, list) else value, f"a parameter of {name}"))
            for key, value in defaults.items()
        ]
        self.parameters = dataclasses.make_dataclass("Parameters", fields, frozen=True)
        steps = [step for _, step in getattr(estimator, "steps", [("", estimator)])]
        whom = "the sources" if access == "none" else "the person's calibration"
        self.__doc__ = f"{', '.join(type(step).__name__ for step in steps)}, fitted on {whom}."

    def __call__(self, info: Info, **sections: Any) -> Method:
        from sklearn.base import clone

        template, n_classes = clone(self._estimator, safe=False), len(info.classes)
        chosen, defaults = vars(sections[self.name]), vars(self.parameters())
        if changed := {self._keys[key]: value for key, value in chosen.items() if value != defaults[key]}:
            template.set_params(**changed)

        def keep(key: PRNGKeyArray, examples: Examples) -> State:
            seed = np.asarray(jax.random.key_data(key))[0]
            return {"trials": examples.signals, "labels": examples.labels, "seed": seed}

        def fitted(kept: State) -> Any:
            return _fitted(template, kept["trials"], kept["labels"], int(kept["seed"]))

        def fit(key: PRNGKeyArray, examples: Examples) -> State:
            return {"estimator": fitted(keep(key, examples))}

        def predict(state: State, trials: _Trials) -> _Scores:
            return _scores(state["estimator"], trials, n_classes)

        scope, margins = _SCOPES[self._access], not hasattr(template, "predict_proba")
        stage = Stage("fitting", scope, fit)
        method = Method(Access(self._access), stage, predict, on_host=True, margins=margins)
        stored = Stage("fitting", scope, keep)
        as_decoder = dataclasses.replace(
            method, final=stored, restore=lambda kept: {"estimator": fitted(kept)}
        )
        return dataclasses.replace(method, as_decoder=as_decoder)


def _is_key(key: str, estimator: Any) -> bool:
    return key.replace("-", "_").isidentifier() and is_plain(_parameters(estimator)[key])
