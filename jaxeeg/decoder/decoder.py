"""A decoder for a new person: train on a cohort, adapt to the person, predict."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, PyTree
from numpy.typing import ArrayLike

from jaxeeg._internal.nested import plain, with_values
from jaxeeg._internal.user_code import blamed
from jaxeeg.config.loading import file_of, load_config
from jaxeeg.config.sections import storable
from jaxeeg.data import in_memory
from jaxeeg.data.cohort import Cohort, Trials
from jaxeeg.data.intake import Intake, Recordings
from jaxeeg.data.loading import layout_of, load_cohort, with_findings
from jaxeeg.data.quality.survey import Survey
from jaxeeg.data.selections import for_spelling
from jaxeeg.data.sizes import amplitude_of
from jaxeeg.decoder import estimate, files, fitting, layouts, own_code, tables
from jaxeeg.decoder.scoring import Scoring
from jaxeeg.decoder.settings import one_point
from jaxeeg.engine import runtime
from jaxeeg.engine.runner import Runner
from jaxeeg.errors import InputError, NotApplicable, require
from jaxeeg.evaluation import conditions
from jaxeeg.evaluation.idle import IdleGate
from jaxeeg.evaluation.metrics import kind_of_scores
from jaxeeg.evaluation.workdir import without_folders
from jaxeeg.info import Info
from jaxeeg.methods.interface import Access, Arrival, Method, Scope, State
from jaxeeg.methods.registry import METHODS, is_streaming

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class Decoder:
    """Made by `train`, `new` or `load`. It never changes: `adapt`, `step` and `learn` return a new one.

    Attributes:
        method: The method's name.
        config: The resolved config.
        info: The rate, channels, classes and trial length that it takes.
        sources: The subjects that it was trained on.
    """

    method: str
    config: Mapping[str, Any]
    info: Info
    sources: tuple[str, ...]
    _intake: Intake
    _learnt: PyTree
    _state: State | None = None
    _programs: dict[str, Scoring] = dataclasses.field(default_factory=dict)
    _config_file: str = ""  # the user's, which registers what it needs
    _calibration: Trials | None = None  # until it is saved, for `estimate`
    _idle_level: float = 1.0  # as in `IdleGate`

    def __repr__(self) -> str:
        return f"Decoder({self.method}, {len(self.sources)} sources, ready={self.ready})"

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out the compiled programs, which cannot be pickled and are made again when needed."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return fields | jax.device_get(
            {"_learnt": self._learnt, "_state": self._state, "_programs": {}, "_calibration": None}
        )

    def __setstate__(self, fields: dict[str, Any]) -> None:
        runtime.use_all_cores()
        vars(self).update(fields)

    @classmethod
    def train(cls, config: Any, method: str | None = None, cohort: Cohort | None = None) -> Decoder:
        """Pretrains a method on all subjects of the config's data, or of a `cohort`."""
        source = file_of(config)
        config, name = one_point(storable(plain(config)), method)
        runtime.use_all_cores()
        with _explained(name):
            info = cohort.info if cohort else layout_of(config)
            built = conditions.method_for(name, info, config)
        built = built.as_decoder or built
        if info.symbols or built.access is Access.STREAM:  # these protocols' preprocessing is causal
            config = with_values(config, {"protocol.name": "selections" if info.symbols else "stream"})
        cohort = with_findings(cohort or load_cohort(config))
        cohort = cohort.of_subjects(cohort.candidates(config["protocol"]["sources"]))
        plan = cohort.plan if cohort.plan and cohort.plan.info == cohort.info else None
        usual = amplitude_of(cohort.trials), Survey.of(cohort).typical()
        intake = Intake(cohort.info, plan, cohort.manifest if plan else None, *usual)
        decoder = cls(name, config, cohort.info, cohort.subjects, intake, {}, None, {name: Scoring(built)})
        with decoder._runner() as runner:
            taken = conditions.as_taken(cohort, decoder._gate, built.spells, built.access is Access.STREAM)
            learnt = fitting.pretrain(name, built, taken, config["seed"], runner)
        decoder = dataclasses.replace(
            decoder, _learnt=learnt, _config_file=source.path.name if source and source.spec else ""
        )
        needs_nothing = decoder.access in ("none", "stream")
        return decoder._fitted(cohort.trials.take(np.arange(1))) if needs_nothing else decoder

    @classmethod
    def new(
        cls,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        *,
        frequencies: Sequence[float] | None = None,
        symbols: layouts.Symbols | None = None,
        repetitions: int | None = None,
        pause: float | None = None,
        boundary: object = None,
        manifest: str | Path | None = None,
        method: str | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> Decoder:
        """Makes an SSVEP decoder or a speller with no cohort. The arguments are the keys of a manifest.

        Args:
            sfreq: The sampling rate in Hz.
            channels: The electrodes' names.
            frequencies: The stimuli in Hz, which are also their markers' codes. 0 adds the answer `nothing`.
            symbols: A grid's rows as text, whose columns have the codes from 1 and whose rows the next ones.
                Or each symbol with the codes that light it.
            repetitions: A selection ends once each code has come so often,
            pause: or after so many seconds with no flash,
            boundary: or at a marker of this code.
            manifest: A dataset.toml that has these facts, and needs no recordings. The arguments fill it in.
            method: By default `fbcca` or `erp_speller`.
            overrides: Values for dotted keys of the config, such as `protocol.windows` or `protocol.stop_at`.
        """
        lists = {"channels": channels, "frequencies": frequencies}
        keys = {key: None if value is None else np.asarray(value).tolist() for key, value in lists.items()}
        keys |= {
            "sfreq": sfreq,
            "symbols": symbols,
            "repetitions": repetitions,
            "pause": pause,
            "boundary": boundary,
        }
        described = layouts.manifest_of(manifest, keys)
        config, name = one_point(storable(layouts.config_for(described, method, overrides or {})), None)
        runtime.use_all_cores()
        intake = layouts.intake_for(described, config)
        decoder = cls(name, config, intake.info, (), intake, {})
        require(
            not decoder.transfers,
            f"{name} learns from other people. Train it on a cohort, or choose another.",
        )
        return (
            decoder._fitted(layouts.blank_trial(intake.info))
            if decoder.access in ("none", "stream")
            else decoder
        )

    @property
    def access(self) -> str:
        """What `adapt` needs of a person: none, rest, unlabelled or labelled; `stream` adapts online."""
        return self._method.access.value

    @property
    def transfers(self) -> bool:
        """Whether it learnt from its sources, or only took their layout."""
        return self._method.uses_sources

    @property
    def calibrated(self) -> bool:
        """Whether its scores are logarithms of probabilities that can be taken at their word."""
        return self._method.calibrated and not self._gives_margins

    @property
    def score_kind(self) -> str:
        """What its scores are: `probability`, `log_probability`, or `margin`, which only ranks the classes.

        For a user's method that declares neither `calibrated` nor `margins`, it is `unknown` until `ready`.
        """
        return "margin" if self._gives_margins else self._flash_kind.replace("symbols", "log_probability")

    @property
    def weights(self) -> dict[str, Any]:
        """Nested dictionaries of NumPy arrays: what it decodes with, or before `adapt`, its pretraining."""
        return jax.tree.map(np.array, self._learnt if self._state is None else self._state)

    @property
    def ready(self) -> bool:
        """Whether it can predict."""
        return self._state is not None

    def adapt(
        self, calibration: Recordings | Trials, manifest: str | Path | None = None, cues: Sequence[str] = ()
    ) -> Decoder:
        """Returns the decoder fitted to one person. It always starts from the pretraining.

        Args:
            calibration: Files or `mne.io.Raw`, which are preprocessed, or trials, which are used as they are.
            manifest: A dataset.toml that says how to read the files.
            cues: Codes of events that belong to no class. They serve where no labels are needed.
        """
        access, plan = self._method.access, self._intake.plan
        if isinstance(calibration, Trials):
            trials = self._intake.conformed(calibration, access is Access.LABELLED)
        elif access is Access.REST or (access is Access.STREAM and plan and plan.rest):
            trials = self._intake.resting(calibration, manifest, cues)
        else:
            trials = self._intake.marked(calibration, manifest, () if access is Access.LABELLED else cues)
        if access is Access.NONE:
            _log.warning(f"{self.method} takes nothing from the person, so the decoder stays as it is.")
            return self
        self._intake.check(trials)
        labels = trials.labels if access is Access.LABELLED else np.zeros_like(trials.labels)
        fitted = self._fitted(dataclasses.replace(trials, labels=labels))
        fitted = dataclasses.replace(fitted, _calibration=trials)
        if access is not Access.STREAM:
            return fitted
        if trials.rest is not None and not trials.signals.any():  # a recording without cues
            return fitted._rested(trials.rest)
        return fitted._through(trials)[1]._warned()

    def estimate(self) -> str:
        """Returns a sentence on how well a decoder that `adapt` has just returned will do.

        Where the method took labels, parts of the calibration are held out in turn; a network's, one fifth.
        Otherwise the calibration's labels, which the method never saw, score it.
        """
        trials, access, n_classes = self._calibration, self._method.access, len(self.info.classes)
        trials = None if self._method.spells else trials
        if trials is not None and access is Access.LABELLED:
            trains = any(stage.steps and stage.scope is Scope.TARGET for stage in self._method.stages)
            return estimate.held_out(
                trials, lambda some, tests: self._fitted(some).scores(tests.signals), trains
            )
        if trials is None or not trials.signals.any() or len(set(trials.labels) - {n_classes}) < 2:
            return "No estimate of its accuracy: that needs a calibration with trials of known classes."
        scores = (
            self._fitted(trials)._through(trials)[0]
            if access is Access.STREAM
            else self.scores(trials.signals)
        )
        known = trials.labels < n_classes
        how = "trials of the calibration, whose labels it never saw"
        return estimate.sentence(trials.labels[known], scores[known].argmax(1), n_classes, how)

    def predict(
        self, recordings: Recordings | Trials, manifest: str | Path | None = None, cues: Sequence[str] = ()
    ) -> pd.DataFrame:
        """Returns a row for each event of a class or of `cues`: its label, the prediction and the scores.

        A speller has a row for each selection.
        """
        self._require_ready()
        trials = self._to_decode(recordings, manifest, cues, with_rest=False)
        return self._table(
            trials, self._through(trials)[0] if self._method.spells else self.scores(trials.signals)
        )

    def learn(
        self, recordings: Recordings | Trials, manifest: str | Path | None = None, cues: Sequence[str] = ()
    ) -> tuple[pd.DataFrame, Decoder]:
        """Takes a `step` for each event. Returns the table of `predict`, and the decoder after them."""
        self._require_stream()
        trials = self._to_decode(recordings, manifest, cues, with_rest=True)
        scores, decoder = self._through(trials)
        return self._table(trials, scores), decoder._warned()

    def scores(self, signals: ArrayLike) -> Float[np.ndarray, "trial label"]:
        """Returns class scores for preprocessed trials, as (trial, channel, time) in the layout of `info`."""
        self._require_ready()
        self._require_no_speller()
        windows = self._intake.windows("signals", signals)
        scores = self._scoring.scores(self._held, windows)
        return self._gate.answered(scores, self._gate.surprises(windows)) if self._gate else scores

    def step(
        self, trial: ArrayLike, rest: ArrayLike | None = None
    ) -> tuple[Float[np.ndarray, " label"], Decoder]:
        """Scores one trial and learns from it, with no label. The method must be of access `stream`.

        Args:
            trial: A preprocessed trial, as (channel, time). One that holds NaN gets equal scores for all
                classes, and teaches nothing.
            rest: The rest before it, as (channel, time), which the imagery methods use if it is given.

        Returns:
            The class scores, and the decoder for the next trial.
        """
        self._require_stream()
        self._require_no_speller()
        signal = self._intake.windows("trial", _as_batch("trial", trial), finite=False)[0]
        if rest is not None:
            rest = in_memory.as_windows("rest", _as_batch("rest", rest), len(signal), finite=False)[0]
        return self._step(signal, rest)

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Writes one folder, which appears whole or not at all."""
        record = {
            "method": self.method,
            "access": self.access,
            "scores": self.score_kind,
            "sources": self.sources,
            **self._intake.record(),
            "config": without_folders(self.config),
            "idle_level": self._idle_level,
        }
        if own_code.names_in(self.method, self.config):
            record |= {"config_file": self._config_file, "probe": self._probe_scores()}
        # A decoder that takes nothing from the person never adapts, and its state has all that it learnt.
        learnt = {} if self.access == "none" and self._method.on_host else self._learnt
        arrays = {name: tree for name, tree in (("learnt", learnt), ("state", self._state)) if tree}
        files.write(Path(folder), record, jax.device_get(arrays), overwrite)

    @classmethod
    def load(cls, folder: str | Path, config: str | Path | None = None) -> Decoder:
        """Reads what `save` wrote. Nothing in the folder is run or unpickled.

        Args:
            folder: The decoder's.
            config: For a network, estimator or method of your own, the config file that registers it, unless
                this process has. The decoder keeps the settings that it was trained with.
        """
        runtime.use_all_cores()
        if config:
            load_config(str(config))
        record, arrays = files.read(Path(folder))
        try:
            intake = Intake.from_record(record)
            facts = (record["method"], record["config"], intake.info, record["sources"], intake)
            own_code.require_registered(folder, record)
        except (KeyError, TypeError) as error:
            raise InputError(f"{folder}/decoder.json is damaged ({error!r}). Restore it.") from error
        decoder = cls(
            *facts, arrays.get("learnt", {}), arrays.get("state"), {}, record.get("config_file", "")
        )
        decoder = dataclasses.replace(decoder, _idle_level=record.get("idle_level", 1.0))
        if record.get("probe"):
            with blamed(f"The decoder {folder}, whose code may have changed since it was saved,"):
                own_code.warn_if_changed(folder, record["probe"], decoder._probe_scores())
        return decoder

    def _to_decode(
        self,
        recordings: Recordings | Trials,
        manifest: str | Path | None,
        cues: Sequence[str],
        with_rest: bool,
    ) -> Trials:
        if isinstance(recordings, Trials):
            trials = self._intake.conformed(recordings, labelled=False)
        else:
            trials = self._intake.marked(recordings, manifest, cues, with_rest)
            self._intake.check_new_person(recordings, self.sources if self.transfers else ())
        self._intake.check(trials)
        return trials

    def _probe_scores(self) -> list[list[float]]:
        if not self.ready or self._method.spells:
            return []
        return self._scoring.scores(
            self._held, self._intake.windows("probe", own_code.probe_trials(self._intake))
        ).tolist()

    @property
    def _gate(self) -> IdleGate | None:
        gate = IdleGate.of(self.info, self.config)
        return gate and dataclasses.replace(gate, level=self._idle_level)

    @property
    def _gives_margins(self) -> bool:
        return bool(self._gate or (self.info.symbols and not self._method.spells))

    @property
    def _flash_kind(self) -> str:
        """What the method's own scores of a trial are."""
        if self._method.spells:
            return "symbols"
        if self.method in METHODS.built_in or self._method.calibrated or self._method.margins:
            return kind_of_scores(self._method)
        return kind_of_scores(self._method, np.array(self._probe_scores())) if self.ready else "unknown"

    def _step(self, signal: Any, rest: Any) -> tuple[Float[np.ndarray, " label"], Decoder]:
        if gate := self._gate:
            surprises = gate.surprises(signal[None])
            signal = gate.gated(signal[None], surprises)[0]
        with runtime.one_blas_thread():
            scores, state = self._scoring.step(self._held, Arrival(signal, rest))
            scores = np.asarray(scores)
        scores = gate.answered(scores[None], surprises)[0] if gate else scores
        return scores, dataclasses.replace(self, _state=state)

    @property
    def _scoring(self) -> Scoring:
        if self.method not in self._programs:
            with _explained(self.method):
                method = conditions.method_for(self.method, self.info, self.config)
            self._programs[self.method] = Scoring(method.as_decoder or method)
        return self._programs[self.method]

    @property
    def _method(self) -> Method:
        return self._scoring.method

    @functools.cached_property
    def _held(self) -> State:
        """The state, where the programs run."""
        if restore := self._method.restore:
            with blamed(f"Fitting {self.method}"), runtime.configured():
                return restore(self._state or {})
        if self._method.on_host:
            return self._state or {}
        return jax.tree.map(
            lambda leaf: leaf if isinstance(leaf, jax.Array) else jax.device_put(leaf), self._state
        )

    def _through(self, trials: Trials) -> tuple[Float[np.ndarray, "trial label"], Decoder]:
        decoder, scores = self, []
        for row, signal in enumerate((for_spelling(trials) if self._method.spells else trials).signals):
            decided, decoder = decoder._step(signal, None if trials.rest is None else trials.rest[row])
            scores.append(decided)
        return np.stack(scores), decoder

    def _warned(self) -> Decoder:
        if self._method.sees_response and not self._method.sees_response(self._held):
            _log.warning(
                f"{self.method} sees no sign of the response in these trials, so it may be guessing. Check "
                "the markers and electrodes with `jaxeeg inspect`, or calibrate a method with labels."
            )
        return self

    def _rested(self, windows: Float[np.ndarray, "window channel time"]) -> Decoder:
        """Returns an online decoder after rest alone. What rest teaches stands in its state under `rest`."""
        state = self._held
        if "rest" not in state:
            _log.warning(f"{self.method} learns from trials alone, so the decoder stays as it was trained.")
            return self
        for window in windows:
            # A step needs a trial. The rest stands in for it, and what that teaches is dropped.
            trial = window.take(np.arange(self.info.n_times), -1, mode="wrap")
            state = state | {"rest": self._scoring.step(state, Arrival(trial, window))[1]["rest"]}
        return dataclasses.replace(self, _state=state)

    def _table(self, trials: Trials, scores: Float[np.ndarray, "trial label"]) -> pd.DataFrame:
        if self.info.symbols:
            return tables.of_selections(trials, scores, self._flash_kind, self.config["protocol"]["stop_at"])
        return tables.of_trials(trials, scores)

    def _require_stream(self) -> None:
        if self._method.access is not Access.STREAM:
            streams = ", ".join(filter(is_streaming, METHODS))
            raise InputError(f"{self.method} does not adapt online. These do: {streams}.")

    @contextlib.contextmanager
    def _runner(self) -> Iterator[Runner]:
        config = self.config
        with runtime.configured(), _explained(self.method):
            devices = runtime.choose_devices(min(config["devices"], jax.device_count()))
            with Runner(devices, config["chunk"], config["device_memory"]) as runner:
                yield runner

    def _fitted(self, trials: Trials) -> Decoder:
        seed, level = self.config["seed"], 1.0
        if gate := self._gate:
            if self.access == "labelled" and (is_idle := trials.labels == gate.label).any():
                level = gate.calibrated(gate.surprises(trials.signals[is_idle])).level
            trials = gate.for_method(trials)
        trials = for_spelling(trials) if self._method.spells else trials
        with self._runner() as runner:
            state = fitting.adapt(self.method, self._method, self._learnt, self.sources, trials, seed, runner)
        decoder = dataclasses.replace(self, _state=state, _idle_level=level)
        if self._method.restore:
            decoder._probe_scores()  # which shows now what would fail in use
        return decoder

    def _require_no_speller(self) -> None:
        require(
            not self._method.spells,
            f"{self.method} needs each flash's code and time. Give it recordings, or use a LiveDecoder.",
        )

    def _require_ready(self) -> None:
        require(
            self.ready,
            f"{self.method} needs a person's {self.access} data before it can predict. Adapt it first.",
        )


def _as_batch(name: str, window: ArrayLike) -> np.ndarray:
    require(np.ndim(window) == 2, f"{name} has shape {np.shape(window)}, and must be (channel, time).")
    return np.asarray(window)[None]


@contextlib.contextmanager
def _explained(method: str) -> Iterator[None]:
    """Turns the reason for which a study would skip a method into an error."""
    try:
        yield
    except NotApplicable as reason:
        raise InputError(f"{method} cannot be used: {reason}.") from reason
