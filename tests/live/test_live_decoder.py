import functools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from live_sessions import (
    EVOKED_MANIFEST,
    GRID,
    HZ,
    SSVEP_MANIFEST,
    SYMBOLS,
    flicker,
    motor,
    samples_and_markers,
    spelling,
    write_lab,
)
from recordings import CHANNELS, MANIFEST

from jaxeeg import Decoder, InputError, LiveDecoder, load_config
from jaxeeg.cli import main
from jaxeeg.live.clock import SampleClock
from jaxeeg.live.quality import quality_line

WINDOW = {"protocol.windows": 1.0, "data.band": (6, 45)}
CASES = {
    "tangent_online": ("resTL", MANIFEST, motor, {"data.band": (5, 25)}),
    "ssvep_online": ("itrca", SSVEP_MANIFEST, functools.partial(flicker, hum=30), WINDOW),
    "evoked_online": ("cssstn", EVOKED_MANIFEST % "", spelling, {"data.band": (2, 20)}),
    "erp_speller": (
        "cssstn",
        EVOKED_MANIFEST % f"pause = 1\n{SYMBOLS}",
        spelling,
        {"data.band": (2, 20), "protocol.stop_at": 0.99},
    ),
}


@pytest.fixture(scope="module")
def decoder_of(tmp_path_factory):
    @functools.cache
    def trained(method):
        experiment, manifest, record, keys = CASES[method]
        root = write_lab(tmp_path_factory.mktemp(method) / "lab", manifest, record)
        return Decoder.train(load_config(f"{experiment}:files", keys | {"data.root": root}), method)

    return trained


def streamed(live, samples, markers, sfreq, rng):
    """Pushes chunks of random lengths. The markers keep their order, and come up to 5 s early or late."""
    arrivals = np.sort([onset + rng.uniform(-5, 5) for onset, _ in markers]) * sfreq
    if live.decoder.info.symbols:  # where a late marker would pass for a pause
        arrivals = np.minimum(arrivals, [(onset + 0.5) * sfreq for onset, _ in markers])
    waiting, decisions, first = list(zip(arrivals, markers, strict=True)), [], 0
    while first < samples.shape[1] or waiting:
        end = first + rng.choice([0, 1, 7, 30, 400])
        while waiting and waiting[0][0] <= end:
            live.mark(*waiting.pop(0)[1])
        decisions += live.push(samples[:, first:end])
        first = end
    return decisions + live.finish()


@pytest.mark.long
@pytest.mark.parametrize("method", CASES)
@pytest.mark.parametrize("rate", [1, 1.5625], ids=["own rate", "another rate"])
@settings(max_examples=2)
@given(seed=st.integers(10, 1000))
def test_chunks_and_markers_in_any_timing_give_the_decisions_of_learn(method, rate, decoder_of, seed):
    decoder = decoder_of(method)
    raw, sfreq = CASES[method][2](seed, rate * decoder.info.sfreq), rate * decoder.info.sfreq
    table, _ = decoder.learn(raw)
    samples, markers = samples_and_markers(raw)
    live = LiveDecoder(decoder, sfreq, ["battery", *CHANNELS[::-1]])
    decisions = streamed(
        live, np.vstack([samples[:1] * 0, samples[::-1]]), markers, sfreq, np.random.default_rng(seed)
    )
    assert [each.predicted for each in decisions] == table["predicted"].tolist()
    assert (table["predicted"] == table["label"]).mean() > 0.7
    np.testing.assert_allclose([each.onset_s for each in decisions], table["onset_s"])
    scores = np.array([each.scores for each in decisions]), table.filter(like="score_").to_numpy()
    np.testing.assert_allclose(*(map(np.exp, scores) if decoder.calibrated else scores), atol=0.02)


def test_a_decoder_with_stop_at_answers_before_the_window_ends():
    keys = WINDOW | {"protocol.stop_at": 0.99}
    decoder = Decoder.new(128, CHANNELS, frequencies=HZ, method="ssvep_bayes", overrides=keys).adapt(
        flicker(0)
    )
    (samples, markers), live, delays = (
        samples_and_markers(flicker(1)),
        LiveDecoder(decoder, 128, CHANNELS),
        [],
    )
    for marker in markers:
        live.mark(*marker)
    for first in range(0, samples.shape[1], 4):
        delays += [(each, live.seconds - each.onset_s) for each in live.push(samples[:, first : first + 4])]
    assert [each.predicted for each, _ in delays] == decoder.predict(flicker(1))["predicted"].tolist()
    assert all(0 <= delay - 0.14 - each.decision_s < 0.1 for each, delay in delays)
    assert np.mean([delay for _, delay in delays]) < 0.8


