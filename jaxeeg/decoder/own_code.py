"""A decoder that rests on a user's code, which its folder names but never holds."""

import logging
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxeeg.data.intake import Intake
from jaxeeg.errors import require
from jaxeeg.methods.registry import METHODS, sections_of
from jaxeeg.models.catalogue import NETWORKS

_log = logging.getLogger(__name__)

_PROBES = 2
_TOLERANCE = 0.01  # of the largest score; another device rounds otherwise


def names_in(method: str, config: Mapping[str, Any]) -> dict[str, bool]:
    """Returns what a decoder needs that does not come with jaxeeg, and whether each is registered now."""
    names = {} if method in METHODS.built_in else {f"the method {method}": method in METHODS}
    if method in METHODS and "model" in sections_of(method):
        network = config.get("model", {}).get("name", "eegnet")
        names |= {} if network in NETWORKS.built_in else {f"the network {network}": network in NETWORKS}
    return names


def require_registered(folder: str | Path, record: Mapping[str, Any]) -> None:
    """Refuses a decoder whose code is not here."""
    lacking = [
        name for name, is_known in names_in(record["method"], record["config"]).items() if not is_known
    ]
    file = record.get("config_file") or "FILE.py"
    require(
        not lacking,
        f"{folder} needs {' and '.join(lacking)}, which is not registered. A decoder's folder holds no code, "
        f"so name the file that registers it: --config={shlex.quote(file)}, "
        f"or Decoder.load(folder, config={file!r}).",
    )


def probe_trials(intake: Intake) -> Float[np.ndarray, "trial channel time"]:
    """Returns the same few trials of noise every time, about as large as the cohort's."""
    shape = (_PROBES, len(intake.info.channels), intake.info.n_times)
    return np.random.RandomState(0).normal(
        0, intake.amplitude or 1, shape
    )  # a stream that NumPy never changes


def warn_if_changed(folder: str | Path, before: Any, now: Any) -> None:
    """Compares the scores of `probe_trials` with those that the decoder gave when it was saved."""
    if not np.allclose(before, now, 0, _TOLERANCE * np.abs(before).max(), equal_nan=True):
        _log.warning(
            f"{folder} scores a test signal otherwise than when it was saved, so the code that it needs has "
            "changed. Undo that edit, or train it again."
        )
