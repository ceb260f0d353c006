"""A recording with planted cues, breaks, bad spans, glitches and extra channels, in every format."""

import struct
from dataclasses import dataclass

import eeglabio.raw
import mne
import numpy as np
import pybv

RATE, SECONDS = 100, 40
ELECTRODES = ("F3", "C3", "Cz", "C4", "Pz", "O1")
EXTRAS = ("label", "Accel X", "battery", "Wrist", "EXG1")
TRIAL, REST = (0.2, 1.0), (-0.5, 0.0)


@dataclass
class Planted:
    signals: np.ndarray  # the electrodes, then the extras
    extras: list
    cues: np.ndarray
    codes: np.ndarray
    breaks: dict  # the first sample after each, and how many are missing
    bad: list  # first and end samples
    trigger: np.ndarray

    @property
    def names(self):
        return [*ELECTRODES, *self.extras]

    def clock(self, samples):
        """Returns the seconds at which samples were taken."""
        return (samples + sum(lost * (samples >= joint) for joint, lost in self.breaks.items())) / RATE

    def marks(self, bad_name):
        """Returns (first sample, samples, text) for cues and bad spans."""
        cues = [(cue, 0, str(code)) for cue, code in zip(self.cues, self.codes, strict=True)]
        return sorted(cues + [(first, end - first, bad_name) for first, end in self.bad])

    def kept(self, with_bad_spans=True):
        """Returns the cues whose rest and trial lie in one stretch, and in no bad span."""
        kept = []
        for number, cue in enumerate(self.cues):
            used = {*range(cue - 50, cue), *range(cue + 20, cue + 100)}
            broken = any(cue - 50 < joint < cue + 100 for joint in self.breaks)
            spoilt = with_bad_spans and any(used.intersection(range(*span)) for span in self.bad)
            if not (broken or spoilt) and min(used) >= 0 and max(used) < RATE * SECONDS:
                kept.append(number)
        return kept


def plant(seed):
    rng = np.random.default_rng(seed)
    length = RATE * SECONDS
    cues = np.sort(rng.choice(np.arange(10, length - 20, 30), 24, replace=False)) + rng.integers(8, size=24)
    codes = rng.choice([1, 3], 24)
    joints = np.sort(rng.choice(np.arange(1, SECONDS), rng.integers(1, 4), replace=False)) * RATE
    firsts = np.sort(rng.choice(np.arange(0, length, RATE), rng.integers(1, 4), replace=False)) + 15
    extras = [name for name in EXTRAS if rng.random() < 0.5]
    signals = rng.normal(0, 10, (len(ELECTRODES) + len(extras), length)).round(1)
    for joint in joints:
        signals[:, joint:] += 300
    trigger = np.zeros(length, int)
    for cue, code in zip(cues, codes, strict=True):
        trigger[cue : cue + 10] = code
        if code == 3:  # its two bits rise and fall out of step
            trigger[[cue - 1, cue + 10]] = rng.choice([0, 1, 2], 2)
    for number, cue in enumerate(cues[::3]):  # a button is pressed during a cue, or held across it
        trigger[cue + 3 - 8 * (number % 2) : cue + 6 + 8 * (number % 2)] |= 256
    return Planted(
        signals,
        extras,
        cues,
        codes,
        {int(joint): int(rng.integers(10, 99)) for joint in joints},
        [(int(first), int(first + rng.integers(5, 80))) for first in firsts],
        trigger,
    )


def as_fif(planted):
    info = mne.create_info([*planted.names, "STI 014"], RATE, ["eeg"] * len(planted.names) + ["stim"])
    samples = np.vstack([planted.signals * 1e-6, planted.trigger])
    pieces = np.split(samples, list(planted.breaks), axis=1)
    raw = mne.concatenate_raws([mne.io.RawArray(piece, info, 70, verbose="error") for piece in pieces])
    for first, end in planted.bad:
        raw.annotations.append((70 + first) / RATE, (end - first) / RATE, "BAD_movement")
    return raw


def write_fif(folder, planted):
    as_fif(planted).save(folder / "S1_raw.fif", verbose="error")
    return 'files = "S{subject}_raw.fif"'


