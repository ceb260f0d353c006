"""Commands that repeat a run, or follow one of its warnings up."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxeeg._internal.nested import flatten, plain
from jaxeeg.config.loading import default_values
from jaxeeg.report.run import Run

_HARDWARE_KEYS = ("devices", "chunk", "device_memory", "checkpoint_seconds", "data.cache")


def recordings_path(run: Run) -> str:
    """Returns the recordings' folder for a command line. A work folder does not say where that is."""
    folder = run.recordings_folder
    return folder if not folder or Path(folder).is_dir() else f"PATH/TO/{Path(folder).name}"


def _flag(key: str, value: Any) -> str:
    text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return f"--config.{key}={shlex.quote(text + ',' * (text.count('(') == 1))}"


def run_command(run: Run, changes: Mapping[str, Any] | None = None) -> str:
    """Returns the command that runs this study, with other values for some keys."""
    defaults = default_values(run.record["name"])
    values = dict(flatten(plain(run.record))) | {"data.root": recordings_path(run)}
    chosen = {
        key: values[key]
        for key, default in defaults.items()
        if key not in _HARDWARE_KEYS and values.get(key, default) != default
    }
    config = shlex.quote(run.record["name"]) if defaults else "YOUR_CONFIG.py"
    flags = [_flag(key, value) for key, value in (chosen | dict(changes or {})).items()]
    return " ".join([f"jaxeeg run --config={config}", *flags])


def inspect_command(run: Run) -> str:
    """Returns the command that describes a run's recordings, if they came from a folder."""
    return f"jaxeeg inspect {shlex.quote(path)}" if (path := recordings_path(run)) else ""
