"""One recording in every format and spelling gives the same trials."""

import struct
import tomllib

import hdf5storage
import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest
import scipy.io
from recordings import CHANNELS, SFREQ, as_raw, imagery

from jaxeeg import InputError, inspect_path
from jaxeeg.data.folders.manifest import Manifest, parse_manifest
from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.data.readers import read_recording

SIGNALS, ONSETS, LABELS = imagery(0, 6)
SIGNALS = SIGNALS.round(2)
STARTS = np.rint(ONSETS * SFREQ).astype(int)
TRIALS = np.stack([SIGNALS[:, start : start + 64] for start in STARTS])
MARKERS = np.zeros(SIGNALS.shape[1], int)
MARKERS[STARTS] = LABELS + 1
ARRAY = f'signal = "x"\nsfreq = "fs"\nchannels = {list(CHANNELS)}\n'
TABLE = 'sfreq = 64\nmarkers = "Mark*"\n'


def load(folder, name, keys="", codes=(1, 2), encoding="utf-8"):
    text = f'# Größe\nfiles = "{name}"\ntrial = [0.0, 1.0]\n{keys}\n'
    text += f"[classes]\nleft = {codes[0]}\nright = {codes[1]}\n"
    (folder / "dataset.toml").write_text(text, encoding)
    return load_cohort(DataSettings(root=str(folder)))


def assert_clean(cohort):
    assert cohort.info.channels == CHANNELS and cohort.trials.labels.tolist() == LABELS.tolist()
    np.testing.assert_allclose(cohort.trials.signals, TRIALS, atol=0.01)


def table(marker=lambda sample: str(MARKERS[sample]), header=("time", *CHANNELS, "Marker")):
    rows = [[f"{n / SFREQ}", *map(str, SIGNALS[:, n]), marker(n)] for n in range(len(MARKERS))]
    return "\n".join(",".join(row) for row in [header, *rows]) + "\n"


@pytest.mark.parametrize("suffix", ["edf", "bdf", "vhdr", "set"])
def test_formats_that_mne_reads(suffix, tmp_path):
    as_raw(SIGNALS, ONSETS, LABELS).export(tmp_path / f"S1.{suffix}", verbose="error")
    assert_clean(load(tmp_path, "S{subject}." + suffix, codes=('"T1"', '"T2"')))


def test_a_gdf_file_with_its_event_table(tmp_path):
    """No library writes GDF, so this lays out version 1.25 itself: records of one second, in 0.01 µV."""
    width, seconds = len(CHANNELS), SIGNALS.shape[1] // 64
    head = struct.pack(
        "<8s160s16sq44xq3I", b"GDF 1.25", b"X X", b"2020010100000000", 256 * (width + 1), seconds, 1, 1, width
    )
    head += b"".join(name.encode().ljust(16) for name in CHANNELS)
    for layout, value in (
        *(("80s", b""), ("8s", b"uV"), ("d", -300), ("d", 300), ("q", -30_000), ("q", 30_000)),
        *(("80s", b""), ("i", 64), ("i", 3), ("32s", b"")),
    ):
        head += struct.pack("<" + layout, value) * width
    records = np.rint(100 * SIGNALS).astype("<i2").reshape(width, seconds, 64).swapaxes(0, 1)
    events = struct.pack("<BB2xI6I6H", 1, 64, 6, *(STARTS + 1), *(769 + LABELS))
    (tmp_path / "S1.gdf").write_bytes(head + records.tobytes() + events)
    assert_clean(load(tmp_path, "S{subject}.gdf", codes=(769, 770)))


def test_a_trigger_channel(tmp_path):
    raw = as_raw(np.vstack([SIGNALS, 1e6 * MARKERS]), [], [], (*CHANNELS, "STI"))
    raw.set_channel_types({"STI": "stim"}, verbose="error").save(tmp_path / "S1_raw.fif", verbose="error")
    assert_clean(load(tmp_path, "S{subject}_raw.fif"))


