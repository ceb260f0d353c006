"""Where a command may write. Each place is checked before any work is done."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from jaxeeg.decoder import Decoder
from jaxeeg.errors import require

_TABLE_HEADER = b"trial,onset_s,label,predicted"


def new_file(name: str, overwrite: bool, flag: str = "--out", inputs: Iterable[str | Path] = ()) -> Path:
    """Returns the path of an output file. One that exists needs `overwrite`, and is never an input."""
    path = Path(name)
    require(path.parent.is_dir() and not path.is_dir(), f"{path} must be a file in a folder that exists.")
    for read in inputs:
        require(
            not (path.exists() and Path(read).exists() and path.samefile(read)),
            f"{path} is an input of this command. Name another file with {flag}.",
        )
    require(
        overwrite or not path.exists(), f"{path} exists. Name a new file with {flag}, or ask for --overwrite."
    )
    return path


def new_table(options: Namespace) -> Path:
    """Returns where predictions go. A recording may read the files beside it, so only a table is replaced."""
    for folder in filter(None, (options.decoder, options.save)):
        require(
            not Path(options.out).resolve().is_relative_to(Path(folder).resolve()),
            f"{options.out} lies in {folder}, which may hold only a decoder. Name another file with --out.",
        )
    recordings = [Path(name) for name in options.recordings]
    path = new_file(options.out, options.overwrite, inputs=[*recordings, *filter(None, [options.manifest])])
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            is_table = file.read(len(_TABLE_HEADER)) == _TABLE_HEADER
        folder = path.resolve().parent
        is_beside = any(folder in recording.resolve().parents for recording in recordings)
        require(
            is_table or not is_beside,
            f"{path} lies with the recordings, which may need it, and holds no predictions. "
            "Name another file with --out.",
        )
    return path


def save_decoder(decoder: Decoder, options: Namespace) -> int:
    """Saves a decoder to --out, and says what comes next."""
    decoder.save(options.out, options.overwrite)
    following = "predict, or live" if decoder.ready else f"adapt it on a person's {decoder.access} data"
    print(f"Saved {decoder.method} in {options.out}. Next: {following}.")
    return 0
