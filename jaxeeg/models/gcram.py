"""GCRAM (Zhang et al. 2020): CRAM in both directions, on channels mixed along a graph of the electrodes."""

from collections.abc import Sequence

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeeg._internal.checks import Axes
from jaxeeg.errors import NotApplicable, require
from jaxeeg.models import cram
from jaxeeg.models.kernels.front_end import mix
from jaxeeg.models.layers import Network, checked_trials

SHORTEST = cram.SHORTEST

_Positions = tuple[tuple[float, ...], ...]


def standard_positions(channels: Sequence[str]) -> _Positions:
    """Returns where 10-05 electrodes lie, in metres."""
    import mne  # takes a second, which the other networks need not wait for

    montage = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    positions = {name.casefold(): position for name, position in montage.items()}
    if missing := [name for name in channels if name.casefold() not in positions]:
        raise NotApplicable(
            f"gcram needs electrode positions, and the 10-05 system has none for {', '.join(missing)}; "
            "rename them, leave them out with data.channels, or take cram"
        )
    return tuple(tuple(positions[name.casefold()].round(4).tolist()) for name in channels)


def electrode_graph(positions: _Positions) -> Float[np.ndarray, "channel channel"]:
    """Returns D^−½ A D^−½, where A holds the inverse distances that reach their mean, and D its row sums.

    A's diagonal is each row's mean. An electrode with no neighbour keeps its own signal.
    """
    points = np.asarray(positions, float)
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    nearness = np.divide(1, distances, out=np.zeros_like(distances), where=distances > 0)
    edges = np.where(nearness >= nearness.mean(), nearness, 0)
    np.fill_diagonal(edges, np.where(edges.any(1), edges.mean(1), 1))
    roots = np.sqrt(edges.sum(1))
    return edges / roots[:, None] / roots


class GCRAM(Network):
    """CRAM with bidirectional layers and closer windows, after each channel is mixed with its neighbours.

    From Zhang et al. (2020), "Motor imagery classification via temporal attention cues of graph embedded EEG
    signals", with the graph of distances. Trials of 500 samples or more get its windows of 400 at steps of
    10; in shorter ones, all lengths shrink.

    Args:
        n_classes: How many logits.
        positions: Each channel's coordinates, in any one unit, as a tuple of tuples.

    Returns:
        Called on trials as (batch, channel, time) and `train`, logits as (batch, label). See `Network`.

    Example:
        >>> import jax
        >>> from jaxeeg.models import GCRAM
        >>> network = GCRAM(n_classes=3, positions=((-7, 0, 6), (0, 0, 10), (7, 0, 6)))
        >>> x = jax.numpy.zeros((5, 3, 64))
        >>> jax.eval_shape(lambda: network.init_with_output(jax.random.key(0), x, False))[0].shape
        (5, 3)
    """

    n_classes: int
    positions: _Positions

    @nn.compact
    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> Float[Array, "batch label"]:
        valid = np.ndim(self.positions) == 2 and np.isfinite(self.positions).all()
        require(valid, "positions must hold a row of finite coordinates for each channel.")
        x = Axes(channel=len(self.positions)).floats("x", checked_trials(x, SHORTEST), "batch channel time")
        x = mix(jnp.asarray(electrode_graph(self.positions), x.dtype), x)
        x = cram.Windows(hop=1, name="stem")(x, train)
        x = cram.RecurrentAttention(bidirectional=True, name="task")(x, train)
        return cram.Head(self.n_classes, name="head")(x, train)
