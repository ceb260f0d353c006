"""Runners that compute nothing: one plans a method's layouts, and one compiles its programs ahead."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import jax
import numpy as np

from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.data.cohort import Cohort
from jaxeeg.engine import programs, sizing
from jaxeeg.engine.jobs import Lane
from jaxeeg.engine.lanes import EVERYWHERE, Call, Lanes
from jaxeeg.engine.pools import Placement
from jaxeeg.engine.runner import Runner
from jaxeeg.engine.sizing import Fit, Layout
from jaxeeg.engine.workload import Round, Workload
from jaxeeg.methods.interface import Method


class StagePlan(NamedTuple):
    """How one stage will run.

    Attributes:
        stage: Its name.
        jobs: How often it is computed.
        devices: How many devices it uses; 0 if it runs as plain Python.
        chunk: The lanes that each of them runs at once.
        lanes: The lanes of all its waves. Those beyond `jobs` are padding.
        trials: The value of its `Placement`.
        peak_bytes: The most that it needs of a device.
        limit_bytes: What a device has.
        compile_s: Its share of the seconds spent on tracing and compiling, failed layouts included.
    """

    stage: str
    jobs: int
    devices: int
    chunk: int
    lanes: int
    trials: str
    peak_bytes: int
    limit_bytes: int
    compile_s: float


class _Rehearsal(Runner):
    """A runner that traces each round, and notes zeros in the place of its outputs."""

    def _rehearse(self, work: Workload, round_: Round, layout: Layout) -> list[Call]:
        waves, spread = self._outlined(work, round_, layout)
        entry = waves.compute(waves.waves[0], lambda _: None)[0]
        self.journal.done |= dict.fromkeys((piece.name for piece in round_.pieces), entry)
        return spread.calls

    def _encoded_signals(self, work: Workload) -> np.ndarray:
        assert work.method.encoder is not None
        outline = programs.encoded_outline(work.method.encoder, work.cohort.trials.signals)
        name = (outline.shape, outline.dtype)
        if self._encoded is None or self._encoded[0] != name:
            self._encoded = name, np.broadcast_to(np.zeros((), outline.dtype), outline.shape)
        return self._encoded[1]


class Lookahead(_Rehearsal):
    """Has a CPU runner's coming programs compiled on other threads, while this one traces the next."""

    def __init__(self, runner: Runner, devices: Sequence[jax.Device], chunk: int, threads: Executor) -> None:
        super().__init__(devices, chunk)
        self.programs, self.encodings, self._threads = runner.programs, runner.encodings, threads
        self.journal.done.update(runner.journal.done)

    def _complete(self, work: Workload, round_: Round, label: str) -> None:
        if not work.method.on_host:
            for call in self._rehearse(work, round_, self._plain_layout(work, round_)):
                call.executable.begin_compiling(self._threads)

    def _encoded_signals(self, work: Workload) -> np.ndarray:
        self._encoder_program(work).begin_compiling(self._threads)
        return super()._encoded_signals(work)


class Planner(_Rehearsal):
    """Compiles each round as `Runner` would, and says how it will run."""

    def __init__(self, devices: Sequence[jax.Device], chunk: int = 0, memory_gib: float = 0.0) -> None:
        super().__init__(devices, chunk, memory_gib=memory_gib)
        self._plans: list[StagePlan] = []
        self._encoding_bytes: dict[object, int] = {}

    def plan(self, cohort: Cohort, method: Method, lanes: Mapping[str, Lane], seed: int) -> list[StagePlan]:
        """Returns the plan of each of a method's stages, also of those that it shares with other methods."""
        self.journal.done.clear()
        ahead = method.encoder and programs.is_encoded_ahead(method, cohort.trials.signals)
        self._plans = [self._encoding(cohort, method)] if ahead else []
        self.evaluate(cohort, method, lanes, seed, "")
        return self._plans

    def _complete(self, work: Workload, round_: Round, label: str) -> None:
        n_jobs = len(round_.pieces)
        if work.method.on_host:
            place = Placement.SHARED.value
            self._plans += [
                StagePlan(name, n_jobs, 0, 1, n_jobs, place, 0, self.limit, 0.0) for name in round_.names
            ]
            return
        began = time.perf_counter()
        fit = self._fit(work, round_) if on_accelerator() else self._plain_fit(work, round_)
        self._rehearse(work, round_, fit.layout)
        seconds, layout = (time.perf_counter() - began) / len(round_.names), fit.layout
        shared = (n_jobs, layout.devices, layout.chunk, layout.lanes_for(n_jobs), layout.placement.value)
        self._plans += [
            StagePlan(name, *shared, fit.peaks[name], self.limit, seconds) for name in round_.names
        ]

    def _plain_fit(self, work: Workload, round_: Round) -> Fit:
        layout = self._plain_layout(work, round_)
        return Fit(layout, self._measure(work, round_, layout))

    def _encoding(self, cohort: Cohort, method: Method) -> StagePlan:
        """Plans `programs.encode`, which takes a few trials at a time on one device."""
        assert method.encoder is not None
        signals, began = cohort.trials.signals, time.perf_counter()
        size = min(programs.ENCODED_AT_ONCE, len(signals))
        name = (method.encoder.name, cohort.info, size)
        if name not in self._encoding_bytes:
            device = next(device for device in self._devices if device.process_index == jax.process_index())
            batch = Lanes([device], 1).outline((size, *signals.shape[1:]), signals.dtype, EVERYWHERE)
            self._encoding_bytes[name] = sizing.planned_bytes(
                jax.jit(method.encoder.apply).lower(batch).compile()
            )
        batches, peak = -(-len(signals) // size), self._encoding_bytes[name]
        seconds = time.perf_counter() - began
        return StagePlan(
            "encoding", batches, 1, 1, batches, Placement.FROM_HOST.value, peak, self.limit, seconds
        )
