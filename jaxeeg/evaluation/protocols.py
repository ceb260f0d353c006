"""Protocols: how a cohort becomes splits."""

import functools
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxeeg.config.sections import ProtocolSettings
from jaxeeg.data import sessions
from jaxeeg.data.cohort import Cohort
from jaxeeg.data.loading import choose_subjects
from jaxeeg.data.splits import assign_folds, first_shots, overlapping, share_of, shots_of, stream_order
from jaxeeg.engine.inputs import Rows, Split
from jaxeeg.errors import NotApplicable, require
from jaxeeg.methods.interface import Access


class Division(NamedTuple):
    """All that decides a condition's splits.

    Attributes:
        blocks: How many blocks calibrate; 0 for all.
        access: The method's. It changes the calibration, and never the test.
        most_shots: The largest of the swept `protocol.shots`, for which every point leaves room.
    """

    settings: ProtocolSettings
    blocks: int
    seed: int
    access: Access
    most_shots: int


def _session(cohort: Cohort, rows: Rows) -> str:
    names = set(cohort.trials.sessions[rows].tolist())
    return names.pop() if len(names) == 1 else ""


def _split(cohort: Cohort, subject: str, fold: int | None, calibration: Rows, test: Rows) -> Split:
    """Returns a split whose calibration shares no sample with its test. Its sources are added later."""
    apart = calibration[~overlapping(cohort, calibration, test)]
    return Split(subject, _session(cohort, test), fold, (), apart, test)


def _by_subject(cohort: Cohort, subject: str, division: Division) -> Iterator[Split]:
    """Each session is tested whole, after calibration on its own unlabelled data.

    With shots, its first trials are set aside for those, and every method is tested on the others.
    """
    for session, rows in sessions.rows_by_session(cohort, subject).items():
        if not division.most_shots:
            yield Split(subject, session, None, (), rows, rows)
            continue
        first, later = first_shots(cohort, rows, division.most_shots)
        require(
            len(np.unique(cohort.trials.labels[later])) == len(np.unique(cohort.trials.labels[rows])),
            f"After {division.most_shots} trials of each class for protocol.shots, subject {subject} lacks "
            "some class to test on. Give fewer shots.",
        )
        yield Split(subject, session, None, (), first if division.access is Access.LABELLED else rows, later)


def _by_stream(cohort: Cohort, subject: str, division: Division) -> Iterator[Split]:
    """Each session is tested whole and in order, with no calibration."""
    for session, rows in sessions.rows_by_session(cohort, subject).items():
        rng = np.random.default_rng([division.seed, zlib.crc32(repr((subject, session)).encode())])
        yield Split(subject, session, None, (), rows[:0], stream_order(cohort, rows, rng))


def _by_selection(cohort: Cohort, subject: str, division: Division) -> Iterator[Split]:
    """Every selection is tested, in order. A method that takes labels has those of the other folds."""
    selections, everything = cohort.trials.selections, cohort.rows(subject)
    assert selections is not None
    for session, rows in sessions.rows_by_session(cohort, subject).items():
        if division.access is not Access.LABELLED:
            yield Split(subject, session, None, (), rows, rows)
            continue
        numbers = np.unique(selections[rows])
        for fold, tested in enumerate(np.array_split(numbers, min(division.settings.folds, len(numbers)))):
            is_test = np.isin(selections[everything], tested)
            if is_test.all():
                raise NotApplicable(f"it needs labels, and subject {subject} has only one selection")
            yield _split(cohort, subject, fold, everything[~is_test], everything[is_test])


def _by_session(cohort: Cohort, subject: str, division: Division) -> Iterator[Split]:
    """Each session but the first is tested, after calibration on the earlier ones."""
    settings, rows_of = division.settings, sessions.rows_by_session(cohort, subject)
    order = sessions.in_order(list(rows_of), settings.session_order)
    for index, session in enumerate(order):
        if others := order[:index] + (order[index + 1 :] if settings.later_sessions else []):
            calibration = np.concatenate([rows_of[other] for other in others])
            if division.blocks and division.access is not Access.NONE:
                blocks = list(dict.fromkeys(cohort.trials.blocks[calibration].tolist()))
                if len(blocks) < division.blocks:
                    raise NotApplicable(f"subject {subject} has {len(blocks)} blocks to calibrate on")
                calibration = calibration[
                    np.isin(cohort.trials.blocks[calibration], blocks[: division.blocks])
                ]
            yield _split(cohort, subject, None, calibration, rows_of[session])


