"""Task-related component analysis, and decoding by correlation with filtered templates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeeg.linear.cca import inverse_norm, project, unit
from jaxeeg.linear.eigen import gram, leading_eigenvector, precise

Banded = Float[Array, "trial band channel time"]
Correlations = Float[Array, "trial band label"]


class Moments(NamedTuple):
    """All that TRCA needs of each class's trials. Moments of two sets of trials add."""

    counts: Float[Array, " label"]
    sums: Float[Array, "label band channel time"]
    grams: Float[Array, "label band channel channel"]

    @property
    def templates(self) -> Float[Array, "label band channel time"]:
        """The mean trial."""
        return self.sums / jnp.maximum(self.counts, 1)[..., None, None, None]

    @property
    def covariances(self) -> Float[Array, "label band channel channel"]:
        """The mean X Xᵀ of single trials."""
        return self.grams / jnp.maximum(self.counts, 1)[..., None, None, None]


@jax.jit
@precise
def class_moments(trials: Banded, members: Float[Array, "trial label"]) -> Moments:
    """Returns the moments of centred trials, each counted as `members` says."""
    return Moments(
        members.sum(0), jnp.tensordot(members.T, trials, 1), jnp.tensordot(members.T, gram(trials), 1)
    )


def class_filters(moments: Moments) -> Float[Array, "label band channel"]:
    """Returns the filters under which repeats of each stimulus agree most.

    With Q = Σ X Xᵀ and S = (ΣX)(ΣX)ᵀ − Q, the filter is the leading solution of S w = λ Q w.
    """
    return leading_eigenvector(gram(moments.sums) - moments.grams, moments.grams)


@precise
def sinusoidal_part(
    templates: Float[Array, "label band channel time"], bases: Float[Array | np.ndarray, "label wave time"]
) -> Float[Array, "label band channel time"]:
    """Returns the projection of each template on its references."""
    return templates @ bases.mT[:, None] @ bases[:, None]


def matched(filters: Float[Array, "*batch channel"], waves: Float[Array, "*batch time"]) -> dict[str, Array]:
    """Returns a term r(wᵀX, wave), ready for `correlate`."""
    return {"filters": filters, "waves": unit(waves)}


def self_matched(filters: Float[Array, "*batch channel"], templates: Array) -> dict[str, Array]:
    """Returns the term r(wᵀX, wᵀX̄)."""
    return matched(filters, project(filters, templates))


def own_term(moments: Moments) -> dict[str, Array]:
    """Returns TRCA's term: each class's template through its own filter."""
    return self_matched(class_filters(moments), moments.templates)


@jax.jit
@precise
def correlate(term: dict[str, Array], trials: Banded) -> Correlations:
    """Returns each trial's correlation with each class's wave, through that class's filter."""
    filters = term["filters"]
    products = jnp.sum(jnp.einsum("nbct,kbt->nbkc", trials, term["waves"]) * filters.swapaxes(0, 1), -1)
    return products * inverse_norm(jnp.einsum("nbcd,kbc,kbd->nbk", gram(trials), filters, filters))


@jax.jit
@precise
def ensemble(
    filters: Float[Array, "filter band channel"], templates: Float[Array, "label band channel time"]
) -> dict[str, Array]:
    """Returns the term r(WᵀX, WᵀX̄) over all filters at once, which depends on W only through W Wᵀ."""
    metric = jnp.einsum("fbc,fbd->bcd", filters, filters)
    weighted = metric @ templates
    scale = inverse_norm(jnp.sum(weighted * templates, (-2, -1), keepdims=True))
    return {"metric": metric, "templates": weighted * scale}


@jax.jit
@precise
def correlate_ensemble(term: dict[str, Array], trials: Banded) -> Correlations:
    """Returns each trial's correlation with each class's template, through all filters."""
    energy = jnp.sum(gram(trials) * term["metric"], (-2, -1))
    return jnp.einsum("nbct,kbct->nbk", trials, term["templates"]) * inverse_norm(energy)[..., None]
