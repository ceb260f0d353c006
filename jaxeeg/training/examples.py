"""The trials that a stage gets: a padded view of recordings that all jobs share."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxeeg._internal.hardware import on_accelerator

TRAIN, VALIDATE, UNUSED = 0, 1, -1
LARGE = 128  # trials; `at_least` stops here, so that all larger sets share one program

_FEWEST_AT_ONCE = 8


def _chunk() -> int:
    """Returns how many trials a pass over the examples takes at once: on a CPU, what stays in its cache."""
    return 128 if on_accelerator() else 32


class Batch(NamedTuple):
    """Some trials. What the access level hides is None; `weights` is 0 for padding and 1 otherwise."""

    signals: Any
    rest: Any
    labels: Any
    subjects: Int[Array, " batch"]
    sessions: Int[Array, " batch"]
    weights: Float[Array, " batch"]

    def members(self, n_classes: int) -> Float[Array, "batch label"]:
        """Returns one-hot labels, and zeros for padding."""
        return jax.nn.one_hot(self.labels, n_classes) * self.weights[:, None]


@struct.dataclass
class Examples:
    """The trials that a stage may see: the first `count` entries. The others are padding, and repeat them.

    The samples lie in pools that hold the whole cohort, and are reached only by these trials' indices.

    Attributes:
        count: The number of real trials.
        labels: Each trial's class.
        subjects: Each trial's subject, from 0 to `n_subjects`.
        sessions: Each trial's recording session over all subjects, from 0 to `n_sessions`.
        roles: For each inner fold, whether a trial is to TRAIN or VALIDATE on, or is UNUSED.
        at_least: A power of two that `count` reaches, known when the program is built.
    """

    _signal_pool: Float[Array, "pool ..."] | None
    _rest_pool: Float[Array, "pool channel time"] | None
    _pool_rows: Int[Array, " trial"]
    count: Int[Array, ""]
    labels: Int[Array, " trial"] | None
    subjects: Int[Array, " trial"]
    sessions: Int[Array, " trial"]
    roles: Int[Array, "trial fold"] | None
    at_least: int = struct.field(pytree_node=False, default=1)
    n_subjects: int = struct.field(pytree_node=False, default=1)
    n_sessions: int = struct.field(pytree_node=False, default=1)
    _whiteners: Float[Array, "session channel channel"] | None = None

    @classmethod
    def of(cls, signals: Array, labels: Array, count: Array, at_least: int) -> "Examples":
        """Wraps labelled trials that a stage made itself."""
        zeros = jnp.zeros(len(signals), int)
        return cls(signals, None, jnp.arange(len(signals)), count, labels, zeros, zeros, None, at_least)

    @property
    def signals(self) -> Any:
        """A copy of these trials, padding included, or None. `take`, `sum` and `map` need less memory."""
        return self._windows(self._signal_pool, self._pool_rows, self.sessions)

    @property
    def rest(self) -> Any:
        """A copy of their rest windows, or None."""
        return self._windows(self._rest_pool, self._pool_rows, self.sessions)

    def _windows(self, pool: Array | None, rows: Array, sessions: Array) -> Array | None:
        if pool is None:
            return None
        if self._whiteners is None:
            return pool[rows]
        # A whitener's terms nearly cancel, which bfloat16 cannot follow.
        return jnp.matmul(self._whiteners[sessions], pool[rows], precision="highest")

    def aligned(self, whiteners: Float[Array, "session channel channel"] | None) -> "Examples":
        """Returns the view in which trials and rest pass their session's whitener. None undoes that."""
        return dataclasses.replace(self, _whiteners=whiteners)

    @property
    def capacity(self) -> int:
        """The number of entries, padding included."""
        return len(self._pool_rows)

    @property
    def rows(self) -> Int[Array, " trial"]:
        """Each entry's index in `signals` and `rest`."""
        return jnp.arange(self.capacity)

    @property
    def real(self) -> Bool[Array, " trial"]:
        """False for padding."""
        return self.rows < self.count

    def batch_size(self, wanted: int) -> int:
        """Shrinks a batch size to fit few trials."""
        return wanted if self.at_least >= LARGE else min(wanted, self.at_least)

    def class_counts(self, n_classes: int) -> Float[Array, " label"]:
        """Returns how many trials each class has."""
        return self.real.astype(float) @ jax.nn.one_hot(self.labels, n_classes)

    def take(self, picks: Int[Array, " batch"] | None = None) -> Batch:
        """Returns the trials at some indices, or all. An index in the padding repeats the first trial."""
        picks = self.rows if picks is None else picks
        real = picks < self.count
        picks = jnp.where(real, picks, 0)
        rows, sessions = self._pool_rows[picks], self.sessions[picks]
        signals, rest = (self._windows(pool, rows, sessions) for pool in (self._signal_pool, self._rest_pool))
        labels = None if self.labels is None else self.labels[picks]
        return Batch(signals, rest, labels, self.subjects[picks], sessions, real.astype(float))

    def where(self, keep: Bool[Array, " trial"]) -> "Examples":
        """Returns the trials that a mask keeps, in their order."""
        keep &= self.real
        order = jnp.nonzero(keep, size=len(keep), fill_value=0)[0]
        by_trial = ("_pool_rows", "labels", "subjects", "sessions", "roles")
        fields = {name: getattr(self, name) for name in by_trial}
        return dataclasses.replace(self, count=keep.sum(), **jax.tree.map(lambda x: x[order], fields))

    def split(self) -> tuple["Examples", "Examples"]:
        """Returns the training and the validation trials of the first inner fold."""
        assert self.roles is not None, "Only labelled trials are split."
        return self.where(self.roles[:, 0] == TRAIN), self.where(self.roles[:, 0] == VALIDATE)

    def groups(self, count: int) -> Int[Array, " trial"]:
        """Divides the people into groups, or with too few people, the trials by their inner folds."""
        by_trial = jnp.argmax(jnp.asarray(self.roles) == VALIDATE, 1)
        return (self.subjects if self.n_subjects >= count else by_trial) % count

    def sum(self, function: Callable[[Batch], PyTree], block: int = 0) -> PyTree:
        """Adds up a function of batches, which must apply their weights. No copy of all trials is made.

        Where trials come in blocks of a known size, a CPU takes one at a time, and so no padding.
        """
        size = block if _FEWEST_AT_ONCE <= block <= 2 * _chunk() and not on_accelerator() else _chunk()
        picks = jnp.arange(size)
        shapes = jax.eval_shape(lambda: function(self.take(picks)))

        def add(chunk: Array, total: PyTree) -> PyTree:
            return jax.tree.map(jnp.add, total, function(self.take(chunk * size + picks)))

        return jax.lax.fori_loop(0, -(-self.count // size), add, jax.tree.map(jnp.zeros_like, shapes))

    def class_sums(self, function: Callable[[Batch], PyTree], n_classes: int) -> PyTree:
        """Adds up, for each class, a function that gives a row per trial. A batch has one trial of each."""
        members = (jnp.asarray(self.labels)[:, None] == jnp.arange(n_classes)) & self.real[:, None]
        seen = jnp.cumsum(members, 0)

        def rows_at(repeat: Array | int) -> PyTree:
            batch = self.take(jnp.sum(seen <= repeat, 0))  # past the end, for a class that has no more
            return jax.tree.map(
                lambda rows: rows * jnp.expand_dims(batch.weights, range(1, rows.ndim)), function(batch)
            )

        def add(repeat: Array, total: PyTree) -> PyTree:
            return jax.tree.map(jnp.add, total, rows_at(repeat))

        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(rows_at, 0))
        return jax.lax.fori_loop(0, seen[-1].max(), add, zeros)

    def map(self, function: Callable[[Batch], PyTree]) -> PyTree:
        """Applies a function that gives a row per trial, a chunk at a time."""
        return in_chunks(lambda picks: function(self.take(picks)), self.rows, 2 * _chunk())


def in_chunks(function: Callable[[Array], PyTree], rows: Array, most: int = 64) -> PyTree:
    """Applies a function that maps rows to rows to equal chunks of at most so many, to bound its memory."""
    count, chunks = len(rows), -(-len(rows) // most)
    if chunks == 1:
        return function(rows)
    indices = jnp.arange(chunks * -(-count // chunks)).reshape(chunks, -1) % count
    results = jax.lax.map(lambda chunk: function(jnp.asarray(rows)[chunk]), indices)
    return jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:])[:count], results)
