"""What earlier releases stored, brought to today's form where it is read. Nothing else knows of them.

Formats 1 and 2 stored only the keys that their config had, and kept a result under its method, sweep point
and split, with nothing that says what computed it.
"""

import contextlib
import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxeeg._internal import files
from jaxeeg._internal.nested import flatten, plain, with_values
from jaxeeg.config.loading import default_values
from jaxeeg.config.sections import completed, declared, experiment_name
from jaxeeg.config.sweeps import short_name
from jaxeeg.engine.checkpoints import load_tree
from jaxeeg.errors import InputError
from jaxeeg.methods.registry import METHODS, sections_of

FORMAT_VERSION = 3

# What formats 1 and 2 meant by lacking a key, where today's default is another.
_EARLIER_DEFAULTS: dict[str, Any] = {
    "data.clean": False,
    "robust.enabled": False,
    "restl.last_batch": False,
    "restl.anchored": False,
    "restl.confidence": 1.0,
    "restl.rate_factor": 1.0,
    "align.shrinkage": 0.0,
    "align.recolour": False,
    "align.by": "none",
    "align.sources_by_trials": False,
    "train.epoch_steps": 0,
    "train.default_rate": 0.0,
    "train.schedule": "constant",
    "train.select": "loss",
    "train.whiten": False,
    "train.shift": 0.0,
    "train.flip": False,
    "train.mirror": False,
    "t_time.learning_rate": 1e-3,
    "vote.validated": False,
    "scalogram.size": 64,
    "scalogram.width": 64,
    "generator.width": 64,
    "generator.epochs": 50,
    "transfer.epochs": 100,
}
# What they stored as the defaults of resTL, where today's are others.
_EARLIER_IMAGERY = {
    "data.n_subjects": 6,
    "train.epochs": 40,
    "train.learning_rate": 2e-3,
    "train.decay": 0.99,
    "align.recolour": True,
}
_EARLIER_SSVEP = {"ssvep.window": 1.0, "ssvep.band": (8.0, 88.0)}  # for a config with no such section
_UNCHECKED = (
    "This folder holds results of an earlier release, which cannot be checked against the code. They are "
    "kept whatever has been edited since; a new --workdir computes them anew."
)


def read_record(path: Path) -> dict[str, Any]:
    """Reads a work folder's config.json, or a decoder.json, in today's form."""
    record = plain(files.read_record(path, FORMAT_VERSION))
    try:
        return upgrade(record)
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Restore it.") from error


def upgrade(record: dict[str, Any]) -> dict[str, Any]:
    """Returns the record of a work folder or a decoder with every key, at the value that it was made with.

    A work folder's also says which of those it has `inherited`, and that its results are `unchecked`.
    """
    if record["format_version"] >= FORMAT_VERSION:
        return record
    # A frequency of 0, which only arrays could give, was a class like any other.
    info = record["info"] if "config" in record else record["cohort"]["info"]
    idle = {"protocol.false_starts": 0.0} if 0 in info.get("frequencies", ()) else {}
    if "config" in record:
        lacking = _lacking(record["config"]) | idle
        return record | {"config": completed(with_values(record["config"], lacking))}
    lacking = _lacking(record) | idle
    earlier = _EARLIER_IMAGERY.items() if experiment_name(record) == "resTL" else ()
    at_defaults = [key for key, value in flatten(record) if (key, value) in earlier]
    facts = {
        "inherited": tuple(sorted({*lacking, *at_defaults, *record.get("inherited", ())})),
        "unchecked": _UNCHECKED,
        "notes": (*record["notes"], _UNCHECKED),
        "cohort": {"events": {}, **record["cohort"]},
    }
    present = dict(flatten(record))
    unread = {
        key: value
        for key, value in default_values(record["name"]).items()
        if key in _EARLIER_DEFAULTS and key not in present
    }
    return completed(with_values(record, unread | lacking)) | facts


def _lacking(config: Mapping[str, Any]) -> dict[str, Any]:
    """Keys that none of its methods reads bind nothing, and get today's defaults."""
    read = {section for method in config["methods"] if method in METHODS for section in sections_of(method)}
    read.add("data")
    earlier = {key: value for key, value in _EARLIER_DEFAULTS.items() if key in declared(config)}
    earlier |= {} if "ssvep" in config else _EARLIER_SSVEP
    present = dict(flatten(config))
    return {key: value for key, value in earlier.items() if key not in present and key.split(".")[0] in read}


def upgrade_run(
    record: dict[str, Any], tables: Iterable[pd.DataFrame], diagnostics: dict[str, np.ndarray]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Returns a finished run's record with the values of its tables' variants, and its diagnostics."""
    names = {name for table in tables for name in table["variant"].unique()} - set(record.get("variants", ()))
    parsed = {name: dict(map(_parsed, name.split())) for name in names}
    renamed = {
        key.replace("/calibration/features/", "/calibrated signals/features/"): values
        for key, values in diagnostics.items()
    }
    return record | {"variants": record.get("variants", {}) | parsed}, renamed


def _parsed(word: str) -> tuple[str, Any]:
    name, _, text = word.partition("=")
    with contextlib.suppress(ValueError):
        if f"{float(text):g}" == text:
            return name, float(text)
    return name, text


def released_results(record: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Returns the finished results that an earlier release left in a journal's folder, by `released_name`."""
    results = {}
    for path in sorted(folder.glob(f"done-{'[0-9]' * 6}")) if record.get("unchecked") else ():
        for group in load_tree(path).values():
            if "scores" in group["values"]:  # the others are stages' outputs, which cannot be identified
                for row, name in enumerate(group["names"].tobytes().decode().split("\n")):
                    results[name] = jax.tree.map(lambda values, row=row: values[row], group["values"])
    return results


def released_name(point: Any, swept: Mapping[str, Any], split: Any, protocols: Iterable[str]) -> str:
    """Returns the name that formats 1 and 2 gave to a split's result, at a point with these keys."""
    words = []
    for key, value in swept.items():
        is_model = key.endswith(".name") and not (key == "protocol.name" and "stream" in protocols)
        text = f"{value:g}" if type(value) is float else value
        words.append(f"{'model' if is_model else short_name(key)}={text}")
    identity = (*point._replace(variant=" ".join(words)), split.subject, split.session, split.fold)
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:24]
