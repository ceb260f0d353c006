"""Wang, Zhang, Zhang, Xie, Lanzon, Heath and Li, "Instance-Based Transfer Learning with Similarity-Aware
Subject Selection for Cross-Subject SSVEP-Based BCIs" (IEEE JBHI 2025), Sections II-C and II-D.

These are its stages. Their maths stands in `linear/ssvep/itrca.py`, by the paper's equations. Each trial
comes as sub-bands, and a class's score is the weighted sum over them (equation 13).
"""

from dataclasses import dataclass

from jaxtyping import Array

from jaxeeg._internal.fields import setting
from jaxeeg.errors import require
from jaxeeg.info import Info
from jaxeeg.linear.ssvep.itrca import fit_terms, summed_terms
from jaxeeg.linear.ssvep.trca import own_term
from jaxeeg.methods.interface import Method, Scope, Stage, State
from jaxeeg.methods.ssvep.window import Ssvep, SsvepSettings
from jaxeeg.training.examples import Examples


@dataclass(frozen=True)
class SelectionSettings:
    """Which sources SS-iTRCA keeps (equations 16 to 20)."""

    threshold: float = setting(0.9, "those above this share of the best correlation are kept")
    trigger: float = setting(0.5, "sources are selected once one's absolute correlation exceeds this")

    def __post_init__(self) -> None:
        require(0 <= self.threshold <= 1, f"threshold must be from 0 to 1, not {self.threshold}.")
        require(0 <= self.trigger <= 1, f"trigger must be from 0 to 1, not {self.trigger}.")


def source_components(view: Ssvep) -> Stage:
    """Returns the stage whose `waves` are each source's task-related components (equations 5 to 7)."""

    def fit(_: Array, examples: Examples) -> State:
        return {"waves": own_term(view.moments(examples))["waves"]}

    return Stage("source components", Scope.SUBJECT, fit)


def trca(info: Info, *, ssvep: SsvepSettings) -> Method:
    """Each class's own filter and template, from the target alone."""
    view = Ssvep(info, ssvep)
    final = Stage("trca", Scope.TARGET, lambda _, examples: {"own": own_term(view.moments(examples))})
    return view.method(final, summed_terms, fewest=2)


def _transfer(view: Ssvep, selection: SelectionSettings | None) -> Method:
    def fit(_: Array, examples: Examples, sources: State) -> State:
        rule = (selection.threshold, selection.trigger) if selection else None
        terms, kept = fit_terms(view.moments(examples), sources["waves"], rule)
        return terms | ({"diagnostics": {"selection": {"share": kept.mean((0, 1))}}} if selection else {})

    final = Stage("itrca", Scope.TARGET, fit, (source_components(view),))
    return view.method(final, summed_terms, fewest=2)


def itrca(info: Info, *, ssvep: SsvepSettings) -> Method:
    """TRCA, plus the mix of the sources' components that best matches the target's template."""
    return _transfer(Ssvep(info, ssvep), None)


def ss_itrca(info: Info, *, ssvep: SsvepSettings, selection: SelectionSettings) -> Method:
    """iTRCA from the sources that resemble the target, chosen for each class and band."""
    return _transfer(Ssvep(info, ssvep), selection)
