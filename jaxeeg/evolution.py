"""Names that programs written for earlier releases import. A key now needs neither: see `jaxeeg.upgrades`."""

import dataclasses
from typing import Any


def added(earlier: Any) -> Any:
    """Declares a dataclass field with this default."""
    return dataclasses.field(default=earlier)


class Evolving:
    """A base class that does nothing."""
