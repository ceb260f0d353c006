"""Which of a file's columns or channels are electrodes. Every reader asks here."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from jaxeeg.data.channels import channel_key, has_position, is_eeg, is_eog, standard_name
from jaxeeg.data.drop_log import some_of
from jaxeeg.data.folders.manifest import Manifest
from jaxeeg.data.readers.clocks import is_clock
from jaxeeg.data.readers.names import matching
from jaxeeg.data.recording import MOST_CHANNELS
from jaxeeg.errors import require

_SITES_WITHOUT_POSITION = ("cb1", "cb2", "nz", "sp1", "sp2", "t1", "t2", "pg1", "pg2")
_NUMBERED = re.compile(r"(eeg|exg|electrode|[a-h])?[ _.-]*(ch|chan|channel)?[ _.-]*\d+", re.IGNORECASE)
_AUXILIARY = re.compile(
    r"label|class|target|condition|epoch|trial|block|subject|session|count|index|sample|packet|package|unnamed"
    r"|note|comment|remark|not used|unused"
    r"|accel|gyro|magnet|analog|digital|batter|quality|impedance|interpolated|validation|headband|photo|elements"
    r"|^(eeg\.)?(acc|other|cq|eq|rawcq|raw_cq|hsi|pow|pm|mot|ppg|gsr|eda|temp|trg|delta|theta|alpha|beta|gamma)"
    r"(?![a-w])",
    re.IGNORECASE,
)
_HEADSET_PREFIX = re.compile(r"eeg\.|raw_", re.IGNORECASE)
_EARS = {"A1", "A2", "M1", "M2"}
_OTHER_REFERENCES = {"linked ears": r"le|\(?[am]1[+/]?[am]2\)?", "average": "ar|av|avg|car"}


class Picks(NamedTuple):
    """The indices and names of a file's electrodes and eye channels, notes, and the stated reference."""

    names: dict[int, str]
    notes: tuple[str, ...] = ()
    reference: str = ""


def renamed(stored: Sequence[str], manifest: Manifest) -> list[str]:
    """Returns the names after the manifest's `rename`."""
    names = list(stored)
    for old, new in manifest.rename.items():
        for index in matching(old, stored):
            names[index] = new
    return names


def skipped(stored: Sequence[str], manifest: Manifest) -> set[int]:
    """Returns the indices of the channels that have no name, or that the manifest's `skip` names."""
    unnamed = {index for index, name in enumerate(stored) if not name}
    return unnamed.union(*(matching(pattern, stored) for pattern in manifest.skip))


def _is_site(name: str) -> bool:
    """Returns whether a name starts with a site on the scalp, as `C3`, `C3-A2` and `C3 (uV)` do."""
    first_word = re.split(r"[-_ :(\[]", channel_key(name))[0]
    return has_position(first_word) or first_word in _SITES_WITHOUT_POSITION


def split_reference(name: str) -> tuple[str, str]:
    """Returns `C3` and `CPz` for `EEG C3-CPz`, and a name that is no such pair with nothing."""
    pair = re.fullmatch(r"(.+?)\s*[-:]\s*([^-:]+)", name.strip())
    if pair and has_position(pair[1]):
        if has_position(pair[2]):
            return standard_name(pair[1]), standard_name(pair[2])
        for reference, spellings in _OTHER_REFERENCES.items():
            if re.fullmatch(spellings, pair[2], re.IGNORECASE):
                return standard_name(pair[1]), reference
    return name, ""


def _referenced(names: dict[int, str]) -> tuple[dict[int, str], str]:
    """Returns the sites of the channels that share a reference, and its name. Bipolar pairs share none."""
    pairs = {index: split_reference(name) for index, name in names.items() if _is_site(name)}
    counts = Counter(reference for _, reference in pairs.values() if reference)
    shared = {reference for reference, _ in counts.most_common(1)}
    if shared <= _EARS:  # each side may have its own ear
        shared = _EARS.intersection(counts)
    sites = {index: site for index, (site, reference) in pairs.items() if reference in shared}
    distinct = len({channel_key(sites.get(index, names[index])) for index in pairs}) == len(pairs)
    if distinct and len(sites) > max(len(pairs) / 2, 1):
        return sites, "/".join(sorted(shared))
    return {}, ""


