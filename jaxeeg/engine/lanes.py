"""Runs one trace on many lanes at once: mapped within a device, and sharded across devices and hosts."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxeeg.engine.programs import Trace

EVERYWHERE, BY_LANE = PartitionSpec(), PartitionSpec("lane")


class Deferred:
    """An input that all lanes share. It is put on the devices only once a program turns out to read it."""

    def __init__(self, outline: jax.ShapeDtypeStruct, make: Callable[[], jax.Array]) -> None:
        self.outline, self._make = outline, make
        self.shape, self.dtype = outline.sharding.shard_shape(outline.shape), outline.dtype  # on one device

    @functools.cached_property
    def array(self) -> jax.Array:
        """The values, on their devices."""
        return self._make()


class Lanes:
    """`chunk` lanes on each of some devices. Lane values carry a leading axis of length `width`.

    A device runs its lanes at once, or else `in_turn`, which only saves the cost of starting each.
    """

    def __init__(self, devices: Sequence[jax.Device], chunk: int, in_turn: bool = False) -> None:
        self.devices, self.chunk, self.in_turn = tuple(devices), chunk, in_turn
        self.width, self.mesh = len(devices) * chunk, Mesh(np.array(devices), ("lane",))

    def outline(self, shape: tuple[int, ...], dtype: Any, spec: PartitionSpec) -> jax.ShapeDtypeStruct:
        """Describes an array on these devices."""
        return jax.ShapeDtypeStruct(shape, dtype, sharding=NamedSharding(self.mesh, spec))

    def share(self, outline: Any, make: Callable[[], np.ndarray]) -> Deferred:
        """Gives every device the same array. CPU devices use the host's memory, without a copy."""
        everywhere = self.outline(outline.shape, outline.dtype, EVERYWHERE)
        return Deferred(everywhere, lambda: self._put(make(), EVERYWHERE))

    def scatter(self, trees: Sequence[PyTree]) -> PyTree:
        """Stacks one tree per lane, repeating the last to fill the width."""
        filled = [*trees, *[trees[-1]] * (self.width - len(trees))]
        return jax.tree.map(lambda *values: self._put(np.stack(values), BY_LANE), *filled)

    def gather(self, tree: PyTree, count: int) -> list[PyTree]:
        """Returns the first lanes' trees as NumPy arrays, on every host."""
        if jax.process_count() > 1:
            tree = multihost_utils.process_allgather(tree, tiled=True)
        leaves, structure = jax.tree.flatten(jax.device_get(tree))
        return [
            jax.tree.unflatten(structure, [np.array(leaf[lane]) for leaf in leaves]) for lane in range(count)
        ]

    def mapped(self, trace: Trace, shared: Sequence[Deferred]) -> jax.stages.Traced:
        """Maps a trace over all lanes, as a function of two lists of leaves. No lane talks to another."""

        def on_device(shared: list[Any], lanes: list[Any]) -> list[Any]:
            def one(lane: list[Any]) -> list[Any]:
                return trace.on_leaves(*shared, *lane)

            if self.in_turn:
                return jax.lax.map(one, lanes)
            if self.chunk > 1:
                return jax.vmap(one)(lanes)
            # A vmap of one would still turn each loop's counter and each slice into a batched one.
            return [jax.numpy.asarray(value)[None] for value in one([values[0] for values in lanes])]

        outlines = [leaf.outline for leaf in shared]
        lanes = [self.outline((self.width, *x.shape), x.dtype, BY_LANE) for x in jax.tree.leaves(trace.lane)]
        specs = ([outline.sharding.spec for outline in outlines], BY_LANE)
        mapped = jax.shard_map(on_device, mesh=self.mesh, in_specs=specs, out_specs=BY_LANE, check_vma=False)
        return jax.jit(mapped).trace(outlines, lanes)

    def _put(self, value: np.ndarray, spec: PartitionSpec) -> jax.Array:
        sharding = NamedSharding(self.mesh, spec)
        if jax.process_count() == 1:
            return jax.device_put(value, sharding)
        return jax.make_array_from_callback(value.shape, sharding, lambda index: value[index])
