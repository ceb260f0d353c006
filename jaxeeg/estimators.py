"""Every method as a scikit-learn classifier of trials."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import mne
import numpy as np
import scipy.special
from jaxtyping import Float
from ml_collections import ConfigDict
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from jaxeeg.config.loading import load_config
from jaxeeg.data import in_memory
from jaxeeg.data.cohort import Cohort, Trials
from jaxeeg.decoder import Decoder
from jaxeeg.errors import require
from jaxeeg.methods.interface import Access
from jaxeeg.methods.registry import METHODS, example_of, experiment_of, sections_of
from jaxeeg.methods.ssvep.window import SsvepSettings

_ByClass = Sequence[float] | Mapping[Any, float]

_log = logging.getLogger(__name__)


class MethodClassifier(ClassifierMixin, BaseEstimator):
    """Takes filtered trials as (trial, channel, time), or `mne.Epochs`.

    For a method that needs labels of the person, `fit` takes their calibration, and other people come from
    `sources`. For any other, `fit` takes other people, and `predict` adapts to the trials that it is given,
    as one person's; a method of access `stream` takes them in turn, from its first state each time.

    Args:
        method: A method's name.
        sfreq: The sampling rate of arrays, in Hz.
        channels: The channel names of arrays.
        settings: Config keys with their values, over those of the experiment's `files` preset.
        sources: Other people, for a method that also needs labels of the person.
        rest_samples: How many samples at the start of each trial are its rest window.
        frequencies: SSVEP stimulus frequencies, by class name or in the order of the sorted labels.
        phases: SSVEP stimulus phases in units of pi, in either form.
        onset: When the stimulus starts, in seconds on the trials' time axis. By default at 0, unless that is
            more than `ssvep.latency` before their first sample, as in MOABB: then it starts with that sample.
        config: A config file of your own, in the place of that preset. It is run wherever the estimator is,
            so what it registers also serves in other processes, as with `n_jobs`.
    """

    __metadata_request__fit: ClassVar = {"groups": True, "subjects": True}

    def __init__(
        self,
        method: str = "baseline",
        sfreq: float | None = None,
        channels: Sequence[str] = (),
        settings: Mapping[str, Any] | None = None,
        sources: Cohort | None = None,
        rest_samples: int = 0,
        frequencies: _ByClass = (),
        phases: _ByClass = (),
        onset: float | None = None,
        config: str | None = None,
    ) -> None:
        self.method = method
        self.sfreq = sfreq
        self.channels = channels
        self.settings = settings
        self.sources = sources
        self.rest_samples = rest_samples
        self.frequencies = frequencies
        self.phases = phases
        self.onset = onset
        self.config = config

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"config": None, **state})
        if self.config and hasattr(self, "decoder_"):
            load_config(str(self.config))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        # Without this, MOABB attaches a function of its own, and its saved models cannot be loaded.
        return hasattr(self, "decoder_")

    def fit(
        self, X: Any, y: ArrayLike, groups: ArrayLike | None = None, subjects: ArrayLike | None = None
    ) -> Self:
        """Trains. `subjects`, or else `groups`, names each trial's person; without both, all are one's."""
        self.classes_, indices = np.unique(np.asarray(y), return_inverse=True)
        require(len(self.classes_) > 1, "y holds one class. Give two or more.")
        X = _joined(X)
        trials = self._with_stimuli(self._trials(X, self.classes_[indices]), X)
        argument, owners = ("groups", groups) if subjects is None else ("subjects", subjects)
        owners = np.zeros(len(trials), str) if owners is None else owners
        cohort = self.sources or in_memory.by_subject(trials, owners, argument)
        config = self._loaded({})
        if SsvepSettings in sections_of(self.method).values():
            cohort, config = self._from_stimulus_onset(cohort, config)
        traits = example_of(self.method) if self.method in METHODS.built_in else None
        if traits and traits.access is Access.LABELLED and traits.without_sources and not self.sources:
            config.bayes.use_sources = False
        decoder = Decoder.train(config, self.method, cohort)
        if decoder.access == "labelled":
            require(
                self.sources or not decoder.transfers,
                f"{self.method} also learns from other people. Give them as `sources`.",
            )
            decoder = decoder.adapt(trials)
        require(
            set(decoder.info.classes) == set(trials.info.classes),
            "y and `sources` must have the same classes.",
        )
        self.decoder_, self._gives_probabilities = (
            decoder,
            not (traits and (traits.margins or traits.calibrated)),
        )
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Returns the method's scores; for two classes, the second's lead over the first."""
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores

    def predict_proba(self, X: Any) -> Float[np.ndarray, "trial label"]:
        """Returns probabilities. The SVM and SSVEP's correlations have none, and give their softmax."""
        scores = self._scores(X)
        are_shares = (
            self._gives_probabilities and (scores >= 0).all() and np.allclose(scores.sum(1), 1, atol=0.1)
        )
        return scores if are_shares else scipy.special.softmax(scores, 1)

    def predict(self, X: Any) -> np.ndarray:
        """Returns the class of highest score."""
        best = self._scores(X).argmax(1)
        return self.classes_[best]

    def _loaded(self, settings: Mapping[str, Any]) -> ConfigDict:
        spec = str(self.config or f"{experiment_of(self.method)}:files")
        return load_config(spec, {"methods": self.method, **settings, **(self.settings or {})})

    def _scores(self, X: Any) -> Float[np.ndarray, "trial label"]:
        check_is_fitted(self)
        decoder = self.decoder_
        trials = in_memory.with_channel_order(self._trials(X, None), decoder.info.channels, "X")
        if decoder.access == "stream":
            scores = decoder.learn(trials)[0].filter(regex="^score_").to_numpy()
        else:
            scores = (decoder if decoder.ready else decoder.adapt(trials)).scores(trials.signals)
        return scores[:, [decoder.info.classes.index(str(name)) for name in self.classes_]].astype(float)

    def _trials(self, X: Any, labels: np.ndarray | None) -> Trials:
        sfreq, channels, start = self.sfreq, self.channels, 0.0
        X = _joined(X)
        if isinstance(X, mne.BaseEpochs):
            given = in_memory.trials_from_epochs(X)
            X, sfreq, channels = given.signals, given.info.sfreq, given.info.channels
            start = given.info.start + self.rest_samples / sfreq
        require(sfreq, "Give `sfreq`, or pass mne.Epochs.")
        windows, split = in_memory.as_windows("X", X, len(channels) or None), self.rest_samples
        require(
            0 <= split < windows.shape[-1],
            f"rest_samples is {split}, and trials have {windows.shape[-1]} samples.",
        )
        return in_memory.trials_from_arrays(
            windows[..., split:],
            np.full(len(windows), self.classes_[0]) if labels is None else labels,
            sfreq or 0.0,
            channels,
            classes=list(map(str, self.classes_)),
            rest=windows[..., :split] if split else None,
            start=start,
        )

    def _with_stimuli(self, trials: Trials, X: Any) -> Trials:
        """Adds the frequencies and phases. Where y only numbers the classes, the epochs may name them."""
        namings = [trials.info.classes]
        if isinstance(X, mne.BaseEpochs):
            names = {code: name for name, code in X.event_id.items() if name != str(code)}
            pairs = sorted(set(zip(trials.labels, X.events[:, 2], strict=True)))
            if len(pairs) == len(self.classes_) and all(code in names for _, code in pairs):
                namings.insert(0 if self._numbered else 1, tuple(names[code] for _, code in pairs))

        def in_order(argument: str, values: _ByClass) -> tuple[float, ...]:
            if isinstance(values, Mapping):
                values = self._by_name(argument, values, namings)
            count = len(self.classes_)
            require(len(values) in (0, count), f"Give {argument} for each of {count} classes.")
            return tuple(map(float, values))

        stimuli: dict[str, Any] = {
            name: in_order(name, getattr(self, name)) for name in ("frequencies", "phases")
        }
        return dataclasses.replace(trials, info=dataclasses.replace(trials.info, **stimuli))

    @property
    def _numbered(self) -> bool:
        return self.classes_.tolist() == list(range(len(self.classes_)))

    def _by_name(
        self, argument: str, values: Mapping[Any, float], namings: list[tuple[str, ...]]
    ) -> list[float]:
        named = {str(name): value for name, value in values.items()}
        for names in namings:
            if set(names) <= set(named):
                return [named[name] for name in names]
        missing = ", ".join(name for name in namings[0] if name not in named)
        require(
            self._numbered and len(namings) == 1 and len(named) == len(self.classes_),
            f"{argument} lacks the class {missing}. It names {', '.join(named)}.",
        )
        # MOABB hands over no names, and numbers them in this order.
        _log.warning(f"y is taken to number the classes as they sort in text: {', '.join(sorted(named))}.")
        return [named[name] for name in sorted(named)]

    def _from_stimulus_onset(self, cohort: Cohort, config: ConfigDict) -> tuple[Cohort, ConfigDict]:
        """Counts time from the stimulus's onset. The window takes all after the latency, unless it is set."""
        info, onset, latency = cohort.info, self.onset or 0.0, config.ssvep.latency
        if self.onset is None and round((latency - info.start) * info.sfreq) < 0:
            onset = info.start
            _log.warning(
                f"The stimulus is taken to start with the epochs, at {onset:g} s. If not, give `onset`."
            )
        info = dataclasses.replace(info, start=info.start - onset)
        if round((latency - info.start) * info.sfreq) < 0:
            latency = info.start
        samples = info.n_times - round((latency - info.start) * info.sfreq)
        settings = {"ssvep.latency": latency, "protocol.windows": (samples / info.sfreq,)}
        config = self._loaded(settings)
        return dataclasses.replace(cohort, trials=dataclasses.replace(cohort.trials, info=info)), config


def _joined(X: Any) -> Any:
    """Cross-validation splits epochs into a list."""
    is_split = isinstance(X, list) and X and isinstance(X[0], mne.BaseEpochs)
    return mne.concatenate_epochs(X, verbose="error") if is_split else X
