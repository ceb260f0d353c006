"""EEGNet and ShallowConvNet, as anyone would write them in Flax's Linen. They know nothing of jaxeeg."""

import flax.linen as nn
import jax
import jax.numpy as jnp


class EEGNet(nn.Module):
    """Lawhern et al. (2018). `size` is the length of the temporal filters, in samples."""

    n_classes: int
    size: int = 64
    filters: int = 8
    dropout: float = 0.5

    @nn.compact
    def __call__(self, trials: jax.Array, train: bool) -> jax.Array:
        def normalised(x: jax.Array) -> jax.Array:
            return nn.BatchNorm(not train, momentum=0.9)(x)

        def pooled(x: jax.Array, size: int) -> jax.Array:
            x = nn.avg_pool(nn.elu(normalised(x)), (1, size), (1, size))
            return nn.Dropout(self.dropout)(x, not train)

        maps, across = 2 * self.filters, (trials.shape[1], 1)
        x = normalised(nn.Conv(self.filters, (1, self.size), use_bias=False)(trials[..., None]))
        x = nn.Conv(maps, across, padding="VALID", feature_group_count=self.filters, use_bias=False)(x)
        x = nn.Conv(maps, (1, 16), feature_group_count=maps, use_bias=False)(pooled(x, 4))
        x = pooled(nn.Conv(maps, (1, 1), use_bias=False)(x), 8)
        return nn.Dense(self.n_classes)(x.reshape(len(x), -1))


class ShallowConvNet(nn.Module):
    """Schirrmeister et al. (2017): the logarithm of the power in learnt bands and directions."""

    n_classes: int
    filters: int = 40
    pool: int = 75

    @nn.compact
    def __call__(self, trials: jax.Array, train: bool) -> jax.Array:
        x = nn.Conv(self.filters, (1, 25), padding="VALID")(trials[..., None])
        x = nn.Conv(self.filters, (trials.shape[1], 1), padding="VALID", use_bias=False)(x)
        x = nn.BatchNorm(not train, momentum=0.9)(x)
        power = nn.avg_pool(x**2, (1, self.pool), (1, self.pool // 5))
        x = nn.Dropout(0.5)(jnp.log(jnp.maximum(power, 1e-6)), not train)
        return nn.Dense(self.n_classes)(x.reshape(len(x), -1))
