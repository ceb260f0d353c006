"""The work folder: a study's settings and results, used by one run at a time."""

import contextlib
import dataclasses
import hashlib
import itertools
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import filelock

from jaxeeg import upgrades
from jaxeeg._internal import files
from jaxeeg._internal.nested import Config, flatten, plain, with_values
from jaxeeg.config.loading import default_values
from jaxeeg.config.sections import completed
from jaxeeg.data.cohort import Cohort
from jaxeeg.errors import InputError, require
from jaxeeg.evaluation.provenance import package_versions

RECORD_NAME = "config.json"
JOURNAL_NAME = "checkpoints"
TABLE_FILES = ("results.csv", "predictions.csv", "timings.csv", "failures.csv")

_MOST_REASONS = 3
_RESULT_FILES = (*TABLE_FILES, "diagnostics.npz", "report.html")
_FACTS = (
    *("format_version", "versions", "fingerprint", "cohort", "notes"),
    *("variants", "runs", "descriptions", "fitting"),
)
_UPGRADE_FACTS = ("inherited", "unchecked")
# These change how much is computed, or where, but no result.
_FREE_KEYS = (
    *("name", "methods", "n_seeds", "devices", "chunk", "device_memory", "checkpoint_seconds"),
    *("data.root", "data.other_sources", "data.cache", "report.describe", "keep_weights"),
)


class Workdir(NamedTuple):
    """Where a study runs.

    Attributes:
        record: What the folder says of its earlier runs; empty for a new one.
        inherited: The values that it keeps in the place of newer defaults, by dotted key.
        neighbours: Other default folders of the same experiment and recordings, the latest first.
    """

    path: Path
    record: dict[str, Any]
    inherited: dict[str, Any]
    neighbours: tuple[Path, ...] = ()


def _config_of(record: Config) -> dict[str, Any]:
    return {key: value for key, value in record.items() if key not in (*_FACTS, *_UPGRADE_FACTS)}


def settings_of(config: Config) -> dict[str, Any]:
    """Returns the dotted keys of a config or record that can change a result."""
    return {key: value for key, value in flatten(plain(_config_of(config))) if key not in _FREE_KEYS}


def changed_settings(record: Config, config: Config) -> dict[str, str]:
    """Says for each dotted key that both have, and that differs, what it was and is."""
    before, now = settings_of(record), settings_of(config)
    changed = [key for key, old in before.items() if now.get(key, old) != old]
    return {key: f"{key} was {before[key]!r} and is {now[key]!r}" for key in changed}


def read_record(folder: Path) -> dict[str, Any]:
    """Returns the record of the study that a folder holds, if any."""
    return upgrades.read_record(folder / RECORD_NAME) if (folder / RECORD_NAME).exists() else {}


def _last_name(folder: str) -> str:
    path = PureWindowsPath(folder)  # it knows both slashes
    return path.name if path.anchor or folder.startswith("~") else folder


def without_folders(record: Config) -> dict[str, Any]:
    """Returns a config or record to be shared: of an absolute folder of data, only the last name is left."""
    root = record["data"]["root"]
    if others := record["data"].get("other_sources"):
        names = (
            _last_name(e) if _last_name(e) != e else "@".join(map(_last_name, e.split("@", 1)))
            for e in others
        )
        record = with_values(record, {"data.other_sources": tuple(names)})
    if _last_name(root) == root:
        return dict(record)
    shared = with_values(record, {"data.root": _last_name(root)})
    if "notes" in record:
        within_root = re.compile(rf"(?<!\S){re.escape(str(Path(root).expanduser()))}[/\\]")
        shared["notes"] = [within_root.sub("", note) for note in record["notes"]]
    return shared


def choose(given: str | Path | None, config: Config, cohort: Cohort) -> Workdir:
    """Returns the given folder, or else one under runs/ that the same settings and data find again."""
    if given:
        return _opened(Path(given), config, cohort)
    identity = repr((sorted(settings_of(config).items()), cohort.fingerprint))
    name = re.sub(r"\W", "-", config["name"])
    folder = Path("runs") / f"{name}-{hashlib.sha256(identity.encode()).hexdigest()[:6]}"
    neighbours = []
    for other in folder.parent.glob(f"{name}-??????"):
        with contextlib.suppress(InputError):
            record = read_record(other)
            if other == folder or record.get("fingerprint") != cohort.fingerprint:
                continue
            neighbours.append(other)
            # An earlier release named its folder otherwise. Go on there, unless it finished at old defaults.
            inherited = _inherited(record, config)
            is_outdated = inherited and (other / "results.csv").exists()
            differs = changed_settings(record, with_values(config, inherited))
            if not (folder.exists() or is_outdated or differs):
                return _opened(other, config, cohort)
    neighbours.sort(key=lambda other: (other / RECORD_NAME).stat().st_mtime, reverse=True)
    return _opened(folder, config, cohort)._replace(neighbours=tuple(neighbours))


