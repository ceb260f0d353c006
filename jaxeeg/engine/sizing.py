"""Chooses a group's layout from its number of jobs and from the memory that the compiler plans."""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
from jaxtyping import PyTree

from jaxeeg.engine import memory, runtime
from jaxeeg.engine.compiler import shared_reads
from jaxeeg.engine.lanes import Deferred
from jaxeeg.engine.pools import Placement
from jaxeeg.engine.programs import Program
from jaxeeg.engine.waves import Waves

WIDEST_CHUNK = 64

_MOST_PADDING = 0.2
_FILL = 0.9  # of a device; the remainder is for what an allocator cannot pack
_MOST_FOR_TRIALS = 0.7  # of a device; larger pools are fed from the host
_UNITS = {"K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}


class Layout(NamedTuple):
    """`chunk` lanes on each of the first `devices`, and how they reach their trials."""

    devices: int
    chunk: int
    placement: Placement
    in_turn: bool = False

    def lanes_for(self, n_jobs: int) -> int:
        """Returns how many lanes run for some jobs, padding included."""
        width = max(self.devices, 1) * self.chunk
        return math.ceil(n_jobs / width) * width


class Fit(NamedTuple):
    """A layout, and the most bytes that each stage needs of a device under it."""

    layout: Layout
    peaks: dict[str, int]

    @property
    def peak(self) -> int:
        """The most that any stage needs."""
        return max(self.peaks.values())


def arrange(n_jobs: int, n_devices: int, widest: int, placement: Placement, all_devices: bool) -> Layout:
    """Returns the layout of fewest waves in which under a fifth of the room is wasted, or else the least.

    Devices that would run only padding are left out, unless `all_devices` must take part.
    """
    wave_counts = sorted({math.ceil(n_jobs / (n_devices * chunk)) for chunk in range(1, widest + 1)})

    def waste(waves: int) -> float:
        room = n_devices * waves * math.ceil(n_jobs / (n_devices * waves))
        return 0.0 if n_jobs > (1 - _MOST_PADDING) * room else 1 - n_jobs / room

    waves = min(wave_counts, key=waste)
    chunk = math.ceil(n_jobs / (n_devices * waves))
    return Layout(n_devices if all_devices else math.ceil(n_jobs / (chunk * waves)), chunk, placement)


def allowance(layout: Layout, limit: int) -> float:
    """Returns the bytes that a layout may plan for. A single lane, which cannot narrow, may try all."""
    return limit if layout.chunk == 1 else _FILL * limit


def widest_fit(
    arranged: Callable[[int, Placement], Layout],
    pool_bytes: Callable[[Layout], int],
    measure: Callable[[Layout], dict[str, int]],
    widest: int,
    limit: int,
) -> Fit:
    """Returns the widest layout that fits, with the trials on the devices if possible; else the narrowest.

    Each `measure` compiles, so a failure is not followed by the next narrower chunk, but by an estimate.
    """
    for placement in (Placement.ON_DEVICE, Placement.FROM_HOST):
        chunk, fixed = widest, pool_bytes(arranged(1, placement))
        while chunk >= 1:
            layout = arranged(chunk, placement)
            chunk = layout.chunk - 1
            if pool_bytes(layout) > _MOST_FOR_TRIALS * limit:
                continue
            fit = Fit(layout, measure(layout))
            if fit.peak <= allowance(layout, limit):
                return fit
            each = max(fit.peak - fixed, 1) / layout.chunk
            chunk = min(chunk, max(int((_FILL * limit - fixed) / each), 1))
    return fit


def planned_bytes(compiled: jax.stages.Compiled) -> int:
    """Returns what a compiled program needs of a device: its inputs, outputs, scratch space and code."""
    plan: Any = compiled.memory_analysis()
    sizes = (plan.argument_size_in_bytes, plan.output_size_in_bytes, plan.temp_size_in_bytes)
    return sum(sizes) + plan.generated_code_size_in_bytes - plan.alias_size_in_bytes


def _bytes_of(tree: PyTree) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def _refused_bytes(error: Exception, input_bytes: int, limit: int) -> int:
    """Returns what the compiler says that a program would need, or else twice the limit."""
    message = str(error)[:400]
    named = re.search(r"([\d.]+)([KMGT])", message)
    needed = round(float(named[1]) * _UNITS[named[2]]) if named else 0
    if "temporaries" in message:
        needed += input_bytes
    return needed if needed > limit else 2 * limit


def measure(
    waves: Waves, programs: Sequence[Program], layout: Layout, limit: int, most: float
) -> dict[str, int]:
    """Compiles a group's programs, and returns each stage's peak, the largest over the hosts.

    A peak counts what stays on the device meanwhile: the pools, and earlier stages' outputs. It stops at
    the first program that needs more than `most`.
    """
    # A stage's step is the likeliest not to fit, so steps are compiled first.
    calls = [(program, role) for program in programs for role in program.roles]
    calls.sort(key=lambda call: call[1] != "advance")
    pools = set(jax.tree.leaves(waves.pools.opened))
    planned: list[tuple[Program, int, set[Deferred]]] = []
    for program, role in calls:
        trace, shared, compiling = waves.executable(program, role)
        try:
            needed = planned_bytes(compiling.result())
            shared = list(itertools.compress(shared, shared_reads(compiling.result())))
        except Exception as error:
            if not memory.is_exhaustion(error):
                raise
            needed = _refused_bytes(error, _bytes_of(shared) + layout.chunk * _bytes_of(trace.lane), limit)
        read = pools.intersection(shared)
        if layout.placement is Placement.SHARED:  # the host's own memory costs a device nothing
            needed, read = needed - _bytes_of(list(read)), set()
        planned.append((program, max(runtime.from_all_hosts(needed)), read))
        if planned[-1][1] > most:
            break
    uploaded = set().union(*(read for *_, read in planned))
    peaks: dict[str, int] = {}
    for program, needed, read in planned:
        earlier = programs[: programs.index(program)]
        waiting = [other.output for other in earlier if other.stage not in program.stage.needs]
        beside = _bytes_of(list(uploaded - read)) + layout.chunk * _bytes_of(waiting)
        peaks[program.stage.name] = max(peaks.get(program.stage.name, 0), needed + beside)
    return peaks
