"""Text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from jaxeeg.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNREADABLE = "\ufffd"


def encoding_of(path: Path) -> str:
    """Returns the Unicode encoding that a file's first bytes show, or UTF-8."""
    with path.open("rb") as file:
        head = file.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and head.count(0) < 0.6 * len(head):
            return encoding
    return "utf-8"


def is_text(path: Path) -> bool:
    """Returns whether a file starts with no control characters but those of text."""
    with path.open(encoding=encoding_of(path), errors="replace") as file:
        return not re.search(r"[\x00-\x08\x0e-\x19]", file.read(4096))


def read_text(path: Path, most_bytes: int) -> str:
    """Returns a small file's text.

    Bytes of a legacy code page become UNREADABLE rather than a guess: they are harmless in a comment,
    and the caller refuses them in a name.
    """
    if path.stat().st_size > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes:,} bytes. Is it the right file?")
    return path.read_text(encoding_of(path), errors="replace").lstrip("\ufeff").rstrip("\x1a")