def _by_block(cohort: Cohort, subject: str, division: Division) -> Iterator[Split]:
    """Each block is tested. The first other blocks calibrate."""
    rows = cohort.rows(subject)
    present, numbers = np.unique(cohort.trials.blocks[rows], return_inverse=True)
    if len(present) <= max(division.blocks, 1) and division.access is not Access.NONE:
        raise NotApplicable(f"subject {subject} has {len(present)} blocks, and one is needed for testing")
    for fold in range(len(present)):
        others = np.delete(np.arange(len(present)), fold)[: division.blocks or None]
        yield _split(cohort, subject, fold, rows[np.isin(numbers, others)], rows[numbers == fold])


def _by_fold(folds: Rows, cohort: Cohort, subject: str, division: Division) -> Iterator[Split]:
    """Cross-validates within the subject. The task `pooled` calibrates on everyone's other folds."""
    count, rows = division.settings.folds, cohort.rows(subject)
    require(
        len(np.unique(folds[rows])) == count,
        f"Subject {subject} has {len(rows)} trials, too few for protocol.folds = {count}.",
    )
    pool = np.flatnonzero(cohort.owners < len(cohort.targets)) if division.settings.task == "pooled" else rows
    for fold in range(count):
        split = _split(cohort, subject, fold, pool[folds[pool] != fold], pool[folds[pool] == fold])
        test = rows[folds[rows] == fold]
        yield split._replace(session=_session(cohort, test), test=test)


_PROTOCOLS: dict[str, Callable[[Cohort, str, Division], Iterator[Split]]] = {
    "subjects": _by_subject,
    "sessions": _by_session,
    "blocks": _by_block,
    "stream": _by_stream,
    "selections": _by_selection,
}


def _sources(cohort: Cohort, subject: str, settings: ProtocolSettings) -> tuple[str, ...]:
    """With groups, people are dealt to them in turn, and nobody learns from their own."""
    if settings.golden:
        return tuple(choose_subjects(cohort.subjects, [settings.golden]))
    if settings.task == "pooled":
        return ()
    count = settings.groups or len(cohort.subjects)
    group = cohort.targets[cohort.subjects.index(subject) % count :: count]
    return tuple(name for name in cohort.candidates(settings.sources) if name not in (subject, *group))


def _reduced(cohort: Cohort, split: Split, division: Division) -> Split:
    settings, rng = division.settings, np.random.default_rng([division.seed, split.fold or 0])
    if division.access in (Access.NONE, Access.STREAM) or settings.name == "stream":
        return split
    if settings.shots and division.access is Access.LABELLED:
        rows = shots_of(cohort, split.calibration, settings.shots, settings.calibration_order, rng)
        classes = np.unique(cohort.trials.labels[cohort.rows(split.subject)])
        if np.bincount(cohort.trials.labels[rows], minlength=classes[-1] + 1)[classes].min() < settings.shots:
            raise NotApplicable(f"subject {split.subject} has too few trials of some class to calibrate on")
        return split._replace(calibration=rows)
    if (share := settings.calibration_fraction) == 1:
        return split
    rows = share_of(cohort, split.calibration, share, settings.calibration_order, rng)
    return split._replace(calibration=rows)


def splits_of(cohort: Cohort, subjects: Sequence[str], division: Division) -> Iterator[Split]:
    """Yields the splits that test some subjects."""
    settings, protocol = division.settings, _PROTOCOLS.get(division.settings.name)
    if protocol is None:
        everyone, rng = np.arange(len(cohort.trials)), np.random.default_rng(division.seed)
        protocol = functools.partial(_by_fold, assign_folds(cohort, everyone, settings.folds, rng))
    for subject in subjects:
        for split in protocol(cohort, subject, division):
            yield _reduced(cohort, split, division)._replace(sources=_sources(cohort, subject, settings))


def divide(cohort: Cohort, division: Division) -> list[Split]:
    """Returns the splits of all targets."""
    golden = choose_subjects(cohort.subjects, [division.settings.golden]) if division.settings.golden else ()
    targets = [subject for subject in cohort.targets if subject not in golden]
    require(targets, f"The cohort has no subject besides protocol.golden = {division.settings.golden}.")
    splits = list(splits_of(cohort, targets, division))
    require(
        splits,
        "protocol.name=sessions needs a subject with two sessions or more. Put {session} into `files` in "
        "dataset.toml, where the files' names tell the session.",
    )
    return splits


def make_splits(
    cohort: Cohort, settings: ProtocolSettings, blocks: int, seed: int, calibrates: bool = True
) -> list[Split]:
    """Returns the splits of a protocol that is not swept, for a method that takes labels or nothing."""
    access = Access.LABELLED if calibrates else Access.NONE
    return divide(cohort, Division(settings, blocks, seed, access, settings.shots))
