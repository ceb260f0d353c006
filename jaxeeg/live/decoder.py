"""A decoder on samples and markers as they come. It has no network in it."""

import bisect
import logging
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxeeg._internal.fields import read_section
from jaxeeg.data import in_memory
from jaxeeg.data.channels import standard_name
from jaxeeg.data.preprocessing.filtering import RESAMPLER_REACH
from jaxeeg.data.preprocessing.plan import Preprocessing
from jaxeeg.data.recording import event_code
from jaxeeg.decoder import Decoder
from jaxeeg.engine import runtime
from jaxeeg.errors import InputError, require
from jaxeeg.live.buffer import Dropped, TrialBuffer, for_live_use
from jaxeeg.live.messages import Decision, Marker
from jaxeeg.live.spelling import Spelling
from jaxeeg.methods.registry import METHODS, sections_of
from jaxeeg.methods.ssvep.window import Ssvep, SsvepSettings

_log = logging.getLogger(__name__)

_SAME_MOMENT = 1.5  # samples
_LOOK_EVERY = 0.04  # seconds between the tries at an early decision
_FARTHEST_MARKER = 4 * 3600.0  # seconds ahead
_MOST_NOTES = 200
_PHASE_FREE = ("fbcca",)  # SSVEP methods that need no marker


class LiveDecoder:
    """Takes an amplifier's samples and a stimulus program's markers, and gives decisions.

    Making it compiles the decoder. Its clock counts seconds of samples from the first that is pushed.

    Args:
        decoder: One that is `ready`, and was not trained on arrays.
        sfreq: The amplifier's rate in Hz, which need not be the decoder's.
        channels: The names of all that the amplifier sends, in order. Others than the decoder's may be there.
        every: Decides so many seconds apart on the latest window, and takes no markers.
        cues: Codes that start a trial of unknown class.

    Attributes:
        decoder: The decoder with all that it has learnt, to be saved.
        answers: The classes, or a speller's symbols.
    """

    def __init__(
        self,
        decoder: Decoder,
        sfreq: float,
        channels: Sequence[str],
        *,
        every: float = 0.0,
        cues: Sequence[object] = (),
    ) -> None:
        plan = _checked_plan(decoder, sfreq, channels, every)
        self.decoder, self.answers = decoder, decoder.info.symbols or decoder.info.classes
        self._sfreq, self._n_channels, self._every = float(sfreq), len(channels), every
        self._noted: set[str] = set()
        self._window = _window_of(decoder)
        self._stops_early = bool(decoder._method.unfolding and decoder.config["protocol"]["stop_at"])
        self._margin = 0.0 if sfreq == plan.info.sfreq else RESAMPLER_REACH / min(sfreq, plan.info.sfreq)
        n_times = plan.info.n_times
        if not (plan.band or plan.notch or plan.reject_uv):  # nothing then looks beyond the method's window
            n_times = min(
                n_times,
                math.ceil((self._window[1] + self._margin - plan.info.start) * plan.info.sfreq - 1e-6),
            )
        self._plan = for_live_use(plan, n_times, decoder.access == "stream" and not every)
        self._buffer = TrialBuffer(self._plan, self._sfreq, list(map(standard_name, channels)), self._note)
        self._labels = {
            code: name for name, codes in zip(plan.info.classes, plan.codes, strict=True) for code in codes
        }
        self._labels = (
            dict.fromkeys(map(event_code, [cues] if isinstance(cues, str) else cues), "") | self._labels
        )
        self._stimuli = {code: index for index, codes in enumerate(plan.stimuli) for code in codes}
        self._pending: list[Marker] = []
        self._latest, self._windows, self._is_checked = -math.inf, 0, False
        self._spelling = Spelling(decoder, plan) if plan.stimuli else None
        self._rehearse()
        if every and plan.info.frequencies and decoder.method not in _PHASE_FREE:
            self._note(f"{decoder.method} may rely on its markers' timing. Without markers, fbcca is safer.")

    @property
    def seconds(self) -> float:
        """The samples' clock: the time of the next sample."""
        return self._buffer.count / self._sfreq

    def mark(self, seconds: float, code: object = None) -> None:
        """Takes a marker, before or after its samples. One with no code starts a trial of unknown class."""
        require(
            isinstance(seconds, int | float | np.number) and math.isfinite(seconds),
            f"A marker's time must be a number of seconds, not {seconds!r}.",
        )
        require(not self._every, "With `every`, the decoder takes no markers.")
        if seconds > self.seconds + _FARTHEST_MARKER:
            self._note(
                f"A marker is at {seconds:.0f} s, hours after the samples. Give it on their clock.",
                "clock",
            )
        code = code.decode(errors="replace") if isinstance(code, bytes) else code
        name, marker = None if code is None else event_code(code), Marker(float(seconds))
        if name and name == self._plan.boundary:
            marker.is_boundary, marker.onset = True, marker.onset - 1e-9  # before a flash of the same moment
        elif self._spelling and name in self._stimuli:
            marker.stimulus = self._stimuli[name]
        elif not self._spelling and (name is None or name in self._labels):
            marker.label = self._labels.get(name or "", "")
        else:
            if name not in self._labels:
                known = ", ".join(list(self._stimuli or self._labels)[:20])
                self._note(
                    f"The marker `{name}` starts no trial, and is ignored. These do: {known}.", str(name)
                )
            return
        for other in () if marker.is_boundary else self._pending:
            if not other.is_boundary and abs(other.onset - marker.onset) * self._sfreq < _SAME_MOMENT:
                other.label = other.label or marker.label
                return
        if marker.is_boundary or abs(self._latest - marker.onset) * self._sfreq >= _SAME_MOMENT:
            bisect.insort(self._pending, marker)

    def push(self, samples: ArrayLike) -> list[Decision]:
        """Takes any number of samples as (channel, time) in microvolts, and returns the new decisions."""
        try:
            values = np.asarray(samples, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"samples must be an array of numbers: {error}") from error
        require(
            values.ndim == 2 and len(values) == self._n_channels,
            f"samples has shape {values.shape}, and must be ({self._n_channels} channels, time).",
        )
        decisions: list[Decision] = []
        with runtime.one_blas_thread():
            for first in range(0, max(values.shape[1], 1), self._buffer.room):
                self._buffer.append(values[:, first : first + self._buffer.room])
                decisions += self._decide()
        return decisions

    def skip(self, seconds: float) -> None:
        """Says that samples were lost. The clock goes on, and the trials that they belong to are dropped."""
        require(0 <= seconds < math.inf, f"A gap must last 0 s or more, not {seconds}.")
        self._buffer.skip(round(seconds * self._sfreq))
        if self._every:
            self._windows = math.ceil(self.seconds / self._every)
            self._pending.clear()

    def finish(self) -> list[Decision]:
        """Returns the decision on a selection that is under way, when no more samples will come."""
        return [*self._decide(), *(self._spelling.closed() if self._spelling else ())]

    def latest(self, seconds: float) -> Float[np.ndarray, "channel time"]:
        """Returns a copy of the last samples as they were pushed, for a display."""
        return self._buffer.latest(seconds).copy()

    def _decide(self) -> Iterator[Decision]:
        self._slide()
        while self._pending and self._is_due(self._pending[0]):
            marker = self._pending.pop(0)
            self._latest = self._latest if marker.is_boundary else marker.onset
            yield from self._spelt(marker) if self._spelling else self._decoded(marker)
        if self._spelling:
            # Markers may come late, so a pause counts only once a flash after it would have been scored.
            settled = self._pending[0].onset if self._pending else self.seconds - self._window[1]
            yield from self._spelling.closed() if self._spelling.selector.is_over(settled) else ()
        elif self._stops_early:
            yield from filter(None, map(self._early, self._pending))

    def _is_due(self, marker: Marker) -> bool:
        if marker.is_boundary:
            return marker.onset <= self.seconds
        return self._buffer.span(marker.onset)[1] <= self._buffer.count

    def _slide(self) -> None:
        """Only windows that do not overlap are learnt from, so that no sample counts twice."""
        while self._every and self._windows * self._every <= self.seconds:
            apart = math.ceil(self._plan.info.duration / self._every)
            onset = self._windows * self._every - min(self._plan.info.start, 0)
            self._pending.append(Marker(onset, teaches=self._windows % apart == 0))
            self._windows += 1

    def _trial(
        self, marker: Marker, buffer: TrialBuffer, trying: bool = False
    ) -> dict[str, np.ndarray] | None:
        try:
            arrays = buffer.cut(marker.onset, trying)
        except Dropped as reason:
            if not trying:
                self._note(
                    f"Trials that {reason} get no decision. The first was at {marker.onset:.2f} s.",
                    str(reason),
                )
            return None
        if not (self._is_checked or trying) and buffer is self._buffer:
            self._is_checked = True
            first = in_memory.trials_from_arrays(arrays["signals"][None], [0], 1.0)
            self.decoder._intake.check_unit(first, "Push microvolts, or give `jaxeeg live` the --unit.")
        lacking = self.decoder.info.n_times - arrays["signals"].shape[-1]
        return arrays | {"signals": np.pad(arrays["signals"], ((0, 0), (0, lacking)), "edge")}

    def _scored(self, trial: dict[str, np.ndarray], teaches: bool) -> tuple[np.ndarray, float, Decoder]:
        if self.decoder.access == "stream":
            scores, learnt = self.decoder._step(trial["signals"], trial.get("rest"))
            return scores, self._window[1] - self._window[0], learnt if teaches else self.decoder
        if self._stops_early:
            return *self.decoder._scoring.stopped(self.decoder._held, trial["signals"]), self.decoder
        return self.decoder.scores(trial["signals"][None])[0], self._window[1] - self._window[0], self.decoder

    def _decoded(self, marker: Marker) -> Iterator[Decision]:
        if (trial := self._trial(marker, self._buffer)) and marker.tried_at < math.inf:
            scores, seconds, self.decoder = self._scored(trial, marker.teaches)
            yield Decision(self.answers[scores.argmax()], scores, marker.onset, seconds, marker.label)

    def _early(self, marker: Marker) -> Decision | None:
        seen = self.seconds - marker.onset - self._window[0] - self._margin
        if seen < marker.tried_at + _LOOK_EVERY or not (
            trial := self._trial(marker, self._buffer, trying=True)
        ):
            return None
        scores, seconds, _ = self._scored(trial, teaches=False)
        if seconds > seen - 1 / self._sfreq:
            marker.tried_at = seen
            return None
        marker.tried_at = math.inf
        return Decision(self.answers[scores.argmax()], scores, marker.onset, seconds, marker.label)

    def _spelt(self, marker: Marker) -> Iterator[Decision]:
        spelling = self._spelling
        assert spelling is not None
        if marker.stimulus is None:
            spelling.selector.end()
        if marker.stimulus is None or spelling.selector.begins(marker.onset):
            yield from spelling.closed()
            spelling.tally = None
        if marker.stimulus is not None and (trial := self._trial(marker, self._buffer)):
            trial["signals"] = spelling.as_taken(trial["signals"], marker)
            scores, _, self.decoder = self._scored(trial, teaches=True)
            yield from spelling.added(marker, scores)

    def _rehearse(self) -> None:
        """Compiles, and builds the filters, so that the first trial is as quick as the others."""
        buffer = self._buffer.rehearsal()
        marker = Marker((buffer.count - buffer.span(0.0)[1]) / self._sfreq, stimulus=0)
        trial = self._trial(marker, buffer, trying=True) or {
            "signals": np.ones((len(self._plan.info.channels), self.decoder.info.n_times), np.float32)
        }
        if self._spelling:
            trial["signals"] = self._spelling.as_taken(trial["signals"], marker)
        self._scored(trial, teaches=False)

    def _note(self, text: str, kind: str = "") -> None:
        """Says each kind of thing once, whatever its figures."""
        kind = kind or re.sub(r"(of|pop,|is|in) [\d.e+]+", "", text)
        if kind not in self._noted and len(self._noted) < _MOST_NOTES:
            self._noted.add(kind)
            _log.warning(text)


