"""Our decoders on people who are unlike the sources, and on noise."""

import dataclasses

import jax
import numpy as np
import pytest
import scipy.signal
from recordings import as_raw, imagery, study, write_cohort
from streaming import stepped

import jaxeeg
from jaxeeg import Cohort, Decoder, load_config
from jaxeeg.cli import main
from jaxeeg.linear import apply_evoked_bayes, evoked_summary, fit_evoked_bayes
from jaxeeg.methods.ssvep.window import Ssvep, SsvepSettings

RATE, HZ, PHASES = 128, np.array([9.0, 9.5, 10.0, 10.5, 11.0, 11.5]), 0.5 * np.arange(6)
SSVEP = {"protocol.windows": 0.6, "ssvep.harmonics": 2, "bayes.refresh": 0, "devices": 1}

pytestmark = pytest.mark.long


def noise(rng, count, length, alpha=0.0):
    rhythm = scipy.signal.lfilter(
        *scipy.signal.iirpeak(10, 8, fs=RATE), rng.normal(size=(count, 1, 4 * length))
    )
    shared = rng.normal(size=(count, 1, length))
    return 5 * (rng.normal(size=(count, 4, length)) + shared + alpha * PATTERN * rhythm[..., -length:])


PATTERN = np.array([[0.3], [1.0], [1.2], [0.6]])


def flicker(seed, count=48, delay=0.0, gain=1.0, alpha=0.0):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.arange(count) % 6)
    angles = (
        2 * np.pi * HZ[labels, None] * (np.arange(96) / RATE - 0.13 - delay) + np.pi * PHASES[labels, None]
    )
    response = 5 * gain * PATTERN * (np.sin(angles) + 0.5 * np.sin(2 * angles))[:, None]
    trials = jaxeeg.trials_from_arrays(response + noise(rng, count, 96, alpha), labels, RATE)
    info = dataclasses.replace(trials.info, frequencies=tuple(HZ), phases=tuple(PHASES))
    return dataclasses.replace(trials, info=info)


def oddball(seed, count=600, gain=1.0):
    rng = np.random.default_rng(seed)
    labels = (rng.random(count) < 1 / 6).astype(int)
    wave = np.exp(-0.5 * ((np.arange(64) - 38) / 4) ** 2)
    signals = 9 * gain * labels[:, None, None] * (1 + PATTERN) * wave / 2 + noise(rng, count, 64)
    return jaxeeg.trials_from_arrays(signals, labels, RATE)


def trained(experiment, method, people, keys=()):
    cohort = Cohort.from_trials((str(number), trials) for number, trials in enumerate(people))
    return Decoder.train(load_config(experiment, dict(keys)), method, cohort)


def changed(trials, change):
    return dataclasses.replace(trials, signals=change(trials.signals).astype("f4"))


def accuracy(decoder, trials):
    right = stepped(decoder, trials)[0].argmax(1) == trials.labels
    return np.mean([right[trials.labels == label].mean() for label in np.unique(trials.labels)])


@pytest.fixture(scope="module")
def ssvep_online():
    return trained("itrca", "ssvep_online", map(flicker, range(4)), SSVEP)


@pytest.fixture(scope="module")
def evoked_online():
    return trained("cssstn", "evoked_online", map(oddball, range(3)))


def test_ssvep_online_takes_a_real_persons_own_lag_sign_and_gains(real_data):
    config = load_config("itrca:files", {"data.root": str(real_data / "nakanishi"), "protocol.windows": 0.6})
    cohort = jaxeeg.load_cohort(config)
    people = {name: cohort.trials.take(cohort.rows(name)) for name in cohort.subjects}
    person = people.pop("08").take(np.random.default_rng(0).permutation(60))
    decoder = Decoder.train(config, "ssvep_online", Cohort.from_trials(people.items()))
    gains = np.where(np.arange(8) == 2, 1000, 1)[:, None]
    for change in (lambda x: np.roll(x, 8, -1), np.negative, lambda x: gains * x):
        assert accuracy(decoder, changed(person, change)) > 0.88


def test_a_source_who_opposes_the_rest_is_turned_round(ssvep_online):
    people = [flicker(0, gain=-1), *map(flicker, range(1, 4))]
    decoders = (ssvep_online, trained("itrca", "ssvep_online", people, SSVEP))
    lent = [decoder.weights["sources"]["lent"] for decoder in decoders]
    kernels = [np.einsum("ld,kdt->klt", each["filters"][0], each["templates"][0]).ravel() for each in lent]
    assert np.corrcoef(*kernels)[0, 1] > 0.5


def test_on_a_rhythm_with_no_response_it_is_unsure_and_says_so(ssvep_online, caplog):
    assert np.mean(np.exp(stepped(ssvep_online, flicker(9))[0].max(1)) > 0.95) > 0.5
    assert "no sign of the response" not in caplog.text
    scores = stepped(ssvep_online, flicker(9, 96, gain=0, alpha=12))[0]
    assert np.mean(np.exp(scores.max(1)) > 0.95) < 0.05 and "no sign of the response" in caplog.text


@pytest.mark.exhaustive
def test_ssvep_bayes_is_right_when_sure_of_free_running_lamps(real_data, tmp_path):
    keys = {"methods": "ssvep_bayes", "protocol.windows": 3, "protocol.calibration_blocks": 1}
    table = study("itrca:files", tmp_path, keys | {"data.root": str(real_data / "exoskeleton")})[1]
    sure = table[np.exp(table.filter(regex="^score_").max(axis=1)) > 0.95]
    assert len(sure) > 0.1 * len(table) and np.mean(sure["label"] == sure["predicted"]) > 0.9


