"""The order in which a person's sessions were recorded, as far as their names tell."""

import re
from collections.abc import Iterator, Sequence

from jaxeeg.data.cohort import Cohort
from jaxeeg.data.drop_log import some_of
from jaxeeg.data.folders.listing import natural_order
from jaxeeg.data.recording import Rows
from jaxeeg.errors import require

# Words for a first session, which the alphabet would put after `test`, `E`, `post` or `after`.
_FIRST = re.compile(r"^t$|train|calib|offline|(?<![a-z])pre|before|first|morning|baseline", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"\D*(19|20)\d\d")


def rows_by_session(cohort: Cohort, subject: str) -> dict[str, Rows]:
    """Returns the rows of each of a subject's sessions, in the cohort's order."""
    rows = cohort.rows(subject)
    names = cohort.trials.sessions[rows]
    return {name: rows[names == name] for name in dict.fromkeys(names.tolist())}


def _shows_order(names: Sequence[str]) -> bool:
    """Names do if they count up after one prefix, or are dates that begin with the year."""
    if all(map(_YEAR_FIRST.match, names)):
        return True
    # Six digits or more in a row may be a date that begins with the day.
    counters = [re.fullmatch(r"(\D*)(\d{1,5})\D*", name) for name in names]
    prefixes, numbers = ({counter[part] for counter in counters if counter} for part in (1, 2))
    return len(prefixes) == 1 and len(set(map(int, numbers))) == len(names)


def in_order(names: Sequence[str], given: Sequence[str] = ()) -> list[str]:
    """Returns some sessions' names, earliest first. `given` is `protocol.session_order`."""
    if given and len(names) > 1:
        lacking = [name for name in names if name not in given]
        require(not lacking, f"protocol.session_order lacks the session {some_of(lacking)}. Name them all.")
        return [name for name in dict.fromkeys(given) if name in names]
    if _shows_order(names):
        return sorted(names, key=natural_order)
    return sorted(names, key=lambda name: not _FIRST.search(name))


def order_notices(cohort: Cohort, given: Sequence[str]) -> Iterator[str]:
    """Yields who cannot be tested across sessions, and which orders were assumed."""
    names = {subject: list(rows_by_session(cohort, subject)) for subject in cohort.targets}
    if single := [subject for subject, each in names.items() if len(each) == 1]:
        yield f"Subject {some_of(single)} has one session, and so is a source but no target."
    unclear = [each for each in names.values() if len(each) > 1 and not given and not _shows_order(each)]
    if assumed := list(dict.fromkeys(" then ".join(in_order(each)) for each in unclear)):
        yield (
            f"The sessions' names do not show their order, so it is assumed to be {some_of(assumed)}. "
            "If it was another, give it in protocol.session_order."
        )
