"""Closed-form solvers, as pairs `fit_X` and `apply_X`. Those in `__all__` are public; see docs/library.md."""

from jaxeeg._internal.lazy import exporter, lister

_HOMES = {
    "apply_cca": "cca",
    "apply_csp": "csp",
    "apply_ensemble_trca": "ssvep.trca",
    "apply_evoked_bayes": "erp.bayes.decoder",
    "apply_itrca": "ssvep.itrca",
    "apply_ssvep_bayes": "ssvep.bayes.decoder",
    "apply_toeplitz_lda": "erp.toeplitz_lda",
    "apply_trca": "ssvep.trca",
    "apply_xdawn": "erp.xdawn",
    "cca_scores": "cca",
    "erp_speller": "erp.speller",
    "erp_speller_response": "erp.speller",
    "evoked_summary": "erp.bayes.decoder",
    "fit_cca": "cca",
    "fit_csp": "csp",
    "fit_ensemble_trca": "ssvep.trca",
    "fit_evoked_bayes": "erp.bayes.decoder",
    "fit_itrca": "ssvep.itrca",
    "fit_ssvep_bayes": "ssvep.bayes.decoder",
    "fit_toeplitz_lda": "erp.toeplitz_lda",
    "fit_trca": "ssvep.trca",
    "fit_xdawn": "erp.xdawn",
    "trca_components": "ssvep.itrca",
}
__all__ = list(_HOMES)
__getattr__ = exporter(__name__, _HOMES)
__dir__ = lister(__name__, _HOMES)