@pytest.mark.parametrize("faintness", [0, 0.01])
def test_flat_or_faint_trials_teach_nothing(ssvep_online, evoked_online, faintness, rng):
    for decoder, person in ((ssvep_online, flicker(9, 12)), (evoked_online, oddball(9, 80))):
        before, (first, second) = decoder, np.split(person.signals, 2)
        faint = faintness * 5 * rng.normal(size=(70, *first.shape[1:]))
        for signal in np.concatenate([faint, first, faint[:20], second[:-1]]):
            decoder = decoder.step(signal)[1]
        for signal in person.signals[:-1]:
            before = before.step(signal)[1]
        np.testing.assert_allclose(decoder.step(second[-1])[0], before.step(second[-1])[0], atol=1e-3)


@pytest.mark.parametrize("change", [np.negative, lambda x: x - x.mean(1, keepdims=True)])
def test_evoked_online_takes_the_persons_own_sign_and_reference(evoked_online, change, caplog):
    person = changed(oddball(9, 900), change)
    learnt = evoked_online.learn(person.take(np.arange(600)))[1]
    if change is np.negative:
        assert accuracy(learnt, person.take(np.arange(600, 900))) > 0.85
    assert learnt.weights["reference"]["is_averaged"] == (change is not np.negative)


def test_evoked_online_says_when_it_sees_no_classes(evoked_online, caplog):
    evoked_online.learn(oddball(9))
    assert "no sign of the response" not in caplog.text
    evoked_online.learn(oddball(9, gain=0))
    assert "no sign of the response" in caplog.text


def test_one_source_with_swapped_codes_does_not_reverse_the_prior():
    loud = oddball(2, gain=3)
    people = [oddball(0), oddball(1), dataclasses.replace(loud, labels=1 - loud.labels)]
    person = oddball(9)
    right = trained("cssstn", "evoked_sources", people).scores(person.signals).argmax(1) == person.labels
    assert min(right[person.labels == label].mean() for label in (0, 1)) > 0.8


def test_evoked_bayes_turns_its_prior_round_or_drops_it():
    def summary(trials):
        return evoked_summary(trials.signals, trials.labels, 2, RATE)

    sources = jax.tree.map(lambda *each: np.stack(each), *(summary(oddball(seed)) for seed in range(3)))
    fit, person = jax.jit(fit_evoked_bayes, static_argnums=(2, 3)), oddball(9, 120)
    usual, inverted = (fit(sign * person.signals, person.labels, 2, RATE, sources) for sign in (1, -1))
    assert float(inverted["constants"]["gain"]) == pytest.approx(float(usual["constants"]["gain"]), rel=0.1)
    paced = person.signals + 20 * np.sin(2 * np.pi * 16 * np.arange(64) / RATE, dtype="f4")
    paced[person.labels == 1] -= 0.6 * (person.signals[person.labels == 1].mean(0))
    scores = [apply_evoked_bayes(fit(paced, person.labels, 2, RATE, each), paced) for each in (sources, None)]
    assert np.corrcoef(*(np.diff(each)[:, 0] for each in scores))[0, 1] > 0.99


def test_harmonics_that_the_recordings_lack_are_left_out_and_drift_is_tilted_away(rng):
    info = dataclasses.replace(flicker(0).info, low_pass=36.0)
    plain, tilting = (Ssvep(info, SsvepSettings(0.6, tilts=flag)) for flag in (False, True))
    assert plain.sinusoids().shape[1] == 2 * 3
    clean = flicker(0).signals
    np.testing.assert_allclose(tilting.encode(clean), plain.encode(clean), atol=1e-4)
    drift = 30 * rng.normal(size=clean.shape).cumsum(-1).cumsum(-1)
    assert tilting.encode(drift).std() < 0.7 * plain.encode(drift).std()


@pytest.mark.parametrize(("method", "words"), [("evoked_bayes", "held out"), ("evoked_online", "never saw")])
def test_the_estimate_of_a_calibration_covers_the_later_score(method, words, evoked_online):
    decoder = (
        evoked_online if method == "evoked_online" else trained("cssstn", method, map(oddball, range(3)))
    )
    decoder, tests = decoder.adapt(oddball(8, 200, gain=0.6)), oddball(9, gain=0.6)
    right = decoder.scores(tests.signals).argmax(1) == tests.labels
    later = 100 * np.mean([right[tests.labels == label].mean() for label in (0, 1)])
    sentence = decoder.estimate()
    low, high = (int(word[:-1]) for word in sentence.split("interval ")[1].split(";")[0].split(" to "))
    assert words in sentence and low <= later <= high and high - low < 25
    assert "no better than guessing" in decoder.adapt(oddball(8, 200, gain=0)).estimate()


def test_adapt_prints_the_estimate(tmp_path, capsys):
    data = [f"--config.data.root={write_cohort(tmp_path / 'lab')}", "--config.data.band=1,25"]
    assert main(["train", "--config=resTL:files", *data, "--method=tangent_rest", f"--out={tmp_path}/a"]) == 0
    as_raw(*imagery(9)).save(tmp_path / "person_raw.fif", verbose="error")
    assert main(["adapt", f"{tmp_path}/a", f"{tmp_path}/person_raw.fif", f"--out={tmp_path}/b"]) == 0
    assert "Estimated balanced accuracy: 100%" in capsys.readouterr().out
