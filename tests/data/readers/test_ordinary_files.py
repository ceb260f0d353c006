"""Files as recorders, editors and headsets write them."""

import tomllib

import mne
import mne_bids
import numpy as np
import pytest
from planted import save_xdf, write_rows, xdf_stream
from recordings import CHANNELS, SFREQ, as_raw, imagery

from jaxeeg import InputError, inspect_path, load_cohort, load_config
from jaxeeg.data.readers.bids import side_table

SIGNALS, ONSETS, LABELS = imagery(0, 6)
SIGNALS = SIGNALS.round(2)
STARTS = np.rint(ONSETS * SFREQ).astype(int)
TIMES = np.arange(SIGNALS.shape[1]) / SFREQ
COUNTER = np.arange(len(TIMES)) % 256
MARKERS = np.zeros(len(TIMES), int)
MARKERS[STARTS] = LABELS + 1
TABLE = 'files = "S{subject}.csv"\nsfreq = 64\nmarkers = "marker"\n'
FIF = 'files = "S{subject}_raw.fif"\n'


def load(folder, keys, codes=(1, 2)):
    classes = f"[classes]\nleft = {codes[0]!r}\nright = {codes[1]!r}\n"
    (folder / "dataset.toml").write_text(f"{keys}\ntrial = [0.0, 1.0]\n{classes}")
    return load_cohort(folder)


def load_by_draft(folder):
    draft = "#" + inspect_path(folder).partition("\n#")[2]
    (folder / "dataset.toml").write_text(draft)
    return load_cohort(folder), tomllib.loads(draft)


def assert_clean(cohort, channels=CHANNELS, signals=SIGNALS):
    assert cohort.info.channels == tuple(channels) and cohort.trials.labels.tolist() == LABELS.tolist()
    expected = np.stack([signals[: len(channels), start : start + 64] for start in STARTS])
    np.testing.assert_allclose(cohort.trials.signals, expected, atol=0.01)


def write_table(folder, signals=SIGNALS, names=CHANNELS, **more):
    write_rows(folder / "S1.csv", [*names, *more, "marker"], [*signals, *more.values(), MARKERS])
    return folder / "S1.csv"


def write_openbci(folder):
    names = [f"EXG Channel {number}" for number in range(6)]
    header = [
        "%OpenBCI Raw EXG Data\n%Sample Rate = 64 Hz\nSample Index",
        *names,
        "Accel Channel 0",
        "Other",
        "Other",
    ]
    clock = [f"2024-01-01 10:00:{time:06.3f}" for time in TIMES]
    columns = [COUNTER, *SIGNALS, *SIGNALS[:3], 1.7e9 + TIMES, MARKERS, clock]
    write_rows(folder / "S1.txt", [*header, "Timestamp", "Marker Channel", "Timestamp (Formatted)"], columns)
    return names


def write_brainflow(folder):
    rows = np.vstack([COUNTER, SIGNALS[:4], np.zeros((8, len(TIMES))), 1.7e9 + TIMES, MARKERS]).T
    np.savetxt(folder / "S1.csv", rows, "%.6f", "\t")
    return [f"EEG {number}" for number in range(1, 5)]


def write_mind_monitor(folder):
    sites = ["TP9", "AF7", "AF8", "TP10"]
    names = [f"{kind}_{site}" for kind in ("Alpha", "RAW", "HSI") for site in sites]
    elements = {start: f"/Marker/{label + 1}" for start, label in zip(STARTS, LABELS, strict=True)}
    elements |= {STARTS[1] + 9: "/muse/elements/blink", STARTS[2] + 9: "/muse/elements/blink"}
    lines = [",".join(["TimeStamp", *names, "Battery", "Elements"])]
    for sample, time in enumerate(TIMES):
        clock = f"2024-01-01 10:00:{time:06.3f}"
        lines += [clock + "," * 14 + elements[sample]] if sample in elements else []
        lines.append(",".join(map(str, [clock, *SIGNALS[2:, sample], *SIGNALS[:4, sample], 1, 1, 1, 1, 90])))
    (folder / "S1.csv").write_text("\n".join(lines))
    return sites


