"""One person's trials, and the trials of many held in one array."""

import contextlib
import dataclasses
import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxeeg.data import storage
from jaxeeg.data.drop_log import DUPLICATES, USED, with_dropped
from jaxeeg.data.storage import aligned as aligned
from jaxeeg.errors import require
from jaxeeg.info import Info

if TYPE_CHECKING:
    from jaxeeg.data.folders.manifest import Manifest
    from jaxeeg.data.preprocessing.plan import Preprocessing

_SAMPLES = ("signals", "rest")


@dataclass(frozen=True, eq=False)
class Trials:
    """Preprocessed trials in recorded order.

    Attributes:
        info: Rate, channel names and class names.
        signals: The task windows, in microvolts where the unit is known.
        rest: The rest window that belongs to each trial, if there are any.
        labels: Indices into `info.classes`.
        numbers: Each trial's index among its subject's events. Dropped trials leave gaps.
        sessions: Session names; empty where there is only one.
        blocks: Which repetition of all classes a trial belongs to, counted within its subject.
        recordings: Which continuous recording a trial was cut from, counted within its subject.
        onsets: Seconds from the start of that recording to the event.
        trainable: False for a trial that may be tested but not trained on.
        digests: A hash of each trial's samples as they were read, which finds duplicates.
        stimuli: For a speller, each flash's index in `info.flashes`.
        selections: For a speller, which selection a flash belongs to, counted within its subject.
    """

    info: Info
    signals: Float[np.ndarray, "trial channel time"]
    rest: Float[np.ndarray, "trial channel rest_time"] | None
    labels: Int[np.ndarray, " trial"]
    numbers: Int[np.ndarray, " trial"]
    sessions: Shaped[np.ndarray, " trial"]
    blocks: Int[np.ndarray, " trial"]
    recordings: Int[np.ndarray, " trial"]
    onsets: Float[np.ndarray, " trial"]
    trainable: Bool[np.ndarray, " trial"]
    digests: Int[np.ndarray, " trial"]
    stimuli: Int[np.ndarray, " trial"] | None = None
    selections: Int[np.ndarray, " trial"] | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def arrays(self) -> dict[str, np.ndarray]:
        """Returns every field that has a row per trial."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def take(self, rows: np.ndarray) -> "Trials":
        """Returns the trials at the given indices or mask."""
        taken = {
            name: storage.take_rows(values, rows) if name in _SAMPLES else values[rows]
            for name, values in self.arrays().items()
        }
        return with_arrays(self.info, taken)

    def scaled(self, factor: float) -> "Trials":
        """Returns the trials with their samples and rest multiplied."""
        samples = {
            name: np.float32(factor) * rows for name, rows in self.arrays().items() if name in _SAMPLES
        }
        return with_arrays(self.info, self.arrays() | samples)


def with_arrays(info: Info, arrays: dict[str, np.ndarray]) -> Trials:
    """Rebuilds trials from `Trials.arrays`."""
    return Trials(info=info, rest=arrays.get("rest"), **{k: v for k, v in arrays.items() if k != "rest"})


def concatenate(parts: Iterable[Trials], most_in_memory: int | None = None) -> Trials:
    """Joins trials as they come. Samples beyond `most_in_memory` bytes end in a mapped file."""
    limit = storage.most_in_memory() if most_in_memory is None else most_in_memory
    piles: dict[str, storage.Pile] = {}
    columns: dict[str, list[np.ndarray]] = {}
    with contextlib.ExitStack() as files:
        for part in parts:
            info = part.info
            for name, values in part.arrays().items():
                if name not in _SAMPLES:
                    columns.setdefault(name, []).append(values)
                    continue
                if name not in piles:
                    piles[name] = files.enter_context(contextlib.closing(storage.Pile()))
                piles[name].append(values)
            if sum(pile.bytes_in_memory for pile in piles.values()) > limit:
                for pile in piles.values():
                    pile.spill()
        require(piles, "There are no trials.")
        samples = {name: pile.joined() for name, pile in piles.items()}
    return with_arrays(info, samples | {name: np.concatenate(values) for name, values in columns.items()})


def digest(samples: np.ndarray) -> int:
    """Returns a 63-bit hash of an array's values."""
    return int.from_bytes(hashlib.sha256(np.ascontiguousarray(samples).data).digest()[:8]) >> 1


