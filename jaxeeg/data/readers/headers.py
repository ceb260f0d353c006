"""What the headers of EDF, BrainVision, BCI2000 and Neuroscan files say, and MNE passes over."""

import itertools
import re
import string
from pathlib import Path
from urllib.parse import unquote

import mne
import numpy as np

from jaxeeg.data.folders.manifest import MICROVOLTS_PER_UNIT, unit_named
from jaxeeg.data.recording import Break
from jaxeeg.errors import require

_RECORD_START = re.compile(rb"([+-]\d+\.?\d*)\x14\x14")
_FIELDS_BEFORE_COUNTS = 216  # bytes that each signal has in the header before its samples per record


def edf_pauses(path: Path, sfreq: float) -> tuple[Break, ...]:
    """Returns the pauses of a discontinuous EDF+ or BDF+ file, in which each record tells when it starts."""
    with path.open("rb") as file:
        head = file.read(256)
        if head[192:197] not in (b"EDF+D", b"BDF+D"):
            return ()
        seconds, n_signals = float(head[244:252]), int(head[252:256])
        fields = file.read(256 * n_signals)
        labels = [fields[16 * index : 16 * (index + 1)] for index in range(n_signals)]
        counts = np.frombuffer(fields, "S8", n_signals, _FIELDS_BEFORE_COUNTS * n_signals).astype(int)
        offsets = np.append(0, np.cumsum(counts * (3 if head[0] == 0xFF else 2)))
        notes = [index for index, label in enumerate(labels) if b"DF Annotations" in label]
        require(
            notes, "it is marked as discontinuous, and does not say when its records start. Export it anew."
        )
        starts: list[float] = []
        for record in range(file.tell(), path.stat().st_size - offsets[-1] + 1, offsets[-1]):
            file.seek(record + offsets[notes[0]])
            start = _RECORD_START.match(file.read(64))
            starts.append(float(start[1]) if start else (starts or [-seconds])[-1] + seconds)
    pauses = (later - earlier - seconds for earlier, later in itertools.pairwise(starts))
    return tuple(
        Break(round(record * seconds * sfreq), max(pause, 0.0))
        for record, pause in enumerate(pauses, 1)
        if abs(pause) * sfreq > 0.5
    )


def renamed_companions(header: Path) -> dict[str, Path]:
    """Returns MNE's overrides for a BrainVision header that names other files than its namesakes."""
    text = header.read_text("utf-8", errors="replace")
    overrides = {}
    for key, option, suffixes in (
        ("DataFile", "data_fname", (".eeg", ".dat")),
        ("MarkerFile", "marker_fname", (".vmrk",)),
    ):
        line = re.search(rf"^{key}=(.+)$", text, re.MULTILINE | re.IGNORECASE)
        named = header.parent / (line[1].strip() if line else "")
        namesakes = [header.with_suffix(suffix) for suffix in (named.suffix, *suffixes) if suffix]
        namesake = next((path for path in namesakes if path.is_file()), None)
        if line and namesake and not (named.is_file() and named.samefile(namesake)):
            overrides[option] = namesake.absolute()
    return overrides


def first_bytes(path: Path, count: int) -> bytes:
    """Returns the start of a file."""
    with path.open("rb") as file:
        return file.read(count)


def is_bci2000(path: Path) -> bool:
    """Returns whether a file is BCI2000's, whose extension other programs use too."""
    return path.suffix.lower() == ".dat" and first_bytes(path, 10).startswith((b"BCI2000V=", b"HeaderLen="))


def calibrate_bci2000(raw: mne.io.BaseRaw, path: Path) -> None:
    """Gives MNE's counts the offsets, gains and names of the header, in place."""
    length = int(first_bytes(path, 200).partition(b"HeaderLen=")[2].split()[0])
    header = first_bytes(path, min(length, path.stat().st_size)).decode("latin-1")
    count = raw.get_channel_types().count("eeg")

    def listed(parameter: str) -> list[str]:
        line = re.search(rf" {parameter}= *(\d+) (.*)", header)
        return line[2].split()[:count] if line and int(line[1]) >= count else []

    offsets, gains, names = map(listed, ("SourceChOffset", "SourceChGain", "ChannelNames"))
    require(
        offsets and gains, "its BCI2000 header lacks a gain or an offset for some channel. Export it anew."
    )

    def in_volts(counts: np.ndarray, ch_idx: int) -> np.ndarray:  # MNE passes the index by this name
        number = gains[ch_idx].rstrip(string.ascii_letters)
        unit = unit_named(gains[ch_idx].removeprefix(number).replace("mu", "u")) or "uV"
        return (counts - float(offsets[ch_idx])) * float(number) * MICROVOLTS_PER_UNIT[unit] * 1e-6

    raw.apply_function(in_volts, "eeg", verbose="error")
    if len(set(names)) == count:
        raw.rename_channels(dict(zip(raw.ch_names, map(unquote, names), strict=False)), verbose="error")


def neuroscan_bits(path: Path) -> int:
    """Guesses the width of a CNT file's samples. In 32 bits, the upper halves are far the smaller."""
    count = int.from_bytes(first_bytes(path, 372)[370:], "little")
    halves = np.abs(np.fromfile(path, "<i2", 100_000, offset=900 + 75 * count).astype(float))
    return 32 if np.median(halves[::2]) > 10 * np.median(halves[1::2]) else 16
