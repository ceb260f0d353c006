"""What made a work folder: the code's commit, the config file and the devices."""

import datetime
import hashlib
import importlib.metadata
import platform
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jax

import jaxeeg
from jaxeeg._internal import files
from jaxeeg._internal.nested import Config, flatten
from jaxeeg.config.files import ConfigFile
from jaxeeg.evaluation.conditions import Condition
from jaxeeg.methods.registry import METHODS, meaning_of, sections_of
from jaxeeg.training import loop

_COPIES = "provenance"
_PACKAGES = ("jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "mne", "numpy", "scipy", "scikit-learn")


def package_versions() -> dict[str, str]:
    """Returns the versions of what computes a result."""
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {"jaxeeg": jaxeeg.__version__, "python": platform.python_version(), **versions}


def git_state(folder: Path, tracked: str = ".") -> dict[str, Any] | None:
    """Returns the commit of the repository that tracks a path, and whether its tree has changed since."""

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
        return subprocess.run(command, capture_output=True, text=True, errors="replace", check=True).stdout

    try:
        git("ls-files", "--error-unmatch", tracked)  # a virtual environment may lie in another repository
        commit, status = git("rev-parse", "HEAD").strip(), git("status", "--porcelain", "-z", "-uall")
    except (OSError, subprocess.CalledProcessError):
        return None
    # Of untracked files only code counts, since work folders are untracked too.
    changes = [
        line
        for line in status.split("\0")
        if line and (not line.startswith("??") or (line.endswith(".py") and f"{_COPIES}/" not in line))
    ]
    return {"commit": commit, "changed": bool(changes)}


def describe_methods(config: Config) -> dict[str, Any]:
    """Returns what a report says of a user's methods, whose code it will not have."""
    added = [name for name in config["methods"] if name in METHODS.added]
    return {name: {"meaning": meaning_of(name), "sections": list(sections_of(name))} for name in added}


def describe_fitting(conditions: Iterable[Condition]) -> dict[str, Any]:
    """Returns whether each method `uses_sources`, and the `epochs` of its stages, as lists over sweeps."""
    facts: dict[str, Any] = {}
    for point, _, _, method, *_ in conditions:
        entry = facts.setdefault(point.method, {"uses_sources": [], "epochs": {}})
        entry["uses_sources"] = sorted({*entry["uses_sources"], method.uses_sources})
        for stage in method.stages:
            if stage.finish is loop.finish:
                entry["epochs"][stage.name] = sorted({*entry["epochs"].get(stage.name, ()), stage.steps})
    return facts


def describe_run(
    folder: Path, config_file: ConfigFile | None, config: Config, devices: Sequence[jax.Device]
) -> dict[str, Any]:
    """Copies the config file into a work folder, and returns this run's entry for its record."""
    run = {
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "git": git_state(Path(jaxeeg.__file__).parent, "__init__.py"),
        "versions": package_versions(),
        "devices": [device.device_kind for device in devices],
    }
    if config_file is None:
        return run
    path, contents = config_file.path, b"".join([config_file.content, *config_file.imported.values()])
    copy = f"{_COPIES}/{path.stem}-{hashlib.sha256(contents).hexdigest()[:8]}"
    copies = {f"{copy}/{name}": content for name, content in config_file.imported.items()}
    for name, content in {f"{copy}.py": config_file.content, **copies}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        files.write_bytes(folder / name, content)
    run |= {"config_file": f"{copy}.py", "config_git": git_state(path.parent)}
    if not config_file.spec:
        return run
    changed = [key for key, value in flatten(config) if config_file.values.get(key, ...) != value]
    return run | {"config": shareable(config_file.spec), "overridden": changed}


def shareable(spec: str) -> str:
    """Returns how a command names a config file, without the folders of an absolute path."""
    return f"PATH/TO/{Path(spec).name}" if Path(spec).is_absolute() else spec