def repetitions(labels: Int[np.ndarray, " trial"]) -> Int[np.ndarray, " trial"]:
    """Returns, for each trial, how many earlier trials have its label."""
    counts = np.zeros(len(labels), int)
    for label in np.unique(labels):
        counts[labels == label] = np.arange(np.sum(labels == label))
    return counts


@dataclass(frozen=True, eq=False)
class Cohort:
    """The trials of several people.

    Attributes:
        name: The data set's name in results.
        subjects: Subject names.
        trials: Everyone's trials, subject after subject.
        owners: For each trial, an index into `subjects`.
        simulated: Whether the recordings are synthetic.
        notes: What was repaired, dropped or found suspect while loading.
        span: Seconds around an event that its trials draw on, where that is more than their length.
        events: Each subject's drop log: how many events are used, dropped for each reason, or of no class.
        plan: How recordings became these trials, if they were read here. A decoder does the same.
        manifest: How those recordings were read.
        others: The subjects of `data.other_sources`, who come last and are never tested.
        matching: What was matched and left out to join them.
        forms: Where `data.band` or `data.trial` is swept, the same trials under each pair of those.
    """

    name: str
    subjects: tuple[str, ...]
    trials: Trials
    owners: Int[np.ndarray, " trial"]
    simulated: bool = False
    notes: tuple[str, ...] = ()
    span: float = 0.0
    events: dict[str, dict[str, int]] = dataclasses.field(default_factory=dict)
    plan: "Preprocessing | None" = None
    manifest: "Manifest | None" = None
    others: tuple[str, ...] = ()
    matching: tuple[str, ...] = ()
    forms: dict[tuple, "Cohort"] = dataclasses.field(default_factory=dict)

    @classmethod
    def from_trials(
        cls,
        people: Iterable[tuple[str, Trials]],
        name: str = "cohort",
        simulated: bool = False,
        *,
        most_in_memory: int | None = None,
    ) -> "Cohort":
        """Gathers people's trials. A trial that occurs twice is used once.

        A cohort may be larger than the memory. Pass a generator that makes one person at a time, as in
        `((name, trials_from_arrays(*read(name), sfreq)) for name in names)`. Once the samples exceed
        `most_in_memory`, they are written person by person to a file in the cache folder (`JAXEEG_CACHE`),
        and `trials.signals` and `trials.rest` are read-only maps of it. The file goes when the cohort does.

        Args:
            people: Pairs of a subject's name and their trials.
            name: The data set's name in results.
            simulated: Whether the recordings are synthetic.
            most_in_memory: Bytes of samples; by default an eighth of the machine's memory.
        """
        notes: list[str] = []
        events: dict[str, dict[str, int]] = {}

        def distinct_trials() -> Iterator[Trials]:
            seen: dict[int, str] = {}
            layout = None
            for subject, trials in people:
                require(subject not in events, f"Subject {subject} is given twice; join their trials.")
                if layout is None:
                    layout = trials.take(np.arange(0))
                _check_layout(subject, trials, layout)
                fresh = without_duplicates(subject, trials, seen, notes)
                events[subject] = {USED: len(trials)}
                events[subject] = with_dropped(events[subject], DUPLICATES, len(trials) - len(fresh))
                if len(fresh):
                    yield fresh

        trials = concatenate(distinct_trials(), most_in_memory)
        counts = {subject: log[USED] for subject, log in events.items() if log[USED]}
        owners = np.repeat(np.arange(len(counts)), list(counts.values()))
        return cls(name, tuple(counts), trials, owners, simulated, tuple(notes), events=events)

    def __repr__(self) -> str:
        return f"Cohort({self.name}, {len(self.subjects)} subjects, {len(self.trials)} trials)"

    def __deepcopy__(self, _: object) -> "Cohort":
        return self  # it never changes, and scikit-learn's clone would copy every sample

    @property
    def info(self) -> Info:
        """Rate, channel names and class names."""
        return self.trials.info

    @property
    def targets(self) -> tuple[str, ...]:
        """The subjects of the study's own recordings."""
        return self.subjects[: len(self.subjects) - len(self.others)]

    def candidates(self, sources: str) -> tuple[str, ...]:
        """Returns the subjects that a value of `protocol.sources` lets a method learn from."""
        require(
            self.others or sources != "other",
            "protocol.sources=other needs other recordings. Name them: --config.data.other_sources=FOLDER.",
        )
        return {"same": self.targets, "other": self.others, "all": self.subjects}[sources]

    def of_subjects(self, subjects: Sequence[str]) -> "Cohort":
        """Returns the cohort of some of its subjects, in its own order."""
        chosen = np.isin(self.subjects, subjects)
        if chosen.all():
            return self
        rows, names = chosen[self.owners], tuple(name for name in self.subjects if name in subjects)
        return dataclasses.replace(
            self,
            subjects=names,
            trials=self.trials.take(rows),
            owners=np.cumsum(chosen)[self.owners[rows]] - 1,
            others=tuple(name for name in self.others if name in names),
            forms={},
        )

    def rows(self, subject: str) -> Int[np.ndarray, " row"]:
        """Returns where a subject's trials are in `trials`."""
        owner = self.subjects.index(subject)
        return np.arange(*np.searchsorted(self.owners, [owner, owner + 1]))

    @cached_property
    def session_numbers(self) -> Int[np.ndarray, " trial"]:
        """A number for each session of each subject."""
        names, numbers = np.unique(self.trials.sessions, return_inverse=True)
        return self.owners * len(names) + numbers

    @cached_property
    def timeline(self) -> Float[np.ndarray, " trial"]:
        """Each event's time in seconds on one axis, on which different recordings lie far apart."""
        trials = self.trials
        recordings = self.owners * (trials.recordings.max() + 1) + trials.recordings
        return recordings * (np.ptp(trials.onsets) + 2 * (self.span or self.info.duration)) + trials.onsets

    def with_notes(self, notes: Sequence[str]) -> "Cohort":
        """Returns the cohort with these notes before its own."""
        return dataclasses.replace(self, notes=(*notes, *self.notes))

    @cached_property
    def class_counts(self) -> Int[np.ndarray, "subject label"]:
        """How many trials of each class each subject has to train on."""
        counts = np.zeros((len(self.subjects), len(self.info.classes)), int)
        np.add.at(counts, (self.owners, self.trials.labels), self.trials.trainable)
        return counts

    def subject_fingerprints(self) -> dict[str, str]:
        """Returns a hash of each subject's samples and labels. Rounding in the filters does not enter it."""
        trials = self.trials
        columns = np.stack([trials.digests, trials.labels, trials.blocks, trials.trainable], 1).astype("<i8")
        contents = (
            columns[rows].tobytes() + "\n".join(trials.sessions[rows]).encode(errors="replace")
            for rows in map(self.rows, self.subjects)
        )
        return dict(zip(self.subjects, (hashlib.sha256(c).hexdigest()[:16] for c in contents), strict=True))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything about the data that can change a result."""
        # The samples tell the low pass, and only a speller has the others.
        left_out = ("low_pass", *(() if self.info.symbols else ("symbols", "flashes", "repetitions")))
        layout = (value for name, value in vars(self.info).items() if name not in left_out)
        identity = repr((self.subject_fingerprints(), *layout))
        return hashlib.sha256(identity.encode()).hexdigest()[:16]


def _check_layout(subject: str, trials: Trials, first: Trials) -> None:
    for name, value in vars(trials.info).items():
        expected = getattr(first.info, name)
        require(
            value == expected,
            f"Subject {subject} has {name} {value}, and the first subject {expected}. They must agree.",
        )
    shapes = [None if part.rest is None else part.rest.shape[1:] for part in (trials, first)]
    require(
        shapes[0] == shapes[1],
        f"Subject {subject} has rest windows of shape {shapes[0]}, and the first subject {shapes[1]}.",
    )


def without_duplicates(subject: str, trials: Trials, seen: dict[int, str], notes: list[str]) -> Trials:
    """Returns the trials whose digests are not in `seen`. Adds to `seen` and `notes`."""
    fresh, originals = np.ones(len(trials), bool), set()
    for row, value in enumerate(trials.digests.tolist()):
        if value in seen:
            fresh[row] = False
            originals.add(seen[value])
        seen.setdefault(value, subject)
    if fresh.all():
        return trials
    notes.append(
        f"Subject {subject}: {np.sum(~fresh)} trials are duplicates of trials of subject "
        f"{', '.join(sorted(originals))}, as when a recording is filed twice. They are used once."
    )
    return trials.take(fresh)
