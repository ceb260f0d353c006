"""Our Bayesian SSVEP decoder: other people and the flickers' harmonics as the templates' prior."""

import dataclasses
import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeeg.errors import InputError, NotApplicable, require
from jaxeeg.info import Info
from jaxeeg.linear.ssvep.bayes import likelihood, posterior
from jaxeeg.linear.ssvep.bayes.design import Design
from jaxeeg.linear.ssvep.bayes.evidence import Evidence, Filtered, gather, log_powers, trust
from jaxeeg.linear.ssvep.bayes.prior import Source
from jaxeeg.methods.interface import Access, Encoder, Method, Scope, Stage, State, Unfolding
from jaxeeg.methods.ssvep.window import Ssvep, SsvepSettings
from jaxeeg.training.examples import Batch, Examples

_LOOK_EVERY = 0.02  # seconds between the moments at which it may stop


@dataclass(frozen=True)
class BayesSettings:
    """What `ssvep_bayes` takes besides the window; docs/ssvep-bayes.md explains each key."""

    refresh: float = 60.0
    use_sources: bool = True

    def __post_init__(self) -> None:
        require(self.refresh >= 0, f"refresh must be the screen's rate in Hz, or 0, not {self.refresh}.")


class Flickers:
    """The view of a cohort that the Bayesian model takes at one window length."""

    def __init__(self, info: Info, ssvep: SsvepSettings, refresh: float) -> None:
        window = Ssvep(info, ssvep)
        if not info.frequencies:
            raise NotApplicable("it needs the stimulus `frequencies` in dataset.toml")
        end = window.end - window.onset
        try:
            self.design = Design(
                info.sfreq,
                info.frequencies,
                info.phases,
                first=end - window.length,
                end=end,
                band=ssvep.band,
                harmonics=ssvep.harmonics,
                refresh=refresh,
                start=max(info.start, 0.0),
            )
        except InputError as error:
            raise NotApplicable(str(error).rstrip(".")) from error
        self.settings = (ssvep, refresh)
        self.encoder = Encoder(f"causal {ssvep!r}", lambda trials: self.design.filter(window.cut(trials)))

    def evidence(self, examples: Examples) -> Evidence:
        """Returns the evidence of labelled trials."""
        n_classes = len(self.design.frequencies)
        powers = examples.map(lambda batch: log_powers(batch.signals))
        usual = jnp.nanmedian(jnp.where(examples.real, powers, jnp.nan))

        def of_batch(batch: Batch) -> Evidence:
            return gather(self.design, batch.signals, batch.members(n_classes) * trust(batch.signals, usual))

        return examples.sum(of_batch)

    def source_summaries(self) -> Stage:
        """Returns the stage that gives the fields of each source's `Source`."""

        def summarise(_: Array, examples: Examples) -> State:
            return posterior.fit(self.design, self.evidence(examples))[1]._asdict()

        return Stage("source summaries", Scope.SUBJECT, summarise, settings=self.settings)


def _unfolding(design: Design) -> Unfolding:
    """Scores each beginning of the window. The filter is causal, and the likelihood masks what is to come."""
    length, stride = design.end - design.first, max(round(_LOOK_EVERY * design.sfreq), 1)
    lengths = np.append(np.arange(stride, length, stride), length)

    def scores(state: State, trials: Filtered) -> Float[Array, "trial moment label"]:
        model = posterior.Posterior(**state["posterior"])
        until = functools.partial(likelihood.log_probabilities, design, model, trials)
        return jax.lax.map(until, design.first + lengths).swapaxes(0, 1)

    return Unfolding(tuple((lengths / design.sfreq).tolist()), scores)


def ssvep_bayes(info: Info, *, ssvep: SsvepSettings, bayes: BayesSettings) -> Method:
    """Bayesian templates, with harmonics and the sources as their prior.

    It gives probabilities from as little as one trial, with or without sources or phase locking.
    """
    view = Flickers(info, ssvep, bayes.refresh)

    def fit(_: Array, examples: Examples, sources: State | None = None) -> State:
        model = posterior.fit(view.design, view.evidence(examples), Source(**sources) if sources else None)[0]
        return {"posterior": model._asdict(), "diagnostics": {"locking": {"evidence": model.locking}}}

    def predict(state: State, trials: Filtered) -> Float[Array, "trial label"]:
        return likelihood.log_probabilities(view.design, posterior.Posterior(**state["posterior"]), trials)

    stage = Stage("ssvep_bayes", Scope.TARGET, fit, settings=view.settings)
    alone = Method(
        Access.LABELLED,
        stage,
        predict,
        view.encoder,
        needs_every_class=False,
        calibrated=True,
        unfolding=_unfolding(view.design),
    )
    if not bayes.use_sources:
        return alone
    helped = dataclasses.replace(stage, needs=(view.source_summaries(),))
    return dataclasses.replace(alone, final=helped, without_sources=alone)
