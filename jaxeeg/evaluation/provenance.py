"""What made a work folder: the code's commit, the config file and the devices."""

import datetime
import hashlib
import importlib.metadata
import platform
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

import jaxeeg
from jaxeeg._internal import files
from jaxeeg.config.loading import ConfigFile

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


def describe_run(
    folder: Path, config_file: ConfigFile | None, devices: Sequence[jax.Device]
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
    copy = f"{_COPIES}/{config_file.path.stem}-{hashlib.sha256(config_file.content).hexdigest()[:8]}.py"
    (folder / _COPIES).mkdir(exist_ok=True)
    files.write_bytes(folder / copy, config_file.content)
    return run | {"config_file": copy, "config_git": git_state(config_file.path.parent)}