def write_edf(folder, planted):
    """Lays out EDF+D, which no library writes: records of a second, in 0.1 µV, each with its start."""
    count, room = len(planted.names), 200
    head = f"{0:<8}{'X X X X':80}{'Startdate X X X X':80}01.01.2410.00.00{256 * (count + 2):<8}{'EDF+D':44}"
    head += f"{SECONDS:<8}{1:<8}{count + 1:<4}" + "".join(f"{name:16}" for name in planted.names)
    head += "EDF Annotations "
    fields = (80, ""), (8, "uV"), (8, -3276.8), (8, 3276.7), (8, -32768), (8, 32767), (80, "")
    head += "".join(f"{value:<{width}}" * (count + 1) for width, value in fields)
    head += f"{RATE:<8}" * count + f"{room // 2:<8}" + " " * 32 * (count + 1)
    notes = [f"+{planted.clock(second * RATE):.2f}\x14\x14\0" for second in range(SECONDS)]
    for first, length, text in planted.marks("BAD_movement"):
        notes[first // RATE] += f"+{planted.clock(first):.2f}\x15{length / RATE}\x14{text}\x14\0"
    records = np.split(np.rint(10 * planted.signals).astype("<i2"), SECONDS, axis=1)
    body = (
        record.tobytes() + note.encode().ljust(room, b"\0")
        for record, note in zip(records, notes, strict=True)
    )
    (folder / "S1.edf").write_bytes(head.encode() + b"".join(body))
    return 'files = "S{subject}.edf"'


def write_brainvision(folder, planted):
    volts = planted.signals * 1e-6
    pybv.write_brainvision(data=volts, sfreq=RATE, ch_names=planted.names, fname_base="S1", folder_out=folder)
    marks = [(0, 0, "New Segment,"), *((joint, 0, "New Segment,") for joint in planted.breaks)]
    marks += [
        (a, b, text if b else f"Stimulus,S  {text}") for a, b, text in planted.marks("Bad Interval,User")
    ]
    lines = (
        f"Mk{n}={text},{first + 1},{max(size, 1)},0\n"
        for n, (first, size, text) in enumerate(sorted(marks), 1)
    )
    with (folder / "S1.vmrk").open("a") as file:
        file.write("\n" + "".join(lines))
    return 'files = "S{subject}.vhdr"'


def write_eeglab(folder, planted):
    marks = planted.marks("bad_movement") + [
        (joint - 0.5, lost, "boundary") for joint, lost in planted.breaks.items()
    ]
    firsts, lengths, texts = zip(*sorted(marks), strict=True)
    annotations = [list(texts), np.array(firsts) / RATE, np.array(lengths) / RATE]
    eeglabio.raw.export_set(
        str(folder / "S1.set"), planted.signals * 1e-6, RATE, planted.names, annotations=annotations
    )
    return 'files = "S{subject}.set"'


def write_rows(path, header, columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([",".join(header), *rows]) + "\n")


def stamps(planted):
    return 1.7e9 + planted.clock(np.arange(RATE * SECONDS))


def write_stamped_table(folder, planted):
    write_rows(folder / "S1.csv", ["timestamp", *planted.names], [stamps(planted).round(3), *planted.signals])
    firsts, lengths, texts = map(np.array, zip(*planted.marks("BAD_movement"), strict=True))
    write_rows(
        folder / "S1_events.csv",
        ["onset", "duration", "value"],
        [planted.clock(firsts), lengths / RATE, texts],
    )
    return f'files = "S{{subject}}.csv"\nsfreq = {RATE}\nevents = "{{stem}}_events.csv"'


def write_counted_table(folder, planted):
    counter = np.rint(RATE * planted.clock(np.arange(RATE * SECONDS))).astype(int) % 256
    write_rows(
        folder / "S1.csv", ["Counter", *planted.names, "Marker"], [counter, *planted.signals, planted.trigger]
    )
    return f'files = "S{{subject}}.csv"\nsfreq = {RATE}\nmarkers = "Marker"'


def write_npz(folder, planted):
    np.savez(folder / "S1.npz", x=planted.signals, y=planted.trigger, timestamps=1000 * stamps(planted))
    keys = (
        f'signal = "x"\naxes = ["channel", "time"]\nmarkers = "y"\nsfreq = {RATE}\ncolumns = {planted.names}'
    )
    return 'files = "S{subject}.npz"\n' + keys


def xdf_stream(number, name, kind, times, samples, rate=0, labels=(), unit="", typed=""):
    """Returns a stream's chunks. Samples are texts, or rows of numbers."""

    def chunk(tag, content):
        return struct.pack("<BIHI", 4, len(content) + 6, tag, number) + content

    texts = isinstance(samples[0], str)
    facts = f"<unit>{unit}</unit><type>{typed}</type>"
    described = "".join(f"<channel><label>{label}</label>{facts}</channel>" for label in labels)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
        f"<channel_count>{1 if texts else len(samples[0])}</channel_count>"
        f"<channel_format>{'string' if texts else 'double64'}</channel_format>"
        f"<desc>{f'<channels>{described}</channels>' * bool(labels)}</desc></info>"
    )
    packed = (
        bytes([1, len(row)]) + row.encode() if texts else row.astype("<f8").tobytes() for row in samples
    )
    body = b"".join(struct.pack("<Bd", 8, time) + row for time, row in zip(times, packed, strict=True))
    return (
        chunk(2, header.encode())
        + chunk(3, struct.pack("<BI", 4, len(times)) + body)
        + chunk(4, struct.pack("<dd", times[0], 0))
        + chunk(6, f"<info><sample_count>{len(times)}</sample_count></info>".encode())
    )


def save_xdf(path, *streams):
    header = b"<info><version>1.0</version></info>"
    path.write_bytes(b"XDF:" + struct.pack("<BIH", 4, len(header) + 2, 1) + header + b"".join(streams))


def write_xdf(folder, planted):
    times = stamps(planted) - 1.7e9 + 500
    jitter = np.random.default_rng(0).uniform(-0.004, 0.004, len(times))
    save_xdf(
        folder / "S1.xdf",
        xdf_stream(1, "keys", "Markers", times[[7, 900]], ["space", "space"]),
        xdf_stream(
            2, "amp", "EEG", times + jitter, planted.signals.T / 1000, RATE, planted.names, "millivolts"
        ),
        xdf_stream(3, "task", "Markers", times[planted.cues], list(map(str, planted.codes))),
    )
    return 'files = "S{subject}.xdf"'


def describe(folder, keys, classes="left = 1\nright = 3"):
    (folder / "dataset.toml").write_text(
        f"{keys}\ntrial = {list(TRIAL)}\nrest = {list(REST)}\n[classes]\n{classes}\n"
    )
    return folder
