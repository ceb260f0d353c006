"""Faults that are planted in a signal are named and removed, and nothing else is touched."""

import dataclasses
import re

import numpy as np
import pytest
import scipy.signal
from recordings import as_raw, imagery, write_cohort, write_subject

import jaxeeg
from jaxeeg import InputError
from jaxeeg.cli import main
from jaxeeg.data.preprocessing.cutting import prepare_subject
from jaxeeg.data.preprocessing.plan import Preprocessing
from jaxeeg.data.quality import faults
from jaxeeg.data.quality.spectra import Spectra
from jaxeeg.data.quality.survey import Survey
from jaxeeg.data.recording import Event, Recording

RATE, CHANNELS = 250.0, ("Pz", "PO3", "POz", "PO4", "O1", "Oz", "O2", "PO7")
TIMES = np.arange(375) / RATE


def eeg(seed=0, count=24, mixing_seed=0):
    """Returns cut trials of 10 µV, from a few sources that all channels share."""
    rng = np.random.default_rng(seed)
    mixing = np.random.default_rng(mixing_seed).normal(1, 0.6, (8, 3))
    noise = mixing @ rng.normal(size=(count, 3, 875)) + 0.3 * rng.normal(size=(count, 8, 875))
    signals = scipy.signal.sosfilt(scipy.signal.butter(2, (2, 30), "band", fs=RATE, output="sos"), noise)
    return 10 * signals[..., 500:] / signals.std()


def line(hz, size, seed=0):
    """It is a little off its frequency, and swells apart in each channel."""
    rng = np.random.default_rng(seed)
    phases, swelling = rng.uniform(0, 7, (2, 24, 8, 1))
    envelope = 1 + 0.02 * np.sin(2 * np.pi * 0.4 * TIMES + swelling)
    return 14 * size * envelope * np.sin(2 * np.pi * (hz + 0.04) * TIMES + phases)


def prepared(signals, frequencies=(), **settings):
    events = tuple(Event(0.0, str(row % 2), row) for row in range(len(signals)))
    info = jaxeeg.Info(RATE, CHANNELS, ("a", "b"), signals.shape[-1], frequencies=frequencies)
    plan = Preprocessing(info, (("0",), ("1",)), **{"clean": True, "method_band": (8.0, 88.0)} | settings)
    result = prepare_subject("1", [Recording("file", signals, RATE, CHANNELS, events)], plan)
    return result.trials.signals, " ".join(faults.notes_on({"1": result.findings}))


def test_a_clean_recording_is_left_as_it_is():
    trials, notes = prepared(eeg())
    assert not notes and np.array_equal(trials, eeg().astype("f4"))


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(("hz", "size"), [(50, 0.5), (60, 10), (50, 100)])
def test_line_noise_goes_from_the_first_sample_on(hz, size, causal):
    noise = line(hz, size) + line(2 * hz, 0.1 * size)
    (trials, notes), (doubled, _) = (prepared(x + noise, causal=causal) for x in (eeg(), 1.001 * eeg()))
    assert f"line noise at {hz} Hz" in notes and "notch" in notes
    passed = (doubled - trials) / 0.001  # what the same filter makes of the EEG alone
    left = np.sqrt(np.mean((trials - passed)[4:] ** 2, (0, 1)))
    assert left.max() < 1.5 and passed.std() == pytest.approx(10, rel=0.05)


def test_a_window_uses_no_sample_after_its_end():
    rough = eeg() + line(50, 50)
    rough[3, 2, 40:] += 900
    changed = rough.copy()
    changed[5, :, 100:] = rough[6, :, 100:]
    np.testing.assert_allclose(prepared(changed)[0][5, :, :100], prepared(rough)[0][5, :, :100], atol=1e-3)


def test_a_causal_trial_is_not_judged_by_later_ones():
    rough = eeg()
    rough[8:] += line(50, 50)[8:]
    for causal in (True, False):
        assert np.array_equal(prepared(rough, causal=causal)[0][:8], eeg()[:8].astype("f4")) == causal


def test_a_stimulus_keeps_its_own_frequency():
    rough = eeg() + line(50, 2)
    trials, notes = prepared(rough, frequencies=(50.0, 40.0))
    assert np.array_equal(trials, rough.astype("f4")) and "a stimulus has that frequency" in notes
    neighbour = 20 * np.sin(2 * np.pi * 47 * TIMES) * (np.arange(24) == 5)[:, None, None]
    kept = (
        prepared(rough + neighbour, frequencies=(47.0, 40.0))[0]
        - prepared(rough, frequencies=(47.0, 40.0))[0]
    )
    assert kept[5, :, 125:].std() == pytest.approx(neighbour[5].std(), rel=0.1)


def test_a_band_pass_is_helped_only_where_the_line_would_leak():
    band = {"band": (8.0, 30.0), "method_band": None}
    weak, strong = (eeg() + line(50, size) for size in (1, 100))
    assert np.array_equal(prepared(weak, **band)[0], prepared(weak, clean=False, **band)[0])
    clean = prepared(eeg(), **band)[0]
    errors = [np.std(prepared(strong, clean=flag, **band)[0] - clean) / clean.std() for flag in (True, False)]
    assert errors[0] < 0.3 < 2 < errors[1]


