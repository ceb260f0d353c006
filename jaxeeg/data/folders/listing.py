"""A folder of recordings as a data set."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from jaxeeg.data import readers
from jaxeeg.data.dataset import Dataset
from jaxeeg.data.folders.companions import Companions
from jaxeeg.data.folders.manifest import (
    MANIFEST_NAME,
    Manifest,
    ends_with,
    find_manifest,
    read_manifest,
    wildcard_regex,
)
from jaxeeg.data.readers.event_files import named_events_file
from jaxeeg.data.recording import Layout, Recording
from jaxeeg.errors import InputError, require

Files: TypeAlias = dict[str, dict[Path, dict[str, str]]]
"""Each subject's files in recorded order, with what the pattern's fields matched."""

_FIELDS = ("subject", "session", "run")


def existing_folder(root: str | Path) -> Path:
    """Returns the folder that `data.root` names."""
    require(str(root), "data.root is empty. Name the recordings' folder: --config.data.root=FOLDER.")
    folder = Path(root).expanduser()
    require(folder.exists(), f"The folder {folder} (data.root) does not exist. Check the path.")
    require(folder.is_dir(), f"{folder} (data.root) is a file. Name the folder that holds it.")
    return folder


def natural_order(text: str) -> list[int | str]:
    """A sort key under which run 4 comes before run 12."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", text))]


def _as_regex(pattern: str) -> re.Pattern[str]:
    """Compiles a `files` pattern, with a named group for each field."""
    regex, seen = "", set()
    for index, token in enumerate(re.split(r"\{(\w*)\}", pattern)):
        if index % 2 == 0:
            regex += wildcard_regex(token)
            continue
        field = token.lower()
        require(field in _FIELDS, f"`files` holds {{{token}}}; only {{subject}}, {{session}}, {{run}} exist.")
        regex += f"(?P={field})" if field in seen else f"(?P<{field}>[^/]+?)"
        seen.add(field)
    require("subject" in seen, f"`files` must hold {{subject}}, but is {pattern!r}.")
    return re.compile(regex, re.IGNORECASE)


def matched_fields(pattern: str, relative: Path) -> dict[str, str] | None:
    """Returns what the pattern's fields match in a path, or None if it does not fit."""
    match = _as_regex(pattern).fullmatch(relative.as_posix())
    return match and match.groupdict()


def find_files(folder: Path, pattern: str, runs: Sequence[int] = ()) -> Files:
    """Returns the files that a pattern matches. `runs` keeps only the runs with those numbers."""
    regex, fields_of = _as_regex(pattern), {}
    parts = re.sub(r"\*\*$", "*", pattern).split("/")
    for path in folder.glob("/".join("**" if part == "**" else "*" for part in parts)):
        match = regex.fullmatch(path.relative_to(folder).as_posix())
        is_shadow = path.name.startswith((".", "~$"))  # as macOS and Office leave them
        if not match or is_shadow or not readers.is_file(path):
            continue
        if not runs or match["run"].lstrip("0") in map(str, runs):
            fields_of[path] = match.groupdict()

    def recorded_order(path: Path) -> list[list[int | str]]:
        return [*(natural_order(fields_of[path].get(name, "")) for name in _FIELDS), natural_order(str(path))]

    files: Files = {}
    for path in sorted(fields_of, key=recorded_order):
        files.setdefault(fields_of[path]["subject"], {})[path] = fields_of[path]
    return files


def described_files(folder: Path, manifest: Manifest, runs: Sequence[int] = ()) -> Files:
    """Returns a manifest's recordings, without the files of events that its pattern may also match."""
    files = find_files(folder, manifest.files, runs)
    matched = [entry for paths in files.values() for entry in paths.items()]
    tables = {
        named_events_file(path, events, fields)
        for path, fields in matched
        if (events := manifest.for_file(path).events)
    }
    recordings = {
        subject: {path: fields for path, fields in paths.items() if path not in tables}
        for subject, paths in files.items()
    }
    return {subject: paths for subject, paths in recordings.items() if paths}


def file_stamp(path: Path) -> str:
    """Returns text that changes whenever the file does. No program can set the change time back."""
    status = path.stat()
    return f"{path.resolve()} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def folder_dataset(
    root: str | Path,
    manifest: Manifest | None = None,
    runs: Sequence[int] = (),
    asked_for: Sequence[str] = (),
) -> Dataset:
    """Returns the recordings under a folder, as its dataset.toml or the given manifest describes them.

    `root` may also name a manifest in that folder.
    `runs` keeps only the runs with those numbers. The channels `asked_for` are read, electrodes or not.
    """
    if manifest is None and (named := Path(root).expanduser()).suffix.lower() == ".toml" and named.is_file():
        root, manifest = named.parent, read_manifest(named)
    folder = existing_folder(root)
    if manifest is None:
        path = find_manifest(folder)
        if path is None:
            raise InputError(f"{folder} has no {MANIFEST_NAME}. `jaxeeg inspect {folder}` prints a draft.")
        manifest = read_manifest(path)
    files = described_files(folder, manifest, runs)
    require(files, f"No file under {folder} matches `files` = {manifest.files!r}. Correct the pattern.")
    for pattern in manifest.overrides:
        used = any(ends_with(path, pattern) for paths in files.values() for path in paths)
        require(used, f"`overrides` has {pattern!r}, which matches no recording's whole name. Correct it.")
    dataset = dataset_of(folder, files, dataclasses.replace(manifest, asked_for=tuple(asked_for)))
    return dataclasses.replace(dataset, manifest=manifest)


def read_file(folder: Path, path: Path, manifest: Manifest, fields: Mapping[str, str]) -> Recording:
    """Reads one recording. Its `origin` is relative to the folder, so that reports hold no absolute path."""
    recording = readers.read_recording(path, manifest, fields)
    readers.require_onset_used(recording, manifest.for_file(path))
    return dataclasses.replace(
        recording,
        origin=path.relative_to(folder).as_posix(),
        session=fields.get("session", ""),
        is_run="run" in fields,
    )


def dataset_of(folder: Path, files: Files, manifest: Manifest) -> Dataset:
    """Returns some of a folder's files as a data set."""

    def read(subject: str) -> Iterator[Recording]:
        return (read_file(folder, path, manifest, fields) for path, fields in files[subject].items())

    def survey(subject: str) -> Iterator[Layout]:
        return (readers.read_layout(path, manifest) for path in files[subject])

    companions = Companions()

    def stamp(subject: str) -> str:
        paths = set(files[subject])
        for path, fields in files[subject].items():
            paths.update(companions.of(path), readers.side_files(path, manifest, fields))
        stamps = sorted(file_stamp(path) for path in paths if path.is_file())
        return repr((manifest, files[subject], stamps))

    return Dataset(
        name=folder.resolve().name,
        subjects=tuple(files),
        classes=manifest.classes,
        read=read,
        survey=survey,
        trial=manifest.trial,
        rest=manifest.rest,
        frequencies=manifest.frequencies,
        phases=manifest.phases,
        stamp=stamp,
        manifest=manifest,
    )
