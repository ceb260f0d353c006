"""A study's config as a decoder's, which has one method and one value for each key."""

import logging
from typing import Any

from jaxeeg._internal.nested import choices
from jaxeeg.config.sections import completed
from jaxeeg.config.sweeps import variant_name, variants
from jaxeeg.errors import require
from jaxeeg.evaluation import conditions
from jaxeeg.methods.registry import sections_of

_log = logging.getLogger(__name__)


def one_point(config: dict[str, Any], method: str | None) -> tuple[dict[str, Any], str]:
    """Returns a complete config with no sweep, and the name of its one method."""
    methods = choices(method or config.get("methods", ()))
    require(
        len(methods) == 1, f"A decoder has one method. Choose it with --method, from {', '.join(methods)}."
    )
    config = completed({**config, "methods": methods})
    for key in ("stop_at", "sources", "false_starts"):
        values = choices(config["protocol"][key])
        require(len(values) == 1, f"A decoder has one value of protocol.{key}. Choose among {values}.")
    conditions.check_settings(config)
    points = list(variants({**config, "protocol": {}}, methods[0]))
    swept = "; ".join(variant_name(point.values) for point in points)
    require(len(points) == 1, f"A decoder has one value for each setting. Choose among: {swept}.")
    config |= {section: points[0].config[section] for section in sections_of(methods[0]) if section in config}
    if len(windows := config["protocol"]["windows"]) > 1:
        _log.warning(f"The decoder uses the longest of protocol.windows, {max(windows):g} s.")
    return config, methods[0]
