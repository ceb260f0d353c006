"""Each preset through MOABB's own loading code, on small files in the published layouts.

Every trial holds a pulse at a known time after its cue, at a known channel, and its height gives its class.
"""

import json
import socket
import sys

import numpy as np
import pytest
import scipy.io

from jaxeeg.data.datasets.published import published_layout
from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.data.sources import open_source
from jaxeeg.errors import InputError
from jaxeeg.settings import load_config, plain


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    def refuse(*_, **__):
        raise OSError("no network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))


def save(root, path, **variables):
    (root / path).parent.mkdir(parents=True, exist_ok=True)
    scipy.io.savemat(root / path, variables)


def load(spec, root, **overrides):
    settings = plain(load_config(spec, {"data.root": root, "data.subjects": "1", **overrides}))["data"]
    return load_cohort(DataSettings(**settings | {"filter": False}))


def check(cohort, channel, seconds, heights):
    trials, info = cohort.trials, cohort.info
    peaks = np.array([np.unravel_index(trial.argmax(), trial.shape) for trial in trials.signals])
    assert {info.channels[row] for row in peaks[:, 0]} == {channel}
    np.testing.assert_allclose(info.start + peaks[:, 1] / info.sfreq, seconds, atol=0.6 / info.sfreq)
    expected = [heights[info.classes[label]] for label in trials.labels]
    np.testing.assert_allclose(trials.signals.max((1, 2)), expected, rtol=0.03)


@pytest.mark.parametrize(
    ("preset", "name", "channels", "row", "cue", "classes"),
    [
        ("bciiv2a", "001-2014/A01", 25, 7, 2, ("left_hand", "right_hand", "feet", "tongue")),
        ("bciiv2b", "004-2014/B01", 6, 0, 3, ("left_hand", "right_hand")),
    ],
)
def test_competition_sets_count_from_the_cue(preset, name, channels, row, cue, classes, tmp_path, rng):
    starts, labels = 501 + 2250 * np.arange(4), np.arange(4) % len(classes) + 1
    for part in "TE":
        x = rng.normal(0, 0.1, (10000, channels))
        x[starts - 1 + round(250 * (cue + 1.5)), row] = 100 * labels
        x[starts - 1 + 250 * cue - 1, row] = -50
        run = {"X": x, "trial": starts, "y": labels, "fs": 250.0, "classes": np.array(classes, object)}
        save(
            tmp_path,
            f"MNE-bnci-data/~bci/database/{name}{part}.mat",
            data=run | {"artifacts": np.zeros(4), "age": 22, "gender": "female"},
        )
    cohort = load(f"resTL:{preset}", tmp_path)
    check(cohort, "C3", 1.5, {name: 100 * (n + 1) for n, name in enumerate(classes)})
    assert cohort.trials.signals.shape == cohort.trials.rest.shape == (8, channels - 3, 750)
    assert len(set(cohort.trials.sessions)) == 2 and (cohort.trials.rest.min(1).argmin(-1) == 749).all()


def write_competition_2b(root, rng):
    for part in "TE":
        run = {"X": rng.normal(size=(5000, 6)), "trial": [501, 2751], "y": [1, 2], "fs": 250.0}
        run |= {"classes": np.array(["left_hand", "right_hand"], object), "artifacts": np.zeros(2)}
        save(
            root,
            f"MNE-bnci-data/~bci/database/004-2014/B01{part}.mat",
            data=run | {"age": 22, "gender": "male"},
        )


def test_a_cached_run_opens_no_raw_file_until_one_changes(tmp_path, rng, monkeypatch):
    write_competition_2b(tmp_path, rng)
    first, opened, plain_open = load("resTL:bciiv2b", tmp_path), [], open

    def watched_open(path, *arguments, **options):
        opened.append(str(path))
        return plain_open(path, *arguments, **options)

    monkeypatch.setattr("builtins.open", watched_open)
    assert load("resTL:bciiv2b", tmp_path).fingerprint == first.fingerprint
    assert not [path for path in opened if path.endswith(".mat")]
    write_competition_2b(tmp_path, rng)
    assert load("resTL:bciiv2b", tmp_path).fingerprint != first.fingerprint


def test_the_root_outranks_a_folder_left_in_the_settings(tmp_path, rng):
    write_competition_2b(tmp_path / "root", rng)
    for folder in (".mne", "older"):
        (tmp_path / folder).mkdir(exist_ok=True)
    (tmp_path / ".mne/mne-python.json").write_text(
        json.dumps({"MNE_DATASETS_BNCI_PATH": str(tmp_path / "older")})
    )
    assert len(load("resTL:bciiv2b", tmp_path / "root").trials) == 4


def test_openbmi_has_both_runs_of_both_sessions_at_250_hz(tmp_path, rng):
    cues, labels = np.array([4000, 12000]), np.array([1, 2])
    for session in (1, 2):
        runs = {}
        for run in ("train", "test"):
            x = rng.normal(0, 0.1, (17000, 3))
            for cue, label in zip(cues, labels, strict=True):
                x[cue + 1450 : cue + 1551, 2] += 100 * label * np.hanning(101)
            runs[f"EEG_MI_{run}"] = {
                "x": x,
                "t": cues,
                "y_dec": labels,
                "fs": 1000,
                "chan": np.array(["C3", "Cz", "C4"], object),
                "class": np.array([["1", "right"], ["2", "left"]], object),
                "EMG": x[:, :1],
                "EMG_index": np.array(["EMG1"], object),
            }
        folder = "MNE-lee2019-mi-data/gigadb-datasets/live/pub/10.5524/100001_101000/100542"
        save(tmp_path, f"{folder}/session{session}/s1/sess0{session}_subj01_EEG_MI.mat", **runs)
    cohort = load("resTL:openbmi", tmp_path)
    check(cohort, "C4", 1.5, {"right_hand": 100, "left_hand": 200})
    assert cohort.trials.signals.shape == (8, 3, 750)


def pulses(rng, hz, blocks, channels, length, row, sample):
    """Returns [class, block, channel, time]."""
    x = rng.standard_normal((len(hz), blocks, channels, length), np.float32)
    x[:, :, row, sample] = 100 * np.array(hz)[:, None]
    return x


@pytest.mark.parametrize("preset", ["benchmark", "beta", "nakanishi"])
def test_ssvep_sets_count_from_the_stimulus_onset(preset, tmp_path, rng):
    if preset == "benchmark":
        hz = np.add.outer(0.2 * np.arange(5), np.arange(8, 16)).ravel()
        blocks = 6
        phases = {8: 0, 9: 0.5, 8.2: 0.5}
        x = pulses(rng, hz, blocks, 64, 1500, 61, 125 + 125).transpose(2, 3, 0, 1)
        save(tmp_path, "MNE-wang-data/zenodo/14865172/S1.mat", data=x)
    elif preset == "beta":
        hz, blocks, phases = np.roll(8 + 0.2 * np.arange(40), -3), 4, {8.6: 1.5, 8.8: 0}
        x = pulses(rng, hz, blocks, 64, 750, 61, 125 + 125).transpose(2, 3, 1, 0)
        save(
            tmp_path,
            "MNE-liu2020beta-data/S1.mat",
            data={"EEG": x, "suppl_info": {"age": 20, "gender": "male"}},
        )
    else:
        hz = np.add.outer(0.5 * np.arange(4), [9.25, 11.25, 13.25]).ravel()
        blocks = 15
        phases = {11.25: 0, 14.75: 1.5}
        x = pulses(rng, hz, blocks, 8, 1114, 6, 38 + 128).transpose(0, 2, 3, 1)
        save(tmp_path, "MNE-nakanishi-data/mnakanishi/12JFPM_SSVEP/raw/master/data/s1.mat", eeg=x)
    cohort = load(f"itrca:{preset}", tmp_path)
    info = cohort.info
    check(cohort, "Oz", 0.5, dict(zip(info.classes, 100 * np.array(info.frequencies), strict=True)))
    np.testing.assert_allclose(
        cohort.trials.signals.max((1, 2)), 100 * np.array(info.frequencies)[cohort.trials.labels], atol=5
    )
    assert np.bincount(cohort.trials.blocks).tolist() == [len(hz)] * blocks and len(info.channels) in (8, 9)
    assert phases.items() <= dict(zip(info.frequencies, info.phases, strict=True)).items()


def test_no_network_an_unknown_class_and_no_extra_each_say_what_to_do(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="Connect to the network"):
        load("resTL:bciiv2a", tmp_path)
    with pytest.raises(InputError, match="Did you mean 'Zhou2016'"):
        load("resTL", tmp_path, **{"data.source": "moabb:Zou2016"})
    monkeypatch.setitem(sys.modules, "moabb.datasets", None)
    with pytest.raises(InputError, match=r"\[moabb\]"):
        load("resTL:bciiv2a", tmp_path)


@pytest.mark.parametrize("cache", [True, False])
def test_what_moabbs_own_download_fetched_is_found_offline(cache, tmp_path, rng):
    save(tmp_path, "NEMAR/nm000118/sourcedata/s1.mat", eeg=rng.normal(size=(12, 8, 1114, 15)))
    assert len(load("itrca:nakanishi", tmp_path, **{"data.cache": cache}).trials) == 180


@pytest.mark.parametrize(
    "preset",
    ["resTL:bciiv2a", "resTL:bciiv2b", "resTL:openbmi", "itrca:benchmark", "itrca:beta", "itrca:nakanishi"],
)
def test_a_plan_has_the_subjects_that_moabb_lists(preset, tmp_path):
    settings = DataSettings(**plain(load_config(preset, {"data.root": tmp_path}))["data"])
    assert published_layout(preset, settings).n_subjects == len(open_source(settings).subjects)
