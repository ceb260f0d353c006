"""A decoder's decisions as a table: a row for each trial, or for each selection of a speller."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxeeg.data.cohort import Trials
from jaxeeg.evaluation.spelling import selections_of

_Scores = Float[np.ndarray, "trial label"]


def _table(
    answers: tuple[str, ...], numbers: np.ndarray, onsets: np.ndarray, labels: np.ndarray, scores: _Scores
) -> pd.DataFrame:
    names = np.array([*answers, ""])
    columns = {
        "trial": numbers,
        "onset_s": onsets,
        "label": names[labels],
        "predicted": names[scores.argmax(1)],
    }
    return pd.DataFrame(
        columns | {f"score_{name}": each for name, each in zip(answers, scores.T, strict=True)}
    )


def of_trials(trials: Trials, scores: _Scores) -> pd.DataFrame:
    """Returns each trial's label, prediction and scores."""
    return _table(trials.info.classes, trials.numbers, trials.onsets, trials.labels, scores)


def of_selections(trials: Trials, scores: _Scores, kind: str, stop_at: float) -> pd.DataFrame:
    """Returns the same for each selection, with the seconds and flashes that it took."""
    assert trials.selections is not None
    spelt = list(selections_of(trials, np.arange(len(trials)), scores, kind, stop_at))
    first = np.array([each.rows[0] for each in spelt])
    labels, symbols = np.array([each.label for each in spelt]), np.array([each.scores for each in spelt])
    return _table(
        trials.info.symbols, trials.selections[first], trials.onsets[first], labels, symbols
    ).assign(decision_s=[each.seconds for each in spelt], flashes=[each.flashes for each in spelt])
