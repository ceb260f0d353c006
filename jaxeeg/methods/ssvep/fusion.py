"""Our own SSVEP decoder: ensemble filters, transfer from selected sources and sinusoidal priors in one.

A few trials make a noisy template. Two priors clean it, the stimulus's harmonics and the time courses of
similar people, and each feeds an ensemble TRCA. stCCA adds a filter and a mix of sources that all classes
share, which a single block already pins down. As a prior, it counts less with each block.
"""

import jax.numpy as jnp
from jaxtyping import Array

from jaxeeg.info import Info
from jaxeeg.linear.cca import project, unit
from jaxeeg.linear.eigen import gram
from jaxeeg.linear.ssvep.trca import Banded, Correlations, Moments, sinusoidal_part
from jaxeeg.methods.interface import Method, Scope, Stage, State, Unstacked
from jaxeeg.methods.ssvep import transfer
from jaxeeg.methods.ssvep.window import Ssvep, SsvepSettings
from jaxeeg.methods.ssvep.within import SAME_COPIES, SAME_HARMONICS, ensemble_scores, ensemble_trca
from jaxeeg.training.examples import Examples

_SIMILAR = 0.5  # of the most similar source's correlation with the target


def fusion(info: Info, *, ssvep: SsvepSettings) -> Method:
    """The summed scores of SAME, LST from similar sources, and stCCA. One calibration block will do."""
    view = Ssvep(info, ssvep)
    sinusoids, bases = view.sinusoids(), view.bases(SAME_HARMONICS)

    def fit(_: Array, examples: Examples, components: State, spans: Unstacked) -> State:
        moments = view.moments(examples)
        templates = moments.templates
        shared = transfer.subject_transfer(templates, sinusoids, components["waves"])
        # Over all classes at once, because one class's template is too noisy to choose by.
        target = unit(project(shared["sources"]["filters"], templates))
        agreement = jnp.abs(jnp.sum(unit(components["waves"]) * target, (1, 3))) @ view.weights
        kept = agreement >= _SIMILAR * agreement.max()
        clean = sinusoidal_part(templates, bases)
        counts = jnp.full_like(moments.counts, SAME_COPIES)
        copies = Moments(counts, SAME_COPIES * clean, SAME_COPIES * gram(clean))
        return {
            "shared": shared,
            "blocks": moments.counts.mean(),
            "harmonic": ensemble_trca(moments, copies),
            "borrowed": ensemble_trca(moments, transfer.transformed_sources(templates, spans, kept)),
            "diagnostics": {"selection": {"share": kept.astype(float)}},
        }

    def scores(state: State, trials: Banded) -> Correlations:
        ensembles = ensemble_scores(state["harmonic"], trials) + ensemble_scores(state["borrowed"], trials)
        return ensembles + transfer.subject_transfer_scores(state["shared"], trials) / state["blocks"]

    needs = (transfer.shared_components(view), transfer.source_spans(view))
    return view.method(Stage("fusion", Scope.TARGET, fit, needs), scores, fewest=1)
