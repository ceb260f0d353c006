"""Task-discriminant component analysis (Liu et al. 2021): filters over space and a few delays."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.linear.cca import inverse_norm
from jaxeeg.linear.eigen import center, generalized_eigh, gram, precise
from jaxeeg.linear.ssvep.trca import Banded, Correlations, Moments, class_moments, sinusoidal_part

_DELAYS = 5
_COMPONENTS = 8

_Bases = Float[Array, "label basis time"]


def _delayed(trials: Banded) -> Banded:
    """Stacks later samples as more channels. Past the window's end they are zero."""
    padded, length = jnp.pad(trials, ((0, 0),) * 3 + ((0, _DELAYS),)), trials.shape[-1]
    return center(jnp.concatenate([padded[..., lag : lag + length] for lag in range(_DELAYS + 1)], -2))


@precise
def moments(trials: Banded, members: Float[Array, "trial label"], bases: _Bases) -> Moments:
    """Returns the moments of delayed trials, with their projections on their own references in the Grams."""
    delayed = _delayed(trials)
    plain = class_moments(delayed, members)
    coordinates = delayed @ jnp.tensordot(members, bases, 1).mT[:, None]
    return plain._replace(grams=plain.grams + jnp.tensordot(members.T, gram(coordinates), 1))


@precise
def fit(seen: Moments, bases: _Bases) -> dict[str, Array]:
    """Returns the leading filters of between-class against within-class scatter, and the templates."""
    means = seen.templates
    projected = sinusoidal_part(means, bases)
    joined = jnp.concatenate([means, projected], -1)
    between = gram(joined - joined.mean(0)).mean(0)
    within = (seen.covariances - gram(joined)).mean(0)
    filters = generalized_eigh(between, within)[1][..., :_COMPONENTS].mT
    scale = inverse_norm(jnp.sum((filters @ joined) ** 2, (-2, -1), keepdims=True))
    # A projection is idempotent, so both halves of the correlation fold into one template.
    return {"filters": filters, "templates": filters @ (means + projected) * scale}


@precise
def correlate(term: dict[str, Array], trials: Banded, bases: _Bases) -> Correlations:
    """Correlates each trial, joined with its projection on a class's references, with that class."""
    filtered = term["filters"] @ _delayed(trials)
    projected = jnp.sum(jnp.einsum("nbft,kwt->nbkfw", filtered, bases) ** 2, (-2, -1))
    energy = jnp.sum(filtered**2, (-2, -1))[..., None] + projected
    return jnp.einsum("nbft,kbft->nbk", filtered, term["templates"]) * inverse_norm(energy)
