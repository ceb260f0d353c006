"""Latency, and how time and memory grow: python benchmarks/limits.py [NAME ...]."""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

sys.path[0] = str(Path(__file__).resolve().parents[1])

import jaxeeg
from benchmarks import cohorts
from benchmarks.live import live


def _measured(*arguments: str, cache: str) -> str:
    """Runs Python in a new process, and returns its wall time and peak memory."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments], env=os.environ | {"JAXEEG_CACHE": cache}, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"{arguments} failed."
    return f"{time.perf_counter() - began:.1f} s, {usage.ru_maxrss / 2**20:.2f} GB"


def _study(folder: str, config: str, *keys: str) -> str:
    main = str(Path(__file__).parents[1] / "experiments/main.py")
    return _measured(
        main,
        f"--config={config}",
        f"--workdir={folder}/run",
        *(f"--config.{key}" for key in keys),
        cache=folder,
    )


def _random_cohort(
    subjects: int, trials: int, channels: int, times: int, classes: int, rest: bool
) -> jaxeeg.Cohort:
    def person(number: int) -> tuple[str, jaxeeg.Trials]:
        x = np.random.default_rng(number).standard_normal((1 + rest, trials, channels, times), np.float32)
        return str(number), jaxeeg.trials_from_arrays(
            x[0], np.arange(trials) % classes, 250, rest=x[1] if rest else None
        )

    return jaxeeg.Cohort.from_trials(map(person, range(subjects)))


def latency() -> Iterator[str]:
    """One trial through a warm decoder, from a NumPy array to its scores."""
    short = {"train.epochs": 1, "restl.steps": 1, "restl.epochs": 1}
    for config, method, settings, cohort in (
        ("resTL", "restl", short, _random_cohort(2, 16, 64, 750, 2, rest=True)),
        ("itrca", "ss_itrca", {"protocol.windows": (1.0,)}, _random_cohort(35, 120, 9, 300, 40, rest=False)),
    ):
        own = cohort.trials.take(cohort.rows("0"))
        decoder = jaxeeg.Decoder.train(jaxeeg.load_config(config, settings), method, cohort).adapt(own)
        seconds = []
        for trial in own.signals[np.arange(201) % len(own)]:
            began = time.perf_counter()
            decoder.scores(trial[None])
            seconds.append(time.perf_counter() - began)
        middle, high = 1e3 * np.percentile(seconds[1:], [50, 99])
        yield f"{method}, {own.signals.shape[1:]}: median {middle:.2f} ms, 99th percentile {high:.2f} ms"


def in_use() -> Iterator[str]:
    """A warm `Decoder.step` of each closed-form stream method, early and late in a simulated session."""
    for name, method, settings in (
        ("itrca", "ssvep_online", {"protocol.windows": (0.6,)}),
        ("cssstn", "evoked_online", {}),
        ("resTL", "tangent_online", {}),
    ):
        config = jaxeeg.load_config(name, settings | {"protocol.name": "stream"})
        cohort = jaxeeg.load_cohort(config)
        decoder, trials, seconds = jaxeeg.Decoder.train(config, method, cohort), cohort.trials, []
        for row in np.random.default_rng(0).choice(cohort.rows(cohort.subjects[0]), 10_010):
            began = time.perf_counter()
            decoder = decoder.step(trials.signals[row], None if trials.rest is None else trials.rest[row])[1]
            seconds.append(time.perf_counter() - began)
        early, late = (1e3 * np.median(seconds[trial - 9 : trial + 10]) for trial in (10, 10_000))
        yield (
            f"{method}, {trials.signals.shape[1:]}: {early:.2f} ms at trial 10, {late:.2f} ms at trial "
            f"10,000; 99th percentile {1e3 * np.percentile(seconds[1:], 99):.2f} ms"
        )


def subjects() -> Iterator[str]:
    """A closed-form study of 10 and of 100 simulated subjects, and each again when it is finished."""
    for count in (10, 100):
        with tempfile.TemporaryDirectory() as folder:
            keys = (
                "methods=etrca,ss_itrca",
                "protocol.windows=0.8",
                "protocol.calibration_blocks=3",
                f"data.n_subjects={count}",
            )
            first, again = (_study(folder, "itrca", *keys) for _ in range(2))
            yield f"{count} subjects: {first}; again: {again}"


def trials() -> Iterator[str]:
    """The tangent space for 8 simulated subjects of 100 trials, and of 1,000."""
    for count in (100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            keys = ("methods=tangent_unlabelled", "report.describe=", f"data.n_trials={count}")
            yield f"{count:,} trials: {_study(folder, 'resTL', *keys)}"


def window() -> Iterator[str]:
    """`tangent_online` at 1,000 Hz, on trials of 0.8 s and of 8 s."""
    for times in (800, 8000):
        with tempfile.TemporaryDirectory() as folder:
            cohorts.write_imagery(Path(folder), 4, 40, ("C3", "Cz", "C4", "Pz"), times, 1000)
            keys = ("methods=tangent_online", "protocol.name=stream", "report.describe=", "data.band=")
            yield f"{times:,} samples: {_study(folder, 'resTL:files', f'data.root={folder}', *keys)}"


def trial_cache() -> Iterator[str]:
    """Loads 50 and 500 small files of one folder: with no cache, into an empty one, and from it."""
    for count in (50, 500):
        with tempfile.TemporaryDirectory() as folder:
            cohorts.write_imagery(Path(folder), 1, 20, ("C3", "C4"), 100, 100)
            for subject in range(1, count):
                x = np.random.default_rng(subject).normal(0, 10, (20, 2, 100))
                np.savez(f"{folder}/S{subject}.npz", x=x, y=np.arange(20) % 2)
            program = "import jaxeeg; jaxeeg.load_cohort(jaxeeg.load_config('resTL:files', {}))"
            settings = ({"data.root": folder, "data.cache": cache} for cache in (False, True, True))
            yield f"{count} subjects: " + "; ".join(
                _measured("-c", program.format(each), cache=folder) for each in settings
            )


def neighbour() -> Iterator[str]:
    """A study of a solver and a network, alone and beside a process that keeps one core busy."""
    keys = ("methods=tangent_rest,baseline", "train.epochs=20")
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        alone = _study(first, "resTL", *keys)
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
            try:
                beside = _study(second, "resTL", *keys)
            finally:
                busy.kill()
    yield f"alone: {alone}; beside it: {beside}"


def _own_memory() -> int:
    """Returns the bytes that this process holds, apart from mapped files."""
    fields = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return 1024 * sum(int(fields[name].split()[0]) for name in ("RssAnon", "RssShmem"))


def large_cohort() -> Iterator[str]:
    """Gathers 30 GB of random trials, and trains ResTL's network on them for an epoch."""
    peak = [0]

    def watch() -> None:
        while True:
            peak[0] = max(peak[0], _own_memory())
            time.sleep(0.05)

    threading.Thread(target=watch, daemon=True).start()
    began = time.perf_counter()
    cohort = _random_cohort(202, 400, 62, 750, 2, rest=True)
    gathered = time.perf_counter()
    jaxeeg.Decoder.train(jaxeeg.load_config("resTL:openbmi", {"train.epochs": 1}), "disentangled", cohort)
    yield (
        f"{2 * cohort.trials.signals.nbytes / 1e9:.1f} GB gathered in {gathered - began:.0f} s, trained in "
        f"{time.perf_counter() - gathered:.0f} s, within {peak[0] / 1e9:.2f} GB of its own"
    )


