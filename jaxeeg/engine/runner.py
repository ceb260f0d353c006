"""Runs groups of jobs in layouts that fit the devices. A dry run chooses the layout and compiles."""

import contextlib
import functools
import logging
import math
from collections.abc import Hashable, Sequence
from concurrent.futures import Future
from typing import Self

import jax
import numpy as np
from jaxtyping import Float

from jaxeeg._internal.forks import cores
from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.data.cohort import aligned
from jaxeeg.engine import memory, sizing
from jaxeeg.engine.compiler import Compiler
from jaxeeg.engine.host import HostLanes, Workers
from jaxeeg.engine.jobs import Group, JobGraph
from jaxeeg.engine.journal import Journal
from jaxeeg.engine.lanes import Lanes
from jaxeeg.engine.pools import Placement, Samples, Windows
from jaxeeg.engine.programs import outline_of
from jaxeeg.engine.sizing import Fit, Layout
from jaxeeg.engine.tracer import ENCODED_AT_ONCE
from jaxeeg.engine.watching import Board, Watcher
from jaxeeg.engine.waves import Waves
from jaxeeg.errors import InputError, require

_log = logging.getLogger(__name__)

_MOST_IN_TURN = 24
_LIGHT_JOB = 24 * 2**20  # bytes of its trials, below which a closed form takes little longer than its start
_MOST_ENCODED_AHEAD = 2**30  # bytes; larger encodings are made for each batch
_REMEDY = (
    "Use a smaller batch size or network, fewer channels, subjects or samples a trial, or a larger device."
)


