"""How a decoder takes in a person's files, trials and arrays, so that they match its cohort's."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxeeg.data import in_memory, person
from jaxeeg.data.cohort import Trials
from jaxeeg.data.folders.manifest import Manifest
from jaxeeg.data.preprocessing.plan import Preprocessing
from jaxeeg.data.recording import Recording
from jaxeeg.data.sizes import amplitude_of, unit_warning
from jaxeeg.errors import InputError, require
from jaxeeg.info import Info

Recordings: TypeAlias = person.Source | Sequence[person.Source]

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Intake:
    """A cohort's layout and its µV in band. One that came as arrays has no `plan` and no `manifest`."""

    info: Info
    plan: Preprocessing | None
    manifest: Manifest | None
    amplitude: float

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Intake":
        """Reads what `record` gave."""
        info = Info(**record["info"])
        plan = record["preprocessing"] and Preprocessing(info, **record["preprocessing"])
        return cls(info, plan, record["manifest"] and Manifest(**record["manifest"]), record["amplitude"])

    def record(self) -> dict[str, Any]:
        """Returns its part of decoder.json."""
        return {
            "info": dataclasses.asdict(self.info),
            "preprocessing": self.plan
            and {key: value for key, value in vars(self.plan).items() if key != "info"},
            "manifest": self.manifest and dataclasses.asdict(self.manifest),
            "amplitude": self.amplitude,
        }

    def marked(
        self, recordings: Recordings, manifest: str | Path | None, cues: Sequence[str], with_rest: bool = True
    ) -> Trials:
        """Returns a trial for each event of a class or of `cues`."""
        read, plan = self._read(recordings, manifest)
        return person.marked_trials(read, plan if with_rest else dataclasses.replace(plan, rest=None), cues)

    def resting(self, recordings: Recordings, manifest: str | Path | None, cues: Sequence[str]) -> Trials:
        """Returns trials for a method that reads only their rest. The recordings may lack all markers."""
        read, plan = self._read(recordings, manifest, maybe_rest=True)
        return (person.rest_trials if plan.rest else person.marked_trials)(read, plan, cues)

    def conformed(self, trials: Trials, labelled: bool) -> Trials:
        """Orders channels and classes as the cohort does. Unless `labelled`, other classes become unknown."""
        trials = in_memory.with_channel_order(trials, self.info.channels, "The calibration")
        given, wanted = trials.info, self.info
        require(
            (given.sfreq, given.n_times) == (wanted.sfreq, wanted.n_times),
            f"Trials have {given.n_times} samples at {given.sfreq:g} Hz, "
            f"and the decoder takes {wanted.n_times} at {wanted.sfreq:g} Hz.",
        )
        require(
            not labelled or set(given.classes) <= set(wanted.classes),
            f"The classes are {', '.join(given.classes)}, and the decoder's {', '.join(wanted.classes)}.",
        )
        places = {name: place for place, name in enumerate(wanted.classes)}
        unknown = len(places)  # the label after the last, as for an event of `cues`
        labels = np.array([*(places.get(name, unknown) for name in given.classes), unknown])
        return dataclasses.replace(trials, info=wanted, labels=labels[trials.labels])

    def windows(
        self, name: str, signals: ArrayLike, finite: bool = True
    ) -> Float[np.ndarray, "trial channel time"]:
        """Returns preprocessed trials as an array, once they are known to have the cohort's shape."""
        windows = in_memory.as_windows(name, signals, len(self.info.channels), finite)
        n_times = windows.shape[-1]
        require(
            n_times == self.info.n_times,
            f"Trials have {n_times} samples, and the decoder takes {self.info.n_times}.",
        )
        return windows

    def check_unit(self, trials: Trials) -> None:
        """Warns of trials that are far larger or smaller than the cohort's."""
        if warning := unit_warning(amplitude_of(trials), self.amplitude):
            _log.warning(f"These recordings: {warning}")

    def _read(
        self, recordings: Recordings, manifest: str | Path | None, maybe_rest: bool = False
    ) -> tuple[list[Recording], Preprocessing]:
        if self.plan is None or self.manifest is None:
            raise InputError("This decoder was trained on arrays, so it cannot preprocess. Give it trials.")
        sources = [recordings] if isinstance(recordings, str | Path | mne.io.BaseRaw) else list(recordings)
        return list(person.read_person(sources, self.plan, self.manifest, manifest, maybe_rest)), self.plan
