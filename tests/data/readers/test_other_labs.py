"""Files of other recorders and toolboxes, and the keys that they need."""

import datetime
import struct
import sys
import tomllib

import mne
import numpy as np
import pytest
import scipy.io
from planted import save_xdf, write_rows, xdf_stream
from recordings import QUICK

from jaxeeg import Decoder, InputError, inspect_path, load_cohort, load_config
from jaxeeg.data.folders.manifest import Manifest, read_manifest
from jaxeeg.data.readers import read_recording
from jaxeeg.data.readers.electrodes import pick_electrodes

RATE = 100
NAMES = ("F3", "C3", "Cz", "C4", "Pz", "O1")
STARTS = 150 + 300 * np.arange(8)
CODES = np.array([1, 2, 2, 1, 1, 2, 1, 2])
SIGNALS = np.random.default_rng(0).normal(0, 20, (6, 2600)).round(1)
TIMES = np.arange(2600) / RATE
MARKERS = np.zeros(2600, int)
MARKERS[STARTS] = CODES
TRIALS = np.stack([SIGNALS[:, start : start + RATE] for start in STARTS])
CELLS = np.array(NAMES, object)
CONTINUOUS = 'signal = "cnt"\naxes = ["time", "channel"]\nsfreq = 100\n'
CUT = 'signal = "x"\nlabels = "y"\naxes = ["trial", "channel", "time"]\nsfreq = 100\n'


def load(folder, suffix, keys=""):
    text = f'files = "S{{subject}}{suffix}"\ntrial = [0.0, 1.0]\n{keys}\n[classes]\nleft = 1\nright = 2\n'
    (folder / "dataset.toml").write_text(text)
    return load_cohort(folder)


def draft_of(folder):
    return "#" + inspect_path(folder).partition("\n#")[2]


def load_by_draft(folder, more=""):
    (folder / "dataset.toml").write_text(more + draft_of(folder))
    return load_cohort(folder)


def assert_clean(cohort, names=NAMES, kept=slice(None)):
    assert cohort.info.channels == tuple(names)
    np.testing.assert_array_equal(cohort.trials.labels, CODES[kept] - 1)
    np.testing.assert_allclose(cohort.trials.signals, TRIALS[kept], atol=0.06)


def noted(cohort, words):
    return any(words in note for note in cohort.notes)