def _is_auxiliary(name: str) -> bool:
    return not is_eeg(name) or is_clock(name) or bool(_AUXILIARY.search(name))


def _electrodes_among(candidates: dict[int, str]) -> set[int]:
    """Picks the scalp sites if they are a majority; else sites and numbered channels likewise; else all."""
    sites = {index for index, name in candidates.items() if _is_site(name)}
    numbered = {index for index, name in candidates.items() if _NUMBERED.fullmatch(name.strip())}
    if len(sites) > len(numbered - sites) and 2 * len(sites) >= len(candidates):
        return sites
    return sites | numbered if 2 * len(sites | numbered) >= len(candidates) else set(candidates)


def _listed(names: dict[int, str], listed: Sequence[str]) -> dict[int, str]:
    """Returns the channels that the manifest lists, in its order, and then the eye channels."""
    order = {channel_key(name): rank for rank, name in enumerate(listed)}
    indices = [index for index, name in names.items() if channel_key(name) in order]
    require(
        indices,
        f"it has none of `channels`. It has: {', '.join(names.values())}. "
        'List some of those, or give them other names as in rename = {"EXG Channel 0" = "C3"}.',
    )
    indices.sort(key=lambda index: order[channel_key(names[index])])
    indices += [index for index, name in names.items() if is_eog(name) and index not in indices]
    return {index: names[index] for index in indices}


def _is_among(name: str, wanted: Sequence[str]) -> bool:
    return channel_key(name) in map(channel_key, wanted)


def pick_electrodes(
    stored: Sequence[str],
    manifest: Manifest,
    *,
    marker: int | None = None,
    others: Collection[int] = (),
    typed: Collection[int] = (),
    named_by_manifest: bool = False,
) -> Picks:
    """Returns the electrodes and eye channels among a file's channels.

    Args:
        stored: The names in the file.
        manifest: Its `rename`, `skip` and `channels` come before any guess.
        marker: The index of the marker channel.
        others: The indices of channels that are no EEG, by their stored type or because they hold text.
        typed: The indices of channels that the file expressly types as EEG, and not just by default.
        named_by_manifest: Whether the file has no names, so that `channels` gave them all and chose none.
    """
    absent = skipped(stored, manifest) | {marker}
    names = {index: name for index, name in enumerate(renamed(stored, manifest)) if index not in absent}
    notes = []
    sites, reference = _referenced(names)
    if manifest.channels and not named_by_manifest:
        by_site = {index: site for index, site in sites.items() if _is_among(site, manifest.channels)}
        picked = {index: names[index] for index in _listed(names | by_site, manifest.channels)}
    else:
        possible = {index: name for index, name in names.items() if index not in others}
        candidates = {index: name for index, name in possible.items() if not _is_auxiliary(name)}
        electrodes = set(candidates) if named_by_manifest else _electrodes_among(candidates)
        electrodes |= {index for index in candidates if index in typed or stored[index] in manifest.typed_eeg}
        picked = {
            index: name
            for index, name in possible.items()
            if index in electrodes
            or is_eog(name)
            or "*" in manifest.asked_for
            or _is_among(name, manifest.asked_for)
        }
        require(picked, f"it has no EEG channel among {', '.join(names.values())}. List them in `channels`.")
        if left_out := [name for index, name in names.items() if index not in picked and not is_clock(name)]:
            key = "data.channels" if named_by_manifest else "`channels`"
            notes.append(f"left out {some_of(left_out)}, as no EEG. To use one, name it in {key}.")
    require(len(picked) <= MOST_CHANNELS, f"it has {len(picked)} channels. Samples go in rows.")
    if prefixed := [name for name in picked.values() if _HEADSET_PREFIX.match(name) and has_position(name)]:
        notes.append(f"read {some_of(prefixed)} as {some_of(list(map(standard_name, prefixed)))}.")
    # A config or a decoder that asks for `C3-CPz` gets it by that name.
    shortened = {
        index: sites[index]
        for index, name in picked.items()
        if index in sites and not (_is_among(name, manifest.asked_for) or has_position(name))
    }
    if shortened:
        notes.append(f"read its channels as sites, with the reference {reference} that their names state.")
    return Picks(picked | shortened, tuple(notes), reference)
