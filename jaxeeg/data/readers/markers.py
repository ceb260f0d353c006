"""Finds variables and columns by name, and events in a marker channel."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxeeg.data.channels import channel_key, is_eog
from jaxeeg.data.recording import Event, event_code
from jaxeeg.errors import require


def matching(pattern: str, names: Sequence[str]) -> list[int]:
    """Returns the places of the names that match in any letter case, or of the one that is the pattern."""
    if names.count(pattern) == 1:
        return [names.index(pattern)]
    regex = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.IGNORECASE)
    return [index for index, name in enumerate(names) if regex.fullmatch(name.strip())]


def find_name(key: str, pattern: str, names: Sequence[str]) -> int:
    """Returns the place of the one name that matches a manifest key's pattern, where * is a wildcard."""
    matches = matching(pattern, names)
    require(
        len(matches) == 1,
        f"`{key}` = {pattern!r} must match one name, and matches {len(matches)} of: {', '.join(names)}.",
    )
    return matches[0]


def listed_channels(stored: Sequence[str], listed: Sequence[str]) -> list[int]:
    """Returns the places of the channels that the manifest lists, in its order, then of eye channels."""
    order = {channel_key(name): place for place, name in enumerate(listed)}
    rows = [row for row, name in enumerate(stored) if channel_key(name) in order or is_eog(name)]
    require(
        any(channel_key(stored[row]) in order for row in rows),
        f"it has none of `channels`. It has: {', '.join(stored)}.",
    )
    return sorted(rows, key=lambda row: order.get(channel_key(stored[row]), len(order)))


def marker_events(markers: Float[np.ndarray, " time"], sfreq: float) -> tuple[Event, ...]:
    """Returns an event wherever the marker changes to a value other than 0 or NaN."""
    markers = np.nan_to_num(np.asarray(markers, float))
    onsets = np.flatnonzero((markers != 0) & (markers != np.concatenate([[0], markers[:-1]])))
    return tuple(Event(sample / sfreq, event_code(markers[sample])) for sample in onsets)