def as_raw(names=NAMES):
    raw = mne.io.RawArray(SIGNALS * 1e-6, mne.create_info(list(names), RATE, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(STARTS / RATE, 0, CODES.astype(str)))


def write_edf(path, names=NAMES):
    path.parent.mkdir(parents=True, exist_ok=True)
    mne.export.export_raw(path, as_raw(names), verbose="error")


def write_bci2000(folder):
    gains = ["0.1", "0.05muV", "0.0001mV", "1e-7V", "0.025", "0.1"]
    offsets = np.array([0, 7, -30, 100, 0, 1])
    lines = ["[ State Vector Definition ]", "StimulusCode 8 0 0 0", "[ Parameter Definition ]"]
    lines += [f"Storage string Note{number}= {'x' * 80} // so that it starts as text" for number in range(50)]
    lines += ["Source int SamplingRate= 100Hz", f"Source list ChannelNames= 6 {' '.join(NAMES)}"]
    lines += [f"Source floatlist SourceChGain= 6 {' '.join(gains)} 1 % %"]
    lines += [f"Source floatlist SourceChOffset= 6 {' '.join(map(str, offsets))} 0 % %"]
    body = "\r\n".join(lines) + "\r\n\r\n"
    first = f"BCI2000V= 1.1 HeaderLen= {len(body) + 80} SourceCh= 6 StatevectorLen= 1 DataFormat= int16"
    frames = np.zeros(len(TIMES), [("counts", "<i2", 6), ("code", "u1")])
    frames["counts"] = np.rint(SIGNALS.T / [0.1, 0.05, 0.1, 0.1, 0.025, 0.1]) + offsets
    frames["code"] = MARKERS
    (folder / "S1.dat").write_bytes(f"{first:78}\r\n{body}".encode() + frames.tobytes())
    (folder / "S1.applog").write_text("started\n")


def write_neuroscan(folder, bits, counted=False):
    samples = np.rint(10 * SIGNALS.T).astype(f"<i{bits // 8}").tobytes()
    head = bytearray(900 + 75 * 6)
    struct.pack_into("<H4xH", head, 370, 6, RATE)
    struct.pack_into("<i", head, 864, len(TIMES) if counted else 0)
    struct.pack_into("<i", head, 886, len(head) + len(samples))
    for row, name in enumerate(NAMES):
        struct.pack_into("<10s9xff", head, 900 + 75 * row, name.encode(), np.cos(row), np.sin(row) + row / 9)
        struct.pack_into("<f8xf", head, 959 + 75 * row, 20.48, 1.0)
    offsets = len(head) + (STARTS + 1) * 6 * bits // 8
    events = b"".join(struct.pack("<H2xl", *event) for event in zip(CODES, offsets, strict=True))
    (folder / "S1.cnt").write_bytes(head + samples + struct.pack("<Bll", 1, len(events), 0) + events)


def test_bci2000_gets_its_names_offsets_and_gains(tmp_path):
    write_bci2000(tmp_path)
    assert_clean(load_by_draft(tmp_path))


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("bits", [16, 32])
def test_neuroscan_loads_in_either_width(tmp_path, bits, counted):
    write_neuroscan(tmp_path, bits, counted)
    cohort = load(tmp_path, ".cnt")
    assert_clean(cohort)
    assert noted(cohort, f"look like {bits} bits") != counted


def test_options_reach_the_reader(tmp_path):
    write_neuroscan(tmp_path, 32)
    cohort = load(tmp_path, ".cnt", 'options = {data_format = "int32", misc = ["O1"]}')
    assert cohort.info.channels == NAMES[:5] and not noted(cohort, "bits")


def test_a_neuroscan_file_that_was_cut_short_shows_the_real_error(tmp_path):
    write_neuroscan(tmp_path, 16)
    (tmp_path / "S1.cnt").write_bytes((tmp_path / "S1.cnt").read_bytes()[:9000])
    with pytest.raises(InputError, match=r"\(Event table offset.*cut short"):
        load(tmp_path, ".cnt")


def test_an_mff_folder_is_a_recording(tmp_path):
    mffpy = pytest.importorskip("mffpy")
    start = datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC)
    writer = mffpy.Writer(str(tmp_path / "S1.mff"))
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    samples = mffpy.bin_writer.BinWriter(RATE)
    samples.add_block(np.resize(SIGNALS, (33, len(TIMES))).astype("f4"))
    writer.addbin(samples)
    moments = [start + datetime.timedelta(seconds=sample / RATE) for sample in STARTS]
    events = [
        {"beginTime": moment, "duration": 1000, "code": f"cue{code}"}
        for moment, code in zip(moments, CODES, strict=True)
    ]
    writer.addxml("eventTrack", filename="Events_cues.xml", name="cues", trackType="EVNT", events=events)
    writer.write()
    np.testing.assert_allclose(load_by_draft(tmp_path).trials.signals[:, :6], TRIALS, atol=0.01)


def test_a_package_that_mne_lacks_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mffpy", None)
    (tmp_path / "S1.mff").mkdir()
    with pytest.raises(InputError, match=r"(mffpy|defusedxml).*Install the package"):
        load(tmp_path, ".mff")


@pytest.mark.parametrize("suffix", [".easy", ".dat", ".asc"])
def test_text_of_any_extension_is_a_table(tmp_path, suffix):
    write_rows(tmp_path / f"S1{suffix}", ["time", *NAMES, "marker"], [TIMES, *SIGNALS, MARKERS])
    (tmp_path / "S1.info").write_text("Recorded on a Monday.\n")
    assert_clean(load_by_draft(tmp_path))


def test_events_that_share_a_cell_are_split(tmp_path):
    cells = np.where(MARKERS, (MARKERS + 768).astype(str), "").astype(object)
    cells[STARTS[::3]] = "33282:" + cells[STARTS[::3]]
    write_rows(tmp_path / "S1.csv", ["Time:100Hz", *NAMES, "Event Id"], [TIMES, *SIGNALS, cells])
    cohort = load_by_draft(tmp_path)
    assert_clean(cohort)
    assert cohort.events["1"] == {"used": 8, "no class: 33282": 3}


def test_a_class_may_have_a_code_with_a_colon(tmp_path):
    write_rows(tmp_path / "S1.csv", [*NAMES, "cue"], [*SIGNALS, np.where(MARKERS, "1:2", "")])
    manifest = Manifest("", {"left": ("1:2",)}, sfreq=100.0, markers="cue")
    assert [event.code for event in read_recording(tmp_path / "S1.csv", manifest).events] == ["1:2"] * 8