def test_a_sliding_window_follows_the_gaze_and_says_nothing_between():
    decoder = Decoder.new(128, CHANNELS, frequencies=(*HZ, 0), overrides=WINDOW)
    samples, markers = samples_and_markers(flicker(2, stimuli=(9, 14, 0), size=5))
    answers = {
        each.onset_s: each.predicted for each in LiveDecoder(decoder, 128, CHANNELS, every=0.25).push(samples)
    }
    right = [answers[onset + 0.25] == code.replace("0", "nothing") for onset, code in markers]
    assert np.mean(right) > 0.9 and len(answers) > 4 * 30


@pytest.mark.parametrize("fault", ["missing samples", "cross a gap", "over 10 s after"])
def test_a_fault_costs_its_trials_and_one_note(fault, caplog):
    live = LiveDecoder(Decoder.new(128, CHANNELS, frequencies=HZ, overrides=WINDOW), 128, CHANNELS)
    (samples, markers), decisions = samples_and_markers(flicker(0, repeats=10)), []
    late, hit = markers[:2] if "10 s" in fault else [], slice(round(2.5 * 128), round(4.5 * 128))
    for marker in markers[len(late) :]:
        live.mark(*marker)
    samples[0, hit] = np.nan if "missing" in fault else samples[0, hit]
    if "gap" in fault:
        decisions += live.push(samples[:, : hit.start])
        live.skip(2.0)
    decisions += live.push(samples[:, hit.stop * ("gap" in fault) :])
    for marker in late:
        live.mark(*marker)
    decisions += live.push(samples[:, :0])
    assert [(each.onset_s, each.predicted, each.label) for each in decisions] == [
        (t, c, c) for t, c in markers[2:]
    ]
    assert caplog.text.count(fault) == 1


def test_memory_does_not_grow(rng):
    live, sizes = LiveDecoder(Decoder.new(128, CHANNELS, frequencies=HZ), 128, CHANNELS, every=2.0), []
    tracemalloc.start()
    try:
        for _ in range(3):
            live.push(rng.normal(size=(len(CHANNELS), 128 * 150)))
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[2] - sizes[1] < 150_000  # the samples between those take 900,000 bytes


def test_a_speller_is_made_from_its_grid_and_replayed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    raw = spelling(0, boundary=True, pause=0.25)
    raw.annotations.rename({str(code + 10): str(code) for code in range(1, 6)})  # as in free spelling
    raw.save("session_raw.fif", verbose="error")
    layout = [
        "--sfreq=64",
        f"--channels={','.join(CHANNELS)}",
        f"--symbols={','.join(GRID)}",
        "--boundary=next",
    ]
    assert main(["new", *layout, "--config.data.band=2,20", "--out=speller"]) == 0
    assert main(["live", "speller", "--replay=session_raw.fif", "--out=live.csv", "--save=learnt"]) == 0
    assert main(["predict", "learnt", "session_raw.fif", "--out=again.csv"]) == 0
    assert (
        "".join(pd.read_csv("live.csv")["predicted"])
        == "".join(pd.read_csv("again.csv")["predicted"])
        == "fade"
    )
    assert "signal: F7" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda live: live.push(np.zeros((10, 6))), r"must be \(6 channels, time\)"),
        (lambda live: live.mark(np.nan), "number of seconds"),
        (lambda live: LiveDecoder(live.decoder, 128, ["a", "b"]), "cannot be interpolated"),
        (lambda live: Decoder.new(128, CHANNELS), "either the SSVEP `frequencies` or"),
        (lambda live: Decoder.new(128, CHANNELS, symbols="abc"), "Say where a selection"),
        (lambda live: Decoder.new(128, CHANNELS, frequencies=HZ, method="itrca"), "learns from other people"),
    ],
)
def test_what_cannot_work_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(LiveDecoder(Decoder.new(128, CHANNELS, frequencies=HZ), 128, CHANNELS))


def test_timestamps_with_jitter_drift_and_a_gap_give_a_markers_sample(rng):
    numbers = np.delete(np.arange(25_000), slice(10_000, 10_500))
    stamps = 7000 + numbers / 250.2 + np.repeat(rng.normal(0, 0.005, len(numbers) // 10), 10)
    clock = SampleClock(250.0)
    lost = [lost for chunk in np.split(stamps, 490) for _, lost in clock.stretches(chunk) if lost]
    assert lost == [pytest.approx(2.0, abs=0.02)]
    assert clock.seconds_at(7000 + 24_000 / 250.2) == pytest.approx((23_500 + 250 * lost[0]) / 250, abs=0.003)


def test_the_quality_line_names_flat_and_humming_channels(rng):
    samples = 10 * rng.normal(size=(3, 500))
    assert quality_line(samples, 250, list("abc")).endswith("no fault seen")
    samples[0], samples[1] = 7, samples[1] + 50 * np.sin(2 * np.pi * np.arange(500) / 5)
    assert "line noise at 50 Hz" in (line := quality_line(samples, 250, list("abc"))) and "flat: a" in line
