"""`plan`."""

import json
from argparse import Namespace
from pathlib import Path

from jaxeeg._internal import files
from jaxeeg._internal.hardware import accelerator_paths
from jaxeeg._internal.nested import Config, flatten
from jaxeeg.cli.outputs import new_file
from jaxeeg.config.loading import file_of, load_config
from jaxeeg.data.cohort import Cohort
from jaxeeg.engine import runtime
from jaxeeg.engine.devices import described
from jaxeeg.engine.memory import GIB
from jaxeeg.engine.runner import Runner
from jaxeeg.engine.targets import described_devices
from jaxeeg.errors import require
from jaxeeg.evaluation import conditions, planning, study
from jaxeeg.evaluation.conditions import Point
from jaxeeg.evaluation.planning import StagePlan

_COLUMNS = "  {:<22}{:>6}{:>9}{:>7}{:>9}{:>8}{:>10}{:>11}{}"
_HEADINGS = ("stage", "jobs", "devices", "chunk", "padding", "trials", "peak GiB", "compile s", "")


def main(options: Namespace) -> int:
    """Prints how a study would run, and trains nothing. What cannot fit is an error, after the table."""
    loaded = load_config(options.config, options.overrides)
    config, inputs = study.checked(loaded), [source.path for source in filter(None, [file_of(loaded)])]
    require(options.subjects >= 0, f"--subjects must be above 0, not {options.subjects}.")
    path = options.json and new_file(
        options.json, options.overwrite or _holds_plan(options.json), "--json", inputs
    )
    with runtime.configured(), accelerator_paths(bool(options.target)):
        available = described_devices(options.target) if options.target else None
        devices = runtime.choose_devices(config["devices"], available)
        cohort, is_outline = planning.cohort_to_plan(config, options.subjects)
        with Runner(devices, config["chunk"], config["device_memory"]) as runner:
            print(*(f"{key} = {value!r}" for key, value in flatten(config)), sep="\n")
            print(f"\n{_described(cohort)}{', as published' if is_outline else ''}.")
            print(f"{described(devices)}, with {runner.limit / GIB:.2f} GiB each.")
            rows = _print_plans(runner, config, cohort)
    if path:
        records = [
            {"method": point.method, "variant": point.variant, **plan._asdict()} for point, plan in rows
        ]
        files.write_text(path, json.dumps(records, indent=1) + "\n")
    point, largest = max(rows, key=lambda row: row[1].peak_bytes)
    runner.require_fit(str(point), {largest.stage: largest.peak_bytes})
    print("Every stage fits.")
    return 0


def _print_plans(runner: Runner, config: Config, cohort: Cohort) -> list[tuple[Point, StagePlan]]:
    wanted, notices = conditions.plan(config, cohort, config["methods"])
    print(*notices, _COLUMNS.format(*_HEADINGS), sep="\n", flush=True)
    rows, last = [], None
    for point, plan in planning.plan_conditions(runner, wanted):
        if point != last:
            print(last := point)
        print(_line(plan), flush=True)
        rows.append((point, plan))
    return rows


def _holds_plan(name: str) -> bool:
    """An earlier plan, or an empty file, is no loss."""
    try:
        text = Path(name).read_text("utf-8")
        return not text or "peak_bytes" in json.loads(text)[0]
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _described(cohort: Cohort) -> str:
    info = cohort.info
    return (
        f"{len(cohort.subjects)} subjects and {len(cohort.trials):,} trials of {len(info.classes)} classes, "
        f"{len(info.channels)} channels and {info.n_times} samples"
    )


def _line(stage: StagePlan) -> str:
    spread = (stage.jobs, stage.devices, stage.chunk, f"{1 - stage.jobs / stage.lanes:.0%}", stage.trials)
    verdict = "  does not fit" if stage.peak_bytes > stage.limit_bytes else ""
    return _COLUMNS.format(
        stage.stage, *spread, f"{stage.peak_bytes / GIB:.2f}", f"{stage.compile_s:.1f}", verdict
    )
