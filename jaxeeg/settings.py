"""What an experiment file imports."""

from jaxeeg._internal.nested import flatten, plain
from jaxeeg.config.loading import load_config, make_config

__all__ = ["flatten", "load_config", "make_config", "plain"]
