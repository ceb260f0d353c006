"""Empirical mode decomposition of many traces at once.

Steps 1 to 8 are those of the sifting algorithm as the colour study of docs/color-emd.md numbers them.
Traces have different numbers of extrema, which fixed shapes cannot list. So the spline's tridiagonal system
is solved by walking along time, forwards and back, and updating a trace's state only where it has a knot.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from jaxeeg._internal.checks import Axes
from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.errors import require

_TRACES_IN_CACHE = 256  # on a CPU, so that a walk's arrays stay in cache
_TRACES_ON_ACCELERATOR = 16384  # a walk's steps are short, and only width fills the chip
_FEWEST_EXTREMA = 3

_Traces = Float[Array, "time trace"]


class _Segment(NamedTuple):
    """The stretch between two knots. Its left curvature is `offset` − `factor` times its right one."""

    width: Array
    slope: Array
    factor: Array
    offset: Array


def _maxima(x: _Traces) -> Bool[Array, "time trace"]:
    return jnp.pad((x[1:-1] > x[:-2]) & (x[1:-1] >= x[2:]), ((1, 1), (0, 0)))


def _spline(values: _Traces, knots: Bool[Array, "time trace"]) -> _Traces:
    """Returns the natural cubic spline through the values at the knots, which include both ends."""
    times, zeros = jnp.arange(len(values), dtype=values.dtype), jnp.zeros_like(values[0])

    def eliminate(carry: PyTree, sample: PyTree) -> PyTree:
        (last_time, last_y, last), (time, y, is_knot) = carry, sample
        width = time - last_time
        slope = (y - last_y) / width
        pivot = (last_time > 0) / (2 * (last.width + width) - last.width * last.factor)
        factor, offset = width * pivot, (6 * (slope - last.slope) - last.width * last.offset) * pivot
        at_knot = (time, y, _Segment(width, slope, factor, offset))
        time, y, segment = jax.tree.map(lambda new, old: jnp.where(is_knot, new, old), at_knot, carry)
        return (time, y, segment), segment

    def substitute(carry: PyTree, sample: PyTree) -> PyTree:
        # `left` and `right` are curvatures. The cubic is in the distance `before` the right knot.
        (right, _, _), (time, y, is_knot, segment) = carry, sample
        left = segment.offset - segment.factor * right
        linear = -segment.slope - segment.width * (2 * right + left) / 6
        cubic = (y, linear, right / 2, (left - right) / (6 * segment.width))
        carry = jax.tree.map(lambda new, old: jnp.where(is_knot, new, old), (left, time, cubic), carry)
        _, knot_time, (c0, c1, c2, c3) = carry
        before = knot_time - time
        return carry, c0 + before * (c1 + before * (c2 + before * c3))

    samples, blank = (times[1:], values[1:], knots[1:]), _Segment(zeros, zeros, zeros, zeros)
    _, segments = jax.lax.scan(eliminate, (zeros, values[0], blank), samples)
    _, spline = jax.lax.scan(substitute, (zeros, zeros, tuple(blank)), (*samples, segments), reverse=True)
    return jnp.concatenate([values[:1], spline])


def _upper_envelope(x: _Traces, peaks: Bool[Array, "time trace"]) -> _Traces:
    """Joins the maxima. Each end takes the nearest maximum's height, unless the trace is higher there."""
    times, traces = jnp.arange(len(x))[:, None], jnp.arange(x.shape[1])
    first, last = jnp.where(peaks, times, len(x) - 1).min(0), jnp.where(peaks, times, 0).max(0)
    values = x.at[0].max(x[first, traces]).at[-1].max(x[last, traces])
    return _spline(values, peaks | (times == len(x) - 1))


def _sift(x: _Traces) -> tuple[_Traces, Bool[Array, " trace"]]:
    """Returns the traces after steps 1 to 4, and which had enough extrema. The others stay as they are."""
    both = jnp.concatenate([x, -x], 1)
    peaks = _maxima(both)  # step 1: the minima are the maxima of −x
    upper, lower = jnp.split(_upper_envelope(both, peaks), 2, axis=1)  # step 2; `lower` is negated
    oscillates = peaks.sum(0).reshape(2, -1).sum(0) >= _FEWEST_EXTREMA
    return jnp.where(oscillates, x - (upper - lower) / 2, x), oscillates  # steps 3 and 4


def empirical_modes(
    x: Float[Array, "*batch time"], n_modes: int, sifts: int = 10
) -> Float[Array, "*batch mode time"]:
    """Splits traces into intrinsic mode functions, by sifting with cubic-spline envelopes.

    From Huang et al. (1998), "The empirical mode decomposition and the Hilbert spectrum for nonlinear and
    non-stationary time series analysis".

    Args:
        x: Traces, with time last.
        n_modes: How many modes. A mode is zero once the residue has too few extrema to sift.
        sifts: How often each mode is sifted.

    Returns:
        The modes, fastest first, and last the residue. They sum to `x`.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.signal import empirical_modes
        >>> times = np.arange(256) / 256
        >>> fast, slow = np.sin(60 * np.pi * times), np.sin(8 * np.pi * times)
        >>> modes = empirical_modes(fast + slow, n_modes=1)
        >>> bool(np.corrcoef(modes[0], fast)[0, 1] > 0.95)
        True
    """
    x = Axes().floats("x", x, "... time")
    require(min(n_modes, sifts) >= 1, f"n_modes and sifts must be 1 or more, not {n_modes} and {sifts}.")
    require(x.shape[-1] >= 3, f"x has {x.shape[-1]} samples, and sifting needs 3.")

    def extract(residue: _Traces, _: None) -> tuple[_Traces, _Traces]:
        def sift(index: Array, carry: PyTree) -> PyTree:
            mode, exists = carry
            mode, oscillates = _sift(mode)
            return mode, jnp.where(index == 0, oscillates, exists)

        # Steps 5 and 6, with a fixed number of sifts instead of a test of the mode.
        mode, exists = jax.lax.fori_loop(0, sifts, sift, (residue, jnp.zeros(residue.shape[1], bool)))
        return residue - mode * exists, mode * exists  # step 7

    def decompose_group(traces: Float[Array, "trace time"]) -> Float[Array, "trace mode time"]:
        residue, modes = jax.lax.scan(extract, traces.T, length=n_modes)  # step 8
        return jnp.concatenate([modes, residue[None]]).transpose(2, 0, 1)

    traces = jnp.reshape(x, (-1, x.shape[-1]))
    groups = -(-len(traces) // (_TRACES_ON_ACCELERATOR if on_accelerator() else _TRACES_IN_CACHE))
    padded = jnp.pad(traces, ((0, -len(traces) % groups), (0, 0))).reshape(groups, -1, x.shape[-1])
    modes = jax.lax.map(decompose_group, padded).reshape(-1, n_modes + 1, x.shape[-1])
    return modes[: len(traces)].reshape(*x.shape[:-1], n_modes + 1, -1)
