"""Things by name, which jaxeeg and its users add through the same door."""

from typing import TypeVar

from jaxeeg.errors import require, unknown

_Entry = TypeVar("_Entry")


class Registry(dict[str, _Entry]):
    """A user's entry may be replaced, as when a config file is loaded again. One of jaxeeg's may not."""

    def __init__(self, kind: str) -> None:
        self._kind, self.built_in = kind, frozenset[str]()

    def add(self, name: str, entry: _Entry) -> None:
        """Adds an entry under a name that can be typed in a list on the command line."""
        is_word = isinstance(name, str) and name.replace("-", "_").isidentifier()
        require(is_word, f"A {self._kind}'s name must be a word of letters, digits, _ and -, not {name!r}.")
        require(
            name not in self.built_in, f"The {self._kind} {name!r} comes with jaxeeg. Choose another name."
        )
        self[name] = entry

    def seal(self) -> None:
        """Marks the entries so far as jaxeeg's own."""
        self.built_in = frozenset(self)

    @property
    def added(self) -> list[str]:
        """The names that a user has registered."""
        return [name for name in self if name not in self.built_in]

    def entry(self, name: str) -> _Entry:
        """Returns an entry, or refuses a name that none has."""
        if name not in self:
            raise unknown(self._kind, name, self)
        return self[name]