@pytest.mark.parametrize("kind", ["npz", "mat 5", "mat 7.3"])
@pytest.mark.parametrize("cut", [False, True])
def test_arrays_with_an_integer_rate(kind, cut, tmp_path):
    path = tmp_path / f"S1.{kind[:3]}"
    content = {"x": TRIALS if cut else SIGNALS.T, "y": LABELS + 1 if cut else MARKERS, "fs": np.int16(64)}
    if kind == "mat 7.3":
        hdf5storage.savemat(str(path), content, store_python_metadata=False)
    else:
        np.savez(path, **content) if kind == "npz" else scipy.io.savemat(path, content)
    axes = (
        'labels = "y"\naxes = ["trial", "channel", "time"]'
        if cut
        else 'markers = "y"\naxes = ["time", "channel"]'
    )
    assert_clean(load(tmp_path, "S{subject}" + path.suffix, ARRAY + axes))


def test_swapped_axes_show_the_shape_and_the_key(tmp_path):
    np.savez(tmp_path / "S1.npz", x=SIGNALS, y=MARKERS, fs=64)
    with pytest.raises(InputError, match=r"shape \(6, 1280\) and `axes`"):
        load(tmp_path, "S{subject}.npz", ARRAY + 'markers = "y"\naxes = ["time", "channel"]')


def test_events_from_a_side_file(tmp_path):
    as_raw(SIGNALS, [], []).save(tmp_path / "S1_raw.fif", verbose="error")
    rows = "".join(f"{start};{label + 1}\n" for start, label in zip(STARTS, LABELS, strict=True))
    (tmp_path / "log1.csv").write_text("Sample;Code\n" + rows)
    assert_clean(load(tmp_path, "S{subject}_raw.fif", 'events = "log{subject}.csv"'))


def test_a_bids_folder_loads_by_its_draft(tmp_path):
    for subject in ("01", "02"):
        stem = tmp_path / f"sub-{subject}/eeg/sub-{subject}_task-hands"
        stem.parent.mkdir(parents=True)
        signals = np.vstack([SIGNALS, SIGNALS[:1]]) + (subject == "02")
        as_raw(signals, [], [], (*CHANNELS, "Wrist")).export(f"{stem}_eeg.edf", verbose="error")
        rows = "".join(f"{onset}\t1\t{'ab'[label]}\n" for onset, label in zip(ONSETS, LABELS, strict=True))
        stem.with_name(f"{stem.name}_events.tsv").write_text("onset\tduration\ttrial_type\n" + rows)
        stem.with_name(f"{stem.name}_channels.tsv").write_text("name\ttype\tstatus\nWrist\tEMG\tgood\n")
    (tmp_path / "dataset.toml").write_text("#" + inspect_path(tmp_path).partition("\n#")[2])
    assert_clean(load_cohort(DataSettings(root=str(tmp_path), subjects=("01",))))


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED_AS = {
    "clean": table(),
    "semicolons and decimal commas": european(table()),
    "tabs": table().replace(",", "\t"),
    "CRLF": table().replace("\n", "\r\n"),
    "quoted decimal commas": '"' + european(table()).replace(";", '","').replace("\n", '"\n"')[:-1],
    "titles": european("sep=,\nMessung für Jörg,,,,,,,\nRate,64,,,,,,\n,,,,,,,\n# note\n" + table()),
    "empty rows": table().replace("\n2.", "\n\n,,,,,,,\n2.") + "\n\n",
    "an error in an unused column": table().replace("\n0.0,", "\n#DIV/0!,"),
    "capitals": table(header=("TIME", *map(str.upper, CHANNELS), "MARKER")),
    "held markers": table(lambda sample: str(MARKERS[max(sample - 4, 0) : sample + 1].max())),
    "empty markers": table(lambda sample: f"{MARKERS[sample]}.0" if MARKERS[sample] else ""),
    "late marker column": table(lambda n: str(MARKERS[n]) * int(n >= STARTS[0]), ("time", *CHANNELS)).replace(
        ",\n", "\n"
    ),
}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [*((name, "utf-8") for name in SAVED_AS), *(("titles", e) for e in ("utf-8-sig", "utf-16", "cp1252"))],
)
def test_tables_as_people_save_them(name, encoding, tmp_path):
    (tmp_path / "S1.csv").write_bytes(SAVED_AS[name].encode(encoding))
    assert_clean(load(tmp_path, "S{subject}.csv", TABLE, encoding=encoding))


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (table().replace(".", ",").encode(), "cells for 8 columns"),
        (table()[:-20].encode(), "cut short"),
        (table().replace(f",{SIGNALS[0, 9]},", ",oops,").encode(), "line 11 holds 'oops'"),
        (
            table().replace(",", "\t").replace(f"\t{SIGNALS[0, 9]}\t", "\t1,234\t").encode(),
            "points and commas",
        ),
        (bytes(range(256)), "not a text file"),
        (b"", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_ambiguous_or_broken_table_names_the_cause(content, named, tmp_path):
    (tmp_path / "S1.csv").write_bytes(content)
    with pytest.raises(InputError, match=rf"S1\.csv.*{named}"):
        load(tmp_path, "S{subject}.csv", TABLE)


@hypothesis.settings(max_examples=150)
@hypothesis.given(
    st.lists(
        st.tuples(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6), st.integers(0, 2)), min_size=1, max_size=9
    ),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|.", " ."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.lists(st.sampled_from(["", "# 1, 2; 3", "Étude 7", "1.5"]), max_size=3),
)
def test_any_dialect_reads_back_exactly(tmp_path_factory, rows, marks, encoding, newline, titles):
    lines = [
        marks[0].join(str(cell).replace(".", marks[1]) for cell in row) for row in [("C3", "C4", "M"), *rows]
    ]
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes(newline.join([*titles, *lines]).encode(encoding))
    recording = read_recording(path, Manifest("", {}, markers="M", sfreq=1.0))
    assert recording.signals[0].T.tolist() == [list(row[:2]) for row in rows]
    assert all(str(rows[int(event.onset)][2]) == event.code for event in recording.events)