def reading() -> Iterator[str]:
    """`jaxeeg inspect` on a CSV file of 8 channels, and on one ten times as long."""
    for rows in (200_000, 2_000_000):
        with tempfile.TemporaryDirectory() as folder:
            values = np.random.default_rng(0).normal(size=(rows, 8))
            np.savetxt(f"{folder}/1.csv", values, "%.3f", ",", header="F3,F4,C3,C4,P3,P4,O1,O2", comments="")
            yield f"{rows:,} rows: " + _measured(
                "-c", f"import jaxeeg; jaxeeg.inspect_path({folder!r})", cache=folder
            )


_CHECKS = {
    check.__name__: check
    for check in (
        latency,
        in_use,
        live,
        subjects,
        trials,
        window,
        trial_cache,
        neighbour,
        large_cohort,
        reading,
    )
}


def _print_check(name: str) -> None:
    for line in _CHECKS[name]():
        print(f"{name}: {line}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of: {', '.join(_CHECKS)}")
    names = parser.parse_args().names or _CHECKS
    if unknown := set(names) - set(_CHECKS):
        parser.error(f"unknown check {', '.join(sorted(unknown))}; choose from {', '.join(_CHECKS)}")
    for name in names:
        # A child's peak memory starts at its parent's, so no check may inherit another's.
        process = multiprocessing.get_context("spawn").Process(target=_print_check, args=(name,))
        process.start()
        process.join()
        if process.exitcode:
            sys.exit(f"{name} failed.")
