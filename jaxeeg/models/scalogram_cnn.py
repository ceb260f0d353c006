"""The classifier of CSSSTN (Yang et al., section 4.1 and Fig. 3), with electrodes as features."""

import flax.linen as nn
from jaxtyping import Array, Float

from jaxeeg.models.kernels.convolution import Conv
from jaxeeg.models.layers import Dropout, Network, batch_norm, dense, elu

Maps = Float[Array, "batch row column feature"]


class ScalogramCNN(Network):
    """Three convolutional blocks and a dense one. `squeeze` gives the SE-CNN of section 3.4."""

    n_classes: int
    width: int
    squeeze: bool = False

    def __call__(self, x: Maps, train: bool) -> Float[Array, "batch label"]:
        return self.layers(x, train)[-1]

    @nn.compact
    def layers(self, x: Maps, train: bool) -> list[Array]:
        """Returns the three blocks' outputs, which section 4.2's losses compare, and then the logits."""
        if self.squeeze:
            summary = nn.relu(dense(x.mean((1, 2)), max(x.shape[-1] // 4, 1), "squeeze", use_bias=False))
            x *= nn.sigmoid(dense(summary, x.shape[-1], "excite", use_bias=False))[:, None, None]
        outputs = []
        for block in range(3):
            size = min(4, x.shape[1])
            padding, stride = ((0, 0), size) if block else ((1, 1), 2)
            x = Conv(self.width, size, padding, stride, use_bias=False, name=f"conv{block}")(x)
            x = Dropout(0.25)(elu(batch_norm(x, train, f"norm{block}a")), train)
            outputs.append(x := batch_norm(x, train, f"norm{block}b"))
        hidden = Dropout(0.25)(elu(dense(x.reshape(len(x), -1), self.width, "hidden")), train)
        return [*outputs, dense(hidden, self.n_classes, "output")]
