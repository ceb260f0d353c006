"""What each split of a study learnt, as a tree of arrays."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from jaxeeg._internal import files
from jaxeeg.data.loading import choose_subjects
from jaxeeg.engine import journal
from jaxeeg.errors import InputError, require, unknown
from jaxeeg.evaluation import tables
from jaxeeg.evaluation.conditions import Condition
from jaxeeg.evaluation.workdir import JOURNAL_NAME

_INDEX = "weights.csv"


def write_index(folder: Path, finals: Iterable[tuple[Condition, int, str]]) -> None:
    """Stores the name of each split's weights, from its condition and its index there."""
    rows = [tables.identifiers(each, each.splits[index]) | {"entry": name} for each, index, name in finals]
    index = tables.frame(rows, [*tables.IDENTIFIERS, "entry"])
    files.write_text(folder / JOURNAL_NAME / _INDEX, files.csv_text(index))


def load_weights(folder: str | Path, method: str, subject: str, **columns: Any) -> dict[str, Any]:
    """Returns what one split was decoded with, as nested dictionaries of NumPy arrays.

    Args:
        folder: A finished study's work folder.
        method: The method's name.
        subject: The subject who was tested.
        columns: Where that leaves several rows of results.csv, the values of others of its columns:
            `variant`, `session`, `fold`, `seed`, `window_s` or `calibration_blocks`.
    """
    checkpoints = Path(folder) / JOURNAL_NAME
    require((checkpoints / _INDEX).exists(), f"{folder} holds no finished study's weights. Run the study.")
    rows = files.read_csv(checkpoints / _INDEX)
    (subject,) = choose_subjects(list(rows["subject"].unique()), [str(subject)])
    for column, value in {"method": method, "subject": subject, **columns}.items():
        if column not in tables.IDENTIFIERS:
            raise unknown("column", column, tables.IDENTIFIERS)
        if not (rows[column] == value).any():
            raise unknown(column, value, map(str, rows[column].unique()))
        rows = rows[rows[column] == value]
    if rows["entry"].nunique() > 1:
        raise InputError(f"{method} has several splits for subject {subject}. Give {_open_choices(rows)}.")
    name, stored = rows["entry"].iloc[0], journal.stored_names(checkpoints)
    require(
        name in stored,
        f"The weights of {method} were not kept. Large ones are kept if you run the study again with "
        "--config.keep_weights=true. An estimator's never are: train a decoder.",
    )
    output = journal.read_entries(stored, {name})[name]
    return {key: value for key, value in output.items() if key != "diagnostics"}


def _open_choices(rows: pd.DataFrame) -> str:
    varying = [column for column in tables.IDENTIFIERS if rows[column].nunique() > 1]
    return " and ".join(f"{column}= one of {rows[column].unique().tolist()}" for column in varying)
