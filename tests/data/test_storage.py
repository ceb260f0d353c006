"""Cohorts that are too large for memory, shown with a small limit."""

import os
import tracemalloc

import numpy as np
import pytest
from recordings import write_cohort

from jaxeeg import Cohort, InputError, load_cohort, load_config, trials_from_arrays
from jaxeeg.data import cache, loading, storage


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXEEG_CACHE", str(tmp_path / "cache"))


def people(count=40):
    for number in range(count):
        rest, signals = np.random.default_rng(number).standard_normal((2, 10, 8, 400), np.float32)
        yield str(number), trials_from_arrays(signals, np.arange(10) % 2, 100, rest=rest)


def with_peak(make):
    tracemalloc.start()
    try:
        return make(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_generator_of_people_is_spilled_and_never_held_whole(tmp_path):
    held = Cohort.from_trials(people())
    mapped, peak = with_peak(lambda: Cohort.from_trials(people(), most_in_memory=500_000))
    assert isinstance(mapped.trials.signals, np.memmap) and isinstance(mapped.trials.rest, np.memmap)
    assert peak < held.trials.signals.nbytes / 2 and mapped.fingerprint == held.fingerprint
    np.testing.assert_equal(mapped.trials.arrays(), held.trials.arrays())
    assert not list((tmp_path / "cache").iterdir())


@pytest.mark.parametrize("rows", [np.arange(5, 395), np.arange(400) % 7 > 0, np.arange(400)[::-1]])
def test_taking_most_of_a_mapped_cohort_copies_nothing_into_memory(rows, monkeypatch):
    trials = Cohort.from_trials(people(), most_in_memory=0).trials
    monkeypatch.setattr(storage, "most_in_memory", lambda: 500_000)
    monkeypatch.setattr(storage, "_CHUNK_BYTES", 100_000)
    taken, peak = with_peak(lambda: trials.take(rows))
    assert peak < trials.signals.nbytes / 5
    np.testing.assert_array_equal(taken.rest, np.array(trials.rest)[rows])


def test_a_folder_is_mapped_if_it_is_large_and_refused_if_no_disk_holds_it(tmp_path, monkeypatch):
    held = load_cohort(write_cohort(tmp_path / "lab"))
    monkeypatch.setattr(storage, "most_in_memory", lambda: 100_000)
    mapped = load_cohort(tmp_path / "lab")
    assert isinstance(mapped.trials.signals, np.memmap)
    np.testing.assert_equal(mapped.trials.arrays(), held.trials.arrays())
    with pytest.raises(InputError, match="JAXEEG_CACHE"):
        storage.require_room(2**60)


def test_a_cohort_larger_than_the_cache_keeps_its_first_subjects_there(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 150_000)  # two subjects
    config = load_config("resTL:files", {"data.root": write_cohort(tmp_path / "lab", 4)})
    stale = tmp_path / "cache/trials/stale.npz"
    stale.parent.mkdir(parents=True)
    stale.write_bytes(bytes(100_000))
    os.utime(stale, (0, 0))
    load_cohort(config)
    prepared, prepare = [], loading.prepare_subject
    monkeypatch.setattr(
        loading, "prepare_subject", lambda name, *rest: prepared.append(name) or prepare(name, *rest)
    )
    load_cohort(config)
    assert prepared == ["03", "04"] and not stale.exists()
