"""Whatever is planted in a recording, every format that can hold it gives the planted trials."""

import mne
import numpy as np
import planted as formats
import pytest
from planted import ELECTRODES, RATE, REST, TRIAL, as_fif, describe, plant

from jaxeeg import inspect_path, load_cohort
from jaxeeg.data import loading
from jaxeeg.data.settings import DataSettings

WITH_BAD_SPANS = ("fif", "edf", "brainvision", "eeglab", "stamped_table")


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", [*WITH_BAD_SPANS, "counted_table", "npz", "xdf"])
def test_the_planted_trials_are_found_and_every_event_is_in_the_drop_log(kind, seed, tmp_path):
    planted = plant(seed)
    cohort = load_cohort(describe(tmp_path, getattr(formats, f"write_{kind}")(tmp_path, planted)))
    trials, kept = cohort.trials, planted.kept(kind in WITH_BAD_SPANS)
    assert cohort.info.channels == ELECTRODES and trials.numbers.tolist() == kept
    assert trials.labels.tolist() == (planted.codes[kept] == 3).tolist()
    for cue, task, rest in zip(planted.cues[kept], trials.signals, trials.rest, strict=True):
        np.testing.assert_allclose(task, planted.signals[:6, cue + 20 : cue + 100], atol=0.01)
        np.testing.assert_allclose(rest, planted.signals[:6, cue - 50 : cue], atol=0.01)
    drop_log = cohort.events["1"]
    assert drop_log["used"] == len(kept)
    assert sum(count for key, count in drop_log.items() if not key.startswith("no class")) == len(
        planted.cues
    )
    assert all(name in " ".join(cohort.notes) for name in planted.extras)


@pytest.mark.parametrize("seed", range(5))
def test_we_keep_the_trials_that_mne_keeps(seed, tmp_path):
    planted = plant(seed)
    raw = as_fif(planted)
    events = mne.find_events(raw, min_duration=0.02, mask=255, verbose="error")
    task, rest = (
        mne.Epochs(raw, events, None, start, end - 1 / RATE, None, preload=True, verbose="error")
        for start, end in (TRIAL, REST)
    )
    # MNE does not mind a joint between an event and its window, or at either's edge.
    shifted = [
        n for n, cue in enumerate(planted.cues) if any(0 <= joint - cue <= 20 for joint in planted.breaks)
    ]
    kept = np.setdiff1d(np.intersect1d(task.selection, rest.selection), shifted)
    trials = load_cohort(describe(tmp_path, formats.write_fif(tmp_path, planted))).trials
    np.testing.assert_array_equal(trials.numbers, kept)
    theirs = task.get_data(list(ELECTRODES), units="uV")[np.isin(task.selection, kept)]
    np.testing.assert_allclose(trials.signals, theirs, atol=0.01)


@pytest.mark.parametrize("settings", [{}, {"sfreq": 64.0}, {"causal": True}])
def test_no_filter_runs_across_a_break(settings, tmp_path):
    def load(planted, name):
        (folder := tmp_path / name).mkdir()
        root = str(describe(folder, formats.write_npz(folder, planted)))
        return loading.load_cohort(
            DataSettings(root=root, band=(0.5, 20), continuous=True, **settings)
        ).trials

    planted = plant(0)
    planted.breaks = {2000: 30}
    before, joint = load(planted, "before"), min(planted.breaks)
    planted.signals[:, :joint] = 50 * planted.signals[:, :joint] + 999
    later = planted.cues[before.numbers] > joint
    assert 0 < later.sum() < len(later)
    np.testing.assert_array_equal(load(planted, "after").signals[later], before.signals[later])


def test_inspect_gives_the_drop_log_and_the_notes_of_loading(tmp_path):
    cohort = load_cohort(describe(tmp_path, formats.write_edf(tmp_path, planted := plant(1))))
    text = inspect_path(tmp_path)
    assert f"24 events: {len(planted.kept())} used, {24 - len(planted.kept())} dropped" in text
    assert text.partition("Problems:\n")[2].split("\n") == [f"  {note}" for note in cohort.notes]
