"""What a decoder needs to know when there is no cohort: from a manifest, or from a few arguments."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxeeg._internal.nested import Config, flatten, plain
from jaxeeg.config.loading import load_config
from jaxeeg.data.cohort import Trials
from jaxeeg.data.dataset import Dataset
from jaxeeg.data.folders.manifest import Manifest, parse_manifest, read_manifest
from jaxeeg.data.in_memory import trials_from_arrays
from jaxeeg.data.intake import Intake
from jaxeeg.data.preprocessing.plan import make_plan
from jaxeeg.data.recording import Layout
from jaxeeg.data.settings import data_settings
from jaxeeg.data.sizes import TYPICAL_UV
from jaxeeg.errors import require
from jaxeeg.info import Info

Symbols = Sequence[str] | Mapping[str, Any]

_SPELLER = {"files": "{subject}", "classes": {"nontarget": "nontarget", "target": "target"}}
_WINDOW = 2.0  # seconds of SSVEP
_FLASH = (0.0, 0.8)


def _grid(rows: Sequence[str]) -> dict[str, list[int]]:
    """Columns have the codes from 1, and rows those after them. A single row has one code for each symbol."""
    symbols = "".join(rows)
    require(
        len(set(symbols)) == len(symbols),
        "symbols holds a character twice. Each is one symbol; list words under `[symbols]` in a manifest.",
    )
    width = max(map(len, rows), default=0)
    return {
        symbol: [column + 1, width + row + 1] if len(rows) > 1 and width > 1 else [row + column + 1]
        for row, text in enumerate(rows)
        for column, symbol in enumerate(text)
    }


def manifest_of(path: str | Path | None, keys: Mapping[str, Any]) -> Manifest:
    """Returns the manifest of a file, or of some of its `keys`. Those fill in what the file lacks."""
    table = _SPELLER | {key: value for key, value in keys.items() if value is not None}
    if (symbols := table.get("symbols")) is not None and not isinstance(symbols, Mapping):
        table["symbols"] = _grid([symbols] if isinstance(symbols, str) else list(symbols))
    if "frequencies" in table:
        names = [f"{hz:g}" if hz else "nothing" for hz in table["frequencies"]]
        require(len(set(names)) == len(names), "frequencies holds a value twice. Give each once.")
        table["classes"] = {name: [name, hz] for name, hz in zip(names, table["frequencies"], strict=True)}
    manifest = read_manifest(Path(path), table) if path else parse_manifest(table)
    require(
        bool(manifest.frequencies) != bool(manifest.symbols),
        "Without a cohort, a decoder needs either the SSVEP `frequencies` or a speller's `symbols`.",
    )
    given = {
        "--sfreq": isinstance(manifest.sfreq, float),
        "--channels": manifest.channels and not isinstance(manifest.channels, str),
    }
    require(
        all(given.values()),
        "Without a cohort no recording is read, so a decoder must be told its rate and electrodes. "
        f"Give {' and '.join(flag for flag, is_given in given.items() if not is_given)}.",
    )
    return manifest


def config_for(manifest: Manifest, method: str | None, overrides: Mapping[str, Any]) -> Config:
    """Returns the config of the paradigm's experiment, with one method and no sources."""
    if manifest.symbols:
        spec, values = "cssstn:files", {"methods": method or "erp_speller", "protocol.name": "selections"}
    else:
        spec, values = "itrca:files", {"methods": method or "fbcca", "protocol.windows": str(_WINDOW)}
    config = load_config(spec, {**values, "data.causal": True, "bayes.use_sources": False, **overrides})
    return plain(config)


def intake_for(manifest: Manifest, config: Config) -> Intake:
    """Returns how a decoder takes recordings in. Its trials are as long as its method needs."""
    trial, keys = manifest.trial or _FLASH, dict(flatten(config))
    if manifest.frequencies and not manifest.trial:
        trial = (0.0, keys["ssvep.latency"] + max(keys["protocol.windows"]) + 2 / float(manifest.sfreq or 1))
    facts = (trial, None, manifest.frequencies, manifest.phases)
    dataset = Dataset("", (), manifest.classes, lambda _: (), lambda _: (), *facts, manifest=manifest)
    layout = Layout(float(manifest.sfreq or 0), tuple(manifest.channels))
    plan = make_plan(dataset, "", [layout], data_settings(config), [])
    return Intake(plan.info, plan, manifest, TYPICAL_UV)


def blank_trial(info: Info) -> Trials:
    """Returns one trial of zeros, from which a method that takes nothing of the person gets its shapes."""
    trial = trials_from_arrays(np.zeros((1, len(info.channels), info.n_times)), [0], info.sfreq)
    flash = np.zeros(1, int) if info.symbols else None
    return dataclasses.replace(trial, info=info, stimuli=flash, selections=flash)
