"""A line of meaning for each experiment, preset and key, from where each is defined.

`jaxeeg list` prints these, and the tables of docs/configs.md and docs/catalogue.md are made from them.
"""

from jaxeeg._internal.nested import Config, plain
from jaxeeg.config.loading import experiment_names, import_experiment, load_config
from jaxeeg.config.sections import declared


def experiment_meanings() -> dict[str, str]:
    """Returns the first line of each experiment file's docstring."""
    return {name: str(import_experiment(name).__doc__).splitlines()[0] for name in experiment_names()}


def preset_meanings(experiment: str) -> dict[str, str]:
    """Returns an experiment file's `PRESETS`. DATA stands for any of them that names recordings."""
    return import_experiment(experiment).PRESETS


def key_meanings(config: Config | None = None) -> dict[str, str]:
    """Returns the meaning of each dotted key of a config, or of all experiments."""
    configs = [config] if config else [plain(load_config(name)) for name in experiment_names()]
    fields = {key: field for each in configs for key, field in declared(each).items()}
    return {key: field.metadata.get("meaning", "") for key, field in fields.items()}
