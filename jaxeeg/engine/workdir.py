"""The work folder: one study's settings and results, used by one run at a time."""

import contextlib
import dataclasses
import hashlib
import importlib.metadata
import json
import platform
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

from jaxeeg import __version__
from jaxeeg._internal import files
from jaxeeg.data.cohort import Cohort
from jaxeeg.errors import InputError, require
from jaxeeg.settings import flatten, plain, without_folders

FORMAT_VERSION = 2
RECORD_NAME = "config.json"

_MOST_REASONS = 3
_RECORD_KEYS = ("format_version", "versions", "fingerprint", "cohort", "notes", "inherited")
_PACKAGES = ("jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "mne", "numpy", "scipy", "scikit-learn")
# These change how much is computed, or where, but no result.
_FREE_KEYS = (
    "name",
    "methods",
    "n_seeds",
    "devices",
    "chunk",
    "device_memory",
    "checkpoint_seconds",
    "data.root",
    "data.cache",
    "report.describe",
)


def _binding(config: Mapping[str, Any]) -> dict[str, Any]:
    settings = {key: value for key, value in config.items() if key not in _RECORD_KEYS}
    return {key: value for key, value in flatten(plain(settings)) if key not in _FREE_KEYS}


def default_workdir(config: Mapping[str, Any], cohort: Cohort) -> Path:
    """Returns a folder under runs/ that the same settings and data find again."""
    identity = repr((sorted(_binding(config).items()), cohort.fingerprint))
    name = "".join(letter if letter.isalnum() or letter == "_" else "-" for letter in config["name"])
    return Path("runs") / f"{name}-{hashlib.sha256(identity.encode()).hexdigest()[:6]}"


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder and holds it. The system frees the lock if the process is killed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        outputs = ("results.csv", "predictions.csv", "report.html", "checkpoints")
        ours = (folder / RECORD_NAME).exists() or not any((folder / name).exists() for name in outputs)
        require(ours, f"{folder} holds results but no {RECORD_NAME}. Choose another --workdir.")
        held = filelock.FileLock(folder / ".lock").acquire(blocking=False)
    except filelock.Timeout as error:
        raise InputError(
            f"{folder} is in use by another run. Wait for it, or choose another --workdir."
        ) from error
    except OSError as error:
        raise InputError(
            f"{folder} cannot be a work folder: {error.strerror}. Choose another --workdir."
        ) from error
    with held:
        yield


def read_earlier(folder: Path) -> dict[str, Any]:
    """Returns the record of the study that a folder holds, if any."""
    if not (folder / RECORD_NAME).exists():
        return {}
    return files.read_record(folder / RECORD_NAME, FORMAT_VERSION)


def differences(
    record: Mapping[str, Any], implied: Mapping[str, Any], config: Mapping[str, Any], cohort: Cohort
) -> list[str]:
    """Says how a stored study's settings or data differ from these. `implied` holds the keys it lacks."""
    ours = _binding(config)
    theirs = {key: value for key, value in implied.items() if key in ours} | _binding(record)
    changes = [
        f"{key} was {old!r} and is {ours.get(key)!r}" for key, old in theirs.items() if old != ours.get(key)
    ]
    if changes or record["fingerprint"] == cohort.fingerprint:
        return changes
    old, new = record["cohort"]["fingerprints"], cohort.subject_fingerprints()
    changed = [subject for subject in old | new if old.get(subject) != new.get(subject)]
    what = f"subject {', '.join(changed)}" if changed else "its channels, rate, window or classes"
    reasons = [note for note in cohort.notes if note not in record["notes"]][:_MOST_REASONS]
    return [f"the data differs in {what}" + (f" (loading now says: {' '.join(reasons)})" if reasons else "")]


def package_versions() -> dict[str, str]:
    """Returns the versions of what computes a result."""
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {"jaxeeg": __version__, "python": platform.python_version(), **versions}


def write_record(
    folder: Path, config: Mapping[str, Any], cohort: Cohort, notes: list[str], inherited: list[str]
) -> None:
    """Writes config.json: the resolved config, what it was run with and on, and its inherited keys."""
    described = {
        "name": cohort.name,
        "simulated": cohort.simulated,
        "subjects": cohort.subjects,
        "trials": len(cohort.trials),
        "info": dataclasses.asdict(cohort.info),
        "fingerprints": cohort.subject_fingerprints(),
        "events": cohort.events,
    }
    facts = (FORMAT_VERSION, package_versions(), cohort.fingerprint, described, notes, inherited)
    record = {**without_folders(config), **dict(zip(_RECORD_KEYS, facts, strict=True))}
    files.write_text(folder / RECORD_NAME, json.dumps(record, indent=1) + "\n")
