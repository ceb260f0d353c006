"""Microbenchmarks of the library's jitted kernels, on whatever device is here. They need no peer.

python benchmarks/solvers.py [NAME ...] [--json FILE]
"""

import argparse
import json
import statistics
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

sys.path[0] = str(Path(__file__).resolve().parents[1])

import jax
import numpy as np

from benchmarks import harness
from jaxeeg import linear, signal

_SFREQ = 250.0


class Size(NamedTuple):
    """One person's calibration, and how many other people there are."""

    classes: int
    repeats: int
    channels: int
    samples: int
    sources: int

    @property
    def labels(self) -> np.ndarray:
        """Each trial's class."""
        return np.arange(self.classes * self.repeats) % self.classes

    @property
    def frequencies(self) -> list[float]:
        """A stimulus frequency for each class."""
        return [8 + 0.2 * step for step in range(self.classes)]


_SSVEP = {"small": Size(12, 2, 8, 150, 6), "paper": Size(40, 5, 9, 250, 34)}
_EVOKED = {"small": Size(2, 120, 8, 250, 4), "paper": Size(2, 880, 62, 250, 63)}

Kernel = Callable[[Size, jax.Array], Any]


def _cca(size: Size, x: jax.Array) -> Any:
    return linear.cca_scores(x, signal.sine_references(size.frequencies, _SFREQ, size.samples))


def _itrca(size: Size, x: jax.Array) -> Any:
    components = signal.sine_references(size.frequencies, _SFREQ, size.samples, size.sources)[
        :, : size.sources
    ]
    return linear.apply_itrca(linear.fit_itrca(x, size.labels, components.swapaxes(0, 1)), x)


def _by_class(fit: Callable[..., Any], apply: Callable[..., Any], *arguments: Any) -> Kernel:
    return lambda size, x: apply(fit(x, size.labels, size.classes, *arguments), x)


def _ssvep_bayes(size: Size, x: jax.Array) -> Any:
    return linear.apply_ssvep_bayes(linear.fit_ssvep_bayes(x, size.labels, _SFREQ, size.frequencies), x)


KERNELS: dict[str, tuple[Kernel, dict[str, Size]]] = {
    "cca": (_cca, _SSVEP),
    "trca": (_by_class(linear.fit_trca, linear.apply_trca), _SSVEP),
    "ensemble_trca": (_by_class(linear.fit_ensemble_trca, linear.apply_ensemble_trca), _SSVEP),
    "itrca": (_itrca, _SSVEP),
    "ssvep_bayes": (_ssvep_bayes, _SSVEP),
    "xdawn": (_by_class(linear.fit_xdawn, linear.apply_xdawn), _EVOKED),
    "toeplitz_lda": (_by_class(linear.fit_toeplitz_lda, linear.apply_toeplitz_lda, _SFREQ), _EVOKED),
    "evoked_bayes": (_by_class(linear.fit_evoked_bayes, linear.apply_evoked_bayes, _SFREQ), _EVOKED),
}


def measure(kernel: Kernel, size: Size) -> dict[str, Any]:
    """Times fitting on random trials and decoding them: the median of three warm turns."""
    shape = (len(size.labels), size.channels, size.samples)
    program = harness.compiled(
        lambda x: kernel(size, x), np.random.default_rng(0).standard_normal(shape, np.float32)
    )
    program.run()
    seconds = statistics.median(harness.seconds_of(program.run) for _ in range(3))
    return {
        "shape": shape,
        "seconds": seconds,
        "compile_s": program.compile_s,
        "peak_bytes": program.peak_bytes,
    }


def main() -> None:
    """Prints a row for each kernel and size."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of: {', '.join(KERNELS)}")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the rows here")
    options, rows = parser.parse_args(), []
    if unknown := set(options.names) - set(KERNELS):
        parser.error(f"unknown kernel {', '.join(sorted(unknown))}; choose from {', '.join(KERNELS)}")
    print(f"On {jax.devices()[0].device_kind}:")
    for name in options.names or KERNELS:
        kernel, sizes = KERNELS[name]
        for label, size in sizes.items():
            row = measure(kernel, size)
            rows.append({"name": name, "size": label, **row})
            print(
                f"{name}, {row['shape']}: {1e3 * row['seconds']:,.2f} ms; compiling {row['compile_s']:.1f} s",
                flush=True,
            )
    if options.json:
        options.json.write_text(json.dumps(rows, indent=1) + "\n")


if __name__ == "__main__":
    main()