class Runner:
    """Holds what a study's groups share: the devices, the executables and the journal. Use it in a `with`.

    `chunk` is the most lanes on a device, and `memory_gib` the most of its memory to use; 0 sets no bound.
    """

    def __init__(self, devices: Sequence[jax.Device], chunk: int = 0, memory_gib: float = 0.0) -> None:
        self.journal = Journal()
        self._devices, self._chunk, self._memory_gib = devices, chunk, memory_gib
        self._local = [device for device in devices if device.process_index == jax.process_index()]
        self._compiler = Compiler(min(len(devices), cores()))
        self._workers = Workers(min(len(self._local), cores()) if devices[0].platform == "cpu" else cores())
        self._windows: dict[Hashable, Windows] = {}
        self._encoded: dict[Hashable, np.ndarray] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._compiler.close()
        self._workers.close()

    @functools.cached_property
    def limit(self) -> int:
        """The bytes that a device may use."""
        return memory.device_limit(self._devices, self._memory_gib)

    def dry_run(self, group: Group) -> Layout:
        """Returns a group's layout, and has its programs compiled meanwhile. Refuses one that cannot fit."""
        self.encoder(group.graph)
        if group.graph.method.on_host:
            return Layout(0, 1, Placement.SHARED)
        if on_accelerator():
            fit = self.fit(group)
            self.require_fit(group.graph.title, fit.peaks)
            return fit.layout
        layout = self._cpu_layout(group)
        waves = self._waves(group, layout)
        for program in group.programs:
            for role in program.roles:
                waves.executable(program, role)
        return layout

    def fit(self, group: Group) -> Fit:
        """Returns a group's layout with each stage's memory. An accelerator gets the widest that fits."""
        if group.graph.method.on_host:
            return Fit(Layout(0, 1, Placement.SHARED), {program.stage.name: 0 for program in group.programs})
        if not on_accelerator():
            layout = self._cpu_layout(group)
            return Fit(layout, self._measure(group, layout))

        def pool_bytes(layout: Layout) -> int:
            waves = self._waves(group, layout)
            return waves.pools.device_bytes(any(map(waves.reads_rest, group.programs)))

        arranged, measure = functools.partial(self._arranged, group), functools.partial(self._measure, group)
        widest = self._chunk or sizing.WIDEST_CHUNK
        return sizing.widest_fit(arranged, pool_bytes, measure, widest, self.limit)

    def require_fit(self, title: str, peaks: dict[str, int]) -> None:
        """Refuses stages of which one needs more than a device has."""
        stage = max(peaks, key=peaks.__getitem__)
        require(
            peaks[stage] <= self.limit,
            f"{title} does not fit: its stage `{stage}` needs {peaks[stage] / memory.GIB:.3g} GiB for one "
            f"lane, and a device has {self.limit / memory.GIB:.3g} GiB. {_REMEDY}",
        )

    def run(self, work: Sequence[tuple[Group, Layout]], title: str, board: Board | None = None) -> None:
        """Computes some groups in turn, each in its layout, and shows the progress."""
        with contextlib.closing(Watcher(title, (group for group, _ in work), board)) as watcher:
            for group, layout in work:
                self._run_group(group, layout, watcher)

    def _run_group(self, group: Group, layout: Layout, watcher: Watcher) -> None:
        """Where memory runs out, it goes on from the last step on a narrower layout."""
        title = f"{group.graph.title}: {group.programs[-1].stage.name}"
        while group.chains:
            with contextlib.suppress(memory.OutOfMemory):
                return self._waves(group, layout).compute(watcher)
            done = self.journal.done
            left = (chain for chain in group.chains if any(job.name not in done for job in chain))
            group = group._replace(chains=tuple(left) or group.chains)
            layout = self._narrower(group, layout, title)

    def complete(self, graph: JobGraph) -> None:
        """Computes all of a graph that the journal lacks."""
        groups = graph.schedule(range(len(graph.splits)), set(self.journal.done))
        self.run([(group, self.dry_run(group)) for group in groups], "training")

    def encoder(self, graph: JobGraph) -> Future | None:
        """Has the encoder compiled that is applied to all of a method's trials ahead, if there is one."""
        trace = graph.tracer.encoding(graph.cohort, graph.method)
        if trace is None or self._windows_of(graph).encoder:
            return None
        return self._compiler.on_device(trace, self._local[0])

    def _narrower(self, group: Group, layout: Layout, title: str) -> Layout:
        if layout.chunk > 1:
            narrower = self._arranged(group, layout.chunk // 2, layout.placement)
            _log.warning(f"{title} ran out of memory, and goes on with a chunk of {narrower.chunk}.")
            return narrower
        if layout.placement is Placement.ON_DEVICE:
            _log.warning(f"{title} ran out of memory, and goes on with its trials fed from the host.")
            return self._arranged(group, 1, Placement.FROM_HOST)
        self.journal.save()
        raise InputError(f"{title} ran out of memory with one lane on a device. The work is saved. {_REMEDY}")

    def _arranged(self, group: Group, widest: int, placement: Placement) -> Layout:
        several_hosts = len(self._local) < len(self._devices)
        return sizing.arrange(len(group.chains), len(self._devices), widest, placement, several_hosts)

    def _cpu_layout(self, group: Group) -> Layout:
        """On a CPU, more than one lane at once falls out of the cache."""
        graph = group.graph
        trial_bytes = graph.cohort.trials.signals[:1].nbytes
        is_light = all(
            graph.is_closed_form(program.stage) and program.shape.length * trial_bytes < _LIGHT_JOB
            for program in group.programs
        )
        if is_light and not self._chunk:
            return self._arranged(group, _MOST_IN_TURN, Placement.SHARED)._replace(in_turn=True)
        return self._arranged(group, self._chunk or 1, Placement.SHARED)

    def _measure(self, group: Group, layout: Layout) -> dict[str, int]:
        last_resort = layout.chunk == 1 and layout.placement is Placement.FROM_HOST
        most = sizing.allowance(layout, self.limit) if on_accelerator() and not last_resort else math.inf
        return sizing.measure(self._waves(group, layout), group.programs, layout, self.limit, most)

    def _waves(self, group: Group, layout: Layout) -> Waves:
        devices = self._devices[: layout.devices]
        lanes = Lanes(devices, layout.chunk, layout.in_turn) if devices else HostLanes(self._workers)
        windows = self._windows_of(group.graph)
        return Waves(group, lanes, layout.placement, windows, self._compiler, self.journal)

    def _windows_of(self, graph: JobGraph) -> Windows:
        cohort, method = graph.cohort, graph.method
        key = (cohort, graph.tracer.encoder_digest(cohort, method), method.on_host)
        if key not in self._windows:
            trials, encoder = cohort.trials, method.encoder
            encoded, _ = graph.tracer.pool_outlines(cohort, method)
            rest = None if trials.rest is None else _as_they_are(trials.rest)
            signals = _as_they_are(trials.signals)
            if encoder and (method.on_host or encoded.size * encoded.dtype.itemsize <= _MOST_ENCODED_AHEAD):
                signals, encoder = Samples(encoded, lambda: self._encoded_signals(key[:2], graph)), None
            starts = np.searchsorted(cohort.owners, np.arange(len(cohort.subjects) + 1))
            self._windows[key] = Windows(signals, rest, encoder, starts)
        return self._windows[key]

    def _encoded_signals(self, key: Hashable, graph: JobGraph) -> np.ndarray:
        if key not in self._encoded:
            self._encoded.clear()  # frees the last before making the next
            compiling = self.encoder(graph)
            assert compiling is not None
            self._encoded[key] = _encode(compiling.result(), graph.cohort.trials.signals)
        return self._encoded[key]


def _as_they_are(windows: np.ndarray) -> Samples:
    return Samples(outline_of(windows), lambda: windows)


def _encode(compiled: jax.stages.Compiled, trials: Float[np.ndarray, "trial channel time"]) -> np.ndarray:
    size = min(ENCODED_AT_ONCE, len(trials))
    (chunk,) = compiled.out_info
    encoded = aligned((len(trials), *chunk.shape[1:]), chunk.dtype)
    for start in range(0, len(trials), size):
        # The last chunk overlaps the one before, so that one program serves all.
        rows = slice(min(start, len(trials) - size), start + size)
        (encoded[rows],) = compiled(trials[rows])
    return encoded
