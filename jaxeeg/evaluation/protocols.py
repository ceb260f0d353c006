"""Protocols: how a cohort becomes splits."""

import zlib
from collections.abc import Iterator

import numpy as np

from jaxeeg.config.sections import ProtocolSettings
from jaxeeg.data.cohort import Cohort
from jaxeeg.data.loading import choose_subjects
from jaxeeg.data.splits import assign_folds, overlapping, share_of, stream_order
from jaxeeg.engine.inputs import Rows, Split
from jaxeeg.errors import NotApplicable, require


def _others(cohort: Cohort, subject: str) -> tuple[str, ...]:
    return tuple(other for other in cohort.subjects if other != subject)


def _session(cohort: Cohort, rows: Rows) -> str:
    names = set(cohort.trials.sessions[rows].tolist())
    return names.pop() if len(names) == 1 else ""


def _by_subject(cohort: Cohort, settings: ProtocolSettings, blocks: int, seed: int) -> Iterator[Split]:
    """Leaves one subject out. Each session is tested whole, after calibration on its own unlabelled data."""
    for subject in cohort.subjects:
        rows = cohort.rows(subject)
        for session in dict.fromkeys(cohort.trials.sessions[rows].tolist()):
            of_session = rows[cohort.trials.sessions[rows] == session]
            yield Split(subject, session, None, _others(cohort, subject), of_session, of_session)


def _by_stream(cohort: Cohort, settings: ProtocolSettings, blocks: int, seed: int) -> Iterator[Split]:
    """Leaves one subject out, with no calibration. Each session is tested whole, in order."""
    for split in _by_subject(cohort, settings, blocks, seed):
        rng = np.random.default_rng([seed, zlib.crc32(repr((split.subject, split.session)).encode())])
        yield split._replace(calibration=split.test[:0], test=stream_order(cohort, split.test, rng))


def _by_block(cohort: Cohort, settings: ProtocolSettings, blocks: int, seed: int) -> Iterator[Split]:
    """Leaves one subject out and, within them, one block. The first other blocks calibrate."""
    for subject in cohort.subjects:
        rows = cohort.rows(subject)
        present, numbers = np.unique(cohort.trials.blocks[rows], return_inverse=True)
        for fold in range(len(present)):
            others = np.delete(np.arange(len(present)), fold)[: blocks or None]
            yield _purged(cohort, subject, fold, rows[np.isin(numbers, others)], rows[numbers == fold])


def _require_blocks(cohort: Cohort, blocks: int) -> None:
    for subject in cohort.subjects:
        count = len(np.unique(cohort.trials.blocks[cohort.rows(subject)]))
        if count <= max(blocks, 1):
            raise NotApplicable(f"subject {subject} has {count} blocks, and one is needed for testing")


def _by_fold(cohort: Cohort, settings: ProtocolSettings, blocks: int, seed: int) -> Iterator[Split]:
    """Cross-validates within each subject. The task `pooled` calibrates on everyone's other folds."""
    everyone = np.arange(len(cohort.trials))
    folds = assign_folds(cohort, everyone, settings.folds, np.random.default_rng(seed))
    for subject in cohort.subjects:
        rows = cohort.rows(subject)
        require(
            len(np.unique(folds[rows])) == settings.folds,
            f"Subject {subject} has {len(rows)} trials, too few for protocol.folds = {settings.folds}.",
        )
        for fold in range(settings.folds):
            test = rows[folds[rows] == fold]
            if settings.task == "pooled":
                split = _purged(cohort, subject, fold, everyone[folds != fold], everyone[folds == fold])
                yield split._replace(session=_session(cohort, test), sources=(), test=test)
            else:
                yield _purged(cohort, subject, fold, rows[folds[rows] != fold], test)


def _purged(cohort: Cohort, subject: str, fold: int, calibration: Rows, test: Rows) -> Split:
    apart = calibration[~overlapping(cohort, calibration, test)]
    return Split(subject, _session(cohort, test), fold, _others(cohort, subject), apart, test)


def _without_group(cohort: Cohort, split: Split, count: int) -> Split:
    """People are dealt to the groups in turn, and nobody learns from their own group."""
    group = cohort.subjects[cohort.subjects.index(split.subject) % count :: count]
    return split._replace(sources=tuple(source for source in split.sources if source not in group))


_PROTOCOLS = {"subjects": _by_subject, "blocks": _by_block, "folds": _by_fold, "stream": _by_stream}


def make_splits(
    cohort: Cohort, settings: ProtocolSettings, blocks: int, seed: int, calibrates: bool = True
) -> list[Split]:
    """Returns the splits at one sweep point. Only a method that `calibrates` can lack blocks."""
    if calibrates and settings.name == "blocks":
        _require_blocks(cohort, blocks)
    splits = list(_PROTOCOLS[settings.name](cohort, settings, blocks, seed))
    if settings.groups:
        splits = [_without_group(cohort, split, settings.groups) for split in splits]
    if settings.golden:
        golden = tuple(choose_subjects(cohort.subjects, [settings.golden]))
        splits = [split._replace(sources=golden) for split in splits if split.subject not in golden]
        require(splits, f"The cohort has no subject besides protocol.golden = {settings.golden}.")
    if settings.calibration_fraction == 1 or not calibrates or settings.name == "stream":
        return splits

    def reduced(split: Split) -> Rows:
        rng = np.random.default_rng([seed, split.fold or 0])
        share, order = settings.calibration_fraction, settings.calibration_order
        return share_of(cohort, split.calibration, share, order, rng)

    return [split._replace(calibration=reduced(split)) for split in splits]
