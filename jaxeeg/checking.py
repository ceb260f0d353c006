"""Tries a method for the faults that give plausible but wrong scores."""

import dataclasses
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxeeg._internal.nested import plain, with_values
from jaxeeg.config.loading import load_config
from jaxeeg.data.cohort import Cohort
from jaxeeg.data.loading import load_cohort
from jaxeeg.decoder import Decoder
from jaxeeg.engine import runtime
from jaxeeg.engine.inputs import Split, calibration_rows
from jaxeeg.engine.jobs import OUTPUT, JobGraph
from jaxeeg.engine.runner import Runner
from jaxeeg.engine.tracer import Tracer
from jaxeeg.errors import InputError
from jaxeeg.evaluation import conditions
from jaxeeg.evaluation.conditions import Condition
from jaxeeg.evaluation.study import checked
from jaxeeg.methods.interface import Access

_SUBJECTS = 4
_EPOCHS = 2  # longer training would magnify rounding into differences
_TOLERANCE = 0.02  # of the scores' deviation
_MORE_PADDING = 1.4  # no whole number, so that some trials are repeated more often than others

_Scores = Float[np.ndarray, "trial label"]


def check_method(config: Any, method: str, cohort: Cohort | None = None) -> None:
    """Runs a method several times on one split of a few subjects, and raises InputError if it is at fault.

    The faults are scores that are not finite or not repeatable, that depend on other test trials, on padding
    or on the devices, and a saved decoder that differs from its study. Networks train for two epochs.

    Args:
        config: A config, or the name of one or its file. Its protocol must suit the method.
        method: The method's name. Each of its variants is tried, at the first window and number of blocks.
        cohort: Takes the place of the config's `data` section.
    """
    config = load_config(config, {"methods": method}) if isinstance(config, str) else config
    config = checked({**plain(config), "methods": (method,), "n_seeds": 1})
    if "train" in config:
        config = with_values(config, {"train.epochs": _EPOCHS, "train.epoch_steps": 0})
    with runtime.configured():
        cohort = (cohort := cohort or load_cohort(config)).of_subjects(cohort.subjects[:_SUBJECTS])
        variants = {
            each.point.variant: each for each in reversed(conditions.plan(config, cohort, [method])[0])
        }
        faults = [f"- {each.point}: {fault}" for each in variants.values() for fault in _faults(each)]
    if faults:
        raise InputError("\n".join([f"{method} is at fault:", *faults]))


def _scores(condition: Condition, splits: Sequence[Split], devices: int = 1, chunk: int = 1) -> _Scores:
    """Returns the first split's scores."""
    point, _, cohort, method, _, *_ = condition
    graph = JobGraph(cohort, method, splits, point.seed, Tracer(reads_trials=False), str(point))
    with Runner(jax.local_devices()[:devices], chunk) as runner:
        runner.complete(graph)
    (decoding,) = graph.jobs_of(graph.decoding, 0)
    return runner.journal.done[decoding.name + OUTPUT]["scores"][: len(splits[0].test)]


def _differ(scores: _Scores, others: _Scores) -> bool:
    return not np.allclose(scores, others, 1e-5, _TOLERANCE * (scores - scores.mean(0)).std() + 1e-6)


def _faults(condition: Condition) -> Iterator[str]:
    split = condition.splits[0]._replace(fold=None)  # as a decoder has none, and it enters the random keys
    scores = _scores(condition, [split])
    if not np.isfinite(scores).all():
        yield "its scores are not finite. Look for a division by a count or a variance of zero."
        return
    if _differ(scores, _scores(condition, [split])):
        yield "two runs give other scores. Take all randomness from the stage's key, and change no global."
        return
    if _leaks(condition, split, scores):
        yield (
            "a trial's score changes with the other test trials: a leak. `predict` must treat each trial "
            "alone, with no mean, variance or batch statistics over them. To learn from unlabelled trials, "
            "take the access UNLABELLED and do it in a stage."
        )
        return
    padded = () if condition.method.on_host else _with_more_padding(condition)
    if any(_differ(scores, _scores(each, [split])) for each in padded):
        yield (
            "its scores change with the padding. `examples.signals` repeats trials beyond `examples.count`; "
            "weigh them by `examples.real`, or a batch's by `batch.weights`."
        )
    if _differ(scores, _scores(condition, [split, *condition.splits[-3:]], len(jax.local_devices()), 2)):
        yield "its scores change with the devices, or with the splits that run beside it."
    try:
        if _differ(scores, _decoders_scores(condition, split)):
            yield "its saved decoder gives other scores than its study. Keep all that is learnt in the state."
    except InputError as error:
        yield f"it gives no decoder. {error}"


def _leaks(condition: Condition, split: Split, scores: _Scores) -> bool:
    """Tests the first half of the trials, with one of them repeated in the place of the others."""
    half = max(len(split.test) // 2, 1)
    test = np.concatenate([split.test[:half], np.full(len(split.test) - half, split.test[0])])
    return _differ(scores[:half], _scores(condition, [split._replace(test=test)])[:half])


def _with_more_padding(condition: Condition) -> Iterator[Condition]:
    """Adds a subject who is in no split, and has more trials than any other, or than all others together."""
    cohort = condition.cohort
    for count in (np.bincount(cohort.owners).max(), len(cohort.trials)):
        extra = np.resize(cohort.rows(cohort.subjects[0]), round(_MORE_PADDING * count))
        trials = cohort.trials.take(np.concatenate([np.arange(len(cohort.trials)), extra]))
        owners = np.concatenate([cohort.owners, np.full(len(extra), len(cohort.subjects))])
        larger = dataclasses.replace(cohort, subjects=(*cohort.subjects, ""), trials=trials, owners=owners)
        yield condition._replace(cohort=larger)


def _decoders_scores(condition: Condition, split: Split) -> _Scores:
    point, variant, cohort, method, _, *_ = condition
    windows = (point.window_s,) if point.window_s else ()
    config = with_values(variant.config, {"protocol.windows": windows})
    decoder = Decoder.train(config, point.method, cohort.of_subjects(split.sources or cohort.subjects))
    if not decoder.ready:
        decoder = decoder.adapt(cohort.trials.take(calibration_rows(cohort, method, split)))
    with tempfile.TemporaryDirectory() as folder:
        decoder.save(f"{folder}/decoder")
        decoder = Decoder.load(f"{folder}/decoder")
    tests = cohort.trials.take(split.test)
    if method.access is Access.STREAM:
        return decoder.learn(tests)[0].filter(regex="^score_").to_numpy()
    return decoder.scores(tests.signals)
