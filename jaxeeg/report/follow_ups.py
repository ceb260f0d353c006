"""Commands that repeat a run, or follow one of its warnings up."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxeeg._internal.nested import flatten, plain
from jaxeeg.config.loading import default_values
from jaxeeg.config.overrides import words_of
from jaxeeg.data.sources import SOURCES
from jaxeeg.report.run import Run

_HARDWARE_KEYS = ("devices", "chunk", "device_memory", "checkpoint_seconds", "data.cache")


def recordings_path(run: Run) -> str:
    """Returns the recordings' folder for a command line. A work folder does not say where that is."""
    folder = run.recordings_folder
    return folder if not folder or Path(folder).exists() else f"PATH/TO/{Path(folder).name}"


def _other_source(entry: str) -> str:
    source, at, folder = entry.rpartition("@")
    is_known = Path(folder).is_dir() or (not at and (entry in SOURCES or entry.startswith("moabb:")))
    return entry if is_known else f"{source}{at}PATH/TO/{Path(folder).name}"


def _flag(key: str, value: Any) -> str:
    """A name that a list would split or trim gets quotes of its own, inside the shell's."""

    def word(entry: Any) -> str:
        return repr(entry) if isinstance(entry, str) and words_of(entry) != (entry,) else str(entry)

    text = str(value)
    if isinstance(value, tuple):
        text = ",".join(map(word, value)) + "," * (len(value) == 1 and isinstance(value[0], tuple))
    elif value and "." in key and not key.startswith("data."):  # where a comma would sweep
        text = word(value)
    return f"--config.{key}={shlex.quote(text)}"


def config_file_of(run: Run) -> str:
    """Returns the user's own config file, as the last run named it. Empty if it ran one of ours."""
    return run.record.get("runs", [{}])[-1].get("config", "")


def run_command(run: Run, changes: Mapping[str, Any] | None = None) -> str:
    """Returns the command that runs this study, with other values for some keys."""
    values = dict(flatten(plain(run.record))) | {"data.root": recordings_path(run)}
    if others := values.get("data.other_sources"):
        values["data.other_sources"] = tuple(map(_other_source, others))
    if config := config_file_of(run):
        keys = list(run.record["runs"][-1]["overridden"])
        keys += ["methods", "n_seeds"] if len(run.record["runs"]) > 1 else []  # earlier runs may add to them
    elif defaults := default_values(run.record["name"]):
        config = "YOUR_CONFIG.py" if run.record.get("descriptions") else run.record["name"]
        settings = [*defaults, *(key for key in values if key.startswith("model."))]
        keys = [key for key in settings if key in values and values[key] != defaults.get(key)]
    else:
        config, keys = "YOUR_CONFIG.py", []
    chosen = {key: values[key] for key in keys if key not in _HARDWARE_KEYS}
    flags = [_flag(key, value) for key, value in (chosen | dict(changes or {})).items()]
    return " ".join([f"jaxeeg run --config={shlex.quote(config)}", *flags])


def inspect_command(run: Run) -> str:
    """Returns the command that describes a run's recordings, if they came from a folder."""
    path = recordings_path(run)
    path = str(Path(path).parent) if path.lower().endswith(".toml") else path
    return f"jaxeeg inspect {shlex.quote(path)}" if path else ""
