"""Where a wave's trials lie while its programs run. Every kind of pool is read alike, as `pool[rows]`."""

import enum
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from flax import struct
from jaxtyping import Array, Float, Int

from jaxeeg.engine.inputs import Rows, TrialIndex
from jaxeeg.engine.lanes import BY_LANE, Deferred, Lanes
from jaxeeg.methods.interface import Encoder

_TILE = (8, 128)  # a TPU copies a whole pool before each gather, unless its last axes fill such tiles
_NEARLY_ALL = 0.9

Subjects = tuple[int, ...]


class Placement(enum.Enum):
    """How devices reach the trials."""

    SHARED = "shared"  # CPU devices read the host's own memory
    ON_DEVICE = "device"  # each holds the subjects that its lanes read
    FROM_HOST = "host"  # each batch is fetched as it is needed


class Samples(NamedTuple):
    """An array on the host. Its `values` may take encoding, which a dry run never asks for."""

    outline: jax.ShapeDtypeStruct
    values: Callable[[], Float[np.ndarray, "trial ..."]]


class Windows(NamedTuple):
    """A cohort's windows on the host. An `encoder` is still to be applied to the signals."""

    signals: Samples
    rest: Samples | None
    encoder: Encoder | None
    starts: Int[np.ndarray, " boundary"]  # each subject's first row, and the end


@struct.dataclass
class _Tiled:
    values: Any
    window: tuple[int, ...] = struct.field(pytree_node=False)

    def __getitem__(self, rows: Int[Array, " batch"]) -> Array:
        # Without the barrier, XLA moves a cast to bfloat16 before the gather, and so copies the pool.
        padded = jax.lax.optimization_barrier(self.values[rows])
        return padded[(..., *map(slice, self.window))]