def write_emotiv(folder):
    header = [
        "title:hands, sampling rate:eeg_64\nTimestamp",
        "EEG.Counter",
        *(f"EEG.{name}" for name in CHANNELS),
    ]
    header += ["EEG.RawCq", "MarkerIndex", "MarkerValueInt", *(f"CQ.{name}" for name in CHANNELS)]
    marks = [np.where(MARKERS, values.astype(str), "") for values in (np.cumsum(MARKERS), MARKERS)]
    write_rows(
        folder / "S1.csv", header, [1.7e9 + TIMES, COUNTER % 64, *SIGNALS, SIGNALS[0], *marks, *SIGNALS]
    )
    return CHANNELS


def write_xdf(folder):
    eeg = xdf_stream(1, "amp", "EEG", TIMES, np.vstack([SIGNALS, MARKERS]).T, 64, [*CHANNELS, "TRG"])
    save_xdf(folder / "S1.xdf", eeg, xdf_stream(2, "wrist", "Accelerometer", TIMES, SIGNALS[:3].T, 64))
    return CHANNELS


def write_mne_events(folder):
    info = mne.create_info(list(CHANNELS), SFREQ, "eeg")
    mne.io.RawArray(SIGNALS * 1e-6, info, 50, verbose="error").save(folder / "S1_raw.fif", verbose="error")
    mne.write_events(folder / "S1-eve.fif", np.column_stack([STARTS + 50, 0 * STARTS, LABELS + 1]))
    return CHANNELS


@pytest.mark.parametrize(
    "write", [write_openbci, write_brainflow, write_mind_monitor, write_emotiv, write_xdf, write_mne_events]
)
def test_the_draft_works_as_it_is(write, tmp_path):
    channels = write(tmp_path)
    cohort, draft = load_by_draft(tmp_path)
    assert_clean(cohort, channels)
    assert draft["rest"] == [-1, 0] and cohort.info.sfreq == 64


def test_columns_are_named_renamed_and_skipped(tmp_path):
    write_brainflow(tmp_path)
    assert_clean(load(tmp_path, TABLE + f"channels = {list(CHANNELS[:4])}"), CHANNELS[:4])
    np.savetxt(tmp_path / "S1.csv", np.vstack([SIGNALS[5], SIGNALS[:3], MARKERS]).T, "%.2f", ",")
    with pytest.raises(InputError, match=r"5 columns and no header.*`columns`"):
        load(tmp_path, TABLE + 'channels = ["F7", "F8", "C3"]')
    assert_clean(load(tmp_path, TABLE + 'columns = ["", "F7", "F8", "C3", "marker"]'), CHANNELS[:3])
    write_table(tmp_path, names=["a", *CHANNELS[1:]])
    assert_clean(load(tmp_path, TABLE + 'rename = {a = "F7"}\nskip = ["p*"]'), CHANNELS[:5])


def test_a_label_column_is_left_out_unless_it_is_named_and_then_gets_a_warning(tmp_path):
    held = np.convolve(MARKERS, np.ones(48, int))[: len(MARKERS)]
    write_table(tmp_path, y=held, notes=["checked"] * len(held))
    cohort = load(tmp_path, TABLE)
    assert_clean(cohort)
    assert "left out y, notes" in cohort.notes[0]
    asked = load_config("resTL:files", {"data.root": tmp_path, "data.channels": "C3,y"})
    for cohort in (load_cohort(asked), load(tmp_path, TABLE + f"channels = {[*CHANNELS, 'y']}")):
        assert cohort.info.channels[-1] == "y" and "channel y takes very few values" in " ".join(cohort.notes)


