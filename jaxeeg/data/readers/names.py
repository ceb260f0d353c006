"""Finds variables, columns and streams by the patterns of a manifest."""

import re
from collections.abc import Sequence

from jaxeeg.errors import require


def matching(pattern: str, names: Sequence[str]) -> list[int]:
    """Returns the indices of the names that match in any letter case, or of the one that is the pattern."""
    if names.count(pattern) == 1:
        return [names.index(pattern)]
    regex = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.IGNORECASE)
    return [index for index, name in enumerate(names) if regex.fullmatch(name.strip())]


def find_name(key: str, pattern: str, names: Sequence[str]) -> int:
    """Returns the index of the one name that matches a manifest key's pattern, where * is a wildcard."""
    matches = matching(pattern, names)
    require(
        len(matches) == 1,
        f"`{key}` = {pattern!r} must match one name, and matches {len(matches)} of: {', '.join(names)}.",
    )
    return matches[0]