class _Fetch:
    """Reads rows on the host. It equals another of the same pool, so that programs are not compiled again."""

    def __init__(self, values: Callable[[], np.ndarray]) -> None:
        self._values = values

    def __call__(self, rows: Any) -> np.ndarray:
        return np.asarray(self._values()[np.asarray(rows)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Fetch) and other._values is self._values

    def __hash__(self) -> int:
        return id(self._values)

    def __getstate__(self) -> int:
        """A trace's digest takes this in the place of all the samples."""
        return id(self._values)


@struct.dataclass
class _Fed:
    outline: jax.ShapeDtypeStruct = struct.field(pytree_node=False)
    fetch: _Fetch = struct.field(pytree_node=False)

    def __getitem__(self, rows: Int[Array, " batch"]) -> Array:
        batch = jax.ShapeDtypeStruct((*rows.shape, *self.outline.shape[1:]), self.outline.dtype)
        return jax.pure_callback(self.fetch, batch, rows, vmap_method="expand_dims")


@struct.dataclass
class _Encoded:
    pool: Any
    encoder: Encoder = struct.field(pytree_node=False)

    def __getitem__(self, rows: Int[Array, " batch"]) -> Array:
        return self.encoder.apply(self.pool[rows])


def _padded(window: tuple[int, ...], platform: str) -> tuple[int, ...]:
    if platform == "gpu" or len(window) < len(_TILE):
        return window
    tiled = (-(-length // tile) * tile for length, tile in zip(window[-2:], _TILE, strict=True))
    return (*window[:-2], *tiled)


def _subjects_by_device(by_lane: Sequence[frozenset[int]], lanes: Lanes) -> list[Subjects]:
    """Returns whom each device holds. One that reads nearly all of its wave's holds all, to keep them."""
    filled = [*by_lane, *[by_lane[-1]] * (lanes.width - len(by_lane))]
    whole = frozenset().union(*filled)
    firsts = range(0, lanes.width, lanes.chunk)
    read = [frozenset().union(*filled[first : first + lanes.chunk]) for first in firsts]
    return [tuple(sorted(whole if len(held) >= _NEARLY_ALL * len(whole) else held)) for held in read]


class Pools:
    """The pools of some waves, given the subjects that each lane of each wave reads."""

    def __init__(
        self, windows: Windows, placement: Placement, lanes: Lanes, waves: Iterable[Sequence[frozenset[int]]]
    ) -> None:
        self._windows, self._placement, self._lanes = windows, placement, lanes
        self._held: list[Subjects] = []
        self.opened: tuple[Any, Any] = (None, None)
        if placement is Placement.ON_DEVICE:
            sizes = np.diff(windows.starts)
            holdings = (held for wave in waves for held in _subjects_by_device(wave, lanes))
            # One size for all waves, so that they share their programs.
            self._capacity = max(1, *(int(sizes[list(held)].sum()) for held in holdings))

    def device_bytes(self, with_rest: bool) -> int:
        """Returns what the pools take of one device."""
        if self._placement is not Placement.ON_DEVICE:
            return 0
        pools = filter(None, [self._windows.signals, self._windows.rest if with_rest else None])
        return sum(math.prod(self._shard_shape(pool.outline)) * pool.outline.dtype.itemsize for pool in pools)

    def open(self, subjects: Callable[[], Sequence[frozenset[int]]]) -> None:
        """Makes `opened` a wave's pools of signals and of rest. The last wave's stay if they serve."""
        held = _subjects_by_device(subjects(), self._lanes) if self._placement is Placement.ON_DEVICE else []
        if self.opened[0] is None or held != self._held:
            self._held, (signals, rest, encoder, _) = held, self._windows
            pool = self._pool_of(*signals)
            self.opened = (_Encoded(pool, encoder) if encoder else pool, rest and self._pool_of(*rest))

    def located(self, trials: TrialIndex, lane: int) -> TrialIndex:
        """Returns a lane's trials, with their rows counted within the open pool of its device."""
        if self._placement is not Placement.ON_DEVICE:
            return trials
        rows = np.searchsorted(self._rows(self._held[lane // self._lanes.chunk]), trials.rows)
        return trials._replace(rows=rows.astype(np.int32))

    def _rows(self, subjects: Subjects) -> Rows:
        starts = self._windows.starts
        return np.concatenate([np.zeros(0, int), *(np.arange(starts[s], starts[s + 1]) for s in subjects)])

    def _shard_shape(self, outline: jax.ShapeDtypeStruct) -> tuple[int, ...]:
        return (self._capacity, *_padded(outline.shape[1:], self._lanes.devices[0].platform))

    def _pool_of(self, outline: jax.ShapeDtypeStruct, values: Callable[[], np.ndarray]) -> Any:
        if self._placement is Placement.SHARED:
            return self._lanes.share(outline, values)
        if self._placement is Placement.FROM_HOST:
            return _Fed(outline, _Fetch(values))
        capacity, *window = self._shard_shape(outline)
        whole = self._lanes.outline((len(self._held) * capacity, *window), outline.dtype, BY_LANE)
        holdings = dict(zip(self._lanes.devices, self._held, strict=True))
        tiles = Deferred(whole, lambda: _uploaded(values(), self._windows.starts, holdings, whole))
        return _Tiled(tiles, outline.shape[1:])


def _uploaded(
    values: np.ndarray, starts: Rows, holdings: dict[jax.Device, Subjects], outline: jax.ShapeDtypeStruct
) -> jax.Array:
    """Fills this host's devices one after another, so that the host holds one padded copy at most."""
    shards, shape = [], outline.sharding.shard_shape(outline.shape)
    for device, subjects in holdings.items():
        if device.process_index != jax.process_index():
            continue
        shard, first = np.zeros(shape, values.dtype), 0
        for subject in subjects:
            trials = values[starts[subject] : starts[subject + 1]]
            shard[(slice(first, first + len(trials)), *map(slice, values.shape[1:]))] = trials
            first += len(trials)
        shards.append(jax.device_put(shard, device).block_until_ready())
    return jax.make_array_from_single_device_arrays(outline.shape, outline.sharding, shards)