def _window_of(decoder: Decoder) -> tuple[float, float]:
    """Returns the seconds from an event that a method looks at."""
    info = decoder.info
    if decoder.method not in METHODS.built_in or "ssvep" not in sections_of(decoder.method):
        return info.start, info.start + info.duration
    view = Ssvep(info, read_section(decoder.config, "ssvep", SsvepSettings))
    return info.start + (view.end - view.length) / info.sfreq, info.start + view.end / info.sfreq


def _checked_plan(decoder: Decoder, sfreq: float, channels: Sequence[str], every: float) -> Preprocessing:
    require(
        isinstance(decoder, Decoder), f"LiveDecoder takes a Decoder, as Decoder.load gives, not {decoder!r}."
    )
    decoder._require_ready()
    if (plan := decoder._intake.plan) is None:
        raise InputError("This decoder was trained on arrays, so it cannot preprocess. Train it on a folder.")
    require(1 <= sfreq < math.inf, f"sfreq must be the amplifier's rate in Hz, not {sfreq}.")
    are_names = not isinstance(channels, str) and all(isinstance(name, str) for name in channels)
    require(
        are_names and len(channels), f"channels must list the names of all that is sent, not {channels!r}."
    )
    require(0 <= every < math.inf, f"every must be seconds above 0, or 0 to use markers, not {every}.")
    require(
        not (every and plan.stimuli), "A speller needs its flashes' markers, so it cannot go with `every`."
    )
    return plan
