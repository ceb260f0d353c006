"""Times each fast path beside its fastest peer: python benchmarks/run.py [NAME ...] [--json FILE]."""

import argparse
import json
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

sys.path[0] = str(Path(__file__).resolve().parents[1])

from benchmarks import commands, harness, kernels, large, steps, studies, whole_study

CASES: dict[str, Callable[[], harness.Case]] = {
    "eegnet_step": steps.eegnet,
    "conformer_step": steps.conformer,
    "atcnet_step": steps.atcnet,
    "deepconvnet_step": steps.deepconvnet,
    "plain_eegnet_step": steps.plain_eegnet,
    "plain_shallow_step": steps.plain_shallow,
    **kernels.SSVEP_CASES,
    "recombination": kernels.recombination,
    "emd": kernels.emd,
    "cwt": kernels.cwt,
    "xdawn_riemann": kernels.xdawn_riemann,
}
AIMS = {
    "tangent_study": 3,
    "ssvep_study": 3,
    "xdawn_study": 1.5,
    "csp_study": 1,
    "loso_study": 10,
    "tangent_large": 4,
    "ssvep_large": 3,
    "eegnet_step": 30,
    "conformer_step": 10,
    "atcnet_step": 20,
    "deepconvnet_step": 4,
    "plain_eegnet_step": 4,
    "plain_shallow_step": 4,
    **dict.fromkeys(kernels.SSVEP_CASES, 2),
    "recombination": 3,
    "emd": 40,
    "cwt": 1.3,
    "xdawn_riemann": 7,
}


def _describe(row: dict[str, Any]) -> str:
    if row["ours_s"] is None:
        return f"{row['name']}: not measured. {row['remark']}"

    def timing(who: str) -> str:
        low, high = row[f"{who}_range_s"]
        return f"{1e3 * row[f'{who}_s']:,.2f} ms ({1e3 * low:,.2f} to {1e3 * high:,.2f})"

    facts = [
        row.get("compile_s") and f"compiles in {row['compile_s']:.1f} s",
        row.get("peak_bytes") and f"peak {row['peak_bytes'] / 2**20:,.0f} MiB",
        row.get("share_of_product_rate") and f"{row['share_of_product_rate']:.0%} of the product rate",
        row["remark"],
    ]
    return (
        f"{row['name']}: {row['ratio']:.1f} times as fast (aim {row['aim']:g}). Ours {timing('ours')}, "
        f"{row['peer']} {timing('peer')}.\n    {'; '.join(filter(None, facts))}"
    )


def _on_one_core(name: str, rounds: int) -> dict[str, Any]:
    """Measures in a new process, whose libraries see a single core from the start."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        with tempfile.TemporaryDirectory() as scratch:
            commands.timed(__file__, name, f"--rounds={rounds}", f"--json={scratch}/row.json")
            return json.loads(Path(scratch, "row.json").read_text())[0]
    finally:
        os.sched_setaffinity(0, cores)


def _measured(name: str, options: argparse.Namespace, rate: float) -> dict[str, Any]:
    if name in studies.STUDIES:
        return studies.measure(name, options.runs)
    if name in large.STUDIES:
        return large.measure(name, options.runs)
    if name == "loso_study":
        return whole_study.measure(
            options.epochs, options.loso_peer or whole_study.PEER_SETTINGS, options.runs
        )
    is_a_lane = name.endswith("_step") or name in kernels.SSVEP_CASES  # of which a study runs one a core
    if is_a_lane and hasattr(os, "sched_getaffinity") and len(os.sched_getaffinity(0)) > 1:
        return _on_one_core(name, options.rounds)
    return harness.measure(CASES[name](), options.rounds, rate)


def main() -> None:
    """Prints a row per case as it is measured."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of: {', '.join(AIMS)}")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the rows here")
    parser.add_argument("--rounds", type=int, default=7, help="turns that each side takes")
    parser.add_argument("--epochs", type=int, default=whole_study.EPOCHS, help="of loso_study")
    parser.add_argument("--runs", type=int, default=3, help="of each whole command")
    parser.add_argument(
        "--loso-peer", action="append", choices=whole_study.PEER_SETTINGS, help="try only these settings"
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(AIMS):
        parser.error(f"unknown benchmark {', '.join(sorted(unknown))}; choose from {', '.join(AIMS)}")
    rate, rows = harness.product_rate(), []
    print(f"A large float32 matrix product runs at {rate / 1e9:.0f} GFLOP/s here.")
    for name in options.names or AIMS:
        try:
            row = _measured(name, options, rate)
        except (ImportError, OSError) as error:
            remark = f"It cannot run ({error}). Peers come with the extra: pip install '.[bench]'."
            row = {"ours_s": None, "peer": getattr(error, "name", None), "peer_s": None, "remark": remark}
        rows.append({"name": name, "aim": AIMS[name], **row})
        print(_describe(rows[-1]), flush=True)
        if options.json:
            options.json.write_text(json.dumps(rows, indent=1) + "\n")


if __name__ == "__main__":
    main()
