"""The section `train`: a network's schedule, optimiser and augmentation."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int

from jaxeeg._internal.fields import setting
from jaxeeg.errors import require, unknown
from jaxeeg.training import optimizers


@dataclass(frozen=True)
class TrainSettings:
    """How long and how fast a network learns."""

    epochs: int = setting(100, "epochs of training from scratch")
    batch_size: int = setting(64, "trials in a batch, which shrinks to fit few trials")
    learning_rate: float = setting(1e-3, "the rate before any decay")
    decay: float = setting(1.0, "the rate's factor after each epoch")
    drops: tuple[tuple[float, float], ...] = setting(
        (), "pairs of a share of the epochs and the rate's factor from then on"
    )
    beta1: float = setting(0.9, "the momentum: `b1` of Adam and its kin, or that of `sgd`")
    select: str = setting(
        "loss",
        "keep the epoch of best validation `loss` or `accuracy`, or the `last`; "
        "for unequal classes, `loss` also goes by balanced accuracy",
    )
    decay_epochs: int = setting(0, "above 0, the epochs after which the rate stays")
    optimizer: str = setting("adam", "any of optax's by name; a config file may also give one of its own")
    weight_decay: float = setting(0.0, "each step shrinks kernels by this times the rate, as in AdamW")
    schedule: str = setting("constant", "`cosine` also lowers the rate to 0 by the last step")
    warmup: float = setting(0.0, "the share of all steps over which the rate first rises from 0")
    label_smoothing: float = setting(0.0, "the share of each label that is spread over all classes")
    clip_norm: float = setting(0.0, "above 0, the largest norm that a step's whole gradient may have")
    epoch_steps: int = setting(0, "the fewest steps in an epoch; few trials are then taken several times")
    default_rate: float = setting(
        0.0, "while `learning_rate` has this value, a network that needs another rate takes its own"
    )
    whiten: bool = setting(
        False, "an imagery network that is not aligned takes trials whitened by the sources' mean covariance"
    )
    shift: float = setting(0.0, "move trials round in time, within this share of their length")
    flip: bool = setting(False, "turn half of the trials upside down")
    mirror: bool = setting(False, "swap the hemispheres in half of the trials, and their left and right")
    channel_dropout: float = setting(0.0, "the chance that a trial's channel is set to zero")
    recombine: float = setting(0.0, "recombined trials added, as a share of the real ones")

    def __post_init__(self) -> None:
        require(self.epochs >= 1, f"epochs must be 1 or more, not {self.epochs}.")
        require(self.batch_size >= 2, f"batch_size must be 2 or more, not {self.batch_size}.")
        require(self.learning_rate > 0, f"learning_rate must be above 0, not {self.learning_rate}.")
        require(0 < self.decay <= 1, f"decay must be above 0 and at most 1, not {self.decay}.")
        require(self.decay_epochs >= 0, f"decay_epochs must be 0 or more, not {self.decay_epochs}.")
        require(0 <= self.beta1 < 1, f"beta1 must be from 0 to below 1, not {self.beta1}.")
        for key, names in (("select", ("loss", "accuracy", "last")), ("schedule", ("constant", "cosine"))):
            if getattr(self, key) not in names:
                raise unknown(f"train.{key}", getattr(self, key), names)
        for key in ("warmup", "label_smoothing", "channel_dropout"):
            require(
                0 <= getattr(self, key) < 1, f"{key} must be from 0 to below 1, not {getattr(self, key)}."
            )
        require(self.epoch_steps >= 0, f"epoch_steps must be 0 or more, not {self.epoch_steps}.")
        require(0 <= self.shift <= 1, f"shift must be a share of a trial, from 0 to 1, not {self.shift}.")
        require(0 <= self.recombine <= 10, f"recombine must be from 0 to 10, not {self.recombine}.")
        require(min(self.weight_decay, self.clip_norm) >= 0, "weight_decay and clip_norm must be 0 or more.")
        if not optimizers.is_known(self.optimizer):
            raise unknown("train.optimizer", self.optimizer, filter(optimizers.is_known, dir(optax)))
        pairs = all(isinstance(drop, tuple) and len(drop) == 2 for drop in self.drops)
        require(pairs, f"drops must hold pairs (share of the epochs, factor), not {self.drops}.")

    def suited(self, rate: float | None) -> "TrainSettings":
        """Returns the settings at a network's own rate, if it has one and the user has chosen none."""
        return replace(self, learning_rate=rate) if rate and self.learning_rate == self.default_rate else self

    def rate(self, epoch: Int[Array, ""], step: Array | int = 0, steps: Array | int = 1) -> Float[Array, ""]:
        """Returns the learning rate at a `step` of an epoch that has so many `steps`."""
        factor = jnp.ones(())
        for share, later in self.drops:
            factor = jnp.where(epoch >= round(share * self.epochs), later, factor)
        done, total = epoch * steps + step, self.epochs * steps
        rising = self.warmup * total
        if self.warmup:
            factor *= jnp.minimum((done + 1) / rising, 1)
        if self.schedule == "cosine":
            factor *= (1 + jnp.cos(jnp.pi * jnp.maximum(done - rising, 0) / (total - rising))) / 2
        decays = jnp.minimum(epoch, self.decay_epochs) if self.decay_epochs else epoch
        return self.learning_rate * self.decay**decays * factor