def test_a_row_of_units_is_heeded_and_a_second_header_is_a_joint(tmp_path):
    path = write_table(tmp_path, SIGNALS / 1000)
    header, *rows = path.read_text().splitlines()
    path.write_text("\n".join([header, "mV," * 6, *rows]))
    assert_clean(load(tmp_path, TABLE))
    path.write_text("\n".join([header, "-," * 6, *rows]))
    assert_clean(load(tmp_path, TABLE + 'unit = "mV"'))
    path.write_text("\n".join([header, *rows[: STARTS[2] + 5], header, *rows[STARTS[2] + 5 :]]))
    assert load(tmp_path, TABLE).events["1"] == {"used": 5, "dropped: cross a break": 1}


@pytest.mark.parametrize(
    ("offset", "spell"),
    [
        (1000, lambda value: f'"{value:,.0f}"'),
        (1000, lambda value: f"{value:,.0f}".replace(",", ".")),
        (4000, lambda value: f'"{value:,.1f}"'),
        (4000, lambda value: f'"{value:,.1f}"'.translate({44: 46, 46: 44})),
        (4000, lambda value: f"{value:,.1f}".replace(",", "'")),
    ],
)
def test_thousands_marks(offset, spell, tmp_path):
    signals = SIGNALS.round() + offset
    write_table(tmp_path, np.vectorize(spell)(signals))
    assert_clean(load(tmp_path, TABLE), signals=signals)


def test_a_comma_that_could_be_either_mark_is_asked_about(tmp_path):
    signals = SIGNALS.round() + 4000
    write_table(tmp_path, np.vectorize('"{:,.0f}"'.format)(signals))
    with pytest.raises(InputError, match="decimal or a thousands mark"):
        load(tmp_path, TABLE)
    assert_clean(load(tmp_path, TABLE + 'decimal = "."'), signals=signals)
    assert_clean(load(tmp_path, TABLE + 'decimal = ","'), signals=signals / 1000)


def test_samples_in_a_table_count_from_zero_or_first_samp_as_the_manifest_says(tmp_path):
    write_mne_events(tmp_path)
    keys = FIF + 'events = "log.csv"\n'
    for first, key in ((50, '"first_samp"'), (1, 1), (0, 0)):
        write_rows(
            tmp_path / "log.csv", ["sample", "value"], [[f'"{n:,}"' for n in STARTS + first], LABELS + 1]
        )
        assert_clean(load(tmp_path, f"{keys}first_sample = {key}"))
    with pytest.raises(InputError, match="first_samp = 50"):
        load(tmp_path, keys)


def test_events_on_the_tables_own_clock_and_misspelt_ones_are_accounted_for(tmp_path):
    write_rows(tmp_path / "S1.csv", ["timestamps", *CHANNELS], [1.7e9 + TIMES, *SIGNALS])
    words = [*np.array(["left", "right"])[LABELS], "rigth", "left", "right"]
    write_rows(
        tmp_path / "log.csv", ["Onset (s)", "Trial Type"], [1.7e9 + np.append(ONSETS, [3, 6, 6]), words]
    )
    cohort = load(tmp_path, 'files = "S{subject}.csv"\nsfreq = 64\nevents = "log.csv"', ("left", "right"))
    assert_clean(cohort)
    assert cohort.events["1"] == {
        "used": 6,
        "dropped: have two classes at one moment": 2,
        "no class: rigth": 1,
    }
    assert "misspelling of 'right'" in " ".join(cohort.notes)


@pytest.mark.parametrize("name", ["S{subject}-epo.fif", "S{subject}.set"])
def test_trials_already_cut(name, tmp_path):
    events = np.column_stack([STARTS, 0 * STARTS, LABELS + 1])
    codes = {"cue/left": 1, "cue/right": 2}
    epochs = mne.Epochs(
        as_raw(SIGNALS, [], []), events, codes, -0.25, 1.5, None, preload=True, verbose="error"
    )
    (epochs.save if name.endswith("fif") else epochs.export)(
        tmp_path / name.format(subject=1), verbose="error"
    )
    cohort = load(tmp_path, f'files = "{name}"', ("left", "right"))
    assert_clean(cohort)
    if name.endswith("fif"):  # the times by which overlapping trials are kept on one side of a split
        np.testing.assert_allclose(cohort.timeline, ONSETS)


