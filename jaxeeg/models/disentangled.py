"""ResTL's network: one stem that feeds a task encoder and a subject encoder."""

from typing import ClassVar, NamedTuple

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.models.kernels.convolution import Conv, same
from jaxeeg.models.layers import Dropout, Network, batch_norm, dense, elu

_SUBJECT_FEATURES = 64


class Encoding(NamedTuple):
    """What the network makes of a batch."""

    logits: Float[Array, "batch label"]
    task: Float[Array, "batch task_feature"]
    subject: Float[Array, "batch subject_feature"]


class Disentangled(Network):
    """The parts take and give maps as [batch, feature, time]; the head gives logits."""

    stem: nn.Module
    task: nn.Module
    subject: nn.Module
    head: nn.Module

    max_norms: ClassVar = {"front/spatial": (1.0, (2,))}

    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> Float[Array, "batch label"]:
        return self.encode(x, train).logits

    @nn.compact
    def encode(self, x: Float[Array, "batch channel time"], train: bool) -> Encoding:
        """Returns the logits with the task and subject features."""
        x = self.stem(x, train).mT
        x = Conv(2 * x.shape[-1], 3, same(3), use_bias=False, name="splitter")(x)
        x = Dropout(0.5)(elu(batch_norm(x, train, "norm")), train)
        for_subject, for_task = jnp.split(x.mT, 2, axis=1)
        task, subject = self.task(for_task, train), self.subject(for_subject, train)
        embedding = dense(subject.reshape(len(x), -1), _SUBJECT_FEATURES, "embedding")
        return Encoding(self.head(task, train), task.mean(-1), embedding)
