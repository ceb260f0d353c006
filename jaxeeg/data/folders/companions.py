"""The other files that a recording's samples, header or markers may lie in."""

import collections
import re
from pathlib import Path

# What a header may point to under any name, by the header's suffix.
_POINTED_TO = {".vhdr": (".eeg", ".dat", ".vmrk"), ".ahdr": (".eeg", ".amrk"), ".set": (".fdt", ".dat")}


def _family(path: Path) -> str:
    """Returns what namesakes share, such as `a.vhdr` and `a.eeg`, or the parts of a FIF file."""
    name = path.name.lower()
    stem = name.partition(".")[0]
    return re.sub(r"_split-\d+|-\d+$", "", stem) if ".fif" in name else stem


class _Listing:
    """A folder's files by family, and for each kind of header those that lack such a namesake."""

    def __init__(self, folder: Path) -> None:
        self.families: dict[str, list[Path]] = collections.defaultdict(list)
        self.strays: dict[str, list[Path]] = collections.defaultdict(list)
        for path in folder.iterdir():
            self.families[_family(path)].append(path)
        for paths in self.families.values():
            for header in _POINTED_TO.keys() - {path.suffix.lower() for path in paths}:
                self.strays[header] += [path for path in paths if path.suffix.lower() in _POINTED_TO[header]]


class Companions:
    """Lists each folder once, however many recordings it holds."""

    def __init__(self) -> None:
        self._listings: dict[Path, _Listing] = {}

    def of(self, recording: Path) -> list[Path]:
        """Returns a recording's namesakes, the strays that its header may name, and a folder's contents."""
        if recording.parent not in self._listings:
            self._listings[recording.parent] = _Listing(recording.parent)
        listing = self._listings[recording.parent]
        beside = listing.families[_family(recording)] + listing.strays[recording.suffix.lower()]
        return [*beside, *recording.rglob("*")]
