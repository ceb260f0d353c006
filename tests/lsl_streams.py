"""`jaxeeg live` over real LSL streams. liblsl sends multicast, so this runs only where the loopback is all:

unshare -n sh -c 'ip link set lo up && python -m pytest tests/lsl_streams.py'
"""

import contextlib
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from live_sessions import HZ, flicker, samples_and_markers
from recordings import CHANNELS

from jaxeeg import Decoder

LOOPBACK = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
TTLOverride = 0
[lab]
KnownPeers = {127.0.0.1}
"""
SFREQ = 200.0


@pytest.fixture(scope="module")
def lsl(tmp_path_factory):
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "Run this as its docstring says."
    settings = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    settings.write_text(LOOPBACK)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LSLAPICFG", str(settings))
        from mne_lsl import lsl

        yield lsl


def amplifier(lsl):
    info = lsl.StreamInfo("amplifier", "EEG", len(CHANNELS), SFREQ, "float64", "")
    info.set_channel_names(list(CHANNELS))
    info.set_channel_units("volts")
    return lsl.StreamOutlet(info)


def wait_until(condition, process):
    deadline = time.monotonic() + 60
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("kind", ["string", "int32"])
def test_streams_give_the_decisions_of_learn_also_across_a_lost_amplifier(kind, lsl, tmp_path):
    keys = {"protocol.windows": 1.0, "data.band": (6, 45)}
    decoder = Decoder.new(128, CHANNELS, frequencies=HZ, method="ssvep_online", overrides=keys)
    decoder.save(tmp_path / "decoder")
    halves = [flicker(seed, SFREQ) for seed in (0, 1)]
    table, learnt = decoder.learn(halves)
    flags = ["--stream=amplifier", "--markers=cues", "--out=log.csv", "--save=learnt"]
    command = [sys.executable, "-c", "import sys, jaxeeg.cli; sys.exit(jaxeeg.cli.main())", "live", "decoder"]
    log, published, opened = tmp_path / "log.csv", [], []
    with contextlib.ExitStack() as stack:
        process = stack.enter_context(subprocess.Popen([*command, *flags], cwd=tmp_path))
        stack.callback(process.kill)
        wait_until(lambda: lsl.resolve_streams(0.5, name="jaxeeg"), process)  # it waits for its streams
        answers = lsl.StreamInlet(lsl.resolve_streams(5, name="jaxeeg")[0], recover=False)
        answers.open_stream(10)
        cues, began = lsl.StreamOutlet(lsl.StreamInfo("cues", "Markers", 1, 0.0, kind, "")), lsl.local_clock()
        for number, raw in enumerate(halves):
            outlet, (samples, markers) = amplifier(lsl), samples_and_markers(raw)
            wait_until(
                lambda outlet=outlet: outlet.has_consumers and cues.has_consumers and log.exists(), process
            )
            stamps = began + 100 * number + np.arange(samples.shape[1]) / SFREQ
            for onset, code in markers:
                cues.push_sample([code] if kind == "string" else np.int32([int(code)]), stamps[0] + onset)
            for rows in np.array_split(np.arange(len(stamps)), 100):
                outlet.push_chunk(np.ascontiguousarray(1e-6 * samples[:, rows].T), stamps[rows])
                time.sleep(0.01)
            wanted = (number + 1) * len(markers)
            wait_until(
                lambda n=wanted: published.extend(answers.pull_chunk()[0]) or len(published) == n, process
            )
            time.sleep(0.5)
            if kind == "string":  # otherwise its program hangs, and the next stream opens beside it
                outlet.__del__()
            opened.append(outlet)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    logged = pd.read_csv(log, dtype={"predicted": str, "label": str})
    assert logged["predicted"].tolist() == [answer for (answer,) in published] == table["predicted"].tolist()
    assert logged["label"].tolist() == table["label"].tolist()
    trial = np.random.default_rng(0).normal(0, 5, (1, len(CHANNELS), decoder.info.n_times))
    np.testing.assert_allclose(
        Decoder.load(tmp_path / "learnt").scores(trial), learnt.scores(trial), atol=0.05
    )
    assert not np.allclose(decoder.scores(trial), learnt.scores(trial), atol=0.05)