@pytest.mark.parametrize(("gain", "word"), [(1000, "loud"), (0.01, "quiet")])
def test_a_channel_of_another_gain_is_restored(gain, word):
    trials, notes = prepared(eeg() * np.where(np.arange(8) == 2, gain, 1)[:, None])
    assert "channel POz is" in notes and word in notes
    np.testing.assert_allclose(trials, eeg(), atol=1e-3)


def test_of_two_equal_groups_the_one_of_eegs_size_is_kept():
    trials, notes = prepared(eeg() * np.where(np.arange(8) < 4, 100, 1)[:, None])
    assert "quiet" not in notes and 5 < trials.std() < 20


def test_a_pop_is_bridged_and_drift_is_named():
    popped = eeg()
    popped[3, 2, 100:] += 600 * np.exp(-TIMES[:275] / 0.05)
    assert np.array_equal(prepared(popped)[0], popped.astype("f4"))  # outside SSVEP it may be a response
    trials, notes = prepared(popped, (10.0, 12.0))
    assert "pop, 1 times" in notes and np.abs(trials - eeg())[3].max() < 15
    assert np.array_equal(np.delete(trials, 3, 0), np.delete(eeg(), 3, 0).astype("f4"))
    assert "slow drift" in prepared(eeg() + 300 * TIMES)[1]


def test_a_recordings_own_low_pass_is_found():
    white = np.random.default_rng(0).normal(size=(20, 4, 1500))
    filtered = scipy.signal.sosfiltfilt(scipy.signal.butter(6, 48, fs=RATE, output="sos"), white)
    assert Spectra.of(white[..., 500:1000], RATE).low_pass() == 0
    assert 48 < Spectra.of(filtered[..., 500:1000], RATE).low_pass() < 56


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x, None),
        (lambda x: -x, "oppose"),
        (lambda x: x - x.mean(1, keepdims=True), "reference may differ"),
        (lambda x: x[:, [3, 6, 0, 7, 5, 1, 2, 4]], "layout may differ"),
        (lambda x: x + line(60, 20)[:1], "line noise at 60 Hz"),
    ],
)
def test_one_who_is_unlike_the_others_is_named(change, message):
    labels, response = np.arange(40) % 2, 12 * np.sin(2 * np.pi * 6 * TIMES)
    people = [eeg(seed, 40) + labels[:, None, None] * response for seed in range(5)]
    people[1] = change(people[1])
    owners = np.repeat(list("abcde"), 40)
    notes = Survey.of(
        jaxeeg.cohort_from_arrays(np.concatenate(people), np.tile(labels, 5), owners, RATE)
    ).notes()
    assert all(note.startswith("Subject b: ") for note in notes)
    assert message in " ".join(notes) if message else not notes


def test_a_decoder_names_a_reference_unlike_its_sources(tmp_path, caplog):
    labels = np.arange(72) % 2
    cohort = jaxeeg.cohort_from_arrays(eeg(count=72), labels, np.repeat(list("abc"), 24), RATE, CHANNELS)
    jaxeeg.Decoder.train(jaxeeg.load_config("cssstn"), "evoked_sources", cohort).save(tmp_path / "decoder")
    decoder, person = jaxeeg.Decoder.load(tmp_path / "decoder"), cohort.trials.take(cohort.rows("a"))
    decoder.predict(person)
    assert "reference" not in caplog.text
    decoder.predict(
        dataclasses.replace(person, signals=person.signals - person.signals.mean(1, keepdims=True))
    )
    assert "reference may differ" in caplog.text


def test_the_reference_is_changed_on_request(tmp_path):
    def trials(reference):
        keys = {"data.root": str(tmp_path), "data.band": (1, 25), "data.reference": reference}
        return jaxeeg.load_cohort(jaxeeg.load_config("resTL:files", keys)).trials.signals

    write_cohort(tmp_path)
    plain = trials("")
    np.testing.assert_allclose(trials("average"), plain - plain.mean(1, keepdims=True), atol=1e-3)
    np.testing.assert_allclose(trials("f7,F8"), plain - plain[:, :2].mean(1, keepdims=True), atol=1e-3)
    with pytest.raises(InputError, match="no electrode M1"):
        trials("M1")


def test_inspect_names_the_fault_and_draws_it(tmp_path, capsys):
    folder = write_cohort(tmp_path / "lab")
    signals, onsets, labels = imagery(2)
    write_subject(folder, "02", as_raw(signals * [[1], [1], [1], [200], [1], [1]], onsets, labels))
    assert main(["inspect", str(folder), f"--out={tmp_path}/page.html"]) == 0
    assert re.search(r"Subject 02: channel Cz is [12]\d0 times as loud", capsys.readouterr().out)
    assert (tmp_path / "page.html").read_text("utf-8").count("data:image/png") == 2
    assert main(["inspect", str(folder), f"--out={folder}/S01_raw.fif"]) == 2
