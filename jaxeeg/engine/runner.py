"""Computes a method's stages for many lanes: each piece of work once, in waves that fit the devices."""

import contextlib
import functools
import logging
import math
from collections.abc import Mapping, Sequence

import jax
import numpy as np
from tqdm import tqdm

from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.data.cohort import Cohort
from jaxeeg.engine import memory, programs, runtime, sizing
from jaxeeg.engine.checkpoints import Journal
from jaxeeg.engine.jobs import Job, Lane
from jaxeeg.engine.lanes import Executable, HostLane, Lanes, OutlinedLanes
from jaxeeg.engine.pacing import Pacer
from jaxeeg.engine.pools import Placement, Windows
from jaxeeg.engine.sizing import Fit, Layout
from jaxeeg.engine.waves import Programs, Waves
from jaxeeg.engine.workload import Round, Workload, is_kept
from jaxeeg.errors import InputError, require
from jaxeeg.methods.interface import Access, Method, Scope, Stage

_log = logging.getLogger(__name__)

_MOST_IN_TURN = 24

REMEDY = (
    "Use a smaller batch size or network, fewer channels, subjects or samples a trial, or a larger device."
)


class Runner:
    """Holds what the evaluations of a study share: the devices, the journal and the compiled programs.

    `chunk` is the most lanes on a device, and `memory_gib` the most of its memory to use; 0 sets no bound.
    """

    def __init__(
        self,
        devices: Sequence[jax.Device],
        chunk: int = 0,
        pacer: Pacer | None = None,
        memory_gib: float = 0.0,
    ) -> None:
        self.pacer = pacer or Pacer(Journal())
        self.journal = self.pacer.journal
        self.programs: Programs = {}
        self.encodings: dict[object, Executable] = {}
        self._devices, self._chunk, self._memory_gib = devices, chunk, memory_gib
        self._first_twins: dict[object, str] = {}
        self._encoded: tuple[object, np.ndarray] | None = None

    @functools.cached_property
    def limit(self) -> int:
        """The bytes that a device may use."""
        return memory.device_limit(self._devices, self._memory_gib)

    def evaluate(
        self, cohort: Cohort, method: Method, lanes: Mapping[str, Lane], seed: int, label: str
    ) -> None:
        """Adds each named lane's test scores, diagnostics and timings to the journal, unless it has them."""
        if method.access is Access.NONE:
            self._copy_twins(cohort, method, lanes, seed)
        todo = {name: lane for name, lane in lanes.items() if name not in self.journal.done}
        if not todo:
            return
        work = Workload(cohort, method, list(lanes.values()), seed)
        for stage in filter(is_kept, method.stages):
            for round_ in work.keeping(stage, list(todo.values()), self.journal.done):
                self._complete(work, round_, label)
        for round_ in work.decoding(todo):
            self._complete(work, round_, label)

    def fit(
        self, cohort: Cohort, method: Method, lane: Lane, seed: int, scopes: Sequence[Scope]
    ) -> dict[Stage, list[Job]]:
        """Adds one lane's outputs of all stages in some scopes to the journal, and returns their jobs."""
        work = Workload(cohort, method, [lane], seed)
        stages = [stage for stage in method.stages if stage.scope in scopes]
        with runtime.one_blas_thread():
            for stage in stages:
                for round_ in work.keeping(stage, [lane], self.journal.done):
                    self._complete(work, round_, "fitting")
        return {stage: work.jobs_of(stage, lane) for stage in stages}

    def _copy_twins(self, cohort: Cohort, method: Method, lanes: Mapping[str, Lane], seed: int) -> None:
        """A method that takes no calibration has one result for all lanes that differ only in theirs."""
        for name, lane in lanes.items():
            identity = (cohort, method, seed, lane.sources, lane.fold, lane.test.tobytes())
            twin = self._first_twins.setdefault(identity, name)
            if twin in self.journal.done and name not in self.journal.done:
                self.journal.add(name, self.journal.done[twin])

    def _complete(self, work: Workload, round_: Round, label: str) -> None:
        """Computes a round. Where memory runs out, it goes on from the last step on a narrower layout."""
        what, hidden = f"{label}: {round_.names[-1]}", None if runtime.is_writer() else True
        layout = self._layout(work, round_, label)
        while True:
            bar = tqdm(desc=what, total=round_.steps, unit="step", leave=False, disable=hidden)
            with bar, contextlib.suppress(memory.OutOfMemory):
                return self._compute(work, round_, layout, bar)
            todo = tuple(piece for piece in round_.pieces if piece.name not in self.journal.done)
            round_ = round_._replace(pieces=todo)
            layout = self._narrower(round_, layout, what)

    def _compute(self, work: Workload, round_: Round, layout: Layout, bar: tqdm) -> None:
        devices = self._devices[: layout.devices]
        spread = HostLane() if work.method.on_host else Lanes(devices, layout.chunk, layout.in_turn)
        waves = self._waves(work, round_, spread, layout.placement)
        for wave in waves.waves:
            for piece, entry in zip(wave, waves.compute(wave, bar.update), strict=True):
                self.journal.add(piece.name, entry)
                for job in piece.jobs:
                    self.journal.paused.pop(job.name, None)
            self.pacer.rest()

    def _narrower(self, round_: Round, layout: Layout, what: str) -> Layout:
        if layout.chunk > 1:
            narrower = self._arranged(round_, layout.chunk // 2, layout.placement)
            _log.warning(f"{what} ran out of memory, and goes on with a chunk of {narrower.chunk}.")
            return narrower
        if layout.placement is Placement.ON_DEVICE:
            _log.warning(f"{what} ran out of memory, and goes on with its trials fed from the host.")
            return self._arranged(round_, 1, Placement.FROM_HOST)
        self.journal.save(self.journal.paused)
        raise InputError(f"{what} ran out of memory with one lane on a device. The work is saved. {REMEDY}")

    def _arranged(self, round_: Round, widest: int, placement: Placement) -> Layout:
        several_hosts = len({device.process_index for device in self._devices}) > 1
        return sizing.arrange(len(round_.pieces), len(self._devices), widest, placement, several_hosts)

    def _plain_layout(self, work: Workload, round_: Round) -> Layout:
        """On a CPU, more than one lane at once falls out of the cache."""
        if self._chunk or work.method.on_host or not work.is_light(round_):
            return self._arranged(round_, self._chunk or 1, Placement.SHARED)
        return self._arranged(round_, _MOST_IN_TURN, Placement.SHARED)._replace(in_turn=True)

    def _layout(self, work: Workload, round_: Round, label: str) -> Layout:
        if work.method.on_host or not on_accelerator():
            return self._plain_layout(work, round_)
        fit = self._fit(work, round_)
        require(
            fit.peak <= self.limit,
            refusal(label, max(fit.peaks, key=fit.peaks.__getitem__), fit.peak, self.limit),
        )
        return fit.layout

    def _fit(self, work: Workload, round_: Round) -> Fit:
        """Compiles a round's programs for the widest layout that fits an accelerator."""
        with_rest = any(map(work.may_read_rest, round_.stages))
        return sizing.widest_fit(
            functools.partial(self._arranged, round_),
            lambda layout: self._outlined(work, round_, layout)[0].pools.device_bytes(with_rest),
            functools.partial(self._measure, work, round_),
            self._chunk or sizing.WIDEST_CHUNK,
            self.limit,
        )

    def _outlined(self, work: Workload, round_: Round, layout: Layout) -> tuple[Waves, OutlinedLanes]:
        spread = OutlinedLanes(self._devices[: layout.devices], layout.chunk, layout.in_turn)
        return self._waves(work, round_, spread, layout.placement), spread

    def _measure(self, work: Workload, round_: Round, layout: Layout) -> dict[str, int]:
        waves, spread = self._outlined(work, round_, layout)
        waves.compute(waves.waves[0], lambda _: None)
        last_resort = layout.chunk == 1 and layout.placement is Placement.FROM_HOST
        has_fallback = on_accelerator() and not last_resort
        most = sizing.allowance(layout, self.limit) if has_fallback else math.inf
        return sizing.measure_calls(spread.calls, self.limit, most)

    def _waves(self, work: Workload, round_: Round, spread: Lanes | HostLane, placement: Placement) -> Waves:
        cohort, encoder = work.cohort, work.method.encoder
        starts = np.searchsorted(cohort.owners, np.arange(len(cohort.subjects) + 1))
        windows = Windows(cohort.trials.signals, cohort.trials.rest, encoder, starts)
        if encoder and programs.is_encoded_ahead(work.method, windows.signals):
            windows = windows._replace(signals=self._encoded_signals(work), encoder=None)
        return Waves(work, round_, spread, placement, windows, self.pacer, self.programs)

    def _encoded_signals(self, work: Workload) -> np.ndarray:
        assert work.method.encoder is not None
        name = (work.method.encoder.name, work.cohort.fingerprint)
        if self._encoded is None or self._encoded[0] != name:
            self._encoded = None  # frees the last before making the next
            program = self._encoder_program(work)
            self._encoded = name, programs.encode(work.method.encoder, work.cohort.trials.signals, program)
        return self._encoded[1]

    def _encoder_program(self, work: Workload) -> Executable:
        assert work.method.encoder is not None
        name = (work.method.encoder.name, work.cohort.fingerprint)
        if name not in self.encodings:
            self.encodings[name] = programs.encoding(work.method.encoder, work.cohort.trials.signals)
        return self.encodings[name]


def refusal(method: str, stage: str, peak: int, limit: int) -> str:
    """Returns the message for a stage that fits no layout."""
    return (
        f"{method} does not fit: its stage `{stage}` needs {peak / memory.GIB:.3g} GiB for one lane, and a "
        f"device has {limit / memory.GIB:.3g} GiB. {REMEDY}"
    )
