"""`plan`."""

import json
from argparse import Namespace
from pathlib import Path

from jaxeeg._internal import files
from jaxeeg._internal.hardware import accelerator_paths
from jaxeeg.commands.outputs import new_file
from jaxeeg.data.cohort import Cohort
from jaxeeg.engine import runtime
from jaxeeg.engine.lanes import choose_devices
from jaxeeg.engine.memory import GIB
from jaxeeg.engine.planner import Planner
from jaxeeg.engine.targets import described_devices
from jaxeeg.errors import require
from jaxeeg.evaluation import conditions, planning
from jaxeeg.settings import flatten, load_config, plain

_COLUMNS = "  {:<22}{:>6}{:>9}{:>7}{:>9}{:>8}{:>10}{:>11}{}"
_HEADINGS = ("stage", "jobs", "devices", "chunk", "padding", "trials", "peak GiB", "compile s", "")


def plan(options: Namespace) -> int:
    """Prints how a study would run, and trains nothing. What cannot fit is an error, after the table."""
    config = plain(load_config(options.config, options.overrides))
    conditions.check_settings(config)
    require(options.subjects >= 0, f"--subjects must be above 0, not {options.subjects}.")
    path = options.json and new_file(options.json, options.overwrite or _holds_plan(options.json), "--json")
    runtime.configure()
    available = described_devices(options.target) if options.target else None
    devices = choose_devices(config["devices"], available)
    cohort, is_outline = planning.cohort_to_plan(config, options.subjects)
    planner = Planner(devices, config["chunk"], config.get("device_memory", 0.0))
    print(*(f"{key} = {value!r}" for key, value in flatten(config)), sep="\n")
    print(f"\n{_described(cohort)}{', as published' * is_outline}.")
    print(f"{len(devices)} × {devices[0].device_kind}, with {planner.limit / GIB:.2f} GiB each.")
    rows: list[planning.Planned] = []
    with accelerator_paths(bool(options.target)):
        wanted, notices = conditions.plan(config, cohort, tuple(dict.fromkeys(config["methods"])))
        print(*notices, _COLUMNS.format(*_HEADINGS), sep="\n", flush=True)
        for row in planning.plan_conditions(planner, wanted):
            if not rows or rows[-1].point != row.point:
                print(row.point)
            print(_line(row), flush=True)
            rows.append(row)
    if path:
        files.write_text(path, json.dumps([row.as_record() for row in rows], indent=1) + "\n")
    planning.require_fit(rows)
    print("Every stage fits.")
    return 0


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


def _line(row: planning.Planned) -> str:
    stage = row.plan
    spread = (stage.jobs, stage.devices, stage.chunk, f"{1 - stage.jobs / stage.lanes:.0%}", stage.trials)
    verdict = "  does not fit" * (stage.peak_bytes > stage.limit_bytes)
    return _COLUMNS.format(
        stage.stage, *spread, f"{stage.peak_bytes / GIB:.2f}", f"{stage.compile_s:.1f}", verdict
    )