def test_a_draft_tells_the_columns_of_a_table_without_header(tmp_path):
    clock = [f"10:00:{time:06.3f}" for time in TIMES]
    counter, battery = np.arange(len(TIMES)) % 256, np.where(TIMES < 9, 93.3, 86.7)
    columns = [counter, *SIGNALS, *(SIGNALS[:3] / 100).round(3), battery, MARKERS, clock]
    write_rows(tmp_path / "S1.txt", ["%Raw EEG Data"], columns)
    draft = draft_of(tmp_path)
    assert tomllib.loads(draft)["columns"] == ["counter", *"234567", *[""] * 4, "marker", "timestamp"]
    assert "guessed from the values" in draft
    assert_clean(load_by_draft(tmp_path), "234567")


def test_a_draft_says_what_it_could_not_tell(tmp_path):
    np.savetxt(tmp_path / "S1.csv", SIGNALS.T, "%.3f", ",")
    draft = draft_of(tmp_path)
    assert "# sfreq = ?" in draft and "No events were found" in draft


def test_events_listed_in_a_mat_file_count_from_one_and_nan_is_no_class(tmp_path):
    marks = {"pos": STARTS + 1.0, "y": np.r_[CODES[:6], np.nan, np.nan], "className": ["left", "right"]}
    scipy.io.savemat(
        tmp_path / "S1.mat", {"cnt": SIGNALS.T, "mrk": marks, "nfo": {"fs": RATE, "clab": CELLS}}
    )
    cohort = load_by_draft(tmp_path)
    assert_clean(cohort, kept=slice(6))
    assert cohort.events["1"] == {"used": 6, "no class: nan": 2} and noted(cohort, "samples, from 1")


@pytest.mark.parametrize("start", [0, 5000])
def test_a_table_of_events_in_seconds_is_read_by_its_columns(tmp_path, start):
    stims = np.c_[start + STARTS / RATE, CODES, 0 * CODES]
    variables = {"cnt": SIGNALS.T, "sampleTime": start + TIMES, "stims": stims, "samplingFreq": RATE}
    scipy.io.savemat(tmp_path / "S1.mat", variables | {"channelNames": CELLS})
    cohort = load_by_draft(tmp_path)
    assert_clean(cohort)
    assert noted(cohort, "stims(:,1) as the events' times in seconds")


@pytest.mark.parametrize("first", [0, 1])
def test_first_sample_says_how_a_list_counts(tmp_path, first):
    np.savez(tmp_path / "S1.npz", cnt=SIGNALS.T, at=STARTS + first, code=CODES, names=np.array(NAMES))
    keys = f'markers = "at"\nlabels = "code"\nchannels = "names"\nfirst_sample = {first}'
    assert_clean(load(tmp_path, ".npz", CONTINUOUS + keys))


