"""`new`."""

from argparse import Namespace
from pathlib import Path

from jaxeeg.cli.outputs import save_decoder
from jaxeeg.config.overrides import convert, words_of
from jaxeeg.decoder import Decoder
from jaxeeg.decoder.files import check_destination


def main(options: Namespace) -> int:
    """Makes a decoder with no cohort."""
    check_destination(Path(options.out), options.overwrite)
    decoder = Decoder.new(
        options.sfreq,
        words_of(options.channels) or None,
        frequencies=convert("--frequencies", options.frequencies, ()) or None,
        symbols=words_of(options.symbols) or None,
        repetitions=options.repetitions,
        pause=options.pause,
        boundary=options.boundary,
        manifest=options.manifest,
        method=options.method,
        overrides=options.overrides,
    )
    return save_decoder(decoder, options)
