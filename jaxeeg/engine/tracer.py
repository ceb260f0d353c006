"""What the job graphs of one study share, so that nothing is traced or hashed twice."""

import hashlib
from collections.abc import Callable, Hashable
from typing import Any

import jax

from jaxeeg._internal.user_code import blamed
from jaxeeg.data.cohort import Cohort
from jaxeeg.engine import inputs, runtime
from jaxeeg.engine.decoding import decoding_stage, inspection_stage
from jaxeeg.engine.digests import digest
from jaxeeg.engine.inputs import Rows, Shape, Visible
from jaxeeg.engine.programs import Program, Trace, outline_of, signature_of
from jaxeeg.methods.interface import Method, Stage

ENCODED_AT_ONCE = 128


class Tracer:
    """Holds programs and digests. Without `reads_trials`, names ignore the samples and must not be stored."""

    def __init__(self, reads_trials: bool = True) -> None:
        self._reads_trials = reads_trials
        self._known: dict[Hashable, Any] = {}

    def _once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def test_stages(self, method: Method, n_classes: int) -> tuple[Stage, Stage | None]:
        """Returns the stages that decode and inspect a method's test trials."""
        return self._once(
            (method, n_classes), lambda: (decoding_stage(method, n_classes), inspection_stage(method))
        )

    def program(
        self, stage: Stage, visible: Visible, shape: Shape, context: Hashable, outlines: Callable[[], Any]
    ) -> Program:
        """Returns a stage's program. `context` holds all else that decides the `outlines` of its inputs."""

        def by_outlines() -> Program:
            shared, needed = outlines()
            key = (stage, visible, shape, signature_of((shared, needed)))
            return self._once(key, lambda: Program(stage, visible, shape, shared, needed))

        return self._once((stage, visible, shape, context), by_outlines)

    def encoding(self, cohort: Cohort, method: Method) -> Trace | None:
        """Returns the trace of a method's encoder on a chunk of trials, if it has one."""
        if (encoder := method.encoder) is None:
            return None
        chunk = outline_of(cohort.trials.signals[:ENCODED_AT_ONCE])
        with blamed(f"the encoder `{encoder.name}`", f"trials {chunk.shape}"):
            return self._once((encoder, chunk), lambda: Trace(lambda _, x: encoder.apply(x), (), chunk))

    def encoder_digest(self, cohort: Cohort, method: Method) -> str:
        """Returns a digest of a method's encoder; empty if it has none."""
        trace = self.encoding(cohort, method)
        return self._once(trace, lambda: runtime.from_writer(trace.digest)) if trace else ""

    def pool_outlines(self, cohort: Cohort, method: Method) -> tuple[Any, Any]:
        """Returns the outlines of all trials, as a method's encoder leaves them, and of all rest windows."""
        signals, rest = outline_of((cohort.trials.signals, cohort.trials.rest))
        if trace := self.encoding(cohort, method):
            signals = jax.ShapeDtypeStruct((len(cohort.trials), *trace.output.shape[1:]), trace.output.dtype)
        return signals, rest

    def trials_digest(self, cohort: Cohort, rows: Rows, inner_seed: tuple[int, ...] | None) -> str:
        """Returns a digest of what a job is handed: the preprocessed samples, labels, groups and folds."""
        which = hashlib.sha256(rows.tobytes()).hexdigest()
        if not self._reads_trials:
            return which
        trials = cohort.trials
        samples = self._once(cohort, lambda: runtime.from_writer(digest((trials.signals, trials.rest))))
        return self._once(
            (cohort, which, inner_seed),
            lambda: digest((samples, *inputs.trial_index(cohort, rows, inner_seed, len(rows)))),
        )
