"""Events that are no cues, but mark a break or a bad span."""

import dataclasses
import math
import re
from collections.abc import Collection

from jaxeeg.data.recording import Break, Recording

_JOINT = re.compile(r"((bad|edge)[ _])?boundary|edge|new segment(/.*)?|dc correction/.*")
_BRAINVISION_KIND = re.compile(r"^(comment|stimulus)/")  # under which other programs export their marks
_SKIPPED = "bad_acq_skip"  # MNE's name for samples that were not recorded, and are filled in
_JOINT_CODES = {".gdf": "32766", ".set": "-99"}
_BAD_CODES = {".gdf": "1023"}


def is_mark(code: str) -> bool:
    """Returns whether a code marks a joint or a bad span, in any format."""
    return code.startswith("bad") or bool(_JOINT.fullmatch(code))


def with_marks_applied(recording: Recording, codes: Collection[str], suffix: str = "") -> Recording:
    """Moves the events that mark joints to `breaks`, and bad ones to `bad_spans`. Class codes stay events."""
    if len(recording.signals) > 1:
        return recording
    events, joints, spans = [], [], list(recording.bad_spans)
    for event in recording.events:
        code, end = _BRAINVISION_KIND.sub("", event.code), event.onset + event.duration
        if event.code in codes:
            events.append(event)
        elif _JOINT.fullmatch(code) or code == _JOINT_CODES.get(suffix):
            joints.append(event.onset)
        elif code.startswith("bad") or code == _BAD_CODES.get(suffix):
            spans.append((event.onset, end))
            if code == _SKIPPED:
                joints += [event.onset, end]
        else:
            events.append(event)
    # EEGLAB puts a joint half a sample early, and the others on the first sample after it.
    samples = (math.ceil(seconds * recording.sfreq - 0.25) for seconds in joints)
    n_times = recording.signals.shape[-1]
    lost = dict.fromkeys(samples, 0.0) | dict(recording.breaks)
    breaks = tuple(Break(sample, lost[sample]) for sample in sorted(lost) if 0 < sample < n_times)
    return dataclasses.replace(recording, events=tuple(events), breaks=breaks, bad_spans=tuple(spans))
