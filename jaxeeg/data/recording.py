"""A recording as it was read, and a data set as a way to read each subject's."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

if TYPE_CHECKING:
    from jaxeeg.data.manifest import Manifest

MOST_SAMPLES = 2_000_000_000  # channels × time points in one file
MOST_CHANNELS = 2048

Window = tuple[float, float]


class Event(NamedTuple):
    """A cue or stimulus: seconds into its segment, its code as text, and its block if one is stored."""

    onset: float
    code: str
    segment: int = 0
    block: int | None = None


@dataclass(frozen=True, eq=False)
class Recording:
    """Unprocessed samples and their events.

    A continuous recording is one segment; trials stored already cut are a segment each.
    `origin` names it in messages, and `bads` are the channels that its file marks as bad.
    """

    origin: str
    signals: Float[np.ndarray, "segment channel time"]
    sfreq: float
    channels: tuple[str, ...]
    events: tuple[Event, ...]
    bads: tuple[str, ...] = ()
    session: str = ""
    is_run: bool = False


class Layout(NamedTuple):
    """A recording's rate and channels."""

    sfreq: float
    channels: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Dataset:
    """Recordings that are read one subject at a time.

    Attributes:
        name: The name in results.
        subjects: Subject names.
        classes: The event codes of each class.
        read: Yields a subject's recordings in recorded order.
        survey: Yields the layouts of a subject's recordings, more cheaply than `read` where it can.
        trial: The default task window in seconds from each event; None for all that is stored.
        rest: The default rest window, if there is one.
        frequencies: SSVEP stimulus frequencies in class order.
        phases: SSVEP stimulus phases in units of pi.
        simulated: Whether the recordings are synthetic.
        stamp: Returns text that changes whenever a subject's files do; None turns the cache off.
        manifest: How its files are read, where they are described by one.
    """

    name: str
    subjects: tuple[str, ...]
    classes: Mapping[str, tuple[str, ...]]
    read: Callable[[str], Iterable[Recording]]
    survey: Callable[[str], Iterable[Layout]]
    trial: Window | None
    rest: Window | None = None
    frequencies: tuple[float, ...] = ()
    phases: tuple[float, ...] = ()
    simulated: bool = False
    stamp: Callable[[str], str] | None = None
    manifest: "Manifest | None" = None


def event_code(value: object) -> str:
    """Returns one spelling for 769, 769.0 and "769", and for text that differs in spaces or case."""
    text = " ".join(str(value).split())
    try:
        number = float(text.replace(",", ".").replace("_", "?"))
    except ValueError:
        return text.casefold()
    return str(int(number)) if number.is_integer() else repr(number)