@hypothesis.settings(max_examples=200)
@hypothesis.given(st.text('01.,;\t"\n -eC3M#', max_size=60))
def test_any_text_is_read_or_refused_for_a_reason(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text)
    try:
        recording = read_recording(path, Manifest("", {}, markers="M", sfreq=1.0))
        assert recording.signals.shape[1] == len(recording.channels)
    except InputError as error:
        assert isinstance(error.__cause__, InputError)


scalars = st.one_of(st.booleans(), st.integers(), st.floats(), st.text(max_size=5))
values = st.one_of(
    scalars, st.lists(scalars, max_size=3), st.dictionaries(st.text(max_size=3), scalars, max_size=3)
)


@hypothesis.settings(max_examples=200)
@hypothesis.given(st.sampled_from(list(Manifest.__dataclass_fields__)), values)
def test_any_manifest_value_is_taken_or_refused_by_name(key, value):
    try:
        assert (
            getattr(parse_manifest({"files": "{subject}", "classes": {"a": 1, "b": 2}, key: value}), key)
            is not None
        )
    except InputError as error:
        assert key in str(error) or "axis" in str(error)


def test_inspect_finds_problems_and_drafts_a_table(tmp_path):
    for name, text in (("S1", table()), ("S2", table()), ("S3", "")):
        (tmp_path / f"{name}.csv").write_text(text)
    text = inspect_path(tmp_path)
    assert all(
        part in text
        for part in ("1 × 3, 2 × 3", "is a duplicate of", "S3.csv: the file is empty", "unit: uV")
    )
    draft = tomllib.loads("#" + text.partition("\n#")[2])
    assert (draft["files"], draft["sfreq"], draft["markers"]) == ("S{subject}.csv", 64, "Marker")


def test_the_cache_is_used_until_a_file_or_a_setting_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXEEG_CACHE", str(tmp_path / "cache"))
    (root := tmp_path / "data").mkdir()
    (root / "S1.csv").write_text(table())
    load(root, "S{subject}.csv", TABLE)

    def signals(**settings):
        return load_cohort(DataSettings(root=str(root), cache=True, **settings)).trials.signals

    first = signals()
    with monkeypatch.context() as patched:
        patched.setattr("jaxeeg.data.loading.prepare_subject", None)
        np.testing.assert_array_equal(signals(), first)
    assert not np.allclose(signals(band=(8, 12)), first)
    (root / "S1.csv").write_text(table().replace("-", "+"))
    np.testing.assert_array_equal(signals(), np.abs(first))


def test_sizes_beyond_the_limits_are_refused_from_headers(tmp_path):
    import h5py

    with h5py.File(tmp_path / "S1.mat", "w") as file:
        file.create_dataset("x", (10**6, 10**5), float, chunks=True)
    with pytest.raises(InputError, match="exceeds 2,000,000,000"):
        load(tmp_path, "S{subject}.mat", ARRAY + 'axes = ["time", "channel"]')