@pytest.mark.parametrize("short", [False, True])
def test_fieldtrip_loads_by_its_draft(tmp_path, short):
    trial, time = np.empty((2, 8), object)
    for number, start in enumerate(STARTS):
        length = 70 if short and number == 7 else 120
        trial[number], time[number] = SIGNALS[:, start - 20 :][:, :length], (np.arange(length) - 20) / RATE
    data = {"trial": trial, "time": time, "fsample": RATE, "label": CELLS}
    data |= {"trialinfo": np.c_[CODES, np.arange(8) // 4], "sampleinfo": np.c_[STARTS, STARTS + 120]}
    scipy.io.savemat(tmp_path / "S1.mat", {"data": data})
    assert_clean(load_by_draft(tmp_path), kept=slice(8 - short))


def test_a_file_that_lacks_a_listed_channel_is_named_by_its_own_list(tmp_path):
    scipy.io.savemat(tmp_path / "S1.mat", {"x": TRIALS[:, :0:-1], "y": CODES, "names": CELLS[:0:-1]})
    cohort = load(tmp_path, ".mat", f"{CUT}channels = {list(NAMES)}")
    np.testing.assert_allclose(cohort.trials.signals[:, 1:], TRIALS[:, 1:], atol=0.01)
    assert noted(cohort, "so names names them") and noted(cohort, "interpolated F3")


def test_the_remedy_for_one_subject_in_another_unit_works(tmp_path):
    for subject, factor in ((1, 1), (2, -1e-6), (12, 2)):
        np.savez(tmp_path / f"S{subject}.npz", x=factor * TRIALS, y=CODES)
    (warning,) = (note for note in load(tmp_path, ".npz", CUT).notes if "unit" in note)
    line = warning.partition("If so, set ")[2].partition(" above")[0]
    cohort = load(tmp_path, ".npz", CUT + line)
    assert not noted(cohort, "unit")
    np.testing.assert_allclose(cohort.trials.signals, np.vstack([TRIALS, -TRIALS, 2 * TRIALS]), atol=0.01)


@pytest.mark.parametrize(
    ("suffix", "keys", "message"),
    [
        (".edf", "options = {nonsense = 1}", "fails with `options`.*nonsense"),
        (".edf", 'options = {preload = "S1.edf"}', "cannot set preload"),
        (".edf", "options = {when = 2024-01-01}", "must be text"),
        (".edf", 'channels = "C3"', "must be a list"),
        (".edf", "onset = 0.03", "is continuous.*add that to `trial`"),
        (".edf", 'overrides."S2*".unit = "V"', "matches no recording"),
        (".edf", 'overrides."S1*".trial = [0, 2]', "holds for all files"),
        (".edf", 'overrides."S1*".units = "V"', "units"),
        (".edf", 'overrides.unit = "V"', "for a pattern of files"),
        (".npz", CONTINUOUS + "options = {eog = []}", "Remove `options`"),
        (".npz", CONTINUOUS + 'channels = "table"', "holds no names"),
        (".npz", CONTINUOUS + 'markers = "table"', "name positions and codes"),
        (".npz", CONTINUOUS + 'markers = "table(:,0)"', "Count from 1"),
        (".npz", CONTINUOUS + 'markers = "table"\nlabels = "table(:,2)"', "one position and one code"),
    ],
)
def test_a_wrong_key_is_refused(tmp_path, suffix, keys, message):
    write_edf(tmp_path / "S1.edf")
    np.savez(tmp_path / "S1.npz", cnt=SIGNALS.T, table=np.c_[STARTS, CODES])
    with pytest.raises(InputError, match=message):
        load(tmp_path, suffix, keys)


def test_repeated_rows_of_events_are_counted(tmp_path):
    write_edf(tmp_path / "S1.edf")
    write_rows(tmp_path / "cues.csv", ["sample", "value"], [[*STARTS, *STARTS[:3]], [*CODES, *CODES[:3]]])
    cohort = load(tmp_path, ".edf", 'events = "cues.csv"')
    assert_clean(cohort)
    assert noted(cohort, "3 rows of its events were repeats")


@pytest.mark.parametrize(
    ("stored", "names", "reference"),
    [
        ("EEG C3-CPz,EEG T3-CPz,EEG EOG-CPz", "C3,T7,EEG EOG-CPz", "CPz"),
        ("C3-A2,C4-A1,O1-A2", "C3,C4,O1", "A1/A2"),
        ("C3-A1A2,C4-A1A2", "C3,C4", "linked ears"),
        ("C3-Cz,C4-Cz,O1-Cz,C3-P3", "C3,C4,O1,C3-P3", "Cz"),
        ("C3-AVG,C4-AVG", None, "average"),
        ("Fp1-F7,F7-T7,P7-O1,P3-O1", None, ""),
        ("C3,C4,Cz,F3-Fz,F4-Fz", None, ""),
        ("C3-A1,C3-A2", None, ""),
        ("Fpz-Cz", None, ""),
    ],
)
def test_a_shared_reference_is_told_from_bipolar_pairs(stored, names, reference):
    picks = pick_electrodes(stored.split(","), Manifest("", {}))
    assert (",".join(picks.names.values()), picks.reference) == (names or stored, reference)


def test_referenced_channels_answer_to_both_names(tmp_path):
    stored = [f"EEG {name}-CPz" for name in NAMES]
    write_edf(tmp_path / "S1.edf", stored)
    assert_clean(load(tmp_path, ".edf"))
    assert read_recording(tmp_path / "S1.edf", read_manifest(tmp_path / "dataset.toml")).reference == "CPz"
    assert load(tmp_path, ".edf", 'channels = ["C4", "C3-CPz"]').info.channels == ("C4", "C3")
    config = load_config("resTL:files", {"data.root": tmp_path, "data.channels": "EEG C3-CPz"})
    assert load_cohort(config).info.channels == ("EEG C3-CPz",)


def test_bids_keeps_what_it_types_as_eeg_and_marks_referenced_channels(tmp_path):
    stored = [*(f"{name}-CPz" for name in NAMES[:5]), "Ear"]
    write_edf(tmp_path / "S1_eeg.edf", stored)
    columns = [stored, ["EEG"] * 6, ["bad", *["good"] * 5]]
    write_rows(tmp_path / "S1_channels.tsv", ["name", "type", "status"], columns)
    cohort = load(tmp_path, "_eeg.edf")
    assert cohort.info.channels == (*NAMES[:5], "Ear") and noted(cohort, "interpolated F3")


def test_xdf_keeps_what_it_types_as_eeg(tmp_path):
    names = [*NAMES[:4], "LeftEar", "RightEar"]
    stream = xdf_stream(
        1, "amp", "EEG", TIMES, np.vstack([SIGNALS, MARKERS]).T, RATE, [*names, "TRG"], typed="EEG"
    )
    save_xdf(tmp_path / "S1.xdf", stream)
    assert_clean(load(tmp_path, ".xdf"), names)


def test_biosemi_marks_a_pause_with_a_status_bit(tmp_path):
    status = MARKERS | 1 << 20
    status[:RATE] |= 1 << 16
    status[STARTS[3] + 40 :][:RATE] |= 1 << 16
    head = f"{'':160}01.01.2410.00.00{256 * 8:<8}{'24BIT':44}{1:<8}{26:<8}{7:<4}"
    head += "".join(f"{name:16}" for name in (*NAMES, "Status"))
    fields = (80, ""), (8, "uV"), (8, -800000), (8, 800000), (8, -8000000), (8, 8000000), (80, "")
    head += "".join(f"{value:<{width}}" * 7 for width, value in (*fields, (8, len(TIMES)), (32, "")))
    counts = np.rint(np.vstack([10 * SIGNALS, status])).astype("<i4").view("u1").reshape(-1, 4)[:, :3]
    (tmp_path / "S1.bdf").write_bytes(b"\xffBIOSEMI" + head.encode() + counts.tobytes())
    cohort = load(tmp_path, ".bdf")
    assert_clean(cohort, kept=np.arange(8) != 3)
    assert cohort.events["1"] == {"used": 7, "dropped: cross a break": 1}


def test_a_decoder_says_what_it_assumes_of_a_file_without_manifest(tmp_path, caplog):
    (root := tmp_path / "lab").mkdir()
    for subject in (1, 2):
        np.savez(root / f"S{subject}.npz", x=np.roll(TRIALS, subject, -1), y=CODES)
    np.savez(tmp_path / "new.npz", x=TRIALS, y=CODES)
    load(root, ".npz", f'{CUT}channels = {list(NAMES)}\noverrides."S2*".scale = 2')
    config = load_config("resTL:files", QUICK | {"data.root": root, "data.use_rest": False})
    Decoder.train(config, "baseline").save(tmp_path / "decoder")
    decoder = Decoder.load(tmp_path / "decoder")
    caplog.clear()
    decoder.predict(root / "S1.npz")
    assert "training files" not in caplog.text
    decoder.predict(tmp_path / "new.npz")
    assert "as the training files were, at 100 Hz and with the channels F3, C3" in caplog.text


def test_riken_loads_as_published(real_data, tmp_path):
    if not (real_data / "riken").is_dir():
        pytest.skip("JAXEEG_TEST_DATA has no riken")
    published = load_cohort(real_data / "riken")
    assert len(published.trials) == 412 and noted(published, 'overrides."SubB_*.mat".scale = 1e-06')
    for path in (real_data / "riken").glob("*.mat"):
        (tmp_path / path.name).symlink_to(path)
    keys = (
        'signal = "EEGDATA"\nlabels = "LABELS"\naxes = ["channel", "time", "trial"]\nsfreq = "Info.srate"\n'
    )
    keys += 'channels = "Info.channels"\nunit = "V"\noverrides."SubB_*".unit = "uV"'
    cohort = load(tmp_path, "_*.mat", keys)
    assert cohort.info.channels == ("C3", "CP3", "C4", "CP4", "Cz", "CPz") and not noted(cohort, "unit")
    for subject in cohort.subjects:
        assert 4 < cohort.trials.signals[cohort.rows(subject)].std() < 8