def as_kept_by(given: str | Path | None, config: Config) -> dict[str, Any]:
    """Returns a config with the values that a given folder keeps in the place of newer defaults."""
    return with_values(config, _inherited(read_record(Path(given)), config) if given else {})


def _inherited(record: Config, config: Config) -> dict[str, Any]:
    """A value that the user chose is not replaced."""
    if not record.get("inherited"):
        return {}
    before, now, defaults = settings_of(record), settings_of(config), default_values(config["name"])
    changed = [key for key in record["inherited"] if key in before and now.get(key) != before[key]]
    return {key: before[key] for key in changed if now.get(key) == defaults.get(key, now.get(key))}


def _opened(folder: Path, config: Config, cohort: Cohort) -> Workdir:
    """Refuses a folder of other recordings, and other settings for results that cannot be checked."""
    record = read_record(folder)
    is_foreign = not record and any((folder / name).exists() for name in (*_RESULT_FILES, JOURNAL_NAME))
    require(not is_foreign, f"{folder} holds results but no {RECORD_NAME}. Choose another --workdir.")
    if not record:
        return Workdir(folder, {}, {})
    inherited = _inherited(record, config)
    changes = changed_settings(record, with_values(config, inherited))
    differences = list(changes.values()) if record.get("unchecked") else []
    if not differences and record["fingerprint"] != cohort.fingerprint:
        is_an_edit = cohort.simulated or any(key.startswith("data.") for key in changes)
        if record.get("unchecked") or record["cohort"]["name"] != cohort.name or not is_an_edit:
            differences = [_data_difference(record, cohort)]
    require(
        not differences, f"{folder} holds another study: {'; '.join(differences)}. Choose another --workdir."
    )
    return Workdir(folder, record, inherited)


def _data_difference(record: Config, cohort: Cohort) -> str:
    old, new = record["cohort"]["fingerprints"], cohort.subject_fingerprints()
    changed = [subject for subject in old | new if old.get(subject) != new.get(subject)]
    what = f"subject {', '.join(changed)}" if changed else "its channels, rate, window or classes"
    reasons = [note for note in cohort.notes if note not in record["notes"]][:_MOST_REASONS]
    return f"the data differs in {what}" + (f" (loading now says: {' '.join(reasons)})" if reasons else "")


def with_earlier_work(workdir: Workdir, config: Config) -> dict[str, Any]:
    """Returns the config with the methods and seeds of the folder's earlier runs too."""
    methods = tuple(dict.fromkeys([*workdir.record.get("methods", ()), *config["methods"]]))
    n_seeds = max(config["n_seeds"], workdir.record.get("n_seeds", 1))
    return completed({**_config_of(workdir.record), **config, "methods": methods, "n_seeds": n_seeds})


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder and holds it. The system frees the lock if the process is killed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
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


def write_record(workdir: Workdir, config: Config, cohort: Cohort, facts: Mapping[str, Any]) -> None:
    """Writes config.json: the resolved config, what it was run with and on, and some more facts."""
    own = cohort.owners < len(cohort.targets)
    described = {
        "name": cohort.name,
        "simulated": cohort.simulated,
        "preprocessed": cohort.plan is not None,
        "subjects": cohort.targets,
        "others": cohort.others,
        "matching": cohort.matching,
        "sessions": len(set(cohort.session_numbers[own].tolist())),
        "trials": int(own.sum()),
        "info": dataclasses.asdict(cohort.info),
        "fingerprints": cohort.subject_fingerprints(),
        "events": cohort.events,
    }
    record: dict[str, Any] = {
        **config,
        "format_version": upgrades.FORMAT_VERSION,
        "versions": package_versions(),
        "fingerprint": cohort.fingerprint,
        "cohort": described,
        **{key: workdir.record[key] for key in _UPGRADE_FACTS if key in workdir.record},
        **facts,
    }
    files.write_text(workdir.path / RECORD_NAME, json.dumps(without_folders(record), indent=1) + "\n")


def set_results_aside(workdir: Workdir) -> Path | None:
    """Moves the tables and the report to `replaced/N`, with the record that they were made under."""
    if not (workdir.path / "results.csv").exists():
        return None
    numbered = (workdir.path / "replaced" / str(number) for number in itertools.count(1))
    aside = next(folder for folder in numbered if not folder.exists())
    aside.mkdir(parents=True)
    record = workdir.record | {"format_version": upgrades.FORMAT_VERSION}
    files.write_text(aside / RECORD_NAME, json.dumps(record, indent=1) + "\n")
    for name in _RESULT_FILES:
        with contextlib.suppress(FileNotFoundError):
            (workdir.path / name).rename(aside / name)
    return aside