def test_brainvision_files_that_were_renamed_or_copied(tmp_path):
    as_raw(SIGNALS, ONSETS, LABELS).export(tmp_path / "pilot.vhdr", verbose="error")
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("S1"))
    assert_clean(cohort := load(tmp_path, 'files = "S{subject}.vhdr"', ("T1", "T2")))
    assert "names other files" in cohort.notes[0]
    as_raw(-SIGNALS, ONSETS, LABELS).export(tmp_path / "pilot.vhdr", verbose="error")
    assert_clean(load_cohort(tmp_path))


@pytest.mark.parametrize("suffix", ["edf", "bdf", "vhdr", "set"])
def test_marks_survive_an_export_from_mne(suffix, tmp_path):
    raw = as_raw(SIGNALS, ONSETS, LABELS)
    raw.annotations.append(ONSETS[[1, 4]] + 0.5, [0.25, 0], ["BAD_blink", "EDGE boundary"])
    raw.export(tmp_path / f"S1.{suffix}", verbose="error")
    drop_log = load(tmp_path, f'files = "S{{subject}}.{suffix}"', ("T1", "T2")).events["1"]
    assert drop_log == {"used": 4, "dropped: cross a break": 1, "dropped: overlap a span marked bad": 1}


def test_xdf_without_labels_and_with_two_streams_of_one_code(tmp_path):
    cues = xdf_stream(2, "task", "Markers", ONSETS, [str(label + 1) for label in LABELS])
    answers = xdf_stream(3, "keys", "Markers", ONSETS + 0.5, ["1"] * 6)
    save_xdf(tmp_path / "S1.xdf", xdf_stream(1, "amp", "EEG", TIMES, SIGNALS.T, 64), cues, answers)
    keys = f'files = "S{{subject}}.xdf"\nchannels = {list(CHANNELS)}\n'
    with pytest.raises(InputError, match="task and keys both send 1"):
        load(tmp_path, keys)
    assert_clean(load(tmp_path, keys + 'markers = "task"'))


def test_bids_entities_get_their_own_fields_and_tables_are_inherited(tmp_path):
    def write(subject, session, run):
        path = mne_bids.BIDSPath(
            subject, session, "hands", run=run, suffix="eeg", extension=".edf", datatype="eeg"
        )
        path = path.update(root=tmp_path).mkdir()
        as_raw(SIGNALS + int(subject + session + run) / 10, [], []).export(path.fpath, verbose="error")
        return path

    first = write("01", "01", "01")
    events = "".join(f"{onset}\t1\t{'ab'[label]}\n" for onset, label in zip(ONSETS, LABELS, strict=True))
    (tmp_path / "task-hands_events.tsv").write_text("onset\tduration\ttrial_type\n" + events)
    for name, bad in (
        ("task-hands", "C3"),
        ("sub-01/sub-01_task-hands", "Cz"),
        ("sub-01/sub-01_task-feet", "F7"),
    ):
        (tmp_path / f"{name}_channels.tsv").write_text(f"name\ttype\tunits\tstatus\n{bad}\tEEG\tuV\tbad\n")
    for kind in ("events", "channels"):
        assert side_table(first.fpath, kind) == first.find_matching_sidecar(kind, ".tsv")
    load_by_draft(tmp_path)
    write("02", "01", "03")
    config = load_config("resTL:files", {"data.root": tmp_path, "data.band": ()})
    notes = " ".join(load_cohort(config).notes)
    assert "run-01_eeg.edf: interpolated Cz" in notes and "run-03_eeg.edf: interpolated C3" in notes
    assert "inherits task-hands_events.tsv" in notes
    (tmp_path / "task-hands_channels.tsv").write_text("name\tstatus\nPz\tbad\n")  # the cache must see this
    assert "run-03_eeg.edf: interpolated Pz" in " ".join(load_cohort(config).notes)
