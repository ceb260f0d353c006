"""BIDS: the entities in a file's name, and the tables that describe a recording."""

import dataclasses
import re
from pathlib import Path

from jaxeeg.data.channels import as_eog
from jaxeeg.data.folders.manifest import Manifest
from jaxeeg.data.readers.delimited import read_columns
from jaxeeg.data.readers.electrodes import renamed

_FOLDERS_UP = 4  # eeg, session, subject and the root


def entities(name: str) -> dict[str, str]:
    """Returns the pairs in a name such as `sub-01_task-hands_eeg.edf`."""
    return dict(re.findall(r"(?:^|_)([a-zA-Z]+)-([^_.]+)", name))


def is_bids(path: Path) -> bool:
    """Returns whether a recording is named as BIDS names them."""
    return path.stem.endswith("_eeg")


def is_inherited(table: Path, path: Path) -> bool:
    """Returns whether a table that was found for a recording is not the one with its own name, beside it."""
    return table.parent.absolute() != path.parent.absolute() or entities(table.name) != entities(path.name)


def side_table(path: Path, kind: str) -> Path | None:
    """Returns a recording's `events` or `channels` table.

    By BIDS's inheritance principle, that is the nearest one up the tree whose entities the recording has.
    """
    if not is_bids(path):
        return None
    beside = path.with_name(f"{path.stem.removesuffix('_eeg')}_{kind}.tsv")
    if beside.is_file():
        return beside
    ours = entities(path.name).items()
    for folder in path.absolute().parents[:_FOLDERS_UP] if ours else ():
        tables = [
            table
            for table in sorted(folder.glob(f"*{kind}.tsv"))
            if re.fullmatch(rf"([a-zA-Z]+-[^_.]+_)*{kind}\.tsv", table.name)
            and entities(table.name).items() <= ours
        ]
        if tables:
            return max(tables, key=lambda table: len(entities(table.name)))
        if not re.fullmatch(r"eeg|(sub|ses)-.+", folder.name):  # the root
            break
    return None


def with_channel_table(manifest: Manifest, table: Path) -> tuple[Manifest, tuple[str, ...]]:
    """Returns the manifest with a channels table's types worked in, and the channels that it marks as bad."""
    columns = read_columns(table, ("name", "type", "status"))
    names = columns.get("name", [])
    kinds = dict(zip(names, map(str.upper, columns.get("type", ())), strict=False))
    if "EEG" not in kinds.values():  # then the types were never filled in
        kinds = {name: kind for name, kind in kinds.items() if kind not in ("N/A", "")}
    others = tuple(name for name, kind in kinds.items() if kind != "EEG" and "EOG" not in kind)
    eyes = {name: as_eog(name) for name, kind in kinds.items() if "EOG" in kind}
    typed = tuple(name for name, kind in kinds.items() if kind == "EEG")
    rename = {**eyes, **manifest.rename}
    manifest = dataclasses.replace(manifest, skip=manifest.skip + others, rename=rename, typed_eeg=typed)
    states = zip(renamed(names, manifest), columns.get("status", ()), strict=False)
    return manifest, tuple(name for name, state in states if state.lower() == "bad")
