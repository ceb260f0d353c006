"""ResTL's network (An et al. 2024, section 2 and Fig. 1): a stem, two encoders and a classifier."""

from typing import ClassVar, NamedTuple

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.models.kernels.convolution import Conv, same
from jaxeeg.models.layers import Dropout, Network, batch_norm, dense, elu

_SUBJECT_FEATURES = 64


class Encoding(NamedTuple):
    """The classifier's logits, the task features f of Eq. 1, and the subject features g of Eq. 2."""

    logits: Float[Array, "batch label"]
    task: Float[Array, "batch task_feature"]
    subject: Float[Array, "batch subject_feature"]


class Disentangled(Network):
    """The parts are E_stem, E_task, E_subject and C. They pass maps as [batch, feature, time]."""

    stem: nn.Module
    task: nn.Module
    subject: nn.Module
    head: nn.Module

    max_norms: ClassVar = {"front/spatial": (1.0, (2,))}

    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> Float[Array, "batch label"]:
        return self.encode(x, train).logits

    @nn.compact
    def encode(self, x: Float[Array, "batch channel time"], train: bool) -> Encoding:
        """Returns the logits with f, the global average of E_task's maps, and g."""
        x = self.stem(x, train).mT
        # The splitter, which gives each encoder its own maps, is in the authors' code and not in the paper.
        x = Conv(2 * x.shape[-1], 3, same(3), use_bias=False, name="splitter")(x)
        x = Dropout(0.5)(elu(batch_norm(x, train, "norm")), train)
        for_subject, for_task = jnp.split(x.mT, 2, axis=1)
        task, subject = self.task(for_task, train), self.subject(for_subject, train)
        embedding = dense(subject.reshape(len(x), -1), _SUBJECT_FEATURES, "embedding")
        return Encoding(self.head(task, train), task.mean(-1), embedding)
