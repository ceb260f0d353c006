"""Tells a user's code from libraries, so that an error in it shows their own lines."""

import contextlib
import site
import sysconfig
import traceback
from collections.abc import Iterator
from pathlib import Path

from jaxeeg.errors import InputError

_PACKAGE = str(Path(__file__).parents[1])
_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages(), "<frozen")
_INNERMOST = 4  # frames that are shown of an error that passed through none of the user's files


def is_installed(file: str) -> bool:
    """Returns whether a file is a library's. jaxeeg is none: people edit it, and its version then stays."""
    return file.startswith(_INSTALLED) and not file.startswith(_PACKAGE)


def _shown_frames(error: Exception) -> list[traceback.FrameSummary]:
    frames = traceback.extract_tb(error.__traceback__)
    editable = [frame for frame in frames if not is_installed(frame.filename) and frame.filename[0] != "<"]
    return [frame for frame in editable if not frame.filename.startswith(_PACKAGE)] or frames[-_INNERMOST:]


@contextlib.contextmanager
def blamed(what: str, given: str = "") -> Iterator[None]:
    """Turns an error into an InputError that says what failed, on which inputs, and in which lines."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        lines = [*traceback.format_list(_shown_frames(error)), *traceback.format_exception_only(error)[:1]]
        heading = f"{what} fails{f', given {given}' if given else ''}."
        raise InputError(f"{heading}\nTraceback:\n{''.join(lines).rstrip()}") from error
